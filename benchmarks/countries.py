"""Whole countries as whole commands, in turns with another checkout of ocp.

Each run is `ocp run FILE --no-report` in a new process. A cold run starts with an empty cache of kernels, and a warm
one with the cache that the cold run left. A built-in model is also run as the compartments that `ocp convert` writes.
Times are the best of the turns, and memory is the peak of that run. Python's bytecode is compiled beforehand.

To compare with the first release: mkdir FOLDER && git archive 5f6b99b | tar -x -C FOLDER
"""

from __future__ import annotations

import compileall
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from support import harness
from support.measure import Measured, measure, ocp_run

ROOT = harness.FOLDER.parent
TURNS = 3


def ocp_in(checkout: Path, cache: Path) -> list[str | Path]:
    """The command `ocp` of a checkout. -P keeps the working directory off the search path."""
    return ["env", f"PYTHONPATH={checkout}", f"OCP_CACHE={cache}", sys.executable, "-P", "-m", "ocp"]


def run(checkout: Path, scenario: Path, cache: Path) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        return measure(*ocp_in(checkout, cache), *ocp_run(scenario, Path(folder) / "result")[1:])


def as_compartments(scenario: Path, work: Path) -> Path | None:
    """None if the scenario is not of a built-in model."""
    command = [*ocp_in(ROOT, work / "cache"), "convert", scenario, "--out", work / "converted"]
    failed = subprocess.run(command, capture_output=True).returncode
    return None if failed else next((work / "converted").glob("*.yaml"))


def compare(scenario: Path, baseline: Path | None, turns: int, work: Path) -> list[list[Any]]:
    forms = {"as given": scenario, "as compartments": as_compartments(scenario, work)}
    runs: dict[str, list[Measured]] = {}
    for turn in range(turns):
        harness.note(f"{scenario.stem}: turn {turn + 1} of {turns}")
        if baseline:
            runs.setdefault("baseline", []).append(run(baseline, scenario, work / "baseline"))
        for form, path in forms.items():
            if path is None:
                continue
            shutil.rmtree(work / "cache", ignore_errors=True)
            for cache in ("cold", "warm"):
                runs.setdefault(f"{form}, {cache}", []).append(run(ROOT, path, work / "cache"))
    best = {name: min(own, key=lambda one: one.seconds) for name, own in runs.items()}
    rows = []
    for name, one in best.items():
        summary, ratio = json.loads(one.output), best["baseline"].seconds / one.seconds if baseline else None
        rows.append([scenario.stem, name, one.seconds, ratio, one.megabytes, summary["status"], repr(summary["cost"])])
    return rows


def main() -> None:
    parser = harness.options(__doc__)
    parser.add_argument("scenarios", type=Path, nargs="*", help="scenario files; default: scenarios/two_country.yaml")
    parser.add_argument("--baseline", type=Path, metavar="FOLDER", help="another checkout, to run in turns")
    parser.add_argument("--turns", type=int, default=TURNS, help=f"default: {TURNS}, or 1 with --quick")
    arguments = harness.begin(parser)
    baseline = arguments.baseline and arguments.baseline.resolve()
    if baseline and not (baseline / "ocp" / "__main__.py").is_file():
        parser.error(f"{baseline} holds no package ocp")
    for checkout in filter(None, [ROOT, baseline]):
        compileall.compile_dir(checkout / "ocp", quiet=1)
    rows = []
    for scenario in arguments.scenarios or [ROOT / "scenarios" / "two_country.yaml"]:
        with tempfile.TemporaryDirectory() as work:
            rows += compare(scenario, baseline, 1 if arguments.quick else arguments.turns, Path(work))
    harness.print_table(["scenario", "run", "seconds", "times as fast", "peak MB", "status", "cost"], rows)


if __name__ == "__main__":
    main()
