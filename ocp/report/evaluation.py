"""What is shown of an epidemic under one policy: its totals, its curves and its peak. The same serves a baseline."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ocp.arrays import Array
from ocp.errors import ScenarioError
from ocp.policy import Piece, Policy
from ocp.report import findings, text
from ocp.results.analysis import baseline_scenario
from ocp.results.outcome import flow_at
from ocp.results.outputs import Outputs, outputs_of
from ocp.results.records import Outcome, Result, SolutionRecord
from ocp.results.solving import simulate_policy
from ocp.structs import struct

OWN = "this policy"
FEWEST_TIMES = 300
MOST_VALUES = 12_000_000  # compartments times regions times times, beyond which days are skipped
BATCH = 2_000_000  # values of the states that are read at once


class Curves(NamedTuple):
    """The last axis of each is time. Sums over regions take those that pay."""

    times: Array
    by_region: Array  # persons, (compartments, regions, times)
    by_group: Array  # (compartments, groups or 1, times)
    infectious: Array | None  # (regions, times)
    doses_by_region: Array | None  # a day, (regions, times)
    doses_by_group: Array | None


class Peak(NamedTuple):
    """The most people who are infectious at once in the paying regions."""

    persons: float
    time: float


@struct
class Evaluation:
    label: str
    cost: float
    outcome: Outcome | None
    broken: list[str]  # the limits that the policy exceeds
    curves: Curves
    peak: Peak | None


_KNOWN: WeakKeyDictionary[Result, dict[str, Evaluation]] = WeakKeyDictionary()  # the verdict and the page share them


def evaluation_of(result: Result) -> Evaluation:
    """For an epidemic whose cost is finite."""
    known = _KNOWN.setdefault(result, {})
    if OWN not in known:
        known[OWN] = evaluate(OWN, result)
    return known[OWN]


def evaluate(label: str, result: Result) -> Evaluation:
    outputs = outputs_of(result.scenario)
    curves, peak = _curves(result, outputs), None
    if curves.infectious is not None:
        total = curves.infectious[outputs.paying].sum(axis=0)
        peak = Peak(float(total.max()), float(curves.times[total.argmax()]))
    return Evaluation(label, result.cost, result.outcome, findings.broken_limits(result), curves, peak)


def baseline_policies(result: Result) -> dict[str, Policy]:
    """The baselines that say something. The first does least, and deaths averted are counted against it."""
    if not isinstance(result, SolutionRecord) or not math.isfinite(result.cost) or not result.baseline_policies:
        return {}
    policies, controls = dict(result.baseline_policies), outputs_of(result.scenario).controls
    if "nothing" not in policies and any(one.variable != "testing" for one in controls.values()):
        # Never testing keeps the other controls as they are in this policy.
        least = {name: (Piece(0.0, result.horizon, "min", one.lower),) for name, one in controls.items()}
        policies["nothing"] = Policy(least)
    if "nothing" not in policies:
        return policies
    if all(text.is_same(result.baselines.get(name, math.nan), result.cost) for name in ("never", "always")):
        del policies["never"], policies["always"]  # nobody can test
    return {"nothing": policies["nothing"]} | policies


def evaluate_baselines(result: Result, names: Iterable[str] | None = None) -> dict[str, Evaluation]:
    """All of `baseline_policies`, or those named. One whose cost is not finite is left out."""
    known, policies = _KNOWN.setdefault(result, {}), baseline_policies(result)
    names = list(policies if names is None else names)
    for name in (name for name in names if name not in known):
        with suppress(ScenarioError):
            simulation = simulate_policy(baseline_scenario(result.scenario, name), policies[name])
            known[name] = evaluate(outputs_of(result.scenario).baselines[name], simulation)
    return {name: known[name] for name in names if name in known}


def reference_of(result: Result) -> Evaluation | None:
    """The baseline against which deaths averted are counted."""
    return next(iter(evaluate_baselines(result, list(baseline_policies(result))[:1]).values()), None)


def _times(outputs: Outputs, horizon: float) -> Array:
    """Every day, or a whole fraction or multiple of a day."""
    stride = math.ceil(len(outputs.states) * len(outputs.regions) * horizon / MOST_VALUES)
    step = 1 / math.ceil(FEWEST_TIMES / horizon) if horizon < FEWEST_TIMES else stride
    return np.append(np.arange(0.0, horizon * (1 - 1e-9), step), horizon)


def _curves(result: Result, outputs: Outputs) -> Curves:
    times, paying = _times(outputs, result.horizon), outputs.paying
    shape = (len(outputs.states), max(len(outputs.groups), 1), len(outputs.regions))
    vaccinates = result.outcome is not None and result.outcome.doses is not None and result.outcome.doses.any()
    model = outputs.equations() if vaccinates and outputs.equations else None
    by_region, by_group, doses = [], [], []
    for some in np.array_split(times, min(math.ceil(math.prod(shape) * len(times) / BATCH), len(times))):
        states = np.array(list(result.trajectory.states(some).values()))
        persons = states.reshape(*shape, len(some))
        by_region.append(persons.sum(axis=1))
        by_group.append(persons[:, :, paying].sum(axis=2))
        if model is not None:
            controls = np.reshape(list(result.trajectory.controls(some).values()), (-1, len(some)))
            with np.errstate(all="ignore"):
                flow = flow_at(model, model.outcomes["doses"], some, states.T, controls.T)
            doses.append((flow.sum(axis=1).T, flow[:, :, paying].sum(axis=2).T))
    regional = np.concatenate(by_region, axis=-1)
    infectious = [outputs.states.index(name) for name in outputs.infectious()]
    doses_by_region, doses_by_group = [np.hstack(own) for own in zip(*doses, strict=True)] or (None, None)
    return Curves(
        times,
        regional,
        np.concatenate(by_group, axis=-1),
        regional[infectious].sum(axis=0) if infectious else None,
        doses_by_region,
        doses_by_group,
    )
