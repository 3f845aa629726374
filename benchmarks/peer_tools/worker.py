"""Solve a list of problems with one peer: python -m peer_tools.worker PEER JOBS.json ANSWERS.json

Each solve runs in a forked process, so that imports are paid once and a runaway solve can be stopped.
"""

import json
import os
import resource
import signal
import sys
import time
from collections.abc import Callable, Mapping
from importlib import import_module
from multiprocessing import get_context
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from peer_tools.problems import Answer, Guess, Problem, build, prepare

Solve = Callable[[Problem, Guess], Answer]


def timed_solve(solve: Solve, job: Mapping[str, Any], pipe: Connection) -> None:
    resource.setrlimit(resource.RLIMIT_CPU, (job["limit"], job["limit"]))
    problem, guess = prepare(build(job["problem"]), job["guess"])
    start = time.process_time()
    answer = solve(problem, guess)
    seconds = time.process_time() - start
    status = "converged" if answer.converged else "failed"
    pipe.send(
        {"status": status, "seconds": seconds, "edges": answer.edges.tolist(), "controls": answer.controls.tolist()}
    )


def run(solve: Solve, job: Mapping[str, Any]) -> dict[str, Any]:
    context = get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=timed_solve, args=(solve, job, sender))
    child.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        child.join()
        stopped = child.exitcode in (-signal.SIGKILL, -signal.SIGXCPU)
        return {"status": "out of time" if stopped else "crashed", "seconds": job["limit"] if stopped else None}
    finally:
        child.join()


def best_of(solve: Solve, job: Mapping[str, Any]) -> dict[str, Any]:
    """The fastest of the job's repeats. A solve that fails is not repeated."""
    first = run(solve, job)
    repeats = [run(solve, job) for _ in range(job["repeats"] - 1) if first["status"] == "converged"]
    return min([first, *repeats], key=lambda answer: answer["seconds"] or 0)


def main(peer: str, jobs: Path, answers: Path) -> None:
    os.chdir(answers.parent)  # OpenMDAO leaves folders where it runs
    solve = import_module(f"peer_tools.with_{peer}").solve
    solve(*prepare(build({"kind": "catalyst"}), "simulated"))  # loads the solver's libraries, which is not timed
    answers.write_text(json.dumps([best_of(solve, job) for job in json.loads(jobs.read_text())]))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]).resolve(), Path(sys.argv[3]).resolve())
