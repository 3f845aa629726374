"""The verdict and the report of a policy on periods."""

import json

import pytest
from cases import solved
from limited import solved_towns

import ocp
from ocp.report.verdict import solution_screen


def test_the_verdict_of_weekly_doses_gives_periods_levels_baselines_and_prices():
    solution = solved("weekly_doses")
    screen = solution_screen(solution).as_text(200)
    for words in ("held for 7 days", "(mean ", "doing nothing", "sharing by population", "one more dose is worth most"):
        assert words in screen
    assert not any(word in screen for word in ("singular", "interior", "boundary", "Analytic"))
    assert len(solution_screen(solution).as_text(80).splitlines()) <= 40
    assert solution.cost < solution.baselines["by_population"] < solution.baselines["nothing"]
    assert ocp.simulate(solution.scenario, solution.baseline_policies["by_population"]).feasible


@pytest.mark.parametrize("solution", [solved_towns, lambda: solved("weekly_doses")], ids=["compartments", "built-in"])
def test_the_report_has_the_prices_and_the_baselines(tmp_path, solution):
    folder = solution().save(tmp_path)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert (folder / "figures/prices.png").stat().st_size > 1000
    for words in ("Each control is held for", "Sharing by population", "Each figure is a fall in cost"):
        assert words in page
    assert "singular" not in page.lower()


def test_a_folder_without_prices_over_time_opens(tmp_path):
    path = solved_towns().save(tmp_path, report=False) / "summary.json"
    summary = json.loads(path.read_text(encoding="utf-8"))
    for limit in summary["limits"]:
        del limit["shadow_prices"]
    del summary["decide_every"]
    path.write_text(json.dumps(summary), encoding="utf-8")
    screen = solution_screen(ocp.load_solution(tmp_path)).as_text()
    assert "supply binds" in screen
    assert "worth most" not in screen
