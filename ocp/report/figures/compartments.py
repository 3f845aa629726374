"""Figures of a user's compartment model. Curves are sums over the paying regions."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ocp.report import controls, findings, text
from ocp.report.evaluation import Evaluation, evaluation_of
from ocp.report.figures import arcs, canvas, diagram
from ocp.report.figures.canvas import Picture, finite, label, large_numbers, panels
from ocp.report.figures.curves import CurveFigures, band_note, policy_lines
from ocp.report.figures.levels import MOST_VARIABLES, LevelFigure
from ocp.results.folder.trajectory_table import with_junctions
from ocp.results.outputs import Outputs
from ocp.results.records import Result, SolutionRecord

MOST_COMPARTMENTS = 18
MOST_PANELS = 4  # of switching functions
MOST_GROUP_LABELS = 20
MOST_BARS = 12


class CompartmentFigures:
    """The pictures of one result, which share its trajectory on one grid of times."""

    def __init__(self, result: Result, outputs: Outputs, baselines: Mapping[str, Evaluation]) -> None:
        self.result, self.outputs, self.baselines = result, outputs, baselines
        self.arcs = result.policy.arcs
        self.times = with_junctions(result, np.linspace(0, result.horizon, arcs.switching_steps(outputs) + 1))
        self.curves, self.lines = evaluation_of(result).curves, policy_lines(result, baselines)

    def pictures(self) -> list[Picture]:
        outputs, pictures = self.outputs, []
        if len(outputs.states) <= diagram.MOST_COMPARTMENTS and len(outputs.transitions) <= diagram.MOST_TRANSITIONS:
            draw = partial(diagram.draw_diagram, compartments=outputs.states, transitions=outputs.transitions)
            pictures.append(Picture("diagram", "The compartments, and the transitions between them.", draw))
        if self.arcs:
            count = len(controls.by_variable(outputs, self.arcs))
            caption = "The level of each control against time." + _cut(count, MOST_VARIABLES)
            pictures.append(Picture("policy", caption, LevelFigure(self.result, outputs).draw))
        payers = outputs.payers
        where = payers[0] if len(payers) == 1 else f"the {len(payers)} {'paying ' * (not outputs.paying.all())}regions"
        cut = _cut(len(outputs.states), MOST_COMPARTMENTS)
        pictures += CurveFigures(self.result, outputs, self.baselines).pictures()
        name = "compartments" if evaluation_of(self.result).infectious is not None else "epidemic"
        pictures.append(
            Picture(name, f"Persons in each compartment, in {where}.{cut}{band_note(self.lines)}", self._draw_totals)
        )
        if len(outputs.groups) > 1:
            caption = f"The share of each group that is in each compartment under this policy, in {where}.{cut}"
            pictures.append(Picture("groups", caption, self._draw_groups))
        if self.arcs and isinstance(self.result, SolutionRecord):
            which = (
                "each control" if len(self.arcs) <= MOST_PANELS else f"{MOST_PANELS} of the {len(self.arcs)} controls"
            )
            caption = f"The switching function of {which}."
            if any(arc.kind not in ("min", "max") for own in self.arcs.values() for arc in own):
                caption += " Where a control is between its bounds, it moves in steps, so this ripples about zero."
            pictures.append(Picture("switching", caption, self._draw_switching))
        if self.result.outcome is not None and outputs.cost_parts:
            caption = "The cost by part" + " and by region" * (len(payers) > 1) + "."
            pictures.append(Picture("costs", caption, self._draw_costs))
        return pictures

    def _time_axis(self, axes: Axes, most: int = 7) -> str:
        axes.set_xlim(0, self.result.horizon)
        return canvas.time_axis(axes, self.outputs.start, self.result.horizon, most)

    def _grid(self, figure: Figure, unit: str) -> list[Axes]:
        """A small panel for each compartment."""
        names = self.outputs.states[:MOST_COMPARTMENTS]
        columns = min(len(names), 2 if len(names) in (2, 4) else 3)
        rows = -(-len(names) // columns)
        figure.set_size_inches(canvas.WIDTH, 1.55 * rows + 0.9)
        grid = [figure.add_subplot(rows, columns, index + 1) for index in range(len(names))]
        for index, (axes, name) in enumerate(zip(grid, names, strict=True)):
            axes.set_title(label(name, 18))
            axes.tick_params(labelsize=8.5)
            axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            large_numbers(axes.yaxis)
            self._time_axis(axes, 4)
            if index >= len(names) - columns and self.outputs.start is None:
                axes.set_xlabel("day")
            if index % columns == 0:
                axes.set_ylabel(unit)
        return grid

    def _draw_totals(self, figure: Figure) -> None:
        for index, axes in enumerate(self._grid(figure, "persons")):
            for line in self.lines:
                line.draw(axes, line.evaluation.curves.by_group[index].sum(axis=0))
            for line in self.lines[:2]:
                line.draw_band(axes, [index])
            _from_zero(axes)
        arcs.add_legend(figure, figure.axes[0].lines if self.baselines else [])

    def _draw_groups(self, figure: Figure) -> None:
        groups = self.outputs.groups
        colours = canvas.group_colours(len(groups))
        shares = 100 * finite(self.curves.by_group) / np.maximum(self.curves.by_group[:, :, :1].sum(axis=0), 1e-300)
        for own, axes in zip(shares, self._grid(figure, "% of the group"), strict=False):
            for group, values, colour in zip(groups, own, colours, strict=False):
                axes.plot(self.curves.times, values, color=colour, linewidth=1.4, label=label(group, 16))
            _from_zero(axes)
        handles = figure.axes[0].lines[:: -(-len(groups) // MOST_GROUP_LABELS)]
        figure.legend(handles=handles, loc="outside lower center", ncols=5 if max(map(len, groups)) < 9 else 3)

    def _draw_switching(self, figure: Figure) -> None:
        # Controls that switch come first, among them those of large regions, and each variable takes its turn.
        population = dict(zip(self.outputs.regions, self.outputs.population, strict=True))
        turns: dict[str, int] = {}
        for own in controls.by_variable(self.outputs, self.arcs).values():
            keys = {name: (len(own[name]) == 1, -population.get(self.outputs.controls[name].region, 0)) for name in own}
            turns |= {name: turn for turn, name in enumerate(sorted(own, key=keys.__getitem__))}
        chosen = sorted(turns, key=turns.__getitem__)[:MOST_PANELS]
        shown = [name for name in self.arcs if name in chosen]
        switching, stack = self.result.trajectory.switching_functions(self.times), panels(figure, [1.25] * len(shown))
        names = arcs.kind_names(self.outputs, shown)
        for axes, name in zip(stack, shown, strict=True):
            arcs.draw_switching_function(axes, self.times, switching[name])
            arcs.shade_arcs(axes, self.arcs[name], names)
            axes.set(title=label(name, 50), ylabel="cost a day")
        stack[-1].set_xlabel(self._time_axis(stack[-1]))
        arcs.add_legend(figure, arcs.kind_patches((arc for name in shown for arc in self.arcs[name]), names))

    def _draw_costs(self, figure: Figure) -> None:
        outputs = self.outputs
        results = [(label(line.evaluation.label), line.evaluation, line.colour) for line in self.lines]
        by_part = [findings.cost_by_part(result.outcome) for _, result, _ in results]
        charts = [("part", list(by_part[0]), np.array([list(parts.values()) for parts in by_part]))]
        if len(outputs.payers) > 1:
            outcomes = [result.outcome for _, result, _ in results if result.outcome]
            by_region = np.array([np.sum(list(outcome.cost_parts.values()), axis=0) for outcome in outcomes])
            charts.append(("region", outputs.payers, by_region[:, outputs.paying]))
        row = 0.1 + 0.16 * len(results)
        stack = panels(figure, [0.4 + row * min(len(names), MOST_BARS) for _, names, _ in charts], shared=False)
        handles: list[Artist] = []
        for axes, (subject, names, costs) in zip(stack, charts, strict=True):
            costs = np.nan_to_num(finite(costs))
            shown, height = np.argsort(-abs(costs).max(axis=0), kind="stable")[:MOST_BARS], 0.8 / len(results)
            for index, ((words, _, colour), own) in enumerate(zip(results, costs[:, shown], strict=True)):
                places = np.arange(len(shown)) - 0.4 + (index + 0.5) * height
                bars = axes.barh(places, own, height, color=colour, label=words)
                axes.bar_label(bars, [text.compact(cost) for cost in own], padding=3, fontsize=8.5)
                handles += [bars] * (axes is stack[0])  # type: ignore[list-item]
            axes.set_yticks(range(len(shown)), [label(names[index], 22) for index in shown])
            which = "" if len(shown) == len(names) else f": the largest {len(shown)} of {len(names)}"
            axes.set(title=f"Cost by {subject}{which}", ylim=(len(shown) - 0.5, -0.5))
            axes.margins(x=0.17)
            large_numbers(axes.xaxis)
        stack[-1].set_xlabel(canvas.COST)
        arcs.add_legend(figure, handles if self.baselines else [])


def _cut(count: int, most: int) -> str:
    return "" if count <= most else f" These are the first {most} of {count}; trajectory.csv holds them all."


def _from_zero(axes: Axes) -> None:
    """Start the axis at 0, unless a curve goes below it, or all stay so far above it that they would look flat."""
    least, most = axes.dataLim.intervaly
    if -1e-6 * most <= least < 0.5 * most:
        axes.set_ylim(bottom=0)
