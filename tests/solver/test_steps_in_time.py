"""Equations that step at known times, against closed forms."""

import numpy as np
import pytest
from cases import custom, problem_of

import ocp

FREE = {"states": {"x": {"initial": 0, "final": 1}}, "controls": {"u": {}}, "dynamics": {"x": "u"}}


def test_each_step_is_found_and_one_in_a_state_is_left():
    cost = "u**2*(2 + sign(t - floor(t) - 0.25)) + sign(x - t)"
    problem = problem_of(custom(horizon=2, running_cost=cost, constraints=["x <= 1 + floor(t)", "x <= 9 + t"], **FREE))
    assert problem.breaks.tolist() == [0.25, 1, 1.25]
    assert problem.system.path.scheduled.tolist() == [True, False]
    times = np.array([0, 0.25, 1, 1.25, 2])
    states = np.column_stack([np.ones(4), times[:-1] + 0.1, np.zeros(4)])
    assert problem.rates(states, problem.inputs(times, np.ones((4, 1))))[:, -1].tolist() == [2, 4, 0, 2]


def test_steps_that_the_samples_cannot_resolve_are_left():
    assert not len(problem_of(custom(horizon=2, running_cost="u**2 + x*floor(1e5*t)", **FREE)).breaks)


@pytest.mark.parametrize("period", [None, 0.1])
def test_a_control_jumps_where_its_price_does(period):
    """The control is inverse to the price, which rises from 1 to 3, so the cost is 1 / (a + (3 - a) / 3)."""
    keys = {"parameters": {"a": 1.2}, "running_cost": "(2 + sign(t - a))*u**2"} | (
        {"decide_every": period} if period else {}
    )
    solution = ocp.solve(custom(horizon=3, **FREE, **keys), sensitivity=not period)
    assert solution.cost == pytest.approx(1 / 1.8, rel=1e-8)
    assert solution.policy.value("u", [1.1999, 1.2001]) == pytest.approx([1 / 1.8, 1 / 5.4], rel=1e-5)
    if not period:
        assert solution.sensitivity["parameters.a"].cost == pytest.approx(-2 / 3 / 1.8**2, rel=1e-5)


def test_a_limit_that_steps_holds_on_both_sides():
    """x may be at most 0.2 until t = 1, and has one unit of time left to reach 1."""
    solution = ocp.solve(custom(horizon=2, running_cost="u**2", constraints=["x <= 1.2 + sign(t - 1)"], **FREE))
    assert solution.cost == pytest.approx(0.2**2 + 0.8**2, rel=1e-6)
