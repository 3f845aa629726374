"""Policies that are held on periods, under limits."""

import re
from functools import cache

import numpy as np
import pytest
from cases import attempt, integrated, network, problem_of, shipped, solved
from limited import (
    CAP,
    HORIZON,
    MOST_DISTANCING,
    MOST_RATE,
    SECONDS,
    SUPPLY,
    edges_of,
    integrate,
    levels_of,
    solved_towns,
    towns,
)
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import ocp
from ocp.solver.budget import Budget
from ocp.solver.controls import Candidate, multipliers_at_end, policy_from_values
from ocp.solver.integrate.states import cost_of
from ocp.solver.shooting.program import PeriodProgram
from ocp.solver.verify.verifier import verify

EDGES = edges_of(14)


def assert_keeps_the_limits(policy, edges=EDGES):
    cost, doses, infectious = integrate(levels_of(policy, edges), edges, 1000)
    assert doses.sum(axis=2).max() <= SUPPLY * (1 + 1e-5)
    assert infectious.max() <= CAP * (1 + 1e-5)
    return cost, doses.sum(axis=2).max(), infectious.max()


def test_the_programs_derivatives_agree_with_differences():
    limits = {"supply": "sum(doses) <= supply", "beds": "I <= cap", "stock": "cumulative(sum(doses)) <= 2e5"}
    program = PeriodProgram(problem_of(towns(constraints=limits)), EDGES, np.arange(0, HORIZON, 3.5), np.full(3, 1e4))
    rng = np.random.default_rng(0)
    shares = rng.uniform(0.1, 0.5, (len(EDGES) - 1, 3))
    point = program.evaluate(shares)
    rows = np.flatnonzero(np.isfinite(point.rows))
    multipliers = np.zeros(len(point.rows))
    multipliers[rows] = rng.uniform(size=len(rows))
    jacobian, gradient = program.jacobian(point, rows), program.gradient(point, 1e-3, multipliers)
    assert set(program.limits[rows]) == {0, 1, 2, 3}
    for index in np.ndindex(shares.shape):
        step = np.zeros(shares.shape)
        step[index] = 1e-5
        ahead, behind = program.evaluate(shares + step), program.evaluate(shares - step)
        slopes = (ahead.rows_at(point.places)[rows] - behind.rows_at(point.places)[rows]) / 2e-5
        assert_allclose(jacobian[:, *index], slopes, rtol=1e-6, atol=1e-7)
        expected = 1e-3 * (ahead.cost - behind.cost) / 2e-5 + multipliers[rows] @ slopes
        assert gradient[index] == pytest.approx(expected, rel=1e-6)


def test_the_optimum_is_that_of_slsqp_with_another_integrator():
    edges, upper = edges_of(22), np.array([MOST_RATE, MOST_RATE, MOST_DISTANCING])

    @cache
    def run(shares):
        cost, doses, infectious = integrate(np.reshape(shares, (-1, 3)) * upper, edges, 150)
        return cost / 1e5, np.append(1 - doses[:, 0].sum(axis=1) / SUPPLY, 1 - infectious.ravel() / CAP)

    found = minimize(
        lambda x: run(tuple(x))[0],
        np.tile([0.1, 0.1, 0.6], 3),
        method="SLSQP",
        bounds=[(0, 1)] * 9,
        constraints={"type": "ineq", "fun": lambda x: run(tuple(x))[1]},
        options={"ftol": 1e-9, "eps": 1e-6},
    )
    assert found.success
    assert solved_towns(22).cost == pytest.approx(1e5 * found.fun, rel=1e-4)


def test_limits_bind_and_hold_between_the_nodes():
    cost, doses, infectious = assert_keeps_the_limits(solved_towns().policy)
    assert cost == pytest.approx(solved_towns().cost, rel=1e-7)
    assert (doses, infectious) == pytest.approx((SUPPLY, CAP), rel=1e-4)


def test_controls_change_only_between_periods_and_the_last_is_shorter():
    pieces = solved_towns().policy.pieces
    assert {time for own in pieces.values() for piece in own for time in piece[:2]} == {0, 14, 28, 42, 56, 66}
    assert "singular" not in {piece.kind for own in pieces.values() for piece in own}


def test_shorter_periods_cost_no_more_and_approach_the_continuous_optimum():
    continuous = solved("hospital_cap")
    held = [ocp.solve(shipped("hospital_cap", {"decide_every": days}), time_limit=SECONDS) for days in (28, 14, 7, 3.5)]
    excess = np.array([solution.cost for solution in held]) / continuous.cost - 1
    assert continuous.decide_every is None
    assert np.all(np.diff(excess) <= 1e-4)
    assert -1e-4 <= excess[-1] < excess[-2] / 4


def verified(levels, edges=EDGES, scenario=None):
    problem = problem_of(scenario) if scenario else integrated(solved_towns()).problem
    policy = policy_from_values(problem, edges, levels, problem.initial)
    with np.errstate(all="ignore"):
        return verify(problem, Candidate(policy, cost_of(problem, policy), multipliers_at_end(problem, HORIZON)))


def test_the_verifier_refuses_a_shifted_level():
    levels = levels_of(solved_towns().policy, EDGES)
    assert verified(levels).failed == []
    levels[-1, 2] += 0.03
    assert verified(levels).failed == ["optimality_gap"]


