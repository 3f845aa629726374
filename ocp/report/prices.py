"""Shadow prices over time, as what one more unit of a limit is worth in each period."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocp.arrays import Array
from ocp.report import text
from ocp.results.outputs import Outputs, outputs_of
from ocp.results.records import Result

MOST_LIMITS = 4  # in the figure and in the table
NEGLIGIBLE = 1e-6  # of the greatest worth


class Worth(NamedTuple):
    """The fall in cost for one more unit of a limit, in each period."""

    limit: str
    edges: Array
    values: Array
    unit: str  # in words


def worth_over_time(result: Result) -> list[Worth]:
    """For each limit that has shadow prices over time. Different constraints come first, then higher prices.

    An equality whose price is negative at some time is left out: a unit more does not ease it.
    """
    outputs, found = outputs_of(result.scenario), []
    for limit in sorted(result.limits, key=lambda limit: -abs(limit.shadow_price)):
        if limit.shadow_prices is None or min(limit.shadow_prices.values) < -NEGLIGIBLE * abs(limit.shadow_price):
            continue
        edges, prices = np.array(limit.shadow_prices.times), np.array(limit.shadow_prices.values)
        if any(limit.name == label or limit.name.startswith(f"{label}[") for label in outputs.running_totals):
            # A unit that arrives in one period eases the limit from then on.
            values, unit = np.cumsum(prices[::-1])[::-1], "one more unit from then on"
        else:
            values, unit = prices / np.diff(edges), f"one more unit for one {outputs.time_unit or 'unit of time'}"
        unit = outputs.limit_units.get(limit.name.partition("[")[0], unit)
        found.append(Worth(limit.name, edges, np.where(values > NEGLIGIBLE * values.max(), values, 0.0), unit))
    dearest = {one.limit.partition("[")[0]: one.limit for one in reversed(found)}.values()
    return sorted(found, key=lambda one: one.limit not in dearest)


def peak_in_words(worth: Worth, outputs: Outputs) -> str:
    peak = np.flatnonzero(worth.values == worth.values.max())
    first, last = worth.edges[peak[0]], worth.edges[peak[-1] + 1]
    when = f"{'on days' if outputs.time_unit else 'from'} {span_in_words(first, last, outputs)}"
    return f"{worth.unit} is worth most {when}: {text.rounded(worth.values.max())}"


def span_in_words(first: float, last: float, outputs: Outputs) -> str:
    if not outputs.time_unit:
        return f"{first:.4g} to {last:.4g}"
    dates = text.dates(first, last, outputs.start)
    return f"{text.day(first)} to {text.day(last)}" + (f" ({dates})" if dates else "")


def price_rows(result: Result) -> list[list[str]]:
    """A row for each period in which a limit is worth anything, under a first row of headings."""
    outputs, shown = outputs_of(result.scenario), worth_over_time(result)[:MOST_LIMITS]
    if not shown:
        return []
    edges, table = shown[0].edges, np.array([one.values for one in shown]).T
    return [["Days" if outputs.time_unit else "Time", *(f"{one.limit}: {one.unit}" for one in shown)]] + [
        [span_in_words(edges[k], edges[k + 1], outputs), *map(text.compact, table[k])]
        for k in np.flatnonzero(table.any(axis=1))
    ]
