"""Sweeps: two local workers against one.

The whole command `ocp sweep --no-report`, start-up included, solves two_country on a 10 x 10 grid of the price of a
test and home's transmission rate. Times are the best of three runs. The last column is the greatest relative difference
between a cost in the table and that of a single `ocp.solve` of the same point.
"""

from __future__ import annotations

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from support import harness
from support.measure import measure
from support.scenarios import SHIPPED, attempt, shipped


def timed_sweep(grid: dict[str, list[float]], jobs: int, repeats: int) -> tuple[list[dict[str, Any]], float]:
    varied = [f"--vary={key}={','.join(map(str, values))}" for key, values in grid.items()]
    with tempfile.TemporaryDirectory() as folder:
        options = [f"--jobs={jobs}", f"--out={folder}", "--restart", "--no-report", "--json", "--quiet"]
        run = measure(
            sys.executable, "-m", "ocp", "sweep", SHIPPED / "two_country.yaml", *varied, *options, repeats=repeats
        )
    return json.loads(run.output)["rows"], run.seconds


def plot(seconds: dict[int, float], folder: Path) -> None:
    canvas, (axis,) = harness.figure()
    axis.bar([str(jobs) for jobs in seconds], list(seconds.values()))
    axis.set(xlabel="workers", ylabel="time (s)")
    harness.save(canvas, folder, "sweep_workers")


def main() -> None:
    arguments = harness.begin(harness.options(__doc__))
    side, repeats = (2, 1) if arguments.quick else (10, 3)
    grid = {"cost.test": np.linspace(1, 10, side).tolist(), "regions.home.beta": np.linspace(0.11, 0.2, side).tolist()}
    runs = {jobs: timed_sweep(grid, jobs, repeats) for jobs in (1, 2)}
    singles = [attempt(shipped("two_country", {key: row[key] for key in grid})).cost for row in runs[1][0]]
    table = []
    for jobs, (rows, seconds) in runs.items():
        difference = max(abs(row["cost"] / cost - 1) for row, cost in zip(rows, singles, strict=True))
        verified = sum(row["status"] == "optimal" for row in rows)
        table.append([jobs, len(rows), verified, seconds, runs[1][1] / seconds, difference])
    harness.print_table(["workers", "points", "optimal", "time (s)", "speed-up", "cost difference"], table)
    plot({jobs: seconds for jobs, (_, seconds) in runs.items()}, arguments.out)


if __name__ == "__main__":
    main()
