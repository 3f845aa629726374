"""A sweep from start to end."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

from ocp.api import as_scenario, solve
from ocp.errors import ScenarioError
from ocp.model.builder import Compartments
from ocp.model.problem import Problem
from ocp.policy import Policy
from ocp.results.outputs import outputs_of
from ocp.scenario import Scenario
from ocp.scenario.samples import Samples, check_keys, sample_points
from ocp.sweeps import design, output
from ocp.sweeps.job import Done, Job
from ocp.sweeps.journal import Journal, open_journal
from ocp.sweeps.point import Point
from ocp.sweeps.result import Sweep
from ocp.sweeps.workers.cluster import run_on_cluster
from ocp.sweeps.workers.local import run_locally, usable_cores

Progress = Callable[[str], None]


def sweep(
    scenario: Scenario | Problem | Compartments,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    samples: Samples | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | PathLike[str] | None = None,
    restart: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> Sweep:
    """Solve a scenario at every combination of the values in `vary`, or at each row of `samples`.

    Both use dotted keys, such as "cost.test". `samples` is a table file, a DataFrame or a list of mappings, and each
    draw also tries the nominal policy: the optimum of the unchanged scenario. The points run on `jobs` processes (by
    default one for each core), or on the Dask cluster at the address `scheduler`.

    With the folder `out`, points are recorded as they end and those already there are not solved again, unless
    `restart` is true; the table is written there too, with figures if `report` is true. A sweep waits for
    another that is running in the same folder.

    A point that fails is a row with its reason. Raises ScenarioError for bad input or a folder that holds a sweep of
    another scenario, and SolveError if the nominal policy cannot be verified.
    """
    scenario = as_scenario(scenario)
    _check_arguments(bool(vary), samples is not None, jobs, scheduler)
    say, sampled, notices = progress or (lambda _: None), samples is not None, list(scenario.notices)
    planned = design.grid_points(vary or {}) if samples is None else sample_points(samples, notices, scenario)
    check_keys(scenario, planned)

    def run(journal: Journal | None) -> Sweep:
        found = (journal.find(values) if journal else None for values in planned)
        points = {position: point for position, point in enumerate(found) if point}
        waiting = {position: values for position, values in enumerate(planned) if position not in points}
        if waiting:
            job = Job(scenario, _nominal_policy(scenario, progress, notices) if sampled else None)
            say(f"{len(points)} of {len(planned)} points done")
            if scheduler is None:
                runner = run_locally(job, waiting, jobs or usable_cores())
            else:
                runner = run_on_cluster(job, waiting, scheduler, say)
            _collect(runner, points, len(planned), journal, say)
        ordered = tuple(points[position] for position in range(len(planned)))
        resumed, outputs = len(planned) - len(waiting), outputs_of(scenario)
        return Sweep(
            scenario.name,
            tuple(planned[0]),
            ordered,
            sampled,
            resumed,
            tuple(notices),
            outputs.baselines,
            outputs.time_unit,
            {key: role for key in planned[0] if (role := outputs.key_role(key))},
        )

    if out is None:
        return run(None)
    folder = output.checked_folder(Path(out).expanduser(), report=report)
    with open_journal(folder.path, scenario, say, sampled=sampled, restart=restart) as journal:
        notices += journal.version_notices(planned)
        if outputs_of(scenario).regions:
            notices += journal.missing_totals_notices(planned)
        return output.save_sweep(run(journal), folder, report=report)


def _nominal_policy(scenario: Scenario, progress: Progress | None, notices: list[str]) -> Policy:
    solution = solve(scenario, progress=progress)
    notices += [f"the nominal policy has a warning: {warning}" for warning in solution.warnings]
    return solution.policy


def _check_arguments(varied: bool, sampled: bool, jobs: int | None, scheduler: str | None) -> None:
    if varied == sampled:
        raise ScenarioError("sweep: give either values to vary or a table of samples, as in --vary cost.test=5,10,20.")
    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise ScenarioError(f"jobs: got {jobs!r}. Give a whole number, 1 or more.")
    if jobs is not None and scheduler is not None:
        raise ScenarioError("jobs: a cluster sets its own number of workers. Give either jobs or a scheduler.")


def _collect(
    runner: Generator[Done], points: dict[int, Point], total: int, journal: Journal | None, say: Progress
) -> None:
    start, failed = time.monotonic(), 0
    with closing(runner):
        for count, done in enumerate(runner, start=1):
            points[done.position] = done.point
            if journal and done.final:
                journal.add(done.point)
            failed += done.point.status != "optimal"
            seconds = (time.monotonic() - start) / count * (total - len(points))
            left = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
            say(
                f"{len(points)} of {total} points done{f', {failed} not verified' if failed else ''}; about {left} left"
            )
