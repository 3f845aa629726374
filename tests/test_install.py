"""The built package works away from the checkout."""

import json
import os
import subprocess
import sys
import zipfile

import pytest
from commandline import PATIENCE, ROOT


def test_init_and_run_work_from_a_wheel(tmp_path):
    builder = pytest.importorskip("hatchling.builders.wheel", reason="needs hatchling to build the wheel")
    (wheel,) = builder.WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")

    def python(*arguments):
        options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(tmp_path / "site")}, "timeout": PATIENCE}
        return subprocess.run(
            [sys.executable, *arguments], capture_output=True, text=True, check=True, **options
        ).stdout

    assert python("-c", "import ocp; print(ocp.__file__)").startswith(str(tmp_path))
    assert "ocp = ocp.cli:main" in next(tmp_path.glob("site/*.dist-info/entry_points.txt")).read_text()
    python("-m", "ocp", "init")
    assert json.loads(python("-m", "ocp", "run", "two_country.yaml", "--json"))["status"] == "optimal"
    assert (tmp_path / "results" / "two_country" / "report.html").exists()
