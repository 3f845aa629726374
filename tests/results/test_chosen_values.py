"""What the solver chooses beside the controls, in a simulation and in a sweep."""

import pytest
from cases import custom

import ocp

# The time to reach 1 is 1/(p + 1), and the best p solves 1 = 2 price p (p + 1)**2.
SCENARIO = custom(
    horizon={"min": 0},
    states={"x": {"initial": 0, "final": 1}},
    controls={"u": {"min": 0, "max": 1}},
    parameters={"p": {"min": 0, "max": 5}, "price": 1 / 8},
    dynamics={"x": "p + u"},
    terminal_cost="T + price*p**2",
)


def test_a_sweep_has_the_chosen_parameters_and_the_horizon():
    rows = ocp.sweep(SCENARIO, {"parameters.price": [1 / 8, 1 / 36]}, jobs=1).rows
    found = [row[name] for row in rows for name in ("parameters.p", "horizon")]
    assert found == pytest.approx([1, 1 / 2, 2, 1 / 3], rel=1e-5)


def test_a_simulation_drops_a_choice_that_the_scenario_no_longer_leaves():
    policy = ocp.Policy({"u": [(0, 0.5, "max", 1)]}, {"p": 3.0})
    simulation = ocp.simulate(SCENARIO.with_overrides({"parameters.p": 1}), policy)
    assert (simulation.policy.initial, simulation.feasible) == ({}, True)
    assert "does not leave p free" in simulation.warnings[0]
