"""What a result says of deaths, baselines, payers, levels and limits."""

import json
from dataclasses import replace

import pytest
from commandline import TWO_COUNTRY, invoke, network, solved, whole_country

import ocp
from ocp.report.page import report_html
from ocp.report.statements.answer import advice
from ocp.report.verdict import simulation_screen, solution_screen

WINDOW = [[77, 119, 1]]
NEVER = ocp.Policy({"testing[home]": [(0, 600, "min", 0)]})
ALWAYS = ocp.Policy({"testing[home]": [(0, 600, "max", 1)]})


def two_country(changes):
    return ocp.load(TWO_COUNTRY, changes)


def verdict(result):
    screen = solution_screen(result) if isinstance(result, ocp.Solution) else simulation_screen(result)
    return " ".join(screen.as_text(200).split())


def page(solution, folder):
    return (solution.save(folder) / "report.html").read_text()


def edit_summary(folder, change):
    summary = json.loads((folder / "summary.json").read_text())
    change(summary)
    (folder / "summary.json").write_text(json.dumps(summary))


@pytest.fixture(scope="module")
def immune():
    return ocp.solve(two_country({"regions.home.initial.R": 3e6}))


@pytest.fixture(scope="module")
def scheduled():
    return ocp.solve(two_country({"regions.home.testing": WINDOW}))


def test_deaths_count_from_day_0_and_the_cost_keeps_the_earlier_ones(immune, tmp_path):
    outcome = immune.outcome
    assert (outcome.infections[0], outcome.deaths[0]) == pytest.approx((1_501_112, 1501.112), rel=1e-6)
    assert immune.cost == pytest.approx(4_732_503_675, rel=1e-9)
    assert outcome.cost_parts["earlier_deaths"] == pytest.approx([3e9, 0])
    assert sum(part.sum() for part in outcome.cost_parts.values()) == pytest.approx(immune.cost, rel=1e-8)
    for shown in (verdict(immune), verdict(ocp.simulate(immune.scenario, NEVER))):
        assert "3,000,000,000 is for deaths before day 0" in shown
    assert "3 billion is for deaths before day 0" in page(immune, tmp_path)
    assert "deaths before day 0" in (tmp_path / "figures" / "costs.svg").read_text()


def test_those_infected_on_day_0_die_after_it():
    changes = {"model": "seir", "defaults.sigma": 0.3, "regions.home.beta": 0, "regions.abroad.beta": 0}
    changes |= {"regions.home.initial": {"E": 2000, "I": 5000, "R": 1e6}, "cost.fatality_infectious": 0.1}
    outcome = ocp.simulate(two_country(changes), NEVER).outcome
    assert outcome.infections == pytest.approx([0, 0], abs=1e-6)
    assert outcome.deaths == pytest.approx([7, 1])


def test_a_folder_that_counts_earlier_deaths_opens_corrected(immune, tmp_path):
    def as_released(summary):
        outcome = summary["outcome"]
        outcome["deaths"][0] += 3000
        outcome["cost_parts"]["deaths"][0] += outcome["cost_parts"].pop("earlier_deaths")[0]

    edit_summary(immune.save(tmp_path, report=False), as_released)
    assert ocp.load_solution(tmp_path).outcome.deaths == pytest.approx(immune.outcome.deaths)


def test_the_baselines_replace_a_fixed_schedule(scheduled, tmp_path):
    always = ocp.simulate(two_country({"cost.regions": ["home", "abroad"]}), ALWAYS).cost
    assert scheduled.baselines == pytest.approx({"never": 13_617_680_439, "always": always}, rel=1e-9)
    shown = verdict(scheduled)
    assert "Paid by home and abroad" in shown
    assert "never and always refer to testing in home)" in shown
    assert "Analytic" not in shown
    assert "Against never testing, this policy saves 18.4 million" in page(scheduled, tmp_path)


def test_a_folder_whose_baselines_kept_the_schedule_opens_corrected(scheduled, tmp_path):
    same = dict.fromkeys(scheduled.baselines, scheduled.cost)
    replace(scheduled, baselines=same).save(tmp_path, report=False)
    assert ocp.load_solution(tmp_path).baselines == pytest.approx(scheduled.baselines, rel=1e-9)


def test_where_nobody_tests_always_means_the_paying_regions():
    solution = ocp.solve(two_country({"regions.home.testing": 0, "cost.regions": ["home"]}))
    assert solution.baselines == pytest.approx(solved("two_country").baselines, rel=1e-9)


def test_the_baselines_keep_the_schedule_of_a_region_that_does_not_pay():
    solution = ocp.solve(two_country({"regions.abroad.testing": 0.5}))
    assert solution.baselines["never"] == pytest.approx(ocp.simulate(solution.scenario, NEVER).cost, rel=1e-9)
    assert "keep the fixed testing in abroad" in verdict(solution)


def test_the_advice_gives_the_level_of_testing():
    solution = ocp.solve(two_country({"regions.home.max_testing": 0.2}))
    assert advice(solution) == ["In home, test 20% of visitors from day 81 until day 116."]
    assert "days 80.50 to 115.70; 20% of visitors" in verdict(solution)


