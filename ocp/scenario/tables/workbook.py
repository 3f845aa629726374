"""The cells of one sheet of an .xlsx workbook."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from ocp.errors import ScenarioError
from ocp.scenario.parsing.places import Place, listed, shown, suggestion
from ocp.scenario.parsing.sizes import MAX_CELLS, MAX_ROWS, MAX_TABLE_BYTES
from ocp.scenario.tables.numerals import Exact, is_number


def read_sheet(content: bytes, file: str, sheet: str | None, notices: list[str]) -> Iterator[tuple[int, list[str]]]:
    """The rows with their numbers. Without a `sheet`, just one may hold numbers."""
    place = Place(file)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that hold no data
            yield from enumerate(_read(content, place, sheet, notices), start=1)
    except ScenarioError:
        raise
    except Exception:  # a damaged archive fails in openpyxl, zipfile, zlib or the XML parser, each in its own way
        raise place.error("this is not a readable .xlsx workbook. Save it again as .xlsx or CSV.") from None


def _read(content: bytes, place: Place, name: str | None, notices: list[str]) -> Iterator[list[str]]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
        raise place.error(f"unpacked, this is larger than the limit of {MAX_TABLE_BYTES // 10**6} MB. Save it as CSV.")
    from openpyxl import load_workbook

    values = _choose(
        load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets, name, place, notices
    )
    # A formula that no spreadsheet has worked out has no value, and must not pass for an empty cell.
    formulas = load_workbook(io.BytesIO(content), read_only=True)[values.title]
    formulas.reset_dimensions()
    written = enumerate(formulas.iter_rows(values_only=True))
    for number, row in enumerate(_rows(values, place)):
        texts = [_text(cell) for cell in row]
        if gaps := [c for c, cell in enumerate(row) if not texts[c] and cell.data_type == "n" and hasattr(cell, "row")]:
            same_row = next(cells for count, cells in written if count == number)
            for column in gaps:
                texts[column] = str(same_row[column] or "")
        yield texts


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
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    if value != int(value):
        return Exact(repr(value))
    # An id such as 01000 is often the number 1000 under the format 00000.
    width = len(cell.number_format) if re.fullmatch("0+", cell.number_format or "") else 0
    return Exact(str(int(value)).zfill(width))
