"""A compartment model on a network of regions and in groups, stated call by call."""

from __future__ import annotations

import itertools
import numbers as numeric
from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial
from typing import Any

import numpy as np

from ocp.errors import KeyedError, shown, suggestion
from ocp.model import graph
from ocp.model.arrays import Layout, distinct, labelled, numbers
from ocp.model.compartments import CompartmentModel, Constraint, Series, Transition
from ocp.model.dates import day_of, ordered_steps, read_date, shows_day_first
from ocp.model.declarations import Declarations, Path, Stated, StatedControl, StatedTransition, assemble, check
from ocp.model.expressions.functions import NAMES, ZERO, algebra
from ocp.model.expressions.parser import Algebra, parse_expression, parse_inequality
from ocp.model.graph import Axes, Inequality, Node
from ocp.model.travel import TravelMatrix

Expression = Node | float | str

MAX_REGIONS = 4_000  # a travel matrix of this size takes 128 MB
MAX_GROUPS = 200
MAX_HORIZON = 36_500  # days
MAX_STATES = 1_000_000  # compartments times groups times regions
MAX_SERIES_VALUES = 20_000_000  # steps times regions

_EACH = graph.leaf("parameter", "1 in each", Axes.BOTH)


class Compartments:
    """A compartment model with controls and costs. Time is in days and compartments are in persons.

        m = Compartments(horizon=200, population={"home": 1e6, "abroad": 2e6})
        S, I, R = m.compartment("S"), m.compartment("I", initial={"abroad": 100}), m.compartment("R")
        m.travel(weights=[[0.98, 0.02], [0.01, 0.99]])
        u = m.control("distancing", max=0.6, per="region")
        m.transition("infections", S, I, rate=m.force(m.parameter("beta", 0.3) * (1 - u), I))
        m.transition("recoveries", I, R, rate=0.1)
        m.minimize(running={"cases": "2000*infections", "distancing": 20 * m.population * u**2})

    An expression is a number, text as in a scenario file, or arithmetic and NumPy functions on what the calls return.
    A table is a number, a dict or pandas Series by name, or an array or DataFrame with a row for each region and a
    column for each group. `regions` and `groups` default to the labels of `population`.
    """

    t, T, population, away = (NAMES[name] for name in ("t", "T", "population", "away"))

    def __init__(
        self,
        horizon: float | date | str,
        population: Any,
        *,
        regions: Sequence[str] | None = None,
        groups: Sequence[str] | None = None,
        contacts: Any = None,
        start: date | str | None = None,
        decide_every: float | None = None,
        name: str = "model",
    ) -> None:
        self.name = str(name)
        first = None if start is None else read_date(start, _at("start"))
        days = day_of(horizon, first, _at("horizon"))
        if not 0 < days <= MAX_HORIZON:
            raise KeyedError(("horizon",), f"it is day {days:g}. Give a day after 0 and up to {MAX_HORIZON:,}.")
        period = None if decide_every is None else numbers(decide_every, _at("decide_every"))
        if period is not None and (period.ndim or period <= 0):
            raise KeyedError(("decide_every",), f"{shown(decide_every)} is no span of time. Give days, above 0.")
        layout = _layout(population, regions, groups)
        matrix = None if contacts is None else layout.square(contacts, Axes.GROUP, _at("contacts"))
        persons = _population(layout, population)
        self._stated = Declarations(layout, days, persons, matrix, first, None if period is None else float(period))

    def compartment(self, name: str, initial: Any = 0) -> Node:
        """Add a compartment. The first takes whoever is in no other on day 0.

        One number for a region is spread over its groups by population. Names left out of a dict have 0.
        """
        stated, refuse = self._stated, _at("compartments", name)
        if (count := (len(stated.initial) + 1) * stated.population.size) > MAX_STATES:
            raise refuse(f"{count:,} states are over the limit of {MAX_STATES:,}. Merge some regions or groups.")
        persons, axes = stated.layout.array(initial, refuse, missing=0.0)
        if persons.min() < 0:
            raise refuse(f"{persons.min():g} persons on day 0 are fewer than 0. Give at least 0.")
        if not stated.initial and persons.any():
            raise refuse("the first compartment takes whoever is in no other on day 0. Give it no initial number.")
        if stated.layout.groups and Axes.GROUP not in axes:
            persons = persons * (stated.population / stated.population.sum(axis=0))
        node = self._declare("compartments", name, graph.leaf("state", str(name), Axes.BOTH))
        stated.initial[name] = persons + np.zeros(stated.population.shape)
        return node

    def travel(self, weights: Any = None, *, flows: Any = None, name: str = "") -> None:
        """Say who is where: shares of each row's residents, which sum to 1, or persons away on a typical day.

        A matrix with a `name` serves `arriving(x, name)` and `visiting(x, name)`.
        """
        stated, refuse = self._stated, _at("travel", "matrices", name) if name else _at("travel")
        if (weights is None) == (flows is None):
            raise refuse("it takes weights or flows. Give one of the two.")
        if name != "" and not (isinstance(name, str) and name.isidentifier()):
            raise refuse(_NOT_A_NAME)
        if isinstance(weights, TravelMatrix):
            stated.travel[name] = weights
        elif flows is None:
            stated.travel[name] = stated.layout.travel(weights, None, refuse)
        else:
            stated.travel[name] = stated.layout.travel(flows, stated.population.sum(axis=0), refuse)

    def parameter(self, name: str, value: Any, per: str | None = None) -> Node:
        """Add a named constant. `per` is "region" or "group", for a list whose length does not say which."""
        layout, refuse = self._stated.layout, _at("parameters", name)
        array, axes = layout.array(value, refuse, None if per is None else layout.axes(per, refuse))
        node = self._declare("parameters", name, graph.leaf("parameter", str(name), axes))
        self._stated.parameters[name] = array
        return node

    def series(self, name: str, steps: Any) -> Node:
        """Add a parameter that changes: by day or date, a number or one for each region. Each holds until the next."""
        stated, refuse = self._stated, _at("parameters", name)
        if not hasattr(steps, "items"):
            raise refuse(f"{shown(steps)} has no days. Give a dict, Series or DataFrame by day or date.")
        rows = list(steps.iterrows() if hasattr(steps, "columns") else steps.items())
        day_first = shows_day_first(when for when, _ in rows)
        days, kept = ordered_steps([day_of(when, stated.start, refuse, day_first) for when, _ in rows], refuse)
        kept = kept[days < stated.horizon]
        values = [rows[index][1] for index in kept]
        axes = Axes.NONE if all(isinstance(value, numeric.Real) for value in values) else Axes.REGION
        if (count := len(kept) * stated.layout.shape(axes)[1]) > MAX_SERIES_VALUES:
            raise refuse(f"{count:,} values are over the limit of {MAX_SERIES_VALUES:,}. Use longer steps.")
        arrays = [stated.layout.array(value, refuse, axes)[0] for value in values]
        if any(len(array) > 1 for array in arrays):
            raise refuse("a series cannot differ by group. Multiply it by a parameter that does.")
        node = self._declare("parameters", name, graph.leaf("series", str(name), axes))
        stated.series[name] = Series(node, days[: len(kept)], np.array(arrays))
        return node

    def control(
        self,
        name: str,
        max: Expression,
        min: Expression = 0,
        per: str | Sequence[str] = (),
        regions: Sequence[str] | None = None,
    ) -> Node:
        """Add a control: one for all, or one `per` "region", "group" or both. It is 0 outside `regions`."""
        stated = self._stated
        leaf = graph.leaf("control", str(name), stated.layout.axes(per, _at("controls", name, "per")))
        members = None if regions is None else stated.layout.members(regions, _at("controls", name, "regions"))
        masked = members is not None and Axes.REGION not in leaf.axes
        mask = graph.leaf("parameter", f"regions of {name}", Axes.REGION)
        node = self._declare("controls", name, leaf * mask if masked else leaf)
        if masked:
            stated.constants[mask] = np.array([members], dtype=float)
        stated.controls[name] = StatedControl(leaf, {"min": min, "max": max}, members)
        return node

    def define(self, name: str, expression: Expression) -> Node:
        """Name an expression, for later text to use, and return it."""
        stated = self._read(expression, "definitions", name)
        self._declare("definitions", name, stated.node)
        self._stated.definitions[name] = stated
        return stated.node

    def transition(
        self,
        name: str,
        source: Node | str | None = None,
        target: Node | str | None = None,
        *,
        rate: Expression | None = None,
        flow: Expression | None = None,
    ) -> Node:
        """Move people at a `rate` for each person in `source`, or as a `flow` of persons a day, and return the flow.

        Without a source people arrive, and without a target they leave.
        """
        stated, refuse = self._stated, _at("transitions", name)
        origin, goal = self._end(source, name, "from"), self._end(target, name, "to")
        if origin == goal:
            raise refuse(f"it moves nobody{f' out of {origin}' if origin else ''}. Give from, to, or two that differ.")
        if (rate is None) == (flow is None):
            raise refuse("it takes a rate for each person, or a flow of persons a day. Give one of the two.")
        if rate is not None and origin is None:
            raise refuse("a rate is for each person in from, which is not given. Add from, or give a flow.")
        key = "flow" if rate is None else "rate"
        given = self._read(flow if rate is None else rate, "transitions", name, key)
        node = given.node if rate is None else given.node * stated.names[str(origin)]
        if stated.layout.shape(node.axes) != stated.population.shape:  # so that a sum counts everybody who moves
            stated.constants[_EACH] = np.ones(stated.population.shape)
            node = node * _EACH
        self._declare("transitions", name, node)
        stated.transitions[name] = StatedTransition(Transition(name, origin, goal, node), key, given)
        return node

    def minimize(
        self,
        running: Mapping[str, Expression] | Expression | None = None,
        terminal: Mapping[str, Expression] | Expression | None = None,
        paying: Sequence[str] | None = None,
    ) -> None:
        """Set the cost, in parts by label. Each is summed over its groups and `paying` regions, by default all."""
        stated = self._stated
        stated.running_cost, stated.terminal_cost = self._parts(running, "running"), self._parts(terminal, "terminal")
        stated.paying = None if paying is None else stated.layout.members(paying, _at("paying"))

    def subject_to(self, inequality: Inequality | str, name: str | None = None) -> None:
        """Hold `a <= b` or `a >= b` for each element and at all times. Results refer to it by `name`."""
        stated, text = self._stated, inequality if isinstance(inequality, str) else None
        numbered = (f"constraint {number}" for number in itertools.count(len(stated.constraints) + 1))
        label = str(name or " ".join((text or "").split()) or next(n for n in numbered if n not in stated.constraints))
        refuse = _at("constraints", label)
        if label in stated.constraints:
            raise refuse("this label is given twice. Remove or rename one.")
        if isinstance(inequality, Inequality):
            sides = [self._read(side, "constraints", label).node for side in (inequality.lesser, inequality.greater)]
        elif text is None:
            raise refuse("this is not an inequality. Write a <= b or a >= b.")
        else:
            sides = list(parse_inequality(text, stated.names, self._algebra, refuse))
        stated.constraints[label] = (Constraint(label, *sides), text)

    def outcomes(
        self,
        infections: Expression | None = None,
        deaths: Expression | None = None,
        doses: Expression | None = None,
        spending: Sequence[str] = (),
    ) -> None:
        """Say which flows the report counts, by default the transitions of these names, and which costs are money."""
        given = {"infections": infections, "deaths": deaths, "doses": doses}
        self._stated.outcomes = {key: self._read(x, "outcomes", key) for key, x in given.items() if x is not None}
        self._stated.spending = (spending,) if isinstance(spending, str) else tuple(map(str, spending))

    def force(self, beta: Expression, infectious: Expression, caught: Expression = 0) -> Node:
        """The force of infection at home and abroad. `caught` is the share of infectious visitors who are found."""
        arguments = tuple(self._read(x, "force").node for x in (beta, infectious, caught))
        node = self._algebra.functions["force"].call(*arguments)
        self._stated.calls[node] = arguments[:2] if arguments[2] is ZERO else arguments
        return node

    def arriving(self, x: Expression, matrix: str = "") -> Node:
        """For region j, the sum over i of W[i][j] x[i]."""
        return graph.arriving(self._read(x, "arriving").node, matrix)

    def visiting(self, x: Expression, matrix: str = "") -> Node:
        """For region i, the sum over j of W[i][j] x[j]."""
        return graph.visiting(self._read(x, "visiting").node, matrix)

    def mix(self, x: Expression) -> Node:
        """For group g, the sum over h of C[g][h] x[h]."""
        return self._algebra.functions["mix"].call(self._read(x, "mix").node)

    def sum(self, x: Expression, over: str | None = None) -> Node:
        """The sum over "region", over "group", or over both, as far as x has them."""
        axes = Axes.BOTH if over is None else self._stated.layout.axes(over, _at("sum"))
        return graph.total(self._read(x, "sum").node, axes)

    def cumulative(self, x: Expression) -> Node:
        """The integral of x from day 0, for constraints."""
        return graph.cumulative(self._read(x, "cumulative").node)

    def model(self) -> CompartmentModel:
        """The finished model. Raises ScenarioError if it is incomplete or inconsistent."""
        model = self._assembled()
        check(self._stated, model)
        return model

    def __repr__(self) -> str:
        stated = self._stated
        return f"Compartments({self.name!r}, compartments={list(stated.initial)}, controls={list(stated.controls)})"

    def _assembled(self) -> CompartmentModel:
        return assemble(self._stated, {name: (low.node, high.node) for name, (low, high) in self._bounds().items()})

    def _bounds(self) -> dict[str, list[Stated]]:
        return {
            name: [self._read(bound, "controls", name, key) for key, bound in control.bounds.items()]
            for name, control in self._stated.controls.items()
        }

    @property
    def _algebra(self) -> Algebra:
        return algebra(self._stated.contacts is not None or len(self._stated.layout.groups) > 1)

    def _read(self, expression: Any, *path: str) -> Stated:
        if isinstance(expression, Node):
            return Stated(expression)
        refuse = _at(*path)
        if isinstance(expression, str):
            return Stated(parse_expression(expression, self._stated.names, self._algebra, refuse), expression)
        if not isinstance(expression, numeric.Real):
            raise refuse(f"{shown(expression)} is no expression. Give text or a number; make a table a parameter.")
        return Stated(graph.constant(float(numbers(expression, refuse))))

    def _parts(self, cost: Any, kind: str) -> dict[str, Stated]:
        parts = {} if cost is None else cost if isinstance(cost, Mapping) else {kind: cost}
        return {str(label): self._read(part, f"{kind}_cost", label) for label, part in parts.items()}

    def _end(self, compartment: Node | str | None, transition: str, key: str) -> str | None:
        name = compartment.key if isinstance(compartment, Node) and compartment.op == "state" else compartment
        if name is not None and not (isinstance(name, str) and name in self._stated.initial):
            cure = suggestion(str(name), self._stated.initial)
            raise _at("transitions", transition, key)(f"there is no compartment {shown(name)}. {cure}")
        return name

    def _declare(self, block: str, name: str, node: Node) -> Node:
        refuse = _at(block, name)
        if not isinstance(name, str) or not name.isidentifier():
            raise refuse(_NOT_A_NAME)
        if name in _RESERVED:
            raise refuse(f'"{name}" stands for {_RESERVED[name]}. Choose another name.')
        if name in self._stated.names:
            raise refuse("this name is already in use. Choose another.")
        self._stated.names[name] = node
        return node


