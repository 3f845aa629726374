"""Wall time and peak memory of a whole command, on Linux and macOS.

A child starts with its parent's record of peak memory, so the command is launched from this file, run as a small
script, and not from the benchmark.
"""

from __future__ import annotations

import json
import os
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple


class Measured(NamedTuple):
    output: str
    seconds: float
    megabytes: float


def measure(*command: str | Path, repeats: int = 1) -> Measured:
    """The fastest of the repeats. The command can import the benchmarks' helpers."""
    paths = [str(Path(__file__).resolve().parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    launch = [sys.executable, "-I", "-S", __file__, *command]
    runs = [Measured(*json.loads(subprocess.check_output(launch, env=environment))) for _ in range(repeats)]
    if not all(run.output for run in runs):
        raise SystemExit(f"This command gave no result: {' '.join(map(str, command))}")
    return min(runs, key=lambda run: run.seconds)


def ocp_run(scenario: Path, out: Path) -> list[str | Path]:
    program = shutil.which("ocp", path=Path(sys.executable).parent) or "ocp"
    return [program, "run", scenario, "--no-report", "--json", "--quiet", "--out", out]


if __name__ == "__main__":
    start = time.perf_counter()
    output = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, text=True).stdout
    seconds = time.perf_counter() - start
    unit = 1 if sys.platform == "darwin" else 1024
    print(json.dumps([output, seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit / 1e6]))
