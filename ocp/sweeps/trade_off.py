"""Deaths against spending, as a price or a limit varies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ocp.report import text
from ocp.results.outputs import KeyRole
from ocp.sweeps.point import Point, as_text

RESOLUTION = 1e-6  # of the deaths: optima that differ by less are the same within the solver's tolerance


class TradeOff(NamedTuple):
    """The verified points that differ only in one key, in the order of their spending."""

    key: str
    others: str  # the values of the other varied keys
    same_prices: bool  # whether every point pays the same for what it buys
    values: tuple[str, ...]
    spending: tuple[float, ...]
    deaths: tuple[float, ...]

    def costs_of_a_death_averted(self) -> list[float | None]:
        """For each point, its further spending over the deaths that it averts, against the point before."""
        ratios: list[float | None] = [None]
        for (spent, died), (spending, deaths) in pairwise(zip(self.spending, self.deaths, strict=True)):
            meaningful = self.same_prices and died - deaths > RESOLUTION * abs(died)
            ratios.append((spending - spent) / (died - deaths) if meaningful else None)
        return ratios

    def thinned(self, most: int) -> TradeOff:
        kept = np.unique(np.linspace(0, len(self.values) - 1, most).round().astype(int))
        values, spending, deaths = zip(*((self.values[k], self.spending[k], self.deaths[k]) for k in kept), strict=True)
        return self._replace(values=values, spending=spending, deaths=deaths)


def trade_offs(points: Sequence[Point], keys: Sequence[str], roles: Mapping[str, KeyRole]) -> list[TradeOff]:
    """A curve for each combination of the other keys, along the price or limit that has the most values."""
    counts = {key: len({as_text(point.values[key]) for point in points}) for key in keys}
    if not (candidates := [key for key in roles if counts[key] > 1]):
        return []
    key = max(candidates, key=lambda key: (counts[key], roles[key] == "preference"))
    fixed = [other for other in keys if other != key and counts[other] > 1]
    groups: dict[tuple[str, ...], list[tuple[Point, float, float]]] = {}
    for point in points:
        totals = point.totals or {}
        if point.status == "optimal" and totals.keys() >= {"spending", "deaths"}:
            group = groups.setdefault(tuple(as_text(point.values[other]) for other in fixed), [])
            group.append((point, totals["spending"], totals["deaths"]))
    curves = []
    for group in groups.values():
        own, spending, deaths = zip(*sorted(group, key=lambda row: row[1]), strict=True)
        others = ", ".join(f"{other}={_shown(own[0].values[other])}" for other in fixed)
        values = tuple(_shown(point.values[key]) for point in own)
        curves.append(TradeOff(key, others, roles[key] != "price", values, spending, deaths))
    return [curve for curve in curves if len(curve.values) > 1]


def _shown(value: Any) -> str:
    if type(value) not in (int, float):
        return as_text(value)
    return text.compact(value) if float(f"{value:.3g}") == value else text.number(value, 6)
