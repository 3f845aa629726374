"""Regions from a table whose columns are region keys."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ocp.errors import ScenarioError
from ocp.scenario.parsing.files import Inputs
from ocp.scenario.parsing.places import Place, listed, nearest, shown
from ocp.scenario.parsing.shapes import Shape, Text
from ocp.scenario.parsing.sizes import MAX_REGIONS, MAX_ROWS
from ocp.scenario.tables.aggregates import double_counting, total_rows
from ocp.scenario.tables.cells import Grid, read_grid
from ocp.scenario.tables.marks import is_value
from ocp.scenario.tables.numerals import not_a_number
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
    Table,
    find_header,
    header_form,
    headers_listed,
    likely_header,
    table_below,
)

# Other headers for a key, most telling first.
_SYNONYMS = {
    "name": (
        *("region", "region name", "id", "region id", "code", "county", "province", "state", "country", "city"),
        *("geo", "country name"),
    ),
    "population": ("pop", "inhabitants", "residents", "total population"),
}
_POPULATION = re.compile(r"(pop|population|value|obs_value)?_?((19|20)\d\d(_\d\d)*)?(_population)?")
_COUNTS = ("population", "initial.", "limits.")

Entry = dict[str, Any]  # by dotted key


def read_region_rows(
    block: Mapping[str, Any],
    place: Place,
    keys: Mapping[str, Shape],
    inputs: Inputs,
    notices: list[str],
    needs_population: bool,
) -> list[tuple[Entry, Place]]:
    """Each row's name and checked `keys`, and its place."""
    file, chosen, where = block["file"], block.get("columns", {}), block.get("where", {})
    most = MAX_ROWS if where else MAX_REGIONS + 2 * TITLE_ROWS  # room for titles and notes
    grid = read_grid(inputs.read(file, place.at("file")), file, block, notices, most)
    headers = {key: (key, *_SYNONYMS.get(key, ())) for key in ("name", *keys)}
    sought = [headers_in(chosen[key]) if key in chosen else names for key, names in headers.items()]
    start = find_header(grid, [*sought, *([header] for header in where)])
    if start is None:
        raise _no_known_header(grid, chosen)
    table = keep_rows(table_below(grid, start, notices), where)
    if len(table.rows) > MAX_REGIONS or len(grid.rows) > most:
        raise Place(file).error(
            f"this table is over the limit of {MAX_REGIONS:,} regions. Merge some, or choose with regions.where."
        )
    filters = [table.column(header) for header in where]
    columns = _columns(table, headers, chosen, filters)
    if "population" not in columns and (needs_population or "scale" in block):
        raise table.unclear("population", "regions.columns")
    _notice_ignored(table, columns, headers, filters)
    entries = _entries(table, columns, keys, block)
    names, people = [entry["name"] for entry, _ in entries], [entry.get("population", 0.0) for entry, _ in entries]
    totals = total_rows(names, people, [at for _, at in entries], notices)
    kept = [row for row in range(len(entries)) if row not in totals]
    notices += double_counting([names[row] for row in kept], [people[row] for row in kept], file)
    return [entries[row] for row in kept]


def _no_known_header(grid: Grid, chosen: Mapping[str, Columns]) -> ScenarioError:
    header = likely_header(grid)
    if header is None:
        return grid.place(grid.rows[0]).error(
            f"no header names the columns, which start with {headers_listed(grid.rows[0])}. "
            "Head them name and population, or give their headers in regions.columns."
        )
    sought = [shown(name) for setting in chosen.values() for name in headers_in(setting)] or ["name or population"]
    return grid.place(header).error(
        f"no column is headed {' or '.join(sought[:4])}. The headers are {headers_listed(header)}. "
        "Choose among them with regions.columns.name and regions.columns.population."
    )


def _columns(
    table: Table, headers: Mapping[str, tuple[str, ...]], chosen: Mapping[str, Columns], filters: Collection[int]
) -> dict[str, list[int]]:
    columns = {key: (name_columns if key == "name" else number_columns)(table, own) for key, own in chosen.items()}
    taken = {column for own in columns.values() for column in own}
    for key, names in headers.items():
        if key not in columns and (column := table.find(*names)) is not None and column not in taken:
            columns[key] = [column]
            taken.add(column)
    spare = [column for column in table.filled_columns() if column not in taken]
    if "name" not in columns:
        candidates = [column for column in spare if column not in filters] or spare
        if len(candidates) != 1:
            raise table.unclear("name", "regions.columns")
        columns["name"] = candidates
        spare.remove(candidates[0])
        table.notice(f"{table.column_label(candidates[0])} is taken for the names.")
    if "population" not in columns:
        likely = [column for column in table.numeric_columns() if column in spare and _counts_people(table, column)]
        if len(likely) > 1:
            raise table.unclear("population", "regions.columns")
        if likely:
            columns["population"] = likely
            table.notice(f"{table.column_label(likely[0])} is taken for the population.")
    # In the schema's order, so that beta.uu wins over beta wherever their columns stand.
    return {key: columns[key] for key in headers if key in columns}


