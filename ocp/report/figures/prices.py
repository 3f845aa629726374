"""The figure of shadow prices over time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from matplotlib.figure import Figure

from ocp.report.figures import arcs, canvas
from ocp.report.figures.canvas import Picture, label, large_numbers, panels
from ocp.report.figures.custom import TIME
from ocp.report.prices import MOST_LIMITS, Worth, worth_over_time
from ocp.results.outputs import Outputs, outputs_of
from ocp.results.records import Result


def price_pictures(result: Result) -> list[Picture]:
    if not (worths := worth_over_time(result)):
        return []
    caption = f"The {outputs_of(result.scenario).price_means} for one more unit of a limit, by when it is given."
    if len(worths) > MOST_LIMITS:
        caption += f" These are {MOST_LIMITS} of the {len(worths)} limits with a price; summary.json holds them all."
    draw = partial(_draw, worths=worths[:MOST_LIMITS], outputs=outputs_of(result.scenario))
    return [Picture("prices", caption, draw)]


def _draw(figure: Figure, worths: Sequence[Worth], outputs: Outputs) -> None:
    stack = panels(figure, [1.5] * len(worths))
    for axes, worth in zip(stack, worths, strict=True):
        axes.stairs(worth.values, worth.edges, fill=True, color=canvas.BLUE, alpha=arcs.SHADE)
        axes.stairs(worth.values, worth.edges, color=canvas.BLUE, linewidth=1.4)
        axes.set(title=f"{label(worth.limit)}: {worth.unit}", ylabel=outputs.price_means)
        large_numbers(axes.yaxis)
    horizon = worths[0].edges[-1]
    stack[-1].set_xlabel(canvas.time_axis(stack[-1], outputs.start, horizon) if outputs.time_unit else TIME)
