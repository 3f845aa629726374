"""What publishers and spreadsheets write in place of a value, or beside it."""

from __future__ import annotations

import re
from collections.abc import Callable

from ocp.scenario.parsing.places import Place, shown
from ocp.scenario.tables.numerals import Formula, is_number, not_a_number

_NIL = {"-", "--", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}"}
_MISSING = {":", ".", "..", "...", "\N{HORIZONTAL ELLIPSIS}", "na", "n/a", "n.a.", "nan", "<na>", "null"}
# Eurostat's flags, such as b for a break in the series and p for provisional. "bn" is a unit.
_FLAGGED = re.compile(r"(.*?[\d:])\s+(?!bn$)(?:[bcdefinprsuz]{1,4}|(?<=: )(?:m|@[A-Z]))")
# #N/A, #REF!, #NAME? and their translations; LibreOffice's Err:502; a column too narrow for its number.
_SPREADSHEET_ERROR = re.compile(r"#(?:N/[ABD]|NV|I/T|[¡¿]?[A-ZÀ-Ý]{3}[A-ZÀ-Ý/0]*[!?]|##+)|Err:\d{3}")


def without_flags(cell: str) -> str:
    flagged = _FLAGGED.fullmatch(cell) if len(cell) < 40 else None
    return flagged[1] if flagged and (flagged[1] == ":" or is_number(flagged[1])) else cell


def is_missing(cell: str) -> bool:
    return without_flags(cell).casefold() in _MISSING


def is_value(cell: str) -> bool:
    """Whether the cell is a number, with or without flags, or a mark that stands for one."""
    return is_number(cell) or cell in _NIL or is_missing(cell) or without_flags(cell) != cell


def is_spreadsheet_error(cell: str) -> bool:
    return bool(_SPREADSHEET_ERROR.fullmatch(cell))


def checked_text(cell: str, place: Callable[[], Place]) -> str:
    """The cell, unless a spreadsheet failed to calculate it."""
    if isinstance(cell, Formula):
        raise not_a_number(cell, place())
    if is_spreadsheet_error(cell):
        raise place().error(f"{shown(cell)} is a spreadsheet's error value. Correct the formula, or type the value.")
    return cell


def replace_marks(
    cells: list[str], place: Callable[[int], Place], notices: list[str], missing: str, flags: Callable[[int], bool]
) -> list[int]:
    """Write 0 over marks for nil and missing, and drop flags from the cells that may have `flags`.

    Returns the indices of the missing values. `missing` says in the notice what becomes of them.
    """
    nil: list[int] = []
    absent: list[int] = []
    flagged: list[int] = []
    for index, cell in enumerate(cells):
        if cell and not cell[-1].isdigit():
            if cell in _NIL:
                nil.append(index)
            elif is_missing(cell):
                absent.append(index)
            elif without_flags(cell) != cell and flags(index):
                flagged.append(index)
    for indices, meaning, replacement in (
        (nil, "marks nil, and is read as 0", lambda _: "0"),
        (absent, f"marks a missing value, which {missing}", lambda _: "0"),
        (flagged, "has a flag after its number, which is ignored", without_flags),
    ):
        if indices:
            count = f" ({len(indices):,} such cells in all)" if len(indices) > 1 else ""
            notices.append(place(indices[0]).says(f"{shown(cells[indices[0]])} {meaning}{count}."))
        for index in indices:
            cells[index] = replacement(cells[index])
    return absent
