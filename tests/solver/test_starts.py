"""Custom problems that need a particular start, or a particular treatment of a control or a limit."""

import numpy as np
import pytest
from cases import custom, junctions, kinds
from scipy.integrate import solve_ivp

import ocp


@pytest.mark.parametrize(
    ("bounds", "radians"),
    [({}, "a"), ({"min": "-pi", "max": "pi"}, "a"), ({"min": 0, "max": 360}, "(a*pi/180)"), ({"min": 10}, "a")],
)
def test_an_angle_that_turns_more_than_once(bounds, radians):
    """The best direction is that of the weights, which is t. It crosses any bound that a single turn has."""
    keys = {"dynamics": {"x": f"cos(t)*cos({radians}) + sin(t)*sin({radians})"}, "terminal_cost": "-x"}
    solution = ocp.solve(custom(horizon=8, states={"x": {"initial": 0}}, controls={"a": bounds}, **keys))
    assert solution.cost == pytest.approx(-8, rel=1e-6)
    (control,), times = solution.scenario.model.statement().controls, np.linspace(0.01, 7.99, 100)
    values = solution.policy.value("a", times)
    assert control.min <= values.min() and values.max() <= control.max
    assert np.cos(eval(radians, {"a": values, "pi": np.pi}) - times) == pytest.approx(1, abs=1e-5)
    assert kinds(solution, "a") == ["interior"]


def test_half_a_turn_keeps_its_bounds():
    keys = {"controls": {"a": {"min": 0, "max": "pi"}}, "dynamics": {"x": "cos(a - t)"}, "terminal_cost": "-x"}
    solution = ocp.solve(custom(horizon=4, states={"x": {"initial": 0}}, **keys))
    assert solution.cost == pytest.approx(-np.pi - np.sin(4 - np.pi), rel=1e-6)
    assert kinds(solution, "a") == ["interior", "max"]


@pytest.mark.parametrize("distance", [1e-4, 1e6])
def test_a_horizon_without_an_upper_bound_is_found_at_any_scale(distance):
    states = {"x": {"initial": 0, "final": distance}, "v": {"initial": 0, "final": 0}}
    keys = {"controls": {"u": {"min": -1, "max": 1}}, "dynamics": {"x": "v", "v": "u"}, "terminal_cost": "T"}
    assert ocp.solve(custom(horizon={"min": 0}, states=states, **keys)).horizon == pytest.approx(2 * distance**0.5)


def test_a_guess_leads_to_an_optimum_that_no_other_start_finds():
    """The cost has a wide well at u = 0, and a narrow, deeper one at u = 40."""
    keys = {"horizon": 1, "states": {"x": {"initial": 0}}, "controls": {"u": {}}, "dynamics": {"x": "u"}}
    keys |= {"running_cost": "1e-4*u**2", "terminal_cost": "1 - 2*exp(-(x - 40)**2)"}
    assert ocp.solve(custom(**keys)).cost == pytest.approx(1)
    guided = ocp.solve(custom(guess={"u": 39.5}, **keys))
    assert guided.cost == pytest.approx(-0.84, abs=1e-4)
    assert [rival.cost for rival in guided.rivals] == pytest.approx([1])


def test_a_large_unbounded_control_is_tried():
    """The stirred tank of Luus, whose other local optimum, 0.2444, draws every start with a small control."""
    dynamics = {"a": "-(2 + u)*(a + 0.25) + r", "b": "0.5 - b - r"}
    keys = {"definitions": {"r": "(b + 0.5)*exp(25*a/(a + 2))"}, "running_cost": "a**2 + b**2 + 0.1*u**2"}
    states = {"a": {"initial": 0.09}, "b": {"initial": 0.09}}
    solution = ocp.solve(custom(horizon=0.78, states=states, controls={"u": {}}, dynamics=dynamics, **keys))
    assert solution.cost == pytest.approx(0.1331, abs=5e-5)


def test_a_cap_on_the_infectious_behind_a_latent_stage():
    """On the cap i' = 0 and e' = 0, so (1 - u) beta s = gamma."""
    beta, sigma, gamma, cap = 0.45, 0.25, 0.15, 0.03
    dynamics = {"s": "-new", "e": f"new - {sigma}*e", "i": f"{sigma}*e - {gamma}*i"}
    states = {"s": {"initial": 0.999}, "e": {"initial": 0.001}, "i": {"initial": 0, "max": cap}}
    keys = {"definitions": {"new": f"(1 - u)*{beta}*s*i"}, "controls": {"u": {"min": 0, "max": 0.7}}}
    solution = ocp.solve(custom(horizon=365, states=states, dynamics=dynamics, running_cost="u", **keys))
    assert kinds(solution, "u") == ["min", "max", "boundary", "max", "min"]
    start, entry, leave, _ = junctions(solution, "u")
    times = np.linspace(entry, leave, 50)[1:-1]
    susceptible = solution.trajectory.states(times)["s"]
    assert solution.policy.value("u", times) == pytest.approx(1 - gamma / beta / susceptible, abs=5e-4)

    def rates(_, y, u):
        new = (1 - u) * beta * y[0] * y[2]
        return [-new, new - sigma * y[1], sigma * y[1] - gamma * y[2]]

    y = [0.999, 0.001, 0]
    for span, u in (((0, start), 0), ((start, entry), 0.7)):
        y = solve_ivp(rates, span, y, args=(u,), rtol=1e-10, atol=1e-14).y[:, -1]
    assert y[1:] == pytest.approx([gamma * cap / sigma, cap], rel=1e-5)


def test_chattering_onto_a_limit_of_third_order():
    states = {"x": {"initial": 1, "min": 0}, "v": {"initial": -1}, "a": {"initial": 0}}
    keys = {"controls": {"u": {"min": -2, "max": 2}}, "dynamics": {"x": "v", "v": "a", "a": "u"}}
    solution = ocp.solve(custom(horizon=10, states=states, running_cost="x", **keys))
    assert kinds(solution, "u")[:3] == ["min", "max", "min"] and kinds(solution, "u")[-1] == "chattering"
    assert solution.trajectory.states(np.linspace(2.5, 10, 100))["x"] == pytest.approx(0, abs=1e-5)
