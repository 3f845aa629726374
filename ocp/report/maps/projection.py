"""The regions' outlines on a plane, as whole numbers with y downward."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ocp.arrays import Array, Index

GRID = 1600  # steps along the longer side: two to a pixel of the page
MOST_POINTS = 150_000
MOST_PIXELS = 4096  # projected coordinates beyond this are lengths on the ground, with y upward
LEAST_GAP = 15  # degrees of longitude with no land, at which the globe may be cut
WIDEST_CONE = 200  # degrees of longitude


class FlatMap(NamedTuple):
    width: int
    height: int
    rings: Mapping[str, list[Index]]  # by region, each (points, 2) and not closed. Holes are among them


def flat_map(outlines: Mapping[str, Sequence[Sequence[Array]]], most_points: int = MOST_POINTS) -> FlatMap | None:
    """None if there is nothing to draw.

    Points are moved to the nearest node of a grid, so that neighbours keep a common border.
    """
    owned = [(name, ring) for name, own in outlines.items() for polygon in own for ring in polygon if len(ring) > 2]
    if not owned:
        return None
    ends = np.cumsum([len(ring) for _, ring in owned])
    starts = np.append(0, ends[:-1])
    points = _projected(np.concatenate([ring for _, ring in owned]).astype(float), starts)
    # The frame holds each region's largest part, so that a distant island does not shrink the map.
    lows, highs = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
    largest = {owned[k][0]: k for k in np.argsort((highs - lows).prod(axis=1), kind="stable").tolist()}
    low, high = lows[list(largest.values())].min(axis=0), highs[list(largest.values())].max(axis=0)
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
    return FlatMap(max(width, 1), max(height, 1), rings)


def _projected(points: Array, starts: Index) -> Array:
    x, y = points.T
    if np.abs(x).max() > 360.001 or np.abs(y).max() > 90.001:
        return points if np.abs(points).max() <= MOST_PIXELS else points * [1, -1]
    x = _continuous(x, starts)
    south, north = np.radians([y.min(), y.max()])
    first, second = south + (north - south) / 6, north - (north - south) / 6
    n = (np.sin(first) + np.sin(second)) / 2
    if np.ptp(x) > WIDEST_CONE or abs(n) < 0.1:
        return np.column_stack([x * np.cos((south + north) / 2), -y])
    # Albers's equal-area conic projection (Snyder 1987, equations 14-1 to 14-6).
    radius = np.sqrt(np.maximum(np.cos(first) ** 2 + 2 * n * (np.sin(first) - np.sin(np.radians(y))), 0)) / n
    angle = n * np.radians(x - np.median(x))
    return np.column_stack([radius * np.sin(angle), radius * np.cos(angle)])


def _continuous(longitudes: Array, starts: Index) -> Array:
    """The longitudes with the globe cut at the widest gap between them, and not at the date line."""
    around = np.unique(longitudes % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if gaps.max() < LEAST_GAP:
        return longitudes
    moved = (longitudes - around[gaps.argmax()] - gaps.max() / 2) % 360
    # A gap may be a long side of one ring, which must then stay whole.
    widest = [(np.maximum.reduceat(x, starts) - np.minimum.reduceat(x, starts)).max() for x in (moved, longitudes)]
    return moved if widest[0] <= widest[1] + 1e-6 and np.ptp(moved) < np.ptp(longitudes) else longitudes
