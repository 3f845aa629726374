"""Places in work memory for the values that are read outside the loop that works them out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ocp.compile.native import geometry
from ocp.compile.native.geometry import LANES, LINE
from ocp.compile.native.schedule import Stage
from ocp.compile.native.structure import Structure
from ocp.compile.native.trace import WORK
from ocp.model.graph import Axes, Node


class Place(NamedTuple):
    base: int  # in the frame
    offset: int  # in doubles
    stride: int  # from one group to the next


class Pass(NamedTuple):
    """One pass over a matrix. Its columns are those of its products, group by group."""

    matrix: int  # twice its place, plus 1 for `visiting`
    columns: int
    operands: int  # the offset of their rows
    interleaved: int  # and of their blocks
    results: int
    ready: int  # the stage that writes the last operand, and then interleaves them
    stage: int


class Memory:
    """Memory is used again once the last stage that reads it is over, so that it stays in the processor's caches."""

    def __init__(self, structure: Structure, stages: Sequence[Stage]) -> None:
        self.structure, self.size = structure, 0
        self.places: dict[Node, Place] = {}
        self.passes: list[Pass] = []
        self._busy_until: dict[tuple[int, bool], dict[int, int]] = defaultdict(dict)
        row, chunks = geometry.row(structure.regions), len(geometry.chunks(structure.regions)) - 1
        loops = [(number, loop) for number, stage in enumerate(stages) for loop in stage.loops]
        written = {current: number for number, loop in loops for current in loop}
        last_read: dict[Node, int] = {}
        for number, loop in loops:
            inside = set(loop)
            last_read.update((arg, number) for current in loop for arg in current.args if arg not in inside)
        for number, stage in enumerate(stages):
            for (op, matrix), products in stage.passes.items():
                times = [written[product.args[0]] for product in products]
                columns = sum(map(self._rows, products))
                blocks = -(-columns // LANES)
                operands = self._take(blocks * LANES * row, min(times), max(times))
                interleaved = self._take(blocks * geometry.block(structure.regions), max(times), number, zeros=True)
                results = self._take(blocks * LANES * row, number, max(last_read[x] for x in products))
                self.passes.append(
                    Pass(2 * matrix + (op == "visiting"), columns, operands, interleaved, results, max(times), number)
                )
                offset = 0
                for product in products:
                    self.places[product.args[0]] = Place(WORK, operands + offset, row)
                    self.places[product] = Place(WORK, results + offset, row)
                    offset += self._rows(product) * row
        for current, number in written.items():
            if current in last_read:
                # A partial sum has a line for each chunk, so that threads write to different lines.
                stride = chunks * LINE if current.op == "partial" else row if current.axes & Axes.REGION else 1
                offset = self._take(self._rows(current) * stride, number, last_read[current])
                self.places[current] = Place(WORK, offset, stride)

    def place(self, current: Node) -> Place:
        if current.op in ("load", "store"):
            base, offset = current.key
            return Place(base, offset, self.structure.size(current.axes & Axes.REGION))
        return self.places[current]

    def _rows(self, current: Node) -> int:
        return self.structure.size(current.axes & Axes.GROUP)

    def _take(self, size: int, first: int, last: int, zeros: bool = False) -> int:
        """The offset of memory that is free from stage `first` on. What must keep its zeros is shared with its like."""
        size = -(-size // LINE) * LINE
        busy = self._busy_until[size, zeros]
        offset = next((offset for offset, until in busy.items() if until < first), self.size)
        self.size += size * (offset == self.size)
        busy[offset] = last
        return offset
