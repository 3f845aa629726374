"""Travel between regions from a table: a long one of pairs, or a matrix with or without labels."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp.arrays import Array
from ocp.scenario.parsing.places import Place, listed, nearest, shown
from ocp.scenario.tables.cells import Grid, Row, read_grid
from ocp.scenario.tables.labels import Labels
from ocp.scenario.tables.marks import checked_text, replace_marks
from ocp.scenario.tables.matrix_layout import find_layout
from ocp.scenario.tables.numerals import is_number, read_numbers, readings
from ocp.scenario.tables.repeats import check_repeats
from ocp.scenario.tables.selection import (
    Columns,
    headers_in,
    keep_rows,
    name_columns,
    number_columns,
    read_names,
    read_values,
    row_sums,
)
from ocp.scenario.tables.table import (
    TITLE_ROWS,
    TOTALS,
    Table,
    decimal_cure,
    find_header,
    header_form,
    headers_listed,
    likely_header,
    matches_pattern,
    table_below,
)

# A header names an end of the journey if it holds one of these words, as "County of residence" does.
_ENDS = {
    "origin": {"origin", "ori", "orig", "from", "source", "src", "home", "residence"},
    "destination": {"destination", "dest", "dst", "to", "target", "work", "workplace"},
}
_VALUES = ("travelers", "travellers", "flow", "flows", "amount", "commuters", "persons", "people", "count", "value")
_SHARES = ("weight", "weights", "share")
_DECIMAL_KEY = "travel.decimal"

Indices = NDArray[np.intp]
Pairs = tuple[Array, Callable[[int, int], Place]]  # (N, N) with row = home, and where each entry or its row was written


def read_pairs(
    content: bytes,
    file: str,
    block: Mapping[str, Any],
    names: Sequence[str],
    notices: list[str],
    *,
    flows: bool,
    is_base: bool,
) -> Pairs:
    """The table as a matrix in the order of `names`: of persons if it holds `flows`, otherwise of shares.

    `where` must fit the base table. In the table of a stage it applies as far as that has the columns.
    """
    grid = read_grid(content, file, block, notices)
    labels = Labels(names)
    chosen, where = block.get("columns", {}), block.get("where", {})
    if not is_base:
        where = {header: own for header, own in where.items() if find_header(grid, [[header]]) is not None}
        block = {**block, "where": where}
    start = _long_header(grid, chosen, labels)
    if start is not None:
        return _Reader(grid, labels, block, flows, notices).long(keep_rows(table_below(grid, start, notices), where))
    return _Reader(_matrix_rows(grid, where, notices) if where else grid, labels, block, flows, notices).matrix()


def _matrix_rows(grid: Grid, where: Mapping[str, Any], notices: list[str]) -> Grid:
    """One of several matrices that stand below one header, without the columns that tell them apart."""
    start = find_header(grid, [[header] for header in where])
    if start is None:
        header = likely_header(grid) or grid.rows[0]
        raise grid.place(header).error(
            f"travel.where names {listed(map(shown, where))}, but the headers are {headers_listed(header)}. Correct it."
        )
    table = keep_rows(table_below(grid, start, notices), where)
    filters = {table.column(header) for header in where}
    # A column that holds the rows' labels is headed like an origin, and stays.
    filters -= set(_end_columns(table.headers, "origin", {}))
    kept = [column for column in range(len(table.headers)) if column not in filters]
    return replace(grid, rows=[Row(row.line, [row.cells[c] for c in kept]) for row in (table.header, *table.rows)])


def _end_columns(cells: Sequence[str], end: str, chosen: Mapping[str, Columns]) -> list[int]:
    forms = [header_form(cell) for cell in cells]
    if end in chosen:
        return [column for column, form in enumerate(forms) if form == header_form(headers_in(chosen[end])[0])]
    other = _ENDS["destination" if end == "origin" else "origin"]
    words = [set(form.split("_")) for form in forms]
    return [column for column, found in enumerate(words) if found & _ENDS[end] and not found & other]


def _long_header(grid: Grid, chosen: Mapping[str, Columns], labels: Labels) -> int | None:
    """The header of a long table: the last row above the data that names both ends of the journey."""
    start = None
    for number, row in enumerate(grid.rows[:TITLE_ROWS]):
        cells = row.cells[:50]
        origins, destinations = (_end_columns(cells, end, chosen) for end in _ENDS)
        regions = sum(cell in labels for cell in cells)
        # A matrix of regions called "home" and "work" has these words as labels.
        if origins and destinations and (regions < 2 or chosen):
            start = number
        if regions >= 2:
            break
    if start is None and chosen:
        return find_header(grid, [headers_in(setting) for setting in chosen.values()])
    return start


def _has_column(table: Table, setting: Columns) -> bool:
    name = headers_in(setting)[0]
    return table.find(name) is not None or any(matches_pattern(header, name) for header in table.headers)


@dataclass
class _Reader:
    grid: Grid
    labels: Labels
    block: Mapping[str, Any]
    flows: bool
    notices: list[str]

    @property
    def drop_unknown(self) -> bool:
        return self.block.get("unknown_regions") == "drop"

    def long(self, table: Table) -> Pairs:
        chosen, where = self.block.get("columns", {}), self.block.get("where", {})
        ends = [self.end_columns(table, end, chosen) for end in _ENDS]
        if ends[0] == ends[1]:
            raise self.grid.place(table.header).error("origin and destination are one column. Correct travel.columns.")
        spare = [column for column in table.filled_columns() if column not in (*ends[0], *ends[1])]
        filters = {table.column(header): condition for header, condition in where.items()}
        columns = self.value_columns(table, [column for column in spare if column not in filters], chosen)
        table = self.without_totals(table, [own[0] for own in ends if len(own) == 1])
        origins, destinations = (
            self.regions(read_names(table, own, chosen.get(end)), table.place)
            for end, own in zip(_ENDS, ends, strict=True)
        )
        used = (origins >= 0) & (destinations >= 0) & ((origins != destinations) | (not self.flows))
        rows = np.flatnonzero(used)
        values = self.travelers(table, columns, used)
        origins, destinations, size = origins[rows], destinations[rows], len(self.labels)
        pairs = origins * size + destinations
        # Dates that `where` lists, with a `scale` that makes a daily figure of their sum, are summed on purpose.
        summed = [column for column, own in filters.items() if isinstance(own, list) and "scale" in self.block]
        check_repeats(table, rows, pairs, [column for column in spare if column not in columns], summed)
        matrix = np.bincount(pairs, values, size * size).astype(float).reshape(size, size)
        if not self.flows:  # a long table of weights need not list those who stay at home
            home = np.setdiff1d(np.arange(len(matrix)), origins[origins == destinations])
            matrix[home, home] = np.maximum(1 - matrix[home].sum(axis=1), 0.0)

        def place(row: int, column: int) -> Place:
            closeness = (origins == row) * (1 + (destinations == column))
            return table.place(rows[closeness.argmax()]) if closeness.any() else Place(self.grid.file)

        return matrix, place

    def travelers(self, table: Table, columns: list[int], used: NDArray[np.bool_]) -> Array:
        """The sum over these columns in each row that is used. The other rows still show the decimal mark."""
        cells = [
            (index, column)
            for index, (row, wanted) in enumerate(zip(table.rows, used.tolist(), strict=True))
            for column in columns
            if wanted or len(readings(row.cells[column])) == 1
        ]
        values = read_values(table, cells, columns if self.flows else (), self.block, "travel", "counts as 0")
        kept = np.flatnonzero(used[[row for row, _ in cells]])
        values = np.nan_to_num(values[kept])
        self.refuse_negative(values, lambda entry: table.place(*cells[kept[entry]]))
        return row_sums(table, columns, values.reshape(-1, len(columns)))

    def without_totals(self, table: Table, ends: list[int]) -> Table:
        names = {name for end in ends for name in table.texts(end)}
        totals = {name for name in names if header_form(name) in TOTALS and name not in self.labels}
        rows = [row for row in table.rows if totals.isdisjoint(row.cells[end] for end in ends)] if totals else []
        if not rows:
            return table
        self.notices.append(Place(self.grid.file).says(f"rows for {listed(map(shown, sorted(totals)))} are ignored."))
        return replace(table, rows=rows)

    def end_columns(self, table: Table, end: str, chosen: Mapping[str, Columns]) -> list[int]:
        if end in chosen:
            return name_columns(table, chosen[end])
        columns = _end_columns(table.headers, end, chosen)
        if len(columns) > 1:  # such as origin_id beside origin_name
            columns = [c for c in columns if any(row.cells[c] in self.labels for row in table.rows[:1000])]
        if len(columns) != 1:
            raise table.unclear(end, "travel.columns")
        return columns

    def value_columns(self, table: Table, spare: list[int], chosen: Mapping[str, Columns]) -> list[int]:
        if "travelers" in chosen and (self.flows or _has_column(table, chosen["travelers"])):
            columns = number_columns(table, chosen["travelers"])
        elif (found := table.find(*(_VALUES if self.flows else _SHARES))) is not None:
            columns = [found]
        else:
            columns = [column for column in table.numeric_columns() if column in spare] or spare
            if len(columns) != 1:
                raise table.unclear("travelers", "travel.columns")
            table.notice(f"{table.column_label(columns[0])} is taken for the travelers.")
        if ignored := [shown(table.headers[other]) for other in spare if other not in columns]:
            table.notice(f"other columns are ignored: {listed(ignored)}.")
        return columns

    def regions(self, labels: Sequence[str], place: Callable[[int], Place]) -> Indices:
        """The region of each label, or -1 for one that is left out."""
        found = {label: self.labels.region(label) for label in dict.fromkeys(labels)}
        unknown = [label for label, region in found.items() if region < 0]
        for label in unknown:
            if label.startswith(("=", "#", "Err:")):
                checked_text(label, partial(place, labels.index(label)))
            if not label:
                raise place(labels.index(label)).error("a region's name is missing. Fill it in.")
            none_known = len(unknown) == len(found)
            if none_known or not (self.drop_unknown or header_form(label) in TOTALS):
                match = nearest(label, self.labels.names, cutoff=0)
                cure = "use the same names in both tables" if none_known else "correct it"
                drop = "" if self.drop_unknown else ", or set travel.unknown_regions: drop"
                raise place(labels.index(label)).error(
                    f"unknown region {shown(label)}. The nearest known name is {shown(match)}: {cure}{drop}."
                )
        if unknown:
            message = f"travel to or from these is dropped, since they are not regions: {listed(map(shown, unknown))}."
            self.notices.append(place(labels.index(unknown[0])).says(message))
        return np.array([found[label] for label in labels], dtype=np.intp)

    def refuse_negative(self, values: Array, place: Callable[[int], Place]) -> None:
        for entry in np.flatnonzero(values < 0):
            noun = "flow" if self.flows else "weight"
            raise place(int(entry)).error(f"the {noun} {values[entry]:.10g} is negative. Give 0 or more.")

    def matrix(self) -> Pairs:
        layout = find_layout(self.grid, self.labels, self.notices)
        rows, size = layout.rows, len(self.labels)
        origins, destinations = np.arange(size), np.arange(size)
        if layout.row_labels is not None and layout.column_labels is not None:
            origins = self.regions(layout.row_labels, lambda row: self.grid.place(rows[row]))
            destinations = self.regions(layout.column_labels, lambda column: self.grid.place(layout.top))
            self.check_labels(origins, layout.row_labels, "row", lambda row: self.grid.place(rows[row]))
            self.check_labels(destinations, layout.column_labels, "column", lambda _: self.grid.place(layout.top))
        kept_rows = [row for row, origin in zip(rows, origins, strict=True) if origin >= 0]
        kept_columns = [column for column, end in zip(layout.columns, destinations, strict=True) if end >= 0]
        origins, destinations = origins[origins >= 0], destinations[destinations >= 0]
        matrix = np.zeros((size, size))
        ignored = np.equal.outer(origins, destinations) & self.flows
        matrix[np.ix_(origins, destinations)] = self.entries(kept_rows, kept_columns, ignored)
        places = {origin: self.grid.place(row) for origin, row in zip(origins.tolist(), kept_rows, strict=True)}
        return matrix, lambda row, column: places.get(row, Place(self.grid.file))

    def check_labels(self, regions: Indices, labels: list[str], side: str, place: Callable[[int], Place]) -> None:
        seen: set[int] = set()
        for number, region in enumerate(regions.tolist()):
            if region in seen and region >= 0:
                raise place(number).error(f"{shown(labels[number])} has a second {side}. Keep one of them.")
            seen.add(region)
        if missing := [shown(name) for region, name in enumerate(self.labels.names) if region not in seen]:
            self.notices.append(Place(self.grid.file).says(f"there is no {side} for {listed(missing)}; 0 is taken."))

    def entries(self, rows: list[Row], columns: list[int], ignored: NDArray[np.bool_]) -> Array:
        cells = [row.cells[column] for row in rows for column in columns]
        for entry in np.flatnonzero(ignored):  # publishers put anything on the diagonal
            cells[entry] = cells[entry] if is_number(cells[entry]) else "0"

        def place(entry: int) -> Place:
            return self.grid.place(rows[entry // len(columns)]).at(f"column {columns[entry % len(columns)] + 1}")

        def usual(entry: int) -> str | None:
            return "." if ignored.flat[entry] or (self.grid.delimiter == "," and "," in cells[entry]) else None

        if "" in cells:
            self.notices.append(place(cells.index("")).says(f"empty cells count as 0 ({cells.count(''):,} in all)."))
            cells = [cell or "0" for cell in cells]
        replace_marks(cells, place, self.notices, "counts as 0", lambda _: True)
        values = read_numbers(cells, place, self.grid.decimal, decimal_cure(_DECIMAL_KEY), usual)
        values[ignored.ravel()] = 0.0
        self.refuse_negative(values, place)
        return values.reshape(ignored.shape)
