"""Draws of parameters, each a mapping from dotted keys to values, from a table or from Python."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ocp.errors import ScenarioError
from ocp.scenario.loading import Scenario
from ocp.scenario.parsing.document import parse_value
from ocp.scenario.parsing.places import listed, shown
from ocp.scenario.tables.numerals import is_number, not_a_number
from ocp.scenario.tables.selection import checked_texts
from ocp.scenario.tables.table import TOTALS, Table, header_form, read_table

Values = dict[str, Any]
Samples = str | PathLike[str] | Iterable[Mapping[str, Any]]

MOST_POINTS = 100_000
PROBES = 25
# Headers of columns that only number the rows. R and pandas leave theirs empty.
ROW_LABELS = {"", "id", "index", "draw", "sample", "run", "row", "unnamed: 0"}


def sample_points(samples: Samples, notices: list[str], scenario: Scenario | None = None) -> list[Values]:
    """The rows of a table file, of a pandas DataFrame, or of a list of mappings.

    Given the `scenario`, a file's headers are matched to its keys, and its other columns are ignored.
    """
    rows: Sequence[Mapping[str, Any]]
    if isinstance(samples, str | PathLike):
        table = read_table(Path(samples).expanduser())
        keys = _table_keys(table, scenario)
        table = _without_total(table, keys)
        rows = _table_rows(table, keys)
        if scenario is not None:
            _check_draws(scenario, rows, table)
        notices += table.notices
    elif hasattr(samples, "columns") and hasattr(samples, "to_dict"):
        rows = samples.to_dict("records")
    else:
        rows = list(samples) if isinstance(samples, Iterable) else []
    if not rows or not all(isinstance(row, Mapping) and row and row.keys() == rows[0].keys() for row in rows):
        raise ScenarioError("samples: give one or more rows that all have the same keys, such as [{'cost.test': 5}].")
    check_count(len(rows))
    return portable([dict(row) for row in rows])


def check_keys(scenario: Scenario, points: Sequence[Mapping[str, Any]]) -> None:
    """Refuse a sweep of which no point can be loaded, as with a misspelt key. One bad point only fails its row."""
    if "cost" in points[0]:
        raise ScenarioError("cost: this cannot be varied as a whole. Vary its keys, such as cost.test.")
    errors = []
    for index in np.unique(np.linspace(0, len(points) - 1, PROBES).round().astype(int)):
        try:
            scenario.with_overrides(points[index])
        except ScenarioError as error:
            errors.append(error)
        else:
            return
    raise errors[0]


def _check_draws(scenario: Scenario, rows: Sequence[Mapping[str, Any]], table: Table) -> None:
    try:
        check_keys(scenario, rows)
    except ScenarioError as error:
        raise table.place(0).error(f"this draw does not fit the scenario: {error}") from None


def _table_keys(table: Table, scenario: Scenario | None) -> dict[str, int]:
    """The column of each key."""
    place = table.grid.place(table.header)
    keys: dict[str, int] = {}
    ignored = []
    for column, header in enumerate(table.headers):
        if header.lower() in ROW_LABELS:
            continue
        key = header if scenario is None else scenario.key_of_header(header, place.at(header))
        if key is None or (scenario is not None and key == "cost"):  # a column of results
            ignored.append(shown(header))
        elif keys.setdefault(key, column) != column:
            raise place.error(f'two columns are headed "{key}". Remove one.')
    if not keys:
        raise place.error(
            f"this is not a row of keys: {listed(shown(header) for header in table.headers)}. "
            "Head each column with one, such as cost.test."
        )
    if ignored:
        table.notice(f"columns that are not keys of the scenario are ignored: {listed(ignored)}.")
    return keys


def _without_total(table: Table, keys: Mapping[str, int]) -> Table:
    labels = (cell for column, cell in enumerate(table.rows[-1].cells) if column not in keys.values())
    if len(table.rows) < 3 or not any(header_form(label) in TOTALS - {"all"} for label in labels):
        return table
    table.notices.append(table.place(-1).says("this row is taken for a total, and ignored."))
    return replace(table, rows=table.rows[:-1])


def _table_rows(table: Table, keys: Mapping[str, int]) -> list[Values]:
    numeric = {column for column in keys.values() if 2 * sum(map(is_number, table.texts(column))) > len(table.rows)}
    texts = {column: checked_texts(table, column) for column in keys.values()}
    cells = [
        (row, column)
        for row in range(len(table.rows))
        for column, written in texts.items()
        if is_number(written[row]) and (column in numeric or "," in written[row])
    ]
    numbers = dict(zip(cells, table.numbers_at(cells).tolist(), strict=True))

    def value(row: int, column: int) -> Any:
        written = texts[column][row]
        if (row, column) in numbers:
            return numbers[row, column]
        if not written:
            raise table.place(row, column).error("this cell is empty. Give every draw a value for every key.")
        if column in numeric and written.lower() != "optimize" and not written.startswith("["):
            raise not_a_number(written, table.place(row, column))
        try:
            return parse_value(written)
        except ScenarioError as error:
            raise table.place(row, column).error(str(error)) from None

    return [{key: value(row, column) for key, column in keys.items()} for row in range(len(table.rows))]


def check_count(count: int) -> None:
    if count > MOST_POINTS:
        raise ScenarioError(f"this sweep has {count:,} points, and the limit is {MOST_POINTS:,}. Split it.")


def portable(points: list[Values]) -> list[Values]:
    """The points in JSON's types, in which the journal knows them again."""

    def converted(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        raise ScenarioError(f"a key cannot take the value {value!r}. Give numbers, text, lists or mappings.")

    return json.loads(json.dumps(points, default=converted))
