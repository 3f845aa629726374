"""The problems of the comparison with peers, each with its known optimum, and the judge of every tool's answer."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import ocp
from ocp.policy import Array
from peer_tools.problems import build
from support.equations import EXACT, Equations
from support.scenarios import numbers, shipped

RIGHT = 1e-3  # relative, in cost and end conditions; reading a ringing singular control as steps alone costs 2e-4
SNAP = 1e-3  # a control this near a bound is put on it, as a user would: an interior-point method never gets there

ROCKET = {
    "thrust": 193.044,
    "drag": 5.4915348492338101e-05,
    "scale_height": 23800,
    "gravity": 32.174,
    "exhaust_speed": 1580.9425279876559,
}
GODDARD = {
    "model": "custom",
    "horizon": {"min": 20, "max": 100},
    "parameters": ROCKET,
    "states": {
        "h": {"initial": 0, "min": 0, "max": 30000},
        "v": {"initial": 0, "min": 0, "max": 15000},
        "m": {"initial": 3, "final": 1, "min": 1, "max": 3},
    },
    "controls": {"F": {"min": 0, "max": ROCKET["thrust"]}},
    "dynamics": {"h": "v", "v": "(F - drag*v**2*exp(-h/scale_height))/m - gravity", "m": "-F/exhaust_speed"},
    "terminal_cost": "-h",
}
CATALYST = {
    "model": "custom",
    "horizon": 1,
    "states": {"x1": {"initial": 1}, "x2": {"initial": 0}},
    "controls": {"u": {"min": 0, "max": 1}},
    "dynamics": {"x1": "u*(10*x2 - x1)", "x2": "u*(x1 - 10*x2) - (1 - u)*x2"},
    "terminal_cost": "x1 + x2 - 1",
}
FIVE_WINDOWS = [(76.952, 162.401), (0, 152.823), (0, 171.157), (0, 169.392), (0, 185.808)]


@dataclass(frozen=True)
class Entry:
    name: str
    scenario: ocp.Scenario  # for ocp
    description: Mapping[str, Any]  # for the peers
    best_cost: float
    best_windows: list[tuple[float, float]] = field(default_factory=list)  # one for each control, if bang-bang
    control_range: float = 1.0


def standard_problems() -> list[Entry]:
    """The epidemics' optima are from minimising over switch times with SciPy at rtol 1e-11."""
    return [
        _epidemic("two_country", shipped("two_country"), 5718385118.74, [(76.5, 121.267)]),
        _epidemic("five_regions", shipped("five_regions"), 170103482664.04, FIVE_WINDOWS),
        Entry("catalyst_mixing", ocp.load(CATALYST), {"kind": "catalyst"}, -0.0480556859),
        Entry("goddard_rocket", ocp.load(GODDARD), {"kind": "goddard", **ROCKET}, -18550.8718638, [], ROCKET["thrust"]),
    ]


def fleet_problems(file: Path) -> list[Entry]:
    """The two-country lines of a JSON Lines file, each with a `scenario` and its `best_known_cost`."""
    lines = [json.loads(line) for line in file.read_text().splitlines() if line.strip()]
    return [
        _epidemic(line["scenario"]["name"], ocp.load(line["scenario"]), line["best_known_cost"], [])
        for line in lines
        if len(line["scenario"]["regions"]) == 2
    ]


def _epidemic(name: str, scenario: ocp.Scenario, cost: float, windows: list[tuple[float, float]]) -> Entry:
    return Entry(name, scenario, {"kind": "epidemic", **numbers(scenario)}, cost, windows)


def judge(entry: Entry, edges: Array, controls: Array) -> dict[str, Any]:
    """Simulate controls in [0, 1] that are constant between edges, and compare them with the optimum."""
    controls = np.where(controls < SNAP, 0, np.where(controls > 1 - SNAP, 1, controls))
    changes = np.append(True, np.any(np.diff(controls) != 0, axis=0))
    edges, controls = edges[np.append(changes, True)], controls[:, changes]
    cost, miss = _simulate(entry, edges, controls)
    error = (cost - entry.best_cost) / abs(entry.best_cost)
    return {
        "status": "right" if max(error, miss) < RIGHT else "wrong",
        "cost_error": error,
        "switch_error": _misplaced_days(entry, edges, controls) if entry.best_windows else None,
    }


def _simulate(entry: Entry, edges: Array, controls: Array) -> tuple[float, float]:
    """The cost, and the worst relative miss of an end condition."""
    if entry.description["kind"] == "epidemic":
        return Equations(entry.description).cost(edges, controls, **EXACT), 0.0
    problem = build(entry.description)
    state = problem.initial
    for span, level in zip(pairwise(edges), controls.T, strict=True):
        state = solve_ivp(lambda _, x, u: problem.rates(x, u), span, state, args=(level,), rtol=1e-10, atol=1e-12).y[
            :, -1
        ]
    miss = max((abs(state[index] / value - 1) for index, value in problem.final.items()), default=0.0)
    return float(problem.weights @ state), miss


def _misplaced_days(entry: Entry, edges: Array, controls: Array) -> float:
    """The worst distance from a true switch to the one that would give the same amount of testing on that side."""
    errors = []
    for (start, end), levels in zip(entry.best_windows, controls, strict=True):
        tested, middle = np.append(0, np.cumsum(levels * np.diff(edges))), (start + end) / 2
        before = np.interp(middle, edges, tested)
        errors += [abs(before - (middle - start)), abs(tested[-1] - before - (end - middle))]
    return float(max(errors))
