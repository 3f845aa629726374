"""By how much the Hamiltonian can be lowered at each time, in the controls that enter it nonlinearly.

Each control is moved alone, and the gains are added. With the multipliers of the mixed constraints in H, its least
value within the bounds is a lower bound on that over the feasible controls. Where that bound is not attained, as it
need not be on a set that is not convex, the feasible controls themselves are searched.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ocp.arrays import Array, Index, Mask
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.feasible import KEPT, projected
from ocp.structs import struct

TRIED_VALUES = 17  # across the range of a control, and as many across one turn in case it is an angle
QUADRATIC_TESTS = 9
LINEARITY = 1e-9  # the relative residual within which phi counts as linear in its control; rounding is smaller
SEARCHED_STEPS = 400  # at most. The Newton step is taken at all of them
NEARBY = 0.25 ** np.arange(2, 8)  # of its range: the moves of a control along the boundary of the feasible set


@struct
class Hamiltonian:
    """H as a function of the controls, at one end of each step. Every array has the steps on its first axis."""

    problem: MayerProblem
    lengths: Array
    states: Array
    inputs: Array
    costates: Array
    multipliers: Array
    phi: Array
    lower: Array  # the bounds of the controls, or finite stand-ins
    upper: Array

    def __call__(self, inputs: Array) -> Array:
        value = np.vecdot(self.costates, self.problem.rates(self.states, inputs))
        if not self.multipliers[:, self.problem.mixed].any():
            return value
        return value + np.vecdot(self.multipliers * self.problem.mixed, self.problem.constraints(self.states, inputs))

    def gradient(self, inputs: Array) -> Array:
        return self.problem.vjp(self.states, inputs, self.costates, self.multipliers)[1][:, self.problem.controls]

    @property
    def controls(self) -> Array:
        return self.inputs[:, self.problem.controls]

    def moved(self, control: int | slice, values: Array) -> Array:
        inputs = self.inputs.copy()
        inputs[:, self.problem.controls[control]] = values
        return inputs

    def on(self, steps: Index) -> Hamiltonian:
        names = ("lengths", "states", "inputs", "costates", "multipliers", "phi", "lower", "upper")
        return replace(self, **{name: getattr(self, name)[steps] for name in names})


def nonlinear_gain(h: Hamiltonian, scale: Array, negligible: float) -> Array:
    """The decrease in H (steps,). `scale` is that of the rows of c, and `negligible` is a gain over the horizon."""
    problem, total = h.problem, np.zeros(len(h.phi))
    searched = nonlinear = ~problem.affine & (problem.lower < problem.upper)
    if not nonlinear.any():
        return total
    if np.count_nonzero(nonlinear) > 1:
        quadratic, gains = _quadratic_gain(h, nonlinear)
        searched, total = nonlinear & ~quadratic, gains[:, quadratic].sum(axis=1)
    if searched.any():
        here, controls = h(h.inputs), np.flatnonzero(searched).tolist()
        newton = np.sum([_newton_gain(h, j, here) for j in controls], axis=0)

        def beyond_newton(k: Index) -> Array:
            some = h.on(k)
            return np.maximum(np.sum([here[k] - _least(some, j, here[k]) for j in controls], axis=0) - newton[k], 0)

        total = total + newton + _sampled(beyond_newton, h.lengths, np.arange(len(total)))
    if problem.involves[:, nonlinear].any() and h.lengths @ total > negligible:
        steps = np.flatnonzero(total > negligible / h.lengths.sum())
        feasible = _sampled(lambda k: _feasible_gain(h.on(k), nonlinear, scale), h.lengths, steps)
        total[steps] = np.minimum(total[steps], feasible)
    return total


def _sampled(function: Callable[[Index], Array], lengths: Array, steps: Index) -> Array:
    """A function of the steps. If they are many, it is interpolated between some that are even in time or in number."""
    if len(steps) <= SEARCHED_STEPS:
        return function(steps)
    place = np.cumsum(lengths[steps]) / lengths[steps].sum() + np.linspace(0, 1, len(steps))
    chosen = np.unique(np.searchsorted(place[:-1], np.linspace(0, 2, SEARCHED_STEPS)))
    return np.interp(place, place[chosen], function(steps[chosen]))


def _quadratic_gain(h: Hamiltonian, moved: Mask) -> tuple[Mask, Array]:
    """The `moved` controls in which H is a quadratic that involves no other, and its decrease (steps, controls).

    All take the tried values at once, each in its own order, so the work does not grow with their number.
    """

    def change(some: Hamiltonian, values: Array) -> Array:
        return some.gradient(some.moved(slice(None), np.where(moved, values, some.controls))) - some.phi

    u, phi, lower, upper = h.controls, h.phi, h.lower, h.upper
    farther = np.where(upper - u > u - lower, upper, lower)
    curvature, quadratic = change(h, farther) / (farther - u), moved.copy()
    allowed = LINEARITY * (np.abs(phi) + np.abs(curvature) * (upper - lower))
    k = np.arange(0, len(u), 1 + len(u) // SEARCHED_STEPS)
    some = h.on(k)
    for shares in np.random.default_rng(0).permuted(np.linspace(0 * moved, 1, QUADRATIC_TESTS), axis=0):
        values = some.lower + shares * (some.upper - some.lower)
        quadratic &= np.all(np.abs(change(some, values) - curvature[k] * (values - u[k])) <= allowed[k], axis=0)
    moves = np.array([np.clip(-phi / np.maximum(curvature, 1e-300), lower - u, upper - u), lower - u, upper - u])
    return quadratic & np.isfinite(allowed).all(axis=0), np.max(-moves * (phi + curvature * moves / 2), axis=0)


def _curvature(h: Hamiltonian, j: int) -> Array:
    u, lower, upper = h.controls[:, j], h.lower[:, j], h.upper[:, j]
    increment = 1e-6 * (upper - lower) * np.where(upper - u > u - lower, 1, -1)
    return (h.gradient(h.moved(j, u + increment))[:, j] - h.phi[:, j]) / increment


def _newton_gain(h: Hamiltonian, j: int, here: Array) -> Array:
    step = -h.phi[:, j] / np.maximum(_curvature(h, j), 1e-300)
    newton = np.clip(h.controls[:, j] + step, h.lower[:, j], h.upper[:, j])
    return here - np.fmin(here, h(h.moved(j, newton)))


def _grids(h: Hamiltonian, j: int) -> list[Array]:
    """Equally spaced values (values, steps) of a control: across its range, and across one turn if it can make more."""
    grids, lower, upper = [np.linspace(h.lower[:, j], h.upper[:, j], TRIED_VALUES)], h.problem.lower, h.problem.upper
    if upper[j] - lower[j] > 2.5 * np.pi:
        middle = np.clip(h.controls[:, j], lower[j] + np.pi, upper[j] - np.pi)
        grids.append(np.linspace(middle - np.pi, middle + np.pi, TRIED_VALUES))
    return grids


def _least(h: Hamiltonian, j: int, here: Array) -> Array:
    """The least H in one control: on a grid, and at the lowest vertex of the parabolas through neighbouring values."""
    least, steps = here, np.arange(len(here))
    for grid in _grids(h, j):
        values = np.array([h(h.moved(j, one)) for one in grid])
        slope, bend = (values[2:] - values[:-2]) / 2, np.diff(values, 2, axis=0)
        shift = np.clip(-slope / np.maximum(bend, 1e-300), -1, 1)
        best = np.nan_to_num(values[1:-1] + shift * (slope + shift * bend / 2), nan=np.inf).argmin(axis=0)
        vertex = np.clip(grid[best + 1, steps] + shift[best, steps] * (grid[1] - grid[0]), grid[0], grid[-1])
        least = np.fmin.reduce([least, *values, h(h.moved(j, vertex))])
    return least


def _feasible_gain(h: Hamiltonian, moved: Mask, scale: Array) -> Array:
    """The decrease in H over trial values of each control, with each trial projected onto the mixed constraints.

    Half of the trials stay on the rows that have multipliers. It is never less than the gain that phi promises nearby.
    """
    problem, here, total = h.problem, h(h.inputs), np.zeros(len(h.phi))
    for j in np.flatnonzero(moved).tolist():
        u, reach, bounds = h.controls[:, j], NEARBY[:, None] * (h.upper - h.lower)[:, j], (h.lower[:, j], h.upper[:, j])
        values = np.vstack([*_grids(h, j), np.clip(u + np.vstack([reach, -reach]), *bounds)])
        pinned = np.repeat(np.arange(len(values)) % 2 == 0, len(u))[:, None]
        tried = h.on(np.tile(np.arange(len(u)), len(values)))
        kept, movable = np.broadcast_to(problem.mixed, tried.multipliers.shape), np.ones(tried.phi.shape, dtype=bool)
        inputs, active = tried.moved(j, values.ravel()), pinned & (tried.multipliers > 0)
        inputs = projected(problem, tried.states, inputs, scale, kept, active, movable)
        feasible = np.all((problem.constraints(tried.states, inputs) / scale)[:, problem.mixed] <= 10 * KEPT, axis=1)
        found = np.where(feasible, np.vecdot(tried.costates, problem.rates(tried.states, inputs)), np.nan)
        least = np.fmin.reduce(found.reshape(values.shape))
        move = np.clip(-h.phi[:, j] / np.maximum(np.abs(_curvature(h, j)), 1e-300), -reach[0], reach[0])
        nearby = h.phi[:, j] * (u - np.clip(u + move, *bounds)) / 2
        # With no feasible trial the search has shown nothing.
        total += np.where(np.isnan(least), np.inf, np.maximum(here - least, nearby))
    return total
