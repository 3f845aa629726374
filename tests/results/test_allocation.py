"""Shadow prices over time, sharing by population, and the limits of the built-in models."""

import numpy as np
import pytest
from cases import custom, network, shipped, sir, solved
from limited import CAP, POPULATION, SECONDS, SUPPLY, edges_of, integrate, levels_of, solved_towns, towns
from numpy.testing import assert_allclose

import ocp
from ocp.report.prices import worth_over_time

EDGES = edges_of(14)


def eased(value, change, first, last):
    return {"steps": {0: value} | {first: value + change, last: value}}


@pytest.mark.parametrize(("index", "key", "value"), [(0, "supply", SUPPLY), (1, "cap", CAP)])
def test_shadow_prices_sum_to_the_slope_of_the_cost(index, key, value):
    limit = solved_towns().limits[index]
    less, more = (ocp.solve(towns(**{key: value * factor})).cost for factor in (0.98, 1.02))
    assert limit.shadow_price == pytest.approx((less - more) / (0.04 * value), rel=0.01)
    assert limit.shadow_prices.times == tuple(EDGES)
    assert sum(limit.shadow_prices.values) == pytest.approx(limit.shadow_price, rel=1e-12)


@pytest.mark.parametrize("period", [0, 2])
def test_the_price_of_doses_in_one_period(period):
    span = EDGES[period : period + 2].tolist()
    less, more = (ocp.solve(towns(supply=eased(SUPPLY, change, *span))).cost for change in (-250, 250))
    assert solved_towns().limits[0].shadow_prices.values[period] == pytest.approx((less - more) / 500, rel=0.01)
    (doses,) = (one for one in worth_over_time(solved_towns()) if one.limit == "supply")
    assert doses.values[period] == pytest.approx((less - more) / (500 * 14), rel=0.01)


def test_a_delivery_is_worth_the_prices_from_its_period_on():
    def stocked(extra):
        deliveries = {"steps": {0: 5e4, 14: 1e5, 28: 2e5 + extra, 42: 3e5 + extra}}
        return ocp.solve(towns(supply=deliveries, constraints={"stock": "cumulative(sum(doses)) <= supply"}))

    (worth,) = worth_over_time(stocked(0))
    assert worth.values[2] == pytest.approx((stocked(-5e3).cost - stocked(5e3).cost) / 1e4, rel=0.01)


def test_a_limit_that_is_served_as_a_bound_has_a_price_for_each_day():
    def cost(limit):
        return ocp.solve(shipped("two_country", {"limits.tests_per_day": limit}), time_limit=SECONDS).cost

    (limit,) = ocp.solve(shipped("two_country", {"limits.tests_per_day": 1e5}), time_limit=SECONDS).limits
    assert limit.shadow_prices.times == tuple(range(601))
    assert sum(limit.shadow_prices.values) == pytest.approx(limit.shadow_price, rel=1e-12)
    less, more = (cost(eased(1e5, change, 90, 100)) for change in (-5e3, 5e3))
    assert sum(limit.shadow_prices.values[90:100]) == pytest.approx((less - more) / 1e4, rel=0.01)


def test_a_custom_problem_has_a_hundred_spans():
    """u = min(t, 1/2), so the multiplier is 2 t - 1 after t = 1/2."""
    keys = {"states": {"x": {"initial": 0}}, "controls": {"u": {"min": -1, "max": 2}}, "dynamics": {"x": "u"}}
    problem = custom(horizon=1, running_cost="(u - t)**2", constraints=["u <= 0.5"], **keys)
    prices = ocp.solve(problem, time_limit=SECONDS).limits[0].shadow_prices
    assert_allclose(np.multiply(prices.values, 100), np.maximum(np.arange(100) / 50 - 0.99, 0), atol=0.02)


def test_a_total_and_a_slack_limit_have_no_prices_over_time():
    limits = {"tests_total": 4e6, "infectious": 1e8}
    total, slack = ocp.solve(shipped("two_country", {"limits": limits}), time_limit=SECONDS).summary()["limits"]
    assert total["shadow_price"] > 0
    assert total["shadow_prices"] is slack["shadow_prices"] is None


def doses_by_period(policy):
    return np.trapezoid(integrate(levels_of(policy, EDGES), EDGES, 200)[1], axis=1) * np.diff(EDGES)[:, None] / 199


def test_a_stock_is_shared_by_population_in_each_period():
    solution = ocp.solve(towns(constraints={"stock": "cumulative(sum(doses)) <= 1.5e5"}))
    baseline = solution.baseline_policies["by_population"]
    expected = np.outer(doses_by_period(solution.policy).sum(axis=1), POPULATION / POPULATION.sum())
    assert_allclose(doses_by_period(baseline), expected, rtol=2e-3)
    assert_allclose(levels_of(baseline, EDGES)[:, 2], levels_of(solution.policy, EDGES)[:, 2])
    simulation = ocp.simulate(solution.scenario, baseline)
    assert simulation.feasible
    assert solution.cost < simulation.cost == pytest.approx(solution.baselines["by_population"], rel=1e-9)


