"""Every command and snippet in the manual runs, page by page and in order, and every link leads somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from cases import ROOT

import ocp

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)
# These set up an environment, or take minutes. The CI script runs the first, and test_benchmarks.py the quick modes.
RUN_ELSEWHERE = re.compile(r"^(make |source |pip |python -m venv |\S*pip |python benchmarks/).*\n", re.MULTILINE)


def blocks(page):
    found = [
        (kind, RUN_ELSEWHERE.sub("", code) if kind == "sh" else code) for kind, code in BLOCK.findall(page.read_text())
    ]
    return [(kind, code) for kind, code in found if code.strip()]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_blocks_of_a_page_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "scenarios", tmp_path / "scenarios")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    for kind, code in blocks(page):
        if kind == "python":
            exec(code, names)
        else:
            done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0, f"{code}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_pages_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_public_name_and_every_check_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in ocp.__all__ if f"`{name}" not in manual and f"ocp.{name}" not in manual] == []
    method = (ROOT / "docs" / "method.md").read_text()
    checks = ocp.solve(ocp.load(ROOT / "scenarios" / "two_country.yaml")).checks
    assert [name for name in checks if f"| `{name}` |" not in method] == []
