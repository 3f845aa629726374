"""Arcs to insert or remove where a bang-bang policy violates the minimum principle."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocp.arrays import Array, union
from ocp.solver.controls import runs
from ocp.solver.switching.switches import Switches


class Insertion(NamedTuple):
    """An interval on which a control should take its other bound."""

    control: int
    start: float
    end: float
    best: float | None = None  # the time of the greatest gain; None if the interval must be flipped whole

    def part(self, share: float) -> tuple[int, float, float]:
        """(control, start, end), shrunk about `best` to a fraction `share` of its length."""
        if self.best is None or share == 1:
            return self.control, self.start, self.end
        return self.control, self.best + share * (self.start - self.best), self.best + share * (self.end - self.best)


def insertions(switches: Switches, mesh: Array, switching: Array, least: Array, stiffness: Array) -> list[Insertion]:
    """The intervals to flip, given `switching` (nodes, controls): each switching function times its control's range.

    An interval is flipped if phi has the wrong sign there and the gain exceeds `least` (controls,). So is a whole arc
    whose effect on the cost, to second order by `stiffness` (controls,), is less: the simpler policy is preferred.
    """
    intervals = []
    bounds = np.searchsorted(switches.owner, np.arange(len(least) + 1))
    for control, phi in enumerate(switching.T):
        own = switches.times[bounds[control] : bounds[control + 1]]
        k = np.flatnonzero(np.sign(phi[:-1]) * np.sign(phi[1:]) < 0)
        roots = mesh[k] + (mesh[k + 1] - mesh[k]) * phi[k] / (phi[k] - phi[k + 1])
        times = union(mesh, own, roots)
        middles = (times[:-1] + times[1:]) / 2
        arc = np.searchsorted(own, middles)
        on = switches.on_first[control] ^ (arc % 2 == 1)
        gains = np.interp(middles, mesh, phi) * np.diff(times) * np.where(on, 1, -1)
        second_order = stiffness[control] * np.bincount(arc, np.diff(times)) ** 2
        negligible = np.bincount(arc, np.abs(gains)) + second_order <= least[control]
        if len(own) and negligible.any():
            edges = [0.0, *own.tolist(), switches.horizon]
            worst = int(np.argmax(np.where(negligible, np.bincount(arc, gains), -np.inf)))
            intervals.append(Insertion(control, edges[worst], edges[worst + 1]))
        elif not phi.any() and on.all():
            intervals.append(Insertion(control, 0.0, switches.horizon))
        else:
            for first, past in runs(np.where(gains > 0, arc, -1)):
                begin, end = float(times[first]), float(times[past])
                # Next to a switch, a very short interval of the wrong sign is interpolation error.
                sliver = (begin in own or end in own) and past - first <= 2
                if gains[first:past].sum() > least[control] and not sliver:
                    best = first + int(np.argmax(gains[first:past] / np.diff(times[first : past + 1])))
                    best_time = begin if best == first else end if best == past - 1 else float(middles[best])
                    intervals.append(Insertion(control, begin, end, best_time))
    return intervals
