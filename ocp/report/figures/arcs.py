"""Figures of controls, arcs and switching functions, for any problem."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ocp.arrays import Array
from ocp.policy import Arc, Piece
from ocp.report.figures.canvas import GREY, INK, KIND_COLOURS, finite, label, large_numbers, panels
from ocp.results.outputs import Outputs

MOST_LABELS = 60  # rows of a timeline that are all named
LEGEND_WIDTH = 84  # letters
ROW_HEIGHT = 0.17  # inches
SHADE = 0.22

KindNames = Mapping[str, str]  # a legend's words for each kind of arc. Kinds with the same words share a colour
BOUNDS: KindNames = {"min": "at minimum", "max": "at maximum"}


def switching_steps(outputs: Outputs) -> int:
    """Of a curve of switching functions. Each point takes a step of the whole adjoint, so a large model has fewer."""
    states = len(outputs.states) * len(outputs.regions) * max(len(outputs.groups), 1)
    return int(np.clip(1_000_000 / states, 50, 400))


def kind_names(outputs: Outputs, controls: Iterable[str]) -> KindNames:
    """What these controls of an epidemic do on each kind of arc."""
    own = [outputs.controls[name] for name in controls]
    variables = list(dict.fromkeys(control.variable for control in own))
    if outputs.control_words:
        words = [outputs.control_words[variable] for variable in variables]
        unused, partly, fully = (
            " / ".join(getattr(one, key) for one in words) for key in ("unused", "partly", "fully")
        )
    else:
        what = label(variables[0], 20) if len(variables) == 1 else "use"
        unused = f"{'least' if any(control.lower for control in own) else 'no'} {what}"
        partly, fully = f"some {what}", f"full {what}"
    return dict.fromkeys(KIND_COLOURS, partly) | {"min": unused, "max": fully}


def _colour(kind: str, names: KindNames) -> str:
    return KIND_COLOURS[next((other for other in KIND_COLOURS if names.get(other, other) == names.get(kind)), kind)]


def draw_timeline(
    figure: Figure, rows: Mapping[str, Sequence[Arc]], time_label: str, title: str, names: KindNames = BOUNDS
) -> None:
    """A bar for each row, coloured by the kind of each arc."""
    named = len(rows) <= MOST_LABELS
    (axes,) = panels(figure, [0.75 + ROW_HEIGHT * (len(rows) if named else 28)])
    half = 0.4 if named else 0.5
    placed = [(row, arc) for row, arcs in enumerate(rows.values()) for arc in arcs]
    boxes = [[(a.start, y - half), (a.end, y - half), (a.end, y + half), (a.start, y + half)] for y, a in placed]
    colours = [_colour(arc.kind, names) for _, arc in placed]
    # Hundreds of vector bars would show seams between them.
    axes.add_collection(
        PolyCollection(boxes, facecolors=colours, linewidths=0, antialiased=named, rasterized=not named)
    )
    shown = np.arange(len(rows)) if named else np.linspace(0, len(rows) - 1, 20).round().astype(int)
    labels = list(rows)
    axes.set_yticks(shown, [label(labels[row], 22) for row in shown], fontsize=9)
    axes.set(xlim=(0, max(arc.end for _, arc in placed)), ylim=(len(rows) - 0.5, -0.5), xlabel=time_label, title=title)
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0 if named else 3)
    add_legend(figure, kind_patches((arc for _, arc in placed), names, alpha=1.0))


def draw_control(axes: Axes, pieces: Sequence[Piece]) -> None:
    times = [*(piece.start for piece in pieces), pieces[-1].end]
    values = [*(piece.value for piece in pieces), pieces[-1].value]
    axes.step(times, finite(values), where="post", color=INK)
    large_numbers(axes.yaxis)


def draw_switching_function(axes: Axes, times: Array, values: Array) -> None:
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot(times, finite(values), color=INK)
    large_numbers(axes.yaxis)


def shade_arcs(axes: Axes, arcs: Sequence[Arc], names: KindNames = BOUNDS, alpha: float = SHADE) -> None:
    for arc in arcs:
        if arc.kind != "min":
            axes.axvspan(arc.start, arc.end, color=_colour(arc.kind, names), alpha=alpha, linewidth=0)


def kind_patches(arcs: Iterable[Arc], names: KindNames = BOUNDS, alpha: float = SHADE) -> list[Artist]:
    """Legend entries for the kinds among these arcs. Shading leaves the minimum blank."""
    kinds = {arc.kind for arc in arcs} - ({"min"} if alpha < 1 else set())
    colours = {names.get(kind, kind): _colour(kind, names) for kind in KIND_COLOURS if kind in kinds}
    return [Patch(facecolor=colour, alpha=alpha, label=words) for words, colour in colours.items()]


def add_legend(figure: Figure, handles: Sequence[Artist]) -> None:
    if handles:
        longest = max(len(str(handle.get_label())) for handle in handles)
        room = len(handles) if sum(len(str(one.get_label())) + 7 for one in handles) <= LEGEND_WIDTH else 0
        columns = max(min(room or LEGEND_WIDTH // (longest + 7), 4), 1)
        rows = -(-len(handles) // columns)
        figure.legend(handles=handles, loc="outside lower center", ncols=-(-len(handles) // rows))
