"""Figures that set a policy against another: the nominal one in each draw, cooperation, or those given with it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from ocp.report import findings, text
from ocp.report.evaluation import Evaluation
from ocp.report.figures import canvas
from ocp.report.figures.arcs import add_legend
from ocp.report.figures.canvas import Picture, label, large_numbers, panels
from ocp.report.figures.curves import PolicyLine, policy_lines
from ocp.report.statements import players
from ocp.results.outputs import Outputs, outputs_of
from ocp.results.records import Player, Result, SolutionRecord, Uncertainty

MOST_BARS = 24


def alternative_pictures(result: Result, others: Mapping[str, Evaluation]) -> list[Picture]:
    if not isinstance(result, SolutionRecord):
        outputs = outputs_of(result.scenario)
        if not result.policies or not findings.paying_totals(outputs, result.outcome).keys() >= {"spending", "deaths"}:
            return []
        draw = partial(_draw_trade_off, lines=policy_lines(result, others), outputs=outputs)
        return [Picture("comparison", "Deaths against spending. Lower and further left is better.", draw)]
    if result.players:
        ranked = players.ranked(result)
        caption = "What each region pays here beyond what it pays in cooperation."
        if len(ranked) > MOST_BARS:
            caption += f" These are the {MOST_BARS // 2} at each end, of {len(ranked):,}."
            ranked = [*ranked[: MOST_BARS // 2], *ranked[-MOST_BARS // 2 :]]
        return [Picture("players", caption, partial(_draw_players, ranked=ranked))]
    if (
        result.uncertainty
        and len(result.draws) > 1
        and (result.uncertainty.nominal_costs or result.uncertainty.informed_costs)
    ):
        caption = "What other policies would cost in each draw, beyond this one. Below 0 they are cheaper."
        return [Picture("draws", caption, partial(_draw_draws, costs=result.draws, uncertainty=result.uncertainty))]
    return []


def _draw_trade_off(figure: Figure, lines: Sequence[PolicyLine], outputs: Outputs) -> None:
    (axes,) = panels(figure, [2.8])
    handles: list[Artist] = []
    for line in lines:
        totals, one = findings.paying_totals(outputs, line.evaluation.outcome), line.evaluation
        marker = "X" if one.broken else "s" if one.label in outputs.baselines.values() else "o"
        words = label(one.label) + " (breaks a limit)" * bool(one.broken)
        handles += axes.plot(totals["spending"], totals["deaths"], marker, color=line.colour, markersize=8, label=words)
    axes.margins(0.08)
    axes.set(title="Deaths against spending", xlabel="money spent (scenario currency)", ylabel="deaths")
    large_numbers(axes.xaxis)
    large_numbers(axes.yaxis)
    add_legend(figure, handles)


def _draw_players(figure: Figure, ranked: Sequence[tuple[str, Player]]) -> None:
    (axes,) = panels(figure, [0.4 + 0.22 * len(ranked)])
    losses = [one.cost - one.cooperative_cost for _, one in ranked]
    bars = axes.barh(
        range(len(ranked)), losses, color=[canvas.VERMILLION if loss > 0 else canvas.BLUE for loss in losses]
    )
    shares = [
        text.share(loss, one.cooperative_cost) if one.cooperative_cost else ""
        for loss, (_, one) in zip(losses, ranked, strict=True)
    ]
    axes.bar_label(bars, shares, padding=3, fontsize=8.5)
    axes.axvline(0, color=canvas.GREY, linewidth=0.8)
    axes.set_yticks(range(len(ranked)), [label(name, 22) for name, _ in ranked], fontsize=9)
    axes.set(
        title="Loss against cooperation", xlabel="scenario currency; below 0 is a gain", ylim=(len(ranked) - 0.5, -0.5)
    )
    axes.use_sticky_edges = False
    axes.margins(x=0.22)
    large_numbers(axes.xaxis)


def _draw_draws(figure: Figure, costs: Sequence[float], uncertainty: Uncertainty) -> None:
    (axes,) = panels(figure, [2.6])
    axes.axhline(0, color=canvas.BLUE, linewidth=1.2)
    handles: list[Artist] = []
    for theirs, words, marker, colour in (
        (uncertainty.nominal_costs, "the nominal policy", "o", canvas.PURPLE),
        (uncertainty.informed_costs, "the draw's own optimum", "v", canvas.GREEN),
    ):
        if theirs:
            handles += axes.plot(costs, np.subtract(theirs, costs), marker, color=colour, markersize=5, label=words)
    middle, half = (max(costs) + min(costs)) / 2, (max(costs) - min(costs)) / 2
    half = max(1.08 * half, 0.02 * abs(middle)) or 1.0  # draws may tie
    axes.set_xlim(middle - half, middle + half)
    axes.set(title="Each draw", xlabel="cost of this policy in the draw", ylabel="cost beyond this policy's")
    large_numbers(axes.xaxis)
    large_numbers(axes.yaxis)
    add_legend(figure, handles)
