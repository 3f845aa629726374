"""Travel between regions from a table: a long one of pairs, or a matrix with or without labels."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp.policy import Array
from ocp.scenario.parsing.places import Place, listed, nearest, shown
from ocp.scenario.tables.cells import Grid, Row, read_grid
from ocp.scenario.tables.labels import Labels
from ocp.scenario.tables.matrix_layout import find_layout
from ocp.scenario.tables.numerals import is_number, read_numbers, readings
from ocp.scenario.tables.table import TITLE_ROWS, TOTALS, Table, decimal_cure, find_header, header_form, table_below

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
    content: bytes, file: str, block: Mapping[str, Any], names: Sequence[str], notices: list[str], *, flows: bool
) -> Pairs:
    """The table as a matrix in the order of `names`: of persons if it holds `flows`, otherwise of shares."""
    grid = read_grid(content, file, block, notices)
    labels = Labels(names)
    reader = _Reader(grid, labels, block.get("unknown_regions") == "drop", flows, notices)
    chosen = block.get("columns", {})
    start = _long_header(grid, chosen, labels)
    return reader.matrix() if start is None else reader.long(table_below(grid, start, notices), chosen)


def _end_columns(cells: Sequence[str], end: str, chosen: Mapping[str, str]) -> list[int]:
    forms = [header_form(cell) for cell in cells]
    if end in chosen:
        return [column for column, form in enumerate(forms) if form == header_form(chosen[end])]
    other = _ENDS["destination" if end == "origin" else "origin"]
    words = [set(form.split("_")) for form in forms]
    return [column for column, found in enumerate(words) if found & _ENDS[end] and not found & other]


def _long_header(grid: Grid, chosen: Mapping[str, str], labels: Labels) -> int | None:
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
        return find_header(grid, [[header] for header in chosen.values()])
    return start


@dataclass
class _Reader:
    grid: Grid
    labels: Labels
    drop_unknown: bool
    flows: bool
    notices: list[str]

    def long(self, table: Table, chosen: Mapping[str, str]) -> Pairs:
        ends = [self.end_column(table, end, chosen) for end in _ENDS]
        if ends[0] == ends[1]:
            raise self.grid.place(table.header).error("origin and destination are one column. Correct travel.columns.")
        column = self.value_column(table, ends, chosen)
        table = self.without_totals(table, ends)
        origins, destinations = (self.regions(table.texts(end), table.place) for end in ends)
        used = (origins >= 0) & (destinations >= 0) & ((origins != destinations) | (not self.flows))
        # Rows that are not used still show which decimal mark the table has.
        read = [row for row, cell in enumerate(table.texts(column)) if used[row] or len(readings(cell)) == 1]
        counts = [column] if self.flows else []
        values = table.numbers_at([(row, column) for row in read], counts, _DECIMAL_KEY)[used[read]]
        rows = np.flatnonzero(used)
        self.refuse_negative(values, lambda entry: table.place(rows[entry], column))
        origins, destinations = origins[rows], destinations[rows]
        matrix = self.summed(origins, destinations, values, lambda entry: table.place(rows[entry]))
        if not self.flows:  # a long table of weights need not list those who stay at home
            home = np.setdiff1d(np.arange(len(matrix)), origins[origins == destinations])
            matrix[home, home] = np.maximum(1 - matrix[home].sum(axis=1), 0.0)

        def place(row: int, column: int) -> Place:
            closeness = (origins == row) * (1 + (destinations == column))
            return table.place(rows[closeness.argmax()]) if closeness.any() else Place(self.grid.file)

        return matrix, place

    def without_totals(self, table: Table, ends: list[int]) -> Table:
        names = {name for end in ends for name in table.texts(end)}
        totals = {name for name in names if header_form(name) in TOTALS and name not in self.labels}
        rows = [row for row in table.rows if totals.isdisjoint(row.cells[end] for end in ends)] if totals else []
        if not rows:
            return table
        self.notices.append(Place(self.grid.file).says(f"rows for {listed(map(shown, sorted(totals)))} are ignored."))
        return replace(table, rows=rows)

    def end_column(self, table: Table, end: str, chosen: Mapping[str, str]) -> int:
        if end in chosen:
            return table.column(chosen[end])
        columns = _end_columns(table.headers, end, chosen)
        if len(columns) > 1:  # such as origin_id beside origin_name
            columns = [c for c in columns if any(row.cells[c] in self.labels for row in table.rows[:1000])]
        if len(columns) != 1:
            raise table.unclear(end, "travel.columns")
        return columns[0]

    def value_column(self, table: Table, ends: list[int], chosen: Mapping[str, str]) -> int:
        spare = [column for column in table.filled_columns() if column not in ends]
        if "travelers" in chosen and (self.flows or table.find(chosen["travelers"]) is not None):
            column = table.column(chosen["travelers"])
        elif (found := table.find(*(_VALUES if self.flows else _SHARES))) is not None:
            column = found
        else:
            numeric = [column for column in table.numeric_columns() if column in spare] or spare
            if len(numeric) != 1:
                raise table.unclear("travelers", "travel.columns")
            column = numeric[0]
            table.notice(f"the column {shown(table.headers[column])} is taken for the travelers.")
        if ignored := [shown(table.headers[other]) for other in spare if other != column]:
            table.notice(f"other columns are ignored: {listed(ignored)}.")
        return column

    def summed(self, origins: Indices, destinations: Indices, values: Array, place: Callable[[int], Place]) -> Array:
        size = len(self.labels)
        pairs = origins * size + destinations
        firsts = np.unique(pairs, return_index=True)[1]
        if len(firsts) < len(pairs):
            repeats = np.setdiff1d(np.arange(len(pairs)), firsts)
            message = f"this pair of regions is repeated. Repeated pairs are summed ({len(repeats):,} extra in all)."
            self.notices.append(place(repeats[0]).says(message))
        return np.bincount(pairs, values, size * size).astype(float).reshape(size, size)

    def regions(self, labels: Sequence[str], place: Callable[[int], Place]) -> Indices:
        """The region of each label, or -1 for one that is left out."""
        found = {label: self.labels.region(label) for label in dict.fromkeys(labels)}
        unknown = [label for label, region in found.items() if region < 0]
        for label in unknown:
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
            return "." if ignored.flat[entry] else None

        if "" in cells:
            self.notices.append(place(cells.index("")).says(f"empty cells count as 0 ({cells.count(''):,} in all)."))
            cells = [cell or "0" for cell in cells]
        values = read_numbers(cells, place, self.grid.decimal, decimal_cure(_DECIMAL_KEY), usual)
        values[ignored.ravel()] = 0.0
        self.refuse_negative(values, place)
        return values.reshape(ignored.shape)
