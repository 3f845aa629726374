"""Native kernels: one cost and gradient, the share of it in travel products, and their speed beside the machine's.

The model is the preset seir_vaccination with testing: 8 compartments, a year of daily RK4 steps, and their adjoint.
The share is what the time falls by when the travel matrix has no links, which leaves the code as it is. It and the
speeds are for one thread. The products read their matrix once for each four columns. The machine's bandwidth is that of
BLAS's dot product over as many bytes as the matrix takes in both directions, and its arithmetic that of BLAS's matrix
product. Times are the best of several runs.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import ocp
from ocp.compile.native import NativeKernels
from ocp.compile.native.geometry import LANES
from ocp.compile.native.products import packed
from ocp.compile.native.threads import cores
from ocp.model.travel import TravelMatrix
from ocp.paper.windows import preset_problem
from ocp.policy import Array
from ocp.solver.integrate.runge_kutta import rk4_adjoint, rk4_saving
from ocp.solver.problem import MayerProblem
from support import harness
from support.scenarios import network_of, synthetic

DAYS = 365
NETWORKS = ((100, False), (400, False), (1000, True))  # regions, and whether each is linked only to its neighbours


def gradient(problem: MayerProblem, kernels: NativeKernels) -> Callable[[], None]:
    days = np.arange(DAYS + 1.0)
    lengths, inputs = np.diff(days), problem.inputs(days, np.tile(0.3 * problem.upper, (1, DAYS, 1)))
    states, saved = np.tile(problem.initial, (1, DAYS + 1, 1)), np.empty((4, 1, DAYS, kernels.products))
    outputs = list(np.empty((2, *inputs.shape)))

    def work() -> None:
        kernels.scan(rk4_saving, lengths, (inputs,), [], states, list(saved))
        others = [x[:, ::-1] for x in (states[:, :-1], *saved)]
        kernels.scan(rk4_adjoint, lengths, (inputs[:, ::-1],), others, np.ones_like(states[:, :1]), outputs)

    return work


def machine(size: int) -> tuple[float, float]:
    """Bytes a second from an array of so many bytes, and multiply-adds a second."""
    array: Array = np.ones(size // 8)
    square, reads = np.ones((512, 512)), max(10**8 // size, 1)
    reading = harness.timed(lambda: [array.dot(array) for _ in range(reads)], 10)[1]
    return reads * size / reading, len(square) ** 3 / harness.timed(lambda: square @ square, 10)[1]


def measure(scenario: ocp.Scenario, repeats: int) -> list[Any]:
    problem = preset_problem(network_of(scenario))
    kernels = problem.system.equations.native(problem.system.parameters)
    assert isinstance(kernels, NativeKernels)
    equations, travel = kernels.equations, kernels.equations.data.travel[""]
    no_links = dict.fromkeys(equations.data.travel, TravelMatrix.from_dense(np.eye(travel.regions)))
    bare = NativeKernels(replace(equations, data=replace(equations.data, travel=no_links)))
    work, rest = gradient(problem, kernels), gradient(problem, bare)
    # The three are timed in turns, so that a change in the machine's load meets them alike.
    times = []
    for _ in range(repeats):
        with patch.dict(os.environ, OMP_NUM_THREADS="1"):
            single = [harness.timed(job)[1] for job in (work, rest)]
        times.append([*single, harness.timed(work)[1]])
    alone, without, threaded = np.min(times, axis=0).tolist()
    columns = [code.columns for code in kernels._programs.values()]
    arrays = packed(travel)[0].arrays
    size, seconds = sum(array.nbytes for array in arrays), alone - without
    read = DAYS * size * sum(-(-count // LANES) for count in columns) / seconds
    arithmetic = DAYS * arrays[0].size * sum(columns) / seconds
    bandwidth, peak = machine(2 * size)
    figures = [1e3 * alone, 1e3 * threaded, f"{seconds / alone:.0%}"]
    return [
        scenario.name,
        travel.regions,
        len(travel.weights),
        *figures,
        *(x / 1e9 for x in (read, bandwidth, arithmetic, peak)),
    ]


def main() -> None:
    parser = harness.options(__doc__)
    parser.add_argument("scenarios", type=Path, nargs="*", help="files of built-in models, in place of made-up ones")
    arguments = harness.begin(parser)
    made_up = (synthetic(count, sparse=sparse) for count, sparse in NETWORKS[: 1 if arguments.quick else None])
    scenarios = map(ocp.load, arguments.scenarios) if arguments.scenarios else made_up
    with threadpool_limits(1):
        rows = [measure(scenario, 3 if arguments.quick else 10) for scenario in scenarios]
    header = ["network", "regions", "links", "ms, 1 thread", f"ms, up to {cores()}", "in products"]
    harness.print_table([*header, "GB/s", "machine's GB/s", "G multiply-adds/s", "machine's"], rows)


if __name__ == "__main__":
    main()
