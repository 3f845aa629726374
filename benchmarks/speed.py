"""Speed: a verified ocp.solve against the search that a SciPy user would write.

The plain search is Nelder-Mead over one testing window a region, from days 60 and 140, until its simplex is 0.01 day
wide or it has used SciPy's default of 200 simulations a variable. It simulates a lean NumPy model with solve_ivp at
rtol 1e-9, restarting at each switch. Its error is the greatest distance of a switch from ocp's. Times are the best of
several runs, both within a process and as whole commands, start-up included (`ocp run --no-report`).
"""

from __future__ import annotations

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from ocp.paper.windows import policy_from_windows
from support import harness
from support.equations import Equations
from support.measure import measure, ocp_run
from support.plain_search import plain_search
from support.scenarios import SHIPPED, attempt, network_of, numbers, shipped, switch_error


def in_process(name: str, repeats: int, search_repeats: int) -> list[Any]:
    # A scenario is loaded anew for each solve, so that none inherits work from the one before.
    scenarios = [shipped(name) for _ in range(3 * repeats + 1)]
    solution, solve_time = harness.timed(lambda: attempt(scenarios.pop()), 3 * repeats)
    model = Equations(numbers(scenarios[0]))
    (_, windows, simulations), search_time = harness.timed(lambda: plain_search(model), search_repeats)
    by_name = {name: [tuple(window)] for name, window in zip(solution.policy.pieces, windows.tolist(), strict=True)}
    error = switch_error(solution.policy, policy_from_windows(network_of(scenarios[0]), by_name))
    return [name, "in process", solution.status, solve_time, search_time, search_time / solve_time, simulations, error]


def as_commands(name: str, repeats: int, search_repeats: int) -> list[Any]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "numbers.json"
        file.write_text(json.dumps(numbers(shipped(name))))
        solve = measure(*ocp_run(SHIPPED / f"{name}.yaml", Path(folder) / "result"), repeats=repeats)
        search = measure(sys.executable, "-m", "support.plain_search", file, repeats=search_repeats)
    status = json.loads(solve.output)["status"]
    return [name, "whole command", status, solve.seconds, search.seconds, search.seconds / solve.seconds, None, None]


def plot(rows: list[list[Any]], folder: Path) -> None:
    canvas, (axis,) = harness.figure()
    labels = [f"{name},\n{way}" for name, way, *_ in rows]
    for column, label in ((3, "ocp"), (4, "plain search")):
        axis.semilogx([row[column] for row in rows], labels, "o", label=label)
    axis.set(xlabel="time (s)")
    axis.legend()
    harness.save(canvas, folder, "speed")


def main() -> None:
    arguments = harness.begin(harness.options(__doc__))
    plans = [("two_country", 1, 1)] if arguments.quick else [("two_country", 5, 5), ("five_regions", 3, 1)]
    rows = [way(*plan) for plan in plans for way in (in_process, as_commands)]
    header = ["scenario", "timed", "status", "ocp s", "plain search s", "ratio", "its simulations", "its error (days)"]
    harness.print_table(header, rows)
    plot(rows, arguments.out)


if __name__ == "__main__":
    main()
