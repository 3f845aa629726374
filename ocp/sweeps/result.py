"""What a sweep returns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.policy import Arc
from ocp.report import text
from ocp.results.folder.summary import heading, plain
from ocp.results.folder.trajectory_table import data_frame
from ocp.solver.attempts import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

MOST_SWITCH_COLUMNS = 100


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

    @property
    def structure(self) -> str:
        """The kinds of the arcs, as in `min-max-min`; for several controls, how many have each sequence."""
        counts = Counter(text.structure(arcs) for arcs in self.arcs.values())
        if len(self.arcs) == 1:
            return next(iter(counts))
        return ", ".join(f"{count} {kinds}" for kinds, count in sorted(counts.items()))

    @property
    def regret(self) -> float | None:
        """What the nominal policy costs in this draw beyond the draw's own optimum."""
        if self.status != "optimal" or self.cost is None or self.nominal_cost is None:
            return None
        return self.nominal_cost - self.cost

    @property
    def regret_share(self) -> float | None:
        return self.regret / abs(self.cost) if self.regret is not None and self.cost else None


@dataclass(frozen=True, repr=False)
class Sweep:
    """The points of a sweep, in the order of the grid or of the samples."""

    name: str
    keys: tuple[str, ...]
    points: tuple[Point, ...]
    sampled: bool  # whether the points are draws, in each of which the nominal policy was tried
    resumed: int = 0  # how many points an earlier run had finished
    notices: tuple[str, ...] = ()  # on the sweep as a whole; each point has its own as well

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The table of sweep.csv. Every row has every column, with None for an empty cell."""
        switches = self._switch_columns()
        baselines = list(dict.fromkeys(name for point in self.points for name in point.baselines))
        nominal = ["nominal_cost", "regret", "regret_share"] * self.sampled
        nominal += ["nominal_keeps_limits"] * any(point.nominal_keeps_limits is not None for point in self.points)

        def row(point: Point) -> dict[str, Any]:
            cells = {**point.values, "status": point.status, "cost": point.cost, "structure": point.structure}
            for control, number in switches:
                arcs = point.arcs.get(control, ())
                cells[f"{control}.switch_{number}"] = arcs[number].start if number < len(arcs) else None
            cells |= {name: point.baselines.get(name) for name in baselines}
            cells |= {name: getattr(point, name) for name in nominal}
            remarks = {"reason": point.reason, "warnings": " ".join(point.warnings), "notices": " ".join(point.notices)}
            return {**cells, **remarks}

        return [row(point) for point in self.points]

    def summary(self) -> dict[str, Any]:
        """The content of sweep.json, as plain data."""
        statuses = Counter(point.status for point in self.points)
        shares = [point.regret_share for point in self.points if point.regret_share is not None]
        regret = None
        if shares:
            median, high = np.quantile(shares, [0.5, 0.95])
            regret = {"mean": np.mean(shares), "median": median, "percentile_95": high, "max": max(shares)}
        counts = {"keys": self.keys, "statuses": statuses, "resumed": self.resumed, "regret_share": regret}
        return plain({**heading("sweep", self.name), **counts, "notices": self.notices, "rows": self.rows})

    def to_dataframe(self) -> DataFrame:
        """The table of sweep.csv. Needs pandas."""
        return data_frame(self.rows)

    def plot(self) -> list[Figure]:
        """The figures of the sweep's folder, open in pyplot."""
        from ocp.report.figures.canvas import pyplot_figures  # first: this import guards against MPLBACKEND
        from ocp.sweeps.figures import sweep_pictures

        return pyplot_figures(sweep_pictures(self))

    def __repr__(self) -> str:
        return f"<Sweep of {self.name!r}: {text.counted(len(self.points), 'point')} over {', '.join(self.keys)}>"

    def _switch_columns(self) -> list[tuple[str, int]]:
        counts: dict[str, int] = {}
        for point in self.points:
            # An attempt may have any number of arcs, and must not widen the table.
            for control, arcs in point.arcs.items() if point.status == "optimal" else ():
                counts[control] = max(counts.get(control, 0), len(arcs))
        columns = [(control, number) for control, count in counts.items() for number in range(1, count)]
        return columns if len(columns) <= MOST_SWITCH_COLUMNS else []
