"""The commands and the verbs on compartment models, and on models with dates."""

import json
from functools import cache

import pytest
from cases import SHARED, needs_shared
from commandline import TWO_COUNTRY, invoke, read_csv

import ocp
from ocp.report.save import expected_files
from ocp.report.verdict import simulation_screen

ODD_REGION = "a][$b_c$ <b>"


def model(regions=("north", ODD_REGION), groups=("young", "old"), **keys):
    return {
        "model": "compartments",
        "start": "2021-01-04",
        "horizon": 40,
        "compartments": ["S", "I", "R"],
        "groups": list(groups),
        "contacts": [[1 / len(groups)] * len(groups)] * len(groups),
        "regions": [
            {"name": name, "population": dict.fromkeys(groups, 1e5), "initial": {"I": 2000}} for name in regions
        ],
        "parameters": {"beta": 0.3},
        "controls": {"vaccination": {"max": 0.02, "per": ["region", "group"]}},
        "transitions": {
            "infections": {"from": "S", "to": "I", "rate": "force(beta, I)"},
            "recoveries": {"from": "I", "to": "R", "rate": 0.2},
            "jabs": {"from": "S", "to": "R", "rate": "vaccination"},
        },
        "running_cost": {"illness": "100*infections", "vaccine": "20*jabs"},
    } | keys


def written(folder, **keys):
    (folder / "m.json").write_text(json.dumps(model(**keys)))
    return folder / "m.json"


def simulated(folder, scenario, *rows, header="control,start,end,value", options=()):
    (folder / "p.csv").write_text("\n".join([header, *rows]))
    return invoke("simulate", scenario, "--policy", folder / "p.csv", "--out", folder / "o", "--no-report", *options)


@cache
def solution():
    return ocp.solve(ocp.load(model()), sensitivity=True)


def test_check_gives_r0_and_passes_a_model_that_no_method_solves(tmp_path):
    file = written(tmp_path, constraints={"beds": "I <= 5000"}, solver={"method": "condensed"})
    facts = json.loads(invoke("check", file, "--json", "--set", "parameters.beta=0.4").stdout)
    assert facts["R0"] == pytest.approx(2, rel=1e-9)
    assert facts["controls"] == list(solution().policy.pieces)
    result = invoke("check", file)
    assert result.exit_code == 0
    assert "1.5 on day 0, by the next-generation matrix" in result.stdout
    assert "from 2021-01-04 to 2021-02-13" in result.stdout


def test_search_refuses_a_compartment_model(tmp_path):
    result = invoke("search", written(tmp_path), "--out", tmp_path / "o")
    assert result.exit_code == 2
    assert "the search serves the built-in epidemic models, not compartments" in result.stderr


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_solution_is_saved_with_its_report_and_restored(tmp_path):
    folder = solution().save(tmp_path)
    files = {path.relative_to(folder).as_posix() for path in folder.rglob("[!.]*.*")}
    assert files ^ set(expected_files(solution().scenario, "run", report=True)) == {
        "figures/doses.png",
        "figures/doses.svg",
    }
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Doing nothing", "jabs (S \u2192 R)", "vaccine", "parameters.beta"))
    assert "<b>" not in page
    assert ocp.load_solution(folder).summary() == solution().summary()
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
    assert json.loads(again.stdout)["cost"] == pytest.approx(solution().cost, rel=1e-9)
    assert "policy.csv" not in again.stderr


def test_the_trajectory_has_the_group_and_the_date(tmp_path):
    rows = read_csv(solution().save(tmp_path, report=False) / "trajectory.csv")
    assert (
        list(rows[0]) == list(solution().to_dataframe([0])) == ["time", "region", "variable", "value", "group", "date"]
    )
    (row,) = (
        row
        for row in rows
        if (row["time"], row["region"], row["variable"], row["group"]) == ("30", ODD_REGION, "I", "old")
    )
    assert float(row["value"]) == pytest.approx(solution().trajectory.states(30)[f"I[{ODD_REGION}][old]"], rel=1e-9)
    assert row["date"] == "2021-02-03"


