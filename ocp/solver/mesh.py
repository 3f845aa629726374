"""Building and searching time meshes, which are increasing arrays of nodes."""

from __future__ import annotations

from typing import Any

import numpy as np

from ocp.arrays import Array, Index


def subdivide(nodes: Array, longest: float | Array) -> Array:
    """Split each interval into equal parts no longer than `longest`. The given nodes are kept exactly."""
    lengths = np.diff(nodes)
    counts = np.maximum(np.ceil(lengths / longest - 1e-9), 1).astype(int)
    index = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.append(np.repeat(nodes[:-1], counts) + index * np.repeat(lengths / counts, counts), nodes[-1])


def graded_nodes(length: float, steps: int) -> Array:
    """Nodes from 0 to `length` whose spacing grows linearly, from 0 to `length / steps`."""
    return length * np.linspace(0, 1, 2 * steps + 1) ** 2


def locate(nodes: Array, times: Any, side: Any = "right") -> Index:
    """The index of the interval that contains each time. At a node, `side` picks the interval before or after."""
    return nodes[1:-1].searchsorted(times, side=side)
