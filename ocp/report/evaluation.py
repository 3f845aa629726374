"""What is shown of an epidemic under one policy: its totals, its curves and its peak. The same serves a baseline."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ocp.arrays import Array, batches
from ocp.errors import ScenarioError
from ocp.model.compartments import CompartmentModel
from ocp.model.graph import constant
from ocp.policy import Piece, Policy
from ocp.report import findings, text
from ocp.results.baselines import simulate_baseline
from ocp.results.epidemic.outcome import flow_at
from ocp.results.outputs import Outputs, outputs_of
from ocp.results.records import Outcome, Result, SimulationRecord, SolutionRecord
from ocp.results.solving import simulate_policy
from ocp.results.trajectory import Trajectory
from ocp.structs import struct

OWN = "own"  # the key of a result's own policy
USUAL_TIMES = 500
FEWEST_TIMES = 120
MOST_VALUES = 3_000_000  # states times draws times times, beyond which days are skipped


class Curves(NamedTuple):
    """The last axis of each is time. Sums over regions take those that pay. With draws, each is their mean."""

    times: Array
    by_region: Array  # persons, (compartments, regions, times)
    by_group: Array  # (compartments, groups or 1, times)
    doses_by_region: Array | None = None  # a day, (regions, times)
    doses_by_group: Array | None = None


class Peak(NamedTuple):
    """The most people who are infectious at once in the paying regions."""

    persons: float
    time: float  # with draws, that of the earliest peak
    latest: float


@struct
class Evaluation:
    label: str
    cost: float
    outcome: Outcome | None
    broken: list[str]  # the limits that the policy exceeds
    curves: Curves
    infectious: Array | None  # (regions, times)
    peak: Peak | None  # with draws, the mean of their peaks
    draws: Array | None  # persons in the paying regions, (draws, compartments, times)


_KNOWN: WeakKeyDictionary[Result, dict[str, Evaluation]] = WeakKeyDictionary()  # the verdict and the page share them


def evaluation_of(result: Result) -> Evaluation:
    """For an epidemic whose cost is finite."""
    known = _KNOWN.setdefault(result, {})
    if OWN not in known:
        known[OWN] = _evaluate(findings.own_label(result), result, _dose_models(result))
    return known[OWN]


def baseline_names(result: Result) -> list[str]:
    """The baselines that say something. The first does least, and deaths averted are counted against it."""
    if not math.isfinite(result.cost):
        return []
    costs = baseline_costs(result)
    names = list(result.baseline_policies if isinstance(result, SolutionRecord) else costs)
    controls = outputs_of(result.scenario).controls.values()
    # Never testing keeps the other controls as they are, so it does not do least.
    if "nothing" not in names and not (names and any(one.variable != "testing" for one in controls)):
        return names
    left_out = {"nothing"}
    if text.is_same(costs.get("never", math.nan), costs.get("always", math.nan)):  # nobody can test
        left_out |= {"never", "always"}
    if isinstance(result, SolutionRecord) and result.players:  # these follow the doses of the joint optimum
        left_out |= {"never", "always", "by_population"}
    return ["nothing", *(name for name in names if name not in left_out)]


def baseline_costs(result: Result) -> Mapping[str, float]:
    if isinstance(result, SolutionRecord):
        return result.baselines
    return {name: one.cost for name, one in result.baselines.items()}


def evaluate_others(result: Result) -> dict[str, Evaluation]:
    """The other policies that were given to an epidemic, and then its baselines."""
    known = _KNOWN.setdefault(result, {})
    given = findings.other_policies(result) if result.outcome else {}
    for label in given.keys() - known.keys():
        known[label] = _evaluate(label, given[label])
    baselines = {name: _baseline(result, name) for name in baseline_names(result)}
    return {label: known[label] for label in given} | {name: one for name, one in baselines.items() if one}


def reference_of(result: Result) -> Evaluation | None:
    """The baseline against which deaths averted are counted."""
    return next((_baseline(result, name) for name in baseline_names(result)), None)


def _baseline(result: Result, name: str) -> Evaluation | None:
    """None if its cost is not finite."""
    known, outputs = _KNOWN.setdefault(result, {}), outputs_of(result.scenario)
    if name not in known:
        with suppress(ScenarioError):
            known[name] = _evaluate(outputs.baselines[name], _simulated(result, name, outputs))
    return known.get(name)


def _simulated(result: Result, name: str, outputs: Outputs) -> SimulationRecord:
    least = {control: (Piece(0.0, result.horizon, "min", one.lower),) for control, one in outputs.controls.items()}
    if isinstance(result, SimulationRecord):
        return result.baselines.get(name) or simulate_policy(result.scenario, Policy(least))
    return simulate_baseline(
        replace(result, baseline_policies={"nothing": Policy(least), **result.baseline_policies}), name
    )


def _dose_models(result: Result) -> Iterator[CompartmentModel]:
    """The equations of each draw, if any doses are given."""
    if result.outcome is not None and result.outcome.doses is not None and result.outcome.doses.any():
        uncertainty = result.uncertainty if isinstance(result, SolutionRecord) else None
        scenarios = map(result.scenario.with_overrides, uncertainty.samples) if uncertainty else [result.scenario]
        yield from (equations() for scenario in scenarios if (equations := outputs_of(scenario).equations))


def _evaluate(label: str, result: Result, dose_models: Iterable[CompartmentModel] = ()) -> Evaluation:
    outputs, whole = outputs_of(result.scenario), result.trajectory
    trajectories, weights = getattr(whole, "draws", [whole]), getattr(whole, "weights", [1.0])
    times = _times(outputs, result.horizon, len(trajectories))
    sums: list[Any] = []
    totals = []
    for trajectory, weight, model in zip_longest(trajectories, weights, dose_models):
        own = _curves(trajectory, outputs, times, model)
        sums = [total + weight * part for total, part in zip_longest(sums, own, fillvalue=0.0)]
        totals.append(own[1].sum(axis=1))
    curves, draws = Curves(times, *sums), np.array(totals)
    infectious, peak = None, None
    if states := [outputs.states.index(name) for name in outputs.infectious()]:
        infectious = curves.by_region[states].sum(axis=0)
        persons, days = np.transpose([_peak(times, own) for own in draws[:, states].sum(axis=1)])
        days = days[np.greater(weights, 0)]
        peak = Peak(float(persons @ weights), float(days.min()), float(days.max()))
    broken = findings.broken_limits(result)
    return Evaluation(
        label, result.cost, result.outcome, broken, curves, infectious, peak, draws if len(draws) > 1 else None
    )


def _peak(times: Array, persons: Array) -> tuple[float, float]:
    """Where days are skipped, the top of the parabola through the highest point and its neighbours."""
    k = int(persons.argmax())
    if times[1] > 1 and 0 < k < len(times) - 2:
        slope, curvature = (persons[k + 1] - persons[k - 1]) / 2, persons[k + 1] - 2 * persons[k] + persons[k - 1]
        if curvature < 0:
            return persons[k] - slope**2 / curvature / 2, times[k] - slope / curvature * times[1]
    return persons[k], times[k]


def _times(outputs: Outputs, horizon: float, draws: int) -> Array:
    """Every day, or a whole fraction or multiple of a day."""
    size = len(outputs.states) * len(outputs.regions) * max(len(outputs.groups), 1) * draws
    count = min(max(MOST_VALUES / size, FEWEST_TIMES), max(horizon, USUAL_TIMES))
    step = math.ceil(horizon / count) if horizon >= count else 1 / math.floor(count / horizon)
    return np.append(np.arange(0.0, horizon * (1 - 1e-9), step), horizon)


def _curves(trajectory: Trajectory, outputs: Outputs, times: Array, model: CompartmentModel | None) -> list[Array]:
    """The fields of `Curves` after the times. Given the model, they include the doses."""
    shape, paying = (len(outputs.states), max(len(outputs.groups), 1), len(outputs.regions)), outputs.paying
    parts = []
    for batch in batches(len(times), math.prod(shape), MOST_VALUES):
        some = times[batch]
        states = np.array(list(trajectory.states(some).values()))
        persons = states.reshape(*shape, len(some))
        parts.append([persons.sum(axis=1), persons[:, :, paying].sum(axis=2)])
        if model is not None:
            controls = np.reshape(list(trajectory.controls(some).values()), (-1, len(some)))
            with np.errstate(all="ignore"):
                doses = flow_at(model, model.outcomes.get("doses", constant(0)), some, states.T, controls.T)
            parts[-1] += [doses.sum(axis=1).T, doses[:, :, paying].sum(axis=2).T]
    return [np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)]
