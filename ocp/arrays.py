"""The types of arrays, and a few operations on them.

`union` and `quantile` stand in for NumPy's, which import its masked arrays: that is a thirtieth of a small run.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]

BATCH_VALUES = 100_000  # few enough that the temporaries of a batch stay in the processor's cache


def batches(count: int, width: int, values: int = BATCH_VALUES) -> list[slice]:
    """Slices that cover so many rows of the given width, each with at most so many values."""
    size = max(values // width, 1)
    return [slice(first, first + size) for first in range(0, count, size)]


def union(*parts: ArrayLike) -> Array:
    """The distinct numbers in all the parts, in increasing order."""
    values = np.sort(np.concatenate(parts, axis=None, dtype=float))
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]


def quantile(values: Array, share: float) -> Array:
    """Along the first axis, by linear interpolation."""
    ordered, (index, part) = np.sort(values, axis=0), divmod(share * (len(values) - 1), 1)
    below = ordered[int(index)]
    return below + part * (ordered[int(index) + 1] - below) if part else below
