"""A travel matrix without its diagonal, and its two products."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp.arrays import Array
from ocp.structs import struct

DENSE_ENTRIES = 1_000_000  # up to so many, a dense product takes less time than importing SciPy's sparse one


@struct
class TravelMatrix:
    """W[i, j] is the share of region i's residents who are in region j. Links are sorted by (origin, destination)."""

    regions: int
    origins: NDArray[np.int32]  # (links,)
    destinations: NDArray[np.int32]
    weights: Array

    @classmethod
    def from_dense(cls, weights: Array) -> TravelMatrix:
        origins, destinations = np.nonzero(weights)
        origins, destinations = (index[origins != destinations] for index in (origins, destinations))
        return cls(
            len(weights), origins.astype(np.int32), destinations.astype(np.int32), weights[origins, destinations]
        )

    def dense(self) -> Array:
        matrix = np.zeros((self.regions, self.regions))
        matrix[self.origins, self.destinations] = self.weights
        return matrix

    @property
    def away(self) -> Array:
        """The row sums."""
        return np.bincount(self.origins, self.weights, self.regions).astype(float)

    def arriving(self, x: Array) -> Array:
        """x @ W, for x of shape (..., regions)."""
        return (x.reshape(-1, self.regions) @ self._matrix).reshape(x.shape)

    def visiting(self, x: Array) -> Array:
        """x @ W.T, for x of shape (..., regions)."""
        return (x.reshape(-1, self.regions) @ self._matrix.T).reshape(x.shape)

    @cached_property
    def _matrix(self) -> Any:
        if self.regions**2 <= max(DENSE_ENTRIES, 8 * len(self.weights)):
            return self.dense()
        from scipy.sparse import csr_array

        return csr_array((self.weights, (self.origins, self.destinations)), shape=(self.regions, self.regions))
