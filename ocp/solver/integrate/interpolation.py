"""Piecewise cubic interpolation on a mesh, in Newton's and Hermite's forms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocp.arrays import Array, Index
from ocp.solver.mesh import locate

LEAST_SPACING = 1e-6  # of the horizon: of nodes closer than this, only one is used


class Interpolant(NamedTuple):
    value: Array
    slope: Array
    error: Array  # a conservative estimate of the error in the value


def interpolate(mesh: Array, table: Array, columns: Index, times: Array) -> Interpolant:
    """Interpolate column `columns[i]` of `table` (nodes, columns) at `times[i]`, through the four nearest nodes.

    Switches of other controls put kinks in a column, so the error is estimated by comparison with the cubics shifted
    one node to either side.
    """
    kept = np.flatnonzero(np.append(True, mesh[1:] - mesh[:-1] > LEAST_SPACING * mesh[-1]))
    first = np.minimum(np.maximum(locate(mesh[kept], times) - 1, 0), len(kept) - 4)
    before, after = np.where(first > 0, first - 1, 2), np.where(first < len(kept) - 4, first + 1, first - 2)
    first = np.vstack([first, before, after])  # at the ends of the mesh, both are shifted the same way
    near = kept[first + np.arange(4)[:, None, None]]
    offsets, differences = mesh[near] - times, [table[near, columns]]
    for order in (1, 2, 3):
        differences.append((differences[-1][1:] - differences[-1][:-1]) / (offsets[order:] - offsets[:-order]))
    # Newton's form, by Horner's rule.
    value, slope = differences[3][0], np.zeros(first.shape)
    for order in (2, 1, 0):
        value, slope = differences[order][0] - offsets[order] * value, value - offsets[order] * slope
    return Interpolant(value[0], slope[0], 2 * np.abs(value[1:] - value[0]).max(axis=0))


def hermite(mesh: Array, values: Array, k: np.ndarray, times: Array, slope_start: Array, slope_end: Array) -> Array:
    """Interpolate `values` (nodes, y) at times within the steps k, given the slopes (times, y) at both ends."""
    h = (mesh[k + 1] - mesh[k])[:, None]
    s = (times - mesh[k])[:, None] / h
    blend = s * s * (3 - 2 * s)
    slopes = (1 - s) * slope_start - s * slope_end
    return (1 - blend) * values[k] + blend * values[k + 1] + h * s * (1 - s) * slopes
