"""Names, numbers and arcs as people read them, the same in the terminal, the page and the figures."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING

from ocp.results.names import iso_date

if TYPE_CHECKING:
    from ocp.policy import Arc

# Controls, surrogates, unassigned points and line separators: a terminal acts on them, and XML forbids some.
_UNPRINTABLE = {"Cc", "Cs", "Cn", "Zl", "Zp"}
_DIRECTION_MARKS = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
DATE = re.compile(r"\d{4}-\d\d-\d\d")
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def printable(text: str) -> str:
    """The text on one line, with whatever would steer a terminal spelt out as an escape."""
    if text.isprintable():
        return text
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in _UNPRINTABLE or letter in _DIRECTION_MARKS else letter
        for letter in text
    )


def shortened(text: str, width: int) -> str:
    text = printable(text)
    return text if len(text) <= width else text[: width - 3] + "..."


def folder_name(name: str) -> str:
    """One harmless path component for a scenario's name."""
    safe = re.sub(r"[^\w.-]+", "_", name)[:60].strip(".").lstrip("-")
    return f"_{safe}" if _WINDOWS_DEVICES.fullmatch(safe) else safe or "scenario"


def number(value: float | None, digits: int = 4) -> str:
    """Whole and grouped from a thousand up, unless `digits` asks for more; to that many digits below."""
    if value is None or not math.isfinite(value):
        return "unknown"
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def compact(value: float, digits: int) -> str:
    """2.5M for 2,500,000, where room is short."""
    for size, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M")):
        if size <= abs(value) < 1e15:
            return f"{value / size:.{digits}g}{suffix}"
    return number(value, min(digits, 4))


def cost(value: float | None) -> str:
    return number(value, 8)


def percent(share: float) -> str:
    return f"{100 * share:,.0f}%" if abs(share) >= 1 else f"{100 * share:.3g}%"


def more_or_less(value: float, reference: float) -> str:
    """How `value` stands to `reference`, as in `1,200 more (0.3%)`."""
    difference = value - reference
    if not math.isfinite(difference):
        return "an unknown amount"
    if abs(difference) <= 1e-10 * abs(reference):  # the integrator's own error
        return "the same"
    share = f" ({percent(abs(difference / reference))})" if reference else ""
    return f"{number(abs(difference))} {'more' if difference > 0 else 'less'}{share}"


def day(time: float | None) -> str:
    return "none" if time is None else f"{time:.2f}".removesuffix(".00")


def dated_day(time: float | None, start: date | None) -> str:
    """`76.50 (2021-03-21)`, or without a start `76.50`."""
    return f"{day(time)} ({when})" if (when := iso_date(start, time)) else day(time)


def dates(first: float, last: float, start: date | None) -> str:
    """`2021-03-21 to 2021-05-05`, or without a start nothing."""
    return " to ".join(dict.fromkeys(filter(None, (iso_date(start, first), iso_date(start, last)))))


def capitalized(words: str) -> str:
    return words[:1].upper() + words[1:]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], most: int | None = None) -> str:
    """`a, b and c`, or `a, b and 7 more`."""
    if most is not None and len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def active_arcs(arcs: Sequence[Arc]) -> list[Arc]:
    """The arcs on which an epidemic control is in use."""
    return [arc for arc in arcs if arc.kind != "min"]


def windows_in_words(arcs: Sequence[Arc], most: int | None = None, start: date | None = None) -> str:
    """When an epidemic control is in use: `never`, `always`, or `days 76.50 to 121.27`."""
    active = active_arcs(arcs)
    if not active:
        return "never"
    if len(arcs) == 1 and active[0].kind == "max":
        return "always"
    on_off = all(arc.kind == "max" for arc in active)
    spans = []
    for arc in active:
        remarks = ", ".join(filter(None, ["" if on_off else arc.kind, dates(arc.start, arc.end, start)]))
        spans.append(f"{day(arc.start)} to {day(arc.end)}" + (f" ({remarks})" if remarks else ""))
    return f"days {listed(spans, most)}"


def arcs_in_words(arcs: Sequence[Arc], most: int | None = None) -> str:
    """The arcs of a custom control: `max until 13.75, singular until 21.99 and min until 42.89`."""
    return listed([f"{arc.kind} until {arc.end:.6g}" for arc in arcs], most)


def structure(arcs: Sequence[Arc]) -> str:
    """The kinds of a control's arcs, as in `min-max-min`."""
    return "-".join(arc.kind for arc in arcs)
