"""Folders that a release wrote open whole, or resume. These tests use only public names and commands.

The folders under 0.1.0/ are the output of write_folders.py at commit 5f6b99b. They are never to be edited.
"""

import csv
import json
import lzma
import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest

import ocp

FOLDERS = Path(__file__).parent / "0.1.0" / "folders"
SOLVES = ["epidemic_with_limit", "epidemic_with_tables", "custom_problem", "custom_singular_arc"]
AGREEMENT = 1e-7  # of two integrations of one policy, as a share of a variable's greatest size


def unpacked(name, parent):
    """A copy of a folder, byte for byte as the release wrote it."""
    folder = shutil.copytree(FOLDERS / name, parent / name)
    for path in list(folder.glob("*.xz")):
        path.with_suffix("").write_bytes(lzma.decompress(path.read_bytes()))
        path.unlink()
    return folder


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def command(*arguments):
    done = subprocess.run([sys.executable, "-m", "ocp", *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def assert_holds(found, saved, where):
    """Every saved value is found unchanged, as a key or an attribute. Later versions may add others."""
    if isinstance(saved, dict):
        for key, value in saved.items():
            assert_holds(found[key] if isinstance(found, Mapping) else getattr(found, key), value, f"{where}.{key}")
    elif isinstance(saved, list):
        assert len(found) == len(saved), where
        for number, value in enumerate(saved):
            assert_holds(found[number], value, f"{where}[{number}]")
    else:
        assert found == saved, where


@pytest.fixture(scope="module", params=SOLVES)
def folder(request, tmp_path_factory):
    return unpacked(request.param, tmp_path_factory.mktemp("released"))


@pytest.fixture(scope="module")
def solution(folder):
    return ocp.load_solution(folder)


@pytest.fixture
def summary(folder):
    return json.loads((folder / "summary.json").read_bytes())


def test_the_summary_has_every_saved_value(solution, summary):
    assert_holds(solution.summary(), summary, "summary")


def test_the_attributes_have_every_saved_value(solution, summary):
    assert (solution.scenario.name, solution.policy.initial) == (summary.pop("name"), summary.pop("initial"))
    summary["checks"] = summary["checks"]["details"]
    del summary["format"], summary["command"]
    if summary["outcome"]:
        del summary["outcome"]["regions"]  # only the summary has these
    assert_holds(solution, summary, "solution")


def test_the_policy_is_the_saved_one_and_has_the_saved_cost(solution, folder, summary):
    pieces = defaultdict(list)
    for row in read_csv(folder / "policy.csv"):
        pieces[row["control"]].append((float(row["start"]), float(row["end"]), row["kind"], float(row["value"])))
    assert {name: list(map(tuple, own)) for name, own in solution.policy.pieces.items()} == pieces
    assert ocp.simulate(solution.scenario, solution.policy).cost == pytest.approx(summary["cost"], rel=AGREEMENT)


def test_the_trajectory_is_the_saved_one(solution, folder):
    series = defaultdict(list)
    for row in read_csv(folder / "trajectory.csv"):
        name = f"{row['variable']}[{row['region']}]" if row["region"] else row["variable"]
        series[name].append((float(row["time"]), float(row["value"])))
    times = np.array(next(iter(series.values())))[:, 0]
    trajectory = solution.trajectory
    found = {
        **trajectory.states(times),
        **trajectory.controls(times),
        **{f"costate:{name}": values for name, values in trajectory.costates(times).items()},
        **{f"switching:{name}": values for name, values in trajectory.switching_functions(times).items()},
    }
    assert {name.partition(":")[0] for name in series} >= {"costate", "switching"}
    for name, rows in series.items():
        saved = np.array(rows)[:, 1]
        np.testing.assert_allclose(found[name], saved, rtol=0, atol=AGREEMENT * abs(saved).max(), err_msg=name)


def test_the_result_can_be_saved_in_its_own_folder_again(folder, summary, tmp_path):
    copy = unpacked(folder.name, tmp_path)
    ocp.load_solution(copy).save(copy, report=False)
    assert list(copy.rglob("*.edited-*")) == []
    assert_holds(ocp.load_solution(copy).summary(), summary, "summary")


def test_the_report_of_a_released_result_can_be_written(tmp_path):
    ocp.load_solution(unpacked("epidemic_with_limit", tmp_path)).save(tmp_path / "new")
    assert "tests_total" in (tmp_path / "new" / "report.html").read_text(encoding="utf-8")
    assert list((tmp_path / "new" / "figures").glob("*.png"))


def test_the_saved_scenario_solves_to_the_saved_cost(solution, summary):
    assert ocp.solve(solution.scenario).cost == pytest.approx(summary["cost"], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "scenario", "options"),
    [("sweep", "two_country.yaml", []), ("sweep_with_tables", "own_tables.yaml", ["--set", "horizon=120"])],
)
def test_a_half_finished_sweep_resumes_with_a_notice(name, scenario, options, tmp_path):
    folder = unpacked(name, tmp_path)
    saved = [json.loads(line)["point"] for line in (folder / "sweep_journal.jsonl").read_text().splitlines()[1:]]
    arguments = ["sweep", FOLDERS / "inputs" / scenario, *options, "--vary", "cost.test=2,4,5,10", "--out", folder]
    for resumed in (2, 4):
        done = command(*arguments, "--no-report", "--json", "--jobs", 1)
        summary = json.loads(done.stdout)
        assert (summary["resumed"], summary["statuses"]) == (resumed, {"optimal": 4})
        assert "an earlier release of ocp solved 2 points" in done.stderr
    rows = read_csv(folder / "sweep.csv")
    assert [row["cost.test"] for row in rows] == ["2", "4", "5", "10"]
    for row, point in zip(rows[:2], saved, strict=True):
        numbers = {"cost": point["cost"], **point["baselines"]}
        for control, arcs in point["arcs"].items():
            numbers |= {f"{control}.switch_{number}": arc["start"] for number, arc in enumerate(arcs) if number}
        assert {column: float(row[column]) for column in numbers} == numbers
        assert row["warnings"] == " ".join(point["warnings"])
