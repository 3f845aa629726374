"""An epidemic scenario as a Network, with the checks that involve more than one key."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from ocp.arrays import Array
from ocp.model.dates import day_of, shows_day_first
from ocp.model.network import Limit, LimitKind, Network, RegionControl
from ocp.scenario.builtin.regions import Given, Region, read_regions
from ocp.scenario.builtin.transmission import read_betas
from ocp.scenario.parsing.days import horizon_of, start_of
from ocp.scenario.parsing.files import Inputs
from ocp.scenario.parsing.places import Place, listed, shown, suggestion
from ocp.scenario.parsing.sizes import MAX_HORIZON
from ocp.scenario.schema import CONTACTS, STATUSES
from ocp.scenario.series import RegionSeries
from ocp.scenario.travel import read_travel

_ROUNDING = 1e-12  # relative; head counts that add up to the population must not be refused for their last digit


def build_network(data: Mapping[str, Any], root: Place, inputs: Inputs, notices: list[str]) -> Network:
    model, start, horizon = data["model"], start_of(data), horizon_of(data, root, MAX_HORIZON)
    count = 2 if model == "seir_vaccination" else 1
    statuses = STATUSES[:count]
    regions = read_regions(data, root, inputs, notices)
    names, population = tuple(region.name for region in regions), _column(regions, "population")
    initial = np.stack([_initial(region, model) for region in regions], axis=-1)
    testing = tuple(_control(region, "testing", start, horizon, 1.0) for region in regions)
    vaccination = tuple(_vaccination(region, model, start, horizon) for region in regions)
    optimizing = np.array([a.optimize or b.optimize for a, b in zip(testing, vaccination, strict=True)])
    paying = _paying(data["cost"].get("regions"), names, optimizing, root.at("cost").at("regions"), notices)
    travel = read_travel(data.get("travel", {}), root.at("travel"), names, population, statuses, inputs, notices)
    notices += _idle_keys(regions, model, root)
    series = RegionSeries(names, start, horizon, inputs, notices)
    days, betas = read_betas(regions, CONTACTS[: count**2], data.get("incidence") == "density", series, notices)
    betas = betas.reshape(len(days), count, count, -1)
    return Network(
        model=model,
        horizon=horizon,
        incidence=data.get("incidence", "frequency"),
        compatriot_contacts=data.get("compatriot_contacts", True),
        names=names,
        population=population,
        initial=initial,
        beta=betas[0],
        sigma=np.zeros((1, len(names))) if model == "sir" else _family(regions, "sigma", statuses),
        gamma=_family(regions, "gamma", statuses),
        test_sensitivity=_column(regions, "test_sensitivity", 1.0),
        testing=testing,
        vaccination=vaccination,
        weights=travel.weights,
        susceptible_weights=travel.susceptible,
        infectious_weights=travel.infectious,
        test=_column(regions, "cost.test", 0.0),
        positive=_column(regions, "cost.positive", 0.0),
        dose=_column(regions, "cost.dose", 0.0),
        death=_column(regions, "cost.death", 0.0),
        fatality_removed=_fatality(regions, "cost.fatality_removed", statuses),
        fatality_infectious=_fatality(regions, "cost.fatality_infectious", statuses),
        paying=paying,
        limits=_limits(data, root, regions, initial[-2].sum(axis=0), paying, series, notices),
        beta_series=(days, betas) if len(days) > 1 else None,
        stay=data.get("travel", {}).get("stay", 1.0),
        start=start,
        decide_every=data.get("decide_every"),
    )


def _column(regions: list[Region], key: str, default: float | None = None) -> Array:
    return np.array([region.need(key) if default is None else region.get(key, default) for region in regions])


def _family(regions: list[Region], key: str, members: tuple[str, ...], default: float | None = None) -> Array:
    return np.array([_column(regions, f"{key}.{member}", default) for member in members])


def _fatality(regions: list[Region], key: str, statuses: tuple[str, ...]) -> Array:
    # A fatality for one status alone is more likely an oversight than a wish for 0.
    for region in regions:
        given = [region.values[path] for status in statuses if (path := f"{key}.{status}") in region.values]
        if 0 < len(given) < len(statuses):
            raise given[0].place.error("the other status has no value. Give both unvaccinated and vaccinated.")
    return _family(regions, key, statuses, 0.0)


def _initial(region: Region, model: str) -> Array:
    """One region's (stages, A) persons on day 0."""
    stages = "SIR" if model == "sir" else "SEIR"
    suffixes = ("", "_v") if model == "seir_vaccination" else ("",)
    keys = [f"initial.{stage}{suffix}" for stage in stages for suffix in suffixes]
    given = {key: value for key, value in region.values.items() if key.startswith("initial.") and value.value}
    for key, (_, place) in given.items():
        if key not in keys:
            raise place.error(f"the model {model} has no such compartment. Remove it, or change the model.")
    persons = np.array([region.get(key) for key in keys])
    population, total = region.need("population"), persons.sum()
    if total > population * (1 + _ROUNDING):
        largest = max(given.values(), key=lambda entry: entry.value)
        raise largest.place.error(
            f"{total:,.10g} people in the initial compartments are more than the {population:,.10g} "
            f"who live in {shown(region.name)}. Lower them, or raise the population."
        )
    persons[0] = max(population - total, 0.0)
    return persons.reshape(len(stages), len(suffixes))


