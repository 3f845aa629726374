"""Regions from a table whose columns are region keys."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

from ocp.scenario.parsing.files import Inputs
from ocp.scenario.parsing.places import Place, listed, nearest, shown
from ocp.scenario.parsing.shapes import Text
from ocp.scenario.parsing.sizes import MAX_REGIONS
from ocp.scenario.schema import REGION_COLUMNS, REGION_PATHS
from ocp.scenario.tables.cells import read_grid
from ocp.scenario.tables.numerals import is_number, not_a_number
from ocp.scenario.tables.table import TITLE_ROWS, TOTALS, Table, find_header, header_form, table_below

# Other headers for a key, most telling first.
_SYNONYMS = {
    "name": ("region", "region name", "id", "region id", "code", "county", "province", "state", "country", "city"),
    "population": ("pop", "inhabitants", "residents", "total population"),
}
_POPULATION = re.compile(r"(pop|population|value)?_?((19|20)\d\d(_\d\d)*)?(_population)?")
_COUNTS = ("population", "initial.", "limits.")

Entry = dict[str, Any]  # by dotted key


def read_region_rows(
    block: Mapping[str, Any], place: Place, inputs: Inputs, notices: list[str], needs_population: bool
) -> list[tuple[Entry, Place]]:
    """Each row's checked keys, and its place."""
    file, chosen = block["file"], block.get("columns", {})
    most = MAX_REGIONS + 2 * TITLE_ROWS  # room for titles and notes
    grid = read_grid(inputs.read(file, place.at("file")), file, block, notices, most)
    headers = {key: (chosen[key],) if key in chosen else (key, *_SYNONYMS.get(key, ())) for key in REGION_COLUMNS}
    start = find_header(grid, list(headers.values()))
    if start is None:
        raise grid.place(grid.rows[0]).error(
            "no header names the columns. Head them name and population, or give their headers in regions.columns."
        )
    table = table_below(grid, start, notices)
    if len(table.rows) > MAX_REGIONS or len(grid.rows) > most:
        raise Place(file).error(f"this table is over the limit of {MAX_REGIONS:,} regions. Merge some.")
    columns = _columns(table, headers, chosen)
    if needs_population and "population" not in columns:
        raise table.unclear("population", "regions.columns")
    _notice_ignored(table, columns)
    return _without_total(_entries(table, columns), notices)


def _columns(table: Table, headers: Mapping[str, tuple[str, ...]], chosen: Mapping[str, str]) -> dict[str, int]:
    columns = {key: table.column(header) for key, header in chosen.items()}
    for key, names in headers.items():
        if key not in columns and (column := table.find(*names)) is not None and column not in columns.values():
            columns[key] = column
    spare = [column for column in table.filled_columns() if column not in columns.values()]
    if "name" not in columns:
        if len(spare) != 1:
            raise table.unclear("name", "regions.columns")
        columns["name"] = spare.pop()
        table.notice(f"column {columns['name'] + 1} is taken for the names.")
    if "population" not in columns:
        likely = [column for column in table.numeric_columns() if column in spare and _counts_people(table, column)]
        if len(likely) > 1:
            raise table.unclear("population", "regions.columns")
        if likely:
            columns["population"] = likely[0]
            table.notice(f"column {likely[0] + 1} is taken for the population.")
    # In the schema's order, so that beta.uu wins over beta wherever their columns stand.
    return {key: columns[key] for key in REGION_COLUMNS if key in columns}


def _counts_people(table: Table, column: int) -> bool:
    """Statistics offices head the one column of values with its year, or not at all."""
    return bool(_POPULATION.fullmatch(header_form(table.headers[column])))


def _notice_ignored(table: Table, columns: Mapping[str, int]) -> None:
    unused = [key for key in REGION_COLUMNS if key not in columns]
    ignored = []
    for column in table.filled_columns():
        if column not in columns.values():
            header = table.headers[column]
            match = nearest(header, unused, cutoff=0.8)
            ignored.append(
                (shown(header) if header else f"number {column + 1}") + (f' (did you mean "{match}"?)' if match else "")
            )
    if ignored:
        table.notice(f"columns that are not region keys are ignored: {listed(ignored)}.")


def _entries(table: Table, columns: Mapping[str, int]) -> list[tuple[Entry, Place]]:
    """An empty cell leaves its key to the defaults."""
    keys = {key: column for key, column in columns.items() if key != "name"}
    cells = [(row, c) for row in range(len(table.rows)) for c in keys.values() if is_number(table.rows[row].cells[c])]
    counts = {column for key, column in keys.items() if key.startswith(_COUNTS)}
    numbers = dict(zip(cells, table.numbers_at(cells, counts, "regions.decimal").tolist(), strict=True))
    entries = []
    for index, row in enumerate(table.rows):
        name = Text().check(row.cells[columns["name"]], table.place(index, columns["name"]))
        place = table.place(index).at(name)
        entry = {
            key: _checked(key, row.cells[column], numbers.get((index, column)), place.at(key), table.notices)
            for key, column in keys.items()
            if row.cells[column]
        }
        entries.append(({"name": name, **entry}, place))
    return entries


def _checked(key: str, cell: str, number: float | None, place: Place, notices: list[str]) -> Any:
    if number is None and key not in ("testing", "vaccination"):
        raise not_a_number(cell, place)
    if key == "population" and number is not None and not number.is_integer():
        notices.append(place.says(f"{shown(cell)} is read as {number:.10g} persons, which is not a whole number."))
    return REGION_PATHS[key].check(cell if number is None else number, place)


def _without_total(entries: list[tuple[Entry, Place]], notices: list[str]) -> list[tuple[Entry, Place]]:
    everyone = sum(entry.get("population", 0.0) for entry, _ in entries)
    kept = []
    for entry, place in entries:
        sums_the_rest = math.isclose(2 * entry.get("population", 0.0), everyone or 1, rel_tol=1e-9)
        if header_form(entry["name"]) in TOTALS:
            if not sums_the_rest:
                raise place.error("this looks like a total, but is not the sum of the other rows. Remove or rename it.")
            notices.append(place.says("this row is the total of the others, and is ignored."))
            continue
        if sums_the_rest and len(entries) > 4:  # among fewer, round numbers add up by chance
            notices.append(
                place.says("this population is the sum of all the others. If it is a total, remove the row.")
            )
        kept.append((entry, place))
    return kept
