"""Step 3: read each control's sequence of arcs from a transcription that assumed none."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ocp.arrays import Array, Index, Mask
from ocp.solver.collocation.radau import CollocationSolution
from ocp.solver.controls import BOUNDARY, INTERIOR, MAX, MIN, SINGULAR, ControlTrajectory, runs

AT_BOUND = 1e-4  # of the range
FLAT = 1e-4  # a switching function below this share of its usual size has vanished
ACTIVE = 1e-6  # the relative slack within which a limit is reached
SHORTEST = {False: 1e-6, True: 1e-4}  # of the horizon: an arc at a bound, or between them, has vanished if shorter
MIXED_ACTIVE = 1e-3  # likewise for a limit on controls, which a faint price leaves further off
MERGED = 1e-7  # of the horizon: junctions that come so close are one
FEWEST = 3  # intervals between the bounds; fewer are a switch that fell inside an interval


class Segment(NamedTuple):
    """An arc. It starts where the one before it ends."""

    end: float
    kind: int
    limit: int = -1  # the row of c that a boundary arc follows


@dataclass(frozen=True, eq=False)
class Structure:
    arcs: tuple[tuple[Segment, ...], ...]  # for each control; one that enters nonlinearly is a single interior arc
    horizon: float

    @property
    def junctions(self) -> Array:
        return np.unique([arc.end for arcs in self.arcs for arc in arcs[:-1]])

    def retimed(self, old: Array, new: Array) -> Structure:
        """With the times `old` moved to `new`, less the arcs that this leaves with no length."""
        moved = dict(zip(old.tolist(), new.tolist(), strict=True))
        horizon = moved[self.horizon]
        arcs = [[arc._replace(end=moved[arc.end]) for arc in arcs] for arcs in self.arcs]
        return Structure(tuple(drop_short_arcs(own, horizon) for own in arcs), horizon).merged(MERGED * horizon)

    def merged(self, reach: float | Array, among: Array | None = None) -> Structure:
        """With junctions that lie within reach of one another made one."""
        times = self.junctions if among is None else among
        apart = np.diff(times, prepend=-np.inf) > reach
        leader = dict(zip(times.tolist(), times[apart][np.cumsum(apart) - 1].tolist(), strict=True))
        arcs = [[arc._replace(end=leader.get(arc.end, arc.end)) for arc in arcs] for arcs in self.arcs]
        return replace(self, arcs=tuple(drop_short_arcs(own, self.horizon) for own in arcs))


def structure_of(policy: ControlTrajectory) -> Structure:
    """The arcs of a plan that follows no limit."""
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
    """MIN, MAX or INTERIOR for each interval and control, its place in the range, and phi against its usual size."""
    problem, lengths = solved.problem, np.maximum(np.diff(solved.nodes), 1e-300)[:, None]
    values = solved.controls.mean(axis=1)
    span = problem.control_span(values)
    above, below = (values - problem.lower) / span, (problem.upper - values) / span
    phi = np.abs(solved.bound_multipliers[:, 0]) / lengths
    distance = np.minimum(above, below)
    usual = np.sqrt((lengths * phi**2).sum(axis=0) / lengths.sum())
    # A border that is sealed has an enormous phi, so its median is the safer measure where that is smaller.
    for j in np.flatnonzero((distance < AT_BOUND).any(axis=0)):
        usual[j] = min(usual[j], 100 * np.median(phi[distance[:, j] < AT_BOUND, j]))
    # Unless small parts matter, a phi that is tiny beside the cost has vanished whatever is usual.
    strength = phi / np.maximum(
        usual, (1e-5 if problem.scales.relative else 0.1) * cost_scale / (span * solved.nodes[-1])
    )
    # An interior-point method stops short of a bound by more, the less that bound matters.
    bound = (distance < AT_BOUND) | ((distance < 0.03) & (strength > distance))
    return np.where(bound, np.where(above <= below, MIN, MAX), INTERIOR), np.clip(above, 0, 1), strength


def active_limits(solved: CollocationSolution) -> Index:
    """For each interval and control, a row of c that is reached there and can bind that control, or -1."""
    problem = solved.problem
    if not problem.constraint_count:
        return np.full(solved.layout.kinds.shape, -1)
    first, last = solved.excess(0.0), solved.excess(1.0)
    mixed = problem.mixed
    reached = np.where(mixed, np.maximum(first, last), np.minimum(first, last)) > -np.where(mixed, MIXED_ACTIVE, ACTIVE)
    # The state arrives on its limit within an interval, and so that interval belongs to the arc.
    reached[:-1] |= reached[1:] & ~mixed
    reached &= ~problem.ignored
    binding = reached[:, :, None] * (problem.involves * 2 + ~mixed[:, None])
    return np.where(binding.any(axis=1), binding.argmax(axis=1), -1)


def interval_kinds(solved: CollocationSolution, cost_scale: float) -> tuple[Index, Index, Array]:
    """Each interval's kind and limit, and the place in the range. INTERIOR marks a switch within an interval."""
    kinds, shares, strength = bound_kinds(solved, cost_scale)
    limits = active_limits(solved)
    for j in np.flatnonzero(solved.problem.affine):
        free = kinds[:, j] == INTERIOR
        between = _free_stretches(free, free | (strength[:, j] < FLAT))
        labels = np.where(between, limits[:, j], -2)
        for first, past in runs(labels):
            if (
                labels[first] > -2
                and past - first >= FEWEST
                and (labels[first] < 0 or free[first:past].sum() >= FEWEST)
            ):
                leaving = labels[first] < 0 and max(labels[max(first - 1, 0)], labels[min(past, len(labels) - 1)]) >= 0
                # Between a limit and a bound the control takes a few intervals, which are no singular arc.
                if not (leaving and solved.nodes[past] - solved.nodes[first] < 0.005 * solved.nodes[-1]):
                    kinds[first:past, j] = SINGULAR if labels[first] < 0 else BOUNDARY
    return kinds, np.where(kinds == BOUNDARY, limits, -1), shares