def test_simulate_reports_an_excess_and_a_change_within_a_period(tmp_path):
    file = written(tmp_path, constraints={"supply": "sum(jabs) <= 10"}, decide_every=7)
    result = simulated(tmp_path, file, "vaccination[north][old],7,2021-01-14,0.01")
    assert result.exit_code == 0
    assert "days 7 to 10 (2021-01-11 to 2021-01-14); at 0.01" in " ".join(result.stdout.split())
    assert "supply is exceeded by" in result.stdout
    assert "changes vaccination[north][old] on day 10 (2021-01-14), within a period" in result.stderr
    assert "within a period" not in simulated(tmp_path, file, "vaccination[north][old],7,14,0.01").stderr


def test_a_model_with_no_control_and_no_outcome_is_simulated_and_drawn(tmp_path):
    transitions = {"recoveries": {"from": "I", "to": "R", "rate": 0.2}}
    file = written(tmp_path, controls={}, transitions=transitions, running_cost={"illness": "I"})
    result = invoke("simulate", file, "--out", tmp_path / "o")
    assert result.exit_code == 0
    assert "no control is optimised" in result.stdout
    assert {path.stem for path in (tmp_path / "o" / "figures").iterdir()} == {"diagram", "epidemic", "groups", "costs"}


def test_the_verdict_on_hundreds_of_controls_is_one_screen():
    scenario = ocp.load(model([f"r{n}" for n in range(30)], [f"g{n}" for n in range(12)]))
    pieces = {
        f"vaccination[r{r}][g{g}]": [(0, 1 + g, "interior", 0.01), (1 + g, 40, "min", 0)]
        for r in range(30)
        for g in range(12)
    }
    screen = simulation_screen(ocp.simulate(scenario, ocp.Policy(pieces))).as_text()
    assert len(screen.splitlines()) <= 24
    assert "in all 360 pairs of region and group, within days 0 to 12" in screen


def test_a_built_in_model_with_a_start_has_dates_beside_its_days(tmp_path):
    options, header = ("--set", "start=2021-01-01"), "control,start_date,end_date,value"
    result = simulated(tmp_path, TWO_COUNTRY, "testing[home],1 March 2021,2021-04-01,1", header=header, options=options)
    assert "days 59 to 90 (2021-03-01 to 2021-04-01)" in result.stdout
    arc = json.loads((tmp_path / "o" / "summary.json").read_text())["arcs"]["testing[home]"][1]
    assert arc == {"start": 59, "end": 90, "kind": "max", "start_date": "2021-03-01", "end_date": "2021-04-01"}
    edited = simulated(
        tmp_path,
        TWO_COUNTRY,
        "testing[home],59,90,1,2021-03-05",
        header="control,start,end,value,start_date",
        options=options,
    )
    assert "2021-03-05 is ignored: the day beside it is 2021-03-01" in edited.stderr


def test_the_verbs_take_the_builder(tmp_path):
    m = ocp.Compartments(horizon=40, population={"town": 1e5}, start="2021-01-04")
    susceptible, infectious, removed = m.compartment("S"), m.compartment("I", initial=1000), m.compartment("R")
    m.transition("infections", susceptible, infectious, rate=m.force(m.parameter("beta", 0.3), infectious))
    m.transition("recoveries", infectious, removed, rate=0.2)
    m.transition("doses", susceptible, removed, rate=m.control("vaccination", max=0.02))
    m.minimize(running={"illness": "100*infections", "vaccine": "20*doses"})
    best = ocp.solve(m)
    assert ocp.simulate(m, best.policy).cost == pytest.approx(best.cost, rel=1e-9)
    swept = ocp.sweep(m, {"parameters.beta": [0.3, 0.35]}, jobs=1, out=tmp_path)
    assert (swept.rows[0]["cost"], swept.rows[0]["nothing"]) == pytest.approx((best.cost, best.baselines["nothing"]))
    assert swept.rows[0]["vaccination.switch_1_date"] == best.summary()["arcs"]["vaccination"][1]["start_date"]
    assert (tmp_path / "figures" / "sweep.png").is_file()


@needs_shared
@pytest.mark.parametrize("name", ["bubar_usa", "lemaitre_italy", "sweden_ages"])
def test_simulate_gives_the_reference_costs(tmp_path, name):
    folder = SHARED / "models"
    expected = json.loads((folder / "expected.json").read_text())[name]["simulated"]
    options = ("--policy", folder / expected["policy"], "--out", tmp_path, "--json", "--no-report")
    result = invoke("simulate", folder / f"{name}.yaml", *options)
    assert result.exit_code == 0
    assert json.loads(result.stdout)["cost"] == pytest.approx(expected["cost"], rel=1e-7)
