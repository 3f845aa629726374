"""Projection of controls onto the mixed constraints, at given states."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, Mask
from ocp.solver.problem import MayerProblem

STEPS = 12
KEPT = 1e-10  # the relative excess at which the iteration stops


def projected(problem: MayerProblem, states: Array, inputs: Array, rows: Mask, scale: Array, movable: Mask) -> Array:
    """The inputs (points, v), with the `movable` (points, controls) changed least to keep the given rows of c.

    Each Gauss-Newton step takes the shortest way onto the rows that are exceeded or are equalities, and stays within
    the bounds. `scale` is that of the rows. Where the iteration does not converge, the result still exceeds them.
    """
    inputs, span = inputs.copy(), problem.control_span(inputs[:, problem.controls])
    numbers, points = np.flatnonzero(rows), np.arange(len(inputs))
    weights = np.eye(problem.constraint_count)[numbers] / scale
    for _ in range(STEPS):
        excess = (problem.constraints(states[points], inputs[points]) / scale)[:, numbers]
        exceeding = np.any(excess > KEPT, axis=1) & np.isfinite(excess).all(axis=1)
        points, excess = points[exceeding], excess[exceeding]
        if not len(points):
            break
        y, v = states[points], inputs[points]
        normals = np.stack([problem.vjp(y, v, np.zeros(y.shape[1]), one)[1][:, problem.controls] for one in weights], 1)
        normals = np.nan_to_num(normals, posinf=0.0, neginf=0.0) * span * (excess > -KEPT)[..., None]
        u, descent = v[:, problem.controls], -np.einsum("prc,pr->pc", normals, excess)
        blocked = ((u <= problem.lower) & (descent < 0)) | ((u >= problem.upper) & (descent > 0))
        normals *= (movable[points] & ~blocked)[:, None]
        products = normals @ normals.mT
        # The small shift serves rows that repeat one another, or that no control can move.
        products += np.eye(len(numbers)) * (1e-12 * np.trace(products, axis1=1, axis2=2) + 1e-100)[:, None, None]
        step = (normals.mT @ np.linalg.solve(products, (excess * (excess > -KEPT))[..., None]))[..., 0]
        inputs[np.ix_(points, problem.controls)] = np.clip(u - step * span, problem.lower, problem.upper)
    return inputs


def onto_equalities(problem: MayerProblem, states: Array, inputs: Array, movable: Mask) -> Array:
    """The controls (points, controls), `projected` onto the mixed equalities."""
    rows = problem.equalities[problem.repeats.original] & problem.mixed
    if rows.any():
        inputs = projected(problem, states, inputs, rows, problem.constraint_scale(states, inputs), movable)
    return inputs[:, problem.controls]
