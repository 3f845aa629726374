"""A contact matrix from a table, with its groups as labels on both sides, on one, or on none."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ocp.arrays import Array
from ocp.scenario.parsing.places import Place, listed, shown
from ocp.scenario.tables.cells import Grid, Row, read_grid
from ocp.scenario.tables.groups import Groups
from ocp.scenario.tables.numerals import is_number
from ocp.scenario.tables.selection import keep_rows
from ocp.scenario.tables.table import (
    TOTALS,
    Table,
    find_header,
    fit,
    header_form,
    table_below,
    without_empty_columns,
    without_notes,
)

_LAYOUT = "Give a row and a column for each group."


def read_contacts(content: bytes, block: Mapping[str, Any], names: tuple[str, ...], notices: list[str]) -> Array:
    groups, grid = Groups(names), read_grid(content, block["file"], block, notices)
    if block.get("where"):
        grid = _chosen_rows(grid, block["where"], notices)
    header, rows = _header_and_rows(grid, groups, notices)
    tops = [cell for cell in header.cells if cell] if header else []
    width = max(len(row.cells) for row in rows)
    rows = [fit(grid, row, width) for row in rows]
    words = not any(is_number(row.cells[0]) for row in rows)
    labelled = words or (width, len(rows)) == (len(groups) + 1, len(groups))
    side = [row.cells[0] for row in rows] if labelled else []
    if len(tops) == width and labelled:
        del tops[0]  # the corner
    for labels, row in ((tops, header), (side, rows[0])):
        if labels and row and sorted(map(groups.find, labels), key=str) != sorted(range(len(groups)), key=str):
            raise grid.place(row).error(
                f"the contacts are in the groups {listed(map(shown, labels), 20)}, and the model's are "
                f"{listed(map(shown, names), 20)}. Give a table with one row and one column for each of the model's."
            )
    if (len(rows), width - labelled) != (len(groups), len(groups)):
        found = f"{len(rows)} rows of {width - labelled} numbers"
        raise grid.place(rows[0]).error(f"{found} do not fit the model's {len(groups)} groups. {_LAYOUT}")
    table = Table(grid, Row(rows[0].line, [""] * (width - len(tops)) + tops), rows, notices)
    cells = [(row, column) for row in range(len(rows)) for column in range(labelled, width)]
    values = table.numbers_at(cells, key="contacts.decimal")
    for entry in np.flatnonzero(values < 0):
        raise table.place(*cells[entry]).error(f"{values[entry]:g} contacts are negative. Give 0 or more.")
    # With labels on one side only, the other side has the same order.
    order = [
        [groups.index(label, Place(grid.file)) for label in labels or names] for labels in (side or tops, tops or side)
    ]
    matrix = np.empty((len(groups), len(groups)))
    matrix[np.ix_(*order)] = values.reshape(matrix.shape)
    return matrix * block.get("scale", 1.0)


def _header_and_rows(grid: Grid, groups: Groups, notices: list[str]) -> tuple[Row | None, list[Row]]:
    rows = without_notes(grid, grid.rows, notices, wide=len(groups) > 1)
    first = next((index for index, row in enumerate(rows) if _holds_numbers(row, len(groups))), None)
    if first is None:
        raise grid.place(rows[0]).error(f"this table holds no matrix of numbers. {_LAYOUT}")
    body = rows[first:]
    if len(body) == len(groups) + 1 and _named(body[0].cells, groups) == len(groups):
        return body[0], without_empty_columns(body[1:])  # the groups' names are numbers
    above = rows[first - 1] if first else None
    if above and _named(above.cells, groups) == len(groups) and len(above.cells) >= len(body[0].cells):
        return _without_extras(Table(grid, above, [fit(grid, row, len(above.cells)) for row in body], notices), groups)
    body = without_empty_columns(body)
    if above is None or _named(above.cells, groups):
        return above, body
    # Where spaces part the cells, any title has several, so an empty line tells it from a header.
    is_title = above.filled < max(body[0].filled - 1, 2) or (grid.delimiter == " " and above.line + 1 < body[0].line)
    return None if is_title else above, body


def _named(cells: list[str], groups: Groups) -> int:
    return len(set(map(groups.find, cells)) - {None})


def _without_extras(table: Table, groups: Groups) -> tuple[Row, list[Row]]:
    """The rows' labels first, then the columns of numbers. Totals, row numbers and remarks are left out."""
    filled, numeric = table.filled_columns(), table.numeric_columns()
    others = [column for column in filled if groups.find(table.headers[column]) is None]
    side = [column for column in others if _named(table.texts(column), groups) > len(groups) / 2][-1:]
    side = side or [column for column in others if column == filled[0]]
    extra = [
        column
        for column in others
        if column not in side and (column not in numeric or header_form(table.headers[column]) in {"", *TOTALS})
    ]
    columns = side + [column for column, top in enumerate(table.headers) if top and column not in side + extra]
    labels = [row.cells[columns[0]] for row in table.rows]
    totals = [label for label in labels if header_form(label) in TOTALS and groups.find(label) is None]
    if ignored := [*map(table.column_label, extra), *(f"the row {shown(label)}" for label in totals)]:
        table.notice(f"these are ignored: {listed(ignored)}.")
    kept = [table.header, *(row for row, label in zip(table.rows, labels, strict=True) if label not in totals)]
    header, *rows = (Row(row.line, [row.cells[column] for column in columns]) for row in kept)
    return header, rows


def _holds_numbers(row: Row, groups: int) -> bool:
    numbers = sum(map(is_number, row.cells))
    return numbers >= min(groups, 2) and numbers >= row.filled / 2


def _chosen_rows(grid: Grid, where: Mapping[str, Any], notices: list[str]) -> Grid:
    """One of several matrices that stand below one header, without the columns that tell them apart."""
    table = keep_rows(table_below(grid, find_header(grid, [[header] for header in where]) or 0, notices), where)
    kept = sorted(set(range(len(table.headers))) - {table.column(header) for header in where})
    return replace(grid, rows=[Row(row.line, [row.cells[c] for c in kept]) for row in (table.header, *table.rows)])
