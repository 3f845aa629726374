"""Stress run with limits: does a policy that ocp calls optimal keep them, and is it the best?

Each seed draws a compartment model of 1 to 30 regions in 1 to 3 groups, decided every 1 to 30 days, with one to four
limits. They are set from 0.1% to 30 times above the peaks of a random policy, so every problem is feasible. Each
optimal answer is simulated anew by SciPy, from equations that share no code with ocp. Problems of up to 60 variables
are also solved by SLSQP on a transcription of their own, from three starts.

An answer is wrong if it is called infeasible. It is also wrong if it is called optimal and: its cost differs from the
simulated one by over 1e-6; it exceeds a limit by over 1e-5 of the bound at any of 40 times a day; it leaves its bounds
or changes within a period; it costs more than the random policy; or SLSQP's policy is cheaper by over 1e-4.
Times are processor seconds on one thread. A solve that is stopped at the time limit counts as unverified.
"""

from __future__ import annotations

import hashlib
import json
import os
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from threadpoolctl import threadpool_limits

import ocp
from stress import load_libraries, relative, seed_range
from support import harness
from support.isolation import isolated
from support.limited_draws import draw_limited
from support.limited_equations import Array, LimitedEquations
from support.limited_reference import best_cost
from support.scenarios import attempt

COST, EXCESS, OPTIMUM = 1e-6, 1e-5, 1e-4
SMALL = 60  # variables
TIME_LIMIT = 120  # processor seconds for one solve
SLOW = 15.0
QUICK = (6, 36)


class Answer(NamedTuple):
    status: str
    message: str
    cost: float
    policy: ocp.Policy


@dataclass(frozen=True)
class Trial:
    seed: int
    variables: int
    verdict: str  # "right", "wrong", "unverified" or "crashed"
    seconds: float
    detail: str
    excess: float | None = None  # of the worst limit, over its bound
    above: float | None = None  # the cost above SLSQP's, relative


def solve(keys: dict[str, Any]) -> Answer:
    solution = attempt(ocp.load(keys))
    return Answer(solution.status, solution.message, solution.cost, solution.policy)


def levels(model: LimitedEquations, policy: ocp.Policy) -> Array:
    """(periods, controls)"""
    return np.array([policy.value(name, (model.edges[:-1] + model.edges[1:]) / 2) for name in model.names]).T


def is_admissible(model: LimitedEquations, policy: ocp.Policy) -> bool:
    """Whether each control keeps within its bounds, and changes only where a period starts."""
    return all(
        0 <= piece.value <= upper * (1 + 1e-12) and np.abs(model.edges - piece.start).min() < 1e-6
        for name, upper in zip(model.names, model.upper, strict=True)
        for piece in policy.pieces[name]
    )


def reference(keys: dict[str, Any], feasible: Array, cache: Path | None) -> float | None:
    """SLSQP's cost. A cached one is found by the scenario's content, so it cannot be another's."""
    file = cache and cache / f"{hashlib.sha256(json.dumps(keys).encode()).hexdigest()[:20]}.json"
    if file and file.exists():
        return json.loads(file.read_text())
    model = LimitedEquations(keys)
    cost = best_cost(model, [feasible / model.upper, np.full_like(feasible, 0.02), np.full_like(feasible, 0.8)])
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(cost))
    return cost


@threadpool_limits.wrap(1)
def trial(seed: int, cache: Path | None, time_limit: int = TIME_LIMIT) -> Trial:
    keys, random_policy = draw_limited(seed)
    model = LimitedEquations(keys)
    feasible = levels(model, random_policy)
    result = partial(Trial, seed, feasible.size)
    try:
        answer, seconds = isolated(lambda: harness.timed(lambda: solve(keys), clock=time.process_time), time_limit)
    except TimeoutError as error:
        return result("unverified", time_limit, str(error))
    except ChildProcessError as error:
        return result("crashed", np.nan, repr(error))
    if answer.status != "optimal":
        verdict = "wrong" if answer.status == "infeasible" else "unverified"
        return result(verdict, seconds, f"{answer.status}: {answer.message}")

    cost, excess = model.simulate(model.edges, levels(model, answer.policy))
    best = reference(keys, feasible, cache) if feasible.size <= SMALL else None
    above = None if best is None else relative(cost, best)
    passed = {
        "the policy is not admissible": is_admissible(model, answer.policy),
        "the reported cost is not the simulated one": abs(relative(answer.cost, cost)) <= COST,
        "a limit is exceeded": excess.max() <= EXCESS,
        "the random policy is cheaper": relative(cost, model.simulate(model.edges, feasible).cost) <= COST,
        "SLSQP's policy is cheaper": above is None or above <= OPTIMUM,
    }
    faults = [fault for fault, absent in passed.items() if not absent]
    figures = f"cost {cost:.10g} (reported {relative(answer.cost, cost):+.0e}), excess {excess.max():.1e}"
    detail = "; ".join([*faults, figures + ("" if best is None else f", SLSQP {best:.10g}")])
    return result("wrong" if faults else "right", seconds, detail, float(excess.max()), above)


