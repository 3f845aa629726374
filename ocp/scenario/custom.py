"""A `model: custom` scenario, built through the same Problem that Python code uses."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from typing import Any

from ocp.errors import ScenarioError
from ocp.model.problem import Expression, Problem, check_name
from ocp.scenario.expressions import parse_expression, parse_inequality
from ocp.scenario.parsing.places import Place
from ocp.scenario.parsing.shapes import as_name


def build_problem(data: Mapping[str, Any], root: Place) -> Problem:
    with _located(root):
        horizon = data["horizon"]
        problem = Problem((horizon["min"], horizon["max"]) if isinstance(horizon, dict) else horizon, data["name"])
        names = _declare(problem, data)

    def parsed(text: str, *path: str) -> Expression:
        return parse_expression(text, names, reduce(Place.at, path, root))

    for name, text in data.get("definitions", {}).items():
        with _located(root):
            check_name(f"definitions.{name}", name)
        if name in names:
            raise root.at("definitions").at(name).error("this name is already in use. Choose another.")
        names[name] = parsed(text, "definitions", name)
    rates = {name: parsed(text, "dynamics", name) for name, text in data["dynamics"].items()}
    costs = [parsed(data.get(key, "0"), key) for key in ("running_cost", "terminal_cost")]
    _constrain(problem, data.get("constraints", []), names, root.at("constraints"))
    with _located(root):
        problem.dynamics(rates)
        problem.minimize(*costs)
        problem.statement()
    return problem


def _declare(problem: Problem, data: Mapping[str, Any]) -> dict[str, Expression]:
    return {
        **{name: problem.state(name, **keys) for name, keys in data["states"].items()},
        **{name: problem.control(name, **keys) for name, keys in data["controls"].items()},
        **{name: problem.parameter(name, value) for name, value in data.get("parameters", {}).items()},
        "t": problem.t,
        "T": problem.T,
    }


def _constrain(problem: Problem, constraints: Any, names: Mapping[str, Expression], place: Place) -> None:
    for key, text in constraints.items() if isinstance(constraints, dict) else enumerate(constraints):
        lesser, greater = parse_inequality(text, names, place.at(key))
        try:
            problem.subject_to(lesser <= greater, name=key if isinstance(key, str) else as_name(text))
        except ScenarioError as error:
            raise place.at(key).error(str(error).removeprefix("constraints: ")) from None


@contextmanager
def _located(root: Place) -> Iterator[None]:
    """Add the file and line to Problem's errors, which start with the key path of the file format."""
    try:
        yield
    except ScenarioError as error:
        path, _, message = str(error).partition(": ")
        raise reduce(Place.at, path.split("."), root).error(message) from None
