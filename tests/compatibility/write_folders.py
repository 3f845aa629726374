"""Write the folders that a release leaves for the compatibility tests.

Run it once for each release, with that release installed: `python write_folders.py VERSION/folders`.
The files of an earlier release are never written again.
"""

import lzma
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

import ocp

LARGEST_PLAIN_FILE = 10_000  # bytes; larger files are stored compressed
PRICES = {"cost.test": [2, 4, 5, 10]}


def minimum_time_problem() -> ocp.Problem:
    """It has a free horizon, end conditions, a parameter and a path constraint that binds."""
    problem = ocp.Problem(horizon=(0.5, 10), name="speed_limit")
    problem.state("x", initial=0, final=1)
    speed = problem.state("v", initial=0, final=0)
    force = problem.control("u", min=-1, max=1)
    problem.dynamics(x=speed, v=force / problem.parameter("mass", 1))
    problem.minimize(terminal=problem.T)
    problem.subject_to(speed <= 0.5, name="speed")
    return problem


def interrupt_after_two_points(message: str) -> None:
    if message.startswith("2 of"):
        raise KeyboardInterrupt


def write(out: Path) -> None:
    for example in ("two_country", "own_tables", "catalyst_mixing"):
        subprocess.run([sys.executable, "-m", "ocp", "init", example], check=True)
    limited = ocp.load("two_country.yaml", {"limits.tests_total": 5e6})
    tables = ocp.load("own_tables.yaml", {"horizon": 120})
    ocp.solve(limited, sensitivity=True).save(out / "epidemic_with_limit", report=False)
    ocp.solve(tables).save(out / "epidemic_with_tables", report=False)
    ocp.solve(minimum_time_problem()).save(out / "custom_problem", report=False)
    ocp.solve(ocp.load("catalyst_mixing.yaml")).save(out / "custom_singular_arc", report=False)
    for name, scenario in (("sweep", ocp.load("two_country.yaml")), ("sweep_with_tables", tables)):
        with suppress(KeyboardInterrupt):
            ocp.sweep(scenario, PRICES, jobs=1, out=out / name, progress=interrupt_after_two_points)
    shutil.copytree(".", out / "inputs", ignore=shutil.ignore_patterns("catalyst_mixing.yaml"))
    for path in [path for path in out.rglob("*") if path.is_file() and path.stat().st_size > LARGEST_PLAIN_FILE]:
        path.with_name(f"{path.name}.xz").write_bytes(lzma.compress(path.read_bytes()))
        path.unlink()


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write(target)
