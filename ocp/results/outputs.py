"""What a model declares to those who present its results: files, reports, commands and sweeps.

They read `outputs_of(scenario)` and never the model itself. A new kind of model is one more function here.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace
from datetime import date
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ocp.arrays import Array, Mask
from ocp.compile.compartments.properties import leaves_of
from ocp.compile.compartments.vectors import element_names
from ocp.model.baselines import baseline_regions, scheduled_testing
from ocp.model.compartments import CompartmentModel
from ocp.model.graph import CUMULATIVE, Axes, walk
from ocp.model.network import Limit, Network
from ocp.model.presets import preset
from ocp.results.epidemic.cautions import no_epidemic
from ocp.results.epidemic.outcome import infectious_compartments
from ocp.results.records import Result, SolutionRecord
from ocp.scenario import Scenario
from ocp.structs import struct

if TYPE_CHECKING:
    from ocp.model.problem import Statement

TOTALS = ("infections", "deaths", "tests", "doses")  # the fields of an `Outcome`
ALLOCATION_BASELINES = {"nothing": "doing nothing", "by_population": "sharing by population"}
OTHER_POLICIES = {"nominal": "the nominal policy", "cooperation": "cooperation"}

# What a key sets, if it leaves the epidemic alone: the price of something bought, or a limit or any other price.
KeyRole = Literal["price", "preference"]


class Element(NamedTuple):
    """The parts of a name such as `I[home][65+]`. An axis that the variable lacks is empty."""

    variable: str
    region: str = ""
    group: str = ""


class Control(NamedTuple):
    """One optimised control: an element of a variable, with its bounds."""

    variable: str
    region: str
    group: str
    lower: float
    upper: float


class ControlWords(NamedTuple):
    """How to speak of a variable whose meaning is known. Its level is a share, and its minimum is 0."""

    verb: str
    action: str  # the verb with its object
    share_of: str
    axis: str  # the label of its level in a figure
    unused: str  # a legend's words for the level 0
    partly: str  # for a level between the bounds
    fully: str  # for the maximum
    implied_level: float | None = None  # the level that `action` means if none is given


class Transition(NamedTuple):
    name: str
    source: str | None
    target: str | None


class BaselineNote(NamedTuple):
    """A remark on a baseline. A `{}` in the text stands for the regions."""

    baseline: str
    text: str
    regions: Sequence[bool] = ()


@struct
class Outputs:
    """A default says that the model has no such thing."""

    model: str  # the scenario's key of that name
    horizon: tuple[float, float]  # the least and the greatest
    states: tuple[str, ...]  # the variables; each has an element for each region and group
    controls: Mapping[str, Control]  # by name, in the order of a policy
    facts: Callable[[], dict[str, Any]]  # what `ocp check` reports beyond the controls and the method
    maximize: bool = False  # whether a result's `cost` is a value that is maximised
    time_unit: str | None = None
    start: date | None = None
    decide_every: float | None = None
    regions: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    population: Array = field(default_factory=lambda: np.zeros(0))  # (regions,)
    paying: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))  # (regions,)
    stages: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # the states of each, by S, E, I or R
    infectious: Callable[[], tuple[str, ...]] = tuple  # the states that infect others
    equations: Callable[[], CompartmentModel] | None = None  # from which the flows along a trajectory are computed
    transitions: tuple[Transition, ...] = ()  # those whose totals an outcome holds
    control_words: Mapping[str, ControlWords] = field(default_factory=dict)  # for every variable, or for none
    dose_control: str = ""  # the one variable that sets the doses
    dose_transition: str = ""  # the transition that holds them, if the model has transitions
    baselines: Mapping[str, str] = field(default_factory=dict)  # the label of each
    baseline_notes: tuple[BaselineNote, ...] = ()
    totals: tuple[str, ...] = ()  # those of TOTALS that an outcome holds
    cost_parts: Mapping[str, str] = field(default_factory=dict)  # the label of each that an outcome may hold
    spending: tuple[str, ...] = ()  # the parts of the cost that are money
    key_role: Callable[[str], KeyRole | None] = lambda _: None  # of a dotted key
    earlier_deaths: str | None = None  # the part of the cost that is for deaths before day 0
    infectious_caps: tuple[Limit, ...] = ()  # the limits on the infectious of just the paying regions
    limit_units: Mapping[str, str] = field(default_factory=dict)  # by label: what easing it by one for a day gives
    running_totals: tuple[str, ...] = ()  # the labels of the limits on a total so far
    has_limits: bool = False
    has_end_conditions: bool = False
    check_needs_method: bool = True  # whether `ocp check` refuses a scenario that no method solves
    no_control_cure: str = ""
    warnings: Callable[[], list[str]] = list  # those that need no trajectory
    searchable: Network | None = None  # what the paper's switching-time search runs on

    @cached_property
    def elements(self) -> dict[str, Element]:
        """Each state and control by name. A name cannot be split, since a region's may hold brackets."""
        states = [
            Element(state, region, group)
            for state in self.states
            for group in self.groups or [""]
            for region in self.regions or [""]
        ]
        named = {one.variable + "".join(f"[{axis}]" for axis in one[1:] if axis): one for one in states}
        return named | {name: Element(*control[:3]) for name, control in self.controls.items()}

    @property
    def objective(self) -> str:
        return "value" if self.maximize else "cost"

    @property
    def price_means(self) -> str:
        """What a shadow price measures."""
        return "rise in value" if self.maximize else "fall in cost"

    @property
    def payers(self) -> list[str]:
        return [name for name, pays in zip(self.regions, self.paying, strict=True) if pays]


