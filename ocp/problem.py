"""A single-phase optimal control problem, written with CasADi expressions."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import casadi as ca

Expression = Any  # a scalar casadi.SX, or a number


@dataclass(frozen=True)
class Variable:
    """A state or a control. `initial` and `final` belong to states, and are None where free."""

    name: str
    min: float = -math.inf
    max: float = math.inf
    initial: float | None = None
    final: float | None = None


@dataclass(frozen=True)
class Statement:
    """A finished problem, as the solver takes it. x, u and p follow the order of the names."""

    horizon: tuple[float, float]  # least and greatest; equal when fixed
    states: tuple[Variable, ...]
    controls: tuple[Variable, ...]
    parameters: dict[str, float]
    constraints: tuple[str, ...]  # each as text, such as "I <= 0.1"
    stage: ca.Function  # (x, u, p, t, T) -> (dynamics, running cost, lesser sides, greater sides of the constraints)
    terminal: ca.Function  # (x, p, T) -> terminal cost


class Problem:
    def statement(self) -> Statement:
        raise NotImplementedError
