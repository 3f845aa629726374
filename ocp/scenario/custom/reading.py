"""A `model: custom` scenario, built through the same Problem that Python code uses."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from typing import Any

from ocp.errors import ScenarioError
from ocp.model.expressions.parser import names_in
from ocp.model.problem import Expression, Problem, check_name
from ocp.scenario.custom.expressions import parse_expression, parse_relations
from ocp.scenario.parsing.places import Place
from ocp.scenario.parsing.shapes import as_name

_RELATIONS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}


def build_problem(data: Mapping[str, Any], root: Place) -> Problem:
    return _Reader(data, root).read()


class _Reader:
    def __init__(self, data: Mapping[str, Any], root: Place) -> None:
        self.data, self.root, self.problem = data, root, Problem(1, data["name"])
        self.names: dict[str, Expression] = {}
        parameters = data.get("parameters", {})
        self.chosen = {name: keys for name, keys in parameters.items() if isinstance(keys, dict)}
        self.varying = {"t", "T", *data["states"], *data["controls"], *self.chosen}

    def read(self) -> Problem:
        data, problem = self.data, self.problem
        self._declare_constants()
        self._declare_variables()
        for name, text in data.get("definitions", {}).items():
            if name in self.varying:
                self.names[name] = self._parsed(text, "definitions", name)
        rates = {name: self._parsed(text, "dynamics", name) for name, text in data["dynamics"].items()}
        guess = {name: self._parsed(text, "guess", name) for name, text in data.get("guess", {}).items()}
        for name in data.get("parameters", {}).keys() - self.chosen.keys():
            guess.pop(name, None)  # an override may have fixed it
        costs = [self._parsed(data.get(key, "0"), key) for key in ("running_cost", "terminal_cost")]
        self._relate("constraints", problem.subject_to)
        self._relate("end_conditions", problem.end_condition)
        with _located(self.root):
            problem.dynamics(rates)
            problem.guess(guess)
            (problem.maximize if data.get("objective") == "maximize" else problem.minimize)(*costs)
            problem.statement()
        return problem

    def _declare_constants(self) -> None:
        """The parameters with values, and the definitions that use nothing else."""
        for name, given in self.data.get("parameters", {}).items():
            if name in self.chosen:
                continue
            self._check_new("parameters", name)
            value = self._constant(given, "parameters", name)
            if isinstance(value, float) or value.is_constant():
                with _located(self.root):
                    value = self.problem.parameter(name, value)
            self.names[name] = value  # one that follows from others moves with them
        for name, text in self.data.get("definitions", {}).items():
            self._check_new("definitions", name)
            if names_in(text) & (self.varying | {"start", "cumulative"} - self.names.keys()):
                self.varying.add(name)
            else:
                self.names[name] = self._parsed(text, "definitions", name)

    def _declare_variables(self) -> None:
        data, problem, symbols = self.data, self.problem, {}
        timing = [self._constant(data.get(key), key) for key in ("horizon", "decide_every")]
        with _located(self.root):
            problem.set_horizon(*timing)
        groups: list[tuple[str, Any, Callable[..., Expression]]] = [
            ("states", data["states"], problem.state),
            ("controls", data["controls"], problem.control),
            ("parameters", self.chosen, problem.parameter),
        ]
        for group, variables, declare in groups:
            for name, keys in variables.items():
                numbers = {key: self._constant(value, group, name, key) for key, value in keys.items()}
                with _located(self.root):
                    symbols[name] = declare(name, **numbers)
        self.names |= {**symbols, "t": problem.t, "T": problem.T}

    def _check_new(self, group: str, name: str) -> None:
        with _located(self.root):
            check_name(f"{group}.{name}", name)
        if name in self.names or name in self.varying:
            raise self._place(group, name).error("this name is already in use. Choose another.")

    def _constant(self, given: Any, *path: str) -> Any:
        """A number, an expression of constants, or a range of these."""
        if isinstance(given, dict):
            return tuple(self._constant(given.get(end), *path, end) for end in ("min", "max"))
        if not isinstance(given, str):
            return given
        if varying := sorted(names_in(given) & self.varying):
            cure = "Use numbers, pi and parameters with values, or state the relation as a constraint or end condition."
            raise self._place(*path).error(f'"{varying[0]}" is not a constant. {cure}')
        return parse_expression(given, self.names, self._place(*path))

    def _relate(self, key: str, add: Callable[[Expression, str], None]) -> None:
        given = self.data.get(key, [])
        for label, text in given.items() if isinstance(given, dict) else enumerate(given):
            place = self.root.at(key).at(label)
            links = parse_relations(text, self.names, place, self.problem)
            for left, sign, right, own in links:
                name = own if isinstance(label, int) else f"{label}: {own}" if len(links) > 1 else label
                try:
                    add(_RELATIONS[sign](left, right), as_name(name))
                except ScenarioError as error:
                    raise place.error(str(error).removeprefix(f"{key}: ")) from None

    def _parsed(self, text: str, *path: str) -> Expression:
        return parse_expression(text, self.names, self._place(*path), self.problem)

    def _place(self, *path: str) -> Place:
        return reduce(Place.at, path, self.root)


@contextmanager
def _located(root: Place) -> Iterator[None]:
    """Add the file and line to Problem's errors, which start with the key path of the file format."""
    try:
        yield
    except ScenarioError as error:
        path, _, message = str(error).partition(": ")
        raise reduce(Place.at, path.split("."), root).error(message) from None
