"""Checks of the names, numbers and expressions that a problem is given. Each error starts with the key of a file."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca

from ocp.errors import ScenarioError
from ocp.model.problem.statement import EndValue

Expression = Any  # a scalar casadi.SX, or a number

RESERVED = {"t": "the time", "T": "the horizon", "pi": "the constant"}


def check_name(place: str, name: object) -> None:
    """Refuse a name that an expression in a file could not refer to."""
    if not isinstance(name, str) or not name.isidentifier():
        raise ScenarioError(f"{place}: this is not a name. Use letters, digits and _, starting with a letter.")
    if name in RESERVED:
        raise ScenarioError(f'{place}: "{name}" stands for {RESERVED[name]}. Choose another name.')


def is_range(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1


def number(place: str, value: Any, *, infinite: bool = False) -> float:
    symbolic = isinstance(value, ca.MX) or (isinstance(value, ca.SX) and not value.is_constant())
    try:
        result = math.nan if symbolic or isinstance(value, str) else float(value)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        result = math.nan
    if math.isnan(result) or (math.isinf(result) and not infinite):
        shown = " ".join((str(value) if isinstance(value, ca.SX) else repr(value)).split())[:40]
        raise ScenarioError(f"{place}: {shown} is not a finite number. Give a number, or an expression of constants.")
    return result


def horizon_range(least: float, greatest: float) -> tuple[float, float]:
    if not 0 <= least <= greatest or greatest == 0 or least == math.inf:
        shown = f"{least:g}" if least == greatest else f"{least:g} to {greatest:g}"
        raise ScenarioError(f"horizon: {shown} is not a span of time. Give a positive number, or a min and a max.")
    return least, greatest


def bounds(place: str, low: float, high: float) -> tuple[float, float]:
    if low > high or low == math.inf or high == -math.inf:
        raise ScenarioError(f"{place}: no value lies between min {low:g} and max {high:g}. Widen the bounds.")
    return low, high


def end_value(place: str, least: float, greatest: float, low: float, high: float) -> EndValue:
    """The value or the range of a state at one end. `low` and `high` bound it at all times."""
    bounds(place, least, greatest)
    if greatest < low or least > high:
        shown = f"{least:g}" if least == greatest else f"{least:g} to {greatest:g}"
        raise ScenarioError(f"{place}: {shown} is outside the bounds {low:g} to {high:g}. Change it or them.")
    return least if least == greatest else None if (least, greatest) == (-math.inf, math.inf) else (least, greatest)


def scalar(place: str, value: Expression) -> Expression:
    if isinstance(value, ca.MX):
        raise ScenarioError(f"{place}: this is a casadi.MX. Build it from the problem's own symbols, which are SX.")
    try:
        expression = ca.densify(ca.SX(value))
    except (NotImplementedError, TypeError, RuntimeError):
        raise ScenarioError(f"{place}: a {type(value).__name__} is no expression. Give an SX or a number.") from None
    if expression.shape != (1, 1):
        raise ScenarioError(f"{place}: this has shape {expression.shape}. Give one scalar at a time.")
    if expression.is_constant() and not expression.is_regular():
        # math.exp(x) and the like turn a symbol into NaN without complaint.
        raise ScenarioError(f"{place}: this is {expression}. Use casadi's functions on symbols, not those of math.")
    return expression


def symbols_in(*expressions: Expression) -> set[str]:
    return {symbol.name() for symbol in ca.symvar(ca.vertcat(ca.SX(0, 1), *expressions))}


def column(expressions: Any) -> Expression:
    return ca.vertcat(ca.SX(0, 1), *expressions)
