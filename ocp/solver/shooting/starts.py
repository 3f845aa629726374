"""Initial controls (steps, controls) for the multistart search, besides the constant ones."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array
from ocp.solver.integrate.gradient import costs
from ocp.solver.problem import MayerProblem
from ocp.solver.shooting.descent import Descent

SHARES = np.array([0.02, 0.05, 0.1, 0.17, 0.25, 0.35, 0.5, 0.65, 0.8])  # of the horizon, for the trial windows


def window_starts(problem: MayerProblem, mesh: Array, switching: Array, level_costs: Array) -> list[Array]:
    """Bang-bang starts, at the maximum wherever a switching function (3, steps, controls) is below a threshold.

    Varying the threshold gives a family of policies, whose local minima in cost are returned. A long window can lower
    the cost where every short one raises it, so descents from constant controls can miss it.
    """
    switching = np.nan_to_num(switching)
    thresholds = np.sort(switching, axis=1)[:, (SHARES * switching.shape[1]).astype(int)]
    families = np.where(switching[:, None] <= thresholds[:, :, None], problem.upper, problem.lower)
    # The three families mostly coincide, so evaluate each distinct member once.
    members = {member.tobytes(): member for family in families for member in family}
    cost = dict(zip(members, costs(problem, mesh, np.array(list(members.values()))), strict=True))
    minima: dict[bytes, Array] = {}
    for family in families:
        along = np.array([level_costs[0], *(cost[member.tobytes()] for member in family), level_costs[1]])
        minima |= {one.tobytes(): one for one in family[(along[1:-1] < along[:-2]) & (along[1:-1] <= along[2:])]}
    return list(minima.values())


def ranked_start(problem: MayerProblem, switching: Array) -> Array:
    """Controls above their upper bounds, ranked by phi, so that projection onto a total keeps only the best steps."""
    ranks = np.argsort(np.argsort(-switching, axis=None, kind="stable")).reshape(switching.shape)
    return problem.upper + (problem.upper - problem.lower) * ranks / switching.shape[1]


def single_changes(problem: MayerProblem, best: Descent) -> list[Array]:
    """Copies of the best controls, each with one control set to one of its bounds throughout."""
    starts = []
    for control in range(len(problem.controls)):
        for bound in (problem.lower, problem.upper):
            starts.append(best.controls.copy())
            starts[-1][:, control] = bound[control]
    return starts
