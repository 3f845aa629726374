"""A table with a header: found below any titles, with its columns known by name."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

from ocp.arrays import Array
from ocp.errors import ScenarioError
from ocp.scenario.parsing.files import read_bytes
from ocp.scenario.parsing.places import Place, listed, nearest, shown
from ocp.scenario.parsing.shapes import as_name
from ocp.scenario.parsing.sizes import MAX_TABLE_BYTES
from ocp.scenario.tables.cells import Grid, Row, read_grid
from ocp.scenario.tables.marks import is_spreadsheet_error, is_value
from ocp.scenario.tables.numerals import is_number, proven_mark, read_numbers

TITLE_ROWS = 40  # the header is sought among so many rows
TOTALS = {"total", "totals", "grand_total", "sum", "all", "totalt", "totale", "summa", "summe", "gesamt", "insgesamt"}
_LISTED_HEADERS = 30
_YEAR = re.compile(r"(19|20)\d\d")
_NOTE = re.compile(r"#|\*|©|(sources?|notes?|quelle|källa|fonte|fuente)\b.*:", re.IGNORECASE)


def header_form(header: str) -> str:
    """A header without its case and punctuation, so that "Initial I" is initial.I."""
    return "_".join(re.findall(r"[^\W_]+", as_name(header).casefold()))


def matches_pattern(header: str, pattern: str) -> bool:
    """Whether `pattern` holds * (any text) or ? (any character), and matches the header in any letter case."""
    if not header or not {"*", "?"} & set(pattern):
        return False
    return fnmatchcase(as_name(header).casefold(), pattern.casefold().replace("[", "[[]"))


def headers_listed(row: Row) -> str:
    return listed((shown(cell) for cell in row.cells if cell), _LISTED_HEADERS)


@dataclass(frozen=True)
class Table:
    """The rows below a header, all of its width. Cells are text, exactly as written but for the spaces around it."""

    grid: Grid
    header: Row
    rows: list[Row]
    notices: list[str]
    left_out: list[Row] = field(default_factory=list)  # by `where`; they still show the decimal mark

    @property
    def headers(self) -> list[str]:
        return self.header.cells

    def find(self, *names: str) -> int | None:
        """The column with the first of these headers that the table has, in any letter case."""
        forms = [header_form(header) for header in self.headers]
        for name in names:
            columns = [column for column, form in enumerate(forms) if form == header_form(name)]
            if len(columns) > 1:
                raise self.grid.place(self.header).error(f"two columns are headed {shown(name)}. Rename one.")
            if columns:
                return columns[0]
        return None

    def column(self, name: str) -> int:
        """The column with this header, which must exist."""
        if self.headers.count(name) == 1:  # "85" and "85+" have one form
            return self.headers.index(name)
        column = self.find(name)
        if column is None:
            match = nearest(name, filter(None, self.headers), cutoff=0.8)
            hint = f" Did you mean {shown(match)}?" if match else ""
            raise self.grid.place(self.header).error(
                f"no column is headed {shown(name)}. The headers are {headers_listed(self.header)}.{hint}"
            )
        return column

    def column_label(self, column: int) -> str:
        return f"the column {shown(self.headers[column])}" if self.headers[column] else f"column {column + 1}"

    def texts(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def place(self, row: int, column: int | None = None) -> Place:
        """Where a row or a cell is. Its `error(message)` makes a ScenarioError with the file and line."""
        place = self.grid.place(self.rows[row])
        return place if column is None else place.at(self.headers[column] or f"column {column + 1}")

    def numbers(self, columns: Sequence[int]) -> Array:
        """These columns as a (rows, columns) array. Every cell must be a number."""
        cells = [(row, column) for row in range(len(self.rows)) for column in columns]
        return self.numbers_at(cells).reshape(len(self.rows), len(columns))

    def numbers_at(
        self,
        cells: Sequence[tuple[int, int]],
        counts: Collection[int] = (),
        key: str = "",
        texts: Sequence[str] | None = None,
    ) -> Array:
        """The numbers in these (row, column) cells, or in the `texts` that stand for them, under one decimal mark.

        Where nothing shows the mark, a comma-separated file has a decimal point: "12,000" is twelve thousand, and
        1.234 is a little over one, unless its column is among the head `counts`, which often have thousands
        separators. `key` is the scenario key that can settle the doubt.
        """
        written = [self.rows[row].cells[column] for row, column in cells] if texts is None else texts
        columns = sorted({column for _, column in cells})

        @cache
        def mark_of_other_columns() -> str | None:
            numeric = self.numeric_columns()
            return proven_mark(row.cells[column] for row in self.rows for column in numeric)[0]

        def usual(index: int) -> str | None:
            if self.grid.delimiter != ",":
                return None
            if "," in written[index]:
                return mark_of_other_columns() or "."
            return None if cells[index][1] in counts else "."

        def place(index: int) -> Place:
            return self.place(*cells[index])

        others = (row.cells[column] for row in self.left_out for column in columns)
        return read_numbers(written, place, self.grid.decimal, decimal_cure(key), usual, others)

    def notice(self, message: str) -> None:
        self.notices.append(self.grid.place(self.header).says(message))

    def unclear(self, key: str, block: str) -> ScenarioError:
        """The error for a column that the scenario must point out under `block`."""
        found = headers_listed(self.header)
        return self.grid.place(self.header).error(
            f'which column holds "{key}" is unclear among {found}. Give its header as {block}.{key}.'
        )

    def numeric_columns(self) -> list[int]:
        """The columns that mostly hold numbers."""
        sample = self.rows[:200]
        counts = [sum(is_value(row.cells[column]) for row in sample) for column in range(len(self.headers))]
        return [column for column, count in enumerate(counts) if count > len(sample) / 2]

    def filled_columns(self) -> list[int]:
        return [column for column in range(len(self.headers)) if any(row.cells[column] for row in self.rows)]


def decimal_cure(key: str) -> str:
    return f'Set {key} to "." or ",".' if key else "Drop the thousands separator, or add a 0 to the decimals."


def read_table(path: str | os.PathLike[str], expected: Iterable[str] = ()) -> Table:
    """Read a CSV, text, .gz or .xlsx table. `expected` headers tell the header row from the titles above it."""
    file = os.fspath(path)
    notices: list[str] = []
    grid = read_grid(read_bytes(Path(file), Place(str(Path(file))), MAX_TABLE_BYTES), file, {}, notices)
    grid = _as_one_column(grid) or grid
    start = find_header(grid, [[name] for name in expected])
    return table_below(grid, _first_full_row(grid) if start is None else start, notices)


def _as_one_column(grid: Grid) -> Grid | None:
    """Below a single header, 0,25 is one number, though nothing but commas looked like a delimiter."""
    if grid.delimiter != "," or len(grid.rows[0].cells) > 1:
        return None
    rows = [Row(row.line, [",".join(row.cells)]) for row in grid.rows]
    if any(len(row.cells) > 1 for row in grid.rows) and all(is_number(row.cells[0]) for row in rows[1:]):
        return replace(grid, rows=rows, delimiter=";")
    return None


def _first_full_row(grid: Grid) -> int:
    header = likely_header(grid)
    if header is None:
        numbers = next((row for row in grid.rows if any(map(is_number, row.cells))), grid.rows[0])
        raise grid.place(numbers).error("these numbers have no header. Add a row above that names each column.")
    return grid.rows.index(header)


def likely_header(grid: Grid) -> Row | None:
    """The header where no name is known: the first row as full as any below it, bar a cell over an index."""
    rows = grid.rows[:TITLE_ROWS]
    width = max(row.filled for row in rows[1:] or rows)
    start = next((index for index, row in enumerate(rows) if row.filled >= width and not _is_comment(row)), 0)
    numbers = [cell for cell in rows[start].cells if is_number(cell)]
    if not numbers:
        return rows[start]
    if len(numbers) < rows[start].filled and all(map(_YEAR.fullmatch, numbers)) and not _has_words_above(rows, start):
        return rows[start]
    return rows[start - 1] if start and len(rows[start - 1].cells) > 1 else None


def _has_words_above(rows: list[Row], start: int) -> bool:
    return start > 0 and rows[start - 1].filled >= max(rows[start].filled - 1, 2)


def find_header(grid: Grid, groups: Sequence[Collection[str]], least: int = 1) -> int | None:
    """The row with headers from the most groups of synonyms, and at `least` so many. The first group breaks ties."""
    wanted = [{header_form(name) for name in group} for group in groups]
    patterns = [[name for name in group if {"*", "?"} & set(name)] for group in groups]

    def score(row: Row) -> tuple[int, bool]:
        forms = {header_form(cell) for cell in row.cells[:500]}
        cells = row.cells[:500] if row.filled > 1 else []  # a pattern may match a title
        found = [
            bool(forms & group) or any(matches_pattern(cell, pattern) for pattern in own for cell in cells)
            for group, own in zip(wanted, patterns, strict=True)
        ]
        return sum(found), any(found[:1])

    scores = [score(row) for row in grid.rows[:TITLE_ROWS]]
    best = max(scores)
    return scores.index(best) if best[0] >= least else None


def table_below(grid: Grid, start: int, notices: list[str]) -> Table:
    """The table whose header is the row `start`."""
    header = grid.rows[start]
    rows = without_notes(grid, grid.rows[start + 1 :], notices, wide=len(header.cells) > 1)
    if not rows:
        raise grid.place(header).error("there are no rows below this header. Add them.")
    # A workbook does not store an empty header cell; in text, a cell beyond the header is a cell cut in two.
    width = max(len(row.cells) for row in (header, *rows)) if grid.delimiter is None else len(header.cells)
    if grid.delimiter == "," and len({len(row.cells) for row in rows}) > 1:
        _refuse_cut_numbers(grid, rows, width)
    fitted = [fit(grid, row, width) for row in rows if row.cells != header.cells]  # pasted tables repeat the header
    return Table(grid, fit(grid, header, width), fitted, notices)


def _refuse_cut_numbers(grid: Grid, rows: list[Row], width: int) -> None:
    """An unquoted 1,250 before an empty last cell would otherwise pass for two numbers."""
    for row in rows:
        if len(row.cells) > width and (cut := re.search(r"(?:^|,)([1-9]\d{0,2}(,\d{3})+),", ",".join(row.cells) + ",")):
            raise grid.place(row).error(
                f"this row has too many cells. If {cut.group(1)} is one number, drop its commas."
            )


def fit(grid: Grid, row: Row, width: int) -> Row:
    """The row at the given width. Only empty cells at its end may be missing or extra."""
    count = len(row.cells)
    if count == width:
        return row
    if any(row.cells[width:]) or (count < width and grid.delimiter == " "):
        mark = {" ": "a space", "\t": "a tab"}.get(grid.delimiter or "", f'"{grid.delimiter}"')
        cure = f"Put quotes around any name or number that holds {mark}." if count > width else "Fill in the rest."
        raise grid.place(row).error(f"this row has {count} cells where {width} belong. {cure}")
    return Row(row.line, [*row.cells[:width], *[""] * (width - count)])


def without_empty_columns(rows: list[Row]) -> list[Row]:
    """The rows without the columns at either side in which none has a cell."""
    filled = [column for row in rows for column, cell in enumerate(row.cells) if cell]
    first, last = min(filled), max(filled)
    return [Row(row.line, row.cells[first : last + 1]) for row in rows]


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    if not first.startswith("#") or is_spreadsheet_error(first):
        return False
    return first == "#" or first.startswith("# ") or row.filled == 1


def _holds_data(cells: list[str]) -> bool:
    return any(is_number(cell) or is_spreadsheet_error(cell) for cell in cells)


def without_notes(grid: Grid, rows: list[Row], notices: list[str], wide: bool = True) -> list[Row]:
    """The rows without comment lines, and without the notes that follow a table that is `wide` or of one column."""
    comments = [row for row in rows if _is_comment(row)]
    if comments and len(comments) < len(rows):
        notices.append(grid.place(comments[0]).says("lines that start with # are taken for comments."))
        rows = [row for row in rows if not _is_comment(row)]
    end = len(rows)
    while end and not _holds_data(rows[end - 1].cells[1:] if wide else rows[end - 1].cells):
        end -= 1
    # Rows without numbers are notes only if set apart or marked as such. Otherwise they are data with a gap.
    for index in range(max(end, 1), len(rows)):
        row = rows[index]
        apart = end > 0 and row.line > rows[index - 1].line + 1 and rows[1].line == rows[0].line + 1
        if (apart and (row.filled == 1 or grid.delimiter == " ")) or _NOTE.match(" ".join(row.cells).strip()):
            notices.append(grid.place(row).says("this line and any below it are taken for notes, and ignored."))
            return rows[:index]
    return rows
