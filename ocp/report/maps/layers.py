"""What is drawn on the map: the policy and its outcome, each in a few classes of colour."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ocp.arrays import Array, Index
from ocp.report import controls, findings, text
from ocp.report.evaluation import reference_of
from ocp.results.outputs import Outputs, outputs_of_result
from ocp.results.records import Result, SolutionRecord

CLASSES = 5
MOST_VARIABLES = 2
# ColorBrewer's Blues and Oranges.
BLUES = ("#c6dbef", "#9ecae1", "#6baed6", "#3182bd", "#08519c")
ORANGES = ("#fdd0a2", "#fdae6b", "#fd8d3c", "#e6550d", "#a63603")
BLANK = "#e4e4e4"


class Layer(NamedTuple):
    title: str
    values: list[str]  # of each region, in words
    classes: Index  # of each region
    legend: list[tuple[str, str]]  # the colour and the words of each class


def map_layers(result: Result) -> list[Layer]:
    outputs = outputs_of_result(result)
    return [*_policy_layers(result, outputs), *_outcome_layers(result, outputs)]


def _policy_layers(result: Result, outputs: Outputs) -> Iterator[Layer]:
    place = {name: index for index, name in enumerate(outputs.regions)}
    variables = controls.by_variable(outputs, result.policy.arcs)
    regional = [item for item in variables.items() if outputs.controls[next(iter(item[1]))].region]
    for variable, own in regional[:MOST_VARIABLES]:
        first, (days, level, count) = np.full(len(place), np.nan), np.zeros((3, len(place)))
        switched = all(arc.kind in ("min", "max") for arcs in own.values() for arc in arcs)
        for name, arcs in own.items():
            region, active = place[outputs.controls[name].region], text.active_arcs(arcs)
            first[region] = np.fmin(first[region], active[0].start if active else np.nan)
            days[region] += sum(arc.end - arc.start for arc in active)
            used = (piece for piece in result.policy.pieces[name] if piece.kind != "min")
            level[region] += sum(piece.value * (piece.end - piece.start) for piece in used)
            count[region] += 1
        count[np.isnan(first)], unused = np.nan, f"no {variable}"
        if np.isfinite(first).any() and np.nanmax(first) - np.nanmin(first) >= 1:
            day = first if outputs.start is None else np.floor(first + 1e-6)
            yield _layer(f"Start of {variable}", day, unused, shown=lambda t: text.whole_day(t, outputs.start))
        if switched:
            yield _layer(f"Days of {variable}", days / count, unused, shown=lambda days: f"{days:,.0f}")
        else:
            yield _layer(f"Mean level of {variable} while in use", level / np.where(days > 0, days, np.nan), unused)


def _outcome_layers(result: Result, outputs: Outputs) -> Iterator[Layer]:
    totals, reference = findings.regional_totals(outputs, result.outcome), reference_of(result)
    residents = np.where(outputs.population > 0, outputs.population, np.nan)
    if "doses" in totals and any(one.variable == outputs.dose_control for one in outputs.controls.values()):
        yield _layer("Doses per 100 residents", 100 * totals["doses"] / residents, "no residents")
    if (name := next((name for name in ("deaths", "infections") if name in totals), None)) is not None:
        title = name.capitalize()
        yield _layer(f"{title} per 100,000", 1e5 * totals[name] / residents, "no residents", ramps=(ORANGES, BLUES))
        if reference and reference.outcome:
            averted = 1e5 * (getattr(reference.outcome, name) - totals[name]) / residents
            yield _layer(f"{title} averted per 100,000, against {reference.label}", averted, "no residents")
    if isinstance(result, SolutionRecord) and result.players:
        losses = {name: one.cost - one.cooperative_cost for name, one in result.players.items()}
        each = np.array([losses.get(name, np.nan) for name in outputs.regions]) / residents
        yield _layer("Loss per resident against cooperation", each, "does not pay", ramps=(ORANGES, BLUES))


def _layer(
    title: str,
    values: Array,
    blank: str,
    shown: Callable[[float], str] | None = None,
    ramps: tuple[tuple[str, ...], tuple[str, ...]] = (BLUES, ORANGES),
) -> Layer:
    """Classes of about equal numbers of regions. `ramps` colour the values above and below 0; NaN is `blank`."""
    known = np.isfinite(values)
    classes, legend = np.zeros(len(values), dtype=np.intp), []
    if known.any():
        low, *inner, high = np.quantile(values[known], np.linspace(0, 1, CLASSES + 1)).tolist()
        if low < 0 < high:
            inner[int(np.abs(inner).argmin())] = 0.0
        round_edges = {float(round(edge)) if shown else float(f"{edge:.3g}") for edge in inner}
        edges = [low, *sorted(edge for edge in round_edges if low < edge < high), high]
        classes[known] = np.searchsorted(edges[1:-1], values[known], side="right")
        below = sum(edge < 0 for edge in edges[:-1])
        colours = [*reversed(_spread(ramps[1], below)), *_spread(ramps[0], len(edges) - 1 - below)]
        members = [values[known & (classes == k)].tolist() or [edge] for k, edge in enumerate(edges[:-1])]
        spans = [" to ".join(dict.fromkeys(map(shown or text.compact, (min(own), max(own))))) for own in members]
        legend = list(zip(colours, spans, strict=True))
    if not known.all():
        classes[~known] = len(legend)
        legend.append((BLANK, blank))
    used, classes = np.unique(classes, return_inverse=True)
    words = [(shown or text.compact)(value) if np.isfinite(value) else blank for value in values.tolist()]
    return Layer(title, words, classes, [legend[k] for k in used])


def _spread(ramp: tuple[str, ...], count: int) -> list[str]:
    return [ramp[len(ramp) // 2]] if count == 1 else [ramp[round(k)] for k in np.linspace(0, len(ramp) - 1, count)]
