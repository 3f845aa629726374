"""Solve a list of problems with one peer: python -m peer_tools.worker PEER JOBS.json ANSWERS.json"""

import json
import os
import sys
import time
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from peer_tools.problems import Answer, Guess, Problem, build, prepare
from support.harness import timed
from support.isolation import isolated

Solve = Callable[[Problem, Guess], Answer]


def run(solve: Solve, job: Mapping[str, Any]) -> dict[str, Any]:
    problem, guess = prepare(build(job["problem"]), job["guess"])
    try:
        answer, seconds = isolated(
            lambda: timed(lambda: solve(problem, guess), job["repeats"], time.process_time), job["limit"]
        )
    except TimeoutError:
        return {"status": "out of time", "seconds": job["limit"]}
    except ChildProcessError:
        return {"status": "crashed", "seconds": None}
    status = "converged" if answer.converged else "failed"
    return {"status": status, "seconds": seconds, "edges": answer.edges.tolist(), "controls": answer.controls.tolist()}


def main(peer: str, jobs: Path, answers: Path) -> None:
    os.chdir(answers.parent)  # OpenMDAO leaves folders where it runs
    solve = import_module(f"peer_tools.with_{peer}").solve
    solve(*prepare(build({"kind": "catalyst"}), "simulated"))  # loads the solver's libraries, which is not timed
    answers.write_text(json.dumps([run(solve, job) for job in json.loads(jobs.read_text())]))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]).resolve(), Path(sys.argv[3]).resolve())
