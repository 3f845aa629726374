"""Figures of a custom problem, whose units only its author knows."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from itertools import islice

from matplotlib.figure import Figure

from ocp.arrays import Array
from ocp.report.figures import arcs
from ocp.report.figures.canvas import BLUE, Picture, finite, label, large_numbers, panels
from ocp.results.folder.trajectory_table import table_times
from ocp.results.records import Result, SolutionRecord

MOST_STATES = 8
MOST_CONTROLS = 4
TIME = "time (the problem's units)"


def custom_pictures(result: Result) -> list[Picture]:
    times, all_arcs = table_times(result), result.policy.arcs
    states = result.trajectory.states(times)
    caption = _caption("The states over time", len(states), MOST_STATES)
    pictures = [Picture("states", caption, partial(_draw_states, times=times, states=states))]
    if all_arcs:
        timeline = partial(arcs.draw_timeline, rows=all_arcs, time_label=TIME, title="Arcs of each control")
        subject = "Each control over its switching function" if isinstance(result, SolutionRecord) else "Each control"
        caption = _caption(f"{subject}, shaded by the kind of arc", len(all_arcs), MOST_CONTROLS)
        pictures = [
            Picture("policy", "The kind of each arc of each control.", timeline),
            *pictures,
            Picture("switching", caption, partial(_draw_controls, result=result, times=times)),
        ]
    return pictures


def _caption(subject: str, count: int, most: int) -> str:
    return f"{subject}." if count <= most else f"{subject}: the first {most} of {count}. trajectory.csv holds them all."


def _draw_states(figure: Figure, times: Array, states: Mapping[str, Array]) -> None:
    shown = list(islice(states.items(), MOST_STATES))
    stack = panels(figure, [1.25] * len(shown))
    for axes, (name, values) in zip(stack, shown, strict=True):
        axes.plot(times, finite(values), color=BLUE)
        axes.set_ylabel(label(name, 14))
        large_numbers(axes.yaxis)
    stack[0].set_title("States")
    stack[-1].set_xlabel(TIME)


def _draw_controls(figure: Figure, result: Result, times: Array) -> None:
    shown = list(islice(result.policy.arcs.items(), MOST_CONTROLS))
    switching = result.trajectory.switching_functions(times) if isinstance(result, SolutionRecord) else {}
    depth = 2 if switching else 1
    stack = panels(figure, [1.3] * (depth * len(shown)))
    for index, (name, own) in enumerate(shown):
        group = stack[depth * index : depth * (index + 1)]
        arcs.draw_control(group[0], result.policy.pieces[name])
        group[0].set(title=f"Control {label(name)}", ylabel=label(name, 14))
        if switching:
            arcs.draw_switching_function(group[1], times, switching[name])
            group[1].set_ylabel("switching\nfunction")
        for axes in group:
            arcs.shade_arcs(axes, own)
    stack[-1].set_xlabel(TIME)
    arcs.add_legend(figure, arcs.kind_patches(arc for _, own in shown for arc in own))
