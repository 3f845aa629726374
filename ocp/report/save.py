"""The files of each kind of result."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ocp.report.evaluation import Evaluation, evaluate_others
from ocp.report.statements.comparison import comparison_csv
from ocp.report.text import folder_name, shortened
from ocp.results.folder.files import Folder
from ocp.results.folder.policy_table import policy_csv
from ocp.results.folder.summary import FORMAT, plain_to_json, result_summary, to_json
from ocp.results.folder.trajectory_table import trajectory_csv
from ocp.results.outputs import outputs_of
from ocp.results.records import Result, SimulationRecord, SolutionRecord
from ocp.scenario import Scenario

if TYPE_CHECKING:
    from ocp.paper.search import SearchResult

EPIDEMIC_FIGURES = ("policy", "waves", "epidemic", "doses", "overview", "switching", "costs")
COMPARTMENT_FIGURES = (
    "diagram",
    "policy",
    "waves",
    "epidemic",
    "doses",
    "compartments",
    "groups",
    "switching",
    "costs",
)
CUSTOM_FIGURES = ("policy", "states", "switching")
CASES = (1, 2, 3)


class Saved(NamedTuple):
    kept: list[Path]  # where edited files of an earlier result were moved
    omissions: list[str]  # a sentence on each part of the report that could not be made


def save(result: Result, path: Path, *, report: bool) -> Path:
    if isinstance(result, SolutionRecord):
        saved = save_solution(result, folder := folder_for(path, result.command), report=report)
    else:
        saved = save_simulation(result, folder := folder_for(path, "simulate"), report=report)
    for omission in saved.omissions:
        warnings.warn(f"{folder.path}: {omission}", RuntimeWarning, stacklevel=3)
    return folder.path


@contextmanager
def optional_part(part: str, omissions: list[str]) -> Iterator[None]:
    """Note any failure of the block in `omissions` and go on, so that a failure to draw does not lose the answer."""
    try:
        yield
    except Exception as error:
        reason = shortened(" ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":"), 200)
        omissions.append(f"{part} could not be made ({reason}). The rest of the result is saved.")


def folder_for(path: Path, command: str) -> Folder:
    """Where a command writes. Only a solve replaces another command's result; the others step into a subfolder."""
    folder = Folder(path)
    return folder if command == "run" or folder.command in (None, command) else Folder(path / command)


def expected_files(
    scenario: Scenario, command: str, *, report: bool, draws: bool = False, policies: Collection[str] = ()
) -> list[str]:
    """Every file that a command may write, so that a clash can be found before the work is done."""
    names = ["summary.json", *scenario.export()]
    if command == "search":
        names += ["profiles.csv", *(f"policy_case_{case}.csv" for case in CASES)]
        figures = tuple(f"case_{case}" for case in CASES)
    else:
        names += ["policy.csv", "trajectory.csv"]
        outputs = outputs_of(scenario)
        figures = EPIDEMIC_FIGURES if outputs.stages else COMPARTMENT_FIGURES if outputs.regions else CUSTOM_FIGURES
        figures += ("map",) * bool(scenario.outlines)
    if command in ("run", "equilibrium"):
        names += ["extras.json", *["report.html"] * report, *["draws.csv"] * draws]
        figures += ("prices",) * outputs_of(scenario).has_limits + ("draws",) * draws
        figures += ("players",) * (command == "equilibrium")
    if policies:
        names += ["comparison.csv", *_policy_paths(policies), *["report.html"] * report]
        figures += ("comparison",)
    return names + [f"figures/{name}.{kind}" for name in figures for kind in ("png", "svg") if report]


def save_solution(solution: SolutionRecord, folder: Folder, *, report: bool) -> Saved:
    files = {**_data_files(solution), "extras.json": _extras(solution)}
    if solution.uncertainty is not None:
        from ocp.results.folder.draws_table import draws_csv

        files["draws.csv"] = draws_csv(solution.draws, solution.uncertainty)
    omissions: list[str] = []
    if report:
        files |= _report_files(solution, files["scenario.yaml"].decode(), omissions)
    return Saved(folder.replace(files, solution.command), omissions)


