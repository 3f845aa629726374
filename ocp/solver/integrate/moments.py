"""Moment-matched steps, which may contain switches, so that the number of steps need not grow with theirs.

Within such a step a control is replaced by the parabola with the same first three moments: its Legendre projection. If
f is affine in the inputs, the error at the step's end is of fourth order in the step. The other effects of a switch are
of second order in its size, and the embedded error estimate detects them. Only the step's ends are accurate.
"""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, Index, Mask
from ocp.solver.controls import ControlTrajectory
from ocp.structs import struct

MOST_SWITCHES_PER_STEP = 0.4  # above this average, matching moments is cheaper than a node at each switch


@struct
class Jumps:
    """The discontinuities of a policy in order of time. Each array is (jumps,)."""

    times: Array
    controls: Index
    sizes: Array

    def _within(self, starts: Array, ends: Array) -> tuple[Index, Index]:
        first = np.searchsorted(self.times, starts, side="right")
        return first, np.maximum(np.searchsorted(self.times, ends) - first, 0)

    def any_within(self, starts: Array, ends: Array) -> Mask:
        return self._within(starts, ends)[1] > 0

    def moments(self, starts: Array, ends: Array, width: int, columns: Index | None = None) -> Array:
        """What the jumps inside each interval add to the controls, as Legendre coefficients (3, intervals, width).

        `columns` gives each control's column within that width.
        """
        first, counts = self._within(starts, ends)
        rows = np.repeat(np.arange(len(starts)), counts)
        inside = first[rows] + np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
        x = 2 * (self.times[inside] - starts[rows]) / (ends - starts)[rows] - 1
        places = self.controls[inside] if columns is None else columns[self.controls[inside]]
        moments = np.zeros((3, len(starts), width))
        for moment, unit in zip(moments, ((1 - x) / 2, 3 * (1 - x * x) / 4, 5 * x * (1 - x * x) / 4), strict=True):
            np.add.at(moment, (rows, places), self.sizes[inside] * unit)
        return moments


def jumps_of(policy: ControlTrajectory) -> Jumps:
    k, controls = np.nonzero(policy.changes())
    sizes = policy.values_of(k + 1, controls) - policy.values_of(k, controls)
    return Jumps(*(part[sizes != 0] for part in (policy.times[k + 1], controls, sizes)))
