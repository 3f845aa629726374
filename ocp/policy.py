"""A policy: each control as a piecewise constant function over the horizon."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from ocp.arrays import Array
from ocp.errors import ScenarioError

Kind = Literal["min", "max", "singular", "boundary", "interior", "chattering"]
Side = Literal["left", "right"]


class Piece(NamedTuple):
    """A control holds `value` from `start` to `end`. One row of policy.csv."""

    start: float
    end: float
    kind: Kind
    value: float


@dataclass(frozen=True)
class Arc:
    """A maximal interval on which a control is of one kind."""

    start: float
    end: float
    kind: Kind


@dataclass(frozen=True)
class Policy:
    """The pieces of each control, in order of time.

    `initial` holds the values chosen for states whose initial value a custom problem leaves free.
    """

    pieces: Mapping[str, tuple[Piece, ...]]
    initial: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        typed = {name: tuple(Piece(*row) for row in rows) for name, rows in self.pieces.items()}
        object.__setattr__(self, "pieces", typed)

    @property
    def arcs(self) -> dict[str, tuple[Arc, ...]]:
        """Each control's pieces, joined where neighbours are of one kind."""
        arcs = {}
        for name, pieces in self.pieces.items():
            runs = [list(run) for _, run in groupby(pieces, key=lambda piece: piece.kind)]
            arcs[name] = tuple(Arc(run[0].start, run[-1].end, run[0].kind) for run in runs)
        return arcs

    def _check(self, control: str, horizon: float, lowest: float, highest: float) -> None:
        """Raise ScenarioError unless the control's pieces cover the horizon and keep within its bounds."""
        time, slack = 0.0, 1e-9 * horizon
        for piece in self.pieces[control]:
            place = f"policy: {control}, from {piece.start:g} to {piece.end:g}"
            if not (abs(piece.start - time) <= slack and piece.end >= piece.start):
                raise ScenarioError(f"{place}: the piece before it ends at {time:g}. Leave no gap and no overlap.")
            if not lowest <= piece.value <= highest or not np.isfinite(piece.value):
                raise ScenarioError(f"{place}: {piece.value!r} is out of bounds. Use {lowest:g} to {highest:g}.")
            if piece.kind not in get_args(Kind):
                raise ScenarioError(f"{place}: unknown kind {piece.kind!r}. Use one of {', '.join(get_args(Kind))}.")
            time = piece.end
        if abs(time - horizon) > slack:
            raise ScenarioError(f"policy: {control} ends at {time:g}. Make it end at the horizon, {horizon:g}.")

    def value(self, control: str, time: ArrayLike, side: Side = "right") -> Array:
        """The control at the given times. At a switch, `side` picks the piece before it or after it."""
        pieces = self.pieces[control]
        index = np.searchsorted([piece.start for piece in pieces[1:]], np.asarray(time, dtype=float), side=side)
        return np.array([piece.value for piece in pieces], dtype=float)[index]
