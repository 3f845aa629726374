"""Conditions between the two ends of a trajectory: closed forms are met, and wrong policies are refused."""

from dataclasses import replace

import numpy as np
import pytest
from cases import custom, integrated, problem_of

import ocp
from ocp.solver.controls import Candidate, multipliers_at_end, policy_from_values
from ocp.solver.integrate.states import simulate
from ocp.solver.verify.verifier import verify

BANG = {"u": {"min": -1, "max": 1}}


def judged(problem, start, times, values, boundary=()):
    """`start` gives the first states, and `boundary` the multipliers of the boundary conditions."""
    start = np.append(start, problem.initial[len(start) :])
    policy = policy_from_values(problem, np.array(times, dtype=float), np.array(values, dtype=float)[:, None], start)
    multipliers = multipliers_at_end(problem, times[-1], np.append(np.zeros(len(start)), boundary))
    with np.errstate(all="ignore"):
        return verify(problem, Candidate(policy, simulate(problem, policy).cost, multipliers))


def resting(initial, **keys):
    """u = 0 is optimal from any start, and the cost is then 1 + (x(0) - 2)^2."""
    keys |= {"controls": {"u": {}}, "dynamics": {"x": "0"}, "running_cost": "1 + u**2", "terminal_cost": "(x - 2)**2"}
    return problem_of(custom(horizon=1, states={"x": {"initial": initial}}, **keys))


@pytest.mark.parametrize(
    ("initial", "start", "failed"),
    [
        ({"min": 0, "max": 5}, 2, []),
        ({"min": 0, "max": 5}, 2.01, ["transversality"]),
        ({"min": 0, "max": 5}, 0, ["transversality"]),
        ({"min": 0, "max": 5}, 5, ["transversality"]),
        ({"min": -5}, 1e-9, ["transversality"]),
        ({"min": 3}, 3, []),
        ({"max": 1}, 1, []),
        ({"min": 3}, 2, ["end_conditions"]),
    ],
)
def test_a_free_start_is_stationary_or_pressed_against_its_bound(initial, start, failed):
    assert judged(resting(initial), [start], [0, 1], [0]).failed == failed


def test_a_periodic_condition_enters_both_ends_of_the_costate():
    """The steady state x = u is optimal at 1/2, where the costate is -1."""
    keys = {"dynamics": {"x": "u - x"}, "running_cost": "(x - 1)**2 + u**2", "end_conditions": ["x == start(x)"]}
    problem = problem_of(custom(horizon=1, states={"x": {}}, controls={"u": {}}, **keys))
    good = judged(problem, [0.5], [0, 1], [0.5], [-1])
    assert good.failed == []
    assert good.extremal.costates[:, 0] == pytest.approx(-1)
    assert {"optimality_gap", "transversality"} <= set(judged(problem, [0.5], [0, 1], [0.5], [0]).failed)
    assert judged(problem, [0.6], [0, 1], [0.6], [-0.8]).failed == ["optimality_gap"]
    assert "end_conditions" in judged(problem, [0.5001], [0, 1], [0.5], [-1]).failed


@pytest.mark.parametrize(("level", "multiplier", "optimal"), [(1, 2, True), (0.5, 3, False), (3, -2, False)])
def test_an_inequality_has_a_multiplier_only_where_it_binds_and_of_one_sign(level, multiplier, optimal):
    """Each level minimises H for its multiplier."""
    keys = {"dynamics": {"x": "u"}, "running_cost": "(u - 2)**2"}
    condition = "x <= start(x) + 3" if level == 3 else "x <= start(x) + 1"
    scenario = custom(horizon=1, states={"x": {"initial": 1}}, controls={"u": {}}, end_conditions=[condition], **keys)
    assert judged(problem_of(scenario), [], [0, 1], [level], [multiplier]).failed == ["optimality_gap"] * (not optimal)


