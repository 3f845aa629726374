"""Limits on tests, doses and the infectious, and optimal vaccination."""

import numpy as np
import pytest
from cases import all_junctions, attempt, junctions, kinds, network, shipped, solved

import ocp


def twins(limits):
    """Two like regions, each of which could be spared its wave by all the doses but not by half."""
    beta = {"uu": 0.2, "uv": 0.1, "vu": 0.01, "vv": 0.005}
    defaults = {"population": 1e6, "beta": beta, "sigma": 0.3, "gamma": 0.1, "initial": {"I": 20}}
    return {
        "model": "seir_vaccination",
        "horizon": 400,
        "defaults": defaults | {"vaccination": "optimize", "max_vaccination": 0.02},
        "regions": [{"name": "a"}, {"name": "b"}],
        "travel": {"weights": [[0.9999, 0.0001], [0.0001, 0.9999]]},
        "cost": {"test": 0, "dose": 10, "death": 1e6, "fatality_removed": 0.01, "fatality_infectious": 0.01},
        "limits": limits,
    }


def assert_shadow_price(scenario, key, value, name, rel=2e-3):
    less, solution, more = (ocp.solve(scenario.with_overrides({key: value * f})) for f in (0.99, 1, 1.01))
    (limit,) = (limit for limit in solution.limits if limit.name == name)
    assert limit.active
    assert limit.excess <= 1e-4 * value
    assert limit.shadow_price == pytest.approx((less.cost - more.cost) / (0.02 * value), rel=rel)
    return solution


def assert_mean_price(scenario, key, eased_value, width):
    solution, eased = ocp.solve(scenario), ocp.solve(scenario.with_overrides({key: eased_value}))
    mean_price = (solution.limits[0].shadow_price + eased.limits[0].shadow_price) / 2
    assert mean_price == pytest.approx((solution.cost - eased.cost) / width, rel=5e-3)
    return solution


def test_the_hospital_cap():
    solution = solved("hospital_cap")
    assert kinds(solution, "testing[home]") == ["min", "boundary", "max", "min"]
    assert junctions(solution, "testing[home]")[::2] == pytest.approx([81.15, 127.6], abs=0.2)
    assert solution.cost == pytest.approx(1942571000, rel=1e-5)
    times = np.linspace(0, 300, 300_001)
    infectious = ocp.simulate(solution.scenario, solution.policy).trajectory.states(times)["I[home]"]
    assert infectious.max() == pytest.approx(2e4, rel=1e-5)
    assert times[130_000 + infectious[130_000:].argmax()] == pytest.approx(145.4, abs=0.2)


def test_with_a_latent_stage_testing_meets_the_cap_tangentially():
    changes = {"model": "seir", "defaults.sigma": 0.3, "horizon": 400, "regions.home.limits.infectious": 1.5e4}
    solution = ocp.solve(shipped("hospital_cap", changes))
    assert kinds(solution, "testing[home]") == ["min", "max", "boundary", "max", "min"]
    infectious = solution.trajectory.states(np.linspace(0, 400, 100_001))["I[home]"]
    assert infectious.max() == pytest.approx(1.5e4, rel=1e-5)


@pytest.mark.parametrize("intervals", [50, 200])
def test_the_first_mesh_does_not_change_the_caps_arcs(intervals):
    solution = ocp.solve(shipped("hospital_cap"), intervals=intervals)
    assert all_junctions(solution) == pytest.approx(all_junctions(solved("hospital_cap")), abs=0.01)


@pytest.mark.parametrize(
    ("name", "key", "value", "limit", "arcs"),
    [
        ("hospital_cap", "regions.home.limits.infectious", 2e4, "infectious[home]", ["min", "boundary", "max", "min"]),
        ("two_country", "limits.tests_total", 4e6, "tests_total", ["min", "max", "min"]),
        ("two_country", "limits.tests_per_day", 1e5, "tests_per_day", ["min", "boundary", "min"]),
        ("two_country", "regions.home.limits.tests_total", 4e6, "tests_total[home]", ["min", "max", "min"]),
    ],
)
def test_shadow_prices_in_one_region(name, key, value, limit, arcs):
    assert kinds(assert_shadow_price(shipped(name), key, value, limit), "testing[home]") == arcs


@pytest.mark.parametrize("method", ["collocation", "condensed"])
@pytest.mark.parametrize(("key", "value"), [("tests_total", 1.5e6), ("tests_per_day", 1.5e4)])
def test_shared_tests(key, value, method):
    solution = assert_shadow_price(ocp.load(network(3, solver={"method": method})), f"limits.{key}", value, key)
    assert solution.method == method
    if key == "tests_total":
        assert solution.outcome.tests.sum() == pytest.approx(value, rel=1e-6)
    else:
        assert "boundary" in {arc.kind for arcs in solution.arcs.values() for arc in arcs}


