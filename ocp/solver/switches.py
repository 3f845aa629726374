"""A bang-bang policy as a list of switch times, and the edits that change its structure."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ocp.policy import Array
from ocp.solver.plan import BOUNDARY, MAX, MIN, SINGULAR, Plan, runs
from ocp.solver.straddle import Jumps
from ocp.solver.system import Index, Mask, System, locate


@dataclass(frozen=True, eq=False)
class Switches:
    on_first: Mask  # (controls,): whether each starts at its maximum
    owner: Index  # (switches,): the control that switches; sorted by owner, then by time
    times: Array
    horizon: float
    start: Array
    sources: Index | None = None  # after `moved`: which of the earlier switches each one is

    @cached_property
    def signs(self) -> Array:
        """+1 where a control switches to its maximum, -1 where it leaves it."""
        rank = np.arange(len(self.owner)) - np.searchsorted(self.owner, self.owner)
        return np.where(self.on_first[self.owner] ^ (rank % 2 == 1), -1.0, 1.0)

    @cached_property
    def room(self) -> Array:
        """The length of the shorter arc beside each switch."""
        before, after = self.times.copy(), self.horizon - self.times
        pairs = np.flatnonzero(self.owner[1:] == self.owner[:-1])
        before[pairs + 1] = after[pairs] = self.times[pairs + 1] - self.times[pairs]
        return np.minimum(before, after)

    def drops(self, system: System) -> Array:
        """Each control's value before its switch less its value after: what a later switch adds, per unit time."""
        return -self.signs * (system.upper - system.lower)[self.owner]

    def jumps(self, system: System) -> Jumps:
        order = np.argsort(self.times)
        return Jumps(self.times[order], self.owner[order], -self.drops(system)[order])

    def shares(self, mesh: Array) -> Array:
        """The share of each step that each control spends at its maximum."""
        k, signs = locate(mesh, self.times), self.signs
        shares = np.zeros((len(mesh), len(self.on_first)))
        shares[0] = self.on_first
        np.add.at(shares, (k + 1, self.owner), signs)
        shares = np.cumsum(shares[:-1], axis=0)
        np.add.at(shares, (k, self.owner), signs * (mesh[k + 1] - self.times) / (mesh[k + 1] - mesh[k]))
        return shares

    def values(self, system: System, mesh: Array) -> Array:
        shares = self.shares(mesh)
        return np.where(shares >= 1, system.upper, system.lower + shares * (system.upper - system.lower))

    def plan(self, system: System) -> Plan:
        mesh = np.union1d([0.0, self.horizon], self.times)
        return Plan(mesh, self.values(system, mesh), np.where(self.shares(mesh) > 0.5, MAX, MIN), self.start)

    def moved(self, times: Array) -> Switches:
        """With new times. An arc that they turn inside out, or push beyond either end, is dropped."""
        moved = replace(self, times=times, sources=np.arange(len(times)))
        if not len(times) or moved.room.min() > 0:
            return moved
        kept: list[int] = []
        for i in range(len(times)):
            if kept and self.owner[kept[-1]] == self.owner[i] and times[i] <= times[kept[-1]]:
                kept.pop()
            else:
                kept.append(i)
        tidied = _tidy(replace(self, owner=self.owner[kept], times=times[kept]))
        return replace(tidied, sources=np.array([i for i in kept if 0 < times[i] < self.horizon], dtype=np.intp))

    def flipped(self, stretches: list[tuple[int, float, float]]) -> Switches:
        """With each (control, start, end) turned to the other bound."""
        events = set(zip(self.owner.tolist(), self.times.tolist(), strict=True))
        for control, start, end in stretches:
            events ^= {(control, start)}
            events ^= {(control, end)}
        table = np.array(sorted(events)).reshape(-1, 2)
        return _tidy(replace(self, owner=table[:, 0].astype(np.intp), times=table[:, 1]))


def _tidy(switches: Switches) -> Switches:
    early = np.bincount(switches.owner[switches.times <= 0], minlength=len(switches.on_first))
    inside = (switches.times > 0) & (switches.times < switches.horizon)
    on_first = switches.on_first ^ (early % 2 == 1)
    return replace(switches, on_first=on_first, owner=switches.owner[inside], times=switches.times[inside])


def switches_of(plan: Plan) -> Switches:
    on = plan.kinds == MAX
    owner, k = np.nonzero((on[1:] != on[:-1]).T)
    return Switches(on[0], owner, plan.times[k + 1], plan.horizon, plan.start)


def rounded(system: System, mesh: Array, values: Array, start: Array) -> Switches:
    """The bang-bang policy that spends as long at each maximum as controls on a grid do, near where they do."""
    shares = (values - system.lower) / np.maximum(system.upper - system.lower, 1e-300)
    stretches = []
    for control, share in enumerate(shares.T):
        level = np.where(share < 1e-6, 0, np.where(share > 1 - 1e-6, 1, 2))
        for first, past in runs(level):
            begin, end = float(mesh[first]), float(mesh[past])
            if level[first] == 2:
                stretches += [
                    (control, *ends)
                    for ends in _placed(
                        level, first, past, begin, end, float(np.diff(mesh[first : past + 1]) @ share[first:past])
                    )
                ]
            elif level[first] == 1:
                stretches.append((control, begin, end))
    never = Switches(np.zeros(len(shares.T), dtype=bool), np.zeros(0, np.intp), np.zeros(0), float(mesh[-1]), start)
    return never.flipped(stretches)


