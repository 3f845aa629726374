"""Step 3: detect each control's sequence of arcs in a collocation solution that assumed none."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocp.arrays import Array, Index, Mask, quantile, union
from ocp.solver.collocation.radau import POINTS, CollocationSolution
from ocp.solver.controls import BOUNDARY, INTERIOR, MAX, MIN, SINGULAR, ControlTrajectory, runs
from ocp.structs import struct

AT_BOUND = 1e-4  # of the range
FLAT = 1e-4  # of its typical magnitude: a smaller switching function counts as zero
ACTIVE = 1e-6  # the relative slack within which a state constraint is active
MIXED_ACTIVE = 1e-3  # likewise for a mixed constraint, where a small multiplier leaves more slack
SHORTEST = {False: 1e-6, True: 1e-4}  # of the horizon: the shortest arc kept, by whether it is between the bounds
MERGED = 1e-7  # of the horizon: closer junctions are merged
SHORTEST_RUN = 3  # intervals in an arc between the bounds; fewer indicate a switch inside an interval


class Segment(NamedTuple):
    """An arc. It starts where the one before it ends."""

    end: float
    kind: int
    limit: int = -1  # the row of c that a boundary arc follows


@struct
class Structure:
    arcs: tuple[tuple[Segment, ...], ...]  # for each control; one that enters nonlinearly is a single interior arc
    horizon: float

    @property
    def junctions(self) -> Array:
        return union([arc.end for arcs in self.arcs for arc in arcs[:-1]])

    def retimed(self, old: Array, new: Array) -> Structure:
        """With the times `old` moved to `new`, and without the arcs that vanish as a result."""
        moved = dict(zip(old.tolist(), new.tolist(), strict=True))
        horizon = moved[self.horizon]
        arcs = [[arc._replace(end=moved[arc.end]) for arc in arcs] for arcs in self.arcs]
        return Structure(tuple(drop_short_arcs(own, horizon) for own in arcs), horizon).merged(MERGED * horizon)

    def merged(self, reach: float | Array, among: Array | None = None) -> Structure:
        """With junctions closer than `reach` merged into the earliest of them."""
        times = self.junctions if among is None else among
        apart = np.diff(times, prepend=-np.inf) > reach
        leader = dict(zip(times.tolist(), times[apart][np.cumsum(apart) - 1].tolist(), strict=True))
        arcs = [[arc._replace(end=leader.get(arc.end, arc.end)) for arc in arcs] for arcs in self.arcs]
        return replace(self, arcs=tuple(drop_short_arcs(own, self.horizon) for own in arcs))


def structure_of(policy: ControlTrajectory) -> Structure:
    """The arcs of a policy that has no boundary arc."""
    arcs = [
        [Segment(float(policy.times[past]), int(own[first])) for first, past in runs(own)] for own in policy.kinds.T
    ]
    return Structure(tuple(map(tuple, arcs)), policy.horizon)


def drop_short_arcs(arcs: list[Segment], horizon: float) -> tuple[Segment, ...]:
    kept: list[Segment] = []
    for arc in arcs:
        if arc.end - (kept[-1].end if kept else 0.0) > SHORTEST[arc.kind > MAX] * horizon:
            kept[len(kept) - bool(kept and kept[-1][1:] == arc[1:]) :] = [arc]
    return (*kept[:-1], kept[-1]._replace(end=horizon))


def bound_kinds(solved: CollocationSolution, cost_scale: float) -> tuple[Index, Array, Array]:
    """(intervals, controls) each: MIN, MAX or INTERIOR; the position in the range; |phi| over its typical size."""
    problem, lengths = solved.problem, np.maximum(np.diff(solved.nodes), 1e-300)[:, None]
    values = solved.controls.mean(axis=1)
    span = problem.control_span(values)
    above, below = (values - problem.lower) / span, (problem.upper - values) / span
    phi = np.abs(solved.bound_multipliers[:, 0]) / lengths
    distance = np.minimum(above, below)
    typical = np.sqrt((lengths * phi**2).sum(axis=0) / lengths.sum())
    # Phi is enormous where testing keeps every case out of a region, so cap the typical size by the median.
    for j in np.flatnonzero((distance < AT_BOUND).any(axis=0)):
        typical[j] = min(typical[j], 100 * quantile(phi[distance[:, j] < AT_BOUND, j], 0.5))
    # Unless errors are purely relative, a phi that is negligible beside the cost also counts as zero.
    floor = (1e-5 if problem.scales.relative else 0.1) * cost_scale / (span * solved.nodes[-1])
    relative_phi = phi / np.maximum(typical, floor)
    # The smaller a bound's multiplier, the farther from it an interior-point method stops.
    bound = (distance < AT_BOUND) | ((distance < 0.03) & (relative_phi > distance))
    return np.where(bound, np.where(above <= below, MIN, MAX), INTERIOR), np.clip(above, 0, 1), relative_phi


def active_limits(solved: CollocationSolution) -> Index:
    """For each interval and control, an active row of c that can determine that control, or -1."""
    problem = solved.problem
    if not problem.constraint_count:
        return np.full(solved.layout.kinds.shape, -1)
    first, last = solved.excess(0.0), solved.excess(1.0)
    mixed = problem.mixed
    active = np.where(mixed, np.maximum(first, last), np.minimum(first, last)) > -np.where(mixed, MIXED_ACTIVE, ACTIVE)
    # The state reaches its limit inside an interval, so that interval belongs to the arc.
    active[:-1] |= active[1:] & ~mixed
    if solved.layout.inside is not None:
        # Constant pieces follow such a row only to within their own error, and reach it in one interval out of two.
        reached = np.pad(np.max([first, solved.excess(POINTS[2]), last], axis=0) > -ACTIVE, ((1, 1), (0, 0)))
        active = np.where(solved.layout.inside, reached[:-2] | reached[1:-1] | reached[2:], active)
    active &= ~problem.ignored
    binding = active[:, :, None] * (problem.involves * 2 + ~mixed[:, None])
    return np.where(binding.any(axis=1), binding.argmax(axis=1), -1)


def interval_kinds(solved: CollocationSolution, cost_scale: float) -> tuple[Index, Index, Array]:
    """(intervals, controls) each: kind, active row of c, position in the range. INTERIOR marks a switch inside."""
    kinds, shares, relative_phi = bound_kinds(solved, cost_scale)
    limits = active_limits(solved)
    for j in np.flatnonzero(solved.problem.affine):
        free = kinds[:, j] == INTERIOR
        between = _free_stretches(free, free | (relative_phi[:, j] < FLAT))
        labels = np.where(between, limits[:, j], -2)  # the active row of c, -1 if none, or -2 at a bound
        for first, past in runs(labels):
            length = past - first if labels[first] < 0 else free[first:past].sum()
            if labels[first] > -2 and length >= SHORTEST_RUN:
                leaving = labels[first] < 0 and max(labels[max(first - 1, 0)], labels[min(past, len(labels) - 1)]) >= 0
                # The transition from a boundary arc to a bound takes a few intervals, and is not a singular arc.
                if not (leaving and solved.nodes[past] - solved.nodes[first] < 0.005 * solved.nodes[-1]):
                    kinds[first:past, j] = SINGULAR if labels[first] < 0 else BOUNDARY
    return kinds, np.where(kinds == BOUNDARY, limits, -1), shares


def _free_stretches(free: Mask, flat: Mask) -> Mask:
    """The intervals of arcs between the bounds, including those where the control touches a bound while phi is 0."""
    stretches = np.zeros(len(free), dtype=bool)
    for first, past in runs(flat):
        cores = [(first + a, first + b) for a, b in runs(free[first:past]) if free[first + a] and b - a >= SHORTEST_RUN]
        if cores:
            stretches[cores[0][0] if first else 0 : cores[-1][1] if past < len(free) else past] = True
    return stretches


def find_arcs(solved: CollocationSolution, cost_scale: float) -> Structure:
    problem, nodes = solved.problem, solved.nodes
    kinds, limits, shares = interval_kinds(solved, cost_scale)
    horizon = float(nodes[-1])
    controls: list[tuple[Segment, ...]] = []
    for j in range(len(problem.controls)):
        if problem.lower[j] == problem.upper[j] or not problem.affine[j]:
            controls.append((Segment(horizon, MIN if problem.lower[j] == problem.upper[j] else INTERIOR),))
            continue
        arcs: list[Segment] = []
        for first, past in runs(kinds[:, j] + 10 * limits[:, j]):
            if kinds[first, j] == INTERIOR:
                on = float(np.diff(nodes[first : past + 1]) @ shares[first:past, j])
                before, after = (int(kinds[k, j]) if 0 <= k < len(kinds) else None for k in (first - 1, past))
                arcs += _junction_arcs(before, after, float(nodes[first]), float(nodes[past]), on, arcs)
            else:
                arcs.append(Segment(float(nodes[past]), int(kinds[first, j]), int(limits[first, j])))
        controls.append(drop_short_arcs(arcs, horizon))
    structure = Structure(tuple(controls), horizon)
    # Where one control takes over a shared constraint from another, their junctions coincide.
    k = np.clip(np.searchsorted(nodes, structure.junctions) - 1, 1, len(nodes) - 3)
    shared = problem.involves.sum(axis=1) > 1
    active = np.count_nonzero(np.maximum(solved.excess(0.0), solved.excess(1.0))[:, shared] > -MIXED_ACTIVE, axis=1) > 0
    return structure.merged(np.where(active[k], 0.8 * (nodes[k + 2] - nodes[k - 1]), 0.0))


def _junction_arcs(
    before: int | None, after: int | None, start: float, end: float, on: float, arcs: list[Segment]
) -> list[Segment]:
    """Arcs for the few intervals around a junction, between kinds `before` and `after`, with time `on` at MAX."""
    if before is not None and before > MAX:
        return [arcs[-1]._replace(end=end if after is None else (start + end) / 2)]
    if after is not None and after > MAX:
        return [] if before is None else [Segment((start + end) / 2, before)]
    first = before if before is not None else MAX if after != MAX else MIN
    other, length = MAX - first, on if first == MIN else end - start - on
    if before == after and before is not None:
        middle = Segment((start + end + length) / 2, other)
        return [Segment((start + end - length) / 2, first), middle, Segment(end, first)]
    return [Segment(end - length, first), Segment(end, other)]