def test_the_verifier_refuses_an_excess_between_the_edges_of_the_periods():
    levels = np.zeros((len(EDGES) - 1, 3))
    infectious = integrate(levels, EDGES, 2000)[2]
    cap = infectious.max() / (1 + 3e-5)
    assert infectious[:, [0, -1]].max() < 0.99 * cap
    assert "limits" in verified(levels, scenario=towns(cap=cap)).failed
    assert "limits" not in verified(levels, scenario=towns(cap=infectious.max())).failed


@pytest.mark.parametrize("count", [3, 40])
def test_an_impossible_cap_gives_the_least_excess(count):
    """While the wave grows, testing everyone gives the fewest infectious."""
    document = network(count, horizon=42, decide_every=7, start="2027-01-04", limits={"infectious": 2000})
    solution = attempt(ocp.load(document), time_limit=SECONDS)
    (best,), (limit,) = ocp.simulate(solution.scenario, solution.baseline_policies["always"]).limits, solution.limits
    assert solution.status == "infeasible"
    assert limit.excess == pytest.approx(best.excess, rel=0.01)
    assert f"infectious by {limit.excess:.6g}" in solution.message
    assert f"on day 42.0 (2027-02-15) in the {count} paying regions" in solution.message


def test_a_large_limited_problem_is_solved_on_days_and_says_so():
    document = network(30, horizon=30, model="seir_vaccination", limits={"doses_per_day": 5e4})
    document["defaults"] |= {"testing": 0, "vaccination": "optimize", "max_vaccination": 0.01, "initial": {"I": 500}}
    for region in document["regions"]:
        region["beta"] = {"uu": region["beta"], "uv": 0.2, "vu": 0.1, "vv": 0.05}
    solution = ocp.solve(ocp.load(document), time_limit=SECONDS)
    assert solution.decide_every == 1
    assert any("decide_every: 1" in warning for warning in solution.warnings)
    assert all(piece.start % 1 == 0 for pieces in solution.policy.pieces.values() for piece in pieces)
    assert solution.limits[0].shadow_price > 0


def test_max_iterations_returns_a_policy_that_keeps_the_limits():
    solution = attempt(towns(), max_iterations=3)
    assert (solution.status, "solver.max_iterations" in solution.message) == ("unverified", True)
    assert_keeps_the_limits(solution.policy)


def test_time_limit_returns_a_policy_that_keeps_the_limits(monkeypatch):
    """The deadline is moved to the fifth report from the periods, so that no clock decides the test."""
    start, reports = Budget.__init__, []

    def expiring(budget, settings, progress=None):
        def report(message):
            reports.extend([message] * ("periods" in message))
            budget.deadline = -np.inf if len(reports) >= 5 else budget.deadline

        start(budget, settings, progress and report)

    monkeypatch.setattr(Budget, "__init__", expiring)
    solution = attempt(towns(), progress=print)
    assert (solution.status, "solver.time_limit" in solution.message) == ("unverified", True)
    assert_keeps_the_limits(solution.policy)


def test_progress_shows_the_cost_and_the_gap():
    messages = []
    solution = ocp.solve(towns(), progress=messages.append)
    cost, gap = map(float, re.findall(r"optimising.*cost ([^,]+), gap ([^,\n]+)", "\n".join(messages))[-1])
    assert cost == pytest.approx(solution.cost, rel=1e-3)
    assert 0 <= gap < 1e-2


def test_a_saved_result_restores_whole(tmp_path):
    solution = solved_towns()
    restored = ocp.load_solution(solution.save(tmp_path, report=False))
    assert restored.summary() == solution.summary()
    assert (restored.limits, restored.policy) == (solution.limits, solution.policy)
    assert restored.baseline_policies == solution.baseline_policies
    times = np.linspace(1, HORIZON - 1, 7)
    assert_allclose(restored.trajectory.costates(times)["I[a]"], solution.trajectory.costates(times)["I[a]"], 1e-5)


@cache
def sensitivities():
    return ocp.solve(towns(), sensitivity=True).sensitivity


@pytest.mark.parametrize(("name", "value"), [("price", 1e4), ("gamma", 0.1), ("supply", SUPPLY), ("cap", CAP)])
def test_sensitivities_agree_with_differences(name, value):
    less, more = (ocp.solve(towns().with_overrides({f"parameters.{name}": value * f})).cost for f in (0.98, 1.02))
    assert sensitivities()[f"parameters.{name}"].cost == pytest.approx((more - less) / (0.04 * value), rel=0.01)


def test_a_control_that_the_limits_need_does_not_stall_the_search():
    """Left out, distancing cannot keep the cap, and the multipliers of that attempt must not spoil the others."""
    messages = []
    solution = ocp.solve(towns(cap=4e4), progress=messages.append)
    assert solution.limits[1].active
    assert len(messages) < 400


@pytest.mark.parametrize("decide_every", [14, None])
@pytest.mark.parametrize(("later", "status"), [(100, "infeasible"), (0, "infeasible"), (1.2e5, "optimal")])
def test_a_huge_early_ceiling_does_not_excuse_a_later_excess(later, status, decide_every):
    cap = {"steps": {0: 1e12, 28: later}}
    scenario = towns(decide_every, cap=cap, solver={"method": "condensed", "time_limit": 60})
    try:
        solution = ocp.solve(scenario)
    except ocp.SolveError as error:
        solution = error.solution
    assert solution.status == status
    states = solution.trajectory.states(np.linspace(28, solution.horizon, 400))
    assert ((states["I[a]"] + states["I[b]"]).max() <= later * (1 + 1e-5)) == (status == "optimal")
    supply, _ = solution.limits
    assert not supply.exceeded
    assert (supply.shadow_price > 0) == (status == "optimal")
