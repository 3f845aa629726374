"""R0 as the spectral radius of the next-generation matrix F V^-1 (van den Driessche and Watmough 2002)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ocp.arrays import Array
from ocp.model.compartments import CompartmentModel
from ocp.model.evaluate import evaluate
from ocp.model.graph import TIME, walk

_STEP = 1e-40  # persons; flows out of the disease-free state are linear in so few, to every digit
_NEGLIGIBLE = 1e-30  # a rate below this is of second order in the step
_DENSE = 300  # infected states; beyond, Arnoldi's method takes less time than forming the matrix
_TOLERANCE = 1e-10


def reproduction_number(model: CompartmentModel) -> float | None:
    """R0 on day 0, with nobody infected, immune or vaccinated, and every control as near to 0 as it may be.

    It is None without an `infections` outcome, where infections arise without infected people, and where the
    infected never leave their compartments.
    """
    if "infections" not in model.outcomes:
        return None
    with np.errstate(all="ignore"):
        linear = _Linearisation(model)
        if not linear.infected:
            return None
        try:
            radius = linear.dense_radius() if np.prod(linear.shape) <= _DENSE else linear.iterated_radius()
        except np.linalg.LinAlgError:
            return None
    return radius if np.isfinite(radius) else None


def _reachable(starts: Iterable[Any], edges: set[tuple[Any, Any]]) -> set[Any]:
    found = set(starts)
    while more := {head for tail, head in edges if tail in found} - found:
        found |= more
    return found


def _disease_free(model: CompartmentModel) -> Array:
    """Everybody is in the earliest compartment that leads to theirs: hosts in the first, vectors in their own."""
    names = [leaf.key for leaf in model.compartments]
    moves = {(each.source, each.target) for each in model.transitions if each.source and each.target}
    state, left = np.zeros(model.initial.shape), set(names)
    for index, name in enumerate(names):
        if name in left and any(source == name for source, _ in moves):
            members = _reachable([name], moves) & left
            state[index] = model.initial[[name in members for name in names]].sum(axis=0)
            left -= members
    return state


class _Linearisation:
    """The flows to first order about the disease-free state. The compartments that lead to cases are infected."""

    def __init__(self, model: CompartmentModel) -> None:
        self.model, self.state = model, _disease_free(model)
        self.roots = [model.outcomes["infections"], *(each.flow for each in model.transitions)]
        self.given = {TIME: np.zeros((1, 1)), **{series.leaf: series.values[0] for series in model.series}}
        self.given |= {each.leaf: np.clip(0.0, each.lower, each.upper) for each in model.controls}
        self.base = evaluate(
            self.roots, model.data, self.given | dict(zip(model.compartments, self.state, strict=True))
        )
        self.infected = [] if self.base[0].any() else self._infected()
        self.shape = (len(self.infected), *self.state.shape[1:])
        self.counted = set(walk(self.roots[:1]))

    def _changes(self, steps: dict[str, Array]) -> list[Array]:
        """The derivatives of the outcome and of each flow, in the direction of these changes to compartments."""
        states = zip(self.model.compartments, self.state, strict=True)
        moved = {leaf: persons + _STEP * steps.get(leaf.key, 0.0) for leaf, persons in states}
        values = evaluate(self.roots, self.model.data, self.given | moved)
        return [(value - base) / _STEP for value, base in zip(values, self.base, strict=True)]

    def _infected(self) -> list[str]:
        empty = [
            leaf.key for leaf, persons in zip(self.model.compartments, self.state, strict=True) if not persons.any()
        ]
        feeds: set[tuple[str | None, str]] = set()  # (a compartment, one that adds to it); "" is the outcome
        for name in empty:
            changes = self._changes({name: np.ones(self.state.shape[1:])})
            targets = ["", *(each.target for each in self.model.transitions)]
            feeds |= {
                (target, name) for target, change in zip(targets, changes, strict=True) if (change > _NEGLIGIBLE).any()
            }
        causes = _reachable([""], feeds)
        return [name for name in empty if name in causes]

    def products(self, x: Array) -> tuple[Array, Array]:
        """F x and V x, for x of shape (..., infected compartments, groups, regions)."""
        steps = dict(zip(self.infected, np.moveaxis(x, -3, 0), strict=True))
        new, moved = np.zeros(x.shape), np.zeros(x.shape)
        for each, change in zip(self.model.transitions, self._changes(steps)[1:], strict=True):
            if each.source in steps:
                moved[..., self.infected.index(each.source), :, :] += change
            if each.target in steps:
                infects = each.source not in steps and (each.source is not None or each.flow in self.counted)
                (new if infects else moved)[..., self.infected.index(each.target), :, :] += (
                    change if infects else -change
                )
        return new, moved

    def dense_radius(self) -> float:
        size = int(np.prod(self.shape))
        new, moved = (each.reshape(size, size) for each in self.products(np.eye(size).reshape(size, *self.shape)))
        _refuse_singular(moved)
        return float(abs(np.linalg.eigvals(np.linalg.solve(moved, new))).max())

    def iterated_radius(self) -> float:
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, gmres

        size, count = int(np.prod(self.shape)), len(self.infected)
        # Where the infected do not change region or group, V has one small block for each of them.
        blocks = self.products(np.eye(count)[..., None, None] * np.ones(self.shape))[1].transpose(2, 3, 1, 0)
        _refuse_singular(blocks)
        inverses = np.linalg.inv(blocks)

        def operator(product: Any) -> Any:
            return LinearOperator((size, size), lambda x: product(x.reshape(self.shape)).ravel(), dtype=float)

        by_blocks = operator(lambda x: np.einsum("grab,bgr->agr", inverses, x))
        new, moved = operator(lambda x: self.products(x)[0]), operator(lambda x: self.products(x)[1])
        start = np.random.default_rng(0).uniform(1, 2, size)
        local = np.allclose(by_blocks @ (moved @ start), start, rtol=_TOLERANCE, atol=0)

        def solved(x: Array) -> Array:
            solution, failed = gmres(moved, x.ravel(), rtol=_TOLERANCE, M=by_blocks, maxiter=100)
            if failed:
                raise np.linalg.LinAlgError
            return solution

        generation = new @ (by_blocks if local else operator(solved))
        if not (generation @ start).any():
            return 0.0
        try:
            return float(abs(eigs(generation, k=1, v0=start, tol=_TOLERANCE, return_eigenvectors=False)[0]))
        except ArpackError:
            return np.nan


def _refuse_singular(matrices: Array) -> None:
    if not np.linalg.cond(matrices).max() < 1e13:
        raise np.linalg.LinAlgError
