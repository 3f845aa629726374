"""Solve one synthetic network in a process of its own: python -m support.one_solve dense|sparse REGIONS HORIZON"""

from __future__ import annotations

import json
import sys
from typing import Any

import numpy as np

import ocp
from ocp.paper.windows import preset_problem
from ocp.solver.controls import minimum_controls
from ocp.solver.integrate.states import simulate
from support.harness import timed
from support.scenarios import attempt, network_of, synthetic


def describe(scenario: ocp.Scenario) -> dict[str, Any]:
    """A network's size, and the time of one simulation with no testing."""
    network = network_of(scenario)
    problem = preset_problem(network)
    return {
        "name": scenario.name,
        "regions": len(network.names),
        "links": int(np.count_nonzero(network.weights) - np.count_nonzero(np.diag(network.weights))),
        "horizon": network.horizon,
        "simulation": timed(lambda: simulate(problem, minimum_controls(problem)), repeats=2)[1],
    }


def main(kind: str, regions: int, horizon: float) -> None:
    scenario = synthetic(regions, sparse=kind == "sparse", horizon=horizon)
    attempt(synthetic(2))  # loads the solver's libraries, which is not timed
    solution, seconds = timed(lambda: attempt(scenario))
    gap = solution.checks["optimality_gap"].value if "optimality_gap" in solution.checks else None
    outcome = {
        "seconds": seconds,
        "status": solution.status,
        "method": solution.method,
        "gap": gap,
        "cost": solution.cost,
    }
    print(json.dumps(describe(scenario) | outcome))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))