def _vaccination(region: Region, model: str, start: date | None, horizon: float) -> RegionControl:
    if model == "seir_vaccination":
        return _control(region, "vaccination", start, horizon, math.inf)
    if region.get("vaccination"):
        place = region.values["vaccination"].place
        raise place.error(f"the model {model} has no vaccination. Remove this, or use the model seir_vaccination.")
    return RegionControl()


def _control(region: Region, key: str, day_0: date | None, horizon: float, default_maximum: float) -> RegionControl:
    maximum = region.get(f"max_{key}", default_maximum)
    fixed = RegionControl() if math.isinf(maximum) else RegionControl(maximum=maximum)  # the baseline "always" reads it
    if key not in region.values:
        return fixed
    setting, place = region.values[key]
    if setting == "optimize":
        if math.isinf(maximum):
            raise place.error(f'"optimize" needs a greatest rate. Add max_{key}, such as 0.01 a day.')
        return RegionControl(optimize=True, maximum=maximum)
    pieces = _schedule(setting, day_0, place) if isinstance(setting, list) else [(0.0, horizon, setting)]
    highest = max((level for _, _, level in pieces), default=0.0)
    if highest > maximum:
        raise place.error(f"the level {highest:g} is above max_{key}, {maximum:g}. Lower it, or raise the maximum.")
    kept = (
        (max(start, 0.0), min(end, horizon), level)
        for start, end, level in pieces
        if level and start < horizon and end > 0
    )
    return replace(fixed, schedule=tuple(kept))


def _schedule(written: list[list[Any]], day_0: date | None, place: Place) -> list[tuple[float, float, float]]:
    day_first = shows_day_first(when for piece in written for when in piece[:2])
    pieces = [
        [*(day_of(when, day_0, place.at(index).error, day_first) for when in piece[:2]), piece[2]]
        for index, piece in enumerate(written)
    ]
    for index, (start, end, _) in enumerate(pieces):
        if end < start:
            raise place.at(index).error(f"it ends on day {end:g}, before day {start:g}. Write [start, end, level].")
    ordered = sorted((start, end, level) for start, end, level in pieces if start < end)
    for (_, end, _), (start, _, _) in pairwise(ordered):
        if start < end:
            raise place.error(f"a piece starts on day {start:g}, before another ends on day {end:g}. Part them.")
    return ordered


def _paying(
    chosen: list[str] | None, names: tuple[str, ...], optimizing: NDArray[np.bool_], place: Place, notices: list[str]
) -> NDArray[np.bool_]:
    if chosen is None:
        return optimizing if optimizing.any() else np.ones(len(names), dtype=bool)
    if not chosen:
        raise place.error("nobody pays. Name at least one region, or leave this key out.")
    known, payers = set(names), set(chosen)
    for index, name in enumerate(chosen):
        if name not in known:
            raise place.at(index).error(f"there is no region {shown(name)}. {suggestion(name, names)}")
    paying = np.array([name in payers for name in names])
    if free := [names[index] for index in np.flatnonzero(optimizing & ~paying)]:
        notices.append(place.says(f"nobody pays for the optimised controls of {listed(free)}, so they are free."))
    return paying


def _limits(
    data: Mapping[str, Any],
    root: Place,
    regions: list[Region],
    infectious: Array,
    paying: NDArray[np.bool_],
    series: RegionSeries,
    notices: list[str],
) -> tuple[Limit, ...]:
    shared = {f"limits.{kind}": Given(cap, root.at("limits").at(kind)) for kind, cap in data.get("limits", {}).items()}
    scopes: list[tuple[int | None, Mapping[str, Given], float, str]] = [
        (None, shared, infectious[paying].sum(), "the paying regions"),
        *((index, region.values, infectious[index], shown(region.name)) for index, region in enumerate(regions)),
    ]
    limits = []
    for index, values, prevalence, where in scopes:
        for kind in get_args(LimitKind):
            cap, place = values.get(f"limits.{kind}", (math.inf, root))
            changes: list[tuple[float, float]] = []
            if isinstance(cap, dict):
                (_, cap), *changes = zip(*(each.tolist() for each in series.steps(cap, place, index)), strict=True)
            if kind == "infectious" and cap < prevalence * (1 - _ROUNDING):
                raise place.error(
                    f"the cap of {cap:,.10g} is below the {prevalence:,.10g} people infectious in {where} on day 0, "
                    "so no policy can keep it. Raise the cap, or lower the initial cases."
                )
            if math.isinf(cap):
                continue
            if kind.startswith("doses") and data["model"] != "seir_vaccination":
                notices.append(place.says(f"ignored, because the model {data['model']} has no vaccination."))
            else:
                limits.append(Limit(kind, cap, index, tuple(changes)))
    return tuple(limits)


def _idle_keys(regions: list[Region], model: str, root: Place) -> list[str]:
    """Notices for keys that the model has no use for, and for a cost in which infections play no part."""
    keys = {key: given.place for region in reversed(regions) for key, given in region.values.items()}
    notices = []
    if model == "sir" and "sigma.unvaccinated" in keys:
        notices.append(keys["sigma.unvaccinated"].says("ignored, because the model sir has no exposed stage."))
    if "cost.death" not in keys or not any(key.startswith("cost.fatality") for key in keys):
        notices.append(root.at("cost").says("infections cost nothing, because death or the fatalities are not given."))
    return notices