_DECLARED: WeakKeyDictionary[Scenario, Outputs] = WeakKeyDictionary()


def outputs_of(scenario: Scenario) -> Outputs:
    if (outputs := _DECLARED.get(scenario)) is None:
        match scenario.model:
            case Network() as network:
                outputs = _built_in(network)
            case CompartmentModel() as model:
                outputs = _compartments(model)
            case problem:
                outputs = _custom(problem.statement())
        _DECLARED[scenario] = outputs
    return outputs


def outputs_of_result(result: Result) -> Outputs:
    """Those of its scenario, with the periods for which the solver held the controls."""
    outputs = outputs_of(result.scenario)
    return replace(outputs, decide_every=result.decide_every) if isinstance(result, SolutionRecord) else outputs


def _custom(statement: Statement) -> Outputs:
    least, greatest = statement.horizon
    states = tuple(state.name for state in statement.states)
    facts = {
        "horizon": least if least == greatest else {"min": least, "max": greatest},
        "objective": "maximize" if statement.maximize else "minimize",
        "states": states,
        "parameters": statement.parameters,
        "chosen": {one.name: {"min": one.min, "max": one.max} for one in statement.chosen},
        "limits": (*statement.constraints, *statement.end_conditions),
    }
    return Outputs(
        "custom",
        (least, greatest),
        states,
        {one.name: Control(one.name, "", "", one.min, one.max) for one in statement.controls},
        facts.copy,
        maximize=statement.maximize,
        decide_every=statement.decide_every,
        has_limits=bool(statement.constraints or statement.end_conditions)
        or any(np.isfinite([one.min, one.max]).any() for one in statement.states),
        has_end_conditions=bool(statement.end_conditions) or any(state.final is not None for state in statement.states),
    )


