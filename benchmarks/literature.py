"""Problems from the literature, in ocp and in YAPSS, from the same files.

ocp gets the bare file. YAPSS gets a guess, scales from that guess, exact second derivatives, and 50 Radau intervals of
4 points. It runs twice, with the guessed states and with states simulated from the guessed controls, and only its
better run counts. "YAPSS refined" also tries 300 intervals where that was not right, and counts only the best run.
An answer is right if the tool reports success and a cost within the problem's tolerance of the known one, and close if
within 1e-3. Times are processor seconds on one thread, for building and solving, without imports. Those of ocp include
exploration and verification. A run that takes over 10 s has failed. The tools take turns, to meet the same load.
"""

from __future__ import annotations

import json
import time
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from threadpoolctl import threadpool_limits

import ocp
from peer_tools.hints import HINTS
from support import harness
from support.peer_environment import environment, run_worker
from support.scenarios import attempt

TOOLS = ("ocp", "YAPSS", "YAPSS refined")
MESH, FINE_MESH = (50, 4), (300, 4)
LIMIT = 10  # processor seconds for one solve
TOLERANCE = 1e-5  # relative, where a problem gives none; absolute if its cost is 0
CLOSE = 1e-3
VERDICTS = ("right", "close", "wrong", "failed")


class Known(NamedTuple):
    file: Path
    cost: float
    tolerance: float


class Run(NamedTuple):
    verdict: str
    seconds: float
    error: float | None


def known_problems(folders: list[Path]) -> list[Known]:
    """Each folder holds scenario files, and their costs in expected.json."""
    return [
        Known(folder / f"{name}.yaml", own["cost"], own.get("tolerance", TOLERANCE))
        for folder in folders
        for name, own in sorted(json.loads((folder / "expected.json").read_text()).items())
    ]


def judged(known: Known, cost: float | None, seconds: float) -> Run:
    """`cost` is None if the tool reported a failure."""
    if cost is None:
        return Run("failed", seconds, None)
    error = (cost - known.cost) / (abs(known.cost) or 1.0)
    return Run(
        "right" if abs(error) <= known.tolerance else "close" if abs(error) <= CLOSE else "wrong", seconds, error
    )


@threadpool_limits.wrap(1)
def run_ocp(known: Known) -> Run:
    """ocp's own limit is on the clock, so it is set well above the one that counts."""
    solution, seconds = harness.timed(lambda: attempt(ocp.load(known.file), time_limit=3 * LIMIT), 1, time.process_time)
    return judged(known, solution.cost if solution.status == "optimal" and seconds <= LIMIT else None, seconds)


def run_yapss(python: Path, known: Known, mesh: tuple[int, int]) -> Run:
    job: dict[str, Any] = {"keys": yaml.safe_load(known.file.read_text()), "hints": HINTS.get(known.file.stem, {})}
    jobs = [{**job, "simulated": simulated, "mesh": mesh, "limit": LIMIT} for simulated in (False, True)]
    answers = run_worker(python, jobs, "peer_tools.stated_with_yapss")
    runs = [judged(known, one["cost"], one["seconds"]) for one in answers if one["seconds"] is not None]
    return best(runs)


def best(runs: list[Run]) -> Run:
    return min(runs, key=lambda run: (VERDICTS.index(run.verdict), run.seconds))


def print_tables(runs: dict[str, list[Run]]) -> None:
    """Each problem has a run for each of TOOLS."""
    columns = [heading for tool in TOOLS for heading in (tool, "seconds", "cost error")]
    harness.print_table(["problem", *columns], [[name, *chain(*own)] for name, own in runs.items()])
    rows = []
    for tool, own in zip(TOOLS, zip(*runs.values(), strict=True), strict=True):
        counts = [sum(run.verdict == verdict for run in own) for verdict in VERDICTS]
        seconds = np.array([run.seconds for run in own])
        rows.append([tool, *counts, float(np.median(seconds)), float(seconds.max())])
    harness.print_table(["tool", *VERDICTS, "median seconds", "most"], rows)


def main() -> None:
    parser = harness.options(__doc__)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER", help="of problems, with an expected.json")
    parser.add_argument("--environment", type=Path, default=harness.FOLDER.parent / ".venv-peers", metavar="FOLDER")
    arguments = harness.begin(parser)
    python = environment(arguments.environment, "yapss")
    problems = known_problems(arguments.folders)[: 2 if arguments.quick else None]
    run_ocp(problems[0])  # loads the solver's libraries, which is not timed
    runs = {}
    for known in problems:
        ours, theirs = run_ocp(known), run_yapss(python, known, MESH)
        refined = theirs if theirs.verdict == "right" else best([theirs, run_yapss(python, known, FINE_MESH)])
        runs[known.file.stem] = own = [ours, theirs, refined]
        harness.note(f"{known.file.stem}: " + ", ".join(f"{run.verdict} in {run.seconds:.2g} s" for run in own))
    print_tables(runs)


if __name__ == "__main__":
    main()
