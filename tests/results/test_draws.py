"""One policy for many draws, held to simulations of each draw alone."""

import json
import pickle
from functools import cache

import numpy as np
import pytest
from cases import SHARED, attempt, custom, junctions, needs_shared, scenario_of, shipped, sir, solved
from commandline import TWO_COUNTRY, invoke
from scipy.optimize import minimize

import ocp
from ocp.results.baselines import simulate_baselines

DRAWS = [{"regions.home.beta": home, "regions.abroad.beta": abroad} for home, abroad in [(0.14, 0.23), (0.15, 0.18)]]
SCENARIOS = [shipped("two_country", values) for values in DRAWS]


@cache
def robust():
    return ocp.solve(shipped("two_country"), samples=DRAWS, sensitivity=True)


def window(start, end):
    return ocp.Policy({"testing[home]": [(0, start, "min", 0), (start, end, "max", 1), (end, 600, "min", 0)]})


def costs(policy, scenarios=SCENARIOS):
    return np.array([ocp.simulate(scenario, policy).cost for scenario in scenarios])


@needs_shared
def test_the_reference_draws():
    solution = ocp.solve(shipped("two_country"), samples=SHARED / "scenarios" / "two_country_draws.csv")
    assert junctions(solution, "testing[home]") == pytest.approx([51.21, 152.51], abs=0.05)
    assert solution.cost == pytest.approx(11_985_738_278, rel=1e-7)
    assert solution.uncertainty.nominal_cost == pytest.approx(12_071_247_381, rel=1e-7)


def test_one_draw_is_a_plain_solve():
    one, plain = ocp.solve(shipped("two_country"), samples=DRAWS[:1]), ocp.solve(SCENARIOS[0])
    assert (one.cost, *one.draws) == pytest.approx([plain.cost] * 2, rel=1e-10)
    assert junctions(one, "testing[home]") == pytest.approx(junctions(plain, "testing[home]"), abs=1e-3)
    assert (one.method, one.uncertainty.value_of_information) == (plain.method, 0)


def test_each_cost_is_that_of_the_draws_alone():
    solution, nominal = robust(), costs(solved("two_country").policy)
    own, informed, found = costs(solution.policy), [ocp.solve(one).cost for one in SCENARIOS], robust().uncertainty
    assert (*solution.draws, solution.cost) == pytest.approx([*own, own.mean()], rel=1e-9)
    assert (*found.nominal_costs, *found.informed_costs) == pytest.approx([*nominal, *informed], rel=1e-9)
    assert found.gain == pytest.approx(nominal.mean() - own.mean(), rel=1e-5)
    assert found.value_of_information == pytest.approx(own.mean() - np.mean(informed), rel=1e-5)
    assert min(found.gain, found.value_of_information) > 0
    simulated = simulate_baselines(solution)
    for name, policy in solution.baseline_policies.items():
        assert [solution.baselines[name], simulated[name].cost] == pytest.approx([costs(policy).mean()] * 2, rel=1e-9)
    times = np.array(junctions(solution, "testing[home]"))
    assert all(costs(window(*times + step)).mean() > solution.cost for step in [*np.eye(2) / 5, *np.eye(2) / -5])


def test_the_trajectory_and_outcome_are_means():
    solution, days = robust(), np.linspace(0, 600, 13)
    alone = [ocp.simulate(scenario, solution.policy) for scenario in SCENARIOS]
    for read, name in [("states", "I[home]"), ("costates", "I[abroad]"), ("switching_functions", "testing[home]")]:
        mean = np.mean([getattr(one.trajectory, read)(days)[name] for one in alone], axis=0)
        assert getattr(solution.trajectory, read)(days)[name] == pytest.approx(mean, rel=1e-5, abs=1e-7 * mean.max())
    for draw, one in zip(solution.trajectory.draws, alone, strict=True):
        assert draw.states(days)["R[home]"] == pytest.approx(one.trajectory.states(days)["R[home]"], rel=1e-6)
    assert solution.outcome.deaths == pytest.approx(np.mean([one.outcome.deaths for one in alone], axis=0), rel=1e-8)
    assert sum(part.sum() for part in solution.outcome.cost_parts.values()) == pytest.approx(solution.cost, rel=1e-9)


def test_a_sensitivity_moves_the_parameter_in_every_draw():
    def mean_cost(step):
        moved = [
            one.with_overrides({"regions.home.beta": v["regions.home.beta"] + step})
            for one, v in zip(SCENARIOS, DRAWS, strict=True)
        ]
        return costs(robust().policy, moved).mean()

    found = robust().sensitivity["regions.home.beta"]
    assert (found.value, found.cost) == pytest.approx((0.145, (mean_cost(1e-5) - mean_cost(-1e-5)) / 2e-5), rel=1e-4)


def test_the_dearest_share_where_draws_tie():
    """The draws pull one level towards 0.2, 0.9 and 0.5. The dearest is cheapest where the first two tie."""
    model = sir(10, distancing={"max": 1}, decide_every=10)
    model.parameter("target", 0.5), model.parameter("weight", 1)
    model.minimize({"miss": "1 + weight*(u - target)**2"})
    draws = [
        {"parameters.target": target, "parameters.weight": weight} for target, weight in [(0.2, 4), (0.9, 1), (0.5, 1)]
    ]
    solution = ocp.solve(model, samples=draws, worst=1 / 3)
    level = (2 * 0.2 + 0.9) / 3
    assert solution.policy.value("u", 5) == pytest.approx(level, abs=1e-4)
    assert solution.cost == pytest.approx(10 * (1 + (0.9 - level) ** 2), rel=2e-5)
    assert solution.uncertainty.weights == pytest.approx([1 / 3, 2 / 3, 0], abs=1e-3)