_NOT_A_NAME = "this is not a name. Use letters, digits and _, starting with a letter."
_RESERVED = {
    "t": "the time",
    "T": "the horizon",
    "pi": "the constant",
    "population": "the residents on day 0",
    "away": "the share of residents who are elsewhere",
}


def _at(*path: Any) -> partial[KeyedError]:
    keys: Path = tuple(map(str, path))
    return partial(KeyedError, keys)


def _layout(population: Any, regions: Any, groups: Any) -> Layout:
    entries = labelled(population) or {}
    if groups is None:
        groups = labelled(next(iter(entries.values()), None)) or ()
    names = distinct(groups, "groups", MAX_GROUPS, _at("groups"))
    if regions is None:
        regions = entries if entries.keys() - names else ["all"]
    layout = Layout(distinct(regions, "regions", MAX_REGIONS, _at("regions")), names)
    if not layout.regions:
        raise KeyedError(("regions",), "there are no regions. Give at least one.")
    return layout


def _population(layout: Layout, population: Any) -> Any:
    refuse = _at("population")
    persons, axes = layout.array(population, refuse)
    if len(layout.groups) > 1 and Axes.GROUP not in axes:
        raise refuse("it is not given by group. Give a number for each region and group.")
    persons = persons + np.zeros(layout.shape(Axes.BOTH))
    if (wrong := (persons < 0) | (persons.sum(axis=0) <= 0)).any():
        raise refuse(f"it is {persons[wrong][0]:g}{layout.element(wrong)}. Give a number above 0.")
    return persons
