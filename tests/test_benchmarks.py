"""Each benchmark's quick mode, run as a user runs it, and the references by which the benchmarks judge."""

from __future__ import annotations

import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
import yaml

import ocp
from ocp.paper.windows import policy_from_windows

ROOT = Path(__file__).resolve().parents[1]
BENCHMARKS = ROOT / "benchmarks"
FLEET = ROOT.parent / "shared" / "scenarios" / "fleet.jsonl"

Table = list[dict[str, str]]


def helper(name: str) -> ModuleType:
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(BENCHMARKS)
        return import_module(name)


def run(script: str, folder: Path, *arguments: str | Path) -> str:
    done = subprocess.run(
        [sys.executable, BENCHMARKS / f"{script}.py", *arguments], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def quick(script: str, folder: Path, *arguments: str | Path) -> list[Table]:
    """The tables of a quick run, which must also have saved a figure."""
    blocks = [
        block.splitlines()
        for block in run(script, folder, "--quick", *arguments).split("\n\n")
        if block.startswith("|")
    ]
    for suffix in ("png", "svg"):
        assert list((folder / "results" / "benchmarks").glob(f"{script}*.{suffix}"))
    tables = [[line[2:-2].split(" | ") for line in block] for block in blocks]
    return [[dict(zip(header, row, strict=True)) for row in rows] for header, _, *rows in tables]


def test_memory(tmp_path: Path) -> None:
    rows = [line.split(" | ") for line in run("memory", tmp_path, "--quick").splitlines() if line.startswith("|")][2:]
    assert [row[0] for row in rows] == ["| 2", "| 4", "| 6", "| 8"]


def test_decisions(tmp_path: Path) -> None:
    rows = [line.split(" | ") for line in run("decisions", tmp_path, "--quick").splitlines() if line.startswith("|")]
    assert [(row[0], row[-1]) for row in rows[2:4]] == [("| 1", "optimal |"), ("| 2", "optimal |")]
    assert [row[4] for row in rows[6:]] == ["equilibrium", "optimal"]


def test_paper(tmp_path: Path) -> None:
    cases, _, optima, _, shapes = quick("paper", tmp_path)
    assert [row["switch days"] for row in cases[:3]] == ["74.96", "122.80", "76.50, 121.27"]
    assert float(optima[0]["extra cost"]) > 0.01 and float(optima[1]["extra cost"]) < 1e-7
    assert sum(int(row["points"]) for row in shapes) == 9
    assert len(list(tmp_path.rglob("paper_*.png"))) == 4


def test_transcription_against_search(tmp_path: Path) -> None:
    (rows,) = quick("transcription_vs_search", tmp_path)
    assert [row["windows"] for row in rows] == ["1", "1", "2", "1"]
    assert all(float(row["switch error (days)"]) < 0.02 for row in rows)
    assert all(float(row["cost error"]) < 1e-8 for row in rows[:3]) and float(rows[3]["cost error"]) > 1e-3


def test_speed(tmp_path: Path) -> None:
    (rows,) = quick("speed", tmp_path)
    assert [row["status"] for row in rows] == ["optimal", "optimal"]
    assert float(rows[0]["its error (days)"]) < 0.01


def test_stress(tmp_path: Path) -> None:
    (rows,) = quick("stress", tmp_path, "--cache", tmp_path / "cache")
    assert rows[-1]["scenarios"] == rows[-1]["optimal and right"] == "6"
    assert len(list((tmp_path / "cache").iterdir())) == 6


def test_scaling(tmp_path: Path) -> None:
    runs, growth, crossover = quick("scaling", tmp_path, ROOT / "scenarios" / "five_regions.yaml")
    assert {row["status"] for row in runs + growth} == {"optimal"}
    assert runs[-1]["regions"] == "5" and float(runs[-1]["gap"]) < 1e-7 and float(runs[-1]["peak MB"]) > 10
    assert float(crossover[0]["switch times differ by (days)"]) < 0.02


def test_a_printed_stress_scenario_is_the_one_that_ran(tmp_path: Path) -> None:
    assert yaml.safe_load(run("stress", tmp_path, "--show", "11")) == helper("support.draws").draw(11)


def test_the_stress_run_catches_a_worse_policy_called_optimal(monkeypatch: pytest.MonkeyPatch) -> None:
    stress, keys = helper("stress"), yaml.safe_load((ROOT / "scenarios" / "sealed_border.yaml").read_text())
    never_tests = ocp.solve(ocp.load(keys, {"cost.test": 1e4}))
    monkeypatch.setattr(stress, "draw", lambda _: keys)
    assert stress.trial(0, None).verdict == "right"
    monkeypatch.setattr(stress, "attempt", lambda *_, **__: never_tests)
    spoiled = stress.trial(0, None)
    assert spoiled.verdict == "wrong" and spoiled.excess > 0.99


@pytest.mark.parametrize("seed", range(18))
def test_the_benchmarks_own_equations_agree_with_ocp(seed: int) -> None:
    scenarios, equations = helper("support.scenarios"), helper("support.equations")
    scenario = ocp.load(helper("support.draws").draw(seed), {"horizon": 80})
    model = equations.Equations(scenarios.numbers(scenario))
    windows = np.sort(np.random.default_rng(seed).uniform(0, 80, (model.controls, 2)))
    names = [
        f"testing[{name}]"
        for name, lever in zip(scenario.model.names, scenario.model.testing, strict=True)
        if lever.optimize
    ]
    policy = policy_from_windows(scenario.model, dict(zip(names, windows[:, None].tolist(), strict=True)))
    cost = ocp.simulate(scenario, policy).cost
    assert model.window_cost(windows, **equations.EXACT) == pytest.approx(cost, rel=1e-8)
    assert helper("support.scan").batch_costs(model, windows[None])[0] == pytest.approx(cost, rel=0.02)

    problem = helper("peer_tools.problems").build({"kind": "epidemic", **scenarios.numbers(scenario)})
    state, levels = model.initial + 100, np.full(model.controls, 0.3)
    assert problem.weights == pytest.approx(model.final_prices) and problem.initial == pytest.approx(model.initial)
    assert problem.rates(state, levels) == pytest.approx(model.slope(levels)(0, state), rel=1e-9)


def test_the_peers_judge_tells_right_from_wrong() -> None:
    problems = helper("support.peer_problems")
    two_country, _, catalyst, _ = problems.standard_problems()
    window = np.array([[0.0, 1, 0]])
    near = problems.judge(two_country, np.array([0, 76, 122, 600.0]), window)
    assert near["status"] == "right" and near["switch_error"] == pytest.approx(122 - 121.267)
    assert problems.judge(two_country, np.array([0, 19.5, 198.8, 600]), window)["status"] == "wrong"
    exact = problems.judge(catalyst, np.array([0, 0.136299035, 0.725230108, 1]), np.array([[1, 0.227142083, 0]]))
    assert abs(exact["cost_error"]) < 1e-7


@pytest.mark.skipif(not FLEET.exists(), reason="the reference scenarios in ../shared are absent")
def test_the_scan_finds_the_best_known_policies() -> None:
    numbers, equations = helper("support.scenarios").numbers, helper("support.equations")
    for line in map(json.loads, FLEET.read_text().splitlines()[:42:3]):
        model = equations.Equations(numbers(ocp.load(line["scenario"])))
        cost, _ = helper("support.scan").best_windows(model, np.random.default_rng(0))
        # The listed policy is simulated anew: behind a sealed border, a listed cost can be 3e-5 below its policy's own.
        windows = np.array([own[0][:2] if own else [0, 0] for own in line["policy"].values()])
        assert cost <= model.window_cost(windows, **equations.EXACT) * (1 + 1e-6), line["scenario"]["name"]


def test_countries(tmp_path: Path) -> None:
    output = run("countries", tmp_path, "--quick", "--baseline", ROOT)
    rows = [line[2:-2].split(" | ") for line in output.splitlines() if line.startswith("|")][2:]
    assert [row[5] for row in rows] == ["optimal"] * 5
    assert [float(row[6]) for row in rows] == pytest.approx([float(rows[0][6])] * 5, rel=1e-8)


def test_limits_without_the_reference_data(tmp_path: Path) -> None:
    output = run("limits", tmp_path, "--quick", "--shared", tmp_path, "--parts", "commands", "bubar", "scaling")
    command, small, large = (line[2:-2].split(" | ") for line in output.splitlines() if "| optimal |" in line)
    assert command[0] == "two_country" and command[-1] == "-" and "deaths averted" not in output
    assert small[-1] == large[-1] == "True"
    assert float(large[2]) == pytest.approx(float(large[1]) / float(small[1]), rel=0.02)


def test_limited_stress(tmp_path: Path) -> None:
    (rows,) = quick("limited_stress", tmp_path, "--cache", tmp_path / "cache")
    assert rows[-1]["problems"] == rows[-1]["compared with SLSQP"] == "2" and rows[-1]["verified and right"] == "100.0%"
    assert abs(float(rows[-1]["most above SLSQP"])) < 1e-4
    assert len(list((tmp_path / "cache").iterdir())) == 2


@pytest.mark.parametrize(
    ("status", "level", "misreport", "fault"),
    [
        ("infeasible", 1, 0, "infeasible"),
        ("optimal", 1, 0, "SLSQP's policy is cheaper"),
        ("optimal", 1, 1e-5, "the reported cost"),
        ("optimal", 0, 0, "a limit is exceeded"),
        ("optimal", 0, 0, "the random policy is cheaper"),
        ("optimal", -1e-3, 0, "not admissible"),
    ],
)
def test_the_limited_stress_run_catches_wrong_answers(
    status: str,
    level: float,
    misreport: float,
    fault: str,
    monkeypatch: pytest.MonkeyPatch,
    tmp_path_factory: pytest.TempPathFactory,
) -> None:
    stress = helper("limited_stress")
    keys, policy = stress.draw_limited(6)
    pieces = {name: [piece._replace(value=level * piece.value) for piece in own] for name, own in policy.pieces.items()}
    cost = ocp.simulate(ocp.load(keys), policy).cost * (1 + misreport)
    monkeypatch.setattr(stress, "solve", lambda _: stress.Answer(status, "", cost, ocp.Policy(pieces)))
    trial = stress.trial(6, tmp_path_factory.getbasetemp() / "limited_references")
    assert trial.verdict == "wrong" and fault in trial.detail
    assert ("the reported cost" in trial.detail) == (status == "optimal" and (level != 1 or misreport > 0))


@pytest.mark.parametrize("seed", [2, 3, 9, 15, 19, 20])
def test_the_limited_runs_own_equations_agree_with_ocp(seed: int) -> None:
    stress = helper("limited_stress")
    keys, policy = stress.draw_limited(seed)
    model, simulation = stress.LimitedEquations(keys), ocp.simulate(ocp.load(keys), policy)
    cost, excess = model.simulate(model.edges, stress.levels(model, policy))
    assert cost == pytest.approx(simulation.cost, rel=1e-7)
    theirs = [limit.excess / model.bounds[limit.name.partition("[")[0]] for limit in simulation.limits]
    assert np.sort(excess) == pytest.approx(np.sort(theirs), abs=1e-5)


def test_the_peers_reader_of_stated_problems_agrees_with_ocp() -> None:
    keys = {
        "model": "custom",
        "horizon": 2,
        "parameters": {"k": "pi/2", "p": {"min": 1, "max": 3}},
        "states": {"x": {"initial": {"min": "k"}, "max": 90}},
        "controls": {"u": {"min": 0, "max": 1}},
        "definitions": {"growth": "p*u*x"},
        "dynamics": {"x": "growth - sin(t)"},
        "end_conditions": ["1 <= x - start(x) <= cumulative(u**2)"],
    }
    problem = helper("peer_tools.stated").Stated(keys)
    guess = problem.guess({"x": "k"}, simulated=True)
    policy = ocp.Policy({"u": [(0, 2, "interior", 0.5)]}, {"x": np.pi / 2, "p": 2})
    simulation = ocp.simulate(ocp.load(keys), policy)
    assert guess.states[0] == pytest.approx(simulation.trajectory.states(guess.times)["x"], rel=1e-4)
    ends = {"x": guess.states[0, -1], "start_x": np.pi / 2, "integrals": [0, 0.5]}
    assert problem.integrands == ["0", "u ** 2"] and [row[:2] for row in problem.ends] == [(-np.inf, 0)] * 2
    excesses = [limit.excess for limit in simulation.limits if limit.time is None]
    assert [problem.value(row.text, ends) for row in problem.ends] == pytest.approx(excesses, rel=1e-4)


def test_the_literature_run_does_not_reward_a_cost_below_the_optimum() -> None:
    literature = helper("literature")
    known = literature.Known(Path("problem.yaml"), -2.0, 1e-5)
    verdicts = [literature.judged(known, cost, 1.0).verdict for cost in (-2.00001, -1.999, -2.001, -2.1, None)]
    assert verdicts == ["right", "close", "close", "wrong", "failed"]
