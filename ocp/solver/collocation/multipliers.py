"""Conversion of the NLP's path multipliers at the nodes to multipliers in continuous time.

On a boundary arc the multiplier has a density. At touch points and junctions it has impulses, where the costates jump
(Hartl, Sethi and Vickson, 1995). A node's `mass` is the multiplier's integral near it.
"""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, Mask, union
from ocp.solver.collocation.layout import EQUALITY, higher_order
from ocp.solver.collocation.radau import CollocationSolution
from ocp.solver.controls import MAX, Multipliers, multipliers_at_end, runs
from ocp.solver.mesh import locate, subdivide
from ocp.solver.verify.multipliers.refit import first_order_effects

INSTANT = 1e-9  # the share of the horizon over which an impulse is spread
DENSITY_PIECES = 8  # constant pieces of a density in one interval
SLACK = 1e-5  # an interior-point method leaves a small multiplier on every row; beyond this slack it is dropped


def node_multipliers(solved: CollocationSolution) -> Array:
    """The nonnegative multiplier of each path constraint at each node: (nodes, rows of c)."""
    at_start, at_end = ((0, 1), (0, 0)), ((1, 0), (0, 0))  # paddings from intervals to nodes
    at_ends = _at_ends(solved)
    mass = np.pad(at_ends[:, 0], at_start) + np.pad(at_ends[:, 1], at_end)
    slack = np.maximum(np.pad(solved.excess(0.0), at_start, "edge"), np.pad(solved.excess(1.0), at_end, "edge"))
    mass[(slack < -SLACK) & ~solved.problem.equalities] = 0
    _filter_alternation(solved, mass)
    mass = solved.problem.repeats.split(mass)
    # Nearly dependent rows can have large multipliers of both signs, of which only the sum is meaningful.
    for node, row in zip(*np.nonzero(mass < 0), strict=True):
        deficit, mass[node, row] = -mass[node, row], 0.0
        nearest = np.argsort(np.abs(solved.nodes - solved.nodes[node]))[:12]
        available = np.maximum(mass[nearest, row], 0)
        mass[nearest, row] -= np.clip(deficit - (np.cumsum(available) - available), 0, available)
    return mass


def _at_ends(solved: CollocationSolution) -> Array:
    """`path_multipliers`, filtered where a mixed constraint has its controls at their bounds and so limits states."""
    problem, layout, mass = solved.problem, solved.layout, solved.path_multipliers.copy()
    if problem.scales.relative or not problem.mixed.any():
        return mass
    limiting = (
        problem.mixed & ~((layout.kinds > MAX) @ problem.involves.T) & layout.linear_pieces.any(axis=1, keepdims=True)
    )
    held = (limiting & (solved.excess(0.0) > -SLACK) & (solved.excess(1.0) > -SLACK)) * (1 + layout.phase[:, None])
    for row in np.flatnonzero(held.any(axis=0)):
        for first, past in runs(held[:, row]):
            if held[first, row] and past - first >= 3:
                arc = mass[first:past, :, row]
                steady = _without_alternation(np.append(arc[:, 0], 0) + np.append(0, arc[:, 1]))
                arc[:, 0], arc[:-1, 1], arc[-1, 1] = steady[:-1], 0.0, steady[-1]
    return mass


def _filter_alternation(solved: CollocationSolution, mass: Array) -> None:
    """On a boundary arc the multipliers alternate about their true values. Filter that out, and keep their sum."""
    held = ((solved.layout.row_modes == EQUALITY) | solved.problem.equalities) * (1 + solved.layout.phase[:, None])
    for row in np.flatnonzero(held.any(axis=0) & ~solved.problem.mixed):
        for first, past in runs(held[:, row]):
            if held[first, row] and past - first >= 3:
                # An arc of higher order has tangent ends, and then they do not alternate.
                corrected = _sharpened if solved.problem.cached(higher_order)[row] else _without_alternation
                mass[first : past + 1, row] = corrected(mass[first : past + 1, row])


def _without_alternation(mass: Array) -> Array:
    sums = np.cumsum(mass)
    once = _filtered(sums[:-1])
    sums[:-1] = 2 * once - _filtered(once)  # this leaves a cubic as it is
    return np.diff(sums, prepend=0.0)


def _sharpened(mass: Array) -> Array:
    """Cancel the error of second order that `continuous` makes on an arc of equal intervals.

    Linear interpolation spreads each mass, by a twelfth of the second differences. At either end the density is
    extended as a constant, and a seventh of the first difference restores its first moment.
    """
    slopes = np.diff(mass[1:-1])
    moved = np.r_[slopes[0] * (1 / 12 - 1 / 7), slopes / 12, slopes[-1] * (1 / 12 - 1 / 7)]
    return mass - np.diff(moved, prepend=0.0, append=0.0)


def _filtered(values: Array) -> Array:
    """A three-point filter that preserves linear sequences and removes alternating ones."""
    first, last = np.dot([3, 2, -1], values[:3]), np.dot([-1, 2, 3], values[-3:])
    return np.concatenate([[first], np.convolve(values, [1, 2, 1], "valid"), [last]]) / 4


