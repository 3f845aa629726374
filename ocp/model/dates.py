"""Dates as people write them, and their days counted from a model's `start`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp.arrays import Array
from ocp.errors import ScenarioError, shown

Refuse = Callable[[str], ScenarioError]  # adds the place to a message

_NUMERIC = re.compile(r"(?<![\d:])(\d\d?)[-/. ]+(\d\d?)[-/. ]+\d{4}(?!\d)")  # day and month in either order
_COMPACT = re.compile(r"(19|20|21)\d\d[01]\d[0-3]\d")  # far beyond any horizon as a count of days
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_LIKE_A_DATE = re.compile(
    rf"\d[-/. ]+\d\d?[-/. ]+\d|\d{{4}}[-/]W?\d|\d[-/]\d{{4}}|\d.*{_MONTH}|{_MONTH}.*\d|\d\W+[^\W\d]+\W+\d{{4}}",
    re.IGNORECASE,
)
_SERIAL_DATES = (36_500, 73_000)  # the years 2000 to 2099
_CURE = "Write it year first, like 2021-03-01."


def is_date(value: Any) -> bool:
    """Whether a value is meant as a date, be it a valid one or not, and not as a number of days."""
    if isinstance(value, date) or type(value).__name__ == "datetime64" or _COMPACT.fullmatch(str(value).strip()):
        return True
    return isinstance(value, str) and bool(_LIKE_A_DATE.search(value))


def read_date(value: Any, refuse: Refuse) -> date:
    return _moment(value, None, refuse).date()


def day_of(value: Any, start: date | None, refuse: Refuse, day_first: bool | None = None) -> float:
    """The day that a number or a date stands for. `day_first` is what `shows_day_first` found in its table."""
    if not is_date(value):
        try:
            day = float(value)
        except (TypeError, ValueError, OverflowError):
            day = math.nan
        if math.isnan(day):
            raise refuse(f"{shown(value)} is neither a day nor a date. Write it like 30 or 2021-03-01.")
        return day
    moment = _moment(value, day_first, refuse)
    if start is None:
        raise refuse(f"{shown(str(value))} is a date, but day 0 has none. Add the key start, or give a number of days.")
    return (moment - datetime.combine(start, time())) / timedelta(days=1)


def shows_day_first(values: Iterable[Any]) -> bool | None:
    """Whether the dates of one table put the day before the month. None if they do not show it, or disagree."""
    pairs = [(int(match[1]), int(match[2])) for value in values if (match := _NUMERIC.search(str(value)))]
    orders = {first > 12 for first, second in pairs if max(first, second) > 12}
    return orders.pop() if len(orders) == 1 else None


def ordered_steps(days: Sequence[float], refuse: Refuse) -> tuple[Array, NDArray[np.intp]]:
    """The days of a series from day 0 on, in order, and the position of each among the given ones."""
    order = np.argsort(days)
    rising = np.array(days, dtype=float)[order]
    if not len(rising):
        raise refuse("the series has no values. Give one for day 0.")
    if _SERIAL_DATES[0] < rising[0] < _SERIAL_DATES[1]:
        raise refuse(f"the series starts on day {rising[0]:g}, which is how a spreadsheet counts dates. {_CURE}")
    if rising[0] > 0:
        raise refuse(f"the series starts on day {rising[0]:g}, so it has no value on day 0. Add one for day 0.")
    if (repeated := rising[1:] == rising[:-1]).any():
        raise refuse(f"the series has two values for day {rising[1:][repeated][0]:g}. Keep one of them.")
    first = np.searchsorted(rising, 0, side="right") - 1
    return np.maximum(rising[first:], 0.0), order[first:]


def _moment(value: Any, day_first: bool | None, refuse: Refuse) -> datetime:
    text = str(value).strip()
    if re.match(r"\d{4}-?\d\d-?\d\d(?!\d)", text):
        try:
            return datetime.fromisoformat(text).replace(tzinfo=None)
        except ValueError:
            pass
    if not re.search(r"(?<!\d)\d{4}(?!\d)", text):
        raise refuse(f"{shown(text)} is not a date with a year of four digits. {_CURE}")
    if match := _NUMERIC.search(text):
        first, second = int(match[1]), int(match[2])
        if day_first is None and first != second and max(first, second) <= 12:
            raise refuse(f"{shown(text)} could have the day or the month first. {_CURE}")
    from dateutil.parser import parse  # scenarios without such dates start sooner

    try:
        # A part that the text lacks is taken from the default, so two defaults show it.
        one, other = (
            parse(text, default=default, dayfirst=bool(match and day_first), ignoretz=True)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
        )
    except (ValueError, OverflowError):
        raise refuse(f"{shown(text)} is not a date. {_CURE}") from None
    if one != other:
        raise refuse(f"{shown(text)} lacks the day or the month. {_CURE}")
    if re.match(r"\d{4}\D+(1[3-9]|[23]\d)\D+\d\d?(?!\d)", text) and not re.search(r"[A-Za-z]{3}", text):
        raise refuse(f"{shown(text)} is not a date. Put the month before the day, like 2021-03-01.")
    return one
