"""What each argument and output of a step is, found by running the step on placeholders."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, NamedTuple

from ocp.compile.kernels import Linearization, Step

Kind = Literal["state", "costate", "inputs", "multipliers", "products"]  # a derivative in the inputs is "inputs"


class Signature(NamedTuple):
    carry: Kind
    others: list[Kind]
    outputs: list[Kind]


@cache
def signature(step: Step, coefficients: int, others: int) -> Signature:
    carry, given = _Vector(), [_Vector() for _ in range(others)]
    _, *outputs = step(_Operations(), carry, 1.0, (_Vector("inputs"),) * coefficients, *given)
    return Signature(carry.kind, [one.kind for one in given], [one.kind for one in outputs])


@dataclass
class _Vector:
    kind: Any = None
    terms: Sequence[_Vector] = ()  # of which it is a linear combination

    def mark(self, kind: Kind) -> None:
        if self.kind is None:
            self.kind = kind
            for term in self.terms:
                term.mark(kind)


class _Operations:
    def linearize(self, y: _Vector, v: _Vector, products: _Vector | None = None) -> Linearization:
        y.mark("state")
        (products or _Vector()).mark("products")
        return Linearization(_Vector("state"), self._vjp, _Vector("products"))

    def combine(self, weights: Sequence[float], terms: Sequence[_Vector], h: Any = None, base: Any = None) -> _Vector:
        result = _Vector(terms=[*terms, *filter(None, [base])])
        for kind in {one.kind for one in result.terms} - {None}:
            result.mark(kind)
        return result

    def clip(self, x: _Vector, bound: float) -> _Vector:
        return x

    def _vjp(self, costate: _Vector, multipliers: _Vector | None = None) -> tuple[_Vector, _Vector]:
        costate.mark("costate")
        (multipliers or _Vector()).mark("multipliers")
        return _Vector("costate"), _Vector("inputs")
