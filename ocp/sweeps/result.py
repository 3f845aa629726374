"""What a sweep returns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.report import text
from ocp.results.folder.summary import heading, plain
from ocp.results.folder.trajectory_table import data_frame
from ocp.results.names import iso_date
from ocp.results.outputs import KeyRole
from ocp.sweeps.point import Point
from ocp.sweeps.trade_off import TradeOff, trade_offs

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from ocp.report.figures.canvas import Picture

MOST_SWITCH_COLUMNS = 100


@dataclass(frozen=True, repr=False)
class Sweep:
    """The points of a sweep, in the order of the grid or of the samples."""

    name: str
    keys: tuple[str, ...]
    points: tuple[Point, ...]
    sampled: bool  # whether the points are draws, in each of which the nominal policy was tried
    resumed: int = 0  # how many points an earlier run had finished
    notices: tuple[str, ...] = ()  # on the sweep as a whole; each point has its own as well
    baseline_labels: Mapping[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    key_roles: Mapping[str, KeyRole] = field(default_factory=dict)  # of the keys that are prices or limits

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The table of sweep.csv. Every row has every column, with None for an empty cell."""
        switches, dated = self._switch_columns(), any(point.start for point in self.points)
        baselines = list(dict.fromkeys(name for point in self.points for name in point.baselines))
        totals = list(dict.fromkeys(name for point in self.points for name in point.totals or ()))
        nominal = ["nominal_cost", "regret", "regret_share"] * self.sampled
        nominal += ["nominal_keeps_limits"] * any(point.nominal_keeps_limits is not None for point in self.points)

        def row(point: Point) -> dict[str, Any]:
            cells = {**point.values, "status": point.status, "cost": point.cost, "structure": point.structure}
            for control, number in switches:
                arcs = point.arcs.get(control, ())
                cells[f"{control}.switch_{number}"] = day = arcs[number].start if number < len(arcs) else None
                if dated:
                    start = date.fromisoformat(point.start) if point.start else None
                    cells[f"{control}.switch_{number}_date"] = iso_date(start, day)
            cells |= {name: point.baselines.get(name) for name in baselines}
            cells |= {name: getattr(point, name) for name in nominal}
            # A varied key keeps its column.
            cells |= {f"{name}.total" if name in cells else name: (point.totals or {}).get(name) for name in totals}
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
        from ocp.report.figures.canvas import pyplot_figures

        return pyplot_figures(self._pictures())

    def _pictures(self) -> list[Picture]:
        import ocp.report.figures  # noqa: F401  (first: this import guards against MPLBACKEND)
        from ocp.sweeps.figures import sweep_pictures, trade_off_pictures

        pictures = sweep_pictures(self.points, self.keys, self.sampled, self.baseline_labels, self.time_unit)
        return pictures + trade_off_pictures(self._trade_offs())

    def _trade_offs(self) -> list[TradeOff]:
        return [] if self.sampled else trade_offs(self.points, self.keys, self.key_roles)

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