def _free_stretches(free: Mask, flat: Mask) -> Mask:
    """The stretches that the control spends between its bounds, with any touches of a bound where phi stays flat."""
    stretches = np.zeros(len(free), dtype=bool)
    for first, past in runs(flat):
        cores = [(first + a, first + b) for a, b in runs(free[first:past]) if free[first + a] and b - a >= FEWEST]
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
    # Where a shared limit passes from one control to another, their junctions are one.
    k = np.clip(np.searchsorted(nodes, structure.junctions) - 1, 1, len(nodes) - 3)
    shared = problem.involves.sum(axis=1) > 1
    reached = (
        np.count_nonzero(np.maximum(solved.excess(0.0), solved.excess(1.0))[:, shared] > -MIXED_ACTIVE, axis=1) > 0
    )
    return structure.merged(np.where(reached[k], 0.8 * (nodes[k + 2] - nodes[k - 1]), 0.0))


def _junction_arcs(
    before: int | None, after: int | None, start: float, end: float, on: float, arcs: list[Segment]
) -> list[Segment]:
    """Arcs for a few intervals that hold a junction, and spend the time `on` at the maximum."""
    if before is not None and before > MAX:
        return [arcs[-1]._replace(end=end if after is None else (start + end) / 2)]
    if after is not None and after > MAX:
        return [] if before is None else [Segment((start + end) / 2, before)]
    first = before if before is not None else MAX if after != MAX else MIN
    other, length = MAX - first, on if first == MIN else end - start - on
    if before == after and before is not None:
        return [
            Segment((start + end - length) / 2, first),
            Segment((start + end + length) / 2, other),
            Segment(end, first),
        ]
    return [Segment(end - length, first), Segment(end, other)]