def density_nodes(solved: CollocationSolution, mass: Array) -> Mask:
    """The nodes whose multipliers are samples of a density."""
    problem, layout, positive = solved.problem, solved.layout, np.pad(mass > 0, ((1, 1), (0, 0)))
    free = np.pad((layout.kinds > MAX).any(axis=1), 1)
    along = (positive[:-2] & positive[2:] & (free[:-1] & free[1:])[:, None]) | problem.mixed
    along |= problem.equalities[problem.repeats.original]
    return along & ~np.isin(layout.nodes, layout.events)[:, None]


def _end_multipliers(solved: CollocationSolution) -> Array:
    """Only a lower bound can have a negative multiplier, and only an upper bound a positive one."""
    least, greatest = np.where(np.isfinite([solved.problem.end_lower, solved.problem.end_upper]), np.inf, 0.0)
    return np.clip(solved.end_multipliers, -least, greatest)


def impulses(solved: CollocationSolution) -> Multipliers:
    """Each multiplier as an impulse at its own end of its interval."""
    problem, nodes = solved.problem, np.maximum.accumulate(solved.nodes)
    slack = np.stack([solved.excess(0.0), solved.excess(1.0)], axis=1) < -SLACK
    mass = np.maximum(problem.repeats.split(solved.path_multipliers * ~slack), 0)
    width = np.minimum(INSTANT * nodes[-1], np.diff(nodes) / 3)
    starts, ends = np.stack([nodes[:-1], nodes[1:] - width], 1), np.stack([nodes[:-1] + width, nodes[1:]], 1)
    some = mass.any(axis=2) & (starts < ends)
    times = union(nodes[[0, -1]], starts[some], ends[some])
    path = np.zeros((len(times) - 1, problem.constraint_count))
    path[np.searchsorted(times, starts[some])] = mass[some] / (ends - starts)[some][:, None]
    return Multipliers(times, path, _end_multipliers(solved))


def with_impulses(solved: CollocationSolution) -> Multipliers | None:
    """`continuous`, but with `impulses` for the state constraints of higher order, if any of those is active.

    Such a constraint may be touched ever more often, with no density to recover. And its impulses reach the switching
    functions only through an integration, which smooths them.
    """
    problem = solved.problem
    rows = ~problem.mixed & solved.path_multipliers.any(axis=(0, 1))
    if rows.any():
        rows[rows] = ~first_order_effects(problem, solved.states[:, 0], solved.inputs(0.5), rows)[1].any(axis=(0, 2))
    if not rows.any() or not (pointwise := impulses(solved)).limits[:, rows].any():
        return None
    spread = continuous(solved)
    times = union(spread.times, pointwise.times)
    limits = (one.limits[locate(one.times, times[:-1])] for one in (pointwise, spread))
    return Multipliers(times, np.where(rows[problem.repeats.original], *limits), spread.final)


def continuous(solved: CollocationSolution) -> Multipliers:
    """Piecewise constant multipliers, with each impulse spread over a very short piece."""
    problem, nodes = solved.problem, np.maximum.accumulate(solved.nodes)
    horizon, mass = nodes[-1], node_multipliers(solved) if problem.constraint_count else np.zeros(0)
    final = _end_multipliers(solved)
    if not mass.any():
        return multipliers_at_end(problem, horizon, final)
    has_density, lengths = density_nodes(solved, mass), np.pad(np.maximum(np.diff(nodes), 1e-300), 1)[:, None]
    density = np.pad(has_density * mass * 2 / (lengths[:-1] + lengths[1:]), ((1, 1), (0, 0)))
    # At other nodes, extend the density from each side. The remaining mass is an impulse.
    explained = (density[:-2] * lengths[:-1] + density[2:] * lengths[1:]) / 2
    factor = np.minimum(mass / np.maximum(explained, 1e-300), 1)
    before, after = (np.where(has_density, density[1:-1], side * factor) for side in (density[:-2], density[2:]))
    if not problem.scales.relative:
        # At an event a mixed constraint has a multiplier on either side, and no impulse.
        sides = np.abs(_at_ends(solved)[..., problem.repeats.original])
        left, right = np.pad(sides[:, 1], ((1, 0), (0, 0))), np.pad(sides[:, 0], ((0, 1), (0, 0)))
        own, unit = problem.mixed & ~has_density, 2 * mass / np.maximum(left + right, 1e-300)
        before = np.where(own, unit * left / np.maximum(lengths[:-1], 1e-300), before)
        after = np.where(own, unit * right / np.maximum(lengths[1:], 1e-300), after)
    impulses = (mass - explained * factor) * ~has_density * ~problem.mixed
    has_impulse = impulses.any(axis=1)

    width = INSTANT * horizon
    instants = np.clip(nodes[has_impulse] - width, 0, horizon - width)
    pieces = subdivide(union(nodes), np.diff(union(nodes)) / DENSITY_PIECES)
    times = union(pieces, [instants, np.minimum(instants + width, horizon)])
    middles = (times[:-1] + times[1:]) / 2
    k = locate(nodes, middles)
    path = after[k] + (before[k + 1] - after[k]) * (middles - nodes[k])[:, None] / lengths[k + 1]
    path += ((middles[:, None] > instants) & (middles[:, None] < instants + width)) @ impulses[has_impulse] / width
    changes = np.append(True, np.any(np.diff(path, axis=0) != 0, axis=1))
    return Multipliers(np.append(times[:-1][changes], horizon), path[changes], final)
