"""Products with the travel weights: BLAS where they are dense, compressed rows where they are sparse."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from ocp.policy import Array

# A stored nonzero costs about as much as this many entries of a dense product, and a sparse call this many besides.
SPARSE_ENTRY_COST = 8
SPARSE_CALL_COST = 60_000


class Travel:
    """One weight matrix for each status, split into the share at home and the shares away."""

    def __init__(self, weights: Sequence[Array]) -> None:
        self.home = np.array([np.diag(matrix) for matrix in weights])
        shared = all(matrix is weights[0] for matrix in weights)
        self.away: list[Any] = [matrix - np.diag(np.diag(matrix)) for matrix in (weights[:1] if shared else weights)]
        links = np.count_nonzero(self.away[0])
        self.links = int(links) * len(weights)
        self.sparse = SPARSE_ENTRY_COST * links + SPARSE_CALL_COST < self.away[0].size
        if self.sparse:
            from scipy.sparse import csr_array

            self.away = [csr_array(matrix) for matrix in self.away]
        self.toward = [matrix.T.tocsr() if self.sparse else matrix.T for matrix in self.away]

    def arriving(self, residents: Array) -> Array:
        """For each place, the sum over its visitors' homes."""
        return self._product(self.toward, residents)

    def visiting(self, places: Array) -> Array:
        """For each home, the sum over the other places that its residents visit."""
        return self._product(self.away, places)

    def express(self, columns: Any, arriving: bool = False) -> Any:
        """`visiting`, or `arriving`, for CasADi symbols with a column for each status."""
        products = []
        for matrix, part in zip(
            self.toward if arriving else self.away,
            ca.horzsplit(columns) if len(self.away) > 1 else [columns],
            strict=True,
        ):
            if isinstance(part, ca.MX) and not self.sparse and 4 * np.count_nonzero(matrix) > matrix.size:
                products.append(ca.mtimes(ca.DM(matrix), ca.densify(part), "classic"))
            else:
                products.append(ca.mtimes(constant(matrix), part))
        return ca.hcat(products)

    def _product(self, matrices: list[Any], values: Array) -> Array:
        if len(matrices) == 1:
            return self._apply(matrices[0], values)
        return np.stack([self._apply(matrix, values[..., a, :]) for a, matrix in enumerate(matrices)], axis=-2)

    def _apply(self, matrix: Any, values: Array) -> Array:
        rows = values.reshape(-1, values.shape[-1])
        if len(rows) <= 2 and (self.sparse or matrix.size > 20_000):
            # For so few rows, a general matrix product spends most of its time packing the matrix.
            return np.array([matrix @ row for row in rows]).reshape(values.shape)
        return (matrix @ rows.T).T.reshape(values.shape)


def constant(matrix: Any) -> ca.DM:
    """A dense or SciPy matrix as a sparse one of CasADi's."""
    columns, rows = matrix.T.nonzero()
    order = np.lexsort((rows, columns))
    rows, columns = rows[order], columns[order]
    starts = np.searchsorted(columns, np.arange(matrix.shape[1] + 1))
    values = matrix[rows, columns].tolist() if len(rows) else []
    return ca.DM(ca.Sparsity(*matrix.shape, starts.tolist(), rows.tolist()), values)