def test_the_dearest_share_against_a_direct_search():
    draws = [values | {"cost.death": death} for values, death in zip(DRAWS, (1e6, 0.82e6), strict=True)]
    solution, scenarios = (
        ocp.solve(shipped("two_country"), samples=draws, worst=0.5),
        [shipped("two_country", one) for one in draws],
    )
    assert solution.cost == pytest.approx(costs(solution.policy, scenarios).max(), rel=1e-9)
    times = np.array(junctions(solution, "testing[home]"))
    options = {"initial_simplex": [times - 1, times + np.array([1, 0]), times + np.array([0, 1])], "maxfev": 25}
    search = minimize(lambda x: costs(window(*x), scenarios).max(), times, method="Nelder-Mead", options=options)
    assert solution.cost <= search.fun * (1 + 1e-6)
    never = simulate_baselines(solution)["never"]  # on the solution's draws, but for its own dearest cost
    alone = [ocp.simulate(one, never.policy) for one in scenarios]
    assert never.cost == pytest.approx(max(one.cost for one in alone), rel=1e-9)
    infections = np.dot(solution.uncertainty.weights, [one.outcome.infections for one in alone])
    assert never.outcome.infections == pytest.approx(infections, rel=1e-8)


def capped(cap=6e4, days=60):
    model = sir(84, distancing={"max": 0.8}, decide_every=14)
    model.minimize({"effort": "1e4*u**2"})
    model.subject_to(f"I <= {cap}", "beds"), model.subject_to(f"cumulative(u) <= {days}", "days")
    return scenario_of(model)


def test_limits_hold_in_every_draw_and_are_priced_once():
    draws = [{"parameters.beta": 0.28}, {"parameters.beta": 0.34}]
    solution, eased = (ocp.solve(capped(cap), samples=draws) for cap in (6e4, 6.03e4))
    assert all(ocp.simulate(capped().with_overrides(values), solution.policy).feasible for values in draws)
    assert [(one.name, one.active) for one in solution.limits] == [("beds", True), ("days", False)]
    prices = [one.limits[0].shadow_price for one in (solution, eased)]
    assert np.mean(prices) == pytest.approx((solution.cost - eased.cost) / 300, rel=0.01)
    assert not solution.uncertainty.nominal_feasible
    assert "exceeds a limit in 1 of the 2 draws (2)" in solution.warnings[-1]


def test_a_limit_that_one_draw_cannot_keep_names_it():
    solution = attempt(capped(), samples=[{"parameters.beta": 0.28}, {"parameters.beta": 1.2}])
    assert solution.status == "infeasible"
    assert "beds in draw 2" in solution.message


def test_a_limit_that_is_the_same_in_all_draws_is_imposed_once():
    solution = ocp.solve(shipped("two_country", {"limits.tests_total": 4e6}), samples=DRAWS)
    assert solution.outcome.tests.sum() == pytest.approx(4e6, rel=1e-6)
    assert [one.name for one in solution.limits] == ["tests_total"]
    assert len(solution.trajectory._system.limits) == 1


def test_the_command_and_its_folder(tmp_path):
    table = tmp_path / "draws.csv"
    table.write_text("regions.home.beta,regions.abroad.beta\n0.14,0.23\n0.15,0.18\n")
    done = invoke(
        "run", TWO_COUNTRY, "--samples", table, "--worst", 0.75, "--json", "--no-report", "--out", tmp_path / "r"
    )
    summary = json.loads(done.stdout)
    assert summary["cost"] == pytest.approx((2 * max(summary["draws"]) + min(summary["draws"])) / 3)
    restored = ocp.load_solution(tmp_path / "r")
    assert pickle.loads(pickle.dumps(restored)).summary() == summary
    mean = np.array([1, 2]) / 3 @ [one.states(300)["R[home]"] for one in restored.trajectory.draws]
    assert restored.trajectory.states(300)["R[home]"] == pytest.approx(mean)
    again = ocp.solve(shipped("two_country"), samples=tmp_path / "r" / "draws.csv", worst=0.75)
    assert again.draws == pytest.approx(summary["draws"], rel=1e-12)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"samples": [{"horizon": 600}, {"horizon": 500}]}, "draw 2 changes horizon"),
        ({"samples": [{"regions.abroad.testing": "optimize"}]}, "draw 1 changes which controls"),
        ({"samples": [{"cost.test": 1}, {"cost.test": -1}]}, "draw 2 does not fit .* cost.test"),
        ({"samples": []}, "one or more rows"),
        ({"samples": 5}, "one or more rows"),
        ({"samples": [{"cost.test": 1}] * 40_000}, "Give at most 33,333 draws"),
        ({"worst": 0.5}, "Give samples too"),
        ({"samples": DRAWS, "worst": 10}, "10 is not a share"),
        ({"samples": DRAWS, "worst": 0}, "0 is not a share"),
    ],
)
def test_bad_draws_are_refused(options, words):
    with pytest.raises(ocp.ScenarioError, match=words):
        ocp.solve(shipped("two_country"), **options)


def test_a_custom_problem_is_refused():
    problem = custom(horizon=1, states={"x": {}}, controls={"u": {}}, dynamics={"x": "u"}, parameters={"k": 1})
    with pytest.raises(ocp.ScenarioError, match="not custom problems"):
        ocp.solve(problem, samples=[{"parameters.k": 2}])
