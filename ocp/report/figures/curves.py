"""The curves of any epidemic: the wave in each region, the infectious under each policy, and the doses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ocp.arrays import Array
from ocp.report import text
from ocp.report.evaluation import Evaluation, evaluation_of
from ocp.report.figures import arcs, canvas
from ocp.report.figures.canvas import Picture, finite, label, large_numbers, panels
from ocp.results.outputs import Outputs
from ocp.results.records import Result

MOST_NAMED = 6  # regions that each have a colour
MOST_WAVES = 150
MOST_LAYERS = 20  # groups whose doses are stacked
FEW_DRAWS = 20
TAIL = 0.05  # the share of more draws than that which lies beyond each edge of a band
VISIBLE_SHARE = 0.2  # of the doses: the largest regions are not drawn apart if they get less
SMALL = 0.15  # of the highest curve: a policy that stays below this gets a panel of its own
CLOSE = 0.25  # of the highest curve: policies that differ by less get a panel for their difference


class PolicyLine(NamedTuple):
    """How one policy is drawn."""

    evaluation: Evaluation
    colour: str
    dashes: str

    def draw(self, axes: Axes, values: Array) -> list[Line2D]:
        times, words = self.evaluation.curves.times, label(self.evaluation.label)
        return axes.plot(times, finite(values), color=self.colour, linestyle=self.dashes, label=words)

    def draw_band(self, axes: Axes, states: Sequence[int]) -> None:
        """The spread over the draws of the persons in these compartments."""
        if (draws := self.evaluation.draws) is not None:
            tail = 0.0 if len(draws) <= FEW_DRAWS else TAIL
            low, high = np.quantile(finite(draws[:, states].sum(axis=1)), [tail, 1 - tail], axis=0)
            axes.fill_between(self.evaluation.curves.times, low, high, color=self.colour, alpha=0.16, linewidth=0)


def band_note(lines: Sequence[PolicyLine]) -> str:
    if (draws := lines[0].evaluation.draws) is None:
        return ""
    held = f"all {len(draws)} draws" if len(draws) <= FEW_DRAWS else f"the middle {1 - 2 * TAIL:.0%} of the draws"
    return f" Lines are means, and each band holds {held} on that day."


def policy_lines(result: Result, others: Mapping[str, Evaluation]) -> list[PolicyLine]:
    """The result's own comes first."""
    styles = zip(others.values(), canvas.line_styles(others), strict=True)
    return [PolicyLine(evaluation_of(result), canvas.BLUE, "-"), *(PolicyLine(one, *style) for one, style in styles)]


