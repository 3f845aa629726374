"""One solve of a sweep."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ocp.policy import Arc
from ocp.report import text
from ocp.solver.attempts import Status

TRANSITION = "transitions."  # before the name of a transition, among a point's totals


@dataclass(frozen=True)
class Point:
    """One solve of a sweep. Unless it is `optimal`, `reason` says why, and the cost and arcs are of an attempt."""

    values: Mapping[str, Any]
    status: Status
    reason: str = ""
    cost: float | None = None
    arcs: Mapping[str, tuple[Arc, ...]] = field(default_factory=dict)
    baselines: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    nominal_cost: float | None = None  # of the unchanged scenario's optimal policy, in this draw
    nominal_keeps_limits: bool | None = None  # None without limits or end conditions
    notices: tuple[str, ...] = ()  # those that the unchanged scenario does not have
    start: str | None = None  # the date of day 0, year first
    # The model's outcomes in the paying regions, a compartment model's transitions, and a custom problem's chosen
    # parameters and free horizon. None if they were not recorded.
    totals: Mapping[str, float] | None = None
    maximize: bool = False  # whether the cost is a value that is maximised

    @property
    def structure(self) -> str:
        """The kinds of the arcs, as in `min-max-min`; for several controls, how many have each sequence."""
        counts = Counter(text.structure(arcs) for arcs in self.arcs.values())
        if len(self.arcs) == 1:
            return next(iter(counts))
        return ", ".join(f"{count} {kinds}" for kinds, count in sorted(counts.items()))

    @property
    def regret(self) -> float | None:
        """What the nominal policy costs in this draw beyond the draw's own optimum, or how far it falls short."""
        if self.status != "optimal" or self.cost is None or self.nominal_cost is None:
            return None
        return self.cost - self.nominal_cost if self.maximize else self.nominal_cost - self.cost

    @property
    def regret_share(self) -> float | None:
        return self.regret / abs(self.cost) if self.regret is not None and self.cost else None


def as_text(value: Any) -> str:
    """A value as `--set` would take it."""
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return value if isinstance(value, str) else json.dumps(value)
