"""Numbers, arrays, mappings and DataFrames as arrays over a model's groups and regions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp.arrays import Array
from ocp.errors import listed, shown, suggestion
from ocp.model.dates import Refuse
from ocp.model.graph import Axes
from ocp.model.travel import TravelMatrix
from ocp.structs import struct

ROW_SUM = 1e-6  # how far from 1 a row of weights may sum: room for weights rounded to seven or more decimals
ROUNDING = 1e-12  # relative; head counts that add up to the population must not be refused for their last digit
WORDS = {Axes.REGION: "region", Axes.GROUP: "group"}


@struct
class Layout:
    regions: tuple[str, ...]
    groups: tuple[str, ...]  # empty for a model without groups

    def names(self, axis: Axes) -> tuple[str, ...]:
        return self.regions if axis is Axes.REGION else self.groups

    def shape(self, axes: Axes) -> tuple[int, int]:
        return (len(self.groups) or 1 if Axes.GROUP in axes else 1, len(self.regions) if Axes.REGION in axes else 1)

    def element(self, flags: NDArray[np.bool_]) -> str:
        """Where the first true flag is, as the end of a sentence: ' in "north", "65+"'."""
        first = np.argwhere(flags)[0]
        names = [self.regions[first[1]]] * (flags.shape[1] > 1) + (
            [self.groups[first[0]]] if flags.shape[0] > 1 else []
        )
        return f" in {', '.join(map(shown, names))}" if names else ""

    def axes(self, per: str | Sequence[str], refuse: Refuse) -> Axes:
        axes, known = Axes.NONE, {word: axis for axis, word in WORDS.items()}
        for word in [per] if isinstance(per, str) else per:
            if word not in known:
                raise refuse(f"{shown(word)} is not an axis. Use region, group or both.")
            if word == "group" and not self.groups:
                raise refuse('the model has no groups. Give it groups, or remove "group".')
            axes |= known[word]
        return axes

    def members(self, regions: Sequence[str], refuse: Refuse) -> NDArray[np.bool_]:
        chosen = [regions] if isinstance(regions, str) else [str(name) for name in regions]
        if not chosen:
            raise refuse("no region is named. Name at least one, or leave this out.")
        flags = np.zeros(len(self.regions), dtype=bool)
        flags[self._positions(chosen, Axes.REGION, refuse)] = True
        return flags

    def array(
        self, value: Any, refuse: Refuse, per: Axes | None = None, missing: float | None = None
    ) -> tuple[Array, Axes]:
        """The value, of shape (groups or 1, regions or 1), and its axes.

        An array of two dimensions has a row for each region. `per` is the axis of a value with one dimension, where
        its length or labels do not say it. `missing` serves for names that a mapping leaves out.
        """
        if (entries := labelled(value)) is not None:
            return self._from_labels(entries, refuse, per, missing)
        array = numbers(value, refuse)
        if array.ndim == 0:
            axes = per or Axes.NONE
            return np.full(self.shape(axes), array), axes
        if array.shape == self.shape(Axes.BOTH)[::-1]:
            return array.T.copy(), Axes.BOTH
        fitting = [axis for axis in WORDS if array.shape == (len(self.names(axis)),) and per in (None, axis)]
        if len(fitting) == 2 and array.size > 1:
            raise refuse(f"{array.size} numbers could be by region or by group. Give them by name, in a dict.")
        if not fitting:
            raise refuse(
                f"an array of shape {array.shape} does not fit {len(self.regions)} regions and {len(self.groups)} "
                "groups. Give a number for each region, for each group, or a row of groups for each region."
            )
        return array.reshape(self.shape(fitting[0])), fitting[0]

    def square(self, value: Any, axis: Axes, refuse: Refuse) -> Array:
        """A matrix with a row and a column for each region, or for each group."""
        count = len(self.names(axis)) or 1
        matrix = numbers(value.toarray() if hasattr(value, "toarray") else value, refuse)
        if matrix.shape != (count, count):
            word = WORDS[axis]
            raise refuse(f"the matrix has shape {matrix.shape}, for {count} {word}s. Give each a row and a column.")
        if hasattr(value, "columns") and self.names(axis):
            sides = [None if _is_range(side) else [str(name) for name in side] for side in (value.index, value.columns)]
            if labels := sides[0] or sides[1]:
                rows, columns = (np.argsort(self._positions(side or labels, axis, refuse, True)) for side in sides)
                matrix = matrix[np.ix_(rows, columns)]
        if matrix.min() < 0:
            raise refuse(f"{matrix.min():g} is negative. Give numbers of at least 0.")
        return matrix

    def travel(self, value: Any, residents: Array | None, refuse: Refuse) -> TravelMatrix:
        """From weights, or from flows if the `residents` of each region are given."""
        matrix = self.square(value, Axes.REGION, refuse)
        if residents is None:
            sums = matrix.sum(axis=1)
            if (wrong := abs(sums - 1) > ROW_SUM).any():
                name, total = self.regions[wrong.argmax()], sums[wrong.argmax()]
                raise refuse(f"the weights of {shown(name)} sum to {total:.10g}, not 1. Give shares, or else flows.")
            return TravelMatrix.from_dense(matrix)
        travel = TravelMatrix.from_dense(matrix / residents[:, None])
        if travel.away.max() > 1 + ROUNDING:
            name = shown(self.regions[travel.away.argmax()])
            raise refuse(f"more travelers leave {name} than live there. Give persons away on a typical day.")
        return travel

    def _from_labels(
        self, entries: dict[str, Any], refuse: Refuse, per: Axes | None, missing: float | None
    ) -> tuple[Array, Axes]:
        matches = {axis: len(entries.keys() & self.names(axis)) for axis in WORDS}
        axis = per if per in WORDS else max(matches, key=lambda axis: matches[axis])
        other = Axes.BOTH & ~axis
        positions = self._positions(list(entries), axis, refuse, complete=missing is None)
        parts = [self.array(part, refuse, other if _has_parts(part) else None, missing) for part in entries.values()]
        if any(axes & axis for _, axes in parts):
            raise refuse(f"a {WORDS[axis]} has a table of its own. Give it a number, or one for each {WORDS[other]}.")
        if missing is not None and len({axes for _, axes in parts}) > 1:
            raise refuse(f"only some {WORDS[axis]}s have a number for each {WORDS[other]}. Give all in the same form.")
        axes = Axes.BOTH if any(axes for _, axes in parts) else axis
        array = np.full(self.shape(axes), missing or 0.0)
        for position, (part, _) in zip(positions, parts, strict=True):
            (array.T if axis is Axes.REGION else array)[position] = part.ravel()
        return array, axes

    def _positions(self, labels: list[str], axis: Axes, refuse: Refuse, complete: bool = False) -> list[int]:
        known, word = {name: index for index, name in enumerate(self.names(axis))}, WORDS[axis]
        for label in labels:
            if label not in known:
                raise refuse(f"there is no {word} {shown(label)}. {suggestion(label, known)}")
        if complete and (absent := sorted(known.keys() - set(labels), key=known.__getitem__)):
            raise refuse(f"there is no value for {listed(absent)}. Give one for each {word}.")
        return [known[label] for label in labels]


def distinct(names: Any, noun: str, most: int, refuse: Refuse) -> tuple[str, ...]:
    if isinstance(names, str) or not hasattr(names, "__iter__"):
        raise refuse(f"{shown(names)} is not a list. Give a list of names.")
    texts = tuple(str(name) for name in names)
    if len(texts) > most:
        raise refuse(f"{len(texts):,} {noun} are over the limit of {most:,}. Merge some.")
    if len(set(texts)) < len(texts):
        raise refuse(f"two {noun} are named {shown(Counter(texts).most_common(1)[0][0])}. Rename or remove one.")
    return texts


def numbers(value: Any, refuse: Refuse) -> Array:
    """A copy of a number or an array, all finite."""
    try:
        array = np.array(None if isinstance(value, str) else value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        found = f"it holds {array[~np.isfinite(array)][0]}, which" if array.ndim else shown(value)
        raise refuse(f"{found} is not a finite number. Give plain numbers.")
    return array


def labelled(value: Any) -> dict[str, Any] | None:
    """A mapping, or a pandas Series or DataFrame with labels, as a dict. Pairs of labels become nested dicts."""
    if hasattr(value, "iloc") and not _is_range(value.index) and value.index.is_unique:
        value = dict(value.iterrows() if hasattr(value, "columns") else value.items())
    elif hasattr(value, "columns") and value.index.is_unique and not _is_range(value.columns):
        value = dict(value.items())
    if not isinstance(value, Mapping):
        return None
    entries: dict[str, Any] = {}
    for key, part in value.items():
        if isinstance(key, tuple) and len(key) == 2:
            entries.setdefault(str(key[0]), {})[key[1]] = part
        else:
            entries[str(key)] = part
    return entries


def _has_parts(value: Any) -> bool:
    return isinstance(value, Mapping | list | tuple) or getattr(value, "ndim", 0) > 0


def _is_range(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex"
