"""What a solve says when it has no verified answer, and which policy it returns."""

import re

import numpy as np
import pytest
from cases import attempt, custom

import ocp
from ocp.solver.budget import BudgetExceeded

UNIT = {"u": {"min": -1, "max": 1}}


def stopping_at(stage):
    def progress(message):
        if message.startswith(stage):
            raise BudgetExceeded("stopped")

    return progress


def time_in(message):
    return float(re.search(r"t = ([\d.]+\d)", message)[1])


def test_a_state_that_blows_up_is_named_with_its_time():
    """With u = 0, x = 2 / (1 - 2 t). Any other control moves that time by a tenth at most."""
    states = {"calm": {"initial": 1}, "x": {"initial": 2}}
    dynamics = {"calm": "-calm", "x": "x**2 + u"}
    solution = attempt(custom(horizon=3, states=states, controls=UNIT, dynamics=dynamics, running_cost="x"))
    assert solution.status == "failed"
    assert "no start led to an optimum" in solution.message
    assert "x grows without bound" in solution.message
    assert time_in(solution.message) == pytest.approx(0.5, abs=0.06)


def test_an_equation_without_a_value_is_named_with_its_time_and_arguments():
    states = {"fuel": {"initial": 1}, "x": {"initial": 0}}
    dynamics = {"fuel": "-1", "x": "u*sqrt(fuel)"}
    message = attempt(custom(horizon=2, states=states, controls=UNIT, dynamics=dynamics, terminal_cost="x")).message
    assert re.search(r"the rate of x is not a number at t = \S+, where fuel = -\S+, u = ", message)
    assert time_in(message) == pytest.approx(1, abs=0.01)


def test_a_control_that_needs_a_bound_is_named():
    controls = {"tame": {"min": 0, "max": 1}, "wild": {}}
    keys = {"dynamics": {"x": "tame + wild"}, "terminal_cost": "-x"}
    message = attempt(custom(horizon=1, states={"x": {"initial": 0}}, controls=controls, **keys)).message
    assert "wild ran away" in message and "bound" in message


def test_unstable_equations_are_blamed():
    """An error in x grows by exp(40) = 2e17."""
    keys = {"controls": {"u": {}}, "dynamics": {"x": "4*x + u"}, "running_cost": "x**2 + u**2"}
    scenario = custom(horizon=10, states={"x": {"initial": 1}}, **keys)
    for progress in (None, stopping_at("verifying")):
        assert "unstable: an error grows about 2e+17 times" in attempt(scenario, progress=progress).message


@pytest.mark.parametrize("stage", ["exploring from guess 2", "refining the junctions", "verifying"])
def test_a_stopped_solve_returns_its_best_policy(stage):
    """The least cost is tanh 2, where doing nothing costs 2. Each stage comes nearer to it."""
    keys = {"controls": {"u": {}}, "dynamics": {"x": "u"}, "running_cost": "x**2 + u**2"}
    solution = attempt(custom(horizon=2, states={"x": {"initial": 1}}, **keys), progress=stopping_at(stage))
    assert (solution.status, solution.message) == ("unverified", "stopped")
    assert solution.cost == pytest.approx(np.tanh(2), rel=1e-6 if stage == "verifying" else 2e-3)
    assert ocp.simulate(solution.scenario, solution.policy).cost == pytest.approx(solution.cost)
