"""The files of a result, and the ways out of a solution in Python."""

import json
import math
import pickle
import re
import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from commandline import (
    HOSTILE_NAMES,
    TWO_COUNTRY,
    invoke,
    read_csv,
    snapshot,
    solved,
    solved_with_hostile_names,
    whole_country,
)
from matplotlib import pyplot

import ocp
from ocp.policy import Piece
from ocp.report import text
from ocp.report.save import expected_files
from ocp.report.verdict import solution_screen
from ocp.results.folder import trajectory_table
from ocp.results.folder.policy_table import policy_csv, read_given_policy, read_pieces
from ocp.results.records import LimitReport, Rival

FORMAT_1 = Path(__file__).parents[1] / "saved_format_1"


def test_a_policy_reads_back_to_the_last_bit(tmp_path):
    random = np.random.default_rng(1)
    times = [0.0, 1.234, *np.sort(random.uniform(2, 9, 50)).tolist()]
    values = (random.normal(size=51) * 10.0 ** random.integers(-20, 20, 51)).tolist()
    pieces = {
        f"testing[{name}]": tuple(map(Piece, times, times[1:], ["singular"] * 51, values)) for name in HOSTILE_NAMES
    }
    (tmp_path / "policy.csv").write_bytes(policy_csv(ocp.Policy(pieces)))
    assert read_pieces(tmp_path / "policy.csv", []) == pieces


def test_a_policy_may_be_typed_in_a_spreadsheet(tmp_path):
    rows = ["Value;Control;Start;End", "0,5;testing[home];76,5;600", "", "1;testing[home];0;76,5"]
    (tmp_path / "policy.csv").write_text("\r\n".join(rows), encoding="utf-16")
    policy = read_given_policy(tmp_path / "policy.csv", ocp.load(TWO_COUNTRY), [])
    assert policy.pieces == {"testing[home]": ((0, 76.5, "max", 1), (76.5, 600, "interior", 0.5))}


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (["testing[home],0,30,min,0", "testing[home],20,600,max,1"], "p.csv:3: .* overlaps"),
        (["testing[home],600,0,min,0"], "p.csv:2: .* before it starts"),
        (["testing[home],0,600,on,1"], 'p.csv:2: kind: "on" is not a kind'),
        (["testing[home],0,600,max,nan"], "p.csv:2: value: .* not a number"),
        (["testing[home],0,600,max,2"], r"p.csv:2: 2.0 is out of bounds for testing\[home\]"),
        (["testing[home],0,700,max,1"], r"p.csv:2: .*testing\[home\] ends at 700, past the horizon"),
        (["testing[hom],0,600,max,1"], r"p.csv:2: .*testing\[home\]"),
        (["testing[home],2021-03-01,600,max,1"], "p.csv:2: start: .* is a date, but day 0 has none"),
    ],
)
def test_a_flawed_policy_is_refused_with_its_place(tmp_path, rows, expected):
    (tmp_path / "p.csv").write_text("\n".join(["control,start,end,kind,value", *rows]))
    result = invoke("simulate", TWO_COUNTRY, "--policy", tmp_path / "p.csv", "--out", tmp_path / "o")
    assert result.exit_code == 2
    assert re.search(expected, result.stderr)


def test_the_trajectory_has_every_day_and_both_sides_of_each_switch(tmp_path):
    solution = solved("two_country")
    table = {
        (row["region"], row["variable"], float(row["time"])): float(row["value"])
        for row in read_csv(solution.save(tmp_path, report=False) / "trajectory.csv")
    }
    times = sorted({time for *_, time in table})
    assert set(times) > set(range(601))
    for arc, before, after in zip(solution.arcs["testing[home]"][1:], (0, 1), (1, 0), strict=True):
        just_before = times[times.index(arc.start) - 1]
        assert arc.start - just_before < 1e-6
        assert (table["home", "testing", just_before], table["home", "testing", arc.start]) == (before, after)
    assert table["home", "switching:testing", 100] < 0 < table["home", "switching:testing", 50]
    assert table["abroad", "I", 0] == 1000
    assert table["home", "costate:I", 90] == pytest.approx(solution.trajectory.costates(90.0)["I[home]"], rel=1e-9)
    assert sum(table["home", stage, 333] for stage in "SIR") == pytest.approx(1e7, rel=1e-9)


