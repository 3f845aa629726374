"""A series from a table: days or dates in the first column, and values in one other or in one for each region."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from ocp.arrays import Array
from ocp.model.dates import day_of, is_date, shows_day_first
from ocp.scenario.parsing.places import listed, shown
from ocp.scenario.tables.cells import Grid, Row, read_grid
from ocp.scenario.tables.labels import Labels
from ocp.scenario.tables.marks import is_value
from ocp.scenario.tables.numerals import is_number
from ocp.scenario.tables.selection import keep_rows
from ocp.scenario.tables.table import TITLE_ROWS, Table, find_header, header_form, headers_listed, table_below

_TIMES = ("date", "day", "time", "t", "datum")


def read_series_table(
    content: bytes, block: Mapping[str, Any], key: str, regions: Sequence[str], start: date | None, notices: list[str]
) -> tuple[list[float], Array]:
    """Each row's day, and its values: (rows, 1 or regions). `key` is where the series stands in the scenario."""
    where = block.get("where", {})
    table = keep_rows(_table(read_grid(content, block["file"], block, notices), block, notices), where)
    filters = {table.column(header) for header in where}
    spare = [column for column in table.filled_columns() if column not in filters]
    # A column that is headed as the time serves wherever it stands, such as behind a column of row numbers.
    headed = [column for column in spare if header_form(table.headers[column]) in _TIMES]
    first = next(iter(spare), 0)
    time = headed[0] if headed and not is_date(table.rows[0].cells[first]) else first
    others = [column for column in spare if column != time and (column > time or table.headers[column])]
    others = [column for column in others if column not in headed or table.headers[column] in regions] or others
    columns = [table.column(block["column"])] if "column" in block else _value_columns(table, others, regions, key)
    if time in columns:
        raise table.place(0, time).error(f"this column holds the days. Name another as {key}.column.")
    cells = table.texts(time)
    counted = [row for row, cell in enumerate(cells) if is_number(cell) and not is_date(cell)]
    entries = [(row, column) for row in range(len(cells)) for column in columns]
    numbers = table.numbers_at(entries + [(row, time) for row in counted], key=f"{key}.decimal")
    times: list[Any] = list(cells)
    for row, number in zip(counted, numbers[len(entries) :].tolist(), strict=True):
        times[row] = number
    day_first = shows_day_first(cells)
    days = [day_of(when, start, table.place(row, time).error, day_first) for row, when in enumerate(times)]
    return days, numbers[: len(entries)].reshape(len(cells), -1) * block.get("scale", 1.0)


def _table(grid: Grid, block: Mapping[str, Any], notices: list[str]) -> Table:
    """The table starts with the first row that has a time and a value. It needs no header."""
    named = [[header] for header in (*block.get("where", ()), *filter(None, [block.get("column")]))]
    start = find_header(grid, [*named, _TIMES])
    if start is not None and (named or _is_wide_header(grid, start)):
        return table_below(grid, start, notices)
    first = next((index for index, row in enumerate(grid.rows[:TITLE_ROWS]) if _holds_data(row)), None)
    if first is None:
        raise grid.place(grid.rows[0]).error("no row has a day or date and a value. Put them in the first two columns.")
    top = grid.rows[first]
    if not top.cells[0] and grid.rows[first + 1 :] and grid.rows[first + 1].cells[0]:
        return table_below(grid, first, notices)  # regions with numbers for names, beside an empty corner
    if first and grid.rows[first - 1].filled >= top.filled - 1 and len(grid.rows[first - 1].cells) > 1:
        return table_below(grid, first - 1, notices)
    return table_below(replace(grid, rows=[Row(top.line, [""] * len(top.cells)), *grid.rows[first:]]), 0, notices)


def _is_wide_header(grid: Grid, index: int) -> bool:
    """Whether the row is as full as the next, which a title such as "Date: 2021-03-01" is not, and holds no date."""
    row, *below = grid.rows[index : index + 2]
    return row.filled >= max([2, *(each.filled - 1 for each in below)]) and not any(map(is_date, row.cells))


def _holds_data(row: Row) -> bool:
    when, *values = (cell for cell in row.cells if cell)
    if is_date(when):
        return len(row.cells) > 1 and (any(map(is_value, values)) or len(when) <= len("2021-03-01"))
    return is_number(when) and len(row.cells) > 1


def _value_columns(table: Table, others: list[int], regions: Sequence[str], key: str) -> list[int]:
    labels, place = Labels(regions), table.grid.place(table.header)
    found: dict[int, int] = {}
    for column in others:
        if (region := labels.region(table.headers[column])) >= 0 and found.setdefault(region, column) != column:
            raise place.error(f"two columns are headed {shown(regions[region])}. Keep one of them.")
    if not found:
        numeric = [column for column in others if column in table.numeric_columns()] or others
        if len(numeric) != 1:
            raise place.error(
                f"which column holds the values is unclear among {headers_listed(table.header) or 'these'}. "
                f"Give its header as {key}.column, or head a column with the name of each region."
            )
        found, regions = {0: numeric[0]}, regions[:1]
    if missing := [shown(name) for region, name in enumerate(regions) if region not in found]:
        raise place.error(
            f"there is no column for {listed(missing)}. Add one, or choose one for all with {key}.column."
        )
    if ignored := [shown(table.headers[column]) for column in sorted(set(others) - set(found.values()))]:
        table.notice(f"other columns are ignored: {listed(ignored)}.")
    return [found[region] for region in range(len(found))]
