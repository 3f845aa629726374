"""Conversion of a collocation solution to a piecewise constant policy, with the kind of each piece."""

from __future__ import annotations

from functools import partial

import numpy as np

from ocp.arrays import Index, Mask, union
from ocp.solver.collocation.angles import wrapped
from ocp.solver.collocation.multipliers import continuous, node_multipliers, with_impulses
from ocp.solver.collocation.radau import CollocationSolution
from ocp.solver.controls import BOUNDARY, INTERIOR, MAX, MIN, SINGULAR, Candidate, ControlTrajectory, runs
from ocp.solver.mesh import locate, subdivide
from ocp.solver.verify.feasible import projected

# The largest change of a control between pieces, relative to its scale. The error in the cost is of second order.
PIECE_CHANGE = 3e-4
SMOOTH_PIECE_CHANGE = 3e-3  # likewise for an epidemic's control that enters nonlinearly, with no limit to keep
CONSTRAINT_PIECE_CHANGE = 1.2e-4  # likewise for an active mixed constraint, which is then exceeded by at most half
SINGULAR_PIECES = 3  # times that change, on a singular arc: H does not depend on the control there
LEAST_PAIRED = 0.03  # of those changes: an interval over which the controls change by less is a single piece
TOUCH = 3e-3  # of the horizon: a mesh cannot tell a shorter boundary arc from a touch point
MOST_PIECES = 40_000


def export(solved: CollocationSolution, kinds: Index | None = None, level: int = 0) -> Candidate:
    """`kinds` (intervals, controls) replaces those of the layout. Each `level` makes the pieces shorter."""
    problem, nodes = solved.problem, solved.nodes
    kinds = (solved.layout.kinds if kinds is None else kinds).copy()
    if not problem.affine.all():
        kinds[:, ~problem.affine] = nonlinear_kinds(solved)[:, ~problem.affine]
    (counts, paired), positive = _piece_counts(solved, level), np.diff(np.maximum.accumulate(nodes)) > 0
    counts, paired = counts[positive], paired[positive]
    times = subdivide(union(nodes), np.diff(union(nodes)) / counts)
    middles = (times[:-1] + times[1:]) / 2
    kinds = kinds[locate(nodes, middles)]
    # Sampled a little outward of their middles, two pieces have the mean and the first moment of a straight line.
    place = np.arange(len(middles)) - np.repeat(np.cumsum(counts) - counts, counts)
    sampled = middles + np.repeat(paired, counts) * np.diff(times) * (2 * (place % 2) - 1) / 6
    values = np.where(kinds == MIN, problem.lower, np.where(kinds == MAX, problem.upper, solved.controls_at(sampled)))
    if solved.averaged.any():
        y, v, k = solved.states_at(middles), problem.inputs(times, values), locate(nodes, middles)
        v = projected(problem, y, v, solved.constraint_scale, solved.averaged[k], solved.followed[k], kinds > MAX)
        values = v[:, problem.controls]
    values = wrapped(problem, values)
    changes = np.append(True, np.any((np.diff(values, axis=0) != 0) | (np.diff(kinds, axis=0) != 0), axis=1))
    start = np.where(np.isnan(problem.initial), solved.states[0, 0], problem.initial)
    policy = ControlTrajectory(np.append(times[:-1][changes], nodes[-1]), values[changes], kinds[changes], start)
    return Candidate(policy, solved.cost, continuous(solved), partial(with_impulses, solved))


def _piece_counts(solved: CollocationSolution, level: int) -> tuple[Index, Mask]:
    """The number of constant pieces for each interval, and whether they come in pairs."""
    problem, controls = solved.problem, solved.controls
    smooth = ~problem.affine & (
        problem.scales.relative and not (problem.constraint_count or problem.has_end_conditions)
    )
    allowed = solved.control_scale * np.where(smooth, SMOOTH_PIECE_CHANGE, PIECE_CHANGE)
    allowed = allowed * np.where(solved.layout.kinds == SINGULAR, SINGULAR_PIECES, 1)
    counts = (np.abs(controls[:, 1] - controls[:, 0]) / allowed).max(axis=1, initial=0) * 2.5**level
    paired = counts > LEAST_PAIRED
    if problem.involves.any():
        first, last = (problem.constraints(solved.states[:, 0], solved.inputs(end)) for end in (0.0, 1.0))
        scale = problem.constraint_scale(solved.states[:, 0], solved.inputs(0.0))
        near = np.maximum(solved.excess(0.0), solved.excess(1.0)) > -1e-3
        counts = np.maximum(counts, (near * np.abs(last - first) / scale).max(axis=1) / CONSTRAINT_PIECE_CHANGE)
        paired &= ~(near & problem.mixed).any(axis=1)
    counts = np.maximum(np.ceil(counts * min(1.0, MOST_PIECES / (counts.sum() + 1))), 1).astype(np.intp)
    return counts + paired * (counts % 2), paired


def nonlinear_kinds(solved: CollocationSolution) -> Index:
    """The kinds (intervals, controls), for controls that enter nonlinearly: continuous, so with no junction times."""
    problem, controls = solved.problem, solved.controls
    near = 1e-5 * np.maximum(np.ptp(controls, axis=(0, 1)), 1e-3 * np.abs(controls).max(axis=(0, 1)))
    near = 1e-5 * (problem.upper - problem.lower) if problem.scales.relative else near
    at_lower, at_upper = (np.all(np.abs(controls - bound) <= near, axis=1) for bound in (problem.lower, problem.upper))
    kinds = np.where(at_lower, MIN, np.where(at_upper, MAX, INTERIOR))
    if not problem.constraint_count:
        return kinds
    active = np.minimum(solved.excess(0.0), solved.excess(1.0)) > -1e-5
    active &= ~problem.ignored
    for row in np.flatnonzero(active.any(axis=0)):
        bound = problem.involves[row] if problem.involves[row].any() else np.ones(len(near), dtype=bool)
        mass = node_multipliers(solved)[1:, row]
        for first, past in runs(active[:, row]):
            # The state meets its limit tangentially, so the multiplier locates the arc's ends better than the slack.
            begin = max(first - 1, 0)
            along = np.cumsum(mass[begin:past])
            if active[first, row] and along[-1] > 0:
                entry, leave = begin + 1 + np.searchsorted(along, along[-1] * np.array([1e-4, 1 - 1e-4]))
                entry, leave = entry if first else 0, leave if past < len(mass) else past
                if leave - entry >= 3 and solved.nodes[leave] - solved.nodes[entry] > TOUCH * solved.nodes[-1]:
                    stretch = kinds[entry:leave]
                    stretch[(stretch == INTERIOR) & bound] = BOUNDARY
    return kinds