def run(seeds: Sequence[int], cache: Path | None, jobs: int, time_limit: int) -> list[Trial]:
    os.environ["OMP_NUM_THREADS"] = "1"  # which ocp's native kernels obey
    trials = []
    with ProcessPoolExecutor(jobs, initializer=load_libraries) as pool:
        for one in pool.map(partial(trial, cache=cache, time_limit=time_limit), seeds):
            trials.append(one)
            if one.verdict != "right" or one.seconds > SLOW or len(seeds) <= 10:
                harness.note(
                    f"seed {one.seed}: {one.verdict}, {one.variables} variables, {one.seconds:.1f} s: {one.detail}"
                )
            if len(trials) % 20 == 0:
                harness.note(f"{len(trials)} of {len(seeds)} done")
    return trials


def row(name: str, trials: Sequence[Trial]) -> list[Any]:
    right, *others = (sum(t.verdict == kind for t in trials) for kind in ("right", "wrong", "unverified", "crashed"))
    above = [t.above for t in trials if t.above is not None]
    worst = [max(above, default=None), max((t.excess for t in trials if t.excess is not None), default=None)]
    seconds = [t.seconds for t in trials if t.verdict != "crashed"] or [np.nan]
    times = [float(np.median(seconds)), float(max(seconds))]
    return [name, len(trials), f"{right / len(trials):.1%}", *others, len(above), *worst, *times]


def plot(trials: Sequence[Trial], folder: Path) -> None:
    canvas, (axis,) = harness.figure()
    for verdict in ("right", "wrong", "unverified"):
        points = [(t.variables, t.seconds) for t in trials if t.verdict == verdict]
        axis.plot(*np.reshape(points, (-1, 2)).T, ".", label=verdict)
    axis.set(xscale="log", yscale="log", xlabel="variables (periods times controls)", ylabel="time to solve (s)")
    axis.legend()
    harness.save(canvas, folder, "limited_stress")


def main() -> int:
    parser = harness.options(__doc__)
    parser.add_argument("--seeds", type=seed_range, help="one seed, or FIRST-LAST (default: 0-199)")
    parser.add_argument("--show", type=int, metavar="SEED", help="print that seed's scenario file, and stop")
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="keep SLSQP's costs here, and reuse them")
    parser.add_argument("--jobs", type=int, default=1, help="processes to run on")
    parser.add_argument("--time-limit", type=int, default=TIME_LIMIT, help=f"for each solve (default: {TIME_LIMIT} s)")
    if (seed := parser.parse_args().show) is not None:
        print(yaml.safe_dump(draw_limited(seed)[0], sort_keys=False, default_flow_style=None, width=120), end="")
        return 0
    arguments = harness.begin(parser)
    seeds = arguments.seeds or (QUICK if arguments.quick else range(200))
    trials = run(seeds, arguments.cache, arguments.jobs, arguments.time_limit)
    groups = {
        f"up to {SMALL}": [t for t in trials if t.variables <= SMALL],
        f"over {SMALL}": [t for t in trials if t.variables > SMALL],
        "all": trials,
    }
    header = ["variables", "problems", "verified and right", "wrong", "unverified", "crashed", "compared with SLSQP"]
    header += ["most above SLSQP", "worst excess", "median s", "slowest s"]
    harness.print_table(header, [row(name, group) for name, group in groups.items() if group])
    plot(trials, arguments.out)
    return int(any(t.verdict in ("wrong", "crashed") for t in trials))


if __name__ == "__main__":
    raise SystemExit(main())
