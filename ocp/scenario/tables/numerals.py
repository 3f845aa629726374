"""Numbers as tables write them: with a decimal point or comma, and perhaps thousands separators."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from ocp.errors import ScenarioError
from ocp.policy import Array
from ocp.scenario.parsing.places import Place, shown


class Exact(str):
    """A cell that a workbook stores as a number, so its point is a decimal point whatever the other cells do."""


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    point, mark = re.escape(decimal), re.escape(group)
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{mark}\d{{3}})+|(?:[ ']\d{{3}})+)|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}}"  # or lakhs
    return re.compile(rf"[-+]?(?:(?:\d+|{grouped})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_STYLES = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# Typeset spaces, apostrophe and minus, and the full-width forms of East Asian keyboards.
_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u2009\u2019\u2212", "   '-") | {0xFEE0 + c: c for c in range(43, 58)}
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-;]")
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
        return place.error(f"the formula {shown(cell)} has no value. Open the file in a spreadsheet and save it again.")
    if not cell:
        return place.error("this cell is empty. Fill in a number.")
    return place.error(f"{shown(cell)} is not a number. Write one, with no unit or footnote mark.")


def read_numbers(
    cells: Sequence[str],
    place: Callable[[int], Place],
    decimal: str | None,
    cure: str,
    usual: Callable[[int], str | None],
) -> Array:
    """The cells as numbers, under one decimal mark: the given one, or the one that some cell proves.

    Failing both, a cell such as 1.234 takes its `usual` mark, and without one it is refused with the `cure`.
    """
    values = _plain_numbers(cells) if decimal != "," else None
    if values is None:
        options = [readings(cell) for cell in cells]
        mark, reason = (decimal, "the decimal key says") if decimal else _proven_mark(cells, options)
        values = np.empty(len(cells))
        for index, option in enumerate(options):
            chosen = mark or ("." if len(set(option.values())) == 1 else usual(index))
            if chosen is None or chosen not in option:
                raise _refusal(cells[index], place(index), chosen, reason, cure)
            values[index] = option[chosen]
    for index in np.flatnonzero(~np.isfinite(values)).tolist():
        raise place(index).error(f"{shown(cells[index])} is too large. Correct it.")
    return values


def _plain_numbers(cells: Sequence[str]) -> Array | None:
    """The quick way, for large tables written by programs."""
    joined = f";{';'.join(cells)};"
    if _NOT_PLAIN.search(joined):
        return None
    if _TWO_WAYS.search(joined) and not any(len(readings(cell)) == 1 for cell in cells):
        return None
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        return None


def _proven_mark(cells: Sequence[str], options: list[dict[str, float]]) -> tuple[str | None, str]:
    for cell, option in zip(cells, options, strict=True):
        if len(option) == 1:
            return next(iter(option)), f"{shown(cell)} in this table has"
    return None, ""


def _refusal(cell: str, place: Place, mark: str | None, reason: str, cure: str) -> ScenarioError:
    values = sorted(readings(cell).values(), key=abs)
    if not values:
        return not_a_number(cell, place)
    if mark is None:
        return place.error(f"{shown(cell)} could be {values[0]:g} or {values[1]:g}. {cure}")
    return place.error(f'{shown(cell)} does not fit the decimal mark "{mark}" that {reason}. Use one mark.')
