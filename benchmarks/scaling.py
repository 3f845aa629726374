"""Scaling: time and peak memory as networks grow.

Synthetic networks have gravity travel between all regions (dense) or between each and its six nearest (sparse), SEIR
with vaccination, and testing optimised everywhere. Each is solved once in a process of its own: the time is that of
ocp.solve, and the memory is the peak of the process. For scenario files, both are those of the whole command
`ocp run --no-report`. "Simulations" is the time over that of one of ocp's adaptive simulations with no testing.
For the table of growth the sizes are solved in turns, and each time is the median of 7 (sparse) or 3.
"""

from __future__ import annotations

import json
import sys
import tempfile
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from statistics import median
from typing import Any

import ocp
from support import harness
from support.measure import measure, ocp_run
from support.one_solve import describe
from support.scenarios import attempt, switch_error, synthetic

Run = dict[str, Any]

YEAR = 365
TURNS = {"sparse": 7, "dense": 3}  # for the table of growth; the sparse ratios lie nearer their bound
TIME_LIMIT = 90.0  # seconds for one solve by a method that was forced


@cache
def solve_synthetic(kind: str, regions: int, horizon: int, turn: int) -> Run:
    harness.note(f"{kind} travel, {regions} regions, {horizon} days")
    run = measure(sys.executable, "-m", "support.one_solve", kind, str(regions), str(horizon))
    return json.loads(run.output) | {"megabytes": run.megabytes}


def solve_file(path: Path) -> Run:
    harness.note(str(path))
    size = describe(ocp.load(path))
    with tempfile.TemporaryDirectory() as folder:
        run = measure(*ocp_run(path, Path(folder) / "result"))
    summary = json.loads(run.output)
    gap = summary["checks"].get("optimality_gap")
    return summary | size | {"seconds": run.seconds, "megabytes": run.megabytes, "gap": gap}


def print_runs(runs: Sequence[Run]) -> None:
    header = ["network", "regions", "links", "method", "status", "cost", "gap", "seconds", "simulations", "peak MB"]
    rows = [
        [run[key] for key in ("name", "regions", "links", "method", "status")]
        + [run["cost"] and f"{run['cost']:.9e}", run["gap"], run["seconds"], run["seconds"] / run["simulation"]]
        + [run["megabytes"]]
        for run in runs
    ]
    harness.print_table(header, rows)


def print_growth(regions: int, turns: dict[str, int]) -> None:
    """Ten times the regions, and ten times the horizon."""
    sizes, rows = [(regions, YEAR), (10 * regions, YEAR), (regions, 10 * YEAR)], []
    for kind, count in turns.items():
        runs = zip(*([solve_synthetic(kind, *size, turn) for size in sizes] for turn in range(count)), strict=True)
        base, wider, longer = (own[0] | {"seconds": median(run["seconds"] for run in own)} for own in runs)
        for change, large in ((f"{regions} to {10 * regions} regions", wider), (f"{YEAR} to {10 * YEAR} days", longer)):
            work = large["links"] * large["horizon"] / (base["links"] * base["horizon"])
            rows.append([kind, change, large["status"], large["seconds"], work, large["seconds"] / base["seconds"]])
    harness.print_table(["travel", "change", "status", "seconds", "growth of links x horizon", "growth of time"], rows)


def print_crossover(counts: Sequence[int]) -> None:
    """Both methods on the same dense networks."""
    attempt(synthetic(2), method="collocation")  # loads IPOPT
    rows = []
    for count in counts:
        harness.note(f"both methods, {count} regions")
        (first, first_time), (second, second_time) = (
            harness.timed(partial(attempt, synthetic(count), method=method, time_limit=TIME_LIMIT))
            for method in ("collocation", "condensed")
        )
        differences = [switch_error(first.policy, second.policy), abs(first.cost / second.cost - 1)]
        rows.append([count, first_time, second_time, f"{first.status}, {second.status}", *differences])
    header = ["regions", "collocation s", "condensed s", "statuses", "switch times differ by (days)", "costs differ by"]
    harness.print_table(header, rows)


def plot(series: dict[str, list[Run]], folder: Path) -> None:
    canvas, axes = harness.figure(columns=3)
    for label, runs in series.items():
        seconds, multiples = [run["seconds"] for run in runs], [run["seconds"] / run["simulation"] for run in runs]
        for axis, values in zip(axes, (seconds, multiples, [run["megabytes"] for run in runs]), strict=True):
            axis.loglog(
                [run["regions"] for run in runs], values, "o-" if label in ("dense", "sparse") else "s", label=label
            )
    for axis, label in zip(axes, ("time (s)", "time (simulations)", "peak memory (MB)"), strict=True):
        axis.set(xlabel="regions", ylabel=label)
    axes[0].legend()
    harness.save(canvas, folder, "scaling")


def main() -> None:
    parser = harness.options(__doc__)
    parser.add_argument("networks", nargs="*", type=Path, help="scenario files of real networks")
    arguments = harness.begin(parser)
    dense, sparse = (
        ([2, 20], [2, 20]) if arguments.quick else ([2, 5, 10, 30, 100, 300, 1000], [10, 30, 100, 300, 1000])
    )
    series = {
        kind: [solve_synthetic(kind, count, YEAR, 0) for count in counts]
        for kind, counts in (("dense", dense), ("sparse", sparse))
    }
    if arguments.networks:
        series["from files, whole command"] = [solve_file(path) for path in arguments.networks]
    print_runs([run for runs in series.values() for run in runs])
    print_growth(*((2, dict.fromkeys(TURNS, 1)) if arguments.quick else (100, TURNS)))
    print_crossover([2] if arguments.quick else [2, 3, 5, 7, 10])
    plot(series, arguments.out)


if __name__ == "__main__":
    main()
