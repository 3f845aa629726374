"""A table of the page."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ocp.report import text


class Sortable(NamedTuple):
    """A cell that sorts by a number, and not by its text."""

    text: str
    key: float


Cell = str | Sortable


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    numeric: bool = True  # whether the columns after the first hold numbers
    sortable: bool = True  # whether the rows are things of one kind
    most: int = 10_000  # rows that are shown


def amount(value: float, shown: Callable[[float], str] = text.compact) -> Sortable:
    return Sortable(shown(value), value)
