"""The layout of the diagram of compartments."""

import random
from itertools import combinations, permutations

import pytest

from ocp.report.figures.layout import Edge, layered_layout


@pytest.mark.parametrize("count", range(3, 16))
def test_no_box_label_or_arrow_of_a_random_graph_overlaps_another_in_its_layer(count):
    pairs = random.Random(count).sample(list(permutations(range(count), 2)), 3 * count // 2)
    layout = layered_layout([0.5] * count, [Edge(*pair, 0.8) for pair in pairs])
    assert [(route[0], route[-1]) for route in layout.routes] == [(layout.nodes[a], layout.nodes[b]) for a, b in pairs]
    items = [(*point, 0.5) for point in layout.nodes] + [(*point, 0.8) for point in layout.labels]
    items += [(*point, 0.0) for route in layout.routes for point in route[2:-1]]
    for (x, layer, width), (other_x, other_layer, other_width) in combinations(items, 2):
        assert layer != other_layer or abs(x - other_x) > (width + other_width) / 2


def test_a_cycle_runs_down_in_the_order_of_the_compartments():
    layout = layered_layout([0.5] * 3, [Edge(2, 0, 0.8), Edge(0, 1, 0.8), Edge(1, 2, 0.8)])
    assert [layer for _, layer in layout.nodes] == [0, 2, 4]
