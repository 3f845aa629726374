"""Travel products in native code, for LANES interleaved columns at a time.

A dense matrix is stored in panels (Goto and van de Geijn, 2008). A sparse one is stored in slices of rows of like
length, as in SELL-C-sigma (Kreutzer et al., 2014). Either is kept once for each direction, so that a chunk of results
is written by one thread alone. The code is the same for all models.
"""

from __future__ import annotations

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ocp.arrays import Array
from ocp.compile.native import geometry
from ocp.compile.native.geometry import LANES, LINE, PANEL
from ocp.compile.native.ir import Writer, vector
from ocp.model.travel import TravelMatrix

SPARSE_ENTRY_COST = 3  # an entry of a sparse matrix takes as long as about so many of a dense one
SLICE = 4  # the rows of a sparse matrix that are summed side by side, to hide the latency of a multiply-add

# A packed matrix is a table of these. A dense one has 0 for the last three.
REGIONS, WEIGHTS, SOURCES, STARTS, TARGETS = range(5)
_SPAN = "i64 %columns, i64 %first, i64 %last, i64 %row, i64 %block"
_PRODUCT = f"(ptr %matrix, ptr %x, ptr %results, {_SPAN})"
_INTERLEAVE = f"(ptr %rows, ptr %x, {_SPAN})"
DECLARATIONS = {
    "ocp_product": f"declare void @ocp_product{_PRODUCT}",
    "ocp_interleave": f"declare void @ocp_interleave{_INTERLEAVE}",
}
_VECTOR = vector(LANES)


class Packed(NamedTuple):
    table: NDArray[np.int64]
    arrays: tuple[NDArray[Any], ...]  # those whose addresses the table holds
    cost: int  # of one column, in multiply-adds of a dense product


_PACKED: WeakKeyDictionary[TravelMatrix, tuple[Packed, Packed]] = WeakKeyDictionary()


def packed(matrix: TravelMatrix) -> tuple[Packed, Packed]:
    """For `arriving` and for `visiting`."""
    if matrix not in _PACKED:
        ends = matrix.origins, matrix.destinations
        _PACKED[matrix] = _pack(matrix, *ends), _pack(matrix, *ends[::-1])
    return _PACKED[matrix]


def aligned_zeros(size: int) -> Array:
    """It starts on a cache line."""
    memory = np.zeros(size + LINE)
    start = -memory.ctypes.data // memory.itemsize % LINE
    return memory[start : start + size]