def test_a_moving_target_enters_the_condition_on_the_horizon():
    """At a speed u the target is met at T = 1 / (u - 1), so the cost (3 + u^2) T is least for u = 3."""
    keys = {"dynamics": {"x": "u"}, "running_cost": "3 + u**2", "end_conditions": ["x == 1 + T"]}
    scenario = custom(horizon={"min": 0}, states={"x": {"initial": 0}}, controls={"u": {}}, **keys)
    solution = ocp.solve(scenario)
    assert (solution.cost, solution.horizon) == pytest.approx((6, 0.5), rel=1e-6)
    assert solution.limits[0].shadow_price == pytest.approx(-6, rel=1e-5)
    assert judged(problem_of(scenario), [], [0, 1], [2], [-4]).failed == ["transversality"]


def test_a_periodic_response_to_forcing():
    """x lags the forcing by a quarter turn, with gain 1, so u = -sign(cos t) gains the integral of |cos t|."""
    keys = {"states": {"x": {}, "v": {}}, "dynamics": {"x": "v", "v": "u - x - v"}, "running_cost": "x*sin(t)"}
    solution = ocp.solve(
        custom(horizon="2*pi", controls=BANG, end_conditions=["x == start(x)", "v == start(v)"], **keys)
    )
    assert solution.cost == pytest.approx(-4, rel=1e-7)
    assert [arc.start for arc in solution.arcs["u"][1:]] == pytest.approx([np.pi / 2, 3 * np.pi / 2], abs=1e-5)
    assert solution.checks["second_order"].verdict == "passed"
    assert not any("not unique" in warning for warning in solution.warnings)


def test_a_cycle_that_may_start_anywhere_is_a_minimum_apart_from_that():
    """Each odd harmonic k of the square wave has the amplitude 4 / (pi k)."""
    keys = {"states": {"x": {}, "v": {}}, "dynamics": {"x": "v", "v": "u - x - v"}, "running_cost": "-v**2"}
    solution = ocp.solve(
        custom(horizon="2*pi", controls=BANG, end_conditions=["x == start(x)", "v == start(v)"], **keys)
    )
    k = np.arange(1, 2001, 2)
    assert solution.cost == pytest.approx(-16 / np.pi * np.sum(1 / ((1 - k**2) ** 2 + k**2)), rel=1e-7)
    assert any("not unique" in warning for warning in solution.warnings)


@pytest.mark.parametrize(
    ("terminal", "failed"), [("0", []), ("a**2", []), ("-a**2", ["second_order"]), ("a**3", ["second_order"])]
)
def test_a_free_start_is_left_out_of_the_second_order_check_only_if_nothing_reads_it(terminal, failed):
    keys = {"dynamics": {"x": "u", "a": "0"}, "running_cost": "(t - 0.5)*u", "terminal_cost": terminal}
    problem = problem_of(custom(horizon=1, states={"x": {"initial": 0}, "a": {}}, controls=BANG, **keys))
    assert judged(problem, [0, 0], [0, 0.5, 1], [1, -1]).failed == failed


def test_the_least_peak_speed_is_a_chosen_constant_with_the_whole_price():
    """With accelerations of 8, the distance is p - p^2 / 8."""
    states = {"x": {"initial": 0, "final": 1}, "v": {"initial": 0, "final": 0}}
    keys = {"controls": {"u": {"min": -8, "max": 8}}, "dynamics": {"x": "v", "v": "u"}, "constraints": ["v <= p"]}
    solution = ocp.solve(custom(horizon=1, states=states, parameters={"p": {"min": 0}}, terminal_cost="p", **keys))
    assert solution.cost == pytest.approx(4 - np.sqrt(8), rel=1e-7)
    assert solution.limits[0].shadow_price == pytest.approx(1, rel=1e-4)
    trajectory = integrated(solution)
    higher = replace(trajectory.policy, start=trajectory.policy.start + np.array([0, 0, 0.01, 0]))
    candidate = Candidate(higher, solution.cost + 0.01, solution.multipliers)
    assert verify(trajectory.problem, candidate).failed == ["optimality_gap"]


def test_a_bound_on_a_constant_state_has_its_price():
    keys = {"controls": {"u": {}}, "dynamics": {"a": "0"}, "running_cost": "u**2 + a**2"}
    solution = ocp.solve(custom(horizon=2, states={"a": {"min": 3}}, **keys))
    assert (solution.cost, solution.limits[0].shadow_price) == pytest.approx((18, 12), rel=1e-6)
