"""Outlines on a plane, and the values that are drawn on them."""

from dataclasses import replace

import numpy as np
import pytest
from commandline import whole_country

from ocp.report.maps.layers import BLANK, BLUES, ORANGES, _layer, map_layers
from ocp.report.maps.projection import flat_map


def box(x, y, width=1.0, height=1.0):
    return [np.array([[0, 0], [width, 0], [width, height], [0, height], [0, 0.0]]) + (x, y)]  # noqa: RUF005


def centre(flat, name):
    return flat.rings[name][0].mean(axis=0)


def area(flat, name):
    x, y = flat.rings[name][0].T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


@pytest.mark.parametrize("south", [-70, 30])
def test_degrees_keep_their_areas_with_north_up_and_east_to_the_right(south):
    outlines = {f"{i},{j}": [box(10 + 5 * i, south + 5 * j, 5, 5)] for i in range(2) for j in range(8)}
    flat = flat_map(outlines)
    bands = np.diff(np.sin(np.radians(south + 5 * np.arange(9))))
    assert [area(flat, f"0,{j}") / area(flat, "0,0") for j in range(8)] == pytest.approx(bands / bands[0], rel=0.02)
    assert centre(flat, "0,7")[1] < centre(flat, "0,0")[1]
    assert centre(flat, "0,0")[0] < centre(flat, "1,0")[0]


def test_a_region_across_the_date_line_stays_beside_its_neighbour():
    flat = flat_map({"islands": [box(175, 50, 5, 5), box(-180, 50, 5, 5)], "mainland": [box(-175, 50, 5, 5)]})
    first, second = (ring.mean(axis=0)[0] for ring in flat.rings["islands"])
    assert second - first == pytest.approx(centre(flat, "mainland")[0] - second, rel=0.02)
    assert second - first == pytest.approx(flat.width / 3, rel=0.1)


def test_on_a_world_map_a_ring_that_crosses_the_date_line_stays_whole():
    outlines = {str(x): [box(x, 0, 10, 10)] for x in range(-180, 180, 10)}
    (ring,) = box(160, 20, 30, 10)
    ring[:, 0] = (ring[:, 0] + 180) % 360 - 180
    flat = flat_map(outlines | {"across": [[ring]]})
    assert area(flat, "across") == pytest.approx(3 * area(flat, "0"), rel=0.05)


@pytest.mark.parametrize(("unit", "upward"), [(100, False), (1e5, True)], ids=["pixels", "metres"])
def test_projected_outlines_keep_their_shape(unit, upward):
    flat = flat_map({"low": [box(0, 0, 4 * unit, unit)], "high": [box(0, unit, 4 * unit, unit)]})
    assert flat.width == 2 * flat.height
    assert (centre(flat, "high")[1] < centre(flat, "low")[1]) == upward


def test_a_distant_region_becomes_an_inset_and_a_distant_island_is_left_out():
    outlines = {f"{i},{j}": [box(i, 45 + j)] for i in range(4) for j in range(3)}
    outlines["0,0"].append(box(-60, 15, 0.3, 0.3))
    alone, flat = flat_map(outlines), flat_map(outlines | {"overseas": [box(55, -21)]})
    assert (alone.moved, flat.moved, len(alone.rings["0,0"])) == (False, True, 1)
    assert area(flat, "1,1") > 0.6 * area(alone, "1,1")
    assert flat.rings["overseas"][0][:, 1].min() > max(flat.rings[name][0][:, 1].max() for name in outlines)


def test_detail_is_dropped_to_fit_but_no_region_is():
    turn = np.linspace(0, 2 * np.pi, 20_000)
    outlines = {"disc": [[np.column_stack([np.cos(turn), np.sin(turn)])]], "speck": [box(0, 0, 1e-6, 1e-6)], "none": []}
    flat = flat_map(outlines, most_points=500)
    assert len(flat.rings["disc"][0]) <= 505
    assert area(flat, "disc") == pytest.approx(np.pi / 4 * flat.width**2, rel=0.05)
    assert area(flat, "speck") > 0
    assert flat_map({"none": []}) is None


def test_the_layers_hold_the_policy_and_the_outcome():
    country = whole_country()
    start, days, deaths = map_layers(replace(country, analytic=None))
    assert (start.title, start.values[13], start.values[400]) == ("Start of testing", "day 4", "no testing")
    assert (days.values[13], start.legend[start.classes[400]]) == ("26", (BLANK, "no testing"))
    assert float(deaths.values[400]) == pytest.approx(country.outcome.deaths[400] / 100, rel=5e-3)


def test_each_value_lies_in_the_range_of_its_class_and_signs_differ_in_colour():
    values = np.random.default_rng(0).normal(1, 2, 200)
    layer = _layer("", values, "")
    for value, k in zip(values, layer.classes, strict=True):
        colour, words = layer.legend[k]
        low, high = map(float, words.split(" to "))
        assert low <= float(f"{value:.3g}") <= high
        assert colour in (ORANGES if value < 0 else BLUES)
    assert _layer("", np.full(3, 2.0), "").legend == [(BLUES[2], "2")]
