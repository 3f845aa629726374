"""Sensitivities from the optimality conditions, against solving again."""

import numpy as np
import pytest
from cases import all_junctions, custom, network, shipped

import ocp


def assert_matches(scenario, solution, key, step=1e-3, setting=None):
    found = solution.sensitivity[key]
    ahead, behind = (
        ocp.solve(scenario.with_overrides({setting or key: found.value * (1 + side * step)}), method="condensed")
        for side in (1, -1)
    )
    width = 2 * step * found.value
    assert found.cost == pytest.approx((ahead.cost - behind.cost) / width, rel=1e-3)
    rates = [rate for control in sorted(found.switch_times) for rate in found.switch_times[control]]
    differences = (np.array(all_junctions(ahead)) - all_junctions(behind)) / width
    assert rates == pytest.approx(differences, abs=1e-3 * np.abs(differences).max())


@pytest.mark.parametrize("changes", [{}, {"limits.tests_total": 4e6}])
def test_every_rate_and_price_of_two_countries(changes):
    scenario = shipped("two_country", changes)
    solution = ocp.solve(scenario, sensitivity=True)
    prices = {f"cost.{key}" for key in ("test", "positive", "death", "fatality_removed", "fatality_infectious")}
    assert set(solution.sensitivity) == prices | {
        f"regions.{r}.{k}" for r in ("home", "abroad") for k in ("beta", "gamma")
    }
    # With the number of tests fixed, only the wave abroad moves the window by more than differences can resolve.
    at_home = [] if changes else ["regions.home.beta", "regions.home.gamma", "cost.death", "cost.test"]
    for key in ["regions.abroad.beta", "regions.abroad.gamma", *at_home]:
        assert_matches(scenario, solution, key)
    assert solution.sensitivity["cost.test"].cost == pytest.approx(solution.outcome.tests[0], rel=1e-6)


def test_rates_by_status():
    document = network(2, model="seir_vaccination", horizon=300)
    document["defaults"]["vaccination"] = 0.002
    for region in document["regions"]:
        region["beta"] = {"uu": region["beta"], "uv": 0.2, "vu": 0.1, "vv": 0.05}
    document["cost"]["fatality_removed"] = {"unvaccinated": 0.005, "vaccinated": 0.001}
    scenario = ocp.load(document)
    solution = ocp.solve(scenario, method="condensed", sensitivity=True)
    for key in ("regions.r0.beta.uu", "regions.r1.vaccination", "cost.fatality_removed.vaccinated"):
        assert_matches(scenario, solution, key, 3e-3)


def test_many_switches_need_no_hessian(monkeypatch):
    monkeypatch.setattr("ocp.solver.verify.curvature.DENSE", 0)
    scenario = ocp.load(network(14, horizon=150))
    solution = ocp.solve(scenario, method="condensed", sensitivity=True)
    assert_matches(scenario, solution, "regions.*.gamma", 3e-3, "defaults.gamma")


def test_a_custom_problem_with_a_free_horizon():
    """From rest at 1 to rest at 0 with the acceleration a takes 2 / sqrt(a), with the switch half way."""
    states = {"x": {"initial": 1, "final": 0}, "v": {"initial": 0, "final": 0}}
    keys = {"controls": {"u": {"min": -1, "max": 1}}, "dynamics": {"x": "v", "v": "a*u"}, "terminal_cost": "T"}
    solution = ocp.solve(
        custom(horizon={"min": 0.1, "max": 9}, states=states, parameters={"a": 4}, **keys), sensitivity=True
    )
    assert solution.sensitivity["parameters.a"].cost == pytest.approx(-1 / 8, rel=1e-5)
    assert solution.sensitivity["parameters.a"].switch_times["u"] == pytest.approx([-1 / 16], rel=1e-4)


def test_the_cost_along_a_boundary_arc():
    scenario, key = shipped("hospital_cap"), "regions.abroad.beta"
    found = ocp.solve(scenario, sensitivity=True).sensitivity[key]
    ahead, behind = (ocp.solve(scenario.with_overrides({key: 0.2 + step})).cost for step in (2e-4, -2e-4))
    assert found.cost == pytest.approx((ahead - behind) / 4e-4, rel=1e-3)
    assert found.switch_times is None
