"""Where a bang-bang policy breaks the minimum principle, and so needs an arc inserted or removed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocp.arrays import Array
from ocp.solver.controls import runs
from ocp.solver.switching.switches import Switches


class Insertion(NamedTuple):
    """A stretch in which a control should take its other bound."""

    control: int
    start: float
    end: float
    best: float | None = None  # where that gains most; None if the stretch is to be flipped whole

    def part(self, share: float) -> tuple[int, float, float]:
        if self.best is None or share == 1:
            return self.control, self.start, self.end
        return self.control, self.best + share * (self.start - self.best), self.best + share * (self.end - self.best)


def insertions(switches: Switches, mesh: Array, switching: Array, least: Array, stiffness: Array) -> list[Insertion]:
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
            stretches.append(Insertion(control, edges[worst], edges[worst + 1]))
        elif not phi.any() and on.all():
            stretches.append(Insertion(control, 0.0, switches.horizon))
        else:
            for first, past in runs(np.where(gains > 0, arc, -1)):
                begin, end = float(times[first]), float(times[past])
                # Beside a switch, a sliver of the wrong sign is only the error of interpolation.
                sliver = (begin in own or end in own) and past - first <= 2
                if gains[first:past].sum() > least[control] and not sliver:
                    best = first + int(np.argmax(gains[first:past] / np.diff(times[first : past + 1])))
                    best_time = begin if best == first else end if best == past - 1 else float(middles[best])
                    stretches.append(Insertion(control, begin, end, best_time))
    return stretches
