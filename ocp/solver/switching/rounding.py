"""Bang-bang policies from controls on a grid, with the same time at each bound."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, Index
from ocp.solver.controls import BOUNDARY, MAX, SINGULAR, ControlTrajectory, runs
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem
from ocp.solver.switching.switches import Switches


def round_to_switches(problem: MayerProblem, mesh: Array, values: Array, start: Array) -> Switches:
    """The bang-bang policy that spends as long at each maximum as controls on a grid do, near where they do."""
    shares = (values - problem.lower) / np.maximum(problem.upper - problem.lower, 1e-300)
    stretches = []
    for control, share in enumerate(shares.T):
        level = np.where(share < 1e-6, 0, np.where(share > 1 - 1e-6, 1, 2))
        for first, past in runs(level):
            begin, end = float(mesh[first]), float(mesh[past])
            if level[first] == 2:
                stretches += [
                    (control, *ends)
                    for ends in _placed(
                        level, first, past, begin, end, float(np.diff(mesh[first : past + 1]) @ share[first:past])
                    )
                ]
            elif level[first] == 1:
                stretches.append((control, begin, end))
    never = Switches(np.zeros(len(shares.T), dtype=bool), np.zeros(0, np.intp), np.zeros(0), float(mesh[-1]), start)
    return never.flipped(stretches)


def round_short_arcs(problem: MayerProblem, policy: ControlTrajectory, mesh: Array) -> ControlTrajectory:
    """A plan from a grid, less the singular arcs of a step or two: those are switches that fell inside a step.

    Under a limit on a sum of controls a true switch might pass that limit, so there they stay, as boundary arcs.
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
                edits.append((j, begin, end, np.ravel(_placed(level, first, past, begin, end, on))))
    times = np.unique(np.concatenate([policy.times, *(windows for *_, windows in edits)]))
    k = locate(policy.times, times[:-1])
    values, kinds = policy.values[k], kinds[k]
    for j, begin, end, windows in edits:
        inside = (times[:-1] >= begin) & (times[:-1] < end)
        at_max = np.searchsorted(windows, times[:-1][inside], side="right") % 2 == 1
        values[inside, j], kinds[inside, j] = np.where(at_max, problem.upper[j], problem.lower[j]), at_max * MAX
    return ControlTrajectory(times, values, kinds, policy.start)


def _placed(level: Index, first: int, past: int, begin: float, end: float, on: float) -> list[tuple[float, float]]:
    """Where to spend the time `on` between two neighbours, with as few switches as they allow."""
    before = level[first - 1] if first else 1 - level[past % len(level)]
    after = level[past] if past < len(level) else 1 - before
    if before == after == 1:
        return [(begin, begin + on / 2), (end - on / 2, end)]
    if before == 1 or after == 1:
        return [(begin, begin + on) if before == 1 else (end - on, end)]
    return [((begin + end - on) / 2, (begin + end + on) / 2)]
