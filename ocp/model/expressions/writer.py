"""Expressions that were built in Python, as text that parses to the same graph."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import count
from typing import NamedTuple

from ocp.model.expressions.functions import ELEMENTWISE
from ocp.model.graph import Node

_SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(5)  # how tightly a piece of text binds

# An operation: its text, how tightly that binds, and how tightly each operand must bind to go without brackets.
_FORMS: dict[str, tuple[str, int, tuple[int, ...]]] = {
    "add": ("{} + {}", _SUM, (_SUM, _PRODUCT)),
    "subtract": ("{} - {}", _SUM, (_SUM, _PRODUCT)),
    "multiply": ("{}*{}", _PRODUCT, (_PRODUCT, _POWER)),
    "divide": ("{}/{}", _PRODUCT, (_PRODUCT, _POWER)),
    "negative": ("-{}", _SIGNED, (_POWER,)),
    "power": ("{}**{}", _POWER, (_ATOM, _ATOM)),
}
_FUNCTIONS = {op: name for name, op in ELEMENTWISE.items()}
_LONGEST = 80  # characters; a longer operand gets a definition, which keeps the text within the parser's limits


class _Text(NamedTuple):
    text: str
    rank: int


class Writer:
    """`definitions` gathers the long operands. `forces` holds the arguments of the nodes to write as force(...)."""

    def __init__(self, taken: Collection[str], forces: Mapping[Node, tuple[Node, ...]]) -> None:
        self.definitions: dict[str, str] = {}
        self._forces = forces
        self._free = (name for name in (f"term{number}" for number in count(1)) if name not in taken)
        self._named: dict[Node, _Text] = {}

    def name(self, node: Node, name: str) -> None:
        """Let later text call the node by this name."""
        if node.op != "constant":
            self._named.setdefault(node, _Text(name, _ATOM))

    def text(self, root: Node) -> str:
        written, stack = dict(self._named), [root]
        while stack:
            node = stack[-1]
            operands = self._forces.get(node, node.args)
            if node in written:
                stack.pop()
            elif waiting := [operand for operand in operands if operand not in written]:
                stack += waiting
            else:
                written[node] = self._spelled(node, [written[operand] for operand in operands])
                if node is not root and len(written[node].text) > _LONGEST:
                    name = next(self._free)
                    self.definitions[name] = written[node].text
                    written[node] = self._named[node] = _Text(name, _ATOM)
        return written[root].text

    def _spelled(self, node: Node, operands: list[_Text]) -> _Text:
        if node.op == "constant":
            return _Text(repr(node.key).removesuffix(".0"), _SIGNED if repr(node.key).startswith("-") else _ATOM)
        if node.op in _FORMS and node not in self._forces:
            form, rank, least = _FORMS[node.op]
            texts = (text if own >= need else f"({text})" for (text, own), need in zip(operands, least, strict=True))
            return _Text(form.format(*texts), rank)
        function = "force" if node in self._forces else _FUNCTIONS.get(node.op, node.op)
        arguments = [operand.text for operand in operands] + ([node.key] if node.key else [])
        return _Text(f"{function}({', '.join(arguments)})", _ATOM)
