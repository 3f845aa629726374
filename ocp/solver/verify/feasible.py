"""Projection of controls onto the mixed constraints, at given states."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, Mask
from ocp.solver.problem import MayerProblem

STEPS = 12
KEPT = 1e-10  # the relative excess at which the iteration stops


def projected(
    problem: MayerProblem, states: Array, inputs: Array, scale: Array, kept: Mask, active: Mask, movable: Mask
) -> Array:
    """The inputs (points, v), with the `movable` (points, controls) changed least to satisfy some rows of c.

    Those are `kept` (points, rows of c), and with equality where `active`. `scale` is theirs. Each Gauss-Newton step
    stays within the bounds. Where the iteration does not converge, the result still exceeds the rows.
    """
    inputs, span = inputs.copy(), problem.control_span(inputs[:, problem.controls])
    numbers, points = np.flatnonzero(kept.any(axis=0)), np.flatnonzero(kept.any(axis=1))
    weights = np.eye(problem.constraint_count)[numbers] / scale
    for _ in range(STEPS):
        excess = problem.constraints(states[points], inputs[points]) / scale
        held = (kept[points] & (active[points] | (excess > -KEPT)))[:, numbers]
        excess = np.where(held, excess[:, numbers], 0.0)
        missed = np.any(np.abs(excess) > KEPT, axis=1) & np.isfinite(excess).all(axis=1)
        points, excess, held = points[missed], excess[missed], held[missed]
        if not len(points):
            break
        y, v = states[points], inputs[points]
        normals = np.stack([problem.vjp(y, v, np.zeros(y.shape[1]), one)[1][:, problem.controls] for one in weights], 1)
        normals = np.nan_to_num(normals, posinf=0.0, neginf=0.0) * span * held[..., None]
        u, descent = v[:, problem.controls], -np.einsum("prc,pr->pc", normals, excess)
        blocked = ((u <= problem.lower) & (descent < 0)) | ((u >= problem.upper) & (descent > 0))
        normals *= (movable[points] & ~blocked)[:, None]
        products = normals @ normals.mT
        # The small shift serves rows that repeat one another, or that no control can move.
        products += np.eye(len(numbers)) * (1e-12 * np.trace(products, axis1=1, axis2=2) + 1e-100)[:, None, None]
        step = (normals.mT @ np.linalg.solve(products, excess[..., None]))[..., 0]
        inputs[np.ix_(points, problem.controls)] = np.clip(u - step * span, problem.lower, problem.upper)
    return inputs
