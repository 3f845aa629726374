"""From the multipliers of the rows imposed at the nodes to prices in continuous time.

Along an arc the price of a limit is a density. Where a state only touches its limit, and at the ends of an arc, it is
an impulse, at which the costates jump.
"""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, Mask
from ocp.solver.collocation.layout import EQUALITY
from ocp.solver.collocation.radau import CollocationSolution
from ocp.solver.controls import MAX, Multipliers, multipliers_at_end, runs
from ocp.solver.mesh import locate, subdivide

INSTANT = 1e-9  # the share of the horizon over which an impulse is spread
DENSITY_PIECES = 8  # constant pieces of a density in one interval
SLACK = 1e-5  # an interior-point method leaves a trace of a price on every limit; beyond this slack it is dropped


def node_multipliers(solved: CollocationSolution) -> Array:
    """Each limit's multiplier at each node, never negative: (nodes, limits)."""
    mass = np.pad(solved.path_multipliers[:, 0], ((0, 1), (0, 0))) + np.pad(
        solved.path_multipliers[:, 1], ((1, 0), (0, 0))
    )
    slack = np.maximum(
        np.pad(solved.excess(0.0), ((0, 1), (0, 0)), "edge"), np.pad(solved.excess(1.0), ((1, 0), (0, 0)), "edge")
    )
    mass[slack < -SLACK] = 0
    _filter_alternation(solved, mass)
    # Rows that nearly coincide can take large multipliers of both signs, of which only the sum means anything.
    for node, row in zip(*np.nonzero(mass < 0), strict=True):
        deficit, mass[node, row] = -mass[node, row], 0.0
        nearest = np.argsort(np.abs(solved.nodes - solved.nodes[node]))[:12]
        available = np.maximum(mass[nearest, row], 0)
        mass[nearest, row] -= np.clip(deficit - (np.cumsum(available) - available), 0, available)
    return mass


def _filter_alternation(solved: CollocationSolution, mass: Array) -> None:
    """On a boundary arc the multipliers alternate about their true values. Filter that out, and keep their sum."""
    held = (solved.layout.limits == EQUALITY) * (1 + solved.layout.phase[:, None])
    for row in np.flatnonzero(held.any(axis=0) & ~solved.problem.mixed):
        for first, past in runs(held[:, row]):
            if held[first, row] and past - first >= 3:
                sums = np.cumsum(mass[first : past + 1, row])
                once = _filtered(sums[:-1])
                sums[:-1] = 2 * once - _filtered(once)  # this leaves a cubic as it is
                mass[first : past + 1, row] = np.diff(sums, prepend=0.0)


def _filtered(values: Array) -> Array:
    """A straight line stays as it is, and an alternation goes."""
    first, last = np.dot([3, 2, -1], values[:3]), np.dot([-1, 2, 3], values[-3:])
    return np.concatenate([[first], np.convolve(values, [1, 2, 1], "valid"), [last]]) / 4


def density_nodes(solved: CollocationSolution, mass: Array) -> Mask:
    """The nodes whose multipliers are samples of a density."""
    layout, priced = solved.layout, np.pad(mass > 0, ((1, 1), (0, 0)))
    free = np.pad((layout.kinds > MAX).any(axis=1), 1)
    along = (priced[:-2] & priced[2:] & (free[:-1] & free[1:])[:, None]) | solved.problem.mixed
    return along & ~np.isin(layout.nodes, layout.events)[:, None]


def continuous(solved: CollocationSolution) -> Multipliers:
    problem, nodes = solved.problem, np.maximum.accumulate(solved.nodes)
    horizon, mass = nodes[-1], node_multipliers(solved) if problem.constraint_count else np.zeros(0)
    # Only a lower bound can have a negative multiplier, and only an upper bound a positive one.
    least, greatest = (
        np.where(np.isfinite(bound), np.inf, 0.0) for bound in (problem.final_lower, problem.final_upper)
    )
    final = np.clip(solved.end_multipliers, -least, greatest)
    if not mass.any():
        return multipliers_at_end(problem, horizon, final)
    spread, lengths = density_nodes(solved, mass), np.pad(np.maximum(np.diff(nodes), 1e-300), 1)[:, None]
    density = np.pad(spread * mass * 2 / (lengths[:-1] + lengths[1:]), ((1, 1), (0, 0)))
    # At any other node each side's density runs on, and what that does not explain is an impulse.
    explained = (density[:-2] * lengths[:-1] + density[2:] * lengths[1:]) / 2
    factor = np.minimum(mass / np.maximum(explained, 1e-300), 1)
    before, after = (np.where(spread, density[1:-1], side * factor) for side in (density[:-2], density[2:]))
    impulses = (mass - explained * factor) * ~spread * ~problem.mixed
    sudden = impulses.any(axis=1)

    width = INSTANT * horizon
    instants = np.clip(nodes[sudden] - width, 0, horizon - width)
    pieces = subdivide(np.unique(nodes), np.diff(np.unique(nodes)) / DENSITY_PIECES)
    times = np.union1d(pieces, [instants, np.minimum(instants + width, horizon)])
    middles = (times[:-1] + times[1:]) / 2
    k = locate(nodes, middles)
    prices = after[k] + (before[k + 1] - after[k]) * (middles - nodes[k])[:, None] / lengths[k + 1]
    prices += ((middles[:, None] > instants) & (middles[:, None] < instants + width)) @ impulses[sudden] / width
    changes = np.append(True, np.any(np.diff(prices, axis=0) != 0, axis=1))
    return Multipliers(np.append(times[:-1][changes], horizon), prices[changes], final)
