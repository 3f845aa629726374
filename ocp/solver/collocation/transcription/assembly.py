"""The functions of a partially separable nonlinear program (Nocedal and Wright, 2006, 7.4), as CasADi expressions.

Each block applies one element function to linear maps of the variables, and its results enter the rows linearly. So the
nonzeros of the Jacobian and the Hessian are constant linear maps of the elements' own. Those maps take milliseconds to
form, however fine the mesh. Row 0 is the objective.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.arrays import Array, Index


class Element:
    """A small function with its Jacobian, and the Hessian of a weighted sum of its results."""

    def __init__(self, argument: ca.SX, result: ca.SX) -> None:
        self.argument, self.result = argument, ca.densify(result)
        self.inputs, self.outputs = argument.numel(), result.numel()
        self.value = ca.Function("value", [argument], [self.result])
        self.nonzero = np.array([not one.is_zero() for one in self.result.nonzeros()], dtype=bool)
        self._parts: dict[tuple[int, ...], Element] = {}

    @cached_property
    def jacobian(self) -> Derivative:
        return _derivative([self.argument], ca.jacobian(self.result, self.argument))

    @cached_property
    def hessian(self) -> Derivative:
        weights = ca.SX.sym("weights", self.outputs)
        return _derivative([self.argument, weights], ca.hessian(ca.dot(weights, self.result), self.argument)[0])

    def part(self, results: Index) -> Element:
        """The element with only these results."""
        key = tuple(results.tolist())
        if len(key) < self.outputs and key not in self._parts:
            self._parts[key] = Element(self.argument, self.result[list(key)])
        return self._parts.get(key, self)


class Derivative(NamedTuple):
    nonzeros: ca.Function
    rows: Index
    columns: Index


def _derivative(arguments: list[ca.SX], matrix: ca.SX) -> Derivative:
    rows, columns = (np.array(part, dtype=np.intp) for part in matrix.sparsity().get_triplet())
    nonzeros = ca.sparsity_cast(matrix, ca.Sparsity.dense(len(rows), 1))
    return Derivative(ca.Function("nonzeros", arguments, [nonzeros], {"cse": True}), rows, columns)


class Sparse(NamedTuple):
    """A matrix whose entries are distinct, and sorted by column and then by row."""

    rows: Index
    columns: Index
    values: Array
    shape: tuple[int, int]

    @property
    def transposed(self) -> Sparse:
        order = np.argsort(self.rows, kind="stable")
        return Sparse(self.columns[order], self.rows[order], self.values[order], self.shape[::-1])

    @property
    def starts(self) -> Index:
        return np.append(0, np.cumsum(np.bincount(self.columns, minlength=self.shape[1])))

    def entries_of(self, columns: Index) -> tuple[Index, Index]:
        """Each entry of each of the given columns: its column's place among those, and its own index."""
        starts = self.starts
        counts = np.diff(starts)[columns]
        owner = np.repeat(np.arange(len(columns)), counts)
        return owner, np.arange(len(owner)) + (starts[columns] - np.cumsum(counts) + counts)[owner]

    def where(self, kept: Any) -> Sparse:
        return Sparse(self.rows[kept], self.columns[kept], self.values[kept], self.shape)

    def sparsity(self) -> ca.Sparsity:
        """CasADi converts one list faster than two, and far faster than an array."""
        return ca.Sparsity.compressed(np.concatenate([self.shape, self.starts, self.rows]).tolist())

    def times(self, vector: ca.MX, plus: ca.MX) -> ca.MX:
        return ca.mac(ca.MX(ca.DM(self.sparsity(), self.values.tolist())), vector, plus) if len(self.rows) else plus


