"""The baseline that shares out, in proportion to population, the supply that a policy uses in each period.

What a level uses depends on the states, and they depend on the levels, so the levels are found as a fixed point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocp.arrays import Array, Mask
from ocp.compile.compartments.system import CompiledModel
from ocp.compile.constraints import PathLimit
from ocp.results.epidemic.supplies import Supply, supplies_of
from ocp.solver.controls import ControlTrajectory, policy_from_values
from ocp.solver.integrate.runge_kutta import dormand_prince_fixed
from ocp.solver.integrate.scan import scan
from ocp.solver.integrate.states import StateTrajectory, simulate
from ocp.solver.mesh import locate, subdivide
from ocp.solver.verify.limits import limit_states
from ocp.solver.verify.margins import margins

ROUNDS = 20
SETTLED = 1e-4  # the share of the supply that a round may still move
MOST_LEVELS = 100_000  # days times controls, beyond which days are joined
STEP = 0.5  # in time constants
BISECTIONS = 45
REDUCTIONS = 5


class Baseline(NamedTuple):
    policy: ControlTrajectory
    cost: float


def by_population(compiled: CompiledModel, optimum: StateTrajectory) -> Baseline | None:
    """None if no supply is shared, or if sharing it so cannot keep its limits. Other controls stay as they are."""
    supplies, shared = supplies_of(compiled), []
    taken = np.zeros(len(optimum.problem.lower), dtype=bool)
    for supply in sorted(supplies, key=lambda one: -one.width):
        if supply.width > 1 and not taken[supply.controls].any():
            shared.append(supply)
            taken[supply.controls] = True
    if not shared:
        return None
    sharing = _Sharing(optimum, shared, [one for one in supplies if taken[one.controls].any()], taken)
    levels, lower = sharing.levels(), optimum.problem.lower
    watched = [n for one in sharing.supplies if one.width > 1 for n in one.limits]
    for attempt in range(REDUCTIONS):
        trajectory = simulate(optimum.problem, sharing.policy(levels))
        if not np.isfinite(trajectory.cost):
            break
        limits = limit_states(trajectory, margins(trajectory))
        over = max((limits[n].excess / limits[n].scale for n in watched if limits[n].exceeded), default=0.0)
        if not over:
            return Baseline(trajectory.policy, trajectory.cost)
        levels = lower + (levels - lower) / (1 + 1.5 * 2**attempt * over)
    return None


class _Sharing:
    def __init__(self, optimum: StateTrajectory, shared: list[Supply], supplies: list[Supply], taken: Mask) -> None:
        """`shared` are shared out among the controls `taken`. These also draw on the other `supplies`."""
        self.problem = problem = optimum.problem
        self.optimum, self.shared, self.supplies, self.taken = optimum.policy, shared, supplies, taken
        horizon = optimum.policy.horizon
        days = np.append(np.arange(0.0, horizon * (1 - 1e-12), np.ceil(horizon * len(taken) / MOST_LEVELS)), horizon)
        self.edges = days if problem.periods is None else problem.periods
        self.mesh = subdivide(np.union1d(self.edges, problem.breaks), STEP / problem.rate)
        self.periods, self.firsts = locate(self.edges, self.mesh[:-1]), np.searchsorted(self.mesh, self.edges[:-1])
        self.given = optimum.policy.on(self.mesh)
        inputs, states = problem.inputs(self.mesh, self.given), optimum.states_at(self.mesh)
        self.used = [
            np.add.reduceat(self._usage(one, states, inputs) * self.given[:, one.controls], self.firsts)
            @ np.eye(one.pools.max() + 1)[one.pools]
            for one in shared
        ]
        self.states = states

    def levels(self) -> Array:
        """(periods, controls), of which those `taken` count."""
        problem, states = self.problem, self.states
        levels = self.optimum.on(self.edges)
        for turn in range(ROUNDS):
            inputs, before, moved = self._inputs(levels), levels, 0.0
            if turn:
                states = scan(problem, dormand_prince_fixed, problem.initial, np.diff(self.mesh), (inputs,))[0]
            upper = self._within_daily_limits(np.broadcast_to(problem.upper, levels.shape), states, alone=True)
            levels = levels.copy()
            usages = [np.add.reduceat(self._usage(one, states, inputs), self.firsts) for one in self.shared]
            for one, used, usage in zip(self.shared, self.used, usages, strict=True):
                levels[:, one.controls] = _shared_out(one, used, usage, problem.lower, upper)
            levels = self._within_daily_limits(levels, states, alone=False)
            for one, used, usage in zip(self.shared, self.used, usages, strict=True):
                moved = max(moved, np.sum(usage * np.abs(levels - before)[:, one.controls]) / (used.sum() or 1.0))
            if not moved > SETTLED:
                break
        return levels

    def policy(self, levels: Array) -> ControlTrajectory:
        own = self.optimum
        times = np.union1d(self.edges, own.times[1:-1][own.changes()[:, ~self.taken].any(axis=1)])
        values = np.where(
            self.taken, levels[locate(self.edges, times[:-1])], own.values_of(locate(own.times, times[:-1]))
        )
        return policy_from_values(self.problem, times, values, own.start)

    def _inputs(self, levels: Array) -> Array:
        return self.problem.inputs(self.mesh, np.where(self.taken, levels[self.periods], self.given))

    def _usage(self, supply: Supply, states: Array, inputs: Array) -> Array:
        """What a unit of each control uses in each step, by the trapezoid rule."""
        first, last = (supply.usage(self.mesh[end], states[end], inputs) for end in (slice(-1), slice(1, None)))
        return (first + last) / 2 * np.diff(self.mesh)[:, None]

    def _within_daily_limits(self, levels: Array, states: Array, alone: bool) -> Array:
        """The levels, lowered until they keep the daily limits on one control `alone`, or else those on several."""
        problem, limits = self.problem, self.problem.system.limits
        chosen = (limits[n] for one in self.supplies if (one.width == 1) == alone for n in one.limits)
        rows = sorted({one.row for one in chosen if isinstance(one, PathLimit) and problem.mixed[one.row]})
        if not rows:
            return levels
        least, full = (
            np.array([problem.constraints(y, inputs)[:, rows] for y in (states[:-1], states[1:])])
            for inputs in map(self._inputs, (np.broadcast_to(problem.lower, levels.shape), levels))
        )
        room = np.where((full > 0) & (full > least), np.clip(least / (least - full), 0, 1), 1.0).min(axis=0)
        factors = np.ones(levels.shape)
        for row, own in zip(rows, np.minimum.reduceat(room, self.firsts).T, strict=True):
            factors[:, problem.involves[row]] = np.minimum(factors[:, problem.involves[row]], own[:, None])
        return np.where(factors < 1, problem.lower + factors * (levels - problem.lower), levels)


def _shared_out(supply: Supply, used: Array, usage: Array, lower: Array, upper: Array) -> Array:
    """The levels (periods, its controls) that use so much (periods, pools), with equal amounts a head within bounds."""
    lower, upper, members = lower[supply.controls], upper[:, supply.controls], np.eye(used.shape[1])[supply.pools]
    per_head = np.where(usage > 0, supply.population / usage, 0.0)  # the level that gives one unit to each resident

    def levels(ration: Array) -> Array:
        return np.clip(ration[:, supply.pools] * per_head, lower, upper)

    least = np.zeros(used.shape)
    most = least + 2 * np.where(per_head > 0, upper / per_head, 0.0).max(axis=1, keepdims=True)
    for _ in range(BISECTIONS):
        middle = (least + most) / 2
        enough = (usage * levels(middle)) @ members >= used
        least, most = np.where(enough, least, middle), np.where(enough, middle, most)
    return levels(least)
