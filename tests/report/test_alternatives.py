"""The verdict, the page and the files of draws, an equilibrium, compared policies and a maximised problem."""

import numpy as np
import pytest
from commandline import TWO_COUNTRY, invoke, network, read_csv, snapshot
from matplotlib import pyplot
from test_key_figures import NEVER, figures, page_text, verdict

import ocp
from ocp.report import text
from ocp.report.evaluation import evaluation_of
from ocp.report.figures.canvas import pyplot_figures
from ocp.report.maps.layers import map_layers
from ocp.report.pictures import pictures
from ocp.report.save import expected_files


def figure_of(result, name):
    (figure,) = pyplot_figures([picture for picture in pictures(result, {}) if picture.name == name])
    pyplot.close(figure)
    return figure


def test_draws_are_shown_as_means_with_bands_and_the_gain_over_the_nominal_policy(tmp_path):
    scenario, samples = ocp.load(TWO_COUNTRY), [{"regions.home.beta": beta} for beta in (0.135, 0.16)]
    solution = ocp.solve(scenario, samples=samples)
    own, never = (
        [ocp.simulate(scenario.with_overrides(one), policy) for one in samples] for policy in (solution.policy, NEVER)
    )
    averted = np.mean(
        [theirs.outcome.deaths[0] - one.outcome.deaths[0] for one, theirs in zip(own, never, strict=True)]
    )
    assert figures(solution)["deaths averted"] == str(round(averted))
    curves = np.array([one.trajectory.states(np.arange(601.0))["I[home]"] for one in own])
    assert evaluation_of(solution).peak.persons == pytest.approx(curves.max(axis=1).mean(), rel=1e-5)
    edge = figure_of(solution, "epidemic").axes[0].collections[0].get_paths()[0].vertices
    assert sorted(edge[edge[:, 0] == 110, 1]) == pytest.approx(sorted(curves[:, 110]), rel=1e-5)
    for shown in (verdict(solution), page_text(solution)):
        assert "a mean of 2 draws" in shown
        assert f"nominal policy, this one saves {text.rounded(solution.uncertainty.gain)}" in shown
        assert f"would save a further {text.rounded(solution.uncertainty.value_of_information)}" in shown
    files = snapshot(solution.save(tmp_path)).keys() - {".ocp-summary.json"}
    assert {"draws.csv", "figures/draws.png"} <= files <= set(expected_files(scenario, "run", report=True, draws=True))
    assert [float(row["cost"]) for row in read_csv(tmp_path / "draws.csv")] == pytest.approx([one.cost for one in own])


def test_an_equilibrium_shows_who_loses_and_is_not_called_optimal(tmp_path):
    scenario = ocp.load(network(["<b>", "east", "abroad"]))
    solution = ocp.equilibrium(scenario, method="condensed")
    losses = {name: one.cost - one.cooperative_cost for name, one in solution.players.items()}
    loser = max(losses, key=losses.get)
    assert f"{loser} pays {text.rounded(losses[loser])} more" in verdict(solution)
    assert f"loses most is {loser}, which pays {text.rounded(losses[loser])} more" in page_text(solution)
    assert [bar.get_width() for bar in figure_of(solution, "players").axes[0].patches] == sorted(losses.values())[::-1]
    *_, layer = map_layers(solution)
    assert layer.values == [*(text.compact(loss / 1e7) for loss in losses.values()), "does not pay"]
    for shown in (verdict(solution), page_text(solution)):
        assert not any(words in shown.lower() for words in ("optimal ", "optimal:", "local optimum", "best attempt"))
    assert invoke("run", TWO_COUNTRY, "--no-report", "--out", tmp_path).exit_code == 0
    assert solution.save(tmp_path) == tmp_path / "equilibrium"
    files = snapshot(tmp_path / "equilibrium")
    assert files.keys() - {".ocp-summary.json"} <= set(expected_files(scenario, "equilibrium", report=True))
    assert b"<b>" not in files["report.html"]


def test_compared_policies_stand_side_by_side_and_are_saved(tmp_path):
    scenario = ocp.load(TWO_COUNTRY, {"limits.tests_total": 6e6})
    windows = {"never": (0, 20), "../Late": (77, 121), "../late": (90, 110)}
    policies = {
        name: ocp.Policy({"testing[home]": [(0, start, "min", 0), (start, end, "max", 1), (end, 600, "min", 0)]})
        for name, (start, end) in windows.items()
    }
    result = ocp.simulate(scenario, policies)
    for shown in (verdict(result), page_text(result)):
        assert "f the 2 that keep the limits, policy ../late costs least" in shown
        assert "ests 4M 4M 8.8M 0" in shown
    assert max(map(len, ocp.report.verdict.simulation_screen(result).as_text(80).splitlines())) <= 80
    files = snapshot(result.save(tmp_path)).keys() - {".ocp-summary.json"}
    assert {"report.html", "figures/comparison.svg"} <= files
    assert files <= set(expected_files(scenario, "simulate", report=True, policies=policies))
    rows = read_csv(tmp_path / "comparison.csv")
    assert [(row["policy"], row["kind"], row["feasible"]) for row in rows] == [
        *(("never", "given", "true"), ("../Late", "given", "false"), ("../late", "given", "true")),
        *(("never", "baseline", "true"), ("always", "baseline", "false")),
    ]
    for row, (start, end), file in zip(rows, windows.values(), sorted((tmp_path / "policies").iterdir()), strict=False):
        assert float(row["tests"]) == pytest.approx(2e5 * (end - start))
        assert float(row["spending"]) + 1e6 * float(row["deaths"]) == pytest.approx(float(row["cost"]))
        assert (read_csv(file)[1]["start"], read_csv(file)[1]["end"]) == (str(start), str(end))


MAXIMISED = {
    "model": "custom",
    "objective": "maximize",
    "horizon": 1,
    "parameters": {"p": {"min": 0, "max": 3}, "a": 2},
    "states": {"x": {"initial": 0}},
    "controls": {"u": {"min": 0, "max": 1}},
    "dynamics": {"x": "u"},
    "running_cost": "(a - 3*t)*u - (p - 2)**2",
}


def test_a_maximised_problem_has_a_value_and_its_chosen_parameter():
    solution = ocp.solve(ocp.load(MAXIMISED))
    assert "Chosen p = 2 Value 0.6666666667, maximised" in verdict(solution)
    shown = page_text(solution)
    assert all(words in shown for words in ("Choose p = 2.", "maximised value is 0.6666666667"))
    policies = {name: ocp.Policy({"u": [(0, 1, "interior", u)]}, {"p": 2}) for name, u in (("a", 0.2), ("b", 0.6))}
    compared = ocp.simulate(solution.scenario, policies)
    assert "policy b has the highest value Controls u 0.6 until 1" in verdict(compared)
    assert "Value 0.3 0.1" in page_text(compared)


def test_the_regret_of_a_maximised_problem_is_its_shortfall():
    (point,) = ocp.sweep(ocp.load(MAXIMISED), samples=[{"parameters.a": 1}], jobs=1).points
    assert (point.cost, point.regret) == pytest.approx((1 / 6, 1 / 6), abs=1e-6)