def _built_in(network: Network) -> Outputs:
    controls = {
        f"{variable}[{region}]": Control(variable, region, "", 0.0, one.maximum)
        for variable, regional in (("testing", network.testing), ("vaccination", network.vaccination))
        for region, one in zip(network.names, regional, strict=True)
        if one.optimize
    }
    replaced, notes = baseline_regions(network), []
    if not any(one.optimize for one in network.testing):
        notes.append(BaselineNote("never", "never and always refer to testing in {}", replaced.tolist()))
    if (kept := scheduled_testing(network) & ~replaced).any():
        notes.append(BaselineNote("never", "never and always keep the fixed testing in {}", kept.tolist()))
    payers = np.flatnonzero(network.paying).tolist()
    caps = [
        limit
        for limit in network.limits
        if limit.kind == "infectious" and (limit.region is None or [limit.region] == payers)
    ]
    return Outputs(
        network.model,
        (network.horizon, network.horizon),
        network.compartments,
        controls,
        partial(_built_in_facts, network),
        time_unit="day",
        start=network.start,
        decide_every=network.decide_every,
        regions=network.names,
        population=network.population,
        paying=network.paying,
        stages={stage: tuple(name for name in network.compartments if name[0] == stage) for stage in network.stages},
        infectious=lambda: tuple(name for name in network.compartments if name[0] == "I"),
        equations=partial(preset, network),
        control_words=_control_words(controls),
        dose_control="vaccination",
        baselines={"never": "never testing", "always": "always testing"} | ALLOCATION_BASELINES | OTHER_POLICIES,
        baseline_notes=tuple(notes),
        totals=TOTALS,
        cost_parts={"earlier_deaths": "deaths before day 0"}
        | {name: name for name in ("deaths", "tests", "positives", "doses")},
        spending=("tests", "positives", "doses"),
        key_role=_built_in_role,
        earlier_deaths="earlier_deaths",
        has_limits=bool(network.limits),
        infectious_caps=tuple(caps),
        limit_units={
            "tests_per_day": "one more test",
            "doses_per_day": "one more dose",
            "infectious": "room for one more case for a day",
        },
        no_control_cure="set `testing: optimize` in a region",
        warnings=partial(no_epidemic, network),
        searchable=network,
    )


def _control_words(controls: Mapping[str, Control]) -> dict[str, ControlWords]:
    most = {one.upper for one in controls.values() if one.variable == "testing"}
    share = "as many as allowed" if len(most) != 1 else "all" if most == {1} else f"{100 * max(most):.3g}%"
    return {
        "testing": ControlWords(
            verb="test",
            action="test visitors",
            share_of="of visitors",
            axis="share of\nvisitors",
            unused="no testing",
            partly="test some",
            fully=f"test {share}",
            implied_level=1,
        ),
        "vaccination": ControlWords(
            verb="vaccinate",
            action="vaccinate",
            share_of="of unvaccinated susceptibles a day",
            axis="share\na day",
            unused="no vaccination",
            partly="vaccinate more slowly",
            fully="vaccinate at full pace",
        ),
    }


def _built_in_role(key: str) -> KeyRole | None:
    # A region's keys end like the top-level ones, as in `regions.home.cost.test`.
    *sections, last = key.split(".")
    if sections[-1:] == ["cost"]:
        return "price" if last in ("test", "positive", "dose") else "preference" if last == "death" else None
    return "preference" if "limits" in sections else None


def _built_in_facts(network: Network) -> dict[str, Any]:
    away = network.weights * ~np.eye(len(network.names), dtype=bool)
    return {
        "horizon": network.horizon,
        "regions": network.names,
        "paying_regions": [name for name, pays in zip(network.names, network.paying, strict=True) if pays],
        "total_population": network.population.sum(),
        "initial_cases": network.initial[1:-1].sum(),
        "links": np.count_nonzero(away),
        "share_away": dict(zip(network.names, away.sum(axis=1), strict=True)),
        "R0": dict(zip(network.names, network.reproduction_numbers, strict=True)),
        "limits": [
            f"{network.limit_name(limit)} <= {limit.value:g}{' on day 0, then as its series' * bool(limit.changes)}"
            for limit in network.limits
        ],
    }


