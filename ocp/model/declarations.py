"""What has been stated of a compartment model, and the checks that make it a CompartmentModel."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp.arrays import Array
from ocp.errors import KeyedError, shown, suggestion
from ocp.model.arrays import ROUNDING, WORDS, Layout
from ocp.model.compartments import CompartmentModel, Constraint, Control, Series, Transition
from ocp.model.evaluate import Data, evaluate
from ocp.model.expressions.functions import AWAY, HORIZON, NAMES, POPULATION
from ocp.model.graph import CUMULATIVE, TIME, Axes, Node, walk
from ocp.model.travel import TravelMatrix

Path = tuple[str, ...]
OUTCOMES = ("infections", "deaths", "doses")


class Stated(NamedTuple):
    """An expression, with its text if it was given as text."""

    node: Node
    text: str | None = None


class StatedControl(NamedTuple):
    leaf: Node
    bounds: dict[str, Any]  # min and max as they were given, since they may name a later definition
    regions: NDArray[np.bool_] | None


class StatedTransition(NamedTuple):
    transition: Transition
    key: str  # "rate" or "flow"
    stated: Stated


@dataclass(eq=False, repr=False)
class Declarations:
    layout: Layout
    horizon: float
    population: Array
    contacts: Array | None
    start: date | None
    decide_every: float | None
    names: dict[str, Node] = field(default_factory=NAMES.copy)
    initial: dict[str, Array] = field(default_factory=dict)  # of every compartment; zeros for the first
    travel: dict[str, TravelMatrix] = field(default_factory=dict)
    parameters: dict[str, Array] = field(default_factory=dict)
    constants: dict[Node, Array] = field(default_factory=dict)  # parameter leaves that no expression can name
    series: dict[str, Series] = field(default_factory=dict)
    controls: dict[str, StatedControl] = field(default_factory=dict)
    calls: dict[Node, tuple[Node, ...]] = field(default_factory=dict)  # the arguments of each force from Python
    definitions: dict[str, Stated] = field(default_factory=dict)
    transitions: dict[str, StatedTransition] = field(default_factory=dict)
    running_cost: dict[str, Stated] = field(default_factory=dict)
    terminal_cost: dict[str, Stated] = field(default_factory=dict)
    paying: NDArray[np.bool_] | None = None
    constraints: dict[str, tuple[Constraint, str | None]] = field(default_factory=dict)
    outcomes: dict[str, Stated] = field(default_factory=dict)
    spending: tuple[str, ...] = ()

    def expressions(self) -> Iterator[tuple[Path, Node]]:
        for name, (transition, key, _) in self.transitions.items():
            yield ("transitions", name, key), transition.flow
        for block in ("running_cost", "terminal_cost", "outcomes"):
            for label, stated in getattr(self, block).items():
                yield (block, label), stated.node
        for label, (constraint, _) in self.constraints.items():
            yield ("constraints", label), constraint.lesser
            yield ("constraints", label), constraint.greater

    def __getstate__(self) -> tuple[list[Node], dict[str, Any]]:
        # With each node after its arguments, pickle does not recurse along a long sum.
        return list(walk([*self.names.values(), *(node for _, node in self.expressions())])), vars(self)

    def __setstate__(self, state: tuple[list[Node], dict[str, Any]]) -> None:
        vars(self).update(state[1])


def assemble(stated: Declarations, bounds: dict[str, tuple[Node, Node]]) -> CompartmentModel:
    """The model, with its numbers checked. `check` does the same for its expressions."""
    if not stated.initial:
        raise KeyedError(("compartments",), "there are none. Declare at least one.")
    regions, groups = stated.layout.regions, stated.layout.groups
    travel = stated.travel if "" in stated.travel else {"": no_travel(len(regions)), **stated.travel}
    constants = {POPULATION: stated.population, AWAY: travel[""].away[None], HORIZON: np.full((1, 1), stated.horizon)}
    parameters = {leaf.key: value for leaf, value in (constants | stated.constants).items()} | stated.parameters
    contacts = np.eye(len(groups) or 1) if stated.contacts is None else stated.contacts
    data = Data(len(regions), len(groups) or 1, parameters, dict(travel), contacts)
    flows = {name: each.transition.flow for name, each in stated.transitions.items() if name in OUTCOMES}
    return CompartmentModel(
        horizon=stated.horizon,
        regions=regions,
        groups=groups,
        compartments=tuple(stated.names[name] for name in stated.initial),
        initial=_initial(stated),
        data=data,
        series=tuple(stated.series.values()),
        controls=tuple(_control(stated, name, bounds[name], data) for name in stated.controls),
        transitions=tuple(each.transition for each in stated.transitions.values()),
        running_cost=_nodes(stated.running_cost),
        terminal_cost=_nodes(stated.terminal_cost),
        paying=np.ones(len(regions), dtype=bool) if stated.paying is None else stated.paying,
        constraints=tuple(constraint for constraint, _ in stated.constraints.values()),
        outcomes=flows | _nodes(stated.outcomes),
        spending=stated.spending,
        start=stated.start,
        decide_every=stated.decide_every,
        parameters=tuple(stated.names[name] for name in stated.parameters),
        definitions=_nodes(stated.definitions),
    )


def check(stated: Declarations, model: CompartmentModel) -> None:
    """Refuse an expression that is out of place, or that has no finite value on day 0."""
    if not stated.transitions:
        raise KeyedError(("transitions",), "there are none. Give at least one.")
    labels = [*stated.running_cost, *stated.terminal_cost]
    for label in stated.spending:
        if label not in labels:
            raise KeyedError(
                ("outcomes", "spending"), f"no cost is labelled {shown(label)}. {suggestion(label, labels)}"
            )
    for name, node in model.outcomes.items():
        if Axes.REGION not in node.axes and node.op != "constant" and not model.paying.all():
            raise KeyedError(
                ("outcomes", name),
                "this is one number for all regions, so the part in the paying regions is unknown. "
                "Give it for each region, without sum or sum_regions.",
            )
    _check_constraint_labels(model)
    expressions, own = list(stated.expressions()), _leaves(stated)
    given = {TIME: np.zeros((1, 1)), **dict(zip(model.compartments, model.initial, strict=True))}
    given |= {series.leaf: series.values[0] for series in model.series}
    given |= {each.leaf: each.acts * (each.lower + each.upper) / 2 for each in model.controls}
    for path, root in expressions:
        for node in walk([root]):
            _check_node(stated, path, node, own)
            if node.op == CUMULATIVE:
                given[node] = np.zeros(model.data.shape(node.axes))
    expressions = [(path, root) for path, root in expressions if path[0] != "terminal_cost"]
    with np.errstate(all="ignore"):
        values = evaluate([root for _, root in expressions], model.data, given)
    for (path, _), value in zip(expressions, values, strict=True):
        if not np.isfinite(value).all():
            raise KeyedError(
                path,
                f"this has no finite value on day 0{stated.layout.element(~np.isfinite(value))}. "
                "Look for a division by an empty compartment or a population of 0.",
            )


def _check_constraint_labels(model: CompartmentModel) -> None:
    """Results name the elements of a constraint `label[region][group]`, so no other label may read the same."""
    labels = {constraint.label for constraint in model.constraints}
    for constraint in model.constraints:
        if not any(label.startswith(f"{constraint.label}[") for label in labels):
            continue
        axes = constraint.lesser.axes | constraint.greater.axes
        regions = [f"[{region}]" for region in model.regions] if axes & Axes.REGION else [""]
        groups = [f"[{group}]" for group in model.groups] if axes & Axes.GROUP and model.groups else [""]
        names = {constraint.label + region + group for region in regions for group in groups} - {constraint.label}
        if taken := sorted(names & labels):
            raise KeyedError(
                ("constraints", taken[0]), f"this label names an element of {shown(constraint.label)}. Rename one."
            )


def no_travel(regions: int) -> TravelMatrix:
    return TravelMatrix(regions, np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))


def _nodes(parts: dict[str, Stated]) -> dict[str, Node]:
    return {label: stated.node for label, stated in parts.items()}


def _leaves(stated: Declarations) -> set[Node]:
    return {*stated.names.values(), *stated.constants, *(control.leaf for control in stated.controls.values())}


def _check_node(stated: Declarations, path: Path, node: Node, own: set[Node]) -> None:
    refuse = partial(KeyedError, path)
    if not node.args and node.op != "constant" and node not in own:
        raise refuse(f"{shown(node.key)} is not of this model. Declare it here.")
    if node.op == "constant" and not np.isfinite(node.key):
        raise refuse(f"it holds {node.key}, which is not a finite number. Give plain numbers.")
    if node.op == "control" and path[0] == "terminal_cost":
        raise refuse(f"it uses the control {shown(node.key)}. Move that term to the running cost.")
    if node.op == CUMULATIVE and path[0] != "constraints":
        raise refuse("only a constraint may use cumulative. For a running total, add a compartment that it flows to.")
    if node.op == CUMULATIVE and any(inner.op == CUMULATIVE for inner in walk(node.args)):
        raise refuse("one cumulative is inside another. For the inner one, add a compartment that it flows to.")
    if node.op == "mix" and stated.contacts is None:
        raise refuse("mix and force need the contacts between the groups. Add the key contacts.")
    if node.op in ("arriving", "visiting") and node.key and node.key not in stated.travel:
        named = [name for name in stated.travel if name]
        cure = suggestion(node.key, named) if named else "Add it under travel.matrices."
        raise refuse(f"there is no travel matrix {shown(node.key)}. {cure}")


def _initial(stated: Declarations) -> Array:
    initial = np.array(list(stated.initial.values()))
    others = initial.sum(axis=0)
    if (over := others > stated.population * (1 + ROUNDING)).any():
        raise KeyedError(
            ("regions",),
            f"{others[over][0]:,.10g} people in the initial compartments are more than the population of "
            f"{stated.population[over][0]:,.10g}{stated.layout.element(over)}. Lower them, or raise the population.",
        )
    initial[0] = np.maximum(stated.population - others, 0.0)
    return initial


def _control(stated: Declarations, name: str, bounds: tuple[Node, Node], data: Data) -> Control:
    leaf, _, regions = stated.controls[name]
    shape, own = data.shape(leaf.axes), _leaves(stated)
    acts = np.ones(shape, dtype=bool) & (True if regions is None or Axes.REGION not in leaf.axes else regions)
    values = []
    for key, bound in zip(("min", "max"), bounds, strict=True):
        path = ("controls", name, key)
        for node in walk([bound]):
            if node.op in ("state", "control", "series", "time"):
                raise KeyedError(path, f"{shown(node.key)} changes over time. Use constants here, or a constraint.")
            _check_node(stated, path, node, own)
        with np.errstate(all="ignore"):
            (value,) = evaluate([bound], data)
        for word, length, wanted in zip((WORDS[Axes.GROUP], WORDS[Axes.REGION]), value.shape, shape, strict=True):
            if length > wanted:
                cure = f"Add {word} to per, or use sum_{word}s."
                raise KeyedError(path, f"this has a value for each {word}, and the control has not. {cure}")
        values.append(np.where(acts, value, 0.0))
        if (wrong := ~np.isfinite(values[-1])).any():
            raise KeyedError(path, f"this is not a finite number{stated.layout.element(wrong)}. Give a finite bound.")
    lower, upper = values
    if (wrong := lower > upper).any():
        between = f"min {lower[wrong][0]:g} and max {upper[wrong][0]:g}{stated.layout.element(wrong)}"
        raise KeyedError(("controls", name), f"no value lies between {between}. Widen the bounds.")
    return Control(leaf, lower, upper, acts, bounds)
