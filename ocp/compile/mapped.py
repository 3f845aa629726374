"""A CasADi function run over many rows in one call, with no conversion of arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from ocp.arrays import Array

KEPT_MAPS = 32
MOST_ROWS = 1024  # in one map, since making a map takes as long as running it several times


class MappedFunction:
    """Every argument and result of the function is a dense column. An instance serves one thread."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self.widths = [function.size1_out(i) for i in range(function.n_out())]
        self._maps: dict[int, tuple[ca.Function, Any, Callable[[], None]]] = {}

    def __call__(self, *arguments: Array) -> list[Array]:
        """Each argument is (..., width), and is broadcast to the leading axes of the first."""
        batch = arguments[0].shape[:-1]
        count = math.prod(batch)
        results = [np.empty((*batch, width)) for width in self.widths]
        if count:
            rows = [
                part if part.shape[:-1] == batch else np.broadcast_to(part, batch + part.shape[-1:])
                for part in arguments
            ]
            self._run(count, rows, results)
        return results

    def accumulate(self, start: Array, arguments: Sequence[Array]) -> list[Array]:
        """Pass each row's first result to the next row as its first argument. Gives the results of every row.

        A serial map takes its rows in order. So it accumulates if each row's result is written where the next row's
        argument is read, and it does so without the building and copying that `mapaccum` needs.
        """
        count = len(arguments[0])
        carries, outputs = np.empty((count + 1, len(start))), [np.empty((count, width)) for width in self.widths[1:]]
        carries[0] = start
        size = count if _maps_in_order() else 1
        for rows in (slice(first, first + size) for first in range(0, count, size)):
            given = [part[rows] for part in (carries[:-1], *arguments)]
            self._run(size, given, [part[rows] for part in (carries[1:], *outputs)])
        return [carries[1:], *outputs]

    def _run(self, count: int, arguments: Sequence[Array], results: Sequence[Array]) -> None:
        if count > MOST_ROWS:
            tables = [[part.reshape(count, part.shape[-1]) for part in parts] for parts in (arguments, results)]
            for first in range(0, count, MOST_ROWS):
                rows = slice(first, min(first + MOST_ROWS, count))
                self._run(rows.stop - first, *([part[rows] for part in parts] for parts in tables))
            return
        if count not in self._maps:
            if len(self._maps) >= KEPT_MAPS:
                self._maps.clear()
            mapped = self.function.map(count, "serial")
            self._maps[count] = (mapped, *mapped.buffer())
        _, buffer, evaluate = self._maps[count]
        arguments = [np.ascontiguousarray(part, dtype=float) for part in arguments]
        for i, part in enumerate(arguments):
            if part.size:
                buffer.set_arg(i, part.data)
        for i, result in enumerate(results):
            if result.size:
                buffer.set_res(i, result.data)
        evaluate()


@cache
def _maps_in_order() -> bool:
    """Whether this CasADi reads each row's arguments only when it comes to them. If not, a call takes a single row."""
    x, counts = ca.SX.sym("x"), np.zeros((4, 1))
    MappedFunction(ca.Function("count", [x], [x + 1]))._run(3, [counts[:-1]], [counts[1:]])
    return bool(counts[-1, 0] == 3)
