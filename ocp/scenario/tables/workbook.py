"""The cells of one sheet of an .xlsx workbook."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time
from typing import Any

from ocp.errors import ScenarioError
from ocp.scenario.parsing.places import Place, listed, shown, suggestion
from ocp.scenario.parsing.sizes import MAX_CELLS, MAX_ROWS, MAX_TABLE_BYTES
from ocp.scenario.tables.numerals import Exact, Formula, is_number

_HAS_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell [^>]*?ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_HIDDEN_ROW = re.compile(rb"<(?:\w+:)?row [^>]*?hidden=[\"'](?:1|true)")
# Read from the XML, because openpyxl reports fullCalcOnLoad where the file does not have it.
_NOT_CALCULATED = re.compile(rb"fullCalcOnLoad=[\"'](?:1|true)|calcOnSave=[\"'](?:0|false)")


def read_sheet(content: bytes, file: str, sheet: str | None, notices: list[str]) -> Iterator[tuple[int, list[str]]]:
    """The rows with their numbers. Without a `sheet`, just one may hold numbers."""
    place = Place(file)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that hold no data
            return enumerate(_read(content, place, sheet, notices), start=1)
    except ScenarioError:
        raise
    except Exception:  # a damaged archive fails in openpyxl, zipfile, zlib or the XML parser, each in its own way
        raise place.error("this is not a readable .xlsx workbook. Save it again as .xlsx or CSV.") from None


def _read(content: bytes, place: Place, name: str | None, notices: list[str]) -> list[list[str]]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
        raise place.error(f"unpacked, this is larger than the limit of {MAX_TABLE_BYTES // 10**6} MB. Save it as CSV.")
    from openpyxl import load_workbook

    sheet = _choose(load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets, name, place, notices)
    rows = [[_text(cell) for cell in row] for row in _rows(sheet, place)]
    markup = archive.read(sheet._worksheet_path)  # a read-only sheet tells nothing of merged cells or hidden rows
    if _HAS_FORMULA.search(markup):
        books = (member for member in archive.namelist() if member.endswith("workbook.xml"))
        stale = any(_NOT_CALCULATED.search(archive.read(member)) for member in books)
        formulas = _formulas(load_workbook(io.BytesIO(content), read_only=True)[sheet.title], rows)
        _mark_uncalculated(rows, formulas, _text_results(sheet), stale, place, notices)
    _fill_merged(rows, [area.decode() for area in _MERGED.findall(markup)], place, notices)
    if _HIDDEN_ROW.search(markup):
        notices.append(place.says("hidden rows are read like the others. Choose rows with the key where."))
    return rows


def _formulas(sheet: Any, rows: list[list[str]]) -> dict[tuple[int, int], str]:
    """Each formula by its row and column, counted from 0. An array formula stands in every cell of its range."""
    sheet.reset_dimensions()
    formulas = {}
    for row in sheet.iter_rows():
        for cell in row:
            if cell.data_type == "f":
                text = cell.value if isinstance(cell.value, str) else getattr(cell.value, "text", None) or "="
                lines, columns = _extent(getattr(cell.value, "ref", cell.coordinate), rows)
                formulas.update({(line, column): text for line in lines for column in columns})
    return formulas


def _text_results(sheet: Any) -> set[tuple[int, int]]:
    """The cells whose formula gave the empty text."""
    cells = (cell for row in sheet.iter_rows() for cell in row)
    return {(cell.row - 1, cell.column - 1) for cell in cells if not cell.value and cell.data_type in ("s", "str")}


def _mark_uncalculated(
    rows: list[list[str]],
    formulas: dict[tuple[int, int], str],
    text_results: set[tuple[int, int]],
    stale: bool,
    place: Place,
    notices: list[str],
) -> None:
    """Put its formula in each cell that has no calculated value, so that it passes for neither 0 nor an empty cell.

    Libraries that write workbooks store no result, or store 0 and mark the workbook as `stale`.
    """
    for line, column in formulas:
        rows[line] += [""] * (column + 1 - len(rows[line]))
    zeros = [(line, column) for line, column in formulas if stale and set(rows[line][column]) == {"0"}]
    empty = [(line, column) for line, column in formulas if not rows[line][column]]
    if zeros and len(zeros) + len(empty) < len(formulas):  # other formulas have results, so 0 may be one too
        line, column = zeros[0]
        message = f"the formula {shown(formulas[line, column])} is stored as 0, and may not have been calculated."
        notices.append(Place.on_line(place.file, line + 1).says(f"{message} If so, recalculate and save the file."))
        zeros = []
    for line, column in {*zeros, *empty} - text_results:
        rows[line][column] = Formula(formulas[line, column])


def _fill_merged(rows: list[list[str]], areas: list[str], place: Place, notices: list[str]) -> None:
    """Give every cell of a merged range its value, which the file holds for the first cell alone.

    Rows and columns with nothing of their own only make room, and a title or a header is not repeated sideways.
    """
    if not areas:
        return
    filled = [len(row) - row.count("") for row in rows]
    used_columns = {column for row in rows for column, cell in enumerate(row) if cell}
    changed = []
    for area in areas:
        lines, columns = _extent(area, rows)
        value = rows[lines[0]][columns[0]] if lines and columns and columns[0] < len(rows[lines[0]]) else ""
        if not value:
            continue
        sideways = filled[lines[0]] > 1 and any(map(is_number, rows[lines[0]]))
        targets = [column for column in (columns if sideways else columns[:1]) if column in used_columns]
        cells = [(line, column) for line in lines if filled[line] for column in targets][1:]
        for line, column in cells:
            rows[line] += [""] * (column + 1 - len(rows[line]))
            rows[line][column] = value
        changed += [area] if cells else []
    if changed:
        notices.append(place.says(f"the value of merged cells is taken for each of them: {listed(changed)}."))


def _extent(area: str, rows: list[list[str]]) -> tuple[range, range]:
    """The rows and columns of a range such as C2:C3, counted from 0, as far as the sheet has rows."""
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(area)
    return range(top - 1, min(bottom, len(rows))), range(left - 1, right)


def _choose(sheets: list[Any], name: str | None, place: Place, notices: list[str]) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table short
    titles = {sheet.title.strip(): sheet for sheet in sheets}
    if name is not None:
        if name not in titles:
            raise place.error(f"there is no sheet {shown(name)}. {suggestion(name, titles)}")
        return titles[name]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    filled = [sheet for sheet in visible if len(visible) == 1 or _holds_numbers(sheet, place)] or visible
    if len(filled) > 1:
        raise place.error(f"several sheets hold data: {listed(s.title for s in filled)}. Choose with the key sheet.")
    if len(sheets) > 1:
        notices.append(place.says(f"only the sheet {shown(filled[0].title)} is read."))
    return filled[0]


def _holds_numbers(sheet: Any, place: Place) -> bool:
    return any(is_number(_text(cell)) for row in _rows(sheet, place) for cell in row)


def _rows(sheet: Any, place: Place) -> Iterator[Any]:
    cells = 0
    for number, row in enumerate(sheet.iter_rows()):
        cells += len(row)
        if cells > MAX_CELLS or number > MAX_ROWS:
            raise place.error(f"this sheet has more than {MAX_CELLS:,} cells or {MAX_ROWS:,} rows. Trim it.")
        yield row


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    if value != int(value):
        return Exact(repr(value))
    # An id such as 01000 is often the number 1000 under the format 00000.
    width = len(cell.number_format) if re.fullmatch("0+", cell.number_format or "") else 0
    return Exact(str(int(value)).zfill(width))
