"""Where to draw a directed graph's nodes and edges: in layers, top down (Sugiyama, Tagawa and Toda 1981).

Nodes take the even layers. An edge has a point in each layer that it crosses, and its label stands at one of them, so
no edge runs through a node or a label.
"""

from __future__ import annotations

import random
from collections.abc import Sequence
from itertools import accumulate, combinations, pairwise
from typing import NamedTuple

GAP = 0.14  # between neighbours in a layer, in the unit of the widths
ORDERINGS = 12  # starting orders, of which the one that ends with the fewest crossings is kept
SWEEPS = 6
ALIGNMENTS = 60

Point = tuple[float, int]  # across, and the layer


class Edge(NamedTuple):
    source: int
    target: int
    label_width: float


class Layout(NamedTuple):
    nodes: list[Point]
    routes: list[list[Point]]  # of each edge, from its source to its target
    labels: list[Point]
    width: float  # everything lies between 0 and this


def layered_layout(node_widths: Sequence[float], edges: Sequence[Edge]) -> Layout:
    """Edges run from lower numbers to higher ones where a cycle leaves the choice. No edge may be a loop."""
    depths, widths = [2 * rank for rank in _ranks(len(node_widths), edges)], list(node_widths)
    chains = []
    for source, target, label_width in edges:
        step = 1 if depths[target] > depths[source] else -1
        crossed = range(depths[source] + step, depths[target], step)
        chains.append([source, *range(len(depths), len(depths) + len(crossed)), target])
        depths += crossed
        widths += [label_width, *[0.0] * (len(crossed) - 1)]
    above: list[list[int]] = [[] for _ in depths]
    below: list[list[int]] = [[] for _ in depths]
    for chain in chains:
        for upper, lower in pairwise(sorted(chain, key=depths.__getitem__)):
            below[upper].append(lower)
            above[lower].append(upper)
    layers = [[item for item, own in enumerate(depths) if own == depth] for depth in range(max(depths) + 1)]
    x = _positions(_ordered(layers, above, below), widths, [a + b for a, b in zip(above, below, strict=True)])
    left = min(own - width / 2 for own, width in zip(x, widths, strict=True))
    points = [(own - left, depth) for own, depth in zip(x, depths, strict=True)]
    return Layout(
        points[: len(node_widths)],
        [[points[item] for item in chain] for chain in chains],
        [points[chain[1]] for chain in chains],
        max(own + width / 2 for own, width in zip(x, widths, strict=True)) - left,
    )


def _ranks(count: int, edges: Sequence[Edge]) -> list[int]:
    """The longest path to each node, once the edges that close a cycle are reversed."""
    reached = [{node} for node in range(count)]
    downward = []
    for source, target, _ in sorted(edges, key=lambda edge: edge.source > edge.target):
        upper, lower = (target, source) if source in reached[target] else (source, target)
        downward.append((upper, lower))
        for own in reached:
            if upper in own:
                own |= reached[lower]
    ranks = [0] * count
    for upper, lower in sorted(downward, key=lambda pair: -len(reached[pair[0]])):
        ranks[lower] = max(ranks[lower], ranks[upper] + 1)
    for node in set(range(count)) - {lower for _, lower in downward}:  # a first node goes just above its targets
        ranks[node] = min((ranks[lower] - 1 for upper, lower in downward if upper == node), default=0)
    return ranks


def _ordered(layers: list[list[int]], above: list[list[int]], below: list[list[int]]) -> list[list[int]]:
    """The order within each layer, by sweeps that sort on the mean place of each item's neighbours."""
    shuffler, best, fewest = random.Random(0), layers, float("inf")
    for attempt in range(ORDERINGS):
        order = [shuffler.sample(layer, len(layer)) if attempt else list(layer) for layer in layers]
        place = {item: index for layer in order for index, item in enumerate(layer)}
        for sweep in range(SWEEPS):
            near = below if sweep % 2 else above
            for layer in reversed(order) if sweep % 2 else order:
                means = {item: [place[other] for other in near[item]] or [place[item]] for item in layer}
                layer.sort(key=lambda item: sum(means[item]) / len(means[item]))
                place |= {item: index for index, item in enumerate(layer)}
            links = ([(place[item], place[other]) for item in layer for other in below[item]] for layer in order)
            crossings = sum((a - c) * (b - d) < 0 for own in links for (a, b), (c, d) in combinations(own, 2))
            if crossings < fewest:
                best, fewest = [list(layer) for layer in order], crossings
            if not fewest:
                return best
    return best


def _positions(layers: list[list[int]], widths: Sequence[float], neighbours: list[list[int]]) -> list[float]:
    """Each item as near to the mean of its neighbours as the order and the widths allow."""
    x = [0.0] * len(widths)
    for sweep in range(ALIGNMENTS):
        for layer in filter(None, reversed(layers) if sweep % 2 else layers):
            offsets = list(accumulate(((widths[a] + widths[b]) / 2 + GAP for a, b in pairwise(layer)), initial=0.0))
            wanted = [sum(x[other] for other in neighbours[item]) / max(len(neighbours[item]), 1) for item in layer]
            fitted = _rising([own - offset for own, offset in zip(wanted, offsets, strict=True)])
            for item, own, offset in zip(layer, fitted, offsets, strict=True):
                x[item] = own + offset
    return x


def _rising(values: Sequence[float]) -> list[float]:
    """The nearest sequence that never falls, by pooling adjacent violators."""
    pools: list[list[float]] = []
    for value in values:
        pools.append([value])
        while len(pools) > 1 and sum(pools[-2]) / len(pools[-2]) > sum(pools[-1]) / len(pools[-1]):
            pools[-2:] = [pools[-2] + pools[-1]]
    return [sum(pool) / len(pool) for pool in pools for _ in pool]
