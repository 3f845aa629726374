"""A series, from its steps or from a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import field
from datetime import date
from typing import Any

import numpy as np

from ocp.arrays import Array
from ocp.model.dates import day_of, ordered_steps, shows_day_first
from ocp.scenario.parsing.files import Inputs
from ocp.scenario.parsing.places import Place
from ocp.scenario.parsing.sizes import MAX_NUMBER
from ocp.structs import struct


def read_series(
    block: Mapping[str, Any],
    place: Place,
    regions: Sequence[str],
    start: date | None,
    inputs: Inputs,
    notices: list[str],
) -> tuple[Array, Array]:
    """The days, which rise from 0, and the values, of shape (days, 1 or regions)."""
    if "steps" in block:
        day_first = shows_day_first(block["steps"])
        days = [day_of(when, start, place.at("steps").at(when).error, day_first) for when in block["steps"]]
        values = np.array(list(block["steps"].values()), dtype=float)[:, None]
    else:
        from ocp.scenario.tables.series_table import read_series_table  # scenarios without tables start sooner

        content = inputs.read(block["file"], place.at("file"))
        days, values = read_series_table(content, block, place.label, regions, start, notices)
    rising, rows = ordered_steps(days, place.error)
    return rising, values[rows]


@struct
class RegionSeries:
    """The series of a built-in model. One that stands under `defaults` is read once for all regions."""

    regions: Sequence[str]
    start: date | None
    horizon: float
    inputs: Inputs
    notices: list[str]
    known: dict[int, tuple[Array, Array]] = field(default_factory=dict)

    def steps(self, block: Mapping[str, Any], place: Place, region: int | None) -> tuple[Array, Array]:
        """The days before the horizon, and the values for one region or for all together."""
        if id(block) not in self.known:
            days, values = read_series(block, place, self.regions, self.start, self.inputs, self.notices)
            for step, column in np.argwhere((values < 0) | (values > MAX_NUMBER)):
                found = f"{values[step, column]:g} on day {days[step]:g}"
                raise place.error(f"the series has {found}. Give numbers from 0 to {MAX_NUMBER:g}.")
            self.known[id(block)] = days[days < self.horizon], values[days < self.horizon]
        days, values = self.known[id(block)]
        if values.shape[1] == 1:
            return days, values[:, 0]
        if region is None:
            raise place.error(
                "this limits a sum, and has a column for each region. Choose one, or use defaults.limits."
            )
        return days, values[:, region]
