"""The commands and Python snippets on a page of the manual, and a way to run them."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
RELEASED_PAGES = sorted((ROOT / "tests" / "compatibility").glob("*/docs/*.md"))
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)
# These set up an environment, or take minutes. The CI script runs the first, and test_benchmarks.py the quick modes.
RUN_ELSEWHERE = re.compile(r"^(make |source |pip |python -m venv |\S*pip |python benchmarks/).*\n", re.MULTILINE)


def blocks(page: Path) -> list[tuple[str, str]]:
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    found = [(kind, RUN_ELSEWHERE.sub("", code) if kind == "sh" else code) for kind, code in found]
    return [(kind, code) for kind, code in found if code.strip()]


def run_blocks(page: Path, folder: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    """Run a page's blocks in order, in a folder that has the example scenarios. Each must succeed."""
    shutil.copytree(ROOT / "scenarios", folder / "scenarios")
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names: dict[str, object] = {}
    for kind, code in blocks(page):
        if kind == "python":
            exec(code, names)
        else:
            done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0, f"{code}\n{done.stderr}"
