"""Cost profiles of the switching-time search."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from ocp.paper.search import CaseResult, SearchResult
from ocp.report.figures import canvas
from ocp.report.figures.arcs import add_legend
from ocp.report.figures.canvas import BASELINE_LINES, COST, Picture, large_numbers, panels


def search_pictures(result: SearchResult) -> list[Picture]:
    return [
        Picture(
            f"case_{number}",
            f"The cost against the switch times in Case {number}.",
            partial(_draw_surface, case=case)
            if number == 3
            else partial(_draw_curve, case=case, costs=result.baselines),
        )
        for number, case in result.cases.items()
    ]


def _draw_curve(figure: Figure, case: CaseResult, costs: Mapping[str, float]) -> None:
    (axes,) = panels(figure, [3.0])
    axes.plot(case.profile.times, case.profile.costs, color=canvas.BLUE)
    handles: list[Artist] = []
    for name, cost in costs.items():
        colour, dashes = BASELINE_LINES[name]
        handles.append(axes.axhline(cost, color=colour, linestyle=dashes, linewidth=1, label=f"{name} testing"))
    if len(case.windows) == 1:
        handles += axes.plot(case.switch_times, [case.cost], "o", color=canvas.INK, label="minimum")
    for time in filter(None, case.analytic_times or ()):
        handles.append(axes.axvline(time, color=canvas.INK, linestyle=":", label="analytic time"))
    shape, event = ("off, then on", "starts") if case.case == 1 else ("on, then off", "ends")
    axes.set(title=f"Case {case.case}: {shape}", xlabel=f"day on which testing {event}", ylabel=COST)
    large_numbers(axes.yaxis)
    add_legend(figure, handles)


def _draw_surface(figure: Figure, case: CaseResult) -> None:
    (axes,) = panels(figure, [4.2])
    times, costs = case.profile.times, np.ma.masked_invalid(case.profile.costs.T)
    surface = axes.contourf(times, times, costs, levels=20, cmap="cividis")
    bar = figure.colorbar(surface, label=COST)
    large_numbers(bar.ax.yaxis)
    marker: dict[str, Any] = {"markeredgecolor": canvas.INK, "markersize": 8, "clip_on": False}
    handles = axes.plot(*zip(*case.windows.values(), strict=True), "o", color="white", label="minimum", **marker)
    if case.analytic_times and None not in case.analytic_times:
        point = np.array(case.analytic_times)
        handles += axes.plot(point[0], point[1], "X", color=canvas.ORANGE, label="analytic times", **marker)
    axes.set(title="Case 3: off, on, off", xlabel="day on which testing starts", ylabel="day on which it ends")
    add_legend(figure, handles)
