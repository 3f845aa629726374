"""Names and dates as the tables of a result hold them."""

from __future__ import annotations

import math
import re
from datetime import date


def iso_date(start: date | None, day: float | None) -> str | None:
    """The date on which a moment falls, if both are known. One that rounding put just before midnight is after it."""
    if start is None or day is None or not math.isfinite(day):
        return None
    return date.fromordinal(min(max(start.toordinal() + math.floor(day + 1e-6), 1), date.max.toordinal())).isoformat()


def csv_cell(text: str) -> str:
    """Text as a CSV field that a spreadsheet shows, and does not evaluate, whichever separator it expects."""
    if text.lstrip()[:1] in tuple("=+-@") or text[:1] in tuple("\t\r'"):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text