def save_simulation(simulation: SimulationRecord, folder: Folder, *, report: bool) -> Saved:
    files = _data_files(simulation)
    if simulation.policies:
        files["comparison.csv"], start = comparison_csv(simulation), outputs_of(simulation.scenario).start
        for path, one in zip(_policy_paths(simulation.policies), simulation.policies.values(), strict=True):
            files[path] = policy_csv(one.policy, start)
    omissions: list[str] = []
    if report:
        files |= _report_files(simulation, files["scenario.yaml"].decode() if simulation.policies else None, omissions)
    return Saved(folder.replace(files, "simulate"), omissions)


def save_search(
    result: SearchResult, scenario: Scenario, summary: Mapping[str, Any], folder: Folder, *, report: bool
) -> Saved:
    files = {"summary.json": to_json(summary).encode(), "profiles.csv": _profiles_csv(result), **scenario.export()}
    start = outputs_of(scenario).start
    files |= {f"policy_case_{number}.csv": policy_csv(case.policy, start) for number, case in result.cases.items()}
    omissions: list[str] = []
    if report:
        with optional_part("the figures", omissions):
            from ocp.report.figures.canvas import figure_files
            from ocp.report.figures.search import search_pictures

            files |= figure_files(search_pictures(result))
    return Saved(folder.replace(files, "search"), omissions)


def _report_files(result: Result, scenario_text: str | None, omissions: list[str]) -> dict[str, bytes]:
    """The figures and, given the scenario's text, the page. Each is made even if the other fails."""
    baselines: dict[str, Evaluation] = {}
    captions: dict[str, str] = {}
    files: dict[str, bytes] = {}
    with optional_part("the comparison with the baselines", omissions):
        baselines = evaluate_others(result)
    with optional_part("the figures", omissions):
        from ocp.report.figures.canvas import figure_files
        from ocp.report.pictures import pictures

        drawn = pictures(result, baselines)
        captions, files = {picture.name: picture.caption for picture in drawn}, figure_files(drawn)
    if scenario_text is not None:
        with optional_part("report.html", omissions):
            from ocp.report.page import report_html

            files["report.html"] = report_html(result, baselines, captions, files, scenario_text)
    return files


def _policy_paths(names: Collection[str]) -> list[str]:
    """A file for each, numbered if a disk that ignores letter case could confuse two."""
    safe = [folder_name(name) for name in names]
    distinct = len({name.casefold() for name in safe}) == len(safe)
    return [f"policies/{'' if distinct else f'{number}_'}{name}.csv" for number, name in enumerate(safe, 1)]


def _data_files(result: Result) -> dict[str, bytes]:
    files = {
        "summary.json": plain_to_json(result_summary(result)).encode(),
        "policy.csv": policy_csv(result.policy, outputs_of(result.scenario).start),
    }
    if math.isfinite(result.cost):
        files["trajectory.csv"] = trajectory_csv(result)
    return files | result.scenario.export()


def _extras(solution: SolutionRecord) -> bytes:
    """What `load_solution` needs beyond the summary and the policy."""
    extras = {"format": FORMAT, "multipliers": solution.multipliers, "baseline_policies": solution.baseline_policies}
    return to_json(extras, indent=None).encode()


def _profiles_csv(result: SearchResult) -> bytes:
    rows = ["case,start,end,cost\n"]
    for number, case in result.cases.items():
        times, costs = case.profile.times.tolist(), case.profile.costs.ravel().tolist()
        windows = [
            (start, end)
            for start in (times[:1] if number == 2 else times)
            for end in (times[-1:] if number == 1 else times)
        ]
        pairs = zip(windows, costs, strict=True)
        rows += [f"{number},{start!r},{end!r},{cost!r}\n" for (start, end), cost in pairs if math.isfinite(cost)]
    return "".join(rows).encode()
