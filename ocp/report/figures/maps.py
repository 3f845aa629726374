"""The policy and its outcome on the map."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path

from ocp.report.figures.canvas import WIDTH, Picture, label
from ocp.report.maps.layers import Layer, map_layers
from ocp.report.maps.projection import FlatMap, flat_map
from ocp.results.outputs import outputs_of
from ocp.results.records import Result

MOST_VECTOR_POINTS = 10_000


def map_pictures(result: Result) -> list[Picture]:
    outlines = result.scenario.outlines
    if not outlines or (flat := flat_map(outlines)) is None or not (layers := map_layers(result)):
        return []
    draw = partial(_draw, flat=flat, layers=layers, regions=outputs_of(result.scenario).regions)
    return [Picture("map", "The policy and its outcome in each region.", draw)]


def _draw(figure: Figure, flat: FlatMap, layers: Sequence[Layer], regions: Sequence[str]) -> None:
    shown = [index for index, name in enumerate(regions) if name in flat.rings]
    paths = [_path(flat.rings[regions[index]]) for index in shown]
    many = sum(len(ring) for rings in flat.rings.values() for ring in rings) > MOST_VECTOR_POINTS
    rows = -(-len(layers) // 2)
    figure.set_size_inches(WIDTH, rows * (1.45 + WIDTH / 2 * min(flat.height / flat.width, 1.2)))
    for index, layer in enumerate(layers):
        axes = figure.add_subplot(rows, 2, index + 1, aspect="equal", xlim=(0, flat.width), ylim=(flat.height, 0))
        colours = [layer.legend[k][0] for k in layer.classes[shown]]
        width = 0.4 if len(shown) < 300 else 0
        shapes = PathCollection(paths, facecolors=colours, edgecolors="white", linewidths=width, rasterized=many)
        axes.add_collection(shapes, autolim=False)
        axes.set_axis_off()
        axes.set_title(textwrap.fill(label(layer.title, 70), 36), fontsize=9.5, loc="center")
        patches = [Patch(color=colour, label=label(words, 44)) for colour, words in layer.legend]
        axes.legend(handles=patches, loc="upper center", bbox_to_anchor=(0.5, 0), fontsize=8, labelspacing=0.2)


def _path(rings: Sequence[np.ndarray]) -> Path:
    return Path.make_compound_path(*(Path(np.vstack([ring, ring[:1]]), closed=True) for ring in rings))
