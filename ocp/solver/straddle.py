"""Steps that hold switches, so that the work of a large network does not grow with their number.

Within such a step a control is replaced by the parabola with the same first three moments. Where f is affine in the
inputs, the state at the step's end then errs by the fourth power of the step. The other effects of a switch are of
second order in its size, and the step's error estimate feels them too. Between its ends the step says nothing.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ocp.policy import Array
from ocp.solver.plan import Plan
from ocp.solver.system import Index, Mask, locate

CROWDED = 0.4  # switches for each step of a mesh, above which straddling them is less work than a node at each
APART = 1e-6  # of the horizon: of nearer nodes, only one is interpolated through


@dataclass(frozen=True, eq=False)
class Jumps:
    """The changes of a policy's controls, in order of time."""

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

        `columns` gives each control's place within that width.
        """
        first, counts = self._within(starts, ends)
        rows = np.repeat(np.arange(len(starts)), counts)
        held = first[rows] + np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
        x = 2 * (self.times[held] - starts[rows]) / (ends - starts)[rows] - 1
        places = self.controls[held] if columns is None else columns[self.controls[held]]
        moments = np.zeros((3, len(starts), width))
        for moment, unit in zip(moments, ((1 - x) / 2, 3 * (1 - x * x) / 4, 5 * x * (1 - x * x) / 4), strict=True):
            np.add.at(moment, (rows, places), self.sizes[held] * unit)
        return moments


def jumps_of(plan: Plan) -> Jumps:
    k, controls = np.nonzero(plan.values[1:] != plan.values[:-1])
    return Jumps(plan.times[k + 1], controls, plan.values[k + 1, controls] - plan.values[k, controls])


class Reading(NamedTuple):
    value: Array
    slope: Array
    error: Array  # an estimate from above, of the value's


def interpolate(mesh: Array, table: Array, columns: Index, times: Array, estimate: bool = True) -> Reading:
    """For each time, its own column of a table (nodes, columns), by the cubic through the four nearest nodes.

    Other switches put kinks in a column. The `estimate` of the error is therefore taken from the cubics one node to
    either side; without it the error is given as 0.
    """
    kept = np.flatnonzero(np.append(True, mesh[1:] - mesh[:-1] > APART * mesh[-1]))
    first = np.minimum(np.maximum(locate(mesh[kept], times) - 1, 0), len(kept) - 4)[None]
    if estimate:
        # At either end of the mesh both others lie on one side.
        first = np.vstack(
            [first, np.where(first > 0, first - 1, 2), np.where(first < len(kept) - 4, first + 1, first - 2)]
        )
    near = kept[first + np.arange(4)[:, None, None]]
    offsets, differences = mesh[near] - times, [table[near, columns]]
    for order in (1, 2, 3):
        differences.append((differences[-1][1:] - differences[-1][:-1]) / (offsets[order:] - offsets[:-order]))
    # Newton's form, by Horner's rule.
    value, slope = differences[3][0], np.zeros(first.shape)
    for order in (2, 1, 0):
        value, slope = differences[order][0] - offsets[order] * value, value - offsets[order] * slope
    return Reading(value[0], slope[0], 2 * np.abs(value[1:] - value[0]).max(axis=0, initial=0))
