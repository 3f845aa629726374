"""trajectory.csv, and the same table for pandas."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ocp.arrays import Array
from ocp.model.network import Network
from ocp.results.names import csv_cell, split_name
from ocp.results.records import Result, SolutionRecord

if TYPE_CHECKING:
    from pandas import DataFrame

MOST_ROWS = 1_000_000  # a spreadsheet holds little more
MOST_JUNCTIONS = 100
CUSTOM_STEPS = 500
JUST_BEFORE = 1e-9  # of the horizon: where the left side of a junction is read, so that no time comes twice


class Series(NamedTuple):
    region: str
    variable: str
    values: Array


def trajectory_csv(result: Result) -> bytes:
    times = table_times(result)
    stamps = [repr(time).removesuffix(".0") for time in times.tolist()]
    blocks = [b"time,region,variable,value\n"]
    for region, variable, values in _series(result, times):
        # One format string for a whole series is several times as fast as one for each row.
        tail = f",{csv_cell(region)},{csv_cell(variable)},".replace("%", "%%") + "%.10g\n"
        block = (tail.join(stamps) + tail) % tuple(np.where(np.isfinite(values), values + 0.0, np.nan).tolist())
        blocks.append(block.replace(",nan\n", ",\n").encode())
    return b"".join(blocks)


def trajectory_frame(result: Result, times: ArrayLike | None) -> DataFrame:
    times = table_times(result) if times is None else np.asarray(times, dtype=float).ravel()
    series = _series(result, times)
    columns = {
        "time": np.tile(times, len(series)),
        "region": np.repeat([one.region for one in series], len(times)),
        "variable": np.repeat([one.variable for one in series], len(times)),
        "value": np.concatenate([one.values for one in series]),
    }
    return data_frame(columns)


def data_frame(data: Any) -> DataFrame:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_dataframe() needs pandas. Install it with `pip install pandas`.") from error
    return pandas.DataFrame(data)


def table_times(result: Result) -> Array:
    """Every day of an epidemic, or every few days of a large one, or even steps through a custom problem."""
    model = result.scenario.model
    if not isinstance(model, Network):
        return with_junctions(result, np.linspace(0, result.horizon, CUSTOM_STEPS + 1))
    series = model.initial.size + 2 * len(model.names)
    if isinstance(result, SolutionRecord):
        series += model.initial.size + len(result.policy.pieces)
    stride = math.ceil(series * result.horizon / MOST_ROWS)
    days = np.append(np.arange(0.0, result.horizon, stride), result.horizon)
    times = with_junctions(result, days)
    return times if series * len(times) <= MOST_ROWS else days


def with_junctions(result: Result, times: Array) -> Array:
    """The times, with both sides of each junction if there are few."""
    junctions = np.unique([arc.start for arcs in result.policy.arcs.values() for arc in arcs[1:]])
    if len(junctions) > MOST_JUNCTIONS:
        return times
    return np.unique(np.concatenate([times, junctions, np.maximum(junctions - JUST_BEFORE * result.horizon, 0)]))


def _series(result: Result, times: Array) -> list[Series]:
    trajectory = result.trajectory
    groups = [("", trajectory.states(times)), ("", trajectory.controls(times))]
    if isinstance(result, SolutionRecord):
        groups += [("costate:", trajectory.costates(times)), ("switching:", trajectory.switching_functions(times))]
    series = []
    for prefix, group in groups:
        for name, values in group.items():
            variable, region = split_name(name)
            series.append(Series(region, prefix + variable, values))
    return series