def _pack(matrix: TravelMatrix, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> Packed:
    regions, cost = matrix.regions, min(matrix.regions**2, SPARSE_ENTRY_COST * len(matrix.weights))
    arrays: tuple[NDArray[Any], ...]
    if cost == regions**2:
        arrays = (aligned_zeros(geometry.row(regions) * regions),)
        arrays[0].reshape(-1, regions, PANEL)[targets // PANEL, sources, targets % PANEL] = matrix.weights
    else:
        arrays = _slices(matrix, sources, targets)
    addresses = [array.ctypes.data for array in arrays] + [0] * (TARGETS - len(arrays))
    return Packed(np.array([regions, *addresses], dtype=np.int64), arrays, cost)


def _slices(matrix: TravelMatrix, sources: NDArray[np.int32], targets: NDArray[np.int32]) -> tuple[NDArray[Any], ...]:
    """Within each chunk the rows are sorted by length. Each slice is padded to its longest row."""
    rows = -(-matrix.regions // SLICE) * SLICE
    lengths = np.bincount(targets, minlength=rows)
    order = np.lexsort((-lengths, np.searchsorted(geometry.chunks(matrix.regions)[:-1], np.arange(rows), "right")))
    starts = np.concatenate([[0], np.cumsum(SLICE * lengths[order[::SLICE]])])
    links = np.argsort(targets, kind="stable")
    within = np.arange(len(links)) - (np.cumsum(lengths) - lengths)[targets[links]]
    rank = np.argsort(order)[targets[links]]
    places = starts[rank // SLICE] + SLICE * within + rank % SLICE
    weights, offsets = aligned_zeros(starts[-1]), np.full(starts[-1], LANES * geometry.row(matrix.regions), np.int32)
    weights[places], offsets[places] = matrix.weights[links], LANES * sources[links]
    return weights, offsets, starts.astype(np.int64), order.astype(np.int64)


def product_code() -> str:
    """`ocp_interleave` turns rows into blocks. `ocp_product` multiplies blocks, and writes rows.

    Both work on the regions from `first` to `last`. `row` and `block` are those of geometry.py.
    """
    out = Writer(f"void @ocp_product{_PRODUCT}")
    sources = out.entry("i64", "%matrix", SOURCES)
    with out.when(out.integer("icmp eq", sources, 0)):
        _dense(out)
    with out.when(out.integer("icmp ne", sources, 0)):
        _sparse(out)
    return out.text() + _interleave()


def _block(out: Writer, column: str) -> str:
    return out.at("%x", out.integer("mul", out.integer("udiv", column, LANES), "%block"))


def _rows(out: Writer, start: str, column: str) -> list[str]:
    return [out.at(start, out.integer("mul", out.integer("add", column, k), "%row")) for k in range(LANES)]


def _dense(out: Writer) -> None:
    regions, weights = out.entry("i64", "%matrix", REGIONS), out.entry("ptr", "%matrix", WEIGHTS)
    offsets = range(0, PANEL, LANES)
    with out.loop("%first", "%last", PANEL) as target, out.loop(0, "%columns", LANES) as column:
        panel, x = out.at(weights, out.integer("mul", target, regions)), _block(out, column)
        left = out.integer("sub", "%columns", column)
        for count in range(1, LANES + 1):
            with out.when(out.integer("icmp eq" if count < LANES else "icmp sge", left, count)):
                sums = [[out.variable(_VECTOR, "zeroinitializer") for _ in offsets] for _ in range(count)]
                with out.loop(0, regions) as source:
                    entries = out.at(panel, out.integer("mul", source, PANEL))
                    factors = [out.load(_VECTOR, out.at(entries, offset)) for offset in offsets]
                    values = out.at(x, out.integer("mul", source, LANES))
                    for k in range(count):
                        value = out.broadcast(out.at(values, k), LANES)
                        for total, factor in zip(sums[k], factors, strict=True):
                            out.accumulate(_VECTOR, total, value, factor)
                for row, totals in zip(_rows(out, out.at("%results", target), column), sums, strict=False):
                    for offset, total in zip(offsets, totals, strict=True):
                        out.store(_VECTOR, out.load(_VECTOR, total), out.at(row, offset))


def _sparse(out: Writer) -> None:
    weights, sources, starts, targets = (out.entry("ptr", "%matrix", k) for k in (WEIGHTS, SOURCES, STARTS, TARGETS))
    with out.loop(0, "%columns", LANES) as column:
        x, rows = _block(out, column), _rows(out, "%results", column)
        with out.loop("%first", "%last", SLICE) as rank:
            bounds = out.at(starts, out.integer("udiv", rank, SLICE), "i64")
            sums = [out.variable(_VECTOR, "zeroinitializer") for _ in range(SLICE)]
            with out.loop(out.entry("i64", bounds, 0), out.entry("i64", bounds, 1), SLICE) as entry:
                offsets, factors = out.at(sources, entry, "i32"), out.at(weights, entry)
                for k, total in enumerate(sums):
                    offset = out.let(f"zext i32 {out.load('i32', out.at(offsets, k, 'i32'))} to i64")
                    value = out.load(_VECTOR, out.at(x, offset))
                    out.accumulate(_VECTOR, total, value, out.broadcast(out.at(factors, k), LANES))
            for k, total in enumerate(sums):
                target, value = out.entry("i64", targets, out.integer("add", rank, k)), out.load(_VECTOR, total)
                for lane, row in enumerate(rows):
                    out.store("double", out.let(f"extractelement {_VECTOR} {value}, i32 {lane}"), out.at(row, target))


def _interleave() -> str:
    out = Writer(f"void @ocp_interleave{_INTERLEAVE}")
    with out.loop(0, "%columns", LANES) as column:
        x, rows = _block(out, column), _rows(out, "%rows", column)
        # A lane without a column repeats the first, since stale memory could hold slow subnormal numbers.
        used = [out.integer("icmp slt", out.integer("add", column, k), "%columns") for k in range(LANES)]
        rows = [out.let(f"select i1 {use}, ptr {row}, ptr {rows[0]}") for use, row in zip(used, rows, strict=True)]
        with out.loop("%first", "%last", LANES) as region:
            a, b, c, d = (out.load(_VECTOR, out.at(row, region)) for row in rows)
            halves = [out.shuffle(_VECTOR, *pair, range(2 * LANES)) for pair in ((a, b), (c, d))]
            order = [LANES * k + lane for lane in range(LANES) for k in range(LANES)]
            square = out.shuffle(vector(2 * LANES), halves[0], halves[1], order)
            out.store(vector(LANES**2), square, out.at(x, out.integer("mul", region, LANES)))
    return out.text()
