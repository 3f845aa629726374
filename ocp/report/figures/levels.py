"""The figure of each control's level against time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from ocp.report import controls, text
from ocp.report.figures import arcs, canvas
from ocp.report.figures.canvas import label, large_numbers, panels
from ocp.results.outputs import Outputs
from ocp.results.records import Result

COLUMNS = 800  # of a heat map
MOST_VARIABLES = 6
MOST_PANELS = 4  # of single controls; a variable with more is drawn as a heat map
MOST_ROW_LABELS = 30
LEVELS = LinearSegmentedColormap.from_list("levels", ["#F2F2F2", canvas.SKY, canvas.BLUE, "#003A5C"])


class LevelFigure:
    def __init__(self, result: Result, outputs: Outputs) -> None:
        self.result, self.outputs = result, outputs

    def draw(self, figure: Figure) -> None:
        variables = list(controls.by_variable(self.outputs, self.result.policy.arcs).items())[:MOST_VARIABLES]
        most = MOST_PANELS if len(variables) <= 2 else 1
        shown: list[tuple[str, list[str]]] = []
        for variable, own in variables:
            shown += (
                [(controls.plain_name(self.outputs, name), [name]) for name in own]
                if len(own) <= most
                else [(variable, list(own))]
            )
        heights = [1.15 if len(names) == 1 else 0.6 + 0.14 * min(len(names), 24) for _, names in shown]
        stack = panels(figure, heights)
        for axes, (title, names) in zip(stack, shown, strict=True):
            axes.set_title(label(text.capitalized_name(title), 50))
            if len(names) == 1:
                self._draw_level(axes, names[0])
            else:
                self._draw_heat_map(figure, axes, names)
        stack[-1].set_xlim(0, self.result.horizon)
        stack[-1].set_xlabel(canvas.time_axis(stack[-1], self.outputs.start, self.result.horizon))

    def _draw_level(self, axes: Axes, name: str) -> None:
        control = self.outputs.controls[name]
        arcs.draw_control(axes, self.result.policy.pieces[name])
        times, values = axes.lines[0].get_data()
        axes.fill_between(times, values, control.lower, step="post", color=canvas.BLUE, alpha=arcs.SHADE, linewidth=0)
        if 0 < (span := control.upper - control.lower) < np.inf:
            axes.set_ylim(control.lower - 0.04 * span, control.upper + 0.06 * span)
        words = self.outputs.control_words.get(control.variable)
        axes.set_ylabel(words.axis if words else "level")
        if words:
            axes.yaxis.set_major_formatter(lambda share, _: text.percent(share))

    def _draw_heat_map(self, figure: Figure, axes: Axes, names: Sequence[str]) -> None:
        own, horizon = [self.outputs.controls[name] for name in names], self.result.horizon
        middles = (np.arange(COLUMNS) + 0.5) * horizon / COLUMNS
        levels = np.array([self.result.policy.value(name, middles) for name in names])
        lower, upper = np.array([(one.lower, one.upper) for one in own]).T[..., None]
        unit, least = "level", lower.min()
        if np.ptp(upper) > 0 and np.isfinite(upper - lower).all():
            levels, unit, least = (levels - lower) / np.maximum(upper - lower, 1e-300), "share of its range", 0.0
        top = levels.max() if levels.max() > least else least + 1
        extent = (0, horizon, len(names) - 0.5, -0.5)
        image = axes.imshow(levels, LEVELS, aspect="auto", interpolation="nearest", extent=extent, vmin=least, vmax=top)
        large_numbers(figure.colorbar(image, ax=axes, label=unit, aspect=14).ax.yaxis)
        groups = [one.group for one in own]
        firsts = [row for row, group in enumerate(groups) if row == 0 or group != groups[row - 1]]
        if len(names) > MOST_ROW_LABELS and 1 < len(firsts) <= MOST_ROW_LABELS:
            rows = [(first + end - 1) / 2 for first, end in zip(firsts, [*firsts[1:], len(names)], strict=True)]
            labels = [groups[first] for first in firsts]
            axes.set_ylabel("a row for each region")
            for first in firsts[1:]:
                axes.axhline(first - 0.5, color=canvas.INK, linewidth=0.6)
        else:
            step = -(-len(names) // MOST_ROW_LABELS)
            rows = list(range(0, len(names), step))
            labels = [", ".join(filter(None, (one.region, one.group))) for one in own[::step]]
        axes.set_yticks(rows, [label(words, 22) for words in labels], fontsize=8.5)
        axes.tick_params(axis="y", length=0)
