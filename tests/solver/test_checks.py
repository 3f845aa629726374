"""Each check fails on a policy that is spoiled on purpose."""

from dataclasses import replace

import numpy as np
import pytest
from cases import custom, integrated, network, problem_of, scenario_of, shipped, solved
from scipy.optimize import brentq

import ocp
from ocp.solver.controls import INTERIOR, SINGULAR, Candidate, ControlTrajectory, multipliers_at_end, policy_from_values
from ocp.solver.integrate.adjoint import integrate_adjoint
from ocp.solver.integrate.states import simulate
from ocp.solver.switching.objective import SwitchingCost
from ocp.solver.switching.switches import switches_of
from ocp.solver.verify.curvature import Curvature
from ocp.solver.verify.verifier import verify


def judged(problem, times, values, final=None, kind=None):
    policy = policy_from_values(
        problem, np.array(times, dtype=float), np.array(values, dtype=float)[:, None], problem.initial
    )
    policy = (
        policy
        if kind is None
        else ControlTrajectory(policy.times, policy.values, np.full_like(policy.kinds, kind), policy.start)
    )
    with np.errstate(all="ignore"):
        return verify(
            problem, Candidate(policy, simulate(problem, policy).cost, multipliers_at_end(problem, times[-1], final))
        )


def one_control(**keys):
    return problem_of(custom(**{"controls": {"u": {"min": -1, "max": 1}}, **keys}))


def test_the_optimum_passes_and_a_false_cost_does_not():
    problem = problem_of(shipped("two_country"))
    good = judged(problem, [0, 76.5002, 121.2672, 600], [0, 1, 0])
    assert good.failed == []
    assert verify(problem, replace(good.candidate, cost=good.cost * (1 + 3e-6))).failed == ["cost_agreement"]


def test_a_moved_switch():
    problem = problem_of(shipped("two_country"))
    assert judged(problem, [0, 76.52, 121.2672, 600], [0, 1, 0]).failed == ["switch_residual"]
    far = judged(problem, [0, 80, 121.2672, 600], [0, 1, 0])
    assert {"optimality_gap", "hamiltonian", "switch_residual"} <= set(far.failed)
    assert far.checks["second_order"].verdict == "skipped"
    assert far.shifts[0, 80] == pytest.approx(-3.5, rel=0.2)


def test_a_missing_arc_leaves_a_gap_that_is_the_first_order_gain():
    problem = problem_of(shipped("two_country"))
    never, times = judged(problem, [0, 600], [0]), np.linspace(0, 600, 60_001)
    assert never.failed == ["optimality_gap"]
    start, end = times[never.extremal.switching_at(times)[:, 0] < 0][[0, -1]]
    a_little = judged(problem, [0, start, end, 600], [0, 1e-3, 0]).cost
    assert never.checks["optimality_gap"].value == pytest.approx((1 - a_little / never.cost) / 1e-3, rel=1e-2)


def test_a_switch_the_wrong_way():
    reversed_ = judged(problem_of(shipped("two_country")), [0, 76.5, 121.27, 600], [1, 0, 1])
    assert {"switching_slope", "second_order"} <= set(reversed_.failed)


def test_a_saddle_that_obeys_the_minimum_principle_fails_only_the_second_order_check():
    """x(T) = 2 s - 1 for a switch at s, so J = s^2 - s - k (2 s - 1)^2 is stationary at 1/2, and concave if k > 1/4."""
    for k, failed in ((0.2, []), (0.3, ["second_order"])):
        problem = one_control(
            horizon=1,
            states={"x": {"initial": 0}},
            dynamics={"x": "u"},
            running_cost="(t - 0.5)*u",
            terminal_cost=f"-{k}*x**2",
        )
        verification = judged(problem, [0, 0.5, 1], [1, -1])
        assert verification.failed == failed
        assert verification.checks["second_order"].value == pytest.approx(1 - 4 * k, abs=1e-6)


def test_the_ridge_between_the_two_optima_of_a_sealed_border_is_refused():
    problem = problem_of(shipped("sealed_border"))
    objective, switches = (
        SwitchingCost(problem, problem.grid(300, 600)),
        switches_of(integrated(solved("sealed_border")).policy),
    )
    ridge = brentq(lambda time: objective(switches.moved(np.array([time]))).gradient[0], 20, 200)
    assert {"switching_slope", "second_order"} & set(judged(problem, [0, ridge, 300], [1, 0]).failed)


