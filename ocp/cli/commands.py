"""The work of each command that reads a scenario. Each returns its exit status."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ocp import api
from ocp.cli.status import BAD_INPUT, NOT_VERIFIED, SUCCESS
from ocp.cli.terminal import Summary, Terminal
from ocp.errors import ScenarioError
from ocp.policy import Policy
from ocp.report import save, verdict
from ocp.report.screen import Screen, first_lines
from ocp.report.text import folder_name
from ocp.results.folder import policy_table
from ocp.results.folder.files import Folder, kept_notice
from ocp.results.folder.summary import calendar, heading
from ocp.results.outputs import outputs_of
from ocp.scenario import Scenario, load, parse_value
from ocp.solution import Solution, SolveError
from ocp.structs import struct

MOST_WARNINGS = 6
# An equals sign straight after a dot begins a region's name.
_ASSIGNMENT = re.compile(r"(.*?[^.=])=(.*)", re.DOTALL)
# CasADi raises C++'s std::bad_alloc as a RuntimeError. Microsoft's compiler words it differently.
_FAILED_ALLOCATION = re.compile(r"std::bad_alloc|bad allocation")


@struct
class Task:
    scenario: Scenario
    out: Path
    terminal: Terminal

    def folder(self, command: str, report: bool, **contents: Any) -> Folder:
        """Where to write, once it is sure that the result will not be lost there."""
        folder = save.folder_for(self.out, command)
        folder.check(save.expected_files(self.scenario, command, report=report, **contents))
        return folder

    def finish(self, write: Callable[[], save.Saved], folder: Folder, screen: Screen, summary: Summary) -> None:
        """Save a result and print it. It is printed even if it cannot be saved."""
        try:
            saved = write()
        except ScenarioError:
            self.terminal.result(screen, summary)
            raise
        self.terminal.notices(map(kept_notice, saved.kept))
        for omission in saved.omissions:
            self.terminal.error(f"{folder.path}: {omission}")
        self.terminal.result(screen, summary, folder.path)


def execute(
    command: str,
    file: Path,
    changes: Sequence[str],
    out: Path | None,
    as_json: bool,
    quiet: bool,
    **options: Any,
) -> int:
    terminal = Terminal(as_json=as_json, quiet=quiet)
    try:
        pairs = (_assignment("--set", change, "cost.test=10") for change in changes)
        scenario = load(file, {key: parse_value(value) for key, value in pairs})
        terminal.notices(scenario.notices)
        folder = Path("results", folder_name(scenario.name)) if out is None else Path(os.path.expanduser(out))
        return _COMMANDS[command](Task(scenario, folder, terminal), **options)
    except ScenarioError as error:
        terminal.error(str(error))
        return BAD_INPUT
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and not _FAILED_ALLOCATION.search(str(error)):
            raise
        terminal.error(f"{file}: there is not enough memory. Try fewer regions, a shorter horizon or fewer intervals.")
        return NOT_VERIFIED


def run(
    task: Task, *, method: str | None, sensitivity: bool, samples: Path | None, worst: float | None, report: bool
) -> int:
    points = None
    if samples is not None:
        from ocp.scenario.samples import sample_points

        notices: list[str] = []
        points = sample_points(samples, notices, task.scenario)
        task.terminal.notices(notices)
    folder = task.folder("run", report, draws=points is not None)
    return _solve(
        task, folder, partial(api.solve, sensitivity=sensitivity, samples=points, worst=worst), method, report
    )


def equilibrium(task: Task, *, method: str | None, report: bool) -> int:
    return _solve(task, task.folder("equilibrium", report), api.equilibrium, method, report)


def _solve(task: Task, folder: Folder, solve: Callable[..., Solution], method: str | None, report: bool) -> int:
    terminal = task.terminal
    # As an override, the method is also in the saved scenario.
    scenario = task.scenario if method is None else task.scenario.with_overrides({"solver.method": method})
    try:
        solution = solve(scenario, progress=terminal.progress)
    except SolveError as error:
        solution = error.solution
    terminal.progress("writing the report" if report else "writing the result")
    write = partial(save.save_solution, solution, folder, report=report)
    task.finish(write, folder, verdict.solution_screen(solution), solution.summary)
    terminal.notices(solution.warnings, "warning")
    if solution.status in ("optimal", "equilibrium"):
        return SUCCESS
    terminal.error(f"{solution.status}: {solution.message}")
    return NOT_VERIFIED


def check(task: Task) -> int:
    from ocp.report.description import describe, description_screen

    description = describe(task.scenario)
    task.terminal.result(description_screen(description), lambda: description)
    task.terminal.notices(outputs_of(task.scenario).warnings(), "warning")
    return SUCCESS


def simulate(task: Task, *, files: Sequence[Path], report: bool) -> int:
    folder = task.folder("simulate", report, policies=_named(files) if len(files) > 1 else ())
    if len(files) > 1:
        policies = {name: _given_policy(task, file) for name, file in _named(files).items()}
        simulation = api.simulate(task.scenario, policies)
    else:
        file = files[0] if files else None
        policy = _given_policy(task, file)
        try:
            simulation = api.simulate(task.scenario, policy)
        except ScenarioError as error:
            raise ScenarioError(f"{file or 'simulate'}: {str(error).removeprefix('policy: ')}") from None
    write = partial(save.save_simulation, simulation, folder, report=report)
    task.finish(write, folder, verdict.simulation_screen(simulation), simulation.summary)
    # A constraint by region and group may be exceeded in hundreds of elements.
    most = MOST_WARNINGS if outputs_of(task.scenario).transitions else len(simulation.warnings)
    task.terminal.notices(first_lines(simulation.warnings, most), "warning")
    return SUCCESS


def search(task: Task, *, cases: Sequence[int] | None, report: bool) -> int:
    from ocp.paper.search import search as search_cases

    scenario, outputs = task.scenario, outputs_of(task.scenario)
    if outputs.searchable is None:
        serves = "the built-in epidemic models" if outputs.regions else "epidemic models"
        raise ScenarioError(f"{scenario.name}: model: the search serves {serves}, not {outputs.model}. Use `ocp run`.")
    folder = task.folder("search", report)
    result = search_cases(outputs.searchable, cases or save.CASES, task.terminal.progress)
    summary = {**heading("search", scenario.name), **calendar(outputs), **result.summary()}
    write = partial(save.save_search, result, scenario, summary, folder, report=report)
    task.finish(write, folder, verdict.search_screen(scenario, result), lambda: summary)
    task.terminal.notices(outputs.warnings(), "warning")
    return SUCCESS


def sweep(task: Task, *, vary: Sequence[str], **options: Any) -> int:
    from ocp.cli.sweep import run_sweep

    assignments = [_assignment("--vary", assignment, "cost.test=5,10,20") for assignment in vary]
    return run_sweep(task.scenario, assignments, task.out, task.terminal, **options)


def _named(files: Sequence[Path]) -> dict[str, Path]:
    """Each by its name without the ending; or by its folder, or its whole path, where those names are not distinct."""
    folders = [one.absolute().parent.name for one in files]
    stems = [
        folder if one.stem == "policy" and folder else one.stem for one, folder in zip(files, folders, strict=True)
    ]
    for names in (stems, folders, [*map(str, files)]):
        if len(set(names)) == len(files):
            return dict(zip(names, files, strict=True))
    twice = next(one for one in files if files.count(one) > 1)
    raise ScenarioError(f"--policy: {twice} is given twice. Name each policy once.")


def _given_policy(task: Task, file: Path | None) -> Policy:
    if file is not None:
        notices: list[str] = []
        policy = policy_table.read_given_policy(Path(os.path.expanduser(file)), task.scenario, notices)
        task.terminal.notices(notices)
        return policy
    if controls := outputs_of(task.scenario).controls:
        raise ScenarioError(
            f"--policy: none is given, and {next(iter(controls))} needs one. "
            "Name a table with the columns control, start, end and value."
        )
    return Policy({})


def _assignment(option: str, assignment: str, example: str) -> tuple[str, str]:
    match = _ASSIGNMENT.fullmatch(assignment)
    if match is None or not match[2].strip():
        raise ScenarioError(f'{option}: "{assignment}" needs a key and a value. Write it like {example}.')
    return match[1].strip(), match[2]


_COMMANDS: dict[str, Callable[..., int]] = {
    command.__name__: command for command in (run, equilibrium, check, simulate, search, sweep)
}
