"""What was understood of a scenario, for `ocp check`."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ocp.errors import ScenarioError
from ocp.report import text
from ocp.report.controls import MOST_CONTROLS
from ocp.report.screen import Screen, Section
from ocp.results.analysis import analysis_of
from ocp.results.folder.summary import calendar, heading, plain
from ocp.results.outputs import outputs_of
from ocp.results.solving import chosen_method
from ocp.scenario import Scenario

MOST_NAMES = 8
MOST_COMPARTMENTS = 16


def describe(scenario: Scenario) -> dict[str, Any]:
    outputs = outputs_of(scenario)
    facts = {"model": outputs.model, **outputs.facts(), **calendar(outputs)}
    if outputs.decide_every is not None:
        facts["decide_every"] = outputs.decide_every
    common = {"controls": list(outputs.controls), **_method(scenario), "notices": scenario.notices}
    return plain({**heading("check", scenario.name), **facts, **common})


def _method(scenario: Scenario) -> dict[str, str | None]:
    try:
        return {"method": chosen_method(scenario)}
    except ScenarioError as error:
        if outputs_of(scenario).check_needs_method:
            raise
        analysis_of(scenario)  # raises if the model cannot even be simulated
        return {"method": None, "no_method": str(error).removeprefix(f"{scenario.name}: ")}


def description_screen(facts: Mapping[str, Any]) -> Screen:
    method = (
        [facts["method"]]
        if facts["method"]
        else ["none: `ocp simulate` serves it, but not `ocp run`", facts["no_method"]]
    )
    held = (
        [f"each is held for {facts['decide_every']:g}{' days' * ('regions' in facts)}"]
        if "decide_every" in facts
        else []
    )
    return Screen(
        f"{facts['name']}: the scenario is valid",
        [
            *(_epidemic_sections(facts) if "regions" in facts else _problem_sections(facts)),
            ("Controls", [_controls(facts), *held]),
            ("Limits", [text.listed(facts["limits"], MOST_CONTROLS)] if facts["limits"] else []),
            ("Method", method),
        ],
    )


def _controls(facts: Mapping[str, Any]) -> str:
    names = facts["controls"]
    if len(names) > MOST_CONTROLS and "compartments" in facts:
        counts = Counter(name.partition("[")[0] for name in names)
        names = [f"{name} ({count:,} of them)" if count > 1 else name for name, count in counts.items()]
    return text.listed(names, MOST_CONTROLS) or "none is optimised"


def _epidemic_sections(facts: Mapping[str, Any]) -> list[Section]:
    regions, paying, away = facts["regions"], facts["paying_regions"], facts["share_away"]
    dates = f", from {facts['start']} to {facts['end']}" if "start" in facts else ""
    population, travel = [text.number(facts["total_population"])], [f"share away: {_extremes(away, text.percent)}"]
    if "compartments" in facts:
        initial = [f"{name} {text.number(persons)}" for name, persons in facts["compartments"].items() if persons]
        population.append(f"on day 0: {text.listed(initial, MOST_NAMES)}")
        travel, reproduction = travel * any(away.values()), _next_generation(facts)
    else:
        population[0] += f", with {text.number(facts['initial_cases'])} infected"
        travel, reproduction = [text.counted(facts["links"], "link"), *travel], _reproduction(facts["R0"])
    return [
        ("Model", [f"{facts['model']} over {facts['horizon']:g} days{dates}"]),
        ("States", _names(facts.get("compartments", ()), MOST_COMPARTMENTS)),
        ("Transitions", _names(facts.get("transitions", ()), MOST_NAMES)),
        ("Regions", _names(regions, MOST_NAMES)),
        ("Groups", _names(facts.get("groups", ()), MOST_COMPARTMENTS)),
        ("Population", population),
        ("Travel", travel),
        ("R0", [reproduction]),
        ("Cost parts", _names(facts.get("cost_parts", ()), MOST_NAMES)),
        ("Paying", ["all regions" if len(paying) == len(regions) else text.listed(paying, MOST_NAMES)]),
    ]


def _names(names: Collection[str], most: int) -> list[str]:
    return [f"{len(names)}: {text.listed(list(names), most)}"] if names else []


def _next_generation(facts: Mapping[str, Any]) -> str:
    if facts["R0"] is not None:
        return f"{facts['R0']:.3g} on day 0, by the next-generation matrix"
    if "infections" not in facts["outcomes"]:
        return "not defined; say which flows are new infections in `outcomes.infections`"
    return "not defined: infections do not come from the infected alone, or the infected never recover"


def _problem_sections(facts: Mapping[str, Any]) -> list[Section]:
    horizon = facts["horizon"]
    span = _range(horizon) if isinstance(horizon, dict) else f"of {horizon:g}"
    parameters = [f"{name} = {value:g}" for name, value in facts["parameters"].items()]
    parameters += [f"{name} {_range(bounds)}" for name, bounds in facts["chosen"].items()]
    return [
        ("Model", [f"custom, with a horizon {span}" + "; it is maximised" * (facts["objective"] == "maximize")]),
        ("States", [text.listed(facts["states"], MOST_NAMES)]),
        ("Parameters", [text.listed(parameters, MOST_NAMES)] if parameters else []),
    ]


def _range(bounds: Mapping[str, float | None]) -> str:
    """A bound is None if it is infinite."""
    least, greatest = (None if bounds[end] is None else text.number(bounds[end]) for end in ("min", "max"))
    if least and greatest:
        return f"free between {least} and {greatest}"
    return f"free from {least} up" if least else f"free up to {greatest}" if greatest else "free"


def _reproduction(numbers: Mapping[str, float | None]) -> str:
    values = {name: np.inf if value is None else value for name, value in numbers.items()}  # where nobody recovers
    if len(values) <= MOST_NAMES:
        return ", ".join(f"{name} {value:.3g}" for name, value in values.items())
    spread = _extremes(values, "{:.3g}".format)
    return spread if len(set(values.values())) == 1 else f"{spread}, median {statistics.median(values.values()):.3g}"


def _extremes(values: Mapping[str, float], shown: Callable[[float], str]) -> str:
    least, greatest = min(values, key=values.__getitem__), max(values, key=values.__getitem__)
    if values[least] == values[greatest]:
        return f"{shown(values[least])} in every region"
    return f"least {shown(values[least])} ({least}), greatest {shown(values[greatest])} ({greatest})"
