"""The multipliers of the mixed constraints that make the gap least at each time.

The first-order gain plus the multipliers times the slacks is convex and piecewise linear in the multipliers: it is the
dual of a small linear program. Each row is optimised alone, and then those that are active together.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, product
from math import comb
from typing import NamedTuple

import numpy as np

from ocp.arrays import Array, Index
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.shooting.descent import first_order_gain
from ocp.solver.verify.limits import ACTIVE_SLACK

ACTIVE = 1e-3  # the relative slack within which a row may be given a multiplier
NONLINEAR_SHARE = 0.01  # of its range, by which such a control is moved, since its true gain is of second order
MOST_VERTICES = 500
TIE = 1e-9  # of the terms of a gap: among multipliers that agree so well, those in the costates are kept


def best_multipliers(
    extremal: Extremal, nodes: slice, phi: Array, slack: Array, scale: Array, bounds: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Phi and the multipliers (steps, rows of c), at the `nodes` at one end of the steps. `scale` is that of c."""
    trajectory, problem = extremal.trajectory, extremal.trajectory.problem
    if not problem.mixed.any():
        return phi, extremal.path_multipliers
    phi, multipliers = phi.copy(), problem.repeats.joined(extremal.path_multipliers)
    chosen, custom = (multipliers != 0) & problem.mixed, not problem.scales.relative
    chosen |= custom & (slack < ACTIVE * scale) & problem.mixed & (problem.repeats.factor > 0)
    share = np.where(custom & ~problem.affine, NONLINEAR_SHARE, 1.0)
    lower, upper = (share * (bound - trajectory.controls) for bound in bounds)
    if custom:  # a slack of the size of the solver's error is no reason to drop a multiplier that is in the costates
        slack = np.where((multipliers != 0) & (slack < ACTIVE_SLACK * scale) & problem.reads.any(axis=1), 0.0, slack)
    slack, least = slack * ~problem.equalities, np.where(problem.equalities, -np.inf, 0.0)

    def improve(k: Index, rows: Index) -> None:
        used = np.flatnonzero(problem.involves[rows].any(axis=0))
        point = trajectory.states[nodes][k], trajectory.inputs[k], np.zeros(len(problem.initial))
        gradients = [problem.vjp(*point, 1.0 * (np.arange(len(least)) == row))[1] for row in rows]
        effects = np.stack([gradient[:, problem.controls[used]] for gradient in gradients], axis=1)
        place, own = np.ix_(k, used), np.ix_(k, rows)
        free = phi[place] - (multipliers[own][:, None] @ effects)[:, 0]
        dual = _Dual(free, effects, slack[own], lower[place], upper[place])
        best, lowest = multipliers[own], dual.gap(multipliers[own])
        tie = TIE * np.vecdot(np.abs(free), dual.upper - dual.lower) if custom else -np.inf
        for tried in [dual.best_of_one()] if len(rows) == 1 else dual.vertices():
            found = dual.gap(tried := np.maximum(tried, least[rows]))
            better = found < lowest - tie
            best[better], lowest[better] = tried[better], found[better]
        multipliers[own], phi[place] = best, dual.switching(best)

    for row in np.flatnonzero(chosen.any(axis=0)):
        improve(np.flatnonzero(chosen[:, row]), np.array([row]))
    for pattern in np.unique(chosen, axis=0) if custom and np.count_nonzero(chosen.any(axis=0)) > 1 else ():
        rows, involved = np.flatnonzero(pattern), problem.involves[pattern].sum(axis=0)
        if involved.max() > 1 and comb(len(rows) + np.count_nonzero(involved), len(rows)) <= MOST_VERTICES:
            improve(np.flatnonzero((chosen == pattern).all(axis=1)), rows)
    return phi, problem.repeats.split(multipliers)


class _Dual(NamedTuple):
    """The gap at some points as a function of some rows' multipliers (points, rows)."""

    free: Array  # (points, controls): phi without those multipliers
    effects: Array  # (points, rows, controls): the gradients of the rows
    slack: Array  # (points, rows)
    lower: Array  # (points, controls): the bounds of the moves of the controls
    upper: Array

    def switching(self, multipliers: Array) -> Array:
        return self.free + (multipliers[:, None] @ self.effects)[:, 0]

    def gain(self, phi: Array) -> Array:
        return first_order_gain(phi, np.zeros(phi.shape), self.lower, self.upper).sum(axis=1)

    def gap(self, multipliers: Array) -> Array:
        return self.gain(self.switching(multipliers)) + np.vecdot(multipliers, self.slack)

    def best_of_one(self) -> Array:
        """For a single row. The gap has a breakpoint where each phi changes sign."""
        effect, slack = self.effects[:, 0], self.slack[:, 0]
        breakpoints = np.where(effect != 0, -self.free / effect, np.inf)
        order, first_slope = np.argsort(breakpoints, axis=1), slack - self.gain(-effect)
        increases = np.take_along_axis(np.abs(effect) * (self.upper - self.lower), order, 1)
        rising = first_slope[:, None] + np.cumsum(increases, axis=1) >= -1e-12 * np.abs(first_slope[:, None])
        best = np.take_along_axis(breakpoints, order, 1)[np.arange(len(effect)), np.argmax(rising, axis=1)]
        return np.where(np.isfinite(best) & (first_slope <= 0), best, 0.0)[:, None]

    def vertices(self) -> Iterator[Array]:
        """At each, some rows make as many switching functions vanish, and the others have no multiplier."""
        _, rows, controls = self.effects.shape
        for size in range(1, min(rows, controls) + 1):
            for some, vanishing in product(combinations(range(rows), size), combinations(range(controls), size)):
                matrix, vertex = self.effects[:, some][..., vanishing].mT, np.zeros(self.slack.shape)
                regular = np.abs(np.linalg.det(matrix)) > 1e-9 * np.abs(matrix).max(axis=1).prod(axis=1)
                solution = np.linalg.solve(matrix[regular], -self.free[regular][:, vanishing, None])
                vertex[np.ix_(regular, some)] = solution[..., 0]
                yield vertex
