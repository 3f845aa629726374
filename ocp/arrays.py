"""The types of arrays, and batches of their rows."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]

BATCH_VALUES = 100_000  # few enough that the temporaries of a batch stay in the processor's cache


def batches(count: int, width: int, values: int = BATCH_VALUES) -> list[slice]:
    """Slices that cover so many rows of the given width, each with at most so many values."""
    size = max(values // width, 1)
    return [slice(first, first + size) for first in range(0, count, size)]
