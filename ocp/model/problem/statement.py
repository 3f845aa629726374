"""A finished problem, as data."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca

EndValue = float | tuple[float, float] | None  # a value, a range, or free


@dataclass(frozen=True)
class Variable:
    """A state, a control or a chosen parameter. `initial` and `final` belong to states."""

    name: str
    min: float = -math.inf
    max: float = math.inf
    initial: EndValue = None
    final: EndValue = None


class Formulas(NamedTuple):
    """Expressions by name."""

    names: tuple[str, ...]
    values: ca.Function  # gives one column


@dataclass(frozen=True)
class Statement:
    """u and p follow the order of the names. x holds the `states`, then `chosen`, `integrals` and `starts`."""

    horizon: tuple[float, float]  # least and greatest; equal when fixed
    decide_every: float | None
    maximize: bool
    states: tuple[Variable, ...]
    chosen: tuple[Variable, ...]  # the parameters that the solver chooses
    integrals: tuple[str, ...]  # the name of each cumulative(...). Its integrand uses only those before it
    starts: tuple[int, ...]  # the states whose initial values some expression uses
    controls: tuple[Variable, ...]
    parameters: dict[str, float]
    constraints: tuple[str, ...]  # each as text, such as "I <= 0.1"
    end_conditions: tuple[str, ...]
    equalities: frozenset[str]  # those of both that read left == right. The others read left <= right
    stage: ca.Function  # (x, u, p, t, T) -> (rates of x, running cost, left sides, right sides of the constraints)
    terminal: ca.Function  # (x, p, T) -> terminal cost
    ends: ca.Function  # (x, p, T) -> (left sides, right sides of the end conditions)
    guess: Formulas  # of (p, t, T)
    derived: Formulas  # of p: the numbers above that are stated by parameters, by dotted key
