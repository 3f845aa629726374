"""A traced function as a module of LLVM IR.

The module exports `stage(number, frame, chunk)`, and the integers `facts` that `program.Program` reads.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext

from ocp.compile.native import geometry
from ocp.compile.native.elementwise import elementwise
from ocp.compile.native.geometry import LANES, LINE
from ocp.compile.native.ir import Value, Writer, integers, literal, vector
from ocp.compile.native.memory import Memory
from ocp.compile.native.products import DECLARATIONS
from ocp.compile.native.schedule import Stage, schedule
from ocp.compile.native.structure import Structure
from ocp.compile.native.trace import MATRICES, NUMBERS, WORK, Function, trace
from ocp.model.graph import TRANSPOSED, Axes, Node


def generate(structure: Structure, function: Function, arguments: int) -> str:
    stores, widths = trace(structure, function, arguments)
    stages = schedule(stores)
    memory = Memory(structure, stages)
    definitions = dict(DECLARATIONS)
    switch = Writer("void @stage(i64 %number, ptr %frame, i64 %chunk)")
    for number, stage in enumerate(stages):
        if stage.loops or stage.passes:
            definitions[f"@stage{number}"] = _stage(number, stage, memory, definitions)
            with switch.when(switch.integer("icmp eq", "%number", number)):
                switch.do(f"call void @stage{number}(ptr %frame, i64 %chunk)")
    nodes = [current for stage in stages for loop in stage.loops for current in loop]
    operations = structure.size(*(current.axes for current in nodes))
    operations += structure.groups * structure.size(*(current.axes for current in nodes if current.op == "mix"))
    facts = [len(stages), memory.size, operations, sum(one.columns for one in memory.passes), len(widths), *widths]
    tables = _table("@facts =", facts), _table("@chunks = internal", geometry.chunks(structure.regions))
    return "\n".join([*tables, *definitions.values(), switch.text()])


def _table(start: str, values: Sequence[int]) -> str:
    return f"{start} constant [{len(values)} x i64] [{integers(values, 'i64')[1:-1]}]"


def _stage(number: int, stage: Stage, memory: Memory, definitions: dict[str, str]) -> str:
    out, regions = Writer(f"internal void @stage{number}(ptr %frame, i64 %chunk)"), memory.structure.regions
    first, last = (out.entry("i64", "@chunks", out.integer("add", "%chunk", k)) for k in (0, 1))
    work, span = out.entry("ptr", "%frame", WORK), f"i64 {first}, i64 {last}"
    sizes = f"i64 {geometry.row(regions)}, i64 {geometry.block(regions)}"
    for one in memory.passes:
        if one.stage == number:
            matrix = out.entry("ptr", out.entry("ptr", "%frame", MATRICES), one.matrix)
            blocks = f"ptr {out.at(work, one.interleaved)}, ptr {out.at(work, one.results)}"
            out.do(f"call void @ocp_product(ptr {matrix}, {blocks}, i64 {one.columns}, {span}, {sizes})")
    for nodes in stage.loops:
        _Loop(out, nodes, memory, definitions).write(first, last)
    for one in memory.passes:
        if one.ready == number:
            blocks = f"ptr {out.at(work, one.operands)}, ptr {out.at(work, one.interleaved)}"
            out.do(f"call void @ocp_interleave({blocks}, i64 {one.columns}, {span}, {sizes})")
    return out.text()


class _Loop:
    """Nodes with the same axes, in a loop over the groups and then over a chunk's regions, as far as they have them."""

    def __init__(self, out: Writer, nodes: Sequence[Node], memory: Memory, definitions: dict[str, str]) -> None:
        self.out, self.nodes, self.memory, self.definitions = out, nodes, memory, definitions
        self.regions, self.groups, self.axes = memory.structure.regions, memory.structure.groups, nodes[0].axes
        self.lanes = 1 if not self.axes & Axes.REGION else LANES if self.regions >= LANES else 2
        self.kind = vector(self.lanes)
        self.values: dict[Node, str] = {}
        self.pointers: dict[tuple[int, Axes, int], str] = {}
        self.group: Value = 0
        self.region: Value = 0
        touched = [x for current in nodes for x in (current, *current.args) if x.op in ("load", "store")]
        bases = sorted({WORK, NUMBERS, *(x.key[0] for x in touched)})
        self.bases = {base: out.entry("ptr", "%frame", base) for base in bases}

    def write(self, first: str, last: str) -> None:
        out = self.out
        with out.loop(0, self.groups) if self.axes & Axes.GROUP else nullcontext(0) as self.group:
            sums = {x: out.variable(self.kind, "zeroinitializer") for x in self.nodes if x.op == "partial"}
            with out.loop(first, last, self.lanes) if self.axes & Axes.REGION else nullcontext(0) as start:
                # The last vector overlaps the one before it, so that no lane is outside the arrays.
                if self.axes & Axes.REGION:
                    fits = out.integer("icmp slt", start, self.regions - self.lanes)
                    self.region = out.let(f"select i1 {fits}, i64 {start}, i64 {self.regions - self.lanes}")
                for current in self.nodes:
                    if current in sums:
                        out.accumulate(self.kind, sums[current], self._new_lanes(self._read(current.args[0]), start))
                        continue
                    self.values[current] = self._value(current)
                    if current.op == "store" or current in self.memory.places:
                        out.store(self.kind, self.values[current], self._address(current))
            for current, variable in sums.items():
                total = out.load(self.kind, variable)
                total = out.let(f"call double {self._reduction()}(double -0.0, {self.kind} {total})")
                out.store("double", total, out.at(self._row(current, self.group), out.integer("mul", "%chunk", LINE)))

    def _reduction(self) -> str:
        name = f"@llvm.vector.reduce.fadd.v{self.lanes}f64"
        self.definitions[name] = f"declare double {name}(double, {self.kind})"
        return name

    def _new_lanes(self, x: str, start: Value) -> str:
        """x, with 0 in the lanes that the vector before it had too."""
        out = self.out
        overlap = out.splat("i64", out.integer("sub", start, self.region), self.lanes)
        new = out.let(f"icmp sle {vector(self.lanes, 'i64')} {overlap}, {integers(range(self.lanes), 'i64')}")
        return out.let(f"select {vector(self.lanes, 'i1')} {new}, {self.kind} {x}, {self.kind} zeroinitializer")

    def _value(self, current: Node) -> str:
        match current.op:
            case "store" | "operand":
                return self._read(current.args[0])
            case "mix" | "sum_groups" | "sum_regions":
                return self._sum(current)
            case op:
                return elementwise(self.out, op, list(map(self._read, current.args)), self.lanes, self.definitions)

    def _sum(self, current: Node) -> str:
        out, x = self.out, current.args[0]
        total = out.variable(self.kind, "zeroinitializer")
        if current.op == "sum_regions":
            with out.loop(0, self.memory.place(x).stride, LINE) as offset:
                out.accumulate(self.kind, total, out.broadcast(out.at(self._row(x, self.group), offset), 1))
            return out.load(self.kind, total)
        same = None if x.axes & Axes.GROUP else self._read(x)
        with out.loop(0, self.groups) as other:
            weight = None
            if current.op == "mix":
                row, column = (other, self.group) if current.key == TRANSPOSED else (self.group, other)
                entry = out.integer("add", out.integer("mul", row, self.groups), column)
                weight = out.broadcast(out.at(self.bases[NUMBERS], entry), self.lanes)
            out.accumulate(
                self.kind, total, same or out.load(self.kind, out.at(self._row(x, other), self.region)), weight
            )
        return out.load(self.kind, total)

    def _read(self, x: Node) -> str:
        if x.op == "constant":
            return literal(x.key)
        if x not in self.values:
            address, regional = self._address(x), x.axes & Axes.REGION
            self.values[x] = self.out.load(self.kind, address) if regional else self.out.broadcast(address, self.lanes)
        return self.values[x]

    def _row(self, x: Node, group: Value) -> str:
        base, offset, stride = self.memory.place(x)
        return self.out.at(self.out.at(self.bases[base], offset), self.out.integer("mul", group, stride))

    def _address(self, x: Node) -> str:
        """Arrays in the same memory with the same axes share a pointer, and differ by a constant offset."""
        out, (base, offset, stride) = self.out, self.memory.place(x)
        key = (base, x.axes, stride)
        if key not in self.pointers:
            pointer = out.at(self.bases[base], out.integer("mul", self.group, stride) if x.axes & Axes.GROUP else 0)
            self.pointers[key] = out.at(pointer, self.region if x.axes & Axes.REGION else 0)
        return out.at(self.pointers[key], offset)
