"""The betas of a built-in model, from numbers, series or R0."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ocp.arrays import Array
from ocp.model.builder import MAX_SERIES_VALUES
from ocp.scenario.builtin.regions import Region
from ocp.scenario.series import RegionSeries


def read_betas(
    regions: Sequence[Region], pairs: Sequence[str], density: bool, series: RegionSeries, notices: list[str]
) -> tuple[Array, Array]:
    """The days on which any beta changes, from day 0, and the values from each on: (days, pairs, regions)."""
    betas = np.zeros((len(pairs), len(regions)))
    changing: dict[tuple[int, int], tuple[Array, Array]] = {}
    overruled = []
    for index, region in enumerate(regions):
        for number, key in enumerate(f"beta.{pair}" for pair in pairs):
            if key not in region.values and "R0" in region.values:
                betas[number, index] = _from_r0(region, density)
                continue
            if isinstance(value := region.need(key), dict):
                changing[number, index] = series.steps(value, region.values[key].place, index)
            else:
                betas[number, index] = value
            if "R0" in region.values:
                overruled.append(region)
    if overruled:
        count = len({region.name for region in overruled})
        where = f"{count:,} regions" if count > 1 else f'"{overruled[0].name}"'
        notices.append(overruled[0].values["R0"].place.says(f"beta is given as well for {where}, and wins there."))
    days = np.array(sorted({0.0}.union(*(own.tolist() for own, _ in changing.values()))))
    if len(days) * len(regions) > MAX_SERIES_VALUES:
        raise regions[next(iter(changing))[1]].place.error(
            f"beta changes on {len(days):,} days in {len(regions):,} regions, which is over the limit of "
            f"{MAX_SERIES_VALUES:,} values. Use longer steps."
        )
    values = np.tile(betas, (len(days), 1, 1))
    for (number, index), (own, levels) in changing.items():
        values[:, number, index] = levels[np.searchsorted(own, days, side="right") - 1]
    return days, values


def _from_r0(region: Region, density: bool) -> float:
    gamma = region.need("gamma.unvaccinated")
    if gamma == 0:
        raise region.values["R0"].place.error("gamma is 0, so R0 gives no beta. Give beta, or a gamma above 0.")
    return region.need("R0") * gamma / (region.need("population") if density else 1.0)
