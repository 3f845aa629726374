"""A bang-bang policy as a list of switch times, and the edits that change its structure."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ocp.arrays import Array, Index, Mask, union
from ocp.solver.controls import MAX, ControlTrajectory
from ocp.solver.integrate.moments import Jumps
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem
from ocp.structs import struct


@struct
class Switches:
    on_first: Mask  # (controls,): whether each starts at its maximum
    owner: Index  # (switches,): the control that switches; sorted by owner, then by time
    times: Array  # (switches,)
    horizon: float
    start: Array  # (y,): the initial state
    sources: Index | None = None  # (switches,): after `moved`, the index that each switch had before

    @cached_property
    def signs(self) -> Array:
        """+1 where a control switches to its maximum, -1 where it leaves it."""
        rank = np.arange(len(self.owner)) - np.searchsorted(self.owner, self.owner)
        return np.where(self.on_first[self.owner] ^ (rank % 2 == 1), -1.0, 1.0)

    @cached_property
    def clearance(self) -> Array:
        """The length of the shorter arc beside each switch."""
        before, after = self.times.copy(), self.horizon - self.times
        pairs = np.flatnonzero(self.owner[1:] == self.owner[:-1])
        before[pairs + 1] = after[pairs] = self.times[pairs + 1] - self.times[pairs]
        return np.minimum(before, after)

    def falls(self, problem: MayerProblem) -> Array:
        """Each control's value before its switch minus that after. Times phi, it is the gradient in the switch time."""
        return -self.signs * (problem.upper - problem.lower)[self.owner]

    def total_rates(self, problem: MayerProblem) -> Array:
        """How each linear constraint on a total changes with each switch time: (totals, switches)."""
        if problem.linear is None:
            return np.zeros((0, len(self.times)))
        return problem.linear.coefficients[problem.linear.total][:, problem.controls[self.owner]] * self.falls(problem)

    def jumps(self, problem: MayerProblem) -> Jumps:
        order = np.argsort(self.times)
        return Jumps(self.times[order], self.owner[order], -self.falls(problem)[order])

    def at_maximum(self, mesh: Array) -> Mask:
        """Whether each control is at its maximum as each step starts, (steps, controls)."""
        flips = np.zeros((len(mesh) + 1, len(self.on_first)), dtype=bool)
        flips[0] = self.on_first
        np.logical_xor.at(flips, (np.searchsorted(mesh, self.times), self.owner), True)
        return np.logical_xor.accumulate(flips[:-2])

    def values(self, problem: MayerProblem, mesh: Array) -> Array:
        """The mean of each control over each step, (steps, controls)."""
        values, k = np.where(self.at_maximum(mesh), problem.upper, problem.lower), locate(mesh, self.times, "left")
        after = (mesh[k + 1] - self.times) / (mesh[k + 1] - mesh[k])
        np.subtract.at(values, (k, self.owner), self.falls(problem) * after)
        return values

    def policy(self, problem: MayerProblem) -> ControlTrajectory:
        mesh, levels = union([0.0, self.horizon], self.times), np.array([problem.lower, problem.upper])
        return ControlTrajectory(mesh, levels, self.at_maximum(mesh) * np.int8(MAX), self.start, two_levels=True)

    def nearest(self, other: Switches) -> Index:
        """For each switch of another policy, the index of the nearest here of the same control, if that has any."""
        own, others = (one.times + 3 * self.horizon * one.owner for one in (self, other))
        return np.searchsorted((own[:-1] + own[1:]) / 2, others)

    def moved(self, times: Array) -> Switches:
        """With new times. Arcs that get no positive length, or leave the horizon, are dropped."""
        moved = replace(self, times=times, sources=np.arange(len(times)))
        if not len(times) or moved.clearance.min() > 0:
            return moved
        kept: list[int] = []
        for i in range(len(times)):
            if kept and self.owner[kept[-1]] == self.owner[i] and times[i] <= times[kept[-1]]:
                kept.pop()
            else:
                kept.append(i)
        clipped = _within_horizon(replace(self, owner=self.owner[kept], times=times[kept]))
        return replace(clipped, sources=np.array([i for i in kept if 0 < times[i] < self.horizon], dtype=np.intp))

    def flipped(self, intervals: list[tuple[int, float, float]]) -> Switches:
        """With each (control, start, end) turned to the other bound."""
        events = set(zip(self.owner.tolist(), self.times.tolist(), strict=True))
        for control, start, end in intervals:
            events ^= {(control, start)}
            events ^= {(control, end)}
        table = np.array(sorted(events)).reshape(-1, 2)
        return _within_horizon(replace(self, owner=table[:, 0].astype(np.intp), times=table[:, 1]))


def _within_horizon(switches: Switches) -> Switches:
    early = np.bincount(switches.owner[switches.times <= 0], minlength=len(switches.on_first))
    inside = (switches.times > 0) & (switches.times < switches.horizon)
    on_first = switches.on_first ^ (early % 2 == 1)
    return replace(switches, on_first=on_first, owner=switches.owner[inside], times=switches.times[inside])


def switches_of(policy: ControlTrajectory) -> Switches:
    on = policy.kinds == MAX
    owner, k = np.nonzero((on[1:] != on[:-1]).T)
    return Switches(on[0], owner, policy.times[k + 1], policy.horizon, policy.start)
