"""Path constraints that are multiples of one another, however they are written.

Two opposite rows are an equality. An interior-point method cannot take them as two inequalities, which leave no
interior. Rows are compared by value at scattered points. A false match can only make a solve fail, because the verifier
checks every row.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocp.arrays import Array, Index

POINTS = 48
LEAST_POINTS = 6  # at which both rows must be finite and nonzero
AGREEMENT = 1e-9  # relative; rounding is smaller


class Repeats(NamedTuple):
    """c = factor * c[original]. A row that repeats no earlier one is its own original."""

    original: Index
    factor: Array

    def joined(self, multipliers: Array) -> Array:
        """The multipliers (..., rows), with one of either sign for each equality, and 0 for its opposite row."""
        multipliers = multipliers.copy()
        for row in np.flatnonzero(self.factor < 0):
            multipliers[..., self.original[row]] += self.factor[row] * multipliers[..., row]
            multipliers[..., row] = 0.0
        return multipliers

    def split(self, multipliers: Array) -> Array:
        """The multipliers (..., rows), with the negative part of each equality's given to its opposite row."""
        multipliers = multipliers.copy()
        for row in np.flatnonzero(self.factor < 0):
            negative = np.minimum(multipliers[..., self.original[row]], 0)
            multipliers[..., row] += negative / self.factor[row]
            multipliers[..., self.original[row]] -= negative
        return multipliers


def repeated_rows(rows: Callable[[Array, Array], Array], states: Array, inputs: Array) -> Repeats:
    """`rows` maps (y, v) to c. `states` (2, y) and `inputs` (2, v) are their lower and upper bounds."""
    values = rows(*np.split(_scattered(*np.hstack([states, inputs])), [states.shape[1]], axis=1))
    original, factor = np.arange(values.shape[1]), np.ones(values.shape[1])
    known = np.isfinite(values)
    for row in range(1, len(original)):
        both = known[:, :row] & known[:, row, None]
        own, earlier = np.where(both, values[:, row, None], 0.0), np.where(both, values[:, :row], 0.0)
        largest = np.abs(earlier).argmax(axis=0), np.arange(row)
        ratio = own[largest] / np.where(earlier[largest] != 0, earlier[largest], np.inf)
        agree = np.all(np.abs(own - ratio * earlier) <= AGREEMENT * np.abs(own), axis=0)
        agree &= (np.count_nonzero(own, axis=0) >= LEAST_POINTS) & (np.ptp(own, axis=0) > 0)
        if agree.any():
            original[row], factor[row] = agree.argmax(), ratio[agree.argmax()]
    return Repeats(original, factor)


def _scattered(lower: Array, upper: Array) -> Array:
    """Points (POINTS, variables) within the bounds, by Kronecker's sequence. Half of them are positive where free."""
    shares = np.arange(1, POINTS + 1)[:, None] * np.sqrt(np.arange(len(lower)) + np.pi) % 1
    sizes = 10 ** (4 * shares - 2)
    signs = np.where((np.arange(POINTS)[:, None] % 2 == 0) | (shares * 1e3 % 1 < 0.5), 1.0, -1.0)
    has_lower, has_upper = np.isfinite([lower, upper])
    lower, upper = np.where(has_lower, lower, 0.0), np.where(has_upper, upper, 0.0)
    one_sided = np.where(has_lower, lower + sizes, np.where(has_upper, upper - sizes, signs * sizes))
    return np.where(has_lower & has_upper, lower + shares * (upper - lower), one_sided)
