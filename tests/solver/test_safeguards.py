"""Iterations that do not converge, constraints of unusual forms, and scenarios with nothing to decide."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import custom, integrated, network, problem_of, shipped, solved

import ocp
from ocp.compile.constraints import EndConditions
from ocp.results.analysis import analysis_of
from ocp.settings import Settings
from ocp.solver.budget import Budget
from ocp.solver.controls import Candidate, multipliers_at_end, policy_from_values
from ocp.solver.driver import solve_problem
from ocp.solver.problem import MayerProblem
from ocp.solver.sensitivity import sensitivities
from ocp.solver.verify.margins import keeps_constraints
from ocp.solver.verify.verifier import verify


def test_the_costate_of_the_first_cases_is_the_slope_of_the_optimal_cost():
    """A case more on day 0 is a susceptible person fewer."""
    key = "regions.abroad.initial.I"
    ahead, behind = (ocp.solve(shipped("two_country", {key: 1000 + change})).cost for change in (5, -5))
    costates = solved("two_country").trajectory.costates(0)
    assert (ahead - behind) / 10 == pytest.approx(15.7767, abs=1e-3)
    assert costates["I[abroad]"] - costates["S[abroad]"] == pytest.approx((ahead - behind) / 10, abs=1e-3)


@cache
def many_switches():
    return ocp.solve(ocp.load(network(14, horizon=150)), method="condensed")


def verified_without_a_hessian():
    solution = many_switches()
    candidate = Candidate(integrated(solution).policy, solution.cost, solution.multipliers)
    with np.errstate(all="ignore"):
        verification = verify(problem_of(solution.scenario, small=False), candidate)
    assert not verification.evidence.curvature.dense
    return verification


def test_an_unconverged_lanczos_iteration_fails_the_second_order_check(monkeypatch):
    assert verified_without_a_hessian().checks["second_order"].verdict == "passed"
    monkeypatch.setattr("ocp.solver.verify.curvature.LANCZOS_STEPS", 2)
    verification = verified_without_a_hessian()
    assert verification.failed == ["second_order"]
    assert any("did not converge" in note for note in verification.notes)


def test_unconverged_gmres_gives_the_sensitivity_of_the_cost_but_not_of_the_switch_times(monkeypatch):
    def to_the_price_of_a_test():
        parameters = [one for one in analysis_of(many_switches().scenario).parameters() if one.key == "cost.test"]
        with np.errstate(all="ignore"):
            return sensitivities(verification, parameters, lambda message: None)["cost.test"]

    verification = verified_without_a_hessian()
    assert any(to_the_price_of_a_test().switch_times.values())
    monkeypatch.setattr("scipy.sparse.linalg.gmres", lambda operator, right, *_, **__: (right / 2, 1))
    found = to_the_price_of_a_test()
    assert found.switch_times is None
    assert found.cost == pytest.approx(many_switches().outcome.tests.sum(), rel=1e-6)


def ending_at_least_at(floor):
    """x' = u at the cost u^2, so the optimum is u = max(floor, 0). No scenario can state such a bound."""
    keys = {"states": {"x": {"initial": 0}}, "controls": {"u": {"min": -1, "max": 1}}, "dynamics": {"x": "u"}}
    system = problem_of(custom(horizon=1, running_cost="1 + u**2", **keys)).system
    return MayerProblem(replace(system, end=EndConditions(np.array([floor]), np.array([np.inf]))))


@pytest.mark.parametrize(("level", "kept"), [(0.0, False), (0.499, False), (0.5, True), (0.9, True)])
def test_an_end_condition_with_only_a_lower_bound_is_checked(level, kept):
    problem = ending_at_least_at(0.5)
    policy = policy_from_values(problem, np.array([0.0, 1.0]), np.array([[level]]), problem.initial)
    with np.errstate(all="ignore"):
        verification = verify(problem, Candidate(policy, 1 + level**2, multipliers_at_end(problem, 1.0)))
        assert keeps_constraints(problem, policy) == kept
    assert verification.checks["end_conditions"].verdict == ("passed" if kept else "failed")


@pytest.mark.parametrize(("floor", "cost"), [(0.5, 1.25), (-0.5, 1.0)])
def test_an_end_condition_with_only_a_lower_bound_is_solved(floor, cost):
    with np.errstate(all="ignore"):
        answer = solve_problem(ending_at_least_at(floor), "collocation", Budget(Settings()))
    assert answer.status == "optimal"
    assert answer.verification.cost == pytest.approx(cost, rel=1e-6)


def test_sensitivities_with_a_limit_of_no_doses():
    disease = {"population": 1e5, "beta": 0.3, "sigma": 0.3, "gamma": 0.1}
    document = {
        "model": "seir_vaccination",
        "horizon": 60,
        "regions": [{"name": "a", "testing": "optimize", **disease}, {"name": "b", "initial": {"I": 100}, **disease}],
        "travel": {"weights": [[0.99, 0.01], [0.01, 0.99]]},
        "cost": {"test": 1, "death": 1e6, "fatality_removed": 0.01},
        "limits": {"doses_total": 0},
    }
    found = ocp.solve(ocp.load(document), sensitivity=True).sensitivity
    ahead, behind = (ocp.solve(ocp.load(document, {"regions.b.beta": 0.3 + step})).cost for step in (1e-4, -1e-4))
    assert found["regions.b.beta"].cost == pytest.approx((ahead - behind) / 2e-4, rel=1e-4)
    assert all(np.isfinite(one.cost) for one in found.values())


@pytest.mark.parametrize("method", ["auto", "collocation", "condensed"])
def test_a_scenario_with_nobody_infected_says_only_that(method):
    solution = ocp.solve(shipped("two_country", {"regions.abroad.initial.I": 0}), method=method)
    (warning,) = solution.warnings
    assert solution.cost == 0
    assert "Nobody is infected" in warning and "collocation" not in warning.lower()


def test_a_narrow_pulse_in_the_switching_function_is_seen():
    """With u = 0 no rate has the pulse. u = 1 pays while 10 exp(-z**2) > 1."""
    keys = {"states": {"x": {"initial": 0}}, "controls": {"u": {"min": 0, "max": 1}}, "dynamics": {"x": "u"}}
    cost = "u*(1 - 10*exp(-((t - 157.7)/0.25)**2))"
    solution, z = ocp.solve(custom(horizon=365, running_cost=cost, terminal_cost=10, **keys)), math.sqrt(math.log(10))
    assert solution.cost == pytest.approx(10 + 0.25 * (2 * z - 10 * math.sqrt(math.pi) * math.erf(z)), rel=1e-7)


def test_a_narrow_pulse_in_the_dynamics_is_not_stepped_over():
    keys = {"states": {"x": {"initial": 0}}, "controls": {"u": {"min": -1, "max": 1}}, "running_cost": "u**2"}
    dynamics = {"x": "u + 10*exp(-((t - 157.7)/0.1)**2)"}
    solution = ocp.solve(custom(horizon=365, dynamics=dynamics, terminal_cost="1 + x**2", **keys))
    assert solution.cost == pytest.approx(1 + math.pi / 366, rel=1e-6)


def test_a_cost_of_zero_is_verified():
    keys = {"states": {"x": {"initial": 0}}, "controls": {"u": {}}, "dynamics": {"x": "u"}}
    solution = ocp.solve(custom(horizon=1, running_cost="(x - t)**2 + (u - 1)**2", **keys))
    assert solution.trajectory.controls([0.1, 0.9])["u"] == pytest.approx([1, 1], abs=1e-7)
