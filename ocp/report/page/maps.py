"""The maps of the page, as SVG in which each outline is written once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ocp.arrays import Index
from ocp.report.maps.layers import map_layers
from ocp.report.maps.projection import MOST_POINTS, flat_map
from ocp.results.outputs import outputs_of
from ocp.results.records import Result


def page_maps(result: Result, share: float) -> dict[str, Any] | None:
    """`share` is that of the usual number of points which the outlines may have."""
    outlines, regions = result.scenario.outlines, outputs_of(result.scenario).regions
    if not outlines or not math.isfinite(result.cost) or not (layers := map_layers(result)):
        return None
    if (flat := flat_map(outlines, int(share * MOST_POINTS))) is None:
        return None
    paths = {index: _path(flat.rings[name]) for index, name in enumerate(regions) if name in flat.rings}
    drawn = np.array(list(paths))
    return {
        "width": flat.width,
        "height": flat.height,
        "paths": paths,
        "moved": flat.moved,
        "missing": [name for name in regions if name not in flat.rings],
        "layers": [
            {
                "title": layer.title,
                "classes": [
                    (*entry, drawn[layer.classes[drawn] == k].tolist()) for k, entry in enumerate(layer.legend)
                ],
            }
            for layer in layers
        ],
        "values": [layer.values for layer in layers],
    }


def _path(rings: Sequence[Index]) -> str:
    parts = (
        f"M{ring[0, 0]} {ring[0, 1]}l{' '.join(map(str, np.diff(ring, axis=0).ravel().tolist()))}z" for ring in rings
    )
    return "".join(parts).replace(" -", "-")
