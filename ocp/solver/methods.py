"""Which method a solve starts with."""

from __future__ import annotations

import numpy as np

from ocp.errors import ScenarioError
from ocp.settings import Settings
from ocp.solver.problem import MayerProblem

# Collocation's work goes as the square of the dynamic states, times the time constants in the horizon.
# Up to here it takes about a second. See docs/benchmarks.md.
AUTO_COLLOCATION_WORK = 200_000
MOST_LIMITED_STATES = 60  # for limits that only collocation can serve, in some hundreds of iterations


def choose_method(name: str, problem: MayerProblem, settings: Settings, regions: int) -> str:
    """Raises ScenarioError if no method serves the problem. `name` and the count of `regions` are for its message."""
    asked, states = settings.method, np.count_nonzero(~problem.quadrature)
    if problem.linear is not None:
        affordable = states**2 * max(problem.rate * problem.horizon[1], 50) <= AUTO_COLLOCATION_WORK
        return asked if asked != "auto" else "collocation" if affordable else "condensed"
    needs = "limits that depend on the compartments need" if problem.scales.rate_known else "a custom problem needs"
    if asked == "condensed":
        raise ScenarioError(
            f"{name}: solver.method: {needs} collocation, not the condensed method. Leave the method on auto."
        )
    if problem.scales.rate_known and states > MOST_LIMITED_STATES and asked == "auto":
        raise ScenarioError(
            f"{name}: limits: {needs} collocation, which serves up to {MOST_LIMITED_STATES * regions // states} "
            f"regions of this model, not {regions}. Merge regions, or drop these limits; "
            "limits on tests work at any size."
        )
    return "collocation"