def test_a_search_gives_the_level_and_who_pays(tmp_path):
    options = ("--set", "regions.home.max_testing=0.2", "--case", 1, "--no-report", "--out", tmp_path)
    assert "Level 20% of visitors" in (shown := " ".join(invoke("search", TWO_COUNTRY, *options).stdout.split()))
    assert "Paid by home" in shown


@pytest.mark.parametrize(
    ("pieces", "level", "when"),
    [
        ([(0, 9, "max", 0.01), (9, 600, "min", 0)], "1%", "from day 0 until day 9"),
        ([(0, 9, "boundary", 0.002), (9, 600, "boundary", 0.004)], "0.2% to 0.4%", "throughout"),
        ([(0, 9, "singular", 1e-9), (9, 600, "singular", 0.004)], "up to 0.4%", "throughout"),
    ],
)
def test_the_advice_gives_the_rate_of_vaccination(pieces, level, when):
    scenario = two_country(
        {
            "model": "seir_vaccination",
            "defaults.sigma": 0.3,
            "regions.home.vaccination": "optimize",
            "regions.home.max_vaccination": 0.01,
            "cost.dose": 10,
        }
    )
    solution = replace(solved("two_country"), scenario=scenario, policy=ocp.Policy({"vaccination[home]": pieces}))
    assert advice(solution) == [f"In home, vaccinate {level} of unvaccinated susceptibles a day {when}."]


def test_the_advice_for_many_regions_gives_the_level():
    country = whole_country()
    halved = {name: [row._replace(value=row.value / 2) for row in own] for name, own in country.policy.pieces.items()}
    solution = replace(country, policy=ocp.Policy(halved))
    assert advice(solution)[0].startswith("Test 50% of visitors in all 400 regions")
    assert "in all 400 regions; 50% of visitors" in verdict(solution)


@pytest.mark.parametrize("command", [["run", "--no-report"], ["check"]])
def test_a_scenario_without_cases_says_so(command, tmp_path):
    result = invoke(*command, TWO_COUNTRY, "--set", "regions.abroad.initial.I=0", "--out", tmp_path)
    assert result.exit_code == 0
    assert "warning: Nobody is infected on day 0" in result.stderr


def test_an_epidemic_that_never_reaches_the_payers_is_named():
    apart = ocp.load(network(["home", "abroad"]) | {"travel": {"weights": [[1, 0], [0, 1]]}})
    assert "Nobody in the paying regions catches" in ocp.simulate(apart, NEVER).warnings[0]
    assert ocp.simulate(two_country({}), NEVER).warnings == ()


@pytest.mark.parametrize(("ceiling", "feasible"), [(1.2e8, True), (1.2e8 - 1e-3, True), (1e8, False)])
def test_a_simulation_says_whether_it_keeps_a_limit(ceiling, feasible):
    simulation = ocp.simulate(two_country({"limits.tests_total": ceiling}), ALWAYS)
    assert simulation.feasible is simulation.summary()["feasible"] is feasible
    assert simulation.limits[0].exceeded is not feasible
    assert simulation.warnings == ("This policy exceeds the limit tests_total by 2e+07 (20.00%) in home.",) * (
        not feasible
    )
    assert ("all are kept" if feasible else "it breaks tests_total") in verdict(simulation)


def test_a_simulation_says_that_it_misses_an_end_condition():
    problem = ocp.Problem(1)
    problem.state("x", initial=0, final=2)
    problem.dynamics(x=(u := problem.control("u", min=0, max=1)))
    problem.minimize(running=u)
    simulation = ocp.simulate(problem, ocp.Policy({"u": [(0, 1, "max", 1)]}))
    assert not simulation.feasible
    assert simulation.warnings == ("This policy ends with x = 1, not 2.",)
    assert "it misses an end condition" in verdict(simulation)


@pytest.mark.parametrize(
    ("final", "expected"),
    [
        ({"min": 2}, "below its lower bound of 2"),
        ({"max": 0.5}, "above its upper bound of 0.5"),
        ({"min": 0.1, "max": 0.5}, "above its upper bound of 0.5"),
    ],
)
def test_a_missed_bound_on_a_final_state_is_named_by_its_side(final, expected):
    problem = {"model": "custom", "horizon": 1, "states": {"x": {"initial": 0, "final": final}}, "running_cost": "u"}
    scenario = ocp.load(problem | {"controls": {"u": {"min": 0, "max": 1}}, "dynamics": {"x": "u"}})
    simulation = ocp.simulate(scenario, ocp.Policy({"u": [(0, 1, "max", 1)]}))
    assert simulation.warnings == (f"This policy ends with x = 1, {expected}.",)


@pytest.mark.parametrize("limit", [{"limits.tests_total": 4e6}, {"limits.tests_per_day": 5e4}])
def test_the_check_of_limits_applies_to_a_total_and_to_a_limit_served_as_a_bound(limit):
    solution = ocp.solve(two_country(limit))
    page = report_html(solution, {}, {}, {}, "").decode()
    assert solution.limits[0].active
    assert 'Limits: <span class="passed">' in page
    assert "Limits" not in page.partition("Checks that do not apply here:")[2].partition("</p>")[0]


def test_the_optimizer_fatrop_is_accepted_with_a_warning():
    solution = ocp.solve(two_country({"solver.optimizer": "fatrop"}))
    assert sum("fatrop" in warning.lower() for warning in solution.warnings) == 1
