"""Peers: the same problems in ocp, YAPSS, MAPTOR, rockit and Dymos.

The peers run in an environment of their own. Each gets states and cost scaled by a simulation at half control, bounds
that keep compartments from going negative, a fixed Radau mesh and IPOPT, and starts once from that simulation and once
from the constant initial state. ocp gets the bare scenario. Every returned control is simulated by SciPy, and is right
if its cost is within 1e-3 of the known optimum. "Wrong" means that the tool reported success on anything else. Times
are processor seconds on one thread, for building and solving, without imports or the peers' scaling and guess.
"""

from __future__ import annotations

import hashlib
import json
import time
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from support import harness
from support.peer_environment import TOOLS, environment, run_worker
from support.peer_problems import Entry, fleet_problems, judge, standard_problems
from support.scenarios import attempt, tabulate

Results = dict[tuple[str, str], dict[str, dict[str, Any]]]  # (tool, guess) -> problem -> result

PEERS = {"yapss": "YAPSS", "maptor": "MAPTOR", "rockit": "rockit", "dymos": "Dymos"}
GUESSES = ("simulated", "constant")
WORKER = "peer_tools.worker"
LIMIT, FLEET_LIMIT = 60, 10  # processor seconds for one solve by a peer
REPEATS = {"two_country": 5}
TURNS = 25  # of ocp against the fastest peer


def job_for(entry: Entry, guess: str, limit: int) -> dict[str, Any]:
    return {"problem": entry.description, "guess": guess, "limit": limit, "repeats": REPEATS.get(entry.name, 1)}


