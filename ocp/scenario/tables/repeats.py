"""Pairs of regions that a long table lists more than once."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from ocp.scenario.parsing.places import shown
from ocp.scenario.tables.table import TOTALS, Table, header_form

_CALENDAR_WORDS = {
    *("date", "datetime", "timestamp", "day", "weekday", "week", "month", "quarter", "year", "yr"),
    *("datum", "jahr", "monat", "jaar", "år", "année", "annee", "mois", "anno", "año", "ano", "fecha"),
}
# Any other word beside those may make the column a count, as in "trips per day".
_QUALIFIERS = {"of", "ref", "reference", "travel", "start", "end", "report", "survey", "iso", "number", "no", "id"}
_NUMBERED_PERIODS = {"t", "time", "period", "time_period"}  # these may also hold "morning" and "evening"
_AGE_WORDS = {"age", "birth", "born", "cohort"}
_YEAR = r"(?:19|20)\d\d"
_DATE = re.compile(
    rf"{_YEAR}(?:\.0|[01]\d(?:[0-3]\d)?|[-/. ]?[MQWS]\d\d?|[-/.]\d\d?(?:[-/.]\d\d?(?:[T ].*)?)?|[-/]{_YEAR})?"
    rf"|\d\d?[-/.]\d\d?[-/.](?:{_YEAR}|\d\d)(?: .*)?"
    rf"|(?:\d\d?[-/. ]+)?(?:[^\W\d]{{3,9}}\.?[- ](?:\d\d?, )?|Q\d[- ])?{_YEAR}"
)


def check_repeats(
    table: Table, rows: NDArray[np.intp], pairs: NDArray[np.intp], others: Sequence[int], summed: Collection[int]
) -> None:
    """Refuse repeated pairs that differ in a date, and give notice that other repeats are summed.

    `pairs` numbers the pair of each of the `rows`. `others` are the columns that hold neither a region nor the
    travelers, and `summed` those of them whose dates the scenario asks to sum.
    """
    _, firsts, inverse = np.unique(pairs, return_index=True, return_inverse=True)
    later = np.flatnonzero(firsts[inverse] != np.arange(len(pairs)))
    repeats = list(zip(rows[firsts[inverse[later]]].tolist(), rows[later].tolist(), strict=True))
    if not repeats:
        return
    for column in others:
        header, cells = table.headers[column], table.texts(column)
        differing = [(first, row) for first, row in repeats if cells[first] != cells[row]]
        if not differing:
            continue
        first, row = differing[0]
        if column not in summed and _holds_dates(header, set(cells) - {""}):
            cure = f"travel.where: {{{header}: {cells[first]}}}" if header else "a header and travel.where"
            raise table.place(row, column).error(
                f"this pair of regions is given for {shown(cells[first])} on line {table.rows[first].line}, "
                f"and here for {shown(cells[row])}. Choose one with {cure}."
            )
        values = {cells[index] for repeat in differing for index in repeat}
        if totals := sorted(cell for cell in values if header_form(cell) in TOTALS):
            table.notice(
                f"rows with {shown(totals[0])} in {table.column_label(column)} are added to the others of their pair. "
                "If they are totals, choose with travel.where."
            )
    message = f"this pair of regions is repeated. Repeated pairs are summed ({len(repeats):,} extra in all)."
    table.notices.append(table.place(repeats[0][1]).says(message))


def _holds_dates(header: str, cells: Collection[str]) -> bool:
    form = header_form(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))
    words = set(form.split("_"))
    if words & _AGE_WORDS:
        return False
    if words & _CALENDAR_WORDS and words <= _CALENDAR_WORDS | _QUALIFIERS:
        return True
    if form in _NUMBERED_PERIODS and all(cell.isdigit() for cell in cells):
        return True
    return all(_DATE.fullmatch(cell) for cell in cells)
