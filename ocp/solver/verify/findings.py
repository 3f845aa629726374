"""What verification finds, as plain data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

Verdict = Literal["passed", "failed", "not_applicable", "skipped"]


@dataclass(frozen=True)
class Check:
    """One test of a policy: a figure, and the threshold that it had to keep."""

    verdict: Verdict
    value: float | None
    threshold: float | None
    meaning: str  # one sentence, for a reader


@dataclass(frozen=True)
class SingularArc:
    """What the derivatives of the switching function say of one singular arc."""

    control: str
    start: float
    end: float
    order: int | None  # None if the control appears in none of the derivatives tried
    legendre_clebsch: Verdict
    formula_deviation: float | None  # from the control that those derivatives give, as a share of the range


@dataclass(frozen=True)
class LimitState:
    """How near a policy comes to one of the model's limits."""

    name: str
    excess: float  # the most by which the limit is exceeded, in its own units; negative if there is slack
    scale: float  # against which the excess is judged
    allowed: float  # the relative excess that passes
    time: float | None  # of that excess; None for a limit on a total
    active: bool
    shadow_price: float  # the fall in cost for each unit by which the limit is eased

    @property
    def exceeded(self) -> bool:
        return not self.excess <= self.allowed * self.scale
