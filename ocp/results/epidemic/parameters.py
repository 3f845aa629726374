"""The parameters of an epidemic model for sensitivity analysis, each with its dotted key and difference step."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ocp.arrays import Array
from ocp.compile.compartments.system import CompiledModel
from ocp.compile.system import Parameter, System
from ocp.model.evaluate import evaluate
from ocp.model.network import Network
from ocp.model.presets import preset

FEW_REGIONS = 12  # with more regions, a rate is varied in all of them at once
STATUSES = ("unvaccinated", "vaccinated")


def network_parameters(network: Network, compiled: CompiledModel) -> Iterator[Parameter]:
    vaccinating, everywhere = network.model == "seir_vaccination", np.ones(len(network.names), dtype=bool)
    for field in ("test", "positive", *["dose"] * vaccinating, "death", "fatality_removed", "fatality_infectious"):
        yield from _parameters(network, compiled, f"cost.{field}", field, network.paying, linear=True)
    few = len(everywhere) <= FEW_REGIONS
    places = dict(zip(network.names, np.diag(everywhere), strict=True)) if few else {"*": everywhere}
    for name, regions in places.items():
        for field in ("beta", *["sigma"] * (network.model != "sir"), "gamma"):
            yield from _parameters(network, compiled, f"regions.{name}.{field}", field, regions, linear=False)
        constant = regions & [not u.optimize and _is_constant(u.schedule, network.horizon) for u in network.vaccination]
        if vaccinating and constant.any():
            key = f"regions.{name}.vaccination"
            yield from _parameters(network, compiled, key, "vaccination", constant, linear=False)


def _is_constant(schedule: tuple[tuple[float, float, float], ...], horizon: float) -> bool:
    return all(start <= 0 and end >= horizon for start, end, _ in schedule)


def _numbers(network: Network, field: str) -> Array:
    if field == "vaccination":
        return np.array([control.schedule[0][2] if control.schedule else 0.0 for control in network.vaccination])
    return getattr(network, field)


def _parameters(
    network: Network, compiled: CompiledModel, key: str, field: str, regions: np.ndarray, linear: bool
) -> Iterator[Parameter]:
    """One parameter for the key as a whole, and one for each vaccination status that it distinguishes."""
    numbers = _numbers(network, field)
    parts: dict[str, Any] = {"": ...}
    if numbers.shape[:-1] == (2,):
        parts |= {f".{status}": a for a, status in enumerate(STATUSES)}
    elif numbers.shape[:-1] == (2, 2):
        parts |= {f".{'uv'[a]}{'uv'[b]}": (a, b) for a in range(2) for b in range(2)}
    for suffix, place in parts.items() if len(network.names) <= FEW_REGIONS else [("", ...)]:
        chosen = np.zeros(numbers.shape, dtype=bool)
        chosen[place] = regions
        values = np.unique(numbers[chosen])
        value = float(values[0]) if len(values) == 1 else None
        step = (1e-3 if linear else 1e-6) * (value or (1e-2 if value == 0 and not linear else 1.0))
        direction = chosen * (numbers if value is None else 1.0)
        yield Parameter(key + suffix, value, step, partial(_perturbed_network, network, compiled, field, direction))


def _perturbed_network(network: Network, compiled: CompiledModel, field: str, direction: Array, step: float) -> System:
    numbers: Any = _numbers(network, field) + step * direction
    if field == "vaccination":
        controls = zip(network.vaccination, numbers.tolist(), direction, strict=True)
        numbers = tuple(
            replace(old, schedule=((0.0, network.horizon, rate),)) if moves else old for old, rate, moves in controls
        )
    return CompiledModel(preset(replace(network, **{field: numbers}), compiled.model), compiled).system


def declared_parameters(compiled: CompiledModel) -> Iterator[Parameter]:
    """A compartment model's parameters and series. One whose numbers differ is varied by a common factor."""
    model = compiled.model
    numbers = {leaf.key: model.data.parameters[leaf.key] for leaf in model.parameters}
    for name, values in (numbers | {series.leaf.key: series.values for series in model.series}).items():
        value = float(values.flat[0]) if np.ptp(values) == 0 else None
        step = 1e-6 * (abs(value) if value else 1e-2 if value == 0 else 1.0)
        direction = values if value is None else 1.0
        yield Parameter(f"parameters.{name}", value, step, partial(_perturbed_model, compiled, name, direction))


def _perturbed_model(compiled: CompiledModel, name: str, direction: Array | float, step: float) -> System:
    model = compiled.model
    series = tuple(
        replace(one, values=one.values + step * direction) if one.leaf.key == name else one for one in model.series
    )
    values = {key: own + step * direction if key == name else own for key, own in model.data.parameters.items()}
    data = replace(model.data, parameters=values)
    controls = []
    for control in model.controls:
        lower, upper = (np.where(control.acts, bound, 0.0) for bound in evaluate(control.bounds, data))
        controls.append(replace(control, lower=lower, upper=upper))
    return CompiledModel(replace(model, data=data, series=series, controls=tuple(controls)), compiled).system
