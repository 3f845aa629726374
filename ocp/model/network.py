"""An epidemic scenario as checked numbers. Days and persons throughout.

N counts regions. A counts vaccination statuses: 2 (unvaccinated, vaccinated) with vaccination, otherwise 1.
"""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ocp.arrays import Array

Model = Literal["sir", "seir", "seir_vaccination"]
LimitKind = Literal["tests_per_day", "tests_total", "doses_per_day", "doses_total", "spending_total", "infectious"]


@dataclass(frozen=True)
class RegionControl:
    """One region's testing share or vaccination rate: optimised in [0, maximum], or on a fixed schedule."""

    optimize: bool = False
    maximum: float = 1.0
    schedule: tuple[tuple[float, float, float], ...] = ()  # (start, end, level), in order; 0 outside them


@dataclass(frozen=True)
class Limit:
    """A ceiling on one region, or on the sum over the paying regions where `region` is None."""

    kind: LimitKind
    value: float  # on day 0
    region: int | None = None
    changes: tuple[tuple[float, float], ...] = ()  # (day, the value from then on), in order


@dataclass(frozen=True, eq=False)
class Network:
    """Regions, the travel between them, and what the paying ones pay."""

    model: Model
    horizon: float
    incidence: Literal["frequency", "density"]
    compatriot_contacts: bool
    names: tuple[str, ...]
    population: Array  # (N,)
    initial: Array  # (stages, A, N); the stages are S, I, R for sir and S, E, I, R otherwise
    beta: Array  # (A, A, N): status of the susceptible person, status of the infectious one, place of contact
    sigma: Array  # (A, N); zeros for sir
    gamma: Array  # (A, N)
    test_sensitivity: Array  # (N,)
    testing: tuple[RegionControl, ...]
    vaccination: tuple[RegionControl, ...]  # all RegionControl() without vaccination
    weights: Array  # (N, N), row = home
    susceptible_weights: tuple[Array, ...]  # (N, N) for each status; the same object wherever the numbers are
    infectious_weights: tuple[Array, ...]  # likewise
    test: Array  # (N,), as are the next three prices
    positive: Array
    dose: Array
    death: Array
    fatality_removed: Array  # (A, N)
    fatality_infectious: Array  # (A, N)
    paying: NDArray[np.bool_]  # (N,)
    limits: tuple[Limit, ...] = ()
    beta_series: tuple[Array, Array] | None = None  # days (K,) from 0, and values (K, A, A, N); `beta` is that of day 0
    stay: float = 1.0  # days that a visit lasts; a visitor is tested once
    start: date | None = None
    decide_every: float | None = None

    @property
    def stages(self) -> str:
        return "SIR" if self.model == "sir" else "SEIR"

    @property
    def compartments(self) -> tuple[str, ...]:
        """Names in the order of `initial`: S, S_v, E, E_v and so on."""
        suffixes = ("", "_v")[: len(self.gamma)]
        return tuple(stage + suffix for stage in self.stages for suffix in suffixes)

    def limit_name(self, limit: Limit) -> str:
        return limit.kind if limit.region is None else f"{limit.kind}[{self.names[limit.region]}]"

    @property
    def reproduction_numbers(self) -> Array:
        """Each region's R0 on its own, with no travel and nobody vaccinated."""
        contacts = self.population if self.incidence == "density" else 1.0
        return self.beta[0, 0] * contacts / self.gamma[0]
