"""`Kernels` in native code. Each function is compiled, or read from the cache, when it is first used."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ocp.arrays import Array
from ocp.compile.equations import GraphEquations
from ocp.compile.kernels import Inputs, Step
from ocp.compile.native import geometry
from ocp.compile.native.products import packed
from ocp.compile.native.program import LOADED_PROGRAMS, Program, program
from ocp.compile.native.structure import separate
from ocp.compile.native.threads import Run
from ocp.compile.native.trace import Function

Row = tuple[int, int, int, int]  # of the table in runner.py


class NativeKernels:
    def __init__(self, equations: GraphEquations) -> None:
        self.equations = equations
        self._structure, self._numbers, matrices = separate(equations)
        self.products = self._structure.size(*self._structure.layout(self._structure.saved))
        self._packed = [direction for matrix in matrices for direction in packed(matrix)]
        self._matrices = np.array([direction.table.ctypes.data for direction in self._packed], dtype=np.int64)
        self._column_cost = max((direction.cost for direction in self._packed), default=0)
        self._chunks = len(geometry.chunks(equations.data.regions)) - 1
        self._programs: dict[tuple[Function, int], Program] = {}
        self._memories: dict[Program, list[Array]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Addresses mean nothing in a copy."""
        return NativeKernels, (self.equations,)

    def rates(self, y: Array, v: Array) -> Array:
        return self._apply(_rates, y, v)[0]

    def constraints(self, y: Array, v: Array) -> Array:
        return self._apply(_constraints, y, v)[0]

    def vjp(self, y: Array, v: Array, costate: Array, multipliers: Array) -> tuple[Array, Array]:
        by_state, by_input = self._apply(_vjp, y, v, costate, multipliers)
        return by_state, by_input

    def scan(
        self,
        step: Step,
        lengths: Array,
        inputs: Inputs,
        others: Sequence[Array],
        carries: Array,
        outputs: Sequence[Array],
    ) -> None:
        """See `Kernels.scan`. What is only read is broadcast."""
        lengths = np.asarray(lengths, dtype=float)
        shape = members, steps = len(carries), lengths.shape[-1]
        arguments = [_readable(array) for array in (lengths[..., None], *inputs, *others)]
        code = self._program(_scanned(step, len(inputs)), 1 + len(arguments))
        if carries.ndim != 3 or carries.shape[1] not in (1, steps + 1):
            raise ValueError(f"carries has the shape {carries.shape}, but there are {steps} steps")
        if len(code.widths) != len(arguments) + 2 + len(outputs):
            raise ValueError(f"the step has {len(code.widths) - len(arguments) - 2} outputs, not {len(outputs)}")
        if not members or not steps:
            return
        read, (width, *written) = code.widths[1 : 1 + len(arguments)], code.widths[1 + len(arguments) :]
        # A step reads its carry after it has begun to write the next, so two rows take turns if no trail is kept.
        trail = carries if carries.shape[1] > 1 else np.repeat(carries, 2, axis=1)
        start, member, stride, _ = _row(trail, (members, trail.shape[1], width), written=True)
        if trail is carries:
            old, new = (start, member, stride, 0), (start + stride, member, stride, 0)
        else:
            old, new = (start, member, 0, stride), (start + stride, member, 0, -stride)
        rows = [old, *(_row(array, (*shape, size)) for array, size in zip(arguments, read, strict=True)), new]
        rows += [_row(array, (*shape, size), written=True) for array, size in zip(outputs, written, strict=True)]
        self._run(code, rows, members, steps)
        if trail is not carries:
            carries[:, 0] = trail[:, steps % 2]

    def _apply(self, function: Function, *arguments: Array) -> list[Array]:
        code, arrays = self._program(function, len(arguments)), [np.atleast_1d(array) for array in arguments]
        batches = {array.shape[:-1] for array in arrays}
        batch = batches.pop() if len(batches) == 1 else np.broadcast_shapes(*batches)
        members = math.prod(batch)
        for k, (array, width) in enumerate(zip(arrays, code.widths, strict=False)):
            if array.shape != (*batch, width):
                array = np.broadcast_to(array, (*batch, width))
            arrays[k] = _readable(array.reshape(members, 1, width))
        results = [np.empty((members, 1, width)) for width in code.widths[len(arguments) :]]
        if members:
            self._run(code, [_row(array, array.shape) for array in (*arrays, *results)], members, 1)
        return [result.reshape(*batch, result.shape[-1]) for result in results]

    def _program(self, function: Function, arguments: int) -> Program:
        if (function, arguments) not in self._programs:
            self._programs[function, arguments] = program(self._structure, function, arguments)
        return self._programs[function, arguments]

    def _run(self, code: Program, rows: Sequence[Row], members: int, steps: int) -> None:
        fixed = [(address, 0, 0, 0) for address in (0, self._numbers.ctypes.data, self._matrices.ctypes.data)]
        table, memories = np.array([*fixed, *rows], dtype=np.int64), self._memories.setdefault(code, [])
        Run(code, table, steps, self._chunks, self._column_cost, memories).over(members)


def _readable(array: Array) -> Array:
    array = np.asarray(array, dtype=float)
    return array if _suits(array) else array.copy()


def _suits(array: Array) -> bool:
    contiguous = array.size == 0 or array.shape[-1] == 1 or array.strides[-1] == array.itemsize
    return contiguous and array.dtype == np.float64 and array.flags.aligned


def _row(array: Array, shape: tuple[int, ...], written: bool = False) -> Row:
    """Native code checks no bounds, so every array is checked here. A width of -1 stands for any."""
    shape = (*shape[:2], array.shape[-1] if shape[2] < 0 else shape[2])
    if array.shape != shape:
        if written or array.shape[-1] != shape[2]:
            raise ValueError(f"expected an array of the shape {shape}, not {array.shape}")
        array = np.broadcast_to(array, shape)
    if written and not (_suits(array) and array.flags.writeable):
        raise ValueError("results need a writable array of doubles whose last axis is contiguous")
    return array.ctypes.data, array.strides[0], array.strides[1], 0


def _rates(ops: Any, y: Any, v: Any) -> tuple[Any, ...]:
    return (ops.linearize(y, v).rates,)


def _constraints(ops: Any, y: Any, v: Any) -> tuple[Any, ...]:
    return (ops.constraints(y, v),)


def _vjp(ops: Any, y: Any, v: Any, costate: Any, multipliers: Any) -> tuple[Any, ...]:
    return ops.linearize(y, v).vjp(costate, multipliers)


@lru_cache(LOADED_PROGRAMS)
def _scanned(step: Step, coefficients: int) -> Function:
    """The step as a function of vectors alone."""

    def function(ops: Any, carry: Any, h: Any, *rest: Any) -> tuple[Any, ...]:
        return step(ops, ops.states(carry), h, tuple(map(ops.inputs, rest[:coefficients])), *rest[coefficients:])

    return function
