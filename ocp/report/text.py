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
    from ocp.policy import Arc, Piece

# Controls, surrogates, unassigned points and line separators: a terminal acts on them, and XML forbids some.
_UNPRINTABLE = {"Cc", "Cs", "Cn", "Zl", "Zp"}
_DIRECTION_MARKS = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
# `strftime` would follow the locale, and the sentences around a date are English.
MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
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


def rounded(value: float) -> str:
    """To three digits, which is all that a model's forecast supports: `2.51 million`, `59,600` or `4.2`."""
    return _three_digits(value, (" trillion", " billion", " million"))


def compact(value: float) -> str:
    """The same where room is short: `2.51M`."""
    return _three_digits(value, ("T", "B", "M"))


def _three_digits(value: float, suffixes: Sequence[str]) -> str:
    if not math.isfinite(value):
        return "unknown"
    value = float(f"{value:.3g}")
    for size, suffix in zip((1e12, 1e9, 1e6), suffixes, strict=True):
        if size <= abs(value) < 1e15:
            return f"{value / size:.3g}{suffix}"
    return number(value, 3)


def cost(value: float | None) -> str:
    return number(value, 8)


def percent(share: float) -> str:
    return f"{100 * share:,.0f}%" if abs(share) >= 1 else f"{100 * share:.3g}%"


def share(part: float, whole: float) -> str:
    """The size of one number as a percentage of another, to two digits. Only the whole is 100%."""
    ratio = 100 * abs(part / whole)
    if 99.5 <= ratio < 100 - 1e-7:
        return "over 99%"
    if 0 < ratio < 0.0001:
        return "under 0.0001%"
    return f"{ratio:,.0f}%" if ratio >= 9.95 or not ratio else f"{ratio:#.2g}%"


def is_same(value: float, reference: float) -> bool:
    """Whether two costs differ by no more than the integrator's own error."""
    return abs(value - reference) <= 1e-10 * abs(reference)


def more_or_less(value: float, reference: float) -> str:
    """How `value` stands to `reference`, as in `1,200 more (0.3%)`. The percentage is of the reference."""
    difference = value - reference
    if not math.isfinite(difference):
        return "an unknown amount"
    if is_same(value, reference):
        return "the same"
    relative = f" ({share(difference, reference)})" if reference else ""
    return f"{rounded(abs(difference))} {'more' if difference > 0 else 'less'}{relative}"


def saving(cost: float, baseline: float) -> str:
    """`saves 14.7 million (0.26%)`. The percentage is of the baseline's cost."""
    if not math.isfinite(cost - baseline):
        return "cannot be compared"
    if is_same(cost, baseline):
        return "costs the same"
    amount, relative = (
        rounded(abs(cost - baseline)),
        f" ({share(cost - baseline, baseline)})" if baseline else "",
    )
    return f"saves {amount}{relative}" if cost < baseline else f"costs {amount} more{relative}"


def day(time: float | None) -> str:
    return "none" if time is None else f"{time:.2f}".removesuffix(".00")


def dated_day(time: float | None, start: date | None) -> str:
    """`76.50 (2021-03-21)`, or without a start `76.50`."""
    return f"{day(time)} ({when})" if (when := iso_date(start, time)) else day(time)


def whole_day(time: float, start: date | None) -> str:
    """The date on which a moment falls, as `21 March 2021`, or without a start the nearest day, as `day 77`."""
    if (when := iso_date(start, time)) is None:
        return f"day {math.floor(time + 0.5)}"
    known = date.fromisoformat(when)
    return f"{known.day} {MONTHS[known.month - 1]} {known.year}"


def whole_days(first: float, last: float, start: date | None) -> tuple[str, str]:
    """Two such days, with the year given once if they are different days of one year."""
    since, until = whole_day(first, start), whole_day(last, start)
    shared = start and since != until and since.split()[-1] == until.split()[-1]
    return since.rpartition(" ")[0] if shared else since, until


def dates(first: float, last: float, start: date | None) -> str:
    """`2021-03-21 to 2021-05-05`, or without a start nothing."""
    return " to ".join(dict.fromkeys(filter(None, (iso_date(start, first), iso_date(start, last)))))


def capitalized_name(words: str) -> str:
    """Words that start with a user's name for something. A symbol such as `v` keeps its case, as `V` may be another."""
    return capitalized(words) if words[:4].isalpha() and len(words) > 3 else words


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


def windows_roughly(arcs: Sequence[Arc], most: int, start: date | None) -> str:
    """The same to the day: `never`, `throughout`, or `from day 77 until day 121`."""
    if not (active := active_arcs(arcs)):
        return "never"
    if len(arcs) == 1:
        return "throughout"
    if len(active) > most:
        return f"in {len(active)} spells between {' and '.join(whole_days(active[0].start, active[-1].end, start))}"
    ends = [whole_days(arc.start, arc.end, start) for arc in active]
    return listed([f"on {first}" if first == last else f"from {first} until {last}" for first, last in ends])


def arcs_in_words(arcs: Sequence[Arc], most: int | None = None, pieces: Sequence[Piece] = ()) -> str:
    """The arcs of a custom control: `max until 13.75, singular until 21.99 and min until 42.89`.

    Given the pieces, an interior arc that keeps one level goes by that level.
    """

    def name(arc: Arc) -> str:
        levels = {piece.value for piece in pieces if arc.kind == "interior" and arc.start <= piece.start < arc.end}
        return f"{levels.pop() + 0.0:.6g}" if len(levels) == 1 else arc.kind

    return listed([f"{name(arc)} until {arc.end:.6g}" for arc in arcs], most)


def structure(arcs: Sequence[Arc]) -> str:
    """The kinds of a control's arcs, as in `min-max-min`."""
    return "-".join(arc.kind for arc in arcs)