def sharpened(system: System, plan: Plan, mesh: Array) -> Plan:
    """A plan from a grid, less the singular arcs of a step or two: those are switches that fell inside a step.

    Under a limit on a sum of controls a true switch might pass that limit, so there they stay, as boundary arcs.
    """
    kinds, edits = plan.kinds.copy(), []
    for j in np.flatnonzero((kinds == SINGULAR).any(axis=0)):
        for first, past in runs(kinds[:, j]):
            begin, end = plan.times[[first, past]].tolist()
            level = np.minimum(plan.kinds[:, j], 2)
            if kinds[first, j] != SINGULAR or np.ptp(np.searchsorted(mesh, [begin, end])) > 2:
                continue
            if system.involves[:, j].any():
                kinds[first:past, j] = BOUNDARY
            else:
                shares = (plan.values[first:past, j] - system.lower[j]) / (system.upper[j] - system.lower[j])
                on = float(np.diff(plan.times[first : past + 1]) @ shares)
                edits.append((j, begin, end, np.ravel(_placed(level, first, past, begin, end, on))))
    times = np.unique(np.concatenate([plan.times, *(windows for *_, windows in edits)]))
    k = locate(plan.times, times[:-1])
    values, kinds = plan.values[k], kinds[k]
    for j, begin, end, windows in edits:
        inside = (times[:-1] >= begin) & (times[:-1] < end)
        at_max = np.searchsorted(windows, times[:-1][inside], side="right") % 2 == 1
        values[inside, j], kinds[inside, j] = np.where(at_max, system.upper[j], system.lower[j]), at_max * MAX
    return Plan(times, values, kinds, plan.start)


def _placed(level: Index, first: int, past: int, begin: float, end: float, on: float) -> list[tuple[float, float]]:
    """Where to spend the time `on` between two neighbours, with as few switches as they allow."""
    before = level[first - 1] if first else 1 - level[past % len(level)]
    after = level[past] if past < len(level) else 1 - before
    if before == after == 1:
        return [(begin, begin + on / 2), (end - on / 2, end)]
    if before == 1 or after == 1:
        return [(begin, begin + on) if before == 1 else (end - on, end)]
    return [((begin + end - on) / 2, (begin + end + on) / 2)]


class Flip(NamedTuple):
    """A stretch in which a control should take its other bound."""

    control: int
    start: float
    end: float
    best: float | None = None  # where that gains most; None if the stretch is to be flipped whole

    def part(self, share: float) -> tuple[int, float, float]:
        if self.best is None or share == 1:
            return self.control, self.start, self.end
        return self.control, self.best + share * (self.start - self.best), self.best + share * (self.end - self.best)


def misplaced(switches: Switches, mesh: Array, switching: Array, least: Array, stiffness: Array) -> list[Flip]:
    """The stretches to flip, given each control's switching function at the nodes, times its range.

    These are the stretches where it calls for the other bound and the gain exceeds that control's `least`. Of those
    that gain less, only whole arcs are flipped: that leaves the simpler of two equally good policies. An arc may
    matter to second order alone, by its control's `stiffness`.
    """
    stretches = []
    bounds = np.searchsorted(switches.owner, np.arange(len(least) + 1))
    for control, phi in enumerate(switching.T):
        own = switches.times[bounds[control] : bounds[control + 1]]
        k = np.flatnonzero(np.sign(phi[:-1]) * np.sign(phi[1:]) < 0)
        roots = mesh[k] + (mesh[k + 1] - mesh[k]) * phi[k] / (phi[k] - phi[k + 1])
        times = np.unique(np.concatenate([mesh, own, roots]))
        middles = (times[:-1] + times[1:]) / 2
        arc = np.searchsorted(own, middles)
        on = switches.on_first[control] ^ (arc % 2 == 1)
        gains = np.interp(middles, mesh, phi) * np.diff(times) * np.where(on, 1, -1)
        idle = (
            np.bincount(arc, np.abs(gains)) + stiffness[control] * np.bincount(arc, np.diff(times)) ** 2
            <= least[control]
        )
        if len(own) and idle.any():
            edges = [0.0, *own.tolist(), switches.horizon]
            worst = int(np.argmax(np.where(idle, np.bincount(arc, gains), -np.inf)))
            stretches.append(Flip(control, edges[worst], edges[worst + 1]))
        elif not phi.any() and on.all():
            stretches.append(Flip(control, 0.0, switches.horizon))
        else:
            for first, past in runs(np.where(gains > 0, arc, -1)):
                begin, end = float(times[first]), float(times[past])
                # Beside a switch, a sliver of the wrong sign is only the error of interpolation.
                sliver = (begin in own or end in own) and past - first <= 2
                if gains[first:past].sum() > least[control] and not sliver:
                    best = first + int(np.argmax(gains[first:past] / np.diff(times[first : past + 1])))
                    best_time = begin if best == first else end if best == past - 1 else float(middles[best])
                    stretches.append(Flip(control, begin, end, best_time))
    return stretches
