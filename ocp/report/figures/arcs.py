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

MOST_LABELS = 60  # rows of a timeline that are all named
ROW_HEIGHT = 0.17  # inches
SHADE = 0.22


def draw_timeline(figure: Figure, rows: Mapping[str, Sequence[Arc]], time_label: str, title: str) -> None:
    """A bar for each row, coloured by the kind of each arc."""
    named = len(rows) <= MOST_LABELS
    (axes,) = panels(figure, [0.75 + ROW_HEIGHT * (len(rows) if named else 28)])
    half = 0.4 if named else 0.5
    placed = [(row, arc) for row, arcs in enumerate(rows.values()) for arc in arcs]
    boxes = [[(a.start, y - half), (a.end, y - half), (a.end, y + half), (a.start, y + half)] for y, a in placed]
    colours = [KIND_COLOURS[arc.kind] for _, arc in placed]
    # Hundreds of vector bars would show seams between them.
    axes.add_collection(
        PolyCollection(boxes, facecolors=colours, linewidths=0, antialiased=named, rasterized=not named)
    )
    shown = np.arange(len(rows)) if named else np.linspace(0, len(rows) - 1, 20).round().astype(int)
    names = list(rows)
    axes.set_yticks(shown, [label(names[row], 22) for row in shown], fontsize=9)
    axes.set(xlim=(0, max(arc.end for _, arc in placed)), ylim=(len(rows) - 0.5, -0.5), xlabel=time_label, title=title)
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0 if named else 3)
    add_legend(figure, kind_patches((arc for _, arc in placed), alpha=1.0))


def draw_control(axes: Axes, pieces: Sequence[Piece]) -> None:
    times = [*(piece.start for piece in pieces), pieces[-1].end]
    values = [*(piece.value for piece in pieces), pieces[-1].value]
    axes.step(times, finite(values), where="post", color=INK)
    large_numbers(axes.yaxis)


def draw_switching_function(axes: Axes, times: Array, values: Array) -> None:
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot(times, finite(values), color=INK)
    large_numbers(axes.yaxis)


def shade_arcs(axes: Axes, arcs: Sequence[Arc]) -> None:
    for arc in arcs:
        if arc.kind != "min":
            axes.axvspan(arc.start, arc.end, color=KIND_COLOURS[arc.kind], alpha=SHADE, linewidth=0)


def kind_patches(arcs: Iterable[Arc], alpha: float = SHADE) -> list[Artist]:
    """Legend entries for the kinds among these arcs. Shading leaves the minimum blank."""
    kinds = {arc.kind for arc in arcs} - ({"min"} if alpha < 1 else set())
    names = {"min": "at minimum", "max": "at maximum"}
    return [
        Patch(facecolor=colour, alpha=alpha, label=names.get(kind, kind))
        for kind, colour in KIND_COLOURS.items()
        if kind in kinds
    ]


def add_legend(figure: Figure, handles: Sequence[Artist]) -> None:
    if handles:
        figure.legend(
            handles=handles, loc="outside lower center", ncols=min(len(handles), 3 if len(handles) in (5, 6) else 4)
        )
