"""Expressions from text to CasADi, by a parser that knows only arithmetic. Nothing is ever executed.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom ["**" signed]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import casadi as ca

from ocp.errors import ScenarioError
from ocp.model.problem import Expression
from ocp.scenario.parsing.places import Place, shown, suggestion
from ocp.scenario.parsing.sizes import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH, MAX_POWER

_TRIGONOMETRIC = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh")
_ONE_ARGUMENT = ("exp", "expm1", "log", "log1p", "log10", "sqrt", "erf", "sign", "floor", "ceil", *_TRIGONOMETRIC)

# The name in a file: (CasADi's name, the number of arguments).
FUNCTIONS = {
    **{name: (name, 1) for name in _ONE_ARGUMENT},
    "abs": ("fabs", 1),
    "min": ("fmin", 2),
    "max": ("fmax", 2),
    "atan2": ("atan2", 2),
    "hypot": ("hypot", 2),
}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[<>=]=|\S)"
)
_CURES = {
    "^": "Write powers with **.",
    ".": "Expressions have no attributes.",
    "[": "Expressions have no indexing or lists.",
    ",": "Write numbers with a decimal point.",
    ")": "Check the brackets.",
    **dict.fromkeys(("<", ">", "=", "==", "<=", ">="), "Only a constraint compares, once, with <= or >=."),
}


class _Token(NamedTuple):
    kind: str | None
    text: str
    start: int


def parse_expression(text: str, names: Mapping[str, Expression], place: Place) -> Expression:
    parser = _Parser(text, names, place)
    value = parser.sum()
    parser.expect("")
    return value


def parse_inequality(text: str, names: Mapping[str, Expression], place: Place) -> tuple[Expression, Expression]:
    """The lesser and the greater side of `a <= b` or `a >= b`."""
    parser = _Parser(text, names, place)
    left = parser.sum()
    relation = parser.take()
    if not relation.text:
        raise parser.error(relation, "nothing is compared", "Write a <= b or a >= b.")
    if relation.text not in ("<=", ">="):
        raise parser.unexpected(relation)
    right = parser.sum()
    parser.expect("")
    return (left, right) if relation.text == "<=" else (right, left)


class _Parser:
    def __init__(self, text: str, names: Mapping[str, Expression], place: Place) -> None:
        self.names, self.place, self.depth = names, place, 0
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

    def sum(self) -> Expression:
        return self.chain(("+", "-"), self.product)

    def product(self) -> Expression:
        return self.chain(("*", "/"), self.signed)

    def chain(self, signs: tuple[str, str], operand: Callable[[], Expression]) -> Expression:
        value = operand()
        while self.next in signs:
            token = self.take()
            value = self.finite(token, _OPERATORS[token.text](value, operand()))
        return value

    def signed(self) -> Expression:
        # Every kind of nesting passes through here.
        if self.depth > MAX_EXPRESSION_DEPTH:
            raise self.error(self.take(), f"nested more than {MAX_EXPRESSION_DEPTH} deep", "Use definitions.")
        self.depth += 1
        sign = self.take().text if self.next in ("+", "-") else ""
        value = self.signed() if sign else self.power()
        self.depth -= 1
        return -value if sign == "-" else value

    def power(self) -> Expression:
        base = self.atom()
        if self.next != "**":
            return base
        token, exponent = self.take(), self.signed()
        if exponent.is_constant() and abs(float(exponent)) > MAX_POWER:
            raise self.error(token, f"the power {float(exponent):g} is too large", f"Keep it within {MAX_POWER}.")
        return self.finite(token, base**exponent)

    def atom(self) -> Expression:
        token = self.take()
        if token.kind == "number":
            return self.finite(token, ca.SX(float(token.text)))
        if token.kind == "name":
            return self.call(token) if self.next == "(" else self.lookup(token)
        if token.text != "(":
            raise self.unexpected(token)
        value = self.sum()
        self.expect(")")
        return value

    def lookup(self, token: _Token) -> Expression:
        if token.text == "pi":
            return ca.SX(math.pi)
        if token.text not in self.names:
            cure = f"Write {token.text}(...)." if token.text in FUNCTIONS else suggestion(token.text, self.names)
            raise self.error(token, f"unknown name {shown(token.text)}", cure)
        return self.names[token.text]

    def call(self, token: _Token) -> Expression:
        if token.text not in FUNCTIONS:
            cure = "To multiply, write *." if token.text in self.names else suggestion(token.text, FUNCTIONS)
            raise self.error(token, f"{shown(token.text)} is not an allowed function", cure)
        self.take()
        arguments = [self.sum()]
        while self.next == ",":
            self.take()
            arguments.append(self.sum())
        self.expect(")")
        name, count = FUNCTIONS[token.text]
        if len(arguments) != count:
            raise self.error(token, f"{token.text} has the wrong number of arguments", f"Give it {count}.")
        return self.finite(token, getattr(ca, name)(*arguments))

    def finite(self, token: _Token, value: Expression) -> Expression:
        if value.is_constant() and not math.isfinite(float(value)):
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
        return self.place.error(f"{fault} at character {token.start + 1}. {cure}")
