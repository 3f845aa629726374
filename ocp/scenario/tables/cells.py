"""The rows and cells of a delimited text file or a workbook, before any of them has a meaning."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from ocp.scenario.parsing.files import decode, unpack
from ocp.scenario.parsing.places import Place, shown
from ocp.scenario.parsing.sizes import MAX_CELLS, MAX_ROWS, MAX_TABLE_BYTES
from ocp.scenario.tables.marks import is_spreadsheet_error
from ocp.scenario.tables.numerals import is_number

_SAMPLE_LINES = 60  # enough to see past any title
_PACKED = re.compile(r"(\w+(?:,\w+)*)\\time(?:_period)?", re.IGNORECASE)
_WORD = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')


class Row(NamedTuple):
    line: int
    cells: list[str]  # stripped, and not all empty

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


@dataclass(frozen=True)
class Grid:
    file: str
    rows: list[Row]
    delimiter: str | None  # None for a workbook
    decimal: str | None  # as the scenario states it
    eurostat: bool = False

    def place(self, row: Row) -> Place:
        return Place.on_line(self.file, row.line)


def read_grid(content: bytes, file: str, options: Mapping[str, Any], notices: list[str], most: int = MAX_ROWS) -> Grid:
    """`options` may hold decimal, encoding and sheet. Reading stops after `most` rows.

    The kind of file is told from its content, not its name.
    """
    content = unpack(content, file, MAX_TABLE_BYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise Place(file).error("this is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        from ocp.scenario.tables.workbook import read_sheet

        delimiter, numbered = None, read_sheet(content, file, options.get("sheet"), notices)
    else:
        text = decode(content, file, notices, _encoding(options.get("encoding"), file))
        delimiter, numbered = _split_text(text, file)
    rows = list(islice((Row(line, cells) for line, cells in numbered if any(cells)), most + 1))
    if not rows:
        raise Place(file).error("this table is empty. Give it a header and rows.")
    _uncomment_header(rows)
    eurostat = _unpack_dimensions(rows, file)
    return Grid(file, rows, delimiter, options.get("decimal"), eurostat)


def _unpack_dimensions(rows: list[Row], file: str) -> bool:
    """Give each dimension in Eurostat's first column, such as unit,geo\\time, a column of its own before it."""
    headers = ((start, _PACKED.fullmatch(row.cells[0])) for start, row in enumerate(rows[:_SAMPLE_LINES]))
    start, packed = next(((start, match) for start, match in headers if match), (0, None))
    if packed is None:
        return False
    dimensions = packed[1].split(",")
    for index, row in enumerate(rows[start:], start):
        codes = dimensions if row.cells[0] == packed[0] else [code.strip() for code in row.cells[0].split(",")]
        if row.filled == 1:  # a note
            continue
        if len(codes) != len(dimensions):
            raise Place.on_line(file, row.line).error(
                f"{shown(row.cells[0])} does not fit the header {shown(packed[0])}. Give a code for each dimension."
            )
        rows[index] = Row(row.line, [*codes, *row.cells])
    return True


def _uncomment_header(rows: list[Row]) -> None:
    """NumPy and gnuplot put the header behind a #. It is the last comment at the top, if it is as wide as the data."""
    below = next((number for number, row in enumerate(rows) if not row.cells[0].startswith("#")), 0)
    if below and not is_spreadsheet_error(rows[below - 1].cells[0]):
        line, (first, *rest) = rows[below - 1]
        cells = rest if first == "#" else [first.lstrip("# "), *rest]
        if any(cells) and len(cells) == len(rows[below].cells) > 1:
            rows[below - 1] = Row(line, cells)


def _encoding(name: str | None, file: str) -> str | None:
    try:
        if name is not None:
            "a".encode(name)  # unlike a lookup, this refuses codecs that are not for text
    except (LookupError, UnicodeError):
        raise Place(file).error(f"the encoding {shown(name)} is unknown. Give one such as cp1250.") from None
    return name and codecs.lookup(name).name


def _split_text(text: str, file: str) -> tuple[str, Iterator[tuple[int, list[str]]]]:
    if text.count("\n") > MAX_ROWS:
        raise Place(file).error(f"this table has more than {MAX_ROWS:,} lines. Leave out what is not needed.")
    if hint := re.match(r'"?sep=([,;|\t])"?[,;\t]*\n', text, re.IGNORECASE):  # Excel's way to name the delimiter
        delimiter, text = hint.group(1), text[hint.end() - 1 :]
    else:
        lines = (line for line in io.StringIO(text[:2_000_000]) if line.strip() and not line.startswith("#"))
        delimiter = _delimiter([line[:100_000] for line in islice(lines, _SAMPLE_LINES)])
    if text.count(delimiter) - (text.count("  ") if delimiter == " " else 0) > MAX_CELLS:
        raise Place(file).error(f"this table has more than {MAX_CELLS:,} cells. Leave out what is not needed.")
    return delimiter, _split(text, delimiter, file)


def _split(text: str, delimiter: str, file: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        yield from enumerate(map(_words, text.split("\n")), start=1)
        return
    reader, line = csv.reader((row + "\n" for row in text.split("\n")), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > line and any(delimiter in cell and "\n" in cell for cell in cells):
                raise csv.Error  # a stray quote has swallowed the rows after it
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error:
        raise Place.on_line(file, line).error("a cell runs on without end. Close its quotation mark.") from None


def _words(line: str) -> list[str]:
    if '"' not in line and line.isascii():
        return line.split()
    return [bare or quoted.replace('""', '"').strip() for quoted, bare in _WORD.findall(line.strip())]


def _delimiter(lines: list[str]) -> str:
    """The delimiter that gives the most lines one width. Ties go to the one least likely to stand inside a cell."""
    scores = {mark: _agreement([_cells(line, mark) for line in lines]) for mark in "\t;|,"}
    words = [_words(line) for line in lines]
    # In "north, 100" the spaces only pad the commas.
    padding = any(word.endswith((",", ";")) for row in words[-3:] for word in row)
    one_column = sum(len(row) == 1 for row in words) > len(words) / 2
    scores[" "] = 0 if one_column or (padding and any(scores.values())) else _agreement(words)
    best = max(scores, key=scores.__getitem__) if any(scores.values()) else ","
    # In "0,98 0,02" the commas agree as well as the spaces do, but only the spaces leave numbers.
    if best == "," and scores[" "] == scores[","] > 0 and all(map(is_number, words[-1][:20])):
        return " "
    return best


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _agreement(rows: list[list[str]]) -> int:
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
