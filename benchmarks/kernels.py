"""Native kernels: one cost and gradient, the share of it in travel products, and their speed beside the machine's.

The model is SEIR with vaccination and traveler testing: 8 compartments, a year of daily RK4 steps, and their adjoint.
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

from ocp.compile.equations import GraphEquations
from ocp.compile.native import NativeKernels
from ocp.compile.native.geometry import LANES
from ocp.compile.native.products import packed
from ocp.compile.native.threads import cores
from ocp.model.evaluate import Data
from ocp.model.graph import Axes, arriving, leaf, total, visiting
from ocp.model.travel import TravelMatrix
from ocp.policy import Array
from ocp.solver.integrate.runge_kutta import rk4_adjoint, rk4_saving
from support import harness

DAYS = 365
POPULATION = 1e5
NETWORKS = ((100, 40), (400, 400), (3000, 40))  # regions, and links from each: provinces, districts, counties


def nearby_travel(regions: int, links: int) -> TravelMatrix:
    """Regions on a ring, each linked to some of those within five times as many places."""
    rng, weights = np.random.default_rng(0), np.zeros((regions, regions))
    for origin in range(regions):
        reached = origin + rng.choice(min(5 * links, regions), links, replace=False)
        weights[origin, reached % regions] = 0.1 / links
    return TravelMatrix.from_dense(weights)


def equations_on(travel: TravelMatrix) -> GraphEquations:
    s, e, i, r = ([leaf("state", stage + status, Axes.BOTH) for status in ("", "_v")] for stage in "SEIR")
    testing, vaccination = (leaf("control", name, Axes.REGION) for name in ("testing", "vaccination"))
    home, population = (leaf("parameter", name, Axes.REGION) for name in ("home", "population"))
    visitors = [arriving(x, "travel") for x in i]
    present = [home * x + (1 - 0.9 * testing) * y for x, y in zip(i, visitors, strict=True)]
    risks = [a / population * present[0] + b / population * present[1] for a, b in ((0.32, 0.19), (0.1, 0.06))]
    infections = [x * (home * risk + visiting(risk, "travel")) for x, risk in zip(s, risks, strict=True)]
    onsets, recoveries, doses = [0.25 * x for x in e], [0.16 * i[0], 0.2 * i[1]], vaccination * s[0]
    rates = [-infections[0] - doses, doses - infections[1]]
    rates += [a - b for a, b in zip(infections + onsets, onsets + recoveries, strict=True)] + recoveries
    rates.append(total(testing * (20 * arriving(population, "travel") + 500 * (visitors[0] + visitors[1]))))
    parameters = {"home": 1 - travel.away[None], "population": np.full((1, travel.regions), POPULATION)}
    data = Data(travel.regions, 1, parameters, {"travel": travel}, np.ones((1, 1)))
    states = (*s, *e, *i, *r, leaf("state", "cost", Axes.NONE))
    return GraphEquations(data, states, (testing, vaccination), tuple(rates), ())


def gradient(kernels: NativeKernels) -> Callable[[], None]:
    regions = kernels.equations.data.regions
    lengths, inputs = np.ones(DAYS), np.tile(np.repeat([0.3, 0.003], regions), (1, DAYS, 1))
    states, saved = np.zeros((1, DAYS + 1, 8 * regions + 1)), np.empty((4, 1, DAYS, kernels.products))
    states[0, 0, :regions], states[0, 0, 4 * regions : 5 * regions] = POPULATION, 10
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


def measure(name: str, travel: TravelMatrix, repeats: int) -> list[Any]:
    equations = equations_on(travel)
    unlinked = replace(equations.data, travel={"travel": TravelMatrix.from_dense(np.eye(travel.regions))})
    kernels, bare = NativeKernels(equations), NativeKernels(replace(equations, data=unlinked))
    work, rest = gradient(kernels), gradient(bare)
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
        name,
        travel.regions,
        len(travel.weights),
        *figures,
        *(x / 1e9 for x in (read, bandwidth, arithmetic, peak)),
    ]


def main() -> None:
    parser = harness.options(__doc__)
    parser.add_argument("weights", type=Path, nargs="*", help="travel weights as .npy files, in place of made-up ones")
    arguments = harness.begin(parser)
    networks = [(path.stem, TravelMatrix.from_dense(np.load(path))) for path in arguments.weights]
    networks = networks or [("made up", nearby_travel(*sizes)) for sizes in NETWORKS[: 1 if arguments.quick else None]]
    with threadpool_limits(1):
        rows = [measure(name, travel, 3 if arguments.quick else 10) for name, travel in networks]
    header = ["network", "regions", "links", "ms, 1 thread", f"ms, up to {cores()}", "in products"]
    harness.print_table([*header, "GB/s", "machine's GB/s", "G multiply-adds/s", "machine's"], rows)


if __name__ == "__main__":
    main()
