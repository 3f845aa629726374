"""Numbers as tables write them: with a decimal point or comma, and perhaps thousands separators."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import chain

import numpy as np

from ocp.arrays import Array
from ocp.errors import ScenarioError
from ocp.scenario.parsing.places import Place, shown


class Exact(str):
    """A cell that a workbook stores as a number, so its point is a decimal point whatever the other cells do."""


class Formula(str):
    """The formula of a cell for which a workbook holds no calculated value."""


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    point, mark = re.escape(decimal), re.escape(group)
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{mark}\d{{3}})+|(?:[ ']\d{{3}})+)|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}}"  # or lakhs
    return re.compile(rf"[-+]?(?:(?:\d+|{grouped})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_STYLES = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# Typeset spaces, apostrophe and minus, and the full-width forms of East Asian keyboards.
_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u2009\u2019\u2212", "   '-") | {0xFEE0 + c: c for c in range(43, 58)}
_NOT_PLAIN = {".": re.compile(r"[^0-9.eE+\-;]"), ",": re.compile(r"[^0-9,eE+\-;]")}
_BATCH = 20_000  # cells converted at once, which bounds the memory beyond that of the cells themselves
_TWO_WAYS = re.compile(r";[-+]?[1-9]\d{0,2}\.\d{3};")


def readings(cell: str) -> dict[str, float]:
    """The value of a cell under each decimal mark that can explain it."""
    if isinstance(cell, Exact) or (cell.isascii() and cell.isdigit()):
        return dict.fromkeys(_STYLES, float(cell))
    text = cell if cell.isascii() else cell.translate(_TYPOGRAPHY)
    values = {}
    for decimal, pattern in _STYLES.items():
        if pattern.fullmatch(text):
            digits = text.replace("," if decimal == "." else ".", "").replace(" ", "").replace("'", "")
            values[decimal] = float(digits.replace(",", "."))
    return values


def is_number(cell: str) -> bool:
    return bool(readings(cell))


def not_a_number(cell: str, place: Place) -> ScenarioError:
    if cell.startswith("="):
        return place.error(
            f"the formula {shown(cell)} has no value. Open the file in a spreadsheet, recalculate it and save it."
        )
    if not cell:
        return place.error("this cell is empty. Fill in a number.")
    return place.error(f"{shown(cell)} is not a number. Write one, with no unit or footnote mark.")


def read_numbers(
    cells: Sequence[str],
    place: Callable[[int], Place],
    decimal: str | None,
    cure: str,
    usual: Callable[[int], str | None],
    others: Iterable[str] = (),
) -> Array:
    """The cells as numbers, under one decimal mark: the given one, or the one that they or the `others` prove.

    Failing both, a cell such as 1.234 takes its `usual` mark, and without one it is refused with the `cure`.
    """
    mark, reason = (decimal, "the decimal key says") if decimal else proven_mark(chain(cells, others))
    values = np.empty(len(cells))
    for start in range(0, len(cells), _BATCH):
        batch = cells[start : start + _BATCH]
        if (plain := _plain_numbers(batch, mark)) is not None:
            values[start : start + _BATCH] = plain
            continue
        for index, cell in enumerate(batch, start):
            option = readings(cell)
            chosen = mark or ("." if len(set(option.values())) <= 1 else usual(index))
            if chosen is None or chosen not in option:
                raise _refusal(cell, place(index), chosen, reason, cure)
            values[index] = option[chosen]
    for index in np.flatnonzero(~np.isfinite(values)).tolist():
        raise place(index).error(f"{shown(cells[index])} is too large. Correct it.")
    return values


def _plain_numbers(cells: Sequence[str], mark: str | None) -> Array | None:
    """The quick way, for cells without thousands separators."""
    joined = f";{';'.join(cells)};"
    if _NOT_PLAIN[mark or "."].search(joined) or (mark is None and _TWO_WAYS.search(joined)):
        return None
    try:
        return np.array([cell.replace(",", ".") for cell in cells] if mark == "," else cells, dtype=float)
    except ValueError:
        return None


def proven_mark(cells: Iterable[str]) -> tuple[str | None, str]:
    """The decimal mark of the first cell that can be read in one way only, and words that name this cell."""
    for cell in cells:
        if ("." in cell or "," in cell or not cell.isascii()) and len(option := readings(cell)) == 1:
            return next(iter(option)), f"{shown(cell)} in this table has"
    return None, ""


def _refusal(cell: str, place: Place, mark: str | None, reason: str, cure: str) -> ScenarioError:
    values = sorted(readings(cell).values(), key=abs)
    if not values:
        return not_a_number(cell, place)
    if mark is None:
        return place.error(f"{shown(cell)} could be {values[0]:g} or {values[1]:g}. {cure}")
    return place.error(f'{shown(cell)} does not fit the decimal mark "{mark}" that {reason}. Use one mark.')
