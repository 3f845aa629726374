"""Figures of a sweep. Only verified points are drawn."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ocp.report.figures import canvas
from ocp.report.figures.arcs import add_legend
from ocp.report.figures.canvas import COST, Picture, label, large_numbers, panels
from ocp.sweeps.point import Point, as_text
from ocp.sweeps.trade_off import TradeOff

MOST_CONTROLS = 6
MOST_KEYS = 6
MOST_TICKS = 10
MOST_CURVES = 6
LABEL_ROOM = (0.1, 0.06)  # the share of each axis that a point's label takes
LOGARITHMIC_SPAN = 50


def sweep_pictures(
    points: Sequence[Point], varied: Sequence[str], sampled: bool, baselines: Mapping[str, str], time_unit: str | None
) -> list[Picture]:
    """`baselines` gives the label of each."""
    verified = [point for point in points if point.status == "optimal"]
    if not verified:
        return []
    keys = [key for key in varied if len(_levels(points, key)) > 1] or [varied[0]]
    if len(keys) == 1:
        draw = partial(_draw_curves, points=points, key=keys[0], baselines=baselines, time_unit=time_unit)
    elif len(keys) == 2 and not sampled:
        draw = partial(_draw_maps, points=points, across=keys[0], up=keys[1])
    else:
        draw = partial(_draw_scatter, points=verified, keys=keys[:MOST_KEYS])
    pictures = [Picture("sweep", "The optimum against the varied keys.", draw)]
    if shares := [point.regret_share for point in verified if point.regret_share is not None]:
        pictures.append(Picture("sweep_regret", "The nominal policy's regret.", partial(_draw_regret, shares=shares)))
    return pictures


def trade_off_pictures(curves: Sequence[TradeOff]) -> list[Picture]:
    draw = partial(_draw_trade_offs, curves=curves)
    return [Picture("sweep_trade_off", "Deaths against spending, at each optimum.", draw)] if curves else []


def _draw_trade_offs(figure: Figure, curves: Sequence[TradeOff]) -> None:
    (axes,) = panels(figure, [3.4])
    shown = [curves[index] for index in np.unique(np.linspace(0, len(curves) - 1, MOST_CURVES).round().astype(int))]
    for curve, colour in zip(shown, canvas.PALETTE, strict=False):
        axes.plot(curve.spending, curve.deaths, "o-", color=colour, markersize=4, label=label(curve.others, 44))
    axes.margins(0.12)
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    named: list[Any] = []
    for curve in shown:
        for value, place in zip(curve.values, zip(curve.spending, curve.deaths, strict=True), strict=True):
            share = (np.array(place) - limits[:, 0]) / np.ptp(limits, axis=1)
            if all((abs(share - other) > LABEL_ROOM).any() for other in named):
                named.append(share)
                axes.annotate(label(value, 14), place, xytext=(5, 5), textcoords="offset points", fontsize=9)
    which = "" if len(shown) == len(curves) else f" ({len(shown)} of {len(curves)} curves)"
    axes.set_title(f"Deaths against spending, by {label(curves[0].key, 36)}{which}")
    axes.set(xlabel="money spent (scenario currency)", ylabel="deaths")
    large_numbers(axes.xaxis)
    large_numbers(axes.yaxis)
    if len(shown) > 1:
        figure.legend(handles=axes.lines, loc="outside lower center", ncols=2)


def _is_numeric(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _levels(points: Sequence[Point], key: str) -> list[str]:
    """The distinct values of a key as text, in order of size where they have one."""
    values = [point.values[key] for point in points]
    return list(dict.fromkeys(map(as_text, sorted(values) if _is_numeric(values) else values)))


def _name_levels(axis: Any, levels: Sequence[str], key: str) -> None:
    def short(level: str) -> str:
        try:
            return f"{float(level):.3g}"
        except ValueError:
            return label(level, 14)

    shown = range(0, len(levels), -(-len(levels) // MOST_TICKS))
    axis.set_ticks(shown, [short(levels[index]) for index in shown], fontsize=9)
    axis.set_label_text(label(key, 60))


def _positions(axes: Axes, points: Sequence[Point], key: str) -> list[float]:
    """Where each point stands on the horizontal axis, which this sets up."""
    values = [point.values[key] for point in points]
    axes.margins(x=0.04)
    if not _is_numeric(values):
        _name_levels(axes.xaxis, levels := _levels(points, key), key)
        return [levels.index(as_text(value)) for value in values]
    if min(values) > 0 and max(values) >= LOGARITHMIC_SPAN * min(values):
        axes.set_xscale("log")
    axes.set_xlabel(label(key, 60))
    large_numbers(axes.xaxis)
    return values


def _objective(points: Sequence[Point]) -> tuple[str, str]:
    """A title, and the label of an axis."""
    return ("Value", "value (maximised)") if any(point.maximize for point in points) else ("Cost", COST)


def _costs(points: Sequence[Point]) -> list[float]:
    return [point.cost if point.status == "optimal" and point.cost is not None else np.nan for point in points]


def _draw_curves(
    figure: Figure, points: Sequence[Point], key: str, baselines: Mapping[str, str], time_unit: str | None
) -> None:
    switches, costs = panels(figure, [2.2, 2.2])
    switches.margins(x=0.04)
    placed = sorted(zip(_positions(costs, points, key), points, strict=True), key=lambda pair: pair[0])
    x, points = [position for position, _ in placed], [point for _, point in placed]
    handles: list[Artist] = [*costs.plot(x, _costs(points), "o-", color=canvas.INK, markersize=4, label="optimum")]
    for name, words in baselines.items():
        colour, dashes = canvas.BASELINE_LINES[name]
        if any(name in point.baselines for point in points):
            baseline = [point.baselines.get(name, np.nan) for point in points]
            handles += costs.plot(x, baseline, color=colour, linestyle=dashes, label=words)
    switches.set(title="Switch times", ylabel=time_unit or "time")
    title, unit = _objective(points)
    costs.set(title=title, ylabel=unit)
    large_numbers(costs.yaxis)
    add_legend(figure, handles + _draw_switches(switches, [pair for pair in placed if pair[1].status == "optimal"]))


def _draw_switches(axes: Axes, placed: Sequence[tuple[float, Point]]) -> list[Artist]:
    """Markers and no lines, since the switches of two points need not correspond."""
    controls = list(dict.fromkeys(control for _, point in placed for control in point.arcs))
    few = len(controls) <= MOST_CONTROLS
    groups = {label(control, 22): [control] for control in controls} if few else {"a switch": controls}
    handles: list[Artist] = []
    for (name, group), colour, marker in zip(groups.items(), cycle(canvas.PALETTE), cycle("os^vDP")):
        marks = [(x, arc.start) for x, point in placed for control in group for arc in point.arcs.get(control, ())[1:]]
        x, times = np.reshape(marks, (-1, 2)).T
        handles += axes.plot(x, times, marker, color=colour, markersize=5 if few else 2, label=name, rasterized=not few)
    return handles


def _draw_maps(figure: Figure, points: Sequence[Point], across: str, up: str) -> None:
    kinds, costs = panels(figure, [2.7, 2.7])
    columns, rows = _levels(points, across), _levels(points, up)
    counts = Counter(point.structure for point in points if point.status == "optimal")
    common = [structure for structure, _ in counts.most_common(len(canvas.PALETTE))]
    names, colours = [*common, "other"], [*canvas.PALETTE[: len(common)], canvas.GREY]
    codes, values = np.full((2, len(rows), len(columns)), np.nan)
    for point in points:
        if point.status == "optimal":
            cell = rows.index(as_text(point.values[up])), columns.index(as_text(point.values[across]))
            codes[cell], values[cell] = (
                names.index(point.structure if point.structure in common else "other"),
                point.cost,
            )
    objective, unit = _objective(points)
    grid: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    kinds.imshow(codes, cmap=ListedColormap(colours), vmin=-0.5, vmax=len(names) - 0.5, **grid)
    large_numbers(figure.colorbar(costs.imshow(values, cmap="cividis", **grid), label=unit).ax.yaxis)
    for axes, title in ((kinds, "Arcs of the optimal policy"), (costs, objective)):
        axes.set_title(title)
        _name_levels(axes.yaxis, rows, up)
    _name_levels(costs.xaxis, columns, across)
    handles = [Patch(color=colours[code], label=label(name, 60)) for code, name in enumerate(names) if code in codes]
    handles += [Patch(facecolor="white", edgecolor=canvas.GREY, label="not verified")] * bool(np.isnan(codes).any())
    figure.legend(handles=handles, loc="outside upper center", ncols=3 if max(map(len, names)) < 20 else 1)


def _draw_scatter(figure: Figure, points: Sequence[Point], keys: Sequence[str]) -> None:
    stack = panels(figure, [1.7] * len(keys), shared=False)
    for axes, key in zip(stack, keys, strict=True):
        axes.plot(_positions(axes, points, key), _costs(points), "o", color=canvas.BLUE, markersize=3.5, alpha=0.7)
        axes.set_ylabel(_objective(points)[0].lower())
        large_numbers(axes.yaxis)
    stack[0].set_title(f"Optimal {_objective(points)[1]}")


def _draw_regret(figure: Figure, shares: Sequence[float]) -> None:
    (axes,) = panels(figure, [2.6])
    axes.ecdf(100 * np.array(shares), color=canvas.BLUE)
    axes.margins(x=0.03)
    axes.set(
        title="Regret of the nominal policy",
        xlabel="distance from the draw's own optimum (%)",
        ylabel="share of draws at or below",
    )
