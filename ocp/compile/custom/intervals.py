"""Bounds on an expression from bounds on its symbols, by interval arithmetic."""

from __future__ import annotations

import math
from collections.abc import Sequence

import casadi as ca

from ocp.compile.instructions import interpret_scalar

Interval = tuple[float, float]

_ANY = (-math.inf, math.inf)
_INCREASING = (ca.OP_TWICE, ca.OP_EXP, ca.OP_EXPM1, ca.OP_SINH, ca.OP_TANH, ca.OP_ATAN, ca.OP_ERF, ca.OP_ADD)
_RANGES = {
    **dict.fromkeys((ca.OP_SIN, ca.OP_COS, ca.OP_SIGN), (-1.0, 1.0)),
    **dict.fromkeys((ca.OP_LE, ca.OP_LT, ca.OP_EQ, ca.OP_NE, ca.OP_NOT), (0.0, 1.0)),
    **dict.fromkeys((ca.OP_SQRT, ca.OP_HYPOT, ca.OP_COSH), (0.0, math.inf)),
}


def bounds(expression: ca.SX, symbols: ca.SX, ranges: Sequence[Interval]) -> Interval:
    """They hold up to rounding, and may be far from tight."""
    return interpret_scalar(expression, symbols, ranges, lambda value: (value, value), _apply)


def _apply(operation: int, a: Interval, b: Interval = (0.0, 0.0), *_: Interval) -> Interval:
    def at(*point: float) -> float:
        return float(ca.DM.binary(operation, *point))

    if operation in (*_INCREASING, ca.OP_FMIN, ca.OP_FMAX):
        return at(a[0], b[0]), at(a[1], b[1])
    if operation in (ca.OP_NEG, ca.OP_SUB):
        return (-a[1], -a[0]) if operation == ca.OP_NEG else (a[0] - b[1], a[1] - b[0])
    if operation == ca.OP_MUL:
        products = [x * y if x and y else 0.0 for x in a for y in b]
        return min(products), max(products)
    if operation == ca.OP_DIV:
        return _apply(ca.OP_MUL, a, _apply(ca.OP_INV, b))
    if operation == ca.OP_INV and a[0] >= 0 and a[1] > 0:
        return 1 / a[1], 1 / a[0] if a[0] else math.inf
    if operation == ca.OP_INV and a[1] < 0:
        return 1 / a[1], 1 / a[0]
    if operation in (ca.OP_FABS, ca.OP_SQ):
        return at(max(a[0], -a[1], 0.0), 0), at(max(-a[0], a[1]), 0)
    if operation in (ca.OP_POW, ca.OP_CONSTPOW) and a[0] >= 0:
        corners = [at(x, y) for x in a for y in b]
        return min(corners), max(corners)
    return _RANGES.get(operation, _ANY)
