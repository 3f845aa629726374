"""Figures of a model that declares the stages of its disease, as the built-in ones do."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ocp.arrays import Array
from ocp.policy import Arc
from ocp.report import text
from ocp.report.evaluation import Evaluation, evaluation_of
from ocp.report.figures import arcs, canvas
from ocp.report.figures.canvas import Picture, finite, label, large_numbers, panels
from ocp.report.figures.curves import CurveFigures
from ocp.report.figures.levels import LevelFigure
from ocp.results.folder.trajectory_table import with_junctions
from ocp.results.outputs import Outputs
from ocp.results.records import Outcome, Result, SolutionRecord

MOST_PANELS = 4
MOST_BARS = 12
STAGES = {
    "S": ("susceptible", canvas.BLUE, "-"),
    "E": ("exposed", canvas.ORANGE, ":"),
    "I": ("infectious", canvas.VERMILLION, "-"),
    "R": ("removed", canvas.GREEN, "--"),
}
PART_COLOURS = {
    "earlier_deaths": canvas.PALE,
    "deaths": canvas.GREY,
    "tests": canvas.BLUE,
    "positives": canvas.ORANGE,
    "doses": canvas.GREEN,
}


class EpidemicFigures:
    """The pictures of one result, which share its trajectory on one grid of times."""

    def __init__(self, result: Result, outputs: Outputs, baselines: Mapping[str, Evaluation]) -> None:
        self.result, self.outputs, self.baselines = result, outputs, baselines
        self.arcs = result.policy.arcs
        self.times = with_junctions(result, np.linspace(0, result.horizon, arcs.switching_steps(outputs) + 1))
        self.paying = outputs.payers
        population = dict(zip(outputs.regions, outputs.population, strict=True))
        # Where there is no room for all, controls that switch come first, and among them those of large regions.
        self.ranked = sorted(self.arcs, key=lambda c: (len(self.arcs[c]) == 1, -population[outputs.controls[c].region]))

    def pictures(self) -> list[Picture]:
        pictures = []
        if self.arcs and self.outputs.decide_every:
            draw = LevelFigure(self.result, self.outputs).draw
            pictures.append(Picture("policy", "The level of each optimised control against time.", draw))
        elif self.arcs:
            order = "" if len(self.arcs) <= arcs.MOST_LABELS else " Rows are in order of first use; some are named."
            pictures.append(Picture("policy", f"When each optimised control is in use.{order}", self._draw_policy))
        pictures += CurveFigures(self.result, self.outputs, self.baselines).pictures()
        if self.arcs and isinstance(self.result, SolutionRecord):
            caption = f"Compartments, control and switching function for {self.ranked[0]}."
            pictures.append(Picture("overview", caption, self._draw_overview))
            if (others := len(self.arcs) - 1) > 0:
                which = (
                    "the other controls" if others <= MOST_PANELS else f"{MOST_PANELS} of the {others} other controls"
                )
                caption = f"Switching functions of {which}. trajectory.csv holds them all."
                pictures.append(Picture("switching", caption, self._draw_switching))
        if (outcome := self.result.outcome) is not None:
            pictures.append(Picture("costs", "The cost by part and by region.", lambda f: self._draw_costs(f, outcome)))
        return pictures

    @cached_property
    def _switching(self) -> dict[str, Array]:
        return self.result.trajectory.switching_functions(self.times)

    def _names(self, *controls: str) -> arcs.KindNames:
        return arcs.kind_names(self.outputs, controls)

    def _time_axis(self, axes: Axes) -> None:
        axes.set_xlabel(canvas.time_axis(axes, self.outputs.start, self.result.horizon))

    def _draw_policy(self, figure: Figure) -> None:
        def first_use(item: tuple[str, Sequence[Arc]]) -> tuple[str, float, float]:
            active = text.active_arcs(item[1])
            start, end = (active[0].start, active[-1].end) if active else (np.inf, np.inf)
            return self.outputs.controls[item[0]].variable, start, -end

        rows = self.arcs if len(self.arcs) <= arcs.MOST_LABELS else dict(sorted(self.arcs.items(), key=first_use))
        kinds = dict.fromkeys(self.outputs.controls[name].variable for name in rows)
        verbs = {variable: words.verb for variable, words in self.outputs.control_words.items()}
        named = {}
        for name, own in rows.items():
            kind, region = self.outputs.controls[name][:2]
            named[region if len(kinds) == 1 else f"{verbs[kind]} {region}"] = own
        arcs.draw_timeline(
            figure, named, "", f"When to {' and '.join(verbs[kind] for kind in kinds)}", self._names(*rows)
        )
        self._time_axis(figure.axes[0])

    def _draw_overview(self, figure: Figure) -> None:
        control = self.ranked[0]
        kind, region = self.outputs.controls[control][:2]
        compartments, level, switching = stack = panels(figure, [2.2, 1.1, 1.7])
        handles: list[Artist] = []
        curves, place = evaluation_of(self.result).curves, self.outputs.regions.index(region)
        for stage, states in self.outputs.stages.items():
            name, colour, dashes = STAGES[stage]
            people = finite(sum(curves.by_region[self.outputs.states.index(state), place] for state in states))
            handles += compartments.plot(curves.times, people, color=colour, linestyle=dashes, label=name)
        compartments.set(title=f"Compartments in {label(region)}", ylabel="persons")
        large_numbers(compartments.yaxis)
        arcs.draw_control(level, self.result.policy.pieces[control])
        level.set(title=kind.capitalize(), ylabel=self.outputs.control_words[kind].axis)
        level.yaxis.set_major_formatter(lambda share, _: text.percent(share))
        arcs.draw_switching_function(switching, self.times, self._switching[control])
        switching.set(title="Switching function", ylabel="cost a day")
        self._time_axis(switching)
        marks = [self._mark_arcs(axes, control, self._names(control)) for axes in stack]
        arcs.add_legend(figure, [*handles, *arcs.kind_patches(self.arcs[control], self._names(control)), *marks[0]])

    def _draw_switching(self, figure: Figure) -> None:
        shown = self.ranked[1 : MOST_PANELS + 1]
        stack = panels(figure, [1.25] * len(shown))
        marks: list[Artist] = []
        for axes, control in zip(stack, shown, strict=True):
            arcs.draw_switching_function(axes, self.times, self._switching[control])
            axes.set(title=label(control, 44), ylabel="cost a day")
            marks += self._mark_arcs(axes, control, self._names(*shown))
        self._time_axis(stack[-1])
        patches = arcs.kind_patches((arc for control in shown for arc in self.arcs[control]), self._names(*shown))
        arcs.add_legend(figure, [*patches, *marks[:1]])

    def _mark_arcs(self, axes: Axes, control: str, names: arcs.KindNames) -> list[Line2D]:
        """Shade the arcs, and dot the analytic times, whose lines are returned."""
        arcs.shade_arcs(axes, self.arcs[control], names)
        analytic = self.result.analytic if isinstance(self.result, SolutionRecord) else None
        windows = analytic.windows.get(control, ()) if analytic else ()
        times = [time for window in windows for time in window if 0 < time < self.result.horizon]
        return [
            axes.axvline(time, color=canvas.INK, linestyle=":", linewidth=1.3, label="analytic time") for time in times
        ][:1]

    def _draw_costs(self, figure: Figure, outcome: Outcome) -> None:
        parts = {
            name: np.nan_to_num(finite(outcome.cost_parts[name]))
            for name in self.outputs.cost_parts
            if name in outcome.cost_parts
        }
        totals = np.sum(list(parts.values()), axis=0)
        shown = [index for index in np.argsort(-totals, kind="stable") if self.outputs.paying[index]][:MOST_BARS]
        used = [name for name, values in parts.items() if values.any()] or ["deaths"]
        by_part, by_region = panels(figure, [0.35 + 0.24 * len(used), 0.35 + 0.24 * len(shown)], shared=False)
        sums = [parts[name].sum() for name in used]
        bars = by_part.barh(
            [self.outputs.cost_parts[name] for name in used], sums, color=[PART_COLOURS[name] for name in used]
        )
        by_part.bar_label(bars, [text.share(part, sum(sums) or 1) for part in sums], padding=3, fontsize=9)
        left = np.zeros(len(shown))
        for name in used:
            by_region.barh(range(len(shown)), parts[name][shown], left=left, color=PART_COLOURS[name])
            left += parts[name][shown]
        by_region.set_yticks(range(len(shown)), [label(self.outputs.regions[index], 22) for index in shown])
        which = "" if len(shown) == len(self.paying) else f": the costliest {len(shown)} of {len(self.paying)}"
        by_part.set_title("Cost by part")
        by_region.set(title=f"Cost by region{which}", xlabel=canvas.COST)
        for axes in (by_part, by_region):
            axes.invert_yaxis()
            axes.set_xlim(0, 1.15 * axes.get_xlim()[1])
            large_numbers(axes.xaxis)
