"""The keys `where` and `columns`: which rows of a table are kept, and which columns make a name or a number."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ocp.arrays import Array
from ocp.scenario.parsing.document import NUMBER
from ocp.scenario.parsing.places import listed, nearest, shown
from ocp.scenario.parsing.shapes import as_name
from ocp.scenario.tables.marks import checked_text, replace_marks
from ocp.scenario.tables.table import Table, matches_pattern

Columns = str | list[str] | Mapping[str, Any]  # a value under `columns`: headers, or {id, digits}


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def headers_in(columns: Columns) -> list[str]:
    return as_list(columns["id"] if isinstance(columns, Mapping) else columns)


def keep_rows(table: Table, where: Mapping[str, Any]) -> Table:
    """The rows that have, in each of these columns, one of its values, or none of those under `not`."""
    rows = list(range(len(table.rows)))
    for header, condition in where.items():
        column, negated = table.column(header), isinstance(condition, Mapping)
        values = {_comparable(value): value for value in as_list(condition["not"] if negated else condition)}
        cells = table.texts(column)
        forms = {cell: _comparable(cell) for cell in dict.fromkeys(cells)}
        checked_texts(table, column, rows)
        kept = [row for row in rows if (forms[cells[row]] in values) != negated]
        place, wanted = table.grid.place(table.header).at(header), listed(map(shown, values.values()))
        if not kept:
            present = listed(map(shown, dict.fromkeys(cells[row] for row in rows)))
            raise place.error(f"no row is left by where, given {wanted}. Choose among {present}.")
        for form in sorted(values.keys() - set(forms.values()), key=str):
            match = nearest(values[form], forms)
            hint = f" Did you mean {shown(match)}?" if match else ""
            table.notices.append(place.says(f"no row has {shown(values[form])}, which where names.{hint}"))
        rows = kept
    if len(rows) == len(table.rows):
        return table
    chosen = set(rows)
    left_out = [row for index, row in enumerate(table.rows) if index not in chosen]
    return replace(table, rows=[table.rows[row] for row in rows], left_out=left_out)


def _comparable(text: str) -> str:
    """Letter case does not matter, and 050, 50 and 50.0 are one value."""
    if NUMBER.fullmatch(text) and (whole := re.fullmatch(r"0*(\d+)(?:\.0*)?", text)):
        return whole[1]
    return as_name(text).casefold()


def checked_texts(table: Table, column: int, rows: Sequence[int] | None = None) -> list[str]:
    """The cells of a column, none of which may be a formula without a value or a spreadsheet's error."""
    cells = table.texts(column)
    for row in range(len(cells)) if rows is None else rows:
        if cells[row].startswith(("=", "#", "Err:")):
            checked_text(cells[row], partial(table.place, row, column))
    return cells


def read_names(table: Table, columns: Sequence[int], setting: Columns | None = None) -> list[str]:
    """Each row's name: its cells joined by a space, or for an {id, digits} `setting` zero-padded and run together."""
    parts = [checked_texts(table, column) for column in columns]
    if not isinstance(setting, Mapping):
        return parts[0] if len(parts) == 1 else [" ".join(filter(None, cells)) for cells in zip(*parts, strict=True)]
    widths = as_list(setting["digits"])
    if len(widths) != len(columns):
        raise table.grid.place(table.header).error(
            f"the id has {len(columns)} columns, and digits has {len(widths)} numbers. Give one for each column."
        )
    for cells, column, width in zip(parts, columns, widths, strict=True):
        for row, cell in enumerate(cells):
            if not cell:
                raise table.place(row, column).error("this part of the id is empty. Fill it in, or use where.")
            if (digits := _comparable(cell)).isdigit():
                if len(digits) > width:
                    raise table.place(row, column).error(f"{shown(cell)} has more than {width} digits. Raise digits.")
                cells[row] = digits.zfill(width)
    return ["".join(cells) for cells in zip(*parts, strict=True)]


def name_columns(table: Table, setting: Columns) -> list[int]:
    return [table.column(header) for header in headers_in(setting)]


def number_columns(table: Table, setting: Columns) -> list[int]:
    """The columns to sum. A header with * or ? is a pattern, unless a column is headed by just that text."""
    columns: list[int] = []
    for header in headers_in(setting):
        literal = header.casefold() in (as_name(cell).casefold() for cell in table.headers)
        matched = [column for column, cell in enumerate(table.headers) if matches_pattern(cell, header)]
        if literal or not matched:
            matched = [table.column(header)]
        elif len(matched) > 1:
            first, last = (shown(table.headers[matched[end]]) for end in (0, -1))
            table.notice(f"{shown(header)} sums {len(matched)} columns, from {first} to {last}.")
        columns += matched
    return list(dict.fromkeys(columns))


def read_values(
    table: Table,
    cells: Sequence[tuple[int, int]],
    counts: Collection[int],
    block: Mapping[str, Any],
    key: str,
    use: str,
) -> Array:
    """The numbers in these (row, column) cells, with 0 for nil and NaN for a missing value.

    `counts` are the columns of head counts. `block` holds the table's keys, and stands under the scenario's `key`.
    `use` says in a notice what becomes of a missing value.
    """
    texts = [table.rows[row].cells[column] for row, column in cells]

    def may_have_flags(index: int) -> bool:  # after a rate, a letter is more likely a unit
        return table.grid.eurostat or cells[index][1] in counts

    missing = replace_marks(texts, lambda index: table.place(*cells[index]), table.notices, use, may_have_flags)
    whole = counts if block.get("scale", 1) <= 1 else ()  # a table in thousands has decimals
    values = table.numbers_at(cells, whole, f"{key}.decimal", texts)
    values[missing] = np.nan
    return values


def row_sums(table: Table, columns: Sequence[int], values: Array) -> Array:
    """The sum of each row of `values`, which has these columns. One that totals the others gets a notice."""
    sums = values.sum(axis=1)
    known = sums > 0
    if len(columns) > 2 and np.count_nonzero(known) > 1:
        for column, part in zip(columns, values[known].T, strict=True):
            if np.allclose(2 * part, sums[known], rtol=1e-9, atol=0):
                table.notice(
                    f"{shown(table.headers[column])} equals the sum of the other columns that it is added to. "
                    "If it is their total, name it alone."
                )
    return sums