def _counts_people(table: Table, column: int) -> bool:
    """Statistics offices head the one column of values with its year, or not at all."""
    return bool(_POPULATION.fullmatch(header_form(table.headers[column])))


def _notice_ignored(
    table: Table, columns: Mapping[str, list[int]], keys: Collection[str], filters: Collection[int]
) -> None:
    unused = [key for key in keys if key not in columns]
    used = {*filters, *(column for own in columns.values() for column in own)}
    ignored = []
    for column in table.filled_columns():
        if column not in used:
            header = table.headers[column]
            match = nearest(header, unused, cutoff=0.8)
            ignored.append(
                (shown(header) if header else f"number {column + 1}") + (f' (did you mean "{match}"?)' if match else "")
            )
    if ignored:
        table.notice(f"columns that are not region keys are ignored: {listed(ignored)}.")


def _entries(
    table: Table, columns: Mapping[str, list[int]], keys: Mapping[str, Shape], block: Mapping[str, Any]
) -> list[tuple[Entry, Place]]:
    """An empty cell or a missing value leaves its key to the defaults. A missing population is refused."""
    written = read_names(table, columns["name"], block.get("columns", {}).get("name"))
    names = [Text().check(name, table.place(row, columns["name"][0])) for row, name in enumerate(written)]
    places = [table.place(row).at(name) for row, name in enumerate(names)]
    _refuse_repeated(table, names, places)
    numbers = _numbers(table, {key: own for key, own in columns.items() if key != "name"}, block)
    entries: list[Entry] = [{"name": name} for name in names]
    for key, values in numbers.items():
        missing = []
        for row, number in enumerate(values):
            cells, place = [table.rows[row].cells[column] for column in columns[key]], places[row].at(key)
            if not math.isnan(number):
                number = _persons(number, block, place, table.notices) if key == "population" else number
                entries[row][key] = keys[key].check(number, place)
            elif (word := next((cell for cell in cells if cell and not is_value(cell)), None)) is not None:
                if len(cells) > 1 or not keys[key].fits("optimize") or word.startswith("="):
                    raise not_a_number(word, place)
                entries[row][key] = keys[key].check(word, place)
            elif any(cells) and (key == "population" or len(cells) > 1):
                missing += [] if _overridden(block, names[row], key) else [row]
        if missing:
            raise places[missing[0]].error(
                f"the {key} is missing for {listed(shown(names[row]) for row in missing)}. "
                "Give it under regions.overrides, or leave the row out with regions.where."
            )
    return list(zip(entries, places, strict=True))


def _overridden(block: Mapping[str, Any], name: str, key: str) -> bool:
    given = block.get("overrides", {}).get(name, {})
    for part in key.split("."):
        given = given.get(part) if isinstance(given, Mapping) else given
    return given is not None


def _refuse_repeated(table: Table, names: list[str], places: list[Place]) -> None:
    first: dict[str, int] = {}
    for row, name in enumerate(names):
        if first.setdefault(name, row) != row:
            raise places[row].error(
                f"two regions are named {shown(name)}, here and on line {table.rows[first[name]].line}. "
                "Keep one row with regions.where, or list several columns in regions.columns.name."
            )


def _numbers(table: Table, columns: Mapping[str, list[int]], block: Mapping[str, Any]) -> dict[str, list[float]]:
    """Each key's sum over its columns, by row. It is NaN where a cell holds no number."""
    read = list(dict.fromkeys(column for own in columns.values() for column in own))
    cells = [(index, column) for index, row in enumerate(table.rows) for column in read if is_value(row.cells[column])]
    counts = {column for key, own in columns.items() if key.startswith(_COUNTS) for column in own}
    values = np.full((len(table.rows), len(table.headers)), np.nan)
    if cells:
        use = "is left to the overrides and defaults"
        values[tuple(np.transpose(cells))] = read_values(table, cells, counts, block, "regions", use)
    return {key: row_sums(table, own, values[:, own]).tolist() for key, own in columns.items()}


def _persons(number: float, block: Mapping[str, Any], place: Place, notices: list[str]) -> float:
    if "scale" in block:
        return float(f"{number * block['scale']:.15g}")  # 1.001 thousand is 1001, not 1000.9999999999999
    if not number.is_integer():
        notices.append(place.says(f"{number:.10g} persons is not a whole number. If it is in thousands, set scale."))
    return number