class CurveFigures:
    def __init__(self, result: Result, outputs: Outputs, others: Mapping[str, Evaluation]) -> None:
        self.result, self.outputs, self.lines = result, outputs, policy_lines(result, others)
        self.own, payers = self.lines[0].evaluation, outputs.payers
        self.curves, paying = self.own.curves, "paying " * (not outputs.paying.all())
        self.where = f" in the {len(payers):,} {paying}regions" if len(payers) > 1 else f" in {payers[0]}"
        self.where *= len(outputs.regions) > 1

    def pictures(self) -> list[Picture]:
        pictures, regions = [], len(self.outputs.regions)
        if self.own.infectious is not None:
            if regions > 1:
                some = f" The grey lines are {MOST_WAVES} of the {regions:,} regions." * (regions > MOST_WAVES)
                caption = f"The share of each region's residents who are infectious, under {self.own.label}.{some}"
                caption += " Each is a mean over the draws." * (self.own.draws is not None)
                pictures.append(Picture("waves", caption, self._draw_waves))
            counted = " + ".join(self.outputs.infectious())
            caption = f"People who are infectious{f' ({counted})' * (not self.outputs.stages)}{self.where}."
            pictures.append(Picture("epidemic", caption + band_note(self.lines), self._draw_infectious))
        if self.curves.doses_by_region is not None:
            means = ", as the mean of each period" * bool(self.outputs.decide_every)
            pictures.append(Picture("doses", f"Doses given each day{self.where}{means}.", self._draw_doses))
        return pictures

    def _finish(self, figure: Figure, stack: list[Axes], handles: list[Artist]) -> None:
        """Shade the times of the control if there is just one, and add the time axis and the legend."""
        if len(self.result.policy.pieces) == 1 and self.outputs.decide_every is None:
            ((control, own),) = self.result.policy.arcs.items()
            names, shade = arcs.kind_names(self.outputs, [control]), 0.15 if self.own.draws is None else 0.07
            for axes in stack:
                arcs.shade_arcs(axes, own, names, shade)
            handles = [*handles, *arcs.kind_patches(own, names, shade)]
        for axes in stack:
            large_numbers(axes.yaxis)
        stack[-1].set_xlim(0, self.result.horizon)
        stack[-1].set_xlabel(canvas.time_axis(stack[-1], self.outputs.start, self.result.horizon))
        arcs.add_legend(figure, handles)

    def _draw_waves(self, figure: Figure) -> None:
        assert self.own.infectious is not None
        (axes,), names, times = panels(figure, [2.4]), self.outputs.regions, self.curves.times
        population = self.outputs.population
        shares = finite(100 * self.own.infectious / np.maximum(population, 1e-300)[:, None])
        handles: list[Artist] = []
        if len(names) <= MOST_NAMED:
            for name, own, colour in zip(names, shares, canvas.PALETTE, strict=False):
                handles += axes.plot(times, own, color=colour, label=label(name))
        else:
            order = np.argsort(np.nan_to_num(shares).argmax(axis=1), kind="stable")
            shown = order[np.unique(np.linspace(0, len(names) - 1, MOST_WAVES).astype(int))]
            waves = [np.column_stack([times, own]) for own in shares[shown]]
            thin = LineCollection(waves, colors="#B5B5B5", linewidths=0.6, rasterized=len(shown) > 30, label="a region")
            axes.add_collection(thin)
            first = np.nan_to_num(shares[:, 1]).argmax()
            words = f"{label(names[first], 22)}, most infected at first"
            handles += [thin, *axes.plot(times, shares[first], color=canvas.VERMILLION, label=words)]
            everyone = 100 * finite(self.own.infectious.sum(axis=0)) / population.sum()
            handles += axes.plot(times, everyone, color=canvas.INK, label="all together")
        axes.set(title="The wave in each region", ylabel="infectious (% of residents)")
        axes.set_ylim(bottom=0)
        self._finish(figure, [axes], handles)

    def _draw_infectious(self, figure: Figure) -> None:
        curves = [line.evaluation.infectious for line in self.lines]
        own, *others = totals = [one[self.outputs.paying].sum(axis=0) for one in curves if one is not None]
        close = 0 < max((np.abs(other - own).max() for other in others), default=0) < CLOSE * np.max(totals)
        small = 0 < own.max() < SMALL * np.max(totals)
        stack = panels(figure, [2.3, 1.6] if close or small else [2.6])
        handles: list[Artist] = []
        for line, total in zip(self.lines, totals, strict=True):
            handles += line.draw(stack[0], total)
        states = [self.outputs.states.index(name) for name in self.outputs.infectious()]
        for line in self.lines[:2]:
            line.draw_band(stack[0], states)
        if caps := [np.array([(0.0, one.value), *one.changes]).T for one in self.outputs.infectious_caps]:
            times = self.curves.times
            cap = np.min([values[np.searchsorted(days, times, "right") - 1] for days, values in caps], axis=0)
            handles += stack[0].step(times, cap, where="post", color=canvas.INK, linewidth=0.9, label="cap")
        stack[0].set(title=label(f"Infectious{self.where}", 50), ylabel="persons")
        stack[0].set_ylim(bottom=0)
        if close:
            stack[1].axhline(0, color=canvas.BLUE)
            for line, other in zip(self.lines[1:], others, strict=True):
                line.draw(stack[1], other - own)
            stack[1].set(title=label(f"Difference from {self.own.label}", 50), ylabel="persons")
        if small:
            self.lines[0].draw(stack[1], own)
            self.lines[0].draw_band(stack[1], states)
            stack[1].set(title=label(f"Under {self.own.label} alone", 50), ylabel="persons", ylim=(0, None))
        self._finish(figure, stack, handles)

    def _draw_doses(self, figure: Figure) -> None:
        outputs, by_region, by_group = self.outputs, self.curves.doses_by_region, self.curves.doses_by_group
        assert by_region is not None and by_group is not None
        by_region = by_region[outputs.paying]
        if 1 < len(outputs.groups) <= MOST_LAYERS:
            names, layers, colours = list(outputs.groups), by_group, canvas.group_colours(len(by_group))
        else:
            few = len(by_region) <= MOST_NAMED
            order = np.arange(len(by_region)) if few else np.argsort(-by_region.sum(axis=1), kind="stable")
            named, rest = np.split(order, [MOST_NAMED if few else MOST_NAMED - 2])
            names, layers = [outputs.payers[k] for k in named], by_region[named]
            colours = canvas.PALETTE[: len(named)]
            if layers.sum() < VISIBLE_SHARE * by_region.sum():
                names, layers, colours = ["all"], by_region.sum(axis=0)[None], [canvas.BLUE]
            elif len(rest):
                names.append(text.counted(len(rest), "other region"))
                layers, colours = np.vstack([layers, by_region[rest].sum(axis=0)]), [*colours, "#B5B5B5"]
        if outputs.decide_every:
            period = (self.curves.times * (1 + 1e-12) // outputs.decide_every).astype(int)
            layers = np.array([np.bincount(period, own)[period] / np.bincount(period)[period] for own in layers])
        (axes,) = panels(figure, [2.2])
        areas = axes.stackplot(
            self.curves.times,
            np.nan_to_num(finite(layers)),
            labels=[label(name, 20) for name in names],
            colors=colours,
            step="post" if outputs.decide_every else None,
            linewidth=0,
        )
        axes.set(title=label(f"Doses under {self.own.label}", 50), ylabel="doses a day")
        self._finish(figure, [axes], list(areas) if len(names) > 1 else [])