def _compartments(model: CompartmentModel) -> Outputs:
    controls = {}
    for one in model.controls:
        variable, axes = one.leaf.key, one.leaf.axes
        regions = model.regions if axes & Axes.REGION else ("",)
        groups = model.groups if axes & Axes.GROUP and model.groups else ("",)
        names, shape = element_names(variable, axes, model), (len(groups), len(regions))
        acts, lower, upper = (np.broadcast_to(values, shape) for values in (one.acts, one.lower, one.upper))
        for g, r in np.argwhere(acts).tolist():
            control = Control(variable, regions[r], groups[g], float(lower[g, r]), float(upper[g, r]))
            controls[names[g * len(regions) + r]] = control
    doses = next((one for one in model.transitions if one.flow is model.outcomes.get("doses")), None)
    dosing = leaves_of([doses.flow], "control") if doses else []
    least_is_not_zero = any(control.lower for control in controls.values())
    return Outputs(
        "compartments",
        (model.horizon, model.horizon),
        tuple(leaf.key for leaf in model.compartments),
        controls,
        partial(_compartment_facts, model),
        time_unit="day",
        start=model.start,
        decide_every=model.decide_every,
        regions=model.regions,
        groups=model.groups,
        population=model.initial.sum(axis=(0, 1)),
        paying=model.paying,
        infectious=partial(infectious_compartments, model),
        equations=lambda: model,
        transitions=tuple(Transition(one.name, one.source, one.target) for one in model.transitions),
        dose_control=dosing[0].key if len(dosing) == 1 else "",
        dose_transition=doses.name if doses else "",
        baselines=ALLOCATION_BASELINES | OTHER_POLICIES,
        baseline_notes=(BaselineNote("nothing", "doing nothing holds each control at its minimum"),)
        * least_is_not_zero,
        totals=tuple(name for name in TOTALS if name in model.outcomes),
        cost_parts={label: label for label in (*model.running_cost, *model.terminal_cost)},
        spending=model.spending,
        key_role=partial(_compartment_role, model),
        running_totals=tuple(one.label for one in model.constraints if CUMULATIVE in (one.lesser.op, one.greater.op)),
        has_limits=bool(model.constraints),
        check_needs_method=False,
        no_control_cure="declare one under `controls`",
    )


def _compartment_role(model: CompartmentModel, key: str) -> KeyRole | None:
    section, _, label = key.partition(".")
    if section in ("running_cost", "terminal_cost", "constraints"):
        return "price" if label in model.spending and section != "constraints" else "preference"
    parts = key.split(".")
    if "parameters" not in parts[:-1]:
        return None
    name, costs = parts[parts.index("parameters") + 1], [*model.running_cost.items(), *model.terminal_cost.items()]
    uses: dict[KeyRole | None, list[Any]] = {
        None: [*(one.flow for one in model.transitions), *model.outcomes.values()],
        "price": [cost for label, cost in costs if label in model.spending],
    }
    return next((role for role, roots in uses.items() if any(one.key == name for one in walk(roots))), "preference")


def _compartment_facts(model: CompartmentModel) -> dict[str, Any]:
    from ocp.model.reproduction import reproduction_number

    away = np.broadcast_to(model.data.parameters["away"], (1, len(model.regions)))[0]
    return {
        "horizon": model.horizon,
        "regions": model.regions,
        "groups": model.groups,
        "paying_regions": [name for name, pays in zip(model.regions, model.paying, strict=True) if pays],
        "total_population": model.initial.sum(),
        "compartments": {leaf.key: own.sum() for leaf, own in zip(model.compartments, model.initial, strict=True)},
        "transitions": {one.name: {"from": one.source, "to": one.target} for one in model.transitions},
        "share_away": dict(zip(model.regions, away, strict=True)),
        "R0": reproduction_number(model),
        "outcomes": list(model.outcomes),
        "cost_parts": list({**model.running_cost, **model.terminal_cost}),
        "limits": [constraint.label for constraint in model.constraints],
    }
