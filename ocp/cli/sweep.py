"""The work of `ocp sweep`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ocp.cli.status import NOT_VERIFIED, SUCCESS
from ocp.cli.terminal import Terminal
from ocp.errors import ScenarioError
from ocp.scenario import Scenario, parse_value
from ocp.solution import SolveError
from ocp.sweeps import sweep
from ocp.sweeps.output import point_remarks, sweep_screen


def run_sweep(
    scenario: Scenario, vary: Sequence[tuple[str, str]], out: Path, terminal: Terminal, **options: Any
) -> int:
    """`vary` holds each key with its values as they were typed. Returns the exit status."""
    try:
        result = sweep(scenario, _grid(vary), out=out, progress=terminal.progress, **options)
    except SolveError as error:
        terminal.error(f"There is no nominal policy to try in the draws. The unchanged scenario ended {error}")
        return NOT_VERIFIED
    # The scenario's own notices were printed when it was loaded.
    terminal.notices(notice for notice in result.notices if notice not in scenario.notices)
    terminal.notices(point_remarks(result, "notices"))
    terminal.result(sweep_screen(result), result.summary, out)
    terminal.notices(point_remarks(result, "warnings"), "warning")
    if failed := sum(point.status != "optimal" for point in result.points):
        terminal.error(f"{failed} of {len(result.points)} points have no verified answer. sweep.csv gives the reasons.")
    return NOT_VERIFIED if failed else SUCCESS


def _grid(vary: Sequence[tuple[str, str]]) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for key, values in vary:
        if key in grid:
            raise ScenarioError(f"--vary: {key} is given twice. Put all its values in one list.")
        grid[key] = parse_value(f"[{values}]")
    return grid
