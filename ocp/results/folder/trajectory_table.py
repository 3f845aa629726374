"""trajectory.csv, and the same table for pandas."""

from __future__ import annotations

import math
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ocp.arrays import Array, union
from ocp.results.names import csv_cell, iso_date
from ocp.results.outputs import outputs_of
from ocp.results.records import Result, SolutionRecord

if TYPE_CHECKING:
    from pandas import DataFrame

MOST_ROWS = 1_000_000  # a spreadsheet holds little more
MOST_JUNCTIONS = 100
CUSTOM_STEPS = 500
JUST_BEFORE = 1e-9  # of the horizon: where the left side of a junction is read, so that no time comes twice


class Series(NamedTuple):
    region: str
    group: str
    variable: str
    values: Array


def trajectory_csv(result: Result) -> bytes:
    """The columns `group` and `date` follow the others, in a model that has groups or a start."""
    outputs, times = outputs_of(result.scenario), table_times(result)
    header = "time,region,variable,value" + ",group" * bool(outputs.groups) + ",date" * bool(outputs.start)
    # One format string for a whole series is several times as fast as one for each row.
    rows = "".join(
        f"{repr(time).removesuffix('.0')}\0" + (f",{iso_date(outputs.start, time)}\n" if outputs.start else "\n")
        for time in times.tolist()
    ).encode()
    blocks, cell = [f"{header}\n".encode()], cache(csv_cell)
    for region, group, variable, values in _series(result, times):
        before, after = f",{cell(region)},{cell(variable)},", f",{cell(group)}" * bool(outputs.groups)
        numbers, form = (values + 0.0).tolist(), "%.10g"
        if not math.isfinite(sum(numbers)):
            numbers, form = [b"%.10g" % number if math.isfinite(number) else b"" for number in numbers], "%s"
        cells = before.replace("%", "%%") + form + after.replace("%", "%%")
        blocks.append(rows.replace(b"\0", cells.encode()) % tuple(numbers))
    return b"".join(blocks)


def trajectory_frame(result: Result, times: ArrayLike | None) -> DataFrame:
    times = table_times(result) if times is None else np.asarray(times, dtype=float).ravel()
    outputs, series = outputs_of(result.scenario), _series(result, times)
    columns: dict[str, Any] = {
        "time": np.tile(times, len(series)),
        "region": np.repeat([one.region for one in series], len(times)),
        "variable": np.repeat([one.variable for one in series], len(times)),
        "value": np.concatenate([one.values for one in series]),
    }
    if outputs.groups:
        columns["group"] = np.repeat([one.group for one in series], len(times))
    if outputs.start:
        columns["date"] = [iso_date(outputs.start, time) for time in times.tolist()] * len(series)
    return data_frame(columns)


def data_frame(data: Any) -> DataFrame:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_dataframe() needs pandas. Install it with `pip install pandas`.") from error
    return pandas.DataFrame(data)


def table_times(result: Result) -> Array:
    """Every day of an epidemic, or every few days of a large one, or even steps through a custom problem."""
    outputs = outputs_of(result.scenario)
    if outputs.time_unit is None:
        return with_junctions(result, np.linspace(0, result.horizon, CUSTOM_STEPS + 1))
    states = len(outputs.states) * len(outputs.regions) * max(len(outputs.groups), 1)
    series = states + max(2 * len(outputs.regions), len(outputs.controls))
    if isinstance(result, SolutionRecord):
        series += states + len(result.policy.pieces)
    stride = math.ceil(series * result.horizon / MOST_ROWS)
    days = np.append(np.arange(0.0, result.horizon, stride), result.horizon)
    times = with_junctions(result, days)
    return times if series * len(times) <= MOST_ROWS else days


def with_junctions(result: Result, times: Array) -> Array:
    """The times, with both sides of each junction if there are few."""
    junctions = union([arc.start for arcs in result.policy.arcs.values() for arc in arcs[1:]])
    if len(junctions) > MOST_JUNCTIONS:
        return times
    return union(times, junctions, np.maximum(junctions - JUST_BEFORE * result.horizon, 0))


def _series(result: Result, times: Array) -> list[Series]:
    trajectory, elements = result.trajectory, outputs_of(result.scenario).elements
    tables = [("", trajectory.states(times)), ("", trajectory.controls(times))]
    if isinstance(result, SolutionRecord):
        tables += [("costate:", trajectory.costates(times)), ("switching:", trajectory.switching_functions(times))]
    return [
        Series(elements[name].region, elements[name].group, prefix + elements[name].variable, values)
        for prefix, table in tables
        for name, values in table.items()
    ]
