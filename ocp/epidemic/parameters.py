"""The rates and prices of a network, as the dotted keys that sensitivities are reported by."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ocp.epidemic.model import Epidemic
from ocp.epidemic.network import Network
from ocp.policy import Array
from ocp.solver.sensitivity import Parameter

FEW_REGIONS = 12  # beyond so many, a rate is varied in all regions at once
STATUSES = ("unvaccinated", "vaccinated")


def parameters(network: Network) -> Iterator[Parameter]:
    vaccinating, everywhere = network.model == "seir_vaccination", np.ones(len(network.names), dtype=bool)
    for field in ("test", "positive", *["dose"] * vaccinating, "death", "fatality_removed", "fatality_infectious"):
        yield from _parameters(network, f"cost.{field}", field, network.paying, linear=True)
    places = (
        {"*": everywhere}
        if len(everywhere) > FEW_REGIONS
        else dict(zip(network.names, np.diag(everywhere), strict=True))
    )
    for name, regions in places.items():
        for field in ("beta", *["sigma"] * (network.model != "sir"), "gamma"):
            yield from _parameters(network, f"regions.{name}.{field}", field, regions, linear=False)
        steady = regions & [
            not lever.optimize and _is_steady(lever.schedule, network.horizon) for lever in network.vaccination
        ]
        if vaccinating and steady.any():
            yield from _parameters(network, f"regions.{name}.vaccination", "vaccination", steady, linear=False)


def _is_steady(schedule: tuple[tuple[float, float, float], ...], horizon: float) -> bool:
    return all(start <= 0 and end >= horizon for start, end, _ in schedule)


def _numbers(network: Network, field: str) -> Array:
    if field == "vaccination":
        return np.array([lever.schedule[0][2] if lever.schedule else 0.0 for lever in network.vaccination])
    return getattr(network, field)


def _parameters(network: Network, key: str, field: str, regions: np.ndarray, linear: bool) -> Iterator[Parameter]:
    """One for the key as a whole, and one for each status that it distinguishes."""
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
        yield Parameter(
            key + suffix, value, step, partial(_moved, network, field, chosen * (numbers if value is None else 1.0))
        )


def _moved(network: Network, field: str, direction: Array, step: float) -> Epidemic:
    numbers: Any = _numbers(network, field) + step * direction
    if field == "vaccination":
        levers = zip(network.vaccination, numbers.tolist(), direction, strict=True)
        numbers = tuple(
            replace(old, schedule=((0.0, network.horizon, rate),)) if moves else old for old, rate, moves in levers
        )
    return Epidemic(replace(network, **{field: numbers}))
