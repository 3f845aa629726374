"""The results of verification, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from ocp.arrays import Array
from ocp.structs import struct

Verdict = Literal["passed", "failed", "not_applicable", "skipped"]


@dataclass(frozen=True)
class Check:
    """One test of a policy: a figure, and the threshold that it must meet."""

    verdict: Verdict
    value: float | None
    threshold: float | None
    meaning: str  # one sentence, for a reader


@dataclass(frozen=True)
class SingularArc:
    """The order of one singular arc, and its generalised Legendre-Clebsch condition."""

    control: str
    start: float
    end: float
    order: int | None  # None if the control appears in none of the derivatives tried
    legendre_clebsch: Verdict
    formula_deviation: float | None  # from the control that those derivatives give, as a share of the range


@struct
class LimitState:
    """How close a policy comes to one of the model's limits."""

    name: str
    excess: float  # the most by which the limit is exceeded, in its own units; negative if there is slack
    scale: float  # against which the excess is judged
    allowed: float  # the largest relative excess that is accepted
    time: float | None  # of that excess; None for a limit on a total
    active: bool
    shadow_price: float  # the decrease in cost per unit by which the limit is relaxed
    # The part of that price from each step of the trajectory. None for a limit on a total, or one without a price.
    price_by_step: Array | None = field(default=None, repr=False, compare=False)

    @property
    def exceeded(self) -> bool:
        return not self.excess <= self.allowed * self.scale