class Entries:
    """A sparse matrix in coordinate form. Entries that are given twice are added."""

    def __init__(self) -> None:
        self.parts: list[list[np.ndarray]] = [[np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0)]]

    def add(self, rows: Any, columns: Any, values: Any = 1.0) -> None:
        """The arguments broadcast together. Zeros and negative indices are left out."""
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        kept = (rows >= 0) & (columns >= 0) & (values != 0)
        self.parts.append([rows[kept], columns[kept], values[kept]])

    def matrix(self, row_scale: Array, column_scale: Array) -> Sparse:
        rows, columns, values = (np.concatenate(part) for part in zip(*self.parts, strict=True))
        places, entries = np.unique(columns * len(row_scale) + rows, return_inverse=True)
        sums = np.bincount(entries, values * row_scale[rows] * column_scale[columns]).astype(float)
        return Sparse(places % len(row_scale), places // len(row_scale), sums, (len(row_scale), len(column_scale)))


class Block:
    """`count` copies of an element: arguments = `into` @ variables + `offset`, and rows += `out` @ results."""

    def __init__(self, element: Element, count: int) -> None:
        self.element, self.count = element, count
        self.arguments = np.arange(count * element.inputs).reshape(count, -1)
        self.results = np.arange(count * element.outputs).reshape(count, -1)
        self.into, self.out, self.offset = Entries(), Entries(), np.zeros(self.arguments.shape)


class _Applied(NamedTuple):
    """A block in the scaled variables, with only the results that some rows use."""

    element: Element
    copies: int
    arguments: ca.MX  # (inputs, count)
    sources: Sparse  # (variables, arguments)
    out: Sparse  # (rows, results)

    def for_rows(self, first: int, past: int) -> _Applied | None:
        element, (rows, columns, values, _) = self.element, self.out
        kept = (rows >= first) & (rows < past) & element.nonzero[columns % element.outputs]
        copies, results = np.divmod(columns[kept], element.outputs)
        if not len(used := np.flatnonzero(np.bincount(results))):
            return None
        shape, columns = (past - first, self.copies * len(used)), copies * len(used) + np.searchsorted(used, results)
        return self._replace(element=element.part(used), out=Sparse(rows[kept] - first, columns, values[kept], shape))

    def mapped(self, function: ca.Function, *others: ca.MX) -> ca.MX:
        return function.map(self.copies).call([self.arguments, *others])[0].reshape((-1, 1))

    def chained(self, derivative: Derivative, left: Sparse, width: int) -> tuple[Index, Index, Index, Array]:
        """The terms of left @ derivative @ sources.T: the nonzero that each multiplies, its row, column and factor."""
        copies = np.arange(self.copies)[:, None]
        nonzero, right = self.sources.entries_of((copies * self.element.inputs + derivative.columns).ravel())
        term, entry = left.entries_of((copies * width + derivative.rows).ravel()[nonzero])
        right = right[term]
        factors = left.values[entry] * self.sources.values[right]
        return nonzero[term], left.rows[entry], self.sources.rows[right], factors


Term = tuple[ca.MX, Index, Index, Index, Array]  # the nonzeros of a block's derivative, and what `chained` gives


def assemble(
    linear: Entries, blocks: list[Block], row_factors: Array, scale: Array
) -> tuple[dict[str, ca.MX], dict[str, ca.Function]]:
    """The problem and its derivatives, as `nlpsol` takes them, with the rows and the variables scaled."""
    x, none, count = ca.MX.sym("x", len(scale)), ca.MX.sym("p", 0), len(row_factors)
    on_objective, on_rows = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", count - 1)
    matrix, applied = linear.matrix(row_factors, scale), []
    for block in blocks:
        into = block.into.matrix(np.ones(block.arguments.size), scale)
        arguments = ca.reshape(into.times(x, ca.MX(_column(block.offset.ravel()))), -1, block.count)
        out = block.out.matrix(row_factors, np.ones(block.results.size))
        applied.append(_Applied(block.element, block.count, arguments, into.transposed, out))
    objective, gradient = _rows(x, matrix, applied, 0, 1)
    constraints, jacobian = _rows(x, matrix, applied, 1, count)
    hessian = _hessian(applied, ca.vertcat(on_objective, on_rows), len(scale))
    # IPOPT never asks for the values with the derivatives, so those outputs are left empty.
    return {"x": x, "f": objective, "g": constraints}, {
        "grad_f": ca.Function("grad_f", [x, none], [ca.MX(1, 1), ca.densify(gradient.T)]),
        "jac_g": ca.Function("jac_g", [x, none], [ca.MX(count - 1, 1), jacobian]),
        "hess_lag": ca.Function("hess_lag", [x, none, on_objective, on_rows], [hessian]),
    }


def _rows(x: ca.MX, linear: Sparse, blocks: list[_Applied], first: int, past: int) -> tuple[ca.MX, ca.MX]:
    """The values of a range of the rows, and their Jacobian."""
    linear = linear.where((linear.rows >= first) & (linear.rows < past))
    linear = linear._replace(rows=linear.rows - first, shape=(past - first, linear.shape[1]))
    values, terms = linear.times(x, ca.MX.zeros(past - first)), []
    for block in filter(None, (block.for_rows(first, past) for block in blocks)):
        element, jacobian = block.element, block.element.jacobian
        values = block.out.times(block.mapped(element.value), values)
        if len(jacobian.rows):
            terms.append((block.mapped(jacobian.nonzeros), *block.chained(jacobian, block.out, element.outputs)))
    return values, _summed(linear, terms)


def _hessian(blocks: list[_Applied], multipliers: ca.MX, size: int) -> ca.MX:
    """The upper triangle of the Lagrangian's Hessian."""
    terms: list[Term] = []
    for block in filter(None, (block.for_rows(0, multipliers.numel()) for block in blocks)):
        if len((hessian := block.element.hessian).rows):
            weights = block.out.transposed.times(multipliers, ca.MX.zeros(block.out.shape[1]))
            nonzero, rows, columns, factors = block.chained(hessian, block.sources, block.element.inputs)
            upper, nonzeros = rows <= columns, block.mapped(hessian.nonzeros, ca.reshape(weights, -1, block.copies))
            terms.append((nonzeros, nonzero[upper], rows[upper], columns[upper], factors[upper]))
    return _summed(Entries().matrix(np.ones(size), np.ones(size)), terms)


def _summed(constant: Sparse, terms: list[Term]) -> ca.MX:
    height = constant.shape[0]
    keys = [constant.columns * height + constant.rows, *(columns * height + rows for _, _, rows, columns, _ in terms)]
    places, inverse = np.unique(np.concatenate(keys), return_inverse=True)
    own, *others = np.split(inverse, np.cumsum([len(part) for part in keys[:-1]]))
    total = ca.MX(_column(np.bincount(own, constant.values, len(places)).astype(float)))
    for (nonzeros, sources, _, _, factors), entries in zip(terms, others, strict=True):
        total = Sparse(entries, sources, factors, (len(places), nonzeros.numel())).times(nonzeros, total)
    return ca.sparsity_cast(total, Sparse(places % height, places // height, np.zeros(0), constant.shape).sparsity())


def _column(values: Array) -> ca.DM:
    return ca.DM(ca.Sparsity.dense(len(values), 1), values.tolist()) if values.any() else ca.DM.zeros(len(values), 1)
