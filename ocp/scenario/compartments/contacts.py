"""A contact matrix from a table, with its groups as labels on both sides, on one, or on none."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ocp.policy import Array
from ocp.scenario.parsing.places import Place, listed, shown
from ocp.scenario.tables.cells import Grid, Row, read_grid
from ocp.scenario.tables.groups import Groups
from ocp.scenario.tables.numerals import is_number
from ocp.scenario.tables.selection import keep_rows
from ocp.scenario.tables.table import Table, find_header, fit, table_below, without_empty_columns, without_notes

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
    if len(body) == len(groups) + 1 and sum(groups.find(cell) is not None for cell in body[0].cells) >= len(groups):
        return body[0], without_empty_columns(body[1:])  # the groups' names are numbers
    body, above = without_empty_columns(body), rows[first - 1] if first else None
    if above is None or any(groups.find(cell) is not None for cell in above.cells):
        return above, body
    # Where spaces part the cells, any title has several, so an empty line tells it from a header.
    is_title = above.filled < max(body[0].filled - 1, 2) or (grid.delimiter == " " and above.line + 1 < body[0].line)
    return None if is_title else above, body


def _holds_numbers(row: Row, groups: int) -> bool:
    numbers = sum(map(is_number, row.cells))
    return numbers >= min(groups, 2) and numbers >= row.filled / 2


def _chosen_rows(grid: Grid, where: Mapping[str, Any], notices: list[str]) -> Grid:
    """One of several matrices that stand below one header, without the columns that tell them apart."""
    table = keep_rows(table_below(grid, find_header(grid, [[header] for header in where]) or 0, notices), where)
    kept = sorted(set(range(len(table.headers))) - {table.column(header) for header in where})
    return replace(grid, rows=[Row(row.line, [row.cells[c] for c in kept]) for row in (table.header, *table.rows)])
