"""A `model: custom` scenario as plain arithmetic, read without ocp. Its expressions are run as Python."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from peer_tools.problems import Array

GUESS_TIMES = 201
_FUNCTIONS = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "abs", "pi")},
    **{"min": np.fmin, "max": np.fmax, "atan2": np.arctan2, "__builtins__": {}},
}
_BOUNDS = {ast.LtE: (-np.inf, 0.0), ast.GtE: (0.0, np.inf), ast.Eq: (0.0, 0.0)}


class Row(NamedTuple):
    lower: float
    upper: float
    text: str


class Guess(NamedTuple):
    times: Array
    states: Array  # (states, times)
    controls: Array  # (controls, times)
    chosen: Array


class Stated:
    """It knows `start(x)` and `cumulative(x)` in end conditions only."""

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self.keys, self.constants = keys, dict[str, float]()
        self.states, self.controls = keys["states"], keys["controls"]
        self.chosen = {name: own for name, own in keys.get("parameters", {}).items() if isinstance(own, dict)}
        for name, value in keys.get("parameters", {}).items():
            if name not in self.chosen:
                self.constants[name] = float(self.value(value))
        self.horizon = self.span(keys["horizon"])
        self.sign = -1 if keys.get("objective") == "maximize" else 1
        self.integrands = [str(keys.get("running_cost", 0))]
        self.path, self.ends = (list(self._rows(keys.get(key, []))) for key in ("constraints", "end_conditions"))

    def value(self, text: Any, names: Mapping[str, Any] | None = None) -> Any:
        return eval(_compiled(str(text)), _FUNCTIONS, {**self.constants, **(names or {})})

    def span(self, given: Any) -> tuple[float, float]:
        """The least and the greatest value that a number or a range allows."""
        if given is None or isinstance(given, dict):
            least, greatest = (given or {}).get("min"), (given or {}).get("max")
            return -np.inf if least is None else self.value(least), np.inf if greatest is None else self.value(greatest)
        return self.value(given), self.value(given)

    def spans(self, variables: Mapping[str, Any], end: str | None = None) -> Array:
        """(2, variables): their bounds, at all times or at one end."""
        always = np.array([self.span(own) for own in variables.values()], dtype=float).reshape(-1, 2)
        there = np.array([self.span(own.get(end)) for own in variables.values()], dtype=float).reshape(-1, 2)
        return np.clip(there, always[:, :1], always[:, 1:]).T

    def names(self, time: Any, horizon: Any, states: Any, controls: Any, chosen: Any) -> dict[str, Any]:
        """The value of each variable and definition at one time."""
        variables = [*self.states, *self.controls, *self.chosen]
        names = dict(zip(variables, [*states, *controls, *chosen], strict=True)) | {"t": time, "T": horizon}
        for name, text in self.keys.get("definitions", {}).items():
            names[name] = self.value(text, names)
        return names

    def rates(self, names: Mapping[str, Any]) -> list[Any]:
        return [self.value(self.keys["dynamics"][name], names) for name in self.states]

    def guess(self, hints: Mapping[str, Any], simulated: bool) -> Guess | None:
        """The hints, where there are any. Otherwise a control is at the middle of its range, and a state runs straight
        between its ends or is simulated. None if that simulation fails."""
        horizon = hints.get("T") or float(np.sqrt(self.horizon[0] * self.horizon[1]))
        times = np.linspace(0, horizon, GUESS_TIMES)

        def hinted(variables: Mapping[str, Any], usual: Array) -> Array:
            texts = ((hints.get(name), row) for name, row in zip(variables, usual, strict=True))
            rows = [row if text is None else self.value(text, {"t": times, "T": horizon}) for text, row in texts]
            return np.array([row + 0 * times for row in rows]).reshape(-1, len(times))

        controls, chosen = (hinted(own, _middle(self.spans(own))) for own in (self.controls, self.chosen))
        first, last = _middle(self.spans(self.states, "initial")), self.spans(self.states, "final")
        states = hinted(self.states, np.linspace(first, np.clip(first, *last), len(times)).T)

        def rates(time: float, x: Array) -> list[Any]:
            return self.rates(self.names(time, horizon, x, [np.interp(time, times, u) for u in controls], chosen[:, 0]))

        if simulated:
            with np.errstate(all="ignore"):
                course = solve_ivp(rates, (0, horizon), states[:, 0], t_eval=times, rtol=1e-6)
            if not (course.success and np.isfinite(course.y).all()):
                return None
            states = np.clip(course.y, *self.spans(self.states)[:, :, None])
        return Guess(times, states, controls, chosen[:, 0])

    def _rows(self, relations: list[str]) -> Iterator[Row]:
        """start(x) becomes the name start_x, and cumulative(x) an entry of the list `integrals`."""
        for text in relations:
            chain = ast.parse(text, mode="eval").body
            assert isinstance(chain, ast.Compare)
            for sign, (left, right) in zip(chain.ops, pairwise([chain.left, *chain.comparators]), strict=True):
                difference = ast.BinOp(left, ast.Sub(), right)
                row = ast.unparse(difference)
                for call in (node for node in ast.walk(difference) if isinstance(node, ast.Call)):
                    function, argument = ast.unparse(call.func), ast.unparse(call.args[0])
                    if function == "start":
                        row = row.replace(ast.unparse(call), f"start_{argument}")
                    elif function == "cumulative":
                        row = row.replace(ast.unparse(call), f"integrals[{len(self.integrands)}]")
                        self.integrands.append(argument)
                yield Row(*_BOUNDS[type(sign)], row)


@cache
def _compiled(text: str) -> Any:
    return compile(text, "expression", "eval")


def _middle(spans: Array) -> Array:
    """Of each finite range; otherwise the point nearest to 0."""
    finite = np.isfinite(spans).all(axis=0)
    return np.where(finite, np.where(finite, spans, 0).mean(axis=0), np.clip(0.0, *spans))
