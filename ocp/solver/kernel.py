"""A CasADi function that takes several columns a call, run over any number of rows with no conversion of arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

import casadi as ca
import numpy as np

from ocp.policy import Array

CHUNK = 64  # rows in one call to CasADi


class Scratch:
    """Memory that is used again. Fresh memory for every sweep would take a tenth of a large network's time."""

    def __init__(self) -> None:
        self.stores: dict[str, Array] = {}

    def lend(self, name: str, shapes: list[tuple[int, ...]]) -> list[Array]:
        """Arrays that last until the next loan of that name."""
        ends = list(accumulate(map(math.prod, shapes), initial=0))
        if name not in self.stores or len(self.stores[name]) < ends[-1]:
            self.stores[name] = np.empty(ends[-1])
        store = self.stores[name]
        return [store[first:past].reshape(shape) for (first, past), shape in zip(pairwise(ends), shapes, strict=True)]


class Kernel:
    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self.buffer, self.evaluate = function.buffer()
        self.chunk = max(function.size2_in(i) for i in range(function.n_in()))
        self.widths = [function.size1_out(i) for i in range(function.n_out())]
        self.staged = [np.zeros((function.size2_in(i), function.size1_in(i))) for i in range(function.n_in())]
        for i, staged in enumerate(self.staged):
            if staged.size:
                self.buffer.set_arg(i, staged.data)

    def __call__(self, *inputs: Array) -> list[Array]:
        """For a `map`."""
        count = len(inputs[0])
        results = [np.empty((self._padded(count), width)) for width in self.widths]
        for first in range(0, count, self.chunk):
            self._run(self.staged, inputs, first, [result[first:] for result in results])
        return [result[:count] for result in results]

    def march(
        self, start: Array, lengths: Array, inputs: Sequence[Array], trail: bool, scratch: Scratch, lent: bool
    ) -> list[Array]:
        """For a `mapaccum`, with the arguments and results of `march`. Each is written once, where it is to stay."""
        count, batch, chunk = len(lengths), start.shape[:-1], self.chunk
        rows = [1 + (self._padded(count) if trail else chunk), *[self._padded(count)] * (len(self.widths) - 1)]
        shapes = [(*batch, *shape) for shape in zip(rows, self.widths, strict=True)]
        (carries,) = scratch.lend("carries", shapes[:1]) if lent and trail else [np.empty(shapes[0])]
        outputs = scratch.lend("outputs", shapes[1:])
        carries[..., 0, :] = start
        for member in np.ndindex(batch):
            own = [lengths[:, None], *(part[(slice(None), *member)] for part in inputs)]
            carried, written = carries[member], [output[member] for output in outputs]
            for first in range(0, count, chunk):
                self.staged[0][0] = carried[first if trail else min(first, chunk)]
                self._run(
                    self.staged[1:], own, first, [carried[1 + first * trail :], *(part[first:] for part in written)]
                )
        kept = carries[..., : count + 1, :].swapaxes(0, -2) if trail else carries[..., (count - 1) % chunk + 1, :]
        return [kept, *(output[..., :count, :].swapaxes(0, -2) for output in outputs)]

    def _padded(self, count: int) -> int:
        return -(-count // self.chunk) * self.chunk

    def _run(self, places: Sequence[Array], inputs: Sequence[Array], first: int, results: Sequence[Array]) -> None:
        left = len(inputs[0]) - first
        for place, part in zip(places, inputs, strict=True):
            place[:left] = part[first : first + self.chunk]
            if left < self.chunk:
                place[left:] = 0
        for i, result in enumerate(results):
            if result.size:
                self.buffer.set_res(i, result.data)
        self.evaluate()