def test_lanczos_finds_the_least_eigenvalue_of_the_dense_hessian():
    solution = ocp.solve(ocp.load(network(16, horizon=150)), method="condensed")
    trajectory, counted = integrated(solution), np.ones(len(integrated(solution).policy.times) - 2, dtype=bool)
    curvature = Curvature(integrate_adjoint(trajectory.problem, trajectory.policy, solution.multipliers), counted)
    slopes = curvature.objective(curvature.switches).curvature
    curvature.dense = True
    dense = curvature.least_eigenvalue(slopes)
    curvature.dense = False
    assert curvature.least_eigenvalue(slopes) == pytest.approx(dense, rel=0.05)


def test_a_limit_passed_between_the_nodes():
    """x = t - t^2 / 2 peaks at 1/2, at t = 1."""
    states = {"x": {"initial": 0, "max": 0.49999}, "v": {"initial": 1}}
    problem = one_control(horizon=1.7321, states=states, dynamics={"x": "v", "v": "u"}, running_cost="u")
    verification = judged(problem, [0, 1.7321], [-1])
    assert verification.failed == ["limits"]
    assert verification.checks["limits"].value == pytest.approx(1e-5 / 0.49999, rel=1e-6)


def test_a_missed_end_condition_and_a_wrong_horizon():
    problem = one_control(
        horizon={"min": 0.1, "max": 5},
        states={"x": {"initial": 1, "final": 0}},
        dynamics={"x": "u"},
        running_cost="1 + 4*u**2",
    )
    assert judged(problem, [0, 2], [-0.5], np.array([4.0, 0]), INTERIOR).failed == []
    assert judged(problem, [0, 2.01], [-0.5], np.array([4.0, 0]), INTERIOR).failed == ["end_conditions"]
    assert judged(problem, [0, 4], [-0.25], np.array([2.0, 0]), INTERIOR).failed == ["transversality"]


@pytest.mark.parametrize(("sign", "failed"), [(1, []), (-1, ["legendre_clebsch"])])
def test_a_singular_arc_that_maximises(sign, failed):
    problem = one_control(horizon=1, states={"x": {"initial": 0}}, dynamics={"x": "u"}, running_cost=f"1 + {sign}*x**2")
    assert judged(problem, [0, 1], [0], kind=SINGULAR).failed == failed


def test_a_local_minimum_of_the_hamiltonian_that_is_not_the_least():
    problem = one_control(
        horizon=1, states={"x": {"initial": 0}}, dynamics={"x": "u"}, running_cost="1 + u**2 - 2*u**4"
    )
    assert judged(problem, [0, 1], [0], kind=INTERIOR).failed == ["optimality_gap"]


@pytest.mark.parametrize(("before", "after", "optimal"), [(1, 20, True), (1, 3, False), (7, 20, False)])
def test_a_switch_on_the_day_that_a_price_rises(before, after, optimal):
    """A dose on day 4 saves 6, so the switch belongs there only if the price rises past 6."""
    m = ocp.Compartments(10, 1000)
    m.compartment("S"), m.compartment("V"), m.series("price", {0: before, 4: after})
    m.transition("doses", "S", "V", flow=m.control("u", max=6))
    m.minimize(running="S + price*u")
    verification = judged(problem_of(scenario_of(m)), [0, 4, 10], [6, 0])
    if optimal:
        assert (verification.failed, verification.notes) == ([], ())
        assert ocp.solve(scenario_of(m)).cost == pytest.approx(1e4 - 6 * 32 + 6 * 4, rel=1e-9)
    else:
        assert {"optimality_gap", "switch_residual"} <= set(verification.failed)


def test_lanczos_ignores_totals_that_repeat_one_another(monkeypatch):
    solution = ocp.solve(ocp.load(network(16, horizon=150)), method="condensed")
    trajectory, counted = integrated(solution), np.ones(len(integrated(solution).policy.times) - 2, dtype=bool)
    curvature = Curvature(integrate_adjoint(trajectory.problem, trajectory.policy, solution.multipliers), counted)
    slopes, curvature.dense = curvature.objective(curvature.switches).curvature, False
    row, found = curvature.switches.signs, []
    for rows in ([row], [0 * row, *(k * row for k in range(1, len(row)))]):
        monkeypatch.setattr(curvature, "total_rows", lambda rows=rows: np.array(rows))
        found.append(curvature.least_eigenvalue(slopes))
    assert found[1] == pytest.approx(found[0], rel=0.05)
