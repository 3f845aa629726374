"""Which method a solve starts with."""

from __future__ import annotations

import numpy as np

from ocp.errors import ScenarioError
from ocp.settings import Settings
from ocp.solver.problem import MayerProblem

# Collocation's work goes as the square of the dynamic states, times the time constants in the horizon.
# Up to here it takes about a second. See docs/benchmarks.md.
AUTO_COLLOCATION_WORK = 200_000
NONLINEAR_WORK = 100  # a control that enters nonlinearly needs about ten solves, on a mesh ten times finer
MIXED_WORK = 10  # a limit on controls and states together, such as doses a day, needs many junctions on a fine mesh


def choose_method(name: str, problem: MayerProblem, settings: Settings) -> str:
    """Raises ScenarioError, which starts with `name`, if the method that was asked for cannot serve the problem."""
    if not problem.scales.rate_known:
        if settings.method == "condensed":
            needs = "a custom problem needs collocation, not the condensed method"
            raise ScenarioError(f"{name}: solver.method: {needs}. Leave the method on auto.")
        return "collocation"
    states, held = np.count_nonzero(~problem.quadrature), problem.periods is not None
    work = states**2 * max(problem.rate * problem.horizon[1], 50)
    # Collocation gets longer under limits that depend on the states, as the other way holds the controls for days.
    work *= 1 if problem.affine.all() or problem.linear is None else NONLINEAR_WORK
    work *= MIXED_WORK if problem.linear is None and problem.mixed.any() else 1
    method = "condensed" if held or work > AUTO_COLLOCATION_WORK else "collocation"
    if held and settings.method == "collocation":
        needs = "decide_every needs the condensed method, not collocation"
        raise ScenarioError(f"{name}: solver.method: {needs}. Leave the method on auto.")
    return method if settings.method == "auto" else settings.method
