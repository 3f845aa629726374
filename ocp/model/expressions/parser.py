"""Expressions from text, by a parser that knows only arithmetic. Nothing is ever executed.

sum      = product {("+" | "-") product}
product  = signed {("*" | "/") signed}
signed   = ("+" | "-") signed | atom ["**" signed]
atom     = number | name | function "(" argument {"," argument} ")" | "(" sum ")"
argument = [keyword "="] sum
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ocp.errors import ScenarioError, shown, suggestion

MAX_EXPRESSION_LENGTH = 20_000
MAX_EXPRESSION_DEPTH = 50
MAX_POWER = 1_000

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[<>=]=|\S)"
)
_CURES = {
    "^": "Write powers with **.",
    ".": "Expressions have no attributes.",
    "[": "Expressions have no indexing or lists.",
    ",": "Write numbers with a decimal point.",
    ")": "Check the brackets.",
    **dict.fromkeys(("<", ">", "=", "==", "<=", ">="), "Only a constraint compares, with <= or >=."),
}

Refuse = Callable[[str], ScenarioError]  # adds the place to a message


class Function(NamedTuple):
    """Its `optional` arguments follow the `required` ones. One called "matrix" is a bare name, passed as text."""

    call: Callable[..., Any]
    required: int
    optional: tuple[str, ...] = ()


class Algebra(NamedTuple):
    """What the parser builds its values with."""

    number: Callable[[float], Any]
    as_number: Callable[[Any], float | None]  # None unless the value is a plain number
    operators: Mapping[str, Callable[..., Any]]  # + - * / ** and "negative"
    functions: Mapping[str, Function]


class Relation(NamedTuple):
    left: Any
    sign: str  # <=, >= or ==
    right: Any
    text: str


class _Token(NamedTuple):
    kind: str | None
    text: str
    start: int


def names_in(text: str) -> set[str]:
    return {match.group() for match in _TOKEN.finditer(text) if match.lastgroup == "name"}


def parse_expression(text: str, names: Mapping[str, Any], algebra: Algebra, refuse: Refuse) -> Any:
    parser = _Parser(text, names, algebra, refuse)
    value = parser.sum()
    parser.expect("")
    return value


def parse_inequality(text: str, names: Mapping[str, Any], algebra: Algebra, refuse: Refuse) -> tuple[Any, Any]:
    """The lesser and the greater side of `a <= b` or `a >= b`."""
    parser = _Parser(text, names, algebra, refuse)
    left = parser.sum()
    relation = parser.take()
    if not relation.text:
        raise parser.error(relation, "nothing is compared", "Write a <= b or a >= b.")
    if relation.text not in ("<=", ">="):
        raise parser.unexpected(relation)
    right = parser.sum()
    parser.expect("")
    return (left, right) if relation.text == "<=" else (right, left)


def parse_relations(text: str, names: Mapping[str, Any], algebra: Algebra, refuse: Refuse) -> list[Relation]:
    """Each link of a chain such as `a <= b == c`."""
    parser, relations = _Parser(text, names, algebra, refuse), list[Relation]()
    start, left = 0, parser.sum()
    while (sign := parser.take()).text or not relations:
        if sign.text in ("", "<", ">", "="):
            fault = f"unexpected {shown(sign.text)}" if sign.text else "nothing is compared"
            raise parser.error(sign, fault, "Write a <= b, a >= b or a == b.")
        if sign.text not in ("<=", ">=", "=="):
            raise parser.unexpected(sign)
        right = parser.sum()
        relations.append(Relation(left, sign.text, right, text[start : parser.ahead[-1].start].strip()))
        start, left = sign.start + len(sign.text), right
    return relations


class _Parser:
    def __init__(self, text: str, names: Mapping[str, Any], algebra: Algebra, refuse: Refuse) -> None:
        self.names, self.algebra, self.refuse, self.depth = names, algebra, refuse, 0
        if len(text) > MAX_EXPRESSION_LENGTH:
            beyond = _Token(None, "", MAX_EXPRESSION_LENGTH)
            raise self.error(beyond, "the expression is too long", "Split it up with definitions.")
        tokens = [_Token(match.lastgroup, match.group(), match.start()) for match in _TOKEN.finditer(text)]
        self.ahead = [_Token(None, "", len(text)), *reversed(tokens)]

    @property
    def next(self) -> str:
        return self.ahead[-1].text

    def take(self) -> _Token:
        return self.ahead.pop() if len(self.ahead) > 1 else self.ahead[0]

    def expect(self, text: str) -> None:
        token = self.take()
        if token.text != text:
            raise self.unexpected(token)

    def sum(self) -> Any:
        return self.chain(("+", "-"), self.product)

    def product(self) -> Any:
        return self.chain(("*", "/"), self.signed)

    def chain(self, signs: tuple[str, str], operand: Callable[[], Any]) -> Any:
        value = operand()
        while self.next in signs:
            token = self.take()
            value = self.finite(token, self.algebra.operators[token.text](value, operand()))
        return value

    def signed(self) -> Any:
        # Every kind of nesting passes through here.
        if self.depth > MAX_EXPRESSION_DEPTH:
            raise self.error(self.take(), f"nested more than {MAX_EXPRESSION_DEPTH} deep", "Use definitions.")
        self.depth += 1
        sign = self.take().text if self.next in ("+", "-") else ""
        value = self.signed() if sign else self.power()
        self.depth -= 1
        return self.algebra.operators["negative"](value) if sign == "-" else value

    def power(self) -> Any:
        base = self.atom()
        if self.next != "**":
            return base
        token, exponent = self.take(), self.signed()
        if abs(number := self.algebra.as_number(exponent) or 0) > MAX_POWER:
            raise self.error(token, f"the power {number:g} is too large", f"Keep it within {MAX_POWER}.")
        return self.finite(token, self.algebra.operators["**"](base, exponent))

    def atom(self) -> Any:
        token = self.take()
        if token.kind == "number":
            return self.finite(token, self.algebra.number(float(token.text)))
        if token.kind == "name":
            return self.call(token) if self.next == "(" else self.lookup(token)
        if token.text != "(":
            raise self.unexpected(token)
        value = self.sum()
        self.expect(")")
        return value

    def lookup(self, token: _Token) -> Any:
        if token.text == "pi":
            return self.algebra.number(math.pi)
        if token.text not in self.names:
            called = token.text in self.algebra.functions
            cure = f"Write {token.text}(...)." if called else suggestion(token.text, self.names)
            raise self.error(token, f"unknown name {shown(token.text)}", cure)
        return self.names[token.text]

    def call(self, token: _Token) -> Any:
        functions = self.algebra.functions
        if token.text not in functions:
            cure = suggestion(token.text, functions)
            if token.text in self.names:
                ends = f" At the end, {token.text} is its final value and start({token.text}) its first."
                cure = "To multiply, write *." + ends * ("start" in functions)
            raise self.error(token, f"{shown(token.text)} is not an allowed function", cure)
        call, required, optional = functions[token.text]
        keywords = dict(enumerate(optional, required))
        arguments: list[Any] = []
        while not arguments or self.next == ",":
            self.take()
            arguments.append(self.argument(keywords.get(len(arguments))))
        self.expect(")")
        if not required <= len(arguments) <= required + len(optional):
            counts = " or ".join(map(str, range(required, required + len(optional) + 1)))
            raise self.error(token, f"{token.text} has the wrong number of arguments", f"Give it {counts}.")
        return self.finite(token, call(*arguments))

    def argument(self, keyword: str | None) -> Any:
        if self.next == keyword and self.ahead[-2].text == "=":
            del self.ahead[-2:]
        if keyword != "matrix":
            return self.sum()
        token = self.take()
        if token.kind != "name":
            raise self.error(token, f"{shown(token.text)} is not the name of a matrix", "Write it without quotes.")
        return token.text

    def finite(self, token: _Token, value: Any) -> Any:
        if not math.isfinite(self.algebra.as_number(value) or 0):
            cure = "Look for an overflow, a division by zero or an argument out of range."
            raise self.error(token, f"{shown(token.text)} gives no finite number", cure)
        return value

    def unexpected(self, token: _Token) -> ScenarioError:
        if not token.text:
            return self.error(token, "the expression ends too soon", "Complete it, and close its brackets.")
        operand = token.kind != "sign" or token.text == "("
        usual = "Put an operator, such as *, before it." if operand else "Use numbers, names, + - * / ** and functions."
        return self.error(token, f"unexpected {shown(token.text)}", _CURES.get(token.text, usual))

    def error(self, token: _Token, fault: str, cure: str) -> ScenarioError:
        return self.refuse(f"{fault} at character {token.start + 1}. {cure}")