def test_a_large_trajectory_is_thinned_in_time(monkeypatch):
    monkeypatch.setattr(trajectory_table, "MOST_ROWS", 2000)
    frame = solved("two_country").to_dataframe()
    assert 1000 < len(frame) <= 2000
    assert (frame.time.min(), frame.time.max()) == (0, 600)


def test_a_data_frame_can_be_had_at_any_times():
    solution = solved("two_country")
    frame = solution.to_dataframe([0, 100.5]).set_index(["time", "region", "variable"])
    assert frame.value[100.5, "home", "I"] == pytest.approx(solution.trajectory.states(100.5)["I[home]"])
    assert frame.value[100.5, "home", "testing"] == 1


@pytest.mark.parametrize("example", ["two_country", "scarce_tests", "catalyst_mixing"])
def test_a_saved_solution_comes_back_whole(tmp_path, example):
    solution = solved(example)
    restored = pickle.loads(pickle.dumps(ocp.load_solution(solution.save(tmp_path, report=False))))
    assert restored.summary() == solution.summary()
    assert (restored.policy, restored.baseline_policies) == (solution.policy, solution.baseline_policies)
    times = np.linspace(0, solution.horizon, 7)
    for name, costate in solution.trajectory.costates(times).items():
        assert restored.trajectory.costates(times)[name] == pytest.approx(costate, rel=1e-6, abs=1e-9)


def test_a_free_initial_state_is_saved_with_the_policy(tmp_path):
    scenario = {
        "model": "custom",
        "horizon": 1,
        "states": {"x": {}},
        "controls": {"u": {"min": -1, "max": 1}},
        "dynamics": {"x": "u"},
        "running_cost": "(x - 3)**2 + (u - 2)**2",
    }
    solution = ocp.solve(ocp.load(scenario))
    folder = solution.save(tmp_path, report=False)
    assert ocp.load_solution(folder).policy.initial == solution.policy.initial == pytest.approx({"x": 2.5})
    again = invoke(
        "simulate",
        folder / "scenario.yaml",
        "--policy",
        folder / "policy.csv",
        "--out",
        folder,
        "--json",
        "--no-report",
    )
    assert json.loads(again.stdout)["cost"] == pytest.approx(solution.cost)


def test_a_folder_of_format_1_still_opens():
    solution = ocp.load_solution(FORMAT_1)
    assert (solution.status, solution.analytic.case) == ("optimal", 3)
    assert solution.cost == pytest.approx(5718385118.74, rel=1e-8)
    assert solution.trajectory.switching_functions(100.0)["testing[home]"] < 0
    assert solution.summary().keys() >= json.loads((FORMAT_1 / "summary.json").read_text()).keys()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("summary.json", '"format": 1', '"format": 2', "Upgrade ocp"),
        ("summary.json", '"rivals"', '"rivels"', "damaged"),
        ("summary.json", "{", "", "not valid JSON"),
        ("policy.csv", "max,1", "max,0.5", "edited"),
        ("scenario.yaml", "0.145", "0.15", "edited"),
    ],
)
def test_a_changed_folder_is_not_passed_off_as_verified(tmp_path, name, old, new, expected):
    file = shutil.copytree(FORMAT_1, tmp_path / "copy") / name
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(ocp.ScenarioError, match=expected):
        ocp.load_solution(file.parent)


