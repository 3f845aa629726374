"""The points of a sweep, each a mapping from dotted keys to values."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ocp.errors import ScenarioError
from ocp.scenario import Scenario, Table, parse_value, read_table

Values = dict[str, Any]
Samples = str | PathLike[str] | Iterable[Mapping[str, Any]]

MOST_POINTS = 100_000
PROBES = 25
# Headers of columns that only number the rows. R and pandas leave theirs empty.
ROW_LABELS = {"", "id", "index", "draw", "sample", "run", "row", "unnamed: 0"}


def grid_points(vary: Mapping[str, Iterable[Any]]) -> list[Values]:
    """Every combination, with the last key changing fastest."""
    axes = {}
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable) or not (listed := list(values)):
            raise ScenarioError(f"vary: {key} has no list of values. Give one, such as [5, 10, 20].")
        axes[key] = listed
    _check_count(math.prod(map(len, axes.values())))
    return _portable([dict(zip(axes, values, strict=True)) for values in product(*axes.values())])


def sample_points(samples: Samples, notices: list[str]) -> list[Values]:
    """The rows of a table file, of a pandas DataFrame, or of a list of mappings."""
    rows: Sequence[Mapping[str, Any]]
    if isinstance(samples, str | PathLike):
        table = read_table(Path(samples).expanduser())
        rows = _table_rows(table)
        notices += table.notices
    else:
        rows = samples.to_dict("records") if hasattr(samples, "to_dict") else list(samples)
    if not rows or not all(isinstance(row, Mapping) and row and row.keys() == rows[0].keys() for row in rows):
        raise ScenarioError("samples: give one or more rows that all have the same keys, such as [{'cost.test': 5}].")
    _check_count(len(rows))
    return _portable([dict(row) for row in rows])


def check_keys(scenario: Scenario, points: Sequence[Values]) -> None:
    """Refuse a sweep of which no point can be loaded, as with a misspelt key. One bad point only fails its row."""
    if "cost" in points[0]:
        raise ScenarioError("cost: a sweep cannot vary this as a whole. Vary its keys, such as cost.test.")
    errors = []
    for index in np.unique(np.linspace(0, len(points) - 1, PROBES).round().astype(int)):
        try:
            scenario.with_overrides(points[index])
        except ScenarioError as error:
            errors.append(error)
        else:
            return
    raise errors[0]


def _table_rows(table: Table) -> list[Values]:
    columns = [column for column, header in enumerate(table.headers) if header.lower() not in ROW_LABELS]
    keys = [table.headers[column] for column in columns]
    header = table.grid.place(table.header)
    if not keys:
        raise header.error("this is not a row of keys. Head each column with one, such as cost.test.")
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise header.error(f'two columns are headed "{repeated[0]}". Remove one.')
    numeric = [column for column in table.numeric_columns() if column in columns]
    numbers = table.numbers(numeric).tolist()

    def cell(row: int, column: int) -> Any:
        if column in numeric:
            return numbers[row][numeric.index(column)]
        if not (written := table.rows[row].cells[column]):
            raise table.place(row, column).error("this cell is empty. Give every draw a value for every key.")
        return parse_value(written)

    return [{table.headers[column]: cell(row, column) for column in columns} for row in range(len(table.rows))]


def _check_count(count: int) -> None:
    if count > MOST_POINTS:
        raise ScenarioError(f"this sweep has {count:,} points, and the limit is {MOST_POINTS:,}. Split it.")


def _portable(points: list[Values]) -> list[Values]:
    """The points in JSON's types, in which the journal knows them again."""

    def converted(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        raise ScenarioError(f"a sweep cannot take the value {value!r}. Give numbers, text, lists or mappings.")

    return json.loads(json.dumps(points, default=converted))
