"""LLVM IR written as text, which is several times as fast as `llvmlite.ir`. Values are their names in the text."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

Value = str | int


def vector(lanes: int, element: str = "double") -> str:
    return f"<{lanes} x {element}>"


def literal(value: float) -> str:
    """A vector with the value in every lane."""
    return f"splat (double 0x{struct.pack('>d', value).hex()})"


def integers(values: Sequence[int], element: str = "i32") -> str:
    return "<" + ", ".join(f"{element} {value}" for value in values) + ">"


class Writer:
    """One function. Its integers are i64. Its variables are on the stack until LLVM's SROA pass lifts them."""

    def __init__(self, header: str) -> None:
        self.head = [f"define {header} nounwind noinline {{"]
        self.lines: list[str] = []
        self.count = 0

    def text(self) -> str:
        return "\n".join([*self.head, *self.lines, "ret void", "}", ""])

    def name(self) -> str:
        self.count += 1
        return f"%v{self.count}"

    def do(self, instruction: str) -> None:
        self.lines.append(instruction)

    def let(self, instruction: str) -> str:
        name = self.name()
        self.lines.append(f"{name} = {instruction}")
        return name

    def integer(self, op: str, a: Value, b: Value) -> str:
        return self.let(f"{op} i64 {a}, {b}")

    def at(self, pointer: str, offset: Value, element: str = "double") -> str:
        return pointer if offset == 0 else self.let(f"getelementptr {element}, ptr {pointer}, i64 {offset}")

    def load(self, kind: str, pointer: str) -> str:
        return self.let(f"load {kind}, ptr {pointer}, align {4 if kind == 'i32' else 8}")

    def entry(self, kind: str, table: str, index: Value) -> str:
        """An integer or an address from a table of 64-bit entries."""
        return self.load(kind, self.at(table, index, "i64"))

    def store(self, kind: str, value: Value, pointer: str) -> None:
        self.do(f"store {kind} {value}, ptr {pointer}, align 8")

    def variable(self, kind: str, start: Value) -> str:
        name = self.name()
        self.head.append(f"{name} = alloca {kind}")
        self.store(kind, start, name)
        return name

    def add_to(self, variable: str, value: Value) -> str:
        total = self.integer("add", self.load("i64", variable), value)
        self.store("i64", total, variable)
        return total

    def accumulate(self, kind: str, variable: str, term: str, weight: str | None = None) -> None:
        if weight is not None:
            term = self.let(f"fmul contract {kind} {weight}, {term}")
        self.store(kind, self.let(f"fadd contract {kind} {self.load(kind, variable)}, {term}"), variable)

    def splat(self, element: str, value: Value, lanes: int) -> str:
        one = self.let(f"insertelement {vector(lanes, element)} poison, {element} {value}, i32 0")
        return self.shuffle(vector(lanes, element), one, "poison", [0] * lanes)

    def broadcast(self, pointer: str, lanes: int) -> str:
        return self.splat("double", self.load("double", pointer), lanes)

    def shuffle(self, kind: str, a: str, b: str, lanes: Sequence[int]) -> str:
        return self.let(f"shufflevector {kind} {a}, {kind} {b}, {vector(len(lanes), 'i32')} {integers(lanes)}")

    def label(self, name: str) -> None:
        self.do(f"{name[1:]}:")

    @contextmanager
    def when(self, condition: str) -> Iterator[None]:
        body, end = self.name(), self.name()
        self.do(f"br i1 {condition}, label {body}, label {end}")
        self.label(body)
        yield
        self.do(f"br label {end}")
        self.label(end)

    @contextmanager
    def repeat(self) -> Iterator[str]:
        """A loop without end. Gives the label for `leave`."""
        body, end = self.name(), self.name()
        self.do(f"br label {body}")
        self.label(body)
        yield end
        self.do(f"br label {body}")
        self.label(end)

    def leave(self, end: str, condition: str) -> None:
        onward = self.name()
        self.do(f"br i1 {condition}, label {end}, label {onward}")
        self.label(onward)

    @contextmanager
    def loop(self, start: Value, stop: Value, step: int = 1) -> Iterator[str]:
        """As over Python's `range`."""
        counter = self.variable("i64", start)
        with self.when(self.integer("icmp slt", start, stop)), self.repeat() as end:
            yield self.load("i64", counter)
            self.leave(end, self.integer("icmp sge", self.add_to(counter, step), stop))
