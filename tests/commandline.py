"""Ways to run `ocp`, and the scenarios that the tests of its output share."""

from __future__ import annotations

import csv
import io
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import ocp
from ocp.cli import dispatch

ROOT = Path(__file__).resolve().parents[1]
SCENARIOS = ROOT / "scenarios"
TWO_COUNTRY = SCENARIOS / "two_country.yaml"
HOSTILE_NAMES = ["<b>x</b>", "$a_b$", "../x", "=1+1", 'a,"b";@c [d] 5%', "$\\nonsense{$ 東京"]
PATIENCE = 120  # seconds: only so that a test which hangs ends


class Result(NamedTuple):
    exit_code: int
    stdout: str
    stderr: str


def invoke(*arguments: Any) -> Result:
    """Run a command in this process, which is quicker."""
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
        try:
            status = dispatch([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = int(stop.code or 0)
    return Result(status, output.getvalue(), errors.getvalue())


def start(*arguments: Any, prelude: str = "", **options: Any) -> subprocess.Popen[str]:
    """Start a command in a fresh process, after the Python statements in `prelude`."""
    command = [sys.executable, "-c", f"{prelude}\nfrom ocp.cli import main; main()", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8", **options)


def wait_until(condition: Callable[[], Any]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.02)


def read_csv(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def snapshot(folder: Path) -> dict[str, bytes]:
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def network(names: list[str], name: str = "network") -> dict[str, Any]:
    """A wave that starts in the last region, while each of the others decides when to test."""
    count = len(names)
    regions: list[dict[str, Any]] = [
        {"name": region, "population": 1e7, "beta": 0.145 + 0.002 * index / count, "testing": "optimize"}
        for index, region in enumerate(names)
    ]
    regions[-1] |= {"beta": 0.2, "testing": 0, "initial": {"I": 1000}}
    weights = [[0.98 if home == away else 0.02 / (count - 1) for away in range(count)] for home in range(count)]
    return {
        "name": name,
        "model": "sir",
        "horizon": 600,
        "defaults": {"gamma": 0.1, "test_sensitivity": 0.9},
        "regions": regions,
        "travel": {"weights": weights},
        "cost": {"test": 2, "positive": 100, "death": 1e6, "fatality_removed": 1e-3, "fatality_infectious": 1e-3},
    }


@cache
def solved(example: str) -> ocp.Solution:
    if example == "scarce_tests":
        return ocp.solve(ocp.load(TWO_COUNTRY, {"limits.tests_total": 5e6}))
    return ocp.solve(ocp.load(SCENARIOS / f"{example}.yaml"))


@cache
def solved_with_hostile_names() -> ocp.Solution:
    return ocp.solve(ocp.load(network([*HOSTILE_NAMES, "abroad"], name="../<i>y</i>")), method="condensed")


@cache
def whole_country() -> ocp.Solution:
    """A solution for 401 regions whose policy is made up, since only its size matters."""
    names = [f"region {number}" for number in range(401)]
    scenario = ocp.load(network(names) | {"horizon": 40})
    pieces = {
        f"testing[{name}]": ((0, 1 + k % 10, "min", 0), (1 + k % 10, 30, "max", 1), (30, 40, "min", 0))
        for k, name in enumerate(names[:-1])
    }
    course = ocp.simulate(scenario, ocp.Policy(pieces))
    taken = {name: getattr(course, name) for name in ("scenario", "policy", "horizon", "trajectory", "outcome")}
    return replace(solved("two_country"), **taken, baseline_policies={})