def test_several_limits_and_vaccination_in_a_larger_network():
    document = network(14, model="seir_vaccination", limits={"tests_per_day": 9e4, "tests_total": 1e7})
    document["defaults"] |= {"vaccination": "optimize", "max_vaccination": 0.002}
    document["cost"]["dose"] = 3000
    for region in document["regions"]:
        region["beta"] = {"uu": region["beta"], "uv": 0.2, "vu": 0.1, "vv": 0.05}
    solution = ocp.solve(ocp.load(document))
    assert solution.method == "condensed"
    assert all(limit.active and limit.shadow_price > 0 for limit in solution.limits)
    assert solution.outcome.tests.sum() == pytest.approx(1e7, rel=1e-6)
    assert kinds(solution, "vaccination[r1]") == ["max", "min"]


def test_scarce_doses_go_unevenly_to_like_regions():
    solution = assert_mean_price(ocp.load(twins({"doses_total": 4.5e5})), "limits.doses_total", 4.52e5, 2e3)
    assert solution.outcome.doses.sum() == pytest.approx(4.5e5, rel=1e-6)
    assert solution.outcome.doses.max() > 3 * solution.outcome.doses.min()
    # An even split, forced by limits that repeat the shared one.
    even = ocp.solve(solution.scenario.with_overrides({"defaults.limits.doses_total": 2.25e5}))
    assert solution.cost < 0.9 * even.cost


def test_doses_per_day():
    document = twins({}) | {"horizon": 200}
    document["regions"][1] |= {"population": 5e5, "initial": {"I": 2000}}
    solution = assert_mean_price(
        ocp.load(document | {"limits": {"doses_per_day": 6000}}), "limits.doses_per_day", 6030, 30
    )
    times = np.linspace(0, 200, 2001)
    states, controls = solution.trajectory.states(times), solution.trajectory.controls(times)
    assert sum(controls[f"vaccination[{r}]"] * states[f"S[{r}]"] for r in "ab").max() == pytest.approx(6000, rel=1e-4)


def test_the_shipped_scarce_doses():
    solution = solved("scarce_doses")
    assert solution.outcome.doses.sum() == pytest.approx(1.5e6, rel=1e-6)
    assert solution.limits[0].shadow_price > 0


@pytest.mark.parametrize("key", ["tests_total", "tests_per_day", "infectious"])
def test_a_limit_that_is_never_reached_changes_nothing(key):
    solution = ocp.solve(shipped("two_country", {f"limits.{key}": 1e8}))
    assert all_junctions(solution) == pytest.approx(all_junctions(solved("two_country")), abs=1e-3)
    assert solution.cost == pytest.approx(solved("two_country").cost, rel=1e-10)
    assert (solution.limits[0].active, solution.limits[0].shadow_price) == (False, 0)


@pytest.mark.parametrize("key", ["tests_total", "tests_per_day"])
def test_a_zero_budget(key):
    solution = ocp.solve(shipped("two_country", {f"limits.{key}": 0}))
    assert kinds(solution, "testing[home]") == ["min"]
    small = {"tests_total": 2e4, "tests_per_day": 200}[key]
    eased = ocp.solve(shipped("two_country", {f"limits.{key}": small}))
    assert solution.limits[0].shadow_price == pytest.approx((solution.cost - eased.cost) / small, rel=5e-3)


@pytest.mark.parametrize("days", [170, 205])
def test_a_budget_that_keeps_a_border_sealed_for_most_of_the_time(days):
    solution = ocp.solve(shipped("sealed_border", {"limits.tests_total": 34200 * days}))
    assert kinds(solution, "testing[home]") == ["max", "min"]
    assert junctions(solution, "testing[home]") == pytest.approx([days], abs=1e-3)
    assert solution.cost < 0.95 * solution.baselines["never"]


def test_no_doses_at_all():
    assert ocp.solve(ocp.load(twins({"doses_total": 0}))).outcome.doses == pytest.approx([0, 0])


def test_a_cap_that_no_policy_can_keep():
    solution = attempt(shipped("hospital_cap", {"regions.home.limits.infectious": 1000}))
    times = np.linspace(0, 300, 3001)
    least = ocp.simulate(solution.scenario, solution.baseline_policies["always"]).trajectory.states(times)["I[home]"]
    (limit,) = solution.limits
    assert solution.status == "infeasible"
    assert limit.excess == pytest.approx(least.max() - 1000, rel=0.01)
    assert f"infectious[home] by {limit.excess:.6g}" in solution.message
    assert f"on day {limit.time:.1f}" in solution.message


def test_a_schedule_that_overspends_the_budget():
    document = network(3, limits={"tests_total": 1e3})
    document["regions"][1]["testing"] = 1
    document["cost"]["regions"] = ["r0", "r1", "r2"]
    solution = attempt(ocp.load(document))
    assert solution.status == "infeasible"
    assert "tests_total" in solution.message


def test_the_condensed_method_serves_a_cap_on_days():
    solution = ocp.solve(shipped("hospital_cap"), method="condensed")
    assert (solution.method, solution.decide_every) == ("condensed", 1)
    assert solution.cost == pytest.approx(solved("hospital_cap").cost, rel=1e-3)
