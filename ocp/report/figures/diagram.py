"""The diagram of a model's compartments and transitions. Lengths are in inches."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path

from ocp.report.figures.canvas import BLUE, GREY, INK, WIDTH, label
from ocp.report.figures.layout import Edge, Point, layered_layout
from ocp.results.outputs import Transition

MOST_COMPARTMENTS = 40  # beyond these two, a diagram is too dense to read
MOST_TRANSITIONS = 120
MOST_NAMES = 3  # on one arrow
LAYER = 0.42
BOX_HEIGHT = 0.3
LETTER = 0.075  # the width of one in a label
FILL = "#E3F0F8"


def draw_diagram(figure: Figure, compartments: Sequence[str], transitions: Sequence[Transition]) -> None:
    """Transitions with the same ends share an arrow. One from or to outside has a loose end."""
    names: dict[tuple[str | None, str | None], list[str]] = {}
    for name, source, target in transitions:
        if source != target:
            names.setdefault((source, target), []).append(label(name, 20))
    boxes = [label(name, 16) for name in compartments]
    widths = [max(0.5, 0.2 + 1.4 * LETTER * len(name)) for name in boxes]
    edges, labels = [], []
    for ends, own in names.items():
        tail, head = (len(widths) if end is None else compartments.index(end) for end in ends)
        widths += [0.0] * (None in ends)
        lines = own if len(own) <= MOST_NAMES else [*own[: MOST_NAMES - 1], f"and {len(own) - MOST_NAMES + 1} more"]
        edges.append(Edge(tail, head, LETTER * max(map(len, lines)) + 0.05))
        labels.append("\n".join(lines))
    layout = layered_layout(widths, edges)
    layer = LAYER + 0.05 * max((words.count("\n") for words in labels), default=0)
    width, depth = max(layout.width + 0.2, WIDTH), layer * max(depth for _, depth in layout.nodes)
    margin = (width - layout.width) / 2
    figure.set_layout_engine("none")
    figure.set_size_inches(width, depth + 2 * BOX_HEIGHT)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-margin, width - margin), ylim=(depth + BOX_HEIGHT, -BOX_HEIGHT))
    axes.set_axis_off()
    for name, (x, row), box in zip(boxes, layout.nodes, widths, strict=False):
        corner = (x - box / 2, row * layer - BOX_HEIGHT / 2)
        style = "round,pad=0,rounding_size=0.06"
        axes.add_patch(FancyBboxPatch(corner, box, BOX_HEIGHT, boxstyle=style, facecolor=FILL, edgecolor=BLUE))
        axes.text(x, row * layer, name, ha="center", va="center", fontsize=11, fontweight="bold", color=INK)
    routes = [_past_boxes(route, layer) for route in layout.routes]
    _attach(routes, edges, widths)
    blank = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    for route, words, (x, row) in zip(routes, labels, layout.labels, strict=True):
        axes.add_patch(FancyArrowPatch(path=_curve(route), arrowstyle="-|>", mutation_scale=11, color=GREY))
        axes.text(x, row * layer, words, ha="center", va="center", fontsize=9, color=INK, bbox=blank)


def _past_boxes(route: Sequence[Point], layer: float) -> list[tuple[float, float]]:
    """The route in inches. Where it would cross a layer of boxes at a low angle, it runs vertically beside them."""
    points = [(route[0][0], route[0][1] * layer)]
    for (before, last_row), (x, row), (after, _) in zip(route, route[1:], route[2:], strict=False):
        slanted = row % 2 == 0 and max(abs(x - before), abs(x - after)) > layer
        points += [
            (x, row * layer + side * (row - last_row) * BOX_HEIGHT / 2) for side in ((-1, 1) if slanted else (0,))
        ]
    return [*points, (route[-1][0], route[-1][1] * layer)]


def _attach(routes: list[list[tuple[float, float]]], edges: Sequence[Edge], widths: Sequence[float]) -> None:
    """Move the ends of the routes from the middle of each box to separate places along its top and its bottom."""
    sides: dict[tuple[int, int], list[tuple[float, int, int]]] = {}
    for index, (route, edge) in enumerate(zip(routes, edges, strict=True)):
        for node, end, (x, y) in ((edge.source, 0, route[1]), (edge.target, -1, route[-2])):
            sides.setdefault((node, 1 if y > route[end][1] else -1), []).append((x, index, end))
    for (node, side), ends in sides.items():
        for place, (_, index, end) in enumerate(sorted(ends)):
            x, y = routes[index][end]
            routes[index][end] = (x + widths[node] * ((place + 0.5) / len(ends) - 0.5), y + side * BOX_HEIGHT / 2)


def _curve(points: Sequence[tuple[float, float]]) -> Path:
    """A smooth path through the points, which overshoots none of them sideways (Fritsch and Butland 1984)."""
    slopes = [(x1 - x0) / (y1 - y0) for (x0, y0), (x1, y1) in pairwise(points)]
    inner = [2 * a * b / (a + b) if a * b > 0 else 0.0 for a, b in pairwise(slopes)]
    tangents = [slopes[0], *inner, slopes[-1]]
    vertices = [points[0]]
    for ((x0, y0), (x1, y1)), (first, last) in zip(pairwise(points), pairwise(tangents), strict=True):
        third = (y1 - y0) / 3
        vertices += [(x0 + first * third, y0 + third), (x1 - last * third, y1 - third), (x1, y1)]
    return Path(vertices, [Path.MOVETO, *[Path.CURVE4] * (len(vertices) - 1)])
