"""Step-size control from embedded error estimates (Hairer, Norsett and Wanner, 1993, II.4), for a whole mesh at once.

An `excess` (steps,) is each step's error divided by the tolerance.
"""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, batches
from ocp.solver.integrate.moments import Jumps
from ocp.solver.mesh import subdivide

ORDER = 5  # of the error estimate, in the length of the step


def step_errors(
    mesh: Array, values: Array, errors: Array, floor: Array | float, reach: float, jumps: Jumps | None
) -> Array:
    """Each step's largest relative error, from `values` (steps + 1, y) and `errors` (steps, y).

    A variable's size is its largest magnitude at the step's ends and a time `reach` later. This handles a variable that
    starts from 0 without an absolute tolerance, which could exceed its whole value.
    """
    ahead = np.minimum(np.searchsorted(mesh, mesh[:-1] + reach), len(mesh) - 1)
    excess, sums = np.empty(len(errors)), np.zeros(values.shape[1])
    for part in batches(len(errors), values.shape[1]):
        size = np.maximum(np.abs(values[ahead[part]]), np.maximum(np.abs(values[:-1][part]), np.abs(values[1:][part])))
        relative = np.abs(errors[part]) / (size + floor)
        excess[part] = relative.max(axis=1)
        if jumps is not None:
            sums += relative.sum(axis=0)
    if 0 < sums.max() < np.inf:
        # Jumps perturb different variables, so the per-step maxima do not accumulate. Rescale to the largest sum.
        excess *= sums.max() / excess.sum()
    return np.where(np.isfinite(excess), excess, 1e-4)


def within(excess: Array, jumps: Jumps | None) -> bool:
    """Whether the mesh is accurate enough: in the mean, as errors accumulate, and in each step unless it has jumps."""
    return bool(excess.mean() <= 1 and (excess.max() <= 5 or jumps is not None))


def demand(excess: Array) -> Array:
    """The factor by which to shorten each step, with a safety factor. It is below 1 where a step could be longer."""
    return np.minimum(1.35 * excess ** (1 / ORDER), 16.0)


def splits_for(excess: Array) -> Array:
    return np.maximum(demand(excess), 1.0)


def spread(mesh: Array, fixed: Array, splits: Array) -> Array:
    """A new mesh with about `splits` (steps,) steps in place of each old one, which keeps the `fixed` nodes."""
    count = np.append(0, np.cumsum(splits))
    marks = count[np.searchsorted(mesh, fixed)]
    return np.unique(np.interp(subdivide(marks, 1.0), count, mesh))
