"""A CasADi function run over many rows in one call, with no conversion of arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import Any

import casadi as ca
import numpy as np

from ocp.policy import Array
from ocp.solver.system import BATCH_VALUES

KEPT_MAPS = 32
SHORT_RUN = 64  # rows whose map is made in the time of a few calls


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
    """Every argument and result of the function is a dense column."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self.widths = [function.size1_out(i) for i in range(function.n_out())]
        self.maps: dict[int, tuple[ca.Function, Any, Callable[[], None]]] = {}

    def __call__(self, *inputs: Array) -> list[Array]:
        results = [np.empty((len(inputs[0]), width)) for width in self.widths]
        if len(inputs[0]):
            self._run(inputs, results)
        return results

    def march(
        self, start: Array, lengths: Array, inputs: Sequence[Array], trail: bool, scratch: Scratch, lent: bool
    ) -> list[Array]:
        """With the arguments and results of `march`.

        A serial map takes its rows in order. So if each row's first result is written where the next row's first
        argument is read, it accumulates, and without the building and copying that `mapaccum` does.
        """
        count, batch = len(lengths), start.shape[:-1]
        chunk = min(max(BATCH_VALUES // self.widths[0], 1), count) if _maps_in_order() else 1
        cuts = self._cuts(count, chunk)
        shape = (*batch, 1 + (count if trail else chunk), self.widths[0])
        carries = scratch.lend("carries", [shape])[0] if lent else np.empty(shape)
        outputs = scratch.lend("outputs", [(*batch, count, width) for width in self.widths[1:]])
        for member in range(len(start)) if batch else [...]:
            own = [lengths[:, None], *(part[:, member] for part in inputs)]
            carried, written = carries[member], [output[member] for output in outputs]
            carried[0] = start[member]
            for first, past in pairwise(cuts):
                rows, nodes = slice(first, past), carried[first * trail :][: past - first + 1]
                self._run([nodes[:-1], *(part[rows] for part in own)], [nodes[1:], *(part[rows] for part in written)])
                if not trail:
                    carried[0] = nodes[-1]
        kept = carries.swapaxes(0, -2) if trail else carries[..., 0, :]
        return [kept, *(output.swapaxes(0, -2) for output in outputs)]

    def _cuts(self, count: int, most: int) -> list[int]:
        """Where to cut so many rows into runs. A map is slow to make, so one that is at hand serves where it can."""
        cuts = [0]
        while left := min(count - cuts[-1], most):
            cuts.append(cuts[-1] + max((size for size in self.maps if SHORT_RUN <= size <= left), default=left))
        return cuts

    def _run(self, inputs: Sequence[Array], results: Sequence[Array]) -> None:
        count = len(inputs[0])
        if count not in self.maps:
            if len(self.maps) >= KEPT_MAPS:
                self.maps.clear()
            mapped = self.function.map(count, "serial")
            self.maps[count] = (mapped, *mapped.buffer())
        _, buffer, evaluate = self.maps[count]
        inputs = [np.ascontiguousarray(part, dtype=float) for part in inputs]
        for i, part in enumerate(inputs):
            if part.size:
                buffer.set_arg(i, part.data)
        for i, result in enumerate(results):
            if result.size:
                buffer.set_res(i, result.data)
        evaluate()


@cache
def _maps_in_order() -> bool:
    """Whether this CasADi reads each row's arguments only when it comes to them. If not, a call takes a single step."""
    x, counts = ca.SX.sym("x"), np.zeros((4, 1))
    Kernel(ca.Function("count", [x], [x + 1]))._run([counts[:-1]], [counts[1:]])
    return bool(counts[-1, 0] == 3)