def run_peer(
    python: Path, peer: str, guess: str, entries: Sequence[Entry], limit: int, store: Path, again: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """One peer's judged answers. A saved answer is reused if neither its job nor the peer's set-up has changed."""
    names = ("problems.py", "ipopt_driver.py", f"with_{peer}.py", "requirements.txt")
    sources = b"".join((TOOLS / name).read_bytes() for name in names)
    jobs, files = {}, {}
    for entry in entries:
        job = job_for(entry, guess, limit)
        files[entry.name] = store / f"{hashlib.sha256(sources + json.dumps(job).encode()).hexdigest()[:20]}.json"
        if entry.name in again or "all" in again or not files[entry.name].exists():
            jobs[entry.name] = job
    if jobs:
        harness.note(f"{PEERS[peer]}, {guess} guess: {len(jobs)} to solve")
        store.mkdir(parents=True, exist_ok=True)
        for name, answer in zip(jobs, run_worker(python, list(jobs.values()), WORKER, peer), strict=True):
            files[name].write_text(json.dumps(answer))
    return {entry.name: judged(entry, json.loads(files[entry.name].read_text())) for entry in entries}


def judged(entry: Entry, answer: dict[str, Any]) -> dict[str, Any]:
    if answer["status"] != "converged":
        return answer
    return answer | judge(entry, np.array(answer["edges"]), np.array(answer["controls"]))


@threadpool_limits.wrap(1)
def run_ocp(entry: Entry) -> dict[str, Any]:
    solution, seconds = harness.timed(lambda: attempt(entry.scenario), REPEATS.get(entry.name, 1), time.process_time)
    edges, controls = tabulate(solution.policy)
    status = "converged" if solution.status == "optimal" else solution.status
    return judged(
        entry, {"status": status, "seconds": seconds, "edges": edges, "controls": controls / entry.control_range}
    )


def print_problems(results: Results, entries: Sequence[Entry]) -> None:
    columns = ("status", "seconds", "cost_error", "switch_error")
    rows = [
        [entry.name, *tool, *(by_name[entry.name].get(column) for column in columns)]
        for entry, (tool, by_name) in product(entries, results.items())
    ]
    harness.print_table(["problem", "tool", "guess", "result", "seconds", "cost error", "switch error (days)"], rows)


def print_race(python: Path, results: Results, entry: Entry, turns: int) -> None:
    """ocp and the fastest peer that is right, in turns, so that both meet the same load. No saved time is used."""
    runs = {(peer, guess): results[PEERS[peer], guess][entry.name] for peer, guess in product(PEERS, GUESSES)}
    right = [tool for tool, run in runs.items() if run["status"] == "right"]
    if not right:
        return
    peer, guess = min(right, key=lambda tool: runs[tool]["seconds"])
    harness.note(f"ocp and {PEERS[peer]} in turns")
    ours, theirs = np.transpose(
        [
            (run_ocp(entry)["seconds"], run_worker(python, [job_for(entry, guess, LIMIT)], WORKER, peer)[0]["seconds"])
            for _ in range(turns)
        ]
    )
    ratios = theirs / ours
    figures = np.array([ours.min(), theirs.min(), theirs.min() / ours.min(), np.median(ratios), ratios.min()]).tolist()
    header = ["problem", "fastest peer", "ocp s", "peer s", "ratio", "median ratio of a turn", "least"]
    harness.print_table(header, [[entry.name, PEERS[peer], *figures]])


def print_fleet(results: Results, entries: Sequence[Entry]) -> None:
    rows = []
    for tool, by_name in results.items():
        runs = [by_name[entry.name] for entry in entries]
        right, wrong = ([run for run in runs if run["status"] == status] for status in ("right", "wrong"))
        late = sum(run["status"] == "out of time" for run in runs)
        median = float(np.median([run["seconds"] for run in right])) if right else None
        far = sum(run["cost_error"] > 0.01 for run in wrong)
        rows.append([*tool, len(right), len(wrong), far, len(runs) - len(right) - len(wrong) - late, late, median])
    header = [
        "tool",
        "guess",
        "right",
        "wrong",
        "of which by over 1%",
        "failed",
        f"over {FLEET_LIMIT} s",
        "median s when right",
    ]
    harness.print_table(header, rows)


def plot(results: Results, entries: Sequence[Entry], folder: Path) -> None:
    canvas, axes = harness.figure(columns=2, rows=(len(entries) + 1) // 2)
    for axis, entry in zip(axes, entries, strict=False):
        runs = {", ".join(tool): by_name[entry.name] for tool, by_name in results.items()}
        colours = [harness.COLOURS[run["status"] != "right"] for run in runs.values()]
        bars = axis.barh(list(runs), [run["seconds"] or 0 for run in runs.values()], color=colours, log=True)
        axis.bar_label(bars, [run["status"] for run in runs.values()], padding=3)
        axis.set(title=entry.name, xlabel="processor time (s)", xlim=(0.01, 10 * LIMIT))
        axis.invert_yaxis()
    harness.save(canvas, folder, "peers")


def main() -> None:
    parser = harness.options(__doc__)
    parser.add_argument("--fleet", type=Path, metavar="FILE", help="JSON lines of `scenario` and `best_known_cost`")
    parser.add_argument("--environment", type=Path, default=harness.FOLDER.parent / ".venv-peers", metavar="FOLDER")
    parser.add_argument(
        "--again", nargs="+", default=[], metavar="PROBLEM", help="ignore saved answers to these, or `all`"
    )
    arguments = harness.begin(parser)
    python = environment(arguments.environment)
    standard = standard_problems()[: 1 if arguments.quick else None]
    fleet = fleet_problems(arguments.fleet)[: 2 if arguments.quick else None] if arguments.fleet else []
    results: Results = {("ocp", "none"): {}}
    for peer, guess in product(PEERS, GUESSES):
        results[PEERS[peer], guess] = {}
        for entries, limit in ((standard, LIMIT), (fleet, FLEET_LIMIT)):
            store = arguments.out / "peer_answers"
            results[PEERS[peer], guess] |= run_peer(python, peer, guess, entries, limit, store, arguments.again)
    results["ocp", "none"] = {entry.name: run_ocp(entry) for entry in standard + fleet}
    print_problems(results, standard)
    if fleet:
        print_fleet(results, fleet)
    print_race(python, results, standard[0], 1 if arguments.quick else TURNS)
    plot(results, standard, arguments.out)


if __name__ == "__main__":
    main()
