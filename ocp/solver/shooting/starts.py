"""Starting controls for the descents, beyond the constant ones."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array
from ocp.solver.integrate.gradient import costs
from ocp.solver.problem import MayerProblem
from ocp.solver.shooting.descent import Descent

SHARES = np.array([0.02, 0.05, 0.1, 0.17, 0.25, 0.35, 0.5, 0.65, 0.8])  # of the horizon, for the trial windows


def window_starts(problem: MayerProblem, mesh: Array, switching: Array, level_costs: Array) -> list[Array]:
    """Policies that are on where a first look says it pays most, wherever their cost has a dip along that family.

    A long window can pay where every short one loses, and no descent from never or always need find it.
    """
    switching = np.nan_to_num(switching)
    thresholds = np.sort(switching, axis=1)[:, (SHARES * switching.shape[1]).astype(int)]
    families = np.where(switching[:, None] <= thresholds[:, :, None], problem.upper, problem.lower)
    # The three looks mostly rank the days alike.
    members = {member.tobytes(): member for family in families for member in family}
    cost = dict(zip(members, costs(problem, mesh, np.array(list(members.values()))), strict=True))
    dips: dict[bytes, Array] = {}
    for family in families:
        along = np.array([level_costs[0], *(cost[member.tobytes()] for member in family), level_costs[1]])
        dips |= {dip.tobytes(): dip for dip in family[(along[1:-1] < along[:-2]) & (along[1:-1] <= along[2:])]}
    return list(dips.values())


def ranked_start(problem: MayerProblem, switching: Array) -> Array:
    """Controls so far above their bounds, in order of merit, that projection onto a budget keeps just the best."""
    ranks = np.argsort(np.argsort(-switching, axis=None, kind="stable")).reshape(switching.shape)
    return problem.upper + (problem.upper - problem.lower) * ranks / switching.shape[1]


def single_changes(problem: MayerProblem, best: Descent) -> list[Array]:
    starts = []
    for control in range(len(problem.controls)):
        for bound in (problem.lower, problem.upper):
            starts.append(best.controls.copy())
            starts[-1][:, control] = bound[control]
    return starts
