"""Stress run: is a policy that ocp calls optimal really the best?

Each seed draws a scenario: any of the three models, 2 to 5 regions of 1e3 to 1e9 people, R0 from 0.5 to 8, 10 to 2000
days, and at times one first case or none, an isolated region, free tests or costless deaths. The reference shares no
code with ocp. It scans about 800 testing windows, adds 300 random policies where several regions choose, and polishes
the best four. An answer is wrong if it is called optimal and its cost, simulated anew by SciPy, is more than 1e-6
above the reference or differs by as much from the cost that ocp reports. Times are processor seconds on one thread.
A solve that is stopped after 30 s counts as unverified.
"""

from __future__ import annotations

import argparse
import hashlib
import json
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from threadpoolctl import threadpool_limits

import ocp
from support import harness
from support.draws import MODELS, draw
from support.equations import EXACT, Equations
from support.isolation import isolated
from support.scan import best_windows
from support.scenarios import attempt, numbers, shipped, tabulate, testing_windows

TOLERANCE = 1e-6
TIME_LIMIT = 30  # processor seconds for one solve
SLOW = 5.0


@dataclass(frozen=True)
class Trial:
    seed: int
    model: str
    verdict: str  # "right", "wrong", "unverified" or "crashed"
    seconds: float
    excess: float  # over the reference, relative
    detail: str
    singular: bool = False  # whether the policy has a singular arc


def reference(seed: int, values: dict[str, Any], cache: Path | None) -> dict[str, Any]:
    """The scan's cost and windows. A cached one is found by the scenario's numbers, so it cannot be another's."""
    file = cache and cache / f"{hashlib.sha256(json.dumps(values).encode()).hexdigest()[:20]}.json"
    if file and file.exists():
        return json.loads(file.read_text())
    cost, windows = best_windows(Equations(values), np.random.default_rng(seed))
    found = {"cost": cost, "windows": windows.tolist()}
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(found))
    return found


def relative(cost: float, base: float) -> float:
    return (cost - base) / max(cost, base) if cost != base else 0.0


@threadpool_limits.wrap(1)
def trial(seed: int, cache: Path | None) -> Trial:
    keys = draw(seed)
    scenario = ocp.load(keys)
    values = numbers(scenario)
    best = reference(seed, values, cache)
    try:
        solution, seconds = isolated(
            lambda: harness.timed(lambda: attempt(scenario), clock=time.process_time), TIME_LIMIT
        )
    except TimeoutError as error:
        return Trial(seed, keys["model"], "unverified", TIME_LIMIT, np.nan, str(error))
    except ChildProcessError as error:
        return Trial(seed, keys["model"], "crashed", np.nan, np.nan, repr(error))
    cost = Equations(values).cost(*tabulate(solution.policy), **EXACT)
    excess, misreport = relative(cost, best["cost"]), relative(solution.cost, cost)
    verdict = "wrong" if max(excess, abs(misreport)) > TOLERANCE else "right"
    windows = [np.round(each, 3).tolist() for each in testing_windows(solution.policy).values()]
    detail = (
        f"{solution.status} {solution.message} cost {cost:.10g} (reported {misreport:+.0e}) with windows {windows};"
        f" reference {best['cost']:.10g} with {np.round(best['windows'], 3).tolist()}"
    )
    singular = any(arc.kind == "singular" for arcs in solution.arcs.values() for arc in arcs)
    verdict = verdict if solution.status == "optimal" else "unverified"
    return Trial(seed, keys["model"], verdict, seconds, excess, detail, singular)


def load_libraries() -> None:
    attempt(shipped("two_country"))


def run(seeds: Sequence[int], cache: Path | None, jobs: int) -> list[Trial]:
    trials = []
    with ProcessPoolExecutor(jobs, initializer=load_libraries) as pool:
        for result in pool.map(partial(trial, cache=cache), seeds):
            trials.append(result)
            if result.verdict != "right" or result.seconds > SLOW or len(seeds) == 1:
                heading = f"seed {result.seed}: {result.verdict}, {result.seconds:.1f} s, excess {result.excess:.1e}"
                harness.note(f"{heading}: {result.detail}")
            if len(trials) % 50 == 0:
                harness.note(f"{len(trials)} of {len(seeds)} done")
    return trials


def row(name: str, trials: Sequence[Trial]) -> list[Any]:
    counts = [sum(t.verdict == verdict for t in trials) for verdict in ("right", "wrong", "unverified", "crashed")]
    excess = [t.excess for t in trials if t.verdict in ("right", "wrong")]
    seconds = [t.seconds for t in trials if t.verdict != "crashed"] or [np.nan]
    counts += [sum(value < -TOLERANCE for value in excess), sum(t.singular and t.verdict == "right" for t in trials)]
    return [
        name,
        len(trials),
        *counts,
        max(excess, default=None),
        float(np.median(seconds)),
        float(max(seconds)),
    ]


def plot(trials: Sequence[Trial], folder: Path) -> None:
    canvas, (axis,) = harness.figure()
    for model in MODELS:
        points = [(t.seconds, t.excess) for t in trials if t.model == model]
        axis.plot(*np.reshape(points, (-1, 2)).T, ".", label=model)
    axis.axhline(TOLERANCE, color="black", linestyle=":", label="wrong above this")
    axis.set_yscale("symlog", linthresh=1e-9)
    axis.set(xscale="log", xlabel="time to solve (s)", ylabel="cost above the reference (relative)")
    axis.legend()
    harness.save(canvas, folder, "stress")


def seed_range(text: str) -> range:
    first, _, last = text.partition("-")
    seeds = range(int(first), int(last or first) + 1)
    if not seeds:
        raise argparse.ArgumentTypeError("the last seed comes before the first")
    return seeds


def main() -> int:
    parser = harness.options(__doc__)
    parser.add_argument("--seeds", type=seed_range, help="one seed, or FIRST-LAST (default: 0-499)")
    parser.add_argument("--show", type=int, metavar="SEED", help="print that seed's scenario file, and stop")
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="keep the references here, and reuse them")
    parser.add_argument("--jobs", type=int, default=1, help="processes to run on")
    if (seed := parser.parse_args().show) is not None:
        print(yaml.safe_dump(draw(seed), sort_keys=False, default_flow_style=None, width=120), end="")
        return 0
    arguments = harness.begin(parser)
    trials = run(arguments.seeds or range(6 if arguments.quick else 500), arguments.cache, arguments.jobs)
    groups = {model: [t for t in trials if t.model == model] for model in MODELS} | {"all": trials}
    header = ["model", "scenarios", "optimal and right", "wrongly optimal", "unverified", "crashed"]
    header += ["cheaper than the reference", "with a singular arc", "worst excess", "median s", "slowest s"]
    harness.print_table(header, [row(name, group) for name, group in groups.items() if group])
    plot(trials, arguments.out)
    return int(any(t.verdict in ("wrong", "crashed") for t in trials))


if __name__ == "__main__":
    raise SystemExit(main())
