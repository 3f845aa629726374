import gzip
import json

import numpy as np
import pytest
from cases import shipped

import ocp
from ocp.scenario.convert import convert

WEST = [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]
EAST = [[1, 1], [1, 0], [2, 0], [2, 1], [1, 1]]
HOLE = [[0.2, 0.2], [0.4, 0.2], [0.4, 0.4], [0.2, 0.2]]


def feature(name, *rings, kind="Polygon", **keys):
    return {"type": "Feature", "properties": {"name": name}, "geometry": {"type": kind, "coordinates": rings}, **keys}


def collection(*features):
    return {"type": "FeatureCollection", "features": features}


@pytest.fixture
def with_map(tmp_path):
    def load(content, key="name", changes=None):
        path = tmp_path / "map.json"
        path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        return shipped("two_country", {"map": {"file": str(path), "id": key}, **(changes or {})})

    return load


def as_lists(outlines):
    return {name: [[ring.tolist() for ring in polygon] for polygon in own] for name, own in outlines.items()}


def test_geojson_keeps_holes_and_joins_features_of_one_name(with_map):
    high = [[*point, 120] for point in EAST]
    features = feature("HOME", WEST, HOLE), feature("abroad", [high], kind="MultiPolygon"), feature("abroad", WEST)
    empty = {"type": "Feature", "properties": None, "geometry": None}
    scenario = with_map(gzip.compress(json.dumps(collection(*features, empty, feature("sea", HOLE))).encode()))
    assert as_lists(scenario.outlines) == {"home": [[WEST, HOLE]], "abroad": [[EAST], [WEST]]}
    assert not scenario.notices


def test_topojson_is_decoded_and_the_layer_of_the_regions_is_chosen(with_map):
    border, west, east = [[1, 0], [1, 1]], [[1, 1], [0, 1], [0, 0], [1, 0]], EAST[1:]
    regions = [
        {"type": "Polygon", "id": "home", "arcs": [[0, 1]]},
        {"type": "Polygon", "id": "abroad", "arcs": [[-1, 2]]},
    ]
    topology = {
        "type": "Topology",
        "transform": {"scale": [0.5, 0.25], "translate": [-3, -1]},
        "arcs": [np.diff(np.add(arc, (3, 1)) * (2, 4), axis=0, prepend=0).tolist() for arc in (border, west, east)],
        "objects": {
            "world": {"type": "Polygon", "id": "home", "arcs": [[1, 2]]},
            "regions": {"type": "GeometryCollection", "geometries": regions},
        },
    }
    assert as_lists(with_map(topology, "id").outlines) == {"home": [[[*WEST[1:], WEST[1]]]], "abroad": [[EAST]]}


def test_a_numeric_id_finds_a_padded_name_and_a_missing_region_is_noticed(with_map):
    scenario = with_map(collection(feature("x", WEST, id=1001)), "id", {"regions.home.name": "01001"})
    assert list(scenario.outlines) == ["01001"]
    assert "no outline for abroad" in scenario.notices[0]


def test_the_map_is_saved_and_converted_with_its_scenario(with_map, tmp_path):
    scenario = with_map(collection(feature("home", WEST), feature("abroad", EAST)))
    (tmp_path / "map.json").unlink()
    for number, files in enumerate([scenario.export(), convert(scenario)]):
        for name, content in files.items():
            (path := tmp_path / str(number) / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        again = ocp.load(tmp_path / str(number) / "scenario.yaml").with_overrides({"horizon": 100})
        assert as_lists(again.outlines) == as_lists(scenario.outlines)


@pytest.mark.parametrize(
    ("content", "key", "words"),
    [
        (collection(feature("home", WEST)), "Nmae", 'map.id: no outline .* Did you mean "name"'),
        (collection(feature("Paris", WEST)), "name", 'outlines are named "Paris", and the regions "home"'),
        (collection(feature("home", 1, 2, kind="Point")), "name", "holds no polygons"),
        (collection(feature("home", [[0, 0], [1], [1, 1]])), "name", "not valid GeoJSON"),
        (collection(feature("home", [[0, 0], [1, None], [1, 1]])), "name", "not valid GeoJSON"),
        ([1, 2], "name", "not valid GeoJSON"),
        (b'{\n"type": ', "name", "map.json:2: this is not JSON"),
        (b"PK\x03\x04", "name", "shapefile"),
    ],
)
def test_a_bad_map_is_refused(with_map, content, key, words):
    with pytest.raises(ocp.ScenarioError, match=words):
        with_map(content, key)
