"""The outlines of the regions, from a GeoJSON (RFC 7946) or TopoJSON file."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ocp.arrays import Array
from ocp.scenario.parsing.files import Inputs, decode, unpack
from ocp.scenario.parsing.places import Place, listed, shown, suggestion
from ocp.scenario.parsing.shapes import as_name
from ocp.scenario.parsing.sizes import MAX_TABLE_BYTES
from ocp.scenario.tables.labels import Labels

Polygon = list[Array]  # its outer ring, then its holes, each (points, 2)
Outlines = Mapping[str, list[Polygon]]


class Feature(NamedTuple):
    properties: Mapping[str, Any]
    polygons: list[Polygon]


def read_outlines(
    block: Mapping[str, Any], place: Place, regions: Sequence[str], inputs: Inputs, notices: list[str]
) -> Outlines:
    """The polygons of each region that the file names. Features of the same name are joined."""
    layers, said = _layers(inputs.read(block["file"], place.at("file")), block["file"])
    notices += said
    key, known = block["id"], dict.fromkeys(key for layer in layers for one in layer for key in one.properties)
    if key not in known:
        cure = suggestion(key, known) if known else "Give each feature a property with its region's name."
        raise place.at("id").error(f'no outline in "{block["file"]}" has the property {shown(key)}. {cure}')
    # A TopoJSON file may hold several layers, such as states and counties.
    outlines = max((_by_region(layer, key, regions) for layer in layers), key=len)
    if not outlines:
        names = (shown(one.properties[key]) for layer in layers for one in layer if key in one.properties)
        raise place.at("id").error(
            f"the outlines are named {listed(names, 3)}, and the regions {listed(map(shown, regions), 3)}. "
            f"Name the property that holds the regions' names: {listed(known, 14)}."
        )
    if missing := [name for name in regions if name not in outlines]:
        notices.append(place.says(f"the map has no outline for {listed(missing, 5)}."))
    return outlines


def _by_region(layer: list[Feature], key: str, regions: Sequence[str]) -> dict[str, list[Polygon]]:
    labels, outlines = Labels(regions), dict[str, list[Polygon]]()
    # An id that is stored as a number has lost its leading zeros.
    counts = Counter(name.lstrip("0") for name in regions)
    unpadded = {name.lstrip("0"): name for name in regions if name.isdecimal() and counts[name.lstrip("0")] == 1}
    for feature in layer:
        value = feature.properties.get(key)
        if isinstance(value, str | int | float):
            label = as_name(str(value).removesuffix(".0") if isinstance(value, float) else str(value))
            name = regions[labels.region(label)] if label in labels else unpadded.get(label.lstrip("0"))
            if name is not None:
                outlines.setdefault(name, []).extend(feature.polygons)
    return outlines


@lru_cache(1)  # each draw and each point of a sweep builds the scenario again
def _layers(content: bytes, file: str) -> tuple[list[list[Feature]], list[str]]:
    place, notices = Place(file), list[str]()
    cure = "Export the map as GeoJSON."
    if content.startswith((b"PK\x03\x04", b"\x00\x00\x27\x0a", b"SQLite")):
        raise place.error(f"this is an archive, a shapefile or a GeoPackage. {cure}")
    try:
        data = json.loads(decode(unpack(content, file, MAX_TABLE_BYTES), file, notices))
    except json.JSONDecodeError as error:
        raise Place.on_line(file, error.lineno).error(f"this is not JSON ({error.msg}). {cure}") from None
    except RecursionError:
        raise place.error(f"this is nested too deeply to be a map. {cure}") from None
    try:
        if data["type"] == "Topology":
            ring = _arc_joiner(data)
            groups = [one.get("geometries", [one]) for one in data["objects"].values()]
            layers = [[_feature(one, one, "arcs", ring) for one in group] for group in groups]
        else:
            features = data.get("features", [data])
            layers = [[_feature(one, one["geometry"], "coordinates", _points) for one in features]]
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError, RecursionError):
        raise place.error(f"this is not valid GeoJSON or TopoJSON. {cure}") from None
    layers = [[one for one in layer if one.polygons] for layer in layers]
    if not any(layers):
        raise place.error("this map holds no polygons. Give the outlines of the regions.")
    return layers, notices


def _feature(feature: Mapping[str, Any], geometry: Any, key: str, ring: Callable[[Any], Array]) -> Feature:
    """A feature's own `id` serves as a property, unless it has one of that name."""
    properties = {**({"id": feature["id"]} if "id" in feature else {}), **(feature.get("properties") or {})}
    polygons = ([ring(one) for one in rings] for rings in _polygons(geometry, key))
    return Feature(properties, [rings for rings in polygons if rings and len(rings[0]) >= 3])


def _polygons(geometry: Any, key: str) -> Iterator[Any]:
    kind = geometry and geometry["type"]
    if kind == "Polygon":
        yield geometry[key]
    elif kind == "MultiPolygon":
        yield from geometry[key]
    elif kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part, key)


def _points(positions: Any) -> Array:
    points = np.array([position[:2] for position in positions], dtype=float).reshape(len(positions), 2)
    if not np.isfinite(points).all():
        raise ValueError("a coordinate is not finite")
    return points


def _arc_joiner(topology: Mapping[str, Any]) -> Callable[[Any], Array]:
    """A ring from the numbers of its arcs, where ~k is arc k in reverse. Quantised arcs hold differences."""
    arcs = [_points(arc) for arc in topology["arcs"]]
    if transform := topology.get("transform"):
        scale, shift = _points([transform["scale"], transform["translate"]])
        arcs = [np.cumsum(arc, axis=0) * scale + shift for arc in arcs]

    def ring(numbers: Any) -> Array:
        parts = [arcs[k] if k >= 0 else arcs[~k][::-1] for k in numbers]
        return np.concatenate([*parts[:1], *(part[1:] for part in parts[1:]), np.zeros((0, 2))])

    return ring
