"""What was understood of a scenario, for `ocp check`."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ocp.model.network import Network
from ocp.model.problem import Statement
from ocp.report import text
from ocp.report.findings import MOST_CONTROLS
from ocp.report.screen import Screen, Section
from ocp.results.folder.policy_table import control_bounds
from ocp.results.folder.summary import heading, plain
from ocp.results.solving import chosen_method
from ocp.scenario import Scenario

MOST_NAMES = 8


def describe(scenario: Scenario) -> dict[str, Any]:
    model = scenario.model
    facts = _network_facts(model) if isinstance(model, Network) else _problem_facts(model.statement())
    common = {
        "controls": list(control_bounds(scenario)),
        "method": chosen_method(scenario),
        "notices": scenario.notices,
    }
    return plain({**heading("check", scenario.name), **facts, **common})


def description_screen(description: Mapping[str, Any]) -> Screen:
    sections = _problem_sections(description) if description["model"] == "custom" else _network_sections(description)
    return Screen(
        f"{description['name']}: the scenario is valid",
        [
            *sections,
            ("Controls", [text.listed(description["controls"], MOST_CONTROLS) or "none is optimised"]),
            ("Limits", [text.listed(description["limits"], MOST_CONTROLS)] if description["limits"] else []),
            ("Method", [description["method"]]),
        ],
    )


def _network_facts(network: Network) -> dict[str, Any]:
    away = network.weights * ~np.eye(len(network.names), dtype=bool)
    return {
        "model": network.model,
        "horizon": network.horizon,
        "regions": network.names,
        "paying_regions": [name for name, pays in zip(network.names, network.paying, strict=True) if pays],
        "total_population": network.population.sum(),
        "initial_cases": network.initial[1:-1].sum(),
        "links": np.count_nonzero(away),
        "share_away": dict(zip(network.names, away.sum(axis=1), strict=True)),
        "R0": dict(zip(network.names, network.reproduction_numbers, strict=True)),
        "limits": [f"{network.limit_name(limit)} <= {limit.value:g}" for limit in network.limits],
    }


def _problem_facts(statement: Statement) -> dict[str, Any]:
    least, greatest = statement.horizon
    return {
        "model": "custom",
        "horizon": least if least == greatest else {"min": least, "max": greatest},
        "states": [state.name for state in statement.states],
        "parameters": statement.parameters,
        "limits": statement.constraints,
    }


def _network_sections(facts: Mapping[str, Any]) -> list[Section]:
    regions, paying = facts["regions"], facts["paying_regions"]
    links = text.counted(facts["links"], "link")
    return [
        ("Model", [f"{facts['model']} over {facts['horizon']:g} days"]),
        ("Regions", [f"{len(regions)}: {text.listed(regions, MOST_NAMES)}"]),
        (
            "Population",
            [f"{text.number(facts['total_population'])}, with {text.number(facts['initial_cases'])} infected"],
        ),
        ("Travel", [links, f"share away: {_extremes(facts['share_away'], text.percent)}"]),
        ("R0", [_reproduction(facts["R0"])]),
        ("Paying", ["all regions" if len(paying) == len(regions) else text.listed(paying, MOST_NAMES)]),
    ]


def _problem_sections(facts: Mapping[str, Any]) -> list[Section]:
    horizon = facts["horizon"]
    span = (
        f"free between {text.number(horizon['min'])} and {text.number(horizon['max'])}"
        if isinstance(horizon, dict)
        else f"of {horizon:g}"
    )
    parameters = [f"{name} = {value:g}" for name, value in facts["parameters"].items()]
    return [
        ("Model", [f"custom, with a horizon {span}"]),
        ("States", [text.listed(facts["states"], MOST_NAMES)]),
        ("Parameters", [text.listed(parameters, MOST_NAMES)] if parameters else []),
    ]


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
