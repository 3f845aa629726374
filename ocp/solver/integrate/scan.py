"""Runge-Kutta steps along a given mesh in one compiled loop, or one step from each of a batch of points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ocp.arrays import Array
from ocp.compile.kernels import Inputs, Linearization, Step
from ocp.solver.problem import MayerProblem
from ocp.structs import struct


class WorkMemory:
    """Reusable buffers. Allocating them for each pass would take over a tenth of a large network's solve time."""

    def __init__(self, problem: MayerProblem) -> None:
        self._stores: dict[object, Array] = {}

    def clear(self) -> None:
        self._stores.clear()

    def array(self, key: object, shape: tuple[int, ...]) -> Array:
        """An uninitialised array, which is valid until the next request with the same key."""
        if key not in self._stores or len(self._stores[key]) < math.prod(shape):
            self._stores[key] = np.empty(math.prod(shape))
        return self._stores[key][: math.prod(shape)].reshape(shape)


def scan(
    problem: MayerProblem,
    step: Step,
    start: Array,
    lengths: Array,
    inputs: Inputs,
    *others: Array,
    widths: Sequence[int] = (),
    backward: bool = False,
    keep: bool = True,
    scratch: bool = False,
) -> list[Array]:
    """Apply `step` for each of `lengths` (..., steps), from the carry `start` (..., y). Tables are (..., steps, width).

    Returns the carry at every node (without `keep`, only the last one reached), then the step's outputs, of the given
    `widths`. Tables are in order of time even if `backward`. The outputs are overwritten by the next scan in the same
    direction; with `scratch`, the carries are overwritten by the next scan with `scratch`.
    """
    batch, memory = start.shape[:-1], problem.cached(WorkMemory)
    shape = (*batch, 1 + keep * lengths.shape[-1], start.shape[-1])
    carries = memory.array("carries", shape) if scratch else np.empty(shape)
    outputs = [memory.array((backward, k), (*batch, lengths.shape[-1], width)) for k, width in enumerate(widths)]
    order = slice(None, None, -1 if backward else 1)

    def view(table: Array) -> Array:
        return (table if batch else table[None])[:, order]

    view(carries)[:, 0] = start
    tables = tuple(map(view, inputs)), [*map(view, others)]
    problem.kernels.scan(step, lengths[..., order], *tables, view(carries), [*map(view, outputs)])
    return [carries if keep else carries[..., 0, :], *outputs]


@struct
class BatchOperations:
    """`Operations` on arrays (points, width), for which the step lengths are a column (points, 1)."""

    problem: MayerProblem

    def linearize(self, y: Array, v: Array, products: None = None) -> Linearization:
        return Linearization(self.problem.rates(y, v), partial(self.problem.vjp, y, v), None)

    def combine(self, weights: Sequence[float], terms: Sequence[Array], h: Any = None, base: Any = None) -> Array:
        total = np.tensordot(weights, terms, 1) * (1.0 if h is None else h)
        return total if base is None else base + total

    def clip(self, x: Array, bound: float) -> Array:
        return np.fmin(np.fmax(x, -bound), bound)
