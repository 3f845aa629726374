"""A transcription's solution as a policy of constant pieces, with its kinds."""

from __future__ import annotations

import numpy as np

from ocp.policy import Array
from ocp.solver.multipliers import continuous, node_masses
from ocp.solver.plan import BOUNDARY, INTERIOR, MAX, MIN, Candidate, Plan, runs
from ocp.solver.system import Index, locate, subdivide
from ocp.solver.transcribe import Collocated

# The most that a control may change from piece to piece, against its spread. The cost errs by the square.
STAIR = 3e-4
LIMIT_STAIR = 1.2e-4  # likewise for a limit that holds a control: it is then passed by half of this at most
TOUCH = 3e-3  # of the horizon: a mesh cannot tell a shorter boundary arc from a touch point
MOST_PIECES = 40_000


def export(solved: Collocated, kinds: Index | None = None, level: int = 0) -> Candidate:
    """`kinds` labels the intervals where the layout did not. Each `level` makes the pieces shorter."""
    system, nodes = solved.system, solved.nodes
    kinds = (solved.layout.kinds if kinds is None else kinds).copy()
    _label_curved(solved, kinds)
    times = subdivide(
        np.unique(nodes), np.diff(np.unique(nodes)) / _stairs(solved, level)[np.diff(np.maximum.accumulate(nodes)) > 0]
    )
    middles = (times[:-1] + times[1:]) / 2
    kinds = kinds[locate(nodes, middles)]
    values = np.where(kinds == MIN, system.lower, np.where(kinds == MAX, system.upper, solved.controls_at(middles)))
    changes = np.append(True, np.any((np.diff(values, axis=0) != 0) | (np.diff(kinds, axis=0) != 0), axis=1))
    start = np.where(np.isnan(system.initial), solved.states[0, 0], system.initial)
    plan = Plan(np.append(times[:-1][changes], nodes[-1]), values[changes], kinds[changes], start)
    return Candidate(plan, solved.cost, continuous(solved))


def _stairs(solved: Collocated, level: int) -> Array:
    """Into how many pieces each interval goes."""
    system, controls = solved.system, solved.controls
    counts = (np.abs(controls[:, 1] - controls[:, 0]) / solved.spread).max(axis=1, initial=0) / STAIR * 2.5**level
    if system.involves.any():
        first, last = (system.limits(solved.states[:, 0], solved.inputs(end)) for end in (0.0, 1.0))
        scale = system.limit_scale(solved.states[:, 0], solved.inputs(0.0))
        near = np.maximum(solved.excess(0.0), solved.excess(1.0)) > -1e-3
        counts = np.maximum(counts, (near * np.abs(last - first) / scale).max(axis=1) / LIMIT_STAIR)
    return np.maximum(np.ceil(counts * min(1.0, MOST_PIECES / (counts.sum() + 1))), 1)


def curved_kinds(solved: Collocated) -> Index:
    """The kinds that controls which enter nonlinearly turn out to have. They are continuous, and need no junctions."""
    system, controls = solved.system, solved.controls
    near = 1e-5 * np.maximum(np.ptp(controls, axis=(0, 1)), 1e-3 * np.abs(controls).max(axis=(0, 1)))
    at_lower, at_upper = (np.all(np.abs(controls - bound) <= near, axis=1) for bound in (system.lower, system.upper))
    kinds = np.where(at_lower, MIN, np.where(at_upper, MAX, INTERIOR))
    if not system.limit_count:
        return kinds
    reached = np.minimum(solved.excess(0.0), solved.excess(1.0)) > -1e-5
    for row in np.flatnonzero(reached.any(axis=0)):
        bound = system.involves[row] if system.involves[row].any() else np.ones(len(near), dtype=bool)
        mass = node_masses(solved)[1:, row]
        for first, past in runs(reached[:, row]):
            # The state nears its limit smoothly, so the multiplier marks the ends of the arc better than the slack.
            begin = max(first - 1, 0)
            along = np.cumsum(mass[begin:past])
            if reached[first, row] and along[-1] > 0:
                entry, leave = begin + 1 + np.searchsorted(along, along[-1] * np.array([1e-4, 1 - 1e-4]))
                entry, leave = entry if first else 0, leave if past < len(mass) else past
                if leave - entry >= 3 and solved.nodes[leave] - solved.nodes[entry] > TOUCH * solved.nodes[-1]:
                    stretch = kinds[entry:leave]
                    stretch[(stretch == INTERIOR) & bound] = BOUNDARY
    return kinds


def _label_curved(solved: Collocated, kinds: Index) -> None:
    curved = ~solved.system.affine
    if curved.any():
        kinds[:, curved] = curved_kinds(solved)[:, curved]