def test_a_failed_attempt_is_saved_without_nan(tmp_path):
    limits = (LimitReport("tests_total", True, math.nan, None, math.inf),)
    failed = replace(solved("two_country"), status="failed", message="It diverged.", cost=math.nan, limits=limits)
    files = snapshot(replace(failed, checks={}, analytic=None, outcome=None).save(tmp_path))
    assert b"NaN" not in files["summary.json"]
    assert json.loads(files["summary.json"])["cost"] is None
    assert b"It diverged." in files["report.html"]
    assert math.isnan(ocp.load_solution(tmp_path).cost)


def test_a_scenario_that_optimises_nothing_is_saved_and_restored(tmp_path):
    solution = ocp.solve(ocp.load(TWO_COUNTRY, {"regions.home.testing": 0.5}))
    assert ocp.load_solution(solution.save(tmp_path)).cost == solution.cost
    assert "No control is optimised" in (tmp_path / "report.html").read_text()


def test_hostile_names_stay_text_in_every_file(tmp_path):
    solution = solved_with_hostile_names()
    files = snapshot(solution.save(tmp_path))
    assert files.keys() ^ set(expected_files(solution.scenario, "run", report=True)) == {
        ".ocp-summary.json",
        "figures/doses.png",
        "figures/doses.svg",
    }
    assert b"<b>" not in files["report.html"]
    assert "<b>" not in solution._repr_html_()
    drawn = {element.text for element in ElementTree.fromstring(files["figures/policy.svg"]).iter()}
    assert drawn >= set(HOSTILE_NAMES)
    regions = {row["region"] for row in read_csv(tmp_path / "trajectory.csv")}
    assert regions == {*HOSTILE_NAMES, "abroad", "'=1+1"} - {"=1+1"}
    again = invoke(
        "simulate",
        tmp_path / "scenario.yaml",
        "--policy",
        tmp_path / "policy.csv",
        "--out",
        tmp_path,
        "--json",
        "--no-report",
    )
    assert json.loads(again.stdout)["cost"] == pytest.approx(solution.cost, rel=1e-10)


def test_control_characters_are_spelt_out():
    assert text.printable("a\x1b[31m\nb\u202e é") == "a\\x1b[31m\\nb\\u202e é"


def test_plot_gives_labelled_figures_with_units():
    figures = solved("two_country").plot()
    try:
        assert [figure.get_label() for figure in figures] == ["policy", "waves", "epidemic", "overview", "costs"]
        compartments, _, switching = figures[3].axes
        assert (compartments.get_ylabel(), switching.get_xlabel()) == ("persons", "time (days)")
        marks = [line.get_xdata()[0] for line in switching.lines if line.get_label() == "analytic time"]
        assert marks == pytest.approx([19.465, 198.793], abs=0.01)
    finally:
        pyplot.close("all")


def test_a_solution_is_short_at_the_prompt_and_a_table_in_a_notebook():
    solution = solved("two_country")
    assert repr(solution) == "<Solution of 'two_country': optimal, cost 5718385119>"
    assert "76.50 to 121.27" in solution._repr_html_()


def test_the_verdict_names_limits_and_singular_arcs():
    assert "tests_total binds; shadow price" in solution_screen(solved("scarce_tests")).as_text()
    assert "singular until 0.72" in solution_screen(solved("catalyst_mixing")).as_text()


def test_the_report_says_when_a_baseline_breaks_a_limit(tmp_path):
    page = (solved("scarce_tests").save(tmp_path) / "report.html").read_text()
    assert "Against never testing, this policy saves" in page
    assert "Against always testing, which breaks the limit on tests_total" in page


def test_the_verdict_for_hundreds_of_regions_fits_a_screen():
    country = whole_country()
    limits = tuple(LimitReport(f"tests_total[{name}]", True, 0.0, None, 1.0) for name in country.scenario.model.names)
    solution = replace(country, rivals=(Rival(6e9, country.arcs),) * 9, limits=limits)
    lines = solution_screen(solution).as_text(80).splitlines()
    assert len(lines) <= 26
    assert max(map(len, lines)) <= 80
    assert "between days 1 and 10" in "".join(lines)
