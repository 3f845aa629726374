"""Error control for a whole mesh: how far out each step is, whether that will do, and how to cut the steps if not.

An `excess` is a step's error as a multiple of the tolerance.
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
    """Each step's greatest error, relative to the size of that variable there and a short way on.

    Looking ahead spares a variable that starts from 0, without an absolute tolerance that could swallow it.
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
        # Each jump disturbs other variables, so the steps' greatest errors do not add up. One variable's errors do.
        excess *= sums.max() / excess.sum()
    return np.where(np.isfinite(excess), excess, 1e-4)


def within(excess: Array, jumps: Jumps | None) -> bool:
    """Errors add up, so the tolerance is on their mean. No single step may be far out, unless steps hold jumps."""
    return bool(excess.mean() <= 1 and (excess.max() <= 5 or jumps is not None))


def demand(excess: Array) -> Array:
    """Into how many parts each step should go, with a margin."""
    return np.minimum(1.35 * excess ** (1 / ORDER), 16.0)


def splits_for(excess: Array) -> Array:
    return np.maximum(demand(excess), 1.0)


def spread(mesh: Array, fixed: Array, splits: Array) -> Array:
    """A new mesh with about `splits` steps in place of each old one, and the fixed nodes where they were."""
    count = np.append(0, np.cumsum(splits))
    marks = count[np.searchsorted(mesh, fixed)]
    return np.unique(np.interp(subdivide(marks, 1.0), count, mesh))