def test_sharing_by_population_keeps_a_daily_supply():
    baseline = solved_towns().baseline_policies["by_population"]
    peaks = integrate(levels_of(baseline, EDGES), EDGES, 200)[1].sum(axis=2).max(axis=1)
    own, optimal = (doses_by_period(policy).sum(axis=1) for policy in (baseline, solved_towns().policy))
    assert peaks.max() <= SUPPLY * (1 + 1e-5)
    assert np.all(np.isclose(own, optimal, rtol=2e-3) | np.isclose(peaks, SUPPLY, rtol=1e-4))


def test_what_one_region_cannot_use_goes_to_the_others():
    limits = {"stock": "cumulative(sum(doses)) <= 1.5e5"}
    controls = {"v": {"max": "0.02*(population/1e6)**4", "per": ["region"]}, "u": {"max": 0.6}}
    solution = ocp.solve(towns(constraints=limits, controls=controls))
    baseline = solution.baseline_policies["by_population"]
    assert baseline.value("v[b]", 0) == pytest.approx(0.02 / 16, rel=2e-3)
    assert doses_by_period(baseline).sum() == pytest.approx(1.5e5, rel=2e-3)


def test_nothing_is_shared_without_a_supply():
    assert list(ocp.solve(towns(constraints={"beds": "sum(I) <= cap"})).baselines) == ["nothing"]
    assert list(solved("hospital_cap").baselines) == ["never", "always"]


def test_a_budget_for_spending_binds_at_its_price():
    def within(budget):
        return ocp.solve(shipped("two_country", {"limits.spending_total": budget}), time_limit=SECONDS)

    def spent(solution):
        return sum(solution.outcome.cost_parts[part].sum() for part in ("tests", "positives", "doses"))

    budget = spent(solved("two_country")) / 2
    solution, slope = within(budget), (within(0.99 * budget).cost - within(1.01 * budget).cost) / (0.02 * budget)
    assert spent(solution) == pytest.approx(budget, rel=1e-6)
    assert solution.limits[0].shadow_price == pytest.approx(slope, rel=0.01)


@pytest.mark.parametrize("own", [False, True])
def test_every_limit_of_a_built_in_model_counts_what_it_names(own):
    series = {"steps": {0: 1e9, 20: 2000}}
    limits = dict.fromkeys(("tests_per_day", "doses_per_day", "infectious"), series)
    limits |= dict.fromkeys(("tests_total", "doses_total", "spending_total"), 2000)
    document = network(2, model="seir_vaccination", horizon=40, limits={} if own else limits)
    document["regions"][0]["limits"] = limits if own else {}
    document["defaults"] |= {"testing": 0.5, "vaccination": 0.003}
    document["cost"]["dose"] = 30
    result, counted = ocp.simulate(ocp.load(document), ocp.Policy({})), 1 if own else 2
    outcome, states = result.outcome, result.trajectory.states(np.linspace(20, 40, 201))
    names = ["r0", "r1"][:counted]
    expected = {
        "tests_per_day": outcome.tests[:counted].sum() / 40,
        "tests_total": outcome.tests[:counted].sum(),
        "doses_per_day": 0.003 * sum(states[f"S[{name}]"][0] for name in names),
        "doses_total": outcome.doses[:counted].sum(),
        "spending_total": sum(outcome.cost_parts[part][:counted].sum() for part in ("tests", "positives", "doses")),
        "infectious": sum(states[f"{kind}[{name}]"] for kind in ("I", "I_v") for name in names).max(),
    }
    found = {limit.name: limit.excess + 2000 for limit in result.limits}
    assert found == pytest.approx({name + "[r0]" * own: value for name, value in expected.items()}, rel=1e-6)


@pytest.mark.parametrize("testing", [None, 0.1, [[0, 50, 0.2]]])
def test_always_keeps_to_max_testing_where_testing_is_not_optimised(testing):
    def scenario(level):
        return shipped(
            "two_country", {"regions.home.testing": level, "regions.home.max_testing": 0.3, "cost.regions": ["home"]}
        )

    always = ocp.solve(scenario(testing), time_limit=SECONDS).baselines["always"]
    assert always == pytest.approx(ocp.simulate(scenario(0.3), ocp.Policy({})).cost, rel=1e-9)


def test_a_model_without_regions_names_its_limit_plainly_and_dates_the_excess():
    model = sir(start="2027-01-04")
    model.minimize("infections")
    model.subject_to("I <= 1e4", "beds")
    result = ocp.simulate(model, ocp.Policy({}))
    day = result.limits[0].time
    assert result.limits[0].name == "beds"
    assert f"on day {day:.1f} ({np.datetime64('2027-01-04') + int(day)})" in result.warnings[0]
