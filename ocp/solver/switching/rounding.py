"""Rounding controls on a grid to bang-bang policies that spend the same time at each bound."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, Index, union
from ocp.solver.controls import BOUNDARY, MAX, SINGULAR, ControlTrajectory, runs
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem
from ocp.solver.switching.switches import Switches


def round_to_switches(problem: MayerProblem, mesh: Array, values: Array, start: Array) -> Switches:
    """The bang-bang policy with the same integrals, locally, as the controls `values` (steps, controls)."""
    shares = (values - problem.lower) / np.maximum(problem.upper - problem.lower, 1e-300)
    intervals = []
    for control, share in enumerate(shares.T):
        level = np.where(share < 1e-6, 0, np.where(share > 1 - 1e-6, 1, 2))  # minimum, maximum, between
        for first, past in runs(level):
            begin, end = float(mesh[first]), float(mesh[past])
            if level[first] == 2:
                on = float(np.diff(mesh[first : past + 1]) @ share[first:past])
                intervals += [(control, *ends) for ends in _max_intervals(level, first, past, begin, end, on)]
            elif level[first] == 1:
                intervals.append((control, begin, end))
    never = Switches(np.zeros(len(shares.T), dtype=bool), np.zeros(0, np.intp), np.zeros(0), float(mesh[-1]), start)
    return never.flipped(intervals)


def round_short_arcs(problem: MayerProblem, policy: ControlTrajectory, mesh: Array) -> ControlTrajectory:
    """Replace singular arcs of one or two steps by switches: such an arc is a switch that fell inside a step.

    If the control enters a path constraint, a switch might violate it, so the arc is relabelled as a boundary arc.
    """
    kinds, edits = policy.kinds.copy(), []
    for j in np.flatnonzero((kinds == SINGULAR).any(axis=0)):
        for first, past in runs(kinds[:, j]):
            begin, end = policy.times[[first, past]].tolist()
            level = np.minimum(policy.kinds[:, j], 2)
            if kinds[first, j] != SINGULAR or np.ptp(np.searchsorted(mesh, [begin, end])) > 2:
                continue
            if problem.involves[:, j].any():
                kinds[first:past, j] = BOUNDARY
            else:
                shares = (policy.values[first:past, j] - problem.lower[j]) / (problem.upper[j] - problem.lower[j])
                on = float(np.diff(policy.times[first : past + 1]) @ shares)
                edits.append((j, begin, end, np.ravel(_max_intervals(level, first, past, begin, end, on))))
    times = union(policy.times, *(windows for *_, windows in edits))
    k = locate(policy.times, times[:-1])
    values, kinds = policy.values[k], kinds[k]
    for j, begin, end, windows in edits:
        inside = (times[:-1] >= begin) & (times[:-1] < end)
        at_max = np.searchsorted(windows, times[:-1][inside], side="right") % 2 == 1
        values[inside, j], kinds[inside, j] = np.where(at_max, problem.upper[j], problem.lower[j]), at_max * MAX
    return ControlTrajectory(times, values, kinds, policy.start)


def _max_intervals(
    level: Index, first: int, past: int, begin: float, end: float, on: float
) -> list[tuple[float, float]]:
    """Intervals of total length `on` within (begin, end), placed to need the fewest switches given the neighbours."""
    before = level[first - 1] if first else 1 - level[past % len(level)]
    after = level[past] if past < len(level) else 1 - before
    if before == after == 1:
        return [(begin, begin + on / 2), (end - on / 2, end)]
    if before == 1 or after == 1:
        return [(begin, begin + on) if before == 1 else (end - on, end)]
    return [((begin + end - on) / 2, (begin + end + on) / 2)]
