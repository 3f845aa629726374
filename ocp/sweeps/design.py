"""The points of a sweep over a grid, each a mapping from dotted keys to values."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

from ocp.errors import ScenarioError
from ocp.scenario.samples import Values, check_count, portable


def grid_points(vary: Mapping[str, Iterable[Any]]) -> list[Values]:
    """Every combination, with the last key changing fastest."""
    axes = {}
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable) or not (axis := list(values)):
            raise ScenarioError(f"vary: {key} has no list of values. Give one, such as [5, 10, 20].")
        axes[key] = axis
    check_count(math.prod(map(len, axes.values())))
    return portable([dict(zip(axes, values, strict=True)) for values in product(*axes.values())])
