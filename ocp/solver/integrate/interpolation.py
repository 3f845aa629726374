"""Cubic interpolation of tables along a mesh."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocp.arrays import Array, Index
from ocp.solver.mesh import locate

LEAST_SPACING = 1e-6  # of the horizon: of nearer nodes, only one is interpolated through


class Interpolant(NamedTuple):
    value: Array
    slope: Array
    error: Array  # an estimate from above, of the value's


def interpolate(mesh: Array, table: Array, columns: Index, times: Array, estimate: bool = True) -> Interpolant:
    """For each time, its own column of a table (nodes, columns), by the cubic through the four nearest nodes.

    Other switches put kinks in a column. The `estimate` of the error is therefore taken from the cubics one node to
    either side; without it the error is given as 0.
    """
    kept = np.flatnonzero(np.append(True, mesh[1:] - mesh[:-1] > LEAST_SPACING * mesh[-1]))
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
    return Interpolant(value[0], slope[0], 2 * np.abs(value[1:] - value[0]).max(axis=0, initial=0))


def hermite(mesh: Array, values: Array, k: np.ndarray, times: Array, phi_start: Array, phi_end: Array) -> Array:
    """Cubic interpolation within the steps k, given the slopes at their two ends."""
    h = (mesh[k + 1] - mesh[k])[:, None]
    s = (times - mesh[k])[:, None] / h
    blend = s * s * (3 - 2 * s)
    return (1 - blend) * values[k] + blend * values[k + 1] + h * s * (1 - s) * ((1 - s) * phi_start - s * phi_end)
