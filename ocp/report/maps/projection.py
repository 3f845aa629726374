"""The regions' outlines on a plane, as whole numbers with y downward."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ocp.arrays import Array, Index, Mask

GRID = 1600  # steps along the longer side: two to a pixel of the page
MOST_POINTS = 150_000
MOST_PIXELS = 4096  # projected coordinates beyond this are lengths on the ground, with y upward
LEAST_GAP = 15  # degrees of longitude with no land, at which the globe may be cut
WIDEST_CONE = 200  # degrees of longitude
LARGE_PART = 0.3  # of the area of a region's largest part
CELLS = 40  # along the longer side: regions with two empty cells between them are apart
MOST_INSETS = 8
MAIN_SHARE = 0.8  # of the regions, the least that stay in place
LEAST_ENLARGEMENT = 1.3  # of those, for which insets are worth while


class FlatMap(NamedTuple):
    width: int
    height: int
    rings: Mapping[str, list[Index]]  # by region, each (points, 2) and not closed. Holes are among them
    moved: bool  # whether distant regions are drawn as insets


def flat_map(outlines: Mapping[str, Sequence[Sequence[Array]]], most_points: int = MOST_POINTS) -> FlatMap | None:
    """None if there is nothing to draw.

    Points are moved to the nearest node of a grid, so that neighbours keep a common border.
    """
    owned = [(name, ring) for name, own in outlines.items() for polygon in own for ring in polygon if len(ring) > 2]
    if not owned:
        return None
    ends = np.cumsum([len(ring) for _, ring in owned])
    starts = np.append(0, ends[:-1])
    given = np.concatenate([ring for _, ring in owned]).astype(float)
    points = _projected(given, starts)
    # The frame holds each region's large parts, so that a distant island does not shrink the map.
    lows, highs = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
    sizes = (highs - lows).prod(axis=1)
    largest = {owned[k][0]: k for k in np.argsort(sizes, kind="stable").tolist()}
    large = sizes >= LARGE_PART * sizes[[largest[name] for name, _ in owned]]
    mains = list(largest.values())
    clusters = dict(zip(largest, _clusters(lows[mains], highs[mains]).tolist(), strict=True))
    if moved := any(clusters.values()):
        cluster = np.array([clusters[name] for name, _ in owned])
        points = _with_insets(given, ends - starts, cluster, large)
        lows, highs = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
    low, high = lows[large].min(axis=0), highs[large].max(axis=0)
    if not (span := (high - low).max()) > 0:
        return None
    near = ((lows > low - 0.1 * span) & (highs < high + 0.1 * span)).all(axis=1)
    low, high = lows[near].min(axis=0), highs[near].max(axis=0)
    grid = float(GRID)
    while True:
        nodes = np.rint((points - low) * grid / (high - low).max()).astype(np.intp)
        kept = np.append(True, np.diff(nodes, axis=0).any(axis=1)) & np.repeat(near, ends - starts)
        kept[starts] = near
        if kept.sum() <= most_points + len(owned) or grid < 50:
            break
        grid *= 0.8
    rings: dict[str, list[Index]] = {name: [] for name in largest}
    for k in np.flatnonzero(np.add.reduceat(kept.astype(int), starts) > 2).tolist():
        rings[owned[k][0]].append(nodes[starts[k] : ends[k]][kept[starts[k] : ends[k]]])
    for name, k in largest.items():
        rings[name] = rings[name] or [nodes[starts[k]] + np.array([[0, 0], [1, 0], [1, 1], [0, 1]])]
    width, height = np.ceil((high - low) * grid / (high - low).max()).astype(int).tolist()
    return FlatMap(max(width, 1), max(height, 1), rings, moved)


def _clusters(lows: Array, highs: Array, most: int = MOST_INSETS) -> Index:
    """For the box of each region, 0 or the number of its inset. Insets are a few regions, far from the rest."""
    from scipy import ndimage

    corner, span = lows.min(axis=0), (highs.max(axis=0) - lows.min(axis=0)).max()
    first, last = (((ends - corner) * CELLS / (span or 1)).astype(int) for ends in (lows, highs))
    covered = np.zeros((CELLS + 2, CELLS + 2), dtype=bool)
    for (left, top), (right, bottom) in zip(first.tolist(), last.tolist(), strict=True):
        covered[left : right + 2, top : bottom + 2] = True
    labels = ndimage.label(covered, np.ones((3, 3)))[0][first[:, 0], first[:, 1]]
    _, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
    clusters = np.argsort(np.argsort(-counts, kind="stable"))[labels]
    main = clusters == 0
    enlarged = LEAST_ENLARGEMENT * (highs[main].max(axis=0) - lows[main].min(axis=0)).max() < span
    if not enlarged or main.mean() < MAIN_SHARE or len(counts) > most + 1:
        return 0 * clusters
    nearer = _clusters(lows[main], highs[main], most - clusters.max())  # the farthest may have hidden these
    clusters[~main] += nearer.max()
    clusters[main] = nearer
    return clusters


def _with_insets(given: Array, lengths: Index, clusters: Index, large: Mask) -> Array:
    """Each cluster of rings projected alone. All but the first are in a row below it, shrunk if they need to be."""
    points, corner, room = np.empty(given.shape), np.zeros(2), np.zeros(2)
    for cluster in range(clusters.max() + 1):
        rings = clusters == cluster
        chosen = np.repeat(rings, lengths)
        own = _projected(given[chosen], np.cumsum(lengths[rings]) - lengths[rings])
        framed = own if cluster else own[np.repeat(large[rings], lengths[rings])]
        size = np.maximum(np.ptp(framed, axis=0), 1e-300)
        if cluster == 0:
            scale, following = 1.0, size * [0, 1.02]
            room = size.max() * np.array([min(0.85 / clusters.max(), 0.3), 0.14])
        else:
            scale = (room / size).min() * (1.0 if (room < size).any() else 0.6)
            following = corner + np.array([scale * size[0] + 0.15 * room[0], 0])
        points[chosen], corner = corner + scale * (own - framed.min(axis=0)), following
    return points


def _projected(points: Array, starts: Index) -> Array:
    x, y = points.T
    if np.abs(x).max() > 360.001 or np.abs(y).max() > 90.001:
        return points if np.abs(points).max() <= MOST_PIXELS else points * [1, -1]
    x = _continuous(x, starts)
    south, north = np.radians([y.min(), y.max()])
    first, second = south + (north - south) / 6, north - (north - south) / 6
    n = (np.sin(first) + np.sin(second)) / 2
    if np.ptp(x) > WIDEST_CONE or abs(n) < 0.1:
        return np.radians(np.column_stack([x * np.cos((south + north) / 2), -y]))
    # Albers's equal-area conic projection (Snyder 1987, equations 14-1 to 14-6).
    radius = np.sqrt(np.maximum(np.cos(first) ** 2 + 2 * n * (np.sin(first) - np.sin(np.radians(y))), 0)) / n
    angle = n * np.radians(x - np.median(x))
    return np.column_stack([radius * np.sin(angle), radius * np.cos(angle)])


def _continuous(longitudes: Array, starts: Index) -> Array:
    """The longitudes with the globe cut at the widest gap between them, and not at the date line."""
    longitudes = longitudes.copy()
    for ring in np.split(longitudes, starts[1:]) if np.ptp(longitudes) > 180 else ():
        # TopoJSON lets a ring cross the date line. One that goes around a pole does not close when it is unwrapped.
        if np.ptp(ring) > 180 and abs((whole := np.unwrap(ring, period=360))[-1] - whole[0]) < 180:
            ring[:] = whole + 360 * np.round(np.median(ring - whole) / 360)
    around = np.unique(longitudes % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if gaps.max() < LEAST_GAP:
        return longitudes
    moved = (longitudes - around[gaps.argmax()] - gaps.max() / 2) % 360
    # A gap may be a long side of one ring, which must then stay whole.
    widest = [(np.maximum.reduceat(x, starts) - np.minimum.reduceat(x, starts)).max() for x in (moved, longitudes)]
    return moved if widest[0] <= widest[1] + 1e-6 and np.ptp(moved) < np.ptp(longitudes) else longitudes
