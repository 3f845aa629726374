"""Rows of a table of regions that are totals of other rows."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import accumulate

from ocp.scenario.parsing.places import Place, listed, shown
from ocp.scenario.tables.table import TOTALS, header_form

_WORLD_POPULATION = 9e9  # rounded up
_GROUP_OF_COUNTRIES = re.compile(
    r"world|wld|e[ua]_?\d\d(_\d{4})?|efta|eea\d*|(european_union|euro_area|oecd)(_.*)?|(high|low|.*middle)_income"
)
_FEW_REGIONS = 10  # among so few, a group of countries is more likely a region in its own right
_CURE = "Keep the regions alone, with regions.where."


def total_rows(names: Sequence[str], people: Sequence[float], places: Sequence[Place], notices: list[str]) -> set[int]:
    """The rows to leave out, because they are called a total and are the sum of all the others."""
    everyone, totals = sum(people), set()
    for row, (name, place) in enumerate(zip(names, places, strict=True)):
        sums_the_rest = math.isclose(2 * people[row], everyone or 1, rel_tol=1e-9)
        if header_form(name) in TOTALS:
            if not sums_the_rest:
                raise place.error(
                    "this looks like a total, but is not the sum of the other rows. "
                    "Rename it, or leave it out with regions.where."
                )
            notices.append(place.says("this row is the total of the others, and is ignored."))
            totals.add(row)
        elif sums_the_rest and len(names) > 4:  # among fewer, round numbers add up by chance
            notices.append(place.says(f"this population is the sum of all the others, so it may be a total. {_CURE}"))
    return totals


def double_counting(names: Sequence[str], people: Sequence[float], file: str) -> list[str]:
    """Notices for signs that people are counted more than once."""
    place, notices = Place(file), []
    if sum(people) > _WORLD_POPULATION:
        largest = [shown(name) for _, name in sorted(zip(people, names, strict=True), reverse=True)[:3]]
        notices.append(
            place.says(
                f"the populations add up to {sum(people):,.0f}, more than live on Earth. The largest are "
                f"{listed(largest)}. Leave out aggregates with regions.where, and check regions.scale."
            )
        )
    groups = [shown(name) for name in names if _GROUP_OF_COUNTRIES.fullmatch(header_form(name))]
    if groups and len(names) > _FEW_REGIONS:
        notices.append(place.says(f"groups of countries may count people twice: {listed(groups)}. {_CURE}"))
    if subtotals := _subtotals(names, people) or _subtotals(names[::-1], people[::-1])[::-1]:
        notices.append(place.says(f"these are sums of the rows next to them: {listed(map(shown, subtotals))}. {_CURE}"))
    return notices


def _subtotals(names: Sequence[str], people: Sequence[float]) -> list[str]:
    """Rows that sum the rows just below them. Chance gives a few, so they must account for most of the table."""
    running = list(accumulate(map(round, people)))
    row_reaching = {total: row for row, total in enumerate(running)}
    found, covered = [], set[int]()
    for row, name in enumerate(names):
        last = row_reaching.get(running[row] + round(people[row]), row)
        if row + 2 <= last < row + len(names) - 1 and people[row] % 100:
            found.append(name)
            covered.update(range(row, last + 1))
    return found if len(covered) > max(len(names) / 2, 4) else []
