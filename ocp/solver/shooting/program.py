"""The nonlinear program of controls that are held for whole periods, with the states eliminated.

Its variables (periods, controls) are each control's share of its range. The periods are divided into cells, and each
cell takes two RK4 steps. A parabola through the three values of a path constraint on a cell stands for it there. The
rows (3, cells, rows of c) are its values at the start, the peak and the end, so that it holds between the nodes too.
Only those that can be the greatest are needed; the others are -inf. A
row for each limit on a total follows. Every row is divided by its scale, and is at most 0 where the limit is kept.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ocp.arrays import Array, Index, Mask
from ocp.solver.controls import BOUNDARY, INTERIOR, ControlTrajectory, policy_from_values
from ocp.solver.integrate.runge_kutta import RK4_WEIGHTS, rk4_adjoint_with_jump, rk4_saving
from ocp.solver.integrate.scan import scan
from ocp.solver.mesh import locate, subdivide
from ocp.solver.problem import MayerProblem
from ocp.structs import struct

TOTAL_SHARE = 0.2  # of its bound, by which a total is divided. It is held more closely than a limit along the path
FLAT = 1e-7  # a parabola that bends less than this, relative to the scale, is held by its ends
REACHED = 1e-4  # the relative slack within which a limit holds a control
DOMINATED = 3e-3  # a row so far below the greatest of its limit and period is not needed
BATCH = 64  # rows whose adjoints are integrated together, at most
BATCH_STATES = 4_000_000  # and the states of all their steps


@struct
class Point:
    shares: Array  # (periods, controls)
    cost: float
    samples: Array  # (3, cells, rows of c): c at the start, middle and end of each cell
    totals: Array
    places: Array  # (3, cells, rows of c): where in its cell each row lies, from 0 to 1; NaN if it is not needed
    inputs: Array  # (steps, v)
    states: Array  # (steps + 1, y)
    products: list[Array]  # of each RK4 stage

    @cached_property
    def rows(self) -> Array:
        return self.rows_at(self.places)

    def rows_at(self, places: Array) -> Array:
        values = (_basis(places) * self.samples[:, None]).sum(axis=0)
        return np.append(np.where(np.isnan(places), -np.inf, values), self.totals)

    @property
    def cost_scale(self) -> float:
        """As `cost_scale` of a trajectory."""
        return max(abs(self.cost), 0.1 * float(np.abs(np.diff(self.states[:, -1])).sum()))

    @property
    def excess(self) -> float:
        return float(self.rows.max(initial=0.0))


class PeriodProgram:
    def __init__(self, problem: MayerProblem, edges: Array, nodes: Array, scale: Array) -> None:
        """`edges` bound the periods, `nodes` divide them further into cells, and `scale` is that of the rows of c."""
        self.problem, self.edges, self.scale = problem, edges, scale
        self.nodes = np.unique(np.concatenate([edges, nodes, problem.breaks]))
        self.mesh = subdivide(self.nodes, np.diff(self.nodes) / 2)
        self.lengths, self.periods = np.diff(self.mesh), locate(edges, self.mesh[:-1])
        self._firsts = np.searchsorted(self.nodes, edges[:-1])  # the first cell of each period
        self.span = problem.upper - problem.lower
        self.totals = np.flatnonzero(np.isfinite(problem.final_upper))
        self.total_scale = TOTAL_SHARE * np.where(bounds := problem.final_upper[self.totals], np.abs(bounds), 1.0)
        self.shape = (3, len(self.nodes) - 1, problem.constraint_count)
        self.path_count = math.prod(self.shape)
        self.limits = np.append(
            np.arange(self.path_count) % max(self.shape[2], 1), self.shape[2] + np.arange(len(self.totals))
        )
        # A row at a cell's start repeats the one before it, unless a control or a schedule makes it jump there.
        jumps = np.isin(self.nodes[:-1], edges)[:, None] & problem.mixed
        jumps |= np.isin(self.nodes[:-1], problem.breaks)[:, None] & problem.system.path.scheduled
        jumps[0] = True
        self._starts, self._ends = jumps, np.isin(self.nodes[1:], np.append(edges, problem.breaks))[:, None]
        size = len(self.lengths) * len(problem.initial)
        # Of the costates of a batch, at the end of each step. It is all 0 between passes.
        self._jumps = np.zeros(
            (2 * int(np.clip(BATCH_STATES // size, 2, BATCH) // 2), len(self.lengths), len(problem.initial))
        )

    def controls(self, shares: Array) -> Array:
        return np.where(shares >= 1, self.problem.upper, self.problem.lower + shares * self.span)

    def shares(self, policy: ControlTrajectory) -> Array:
        return np.clip((policy.on(self.edges) - self.problem.lower) / np.where(self.span > 0, self.span, 1.0), 0, 1)

    def policy(self, point: Point) -> ControlTrajectory:
        """A level between the bounds is on a boundary arc where a limit that holds its control is reached."""
        problem, policy = (
            self.problem,
            policy_from_values(self.problem, self.edges, self.controls(point.shares), self.problem.initial),
        )
        reached = self.by_period(point) > -REACHED
        bound = (policy.kinds == INTERIOR) & (reached[:, : problem.constraint_count] @ problem.involves)
        return replace(policy, kinds=np.where(bound, BOUNDARY, policy.kinds))

    def times(self, point: Point) -> Array:
        """Of each row."""
        times = self.nodes[:-1, None] + np.diff(self.nodes)[:, None] * point.places
        return np.append(times, np.full(len(self.totals), self.nodes[-1]))

    def by_period(self, point: Point) -> Array:
        """The greatest row of each path constraint in each period."""

        return np.maximum.reduceat(point.rows[: self.path_count].reshape(self.shape).max(axis=0), self._firsts, axis=0)

    def peaks(self, point: Point) -> Mask:
        """The rows at which a limit has a local maximum in time. Those of the totals are among them."""
        rows = point.rows[: self.path_count].reshape(self.shape)
        cells = np.pad(rows.max(axis=0), ((1, 1), (0, 0)), constant_values=-np.inf)
        peaks = (rows == cells[1:-1]) & (cells[1:-1] >= cells[:-2]) & (cells[1:-1] > cells[2:])
        return np.append(peaks, np.ones(len(self.totals), dtype=bool))

    def nearest_rows(self, point: Point, other: PeriodProgram, there: Point, values: Array) -> Array:
        """Values by row at another point, perhaps of another program, each moved to its limit's row nearest in time."""
        times, old = self.times(point), other.times(there)
        stays = np.isfinite(times) if other is self else np.zeros(len(old), dtype=bool)
        moved, needed = values * stays if other is self else np.zeros(len(times)), np.flatnonzero(np.isfinite(times))
        for row in np.flatnonzero((values != 0) & np.isfinite(old) & ~stays):
            own = needed[self.limits[needed] == other.limits[row]]
            moved[own[np.argmin(np.abs(times[own] - old[row]) - 1e-9 * point.rows[own])]] += values[row]
        return moved

    def evaluate(self, shares: Array) -> Point:
        problem = self.problem
        inputs = problem.inputs(self.mesh, self.controls(shares)[self.periods])
        widths = [problem.kernels.products] * len(RK4_WEIGHTS)
        states, *products = scan(problem, rk4_saving, problem.initial, self.lengths, (inputs,), widths=widths)
        samples = (
            np.array([problem.constraints(y, inputs[::2]) for y in (states[:-1:2], states[1::2], states[2::2])])
            / self.scale
        )
        places = self._places(samples)
        totals = (states[-1, self.totals] - problem.final_upper[self.totals]) / self.total_scale

        cost = float(problem.terminal(states[-1:])[0][0])
        return Point(shares, cost, samples, totals, places, inputs, states, [part.copy() for part in products])

    def _places(self, samples: Array) -> Array:
        """Where the rows lie: at each local maximum in time, and at each end of a period if near its greatest."""
        first, middle, last = samples
        bend, slope = 2 * (first - 2 * middle + last), 4 * middle - 3 * first - last
        vertex = -slope / np.minimum(2 * bend, -FLAT)
        peaks = np.where((bend < -FLAT) & (vertex > 0) & (vertex < 1), vertex, np.nan)
        corners = (
            (slope + 2 * bend > -FLAT) & np.isnan(peaks) & np.roll(slope < FLAT * (bend < -FLAT) - FLAT, -1, axis=0)
        )
        greatest = np.maximum.reduceat(samples.max(axis=0), self._firsts, axis=0)[self.periods[::2]]
        starts, ends = self._starts & (first >= greatest - DOMINATED), self._ends & (last >= greatest - DOMINATED)
        return np.array([np.where(starts, 0.0, np.nan), peaks, np.where(ends | corners, 1.0, np.nan)])

    def gradient(self, point: Point, weight: float, multipliers: Array) -> Array:
        """Of weight * cost + multipliers . rows, with respect to the shares."""
        rows = np.flatnonzero(multipliers)
        final = weight * self.problem.terminal(point.states[-1:])[1]
        return self._adjoint(
            point, final, np.zeros(len(rows), dtype=np.intp), rows, multipliers[rows], len(self.lengths)
        )[0]

    def jacobian(self, point: Point, rows: Index) -> Array:
        """(rows, periods, controls). Each row takes one adjoint pass, from its own time back."""
        ends = np.where(
            rows < self.path_count, 2 * (rows // max(self.shape[2], 1) % self.shape[1]) + 2, len(self.lengths)
        )
        order, jacobian = np.argsort(ends), np.empty((len(rows), *point.shares.shape))
        size = len(self._jumps)
        for batch in (order[first : first + size] for first in range(0, len(rows), size)):
            final, members = np.zeros((len(batch), point.states.shape[1])), np.arange(len(batch))
            jacobian[batch] = self._adjoint(point, final, members, rows[batch], np.ones(len(batch)), ends[batch].max())
        return jacobian

    def _adjoint(self, point: Point, final: Array, members: Index, rows: Index, weights: Array, steps: int) -> Array:
        """The gradients of a batch of sums, over the first `steps`. Each row is a weighted term of its member."""
        problem, batch, on_path = self.problem, len(final), rows < self.path_count
        totals = rows[~on_path] - self.path_count
        final[members[~on_path], self.totals[totals]] += weights[~on_path] / self.total_scale[totals]
        jumps = self._jumps[:batch, :steps]
        gradient = np.zeros((batch, *point.shares.shape))
        # A row is a weighted sum of c at the three nodes of its cell.
        kind, cell, row = (
            np.unravel_index(rows[on_path], self.shape) if on_path.any() else np.zeros((3, 0), dtype=np.intp)
        )
        cells = self.shape[1]
        basis = _basis(np.nan_to_num(point.places[kind, cell, row], nan=0.5)) * weights[on_path] / self.scale[row]
        node, entry = np.nonzero(basis)
        keys, place = np.unique((members[on_path][entry] * cells + cell[entry]) * 3 + node, return_inverse=True)
        multipliers = np.zeros((len(keys), self.shape[2]))
        np.add.at(multipliers, (place, row[entry]), basis[node, entry])
        member, step = keys // 3 // cells, 2 * (keys // 3 % cells)
        node = step + keys % 3
        if len(keys):
            d_y, d_v = problem.vjp(point.states[node], point.inputs[step], np.zeros(final.shape[1]), multipliers)
            np.add.at(gradient, (member, self.periods[step]), d_v[:, problem.controls])
            for turn in (keys % 3 == k for k in range(3)):  # no node comes twice in a turn
                jumps[member[turn & (node > 0)], node[turn & (node > 0)] - 1] += d_y[turn & (node > 0)]
        inputs, states, *products = (
            np.broadcast_to(table[:steps], (batch, steps, table.shape[1]))
            for table in (point.inputs, point.states, *point.products)
        )
        _, means = scan(
            problem,
            rk4_adjoint_with_jump,
            final,
            self.lengths[:steps],
            (inputs,),
            states,
            jumps,
            *products,
            widths=[inputs.shape[2]],
            backward=True,
            keep=False,
        )
        jumps[member, node - 1] = 0.0
        firsts = np.flatnonzero(np.diff(self.periods[:steps], prepend=-1))
        means *= self.lengths[:steps, None]
        gradient[:, : len(firsts)] += np.add.reduceat(means, firsts, axis=1)[..., problem.controls]
        return gradient * self.span


def _basis(places: Array) -> Array:
    """Lagrange's parabolas through 0, 1/2 and 1, along a new first axis."""
    return np.array([(1 - places) * (1 - 2 * places), 4 * places * (1 - places), places * (2 * places - 1)])
