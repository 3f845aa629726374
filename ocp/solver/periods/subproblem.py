"""The step of the augmented Lagrangian method, from a convex model with bounds.

    minimise  g . d + (d . W d + |U d|^2 + |max(0, shifted + penalty A d)|^2 / penalty) / 2,   lower <= d <= upper

W is diagonal, and A and U have few rows but may have a million columns. A general QP solver would factorise a matrix
over all columns. Here each d follows from the few dual variables by clipping, and those are found by a semismooth
Newton method (Li, Sun and Toh, 2018), whose matrix involves only the columns between their bounds.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ocp.arrays import Array, Mask
from ocp.structs import struct

ITERATIONS = 60
FEW_DUALS = 60  # for which the exact maximum takes no longer than a factorisation or two
ACCURACY = 0.1  # the duality gap that may be left, as a share of the decrease


class Step(NamedTuple):
    change: Array
    multipliers: Array  # of the rows of A
    decrease: float  # of the model


@struct
class Subproblem:
    gradient: Array  # (variables,)
    diagonal: Array
    lower: Array
    upper: Array
    matrix: Array  # (variables, rows): A and then U, transposed
    shifted: Array  # (rows of A,): multipliers + penalty * rows
    penalty: float

    def value(self, change: Array) -> float:
        return self._value(change, change @ self.matrix)

    def _value(self, change: Array, image: Array) -> float:
        count = len(self.shifted)
        active = np.maximum(self.shifted + self.penalty * image[:count], 0)
        return float(
            change @ (self.gradient + self.diagonal * change / 2)
            + (image[count:] @ image[count:] + active @ active / self.penalty) / 2
        )

    def solve(self, multipliers: Array) -> Step:
        """`multipliers` are a guess."""
        count, extra = len(multipliers), self.matrix.shape[1] - len(multipliers)
        duals, signed = np.append(multipliers, np.zeros(extra)), np.arange(count + extra) < count
        compliance, centre = np.where(signed, 1 / self.penalty, 1.0), np.append(self.shifted, np.zeros(extra))
        slope, origin = self.gradient + self.matrix @ duals, self.value(0 * self.gradient)
        best = Step(0 * self.gradient, multipliers, 0.0)
        for _ in range(ITERATIONS):
            change = np.clip(-slope / self.diagonal, self.lower, self.upper)
            image = change @ self.matrix
            ascent = image - compliance * (duals - centre)
            decrease = origin - self._value(change, image)
            bound = origin - change @ (slope + self.diagonal * change / 2) - (compliance * duals) @ (centre - duals / 2)
            if decrease > best.decrease:
                best = Step(change, duals[:count], decrease)
            if bound - best.decrease <= ACCURACY * bound + 1e-15:
                break
            free = (change > self.lower) & (change < self.upper)
            moving, direction = ~signed | (duals > 0) | (ascent > 0), np.zeros(len(duals))
            if not moving.any():
                break
            scaled = self.matrix[free][:, moving] / np.sqrt(self.diagonal[free, None])
            hessian = scaled.T @ scaled + np.diag(compliance[moving])
            direction[moving] = _newton_direction(hessian, ascent[moving], duals[moving], signed[moving])
            along = self.matrix @ direction
            share = self._line_search(
                slope, along, direction @ (compliance * (centre - duals)), direction @ (compliance * direction)
            )
            if not share > 0:
                break
            duals, slope = duals + share * direction, slope + share * along
        return best._replace(multipliers=np.maximum(duals[:count], 0))

    def _line_search(self, slope: Array, along: Array, rise: Any, curvature: Any) -> float:
        """The maximum of the dual function over the shares from 0 to 1 of a step. Its slope is piecewise linear."""
        start, rate = -slope / self.diagonal, -along / self.diagonal
        first, last = np.clip(start, self.lower, self.upper), np.clip(start + rate, self.lower, self.upper)
        rise += along @ first
        moving = np.flatnonzero(first != last)
        enters, leaves = ((end[moving] - start[moving]) / rate[moving] for end in (first, last))
        bends = -along[moving] * rate[moving]
        shares = np.concatenate([[0.0], enters, leaves, [1.0]])
        order = np.argsort(shares, kind="stable")
        curvatures = curvature + np.maximum(np.cumsum(np.concatenate([[0.0], bends, -bends, [0.0]])[order]), 0)
        falls = np.append(0.0, np.cumsum(curvatures[:-1] * np.diff(shares[order])))
        return float(np.clip(np.interp(rise, falls, shares[order]), 0, 1))


def _newton_direction(hessian: Array, ascent: Array, duals: Array, signed: Mask) -> Array:
    """Toward the maximum of a concave quadratic, with the `signed` duals kept at 0 or above.

    Duals that the step would make negative are set to 0, and the others solved for again. If that is no ascent, or they
    are few, the exact maximum is found as a problem of nonnegative least squares.
    """
    from scipy.linalg import cholesky, lapack, solve_triangular
    from scipy.optimize import nnls

    scale = 1 / np.sqrt(np.diag(hessian))
    hessian, ascent, duals = (
        hessian * np.outer(scale, scale) + 1e-12 * np.eye(len(scale)),
        ascent * scale,
        duals / scale,
    )
    free, step = np.ones(len(duals), dtype=bool), np.zeros(len(duals))
    while len(duals) > FEW_DUALS and free.any():
        step = -duals * ~free
        step[free] = lapack.dposv(hessian[free][:, free], (ascent - hessian @ step)[free], overwrite_a=True)[1]
        if not (negative := signed & free & (duals + step < 0)).any():
            if step @ ascent > step @ hessian @ step / 2:
                return step * scale
            break
        free &= ~negative
    # An unsigned dual is the difference of two signed ones.
    factor = cholesky(hessian, check_finite=False)
    target = factor @ duals + solve_triangular(factor, ascent, trans="T", check_finite=False)
    new = nnls(np.hstack([factor, -factor[:, ~signed]]), target, maxiter=100 * len(duals))[0]
    new[: len(duals)][~signed] -= new[len(duals) :]
    return (new[: len(duals)] - duals) * scale
