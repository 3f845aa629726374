"""Arcs of every kind on problems with known answers."""

import json

import casadi as ca
import numpy as np
import pytest
from cases import SHARED, attempt, custom, junctions, kinds, needs_shared, solved

import ocp

STANDARD = [
    "aly_chan", "bryson_denham", "catalyst_mixing", "double_integrator_min_time", "fuller", "goddard_rocket",
    "goddard_speed_limit", "hypersensitive", "lotka_volterra_fishing", "robot_arm", "sir_final_size_ketcheson",
    "sir_icu_cap", "tuberculosis_two_strain", "van_der_pol_min_time",
]  # fmt: skip
UNIT = {"u": {"min": -1, "max": 1}}
DOUBLE_INTEGRATOR = {"x": "v", "v": "u"}


@needs_shared
@pytest.mark.parametrize("intervals", [50, None, 200])
@pytest.mark.parametrize("name", STANDARD)
def test_standard_problems(name, intervals):
    expected = json.loads((SHARED / "problems" / "expected.json").read_text())[name]
    scenario = ocp.load(SHARED / "problems" / f"{name}.yaml")
    solution = ocp.solve(scenario, intervals=intervals)
    assert solution.cost == pytest.approx(expected["cost"], rel=1e-6, abs=1e-8 * (expected["cost"] == 0))
    assert solution.horizon == pytest.approx(expected.get("final_time", solution.horizon), rel=1e-4)
    reach = (1e-2 if name in ("bryson_denham", "tuberculosis_two_strain") else 1e-4) * solution.horizon
    for control, arcs in expected["arcs"].items():
        known = 3 if name == "fuller" else None
        assert kinds(solution, control) == ([*arcs[:3], "chattering", "singular"] if known else arcs)
        assert junctions(solution, control)[:known] == pytest.approx(expected["junctions"][control][:known], abs=reach)
    for kind in ("singular", "boundary"):
        for control, formula in expected.get(f"{kind}_control", {}).items():
            (arc,) = (arc for arc in solution.arcs[control] if arc.kind == kind)
            (bounds,) = scenario.model.statement().controls
            times = np.linspace(arc.start, arc.end, 202)[10:-10]
            exact = eval(formula, {"t": times, "sin": np.sin, "exp": np.exp, **solution.trajectory.states(times)})
            assert np.abs(solution.policy.value(control, times) - exact).max() < 1e-3 * (bounds.max - bounds.min)


def test_a_singular_arc_with_its_order_and_control():
    solution = solved("catalyst_mixing")
    assert kinds(solution, "u") == ["max", "singular", "min"]
    assert junctions(solution, "u") == pytest.approx([0.136299035, 0.725230108], abs=1e-6)
    assert solution.policy.value("u", np.linspace(0.14, 0.72, 50)) == pytest.approx(0.227142083, abs=1e-5)
    (arc,) = solution.singular_arcs
    assert (arc.control, arc.order, arc.legendre_clebsch) == ("u", 1, "passed")
    assert arc.formula_deviation < 1e-5
    assert solution.checks["second_order"].verdict == "not_applicable"
    assert solution.analytic is None


def test_bressans_problem_in_python():
    problem = ocp.Problem(horizon=10)
    a, b, u = problem.state("a", initial=0), problem.state("b", initial=0), problem.control("u", min=-1, max=1)
    problem.dynamics(a=u, b=-a)
    problem.minimize(running=a**2 - b)
    solution = ocp.solve(problem)
    assert kinds(solution, "u") == ["min", "singular"]
    assert junctions(solution, "u") == pytest.approx([10 / 3], abs=1e-6)
    assert solution.policy.value("u", [4, 9]) == pytest.approx(0.5, abs=1e-6)
    assert solution.cost == pytest.approx(-500 / 9, rel=1e-9)
    assert solution.trajectory.costates(4.0)["b"] == pytest.approx(-6)


def test_chattering_into_a_singular_arc_of_order_two():
    states = {"x": {"initial": 0}, "v": {"initial": 1}}
    solution = ocp.solve(
        custom(horizon=5, states=states, controls=UNIT, dynamics=DOUBLE_INTEGRATOR, running_cost="x**2")
    )
    assert kinds(solution, "u") == ["min", "max", "min", "chattering", "singular"]
    assert junctions(solution, "u")[:3] == pytest.approx([1.7275379, 2.6312283, 2.8500310], abs=1e-4)
    assert solution.singular_arcs[0].order == 2


def test_a_speed_limit_and_its_shadow_price():
    """With the limit c the least time is 1 / c + c."""
    states = {"x": {"initial": 0, "final": 1}, "v": {"initial": 0, "final": 0, "max": 0.5}}
    solution = ocp.solve(
        custom(
            horizon={"min": 0.5, "max": 10}, states=states, controls=UNIT, dynamics=DOUBLE_INTEGRATOR, terminal_cost="T"
        )
    )
    assert kinds(solution, "u") == ["max", "boundary", "min"]
    assert [*junctions(solution, "u"), solution.horizon] == pytest.approx([0.5, 2, 2.5], abs=1e-7)
    (limit,) = solution.limits
    assert (limit.name, limit.active) == ("v <= 0.5", True)
    assert limit.shadow_price == pytest.approx(3, rel=1e-5)


def test_a_touch_point_is_no_arc():
    states = {"x": {"initial": 0, "final": 0, "max": 0.2}, "v": {"initial": 1, "final": -1}}
    solution = ocp.solve(
        custom(horizon=1, states=states, controls={"u": {}}, dynamics=DOUBLE_INTEGRATOR, running_cost="u**2/2")
    )
    assert kinds(solution, "u") == ["interior"]
    assert solution.cost == pytest.approx(2 + 6 * (1 - 4 * 0.2) ** 2, rel=1e-6)
    assert solution.limits[0].time == pytest.approx(0.5, abs=1e-3)
    assert solution.limits[0].shadow_price == pytest.approx(48 * (1 - 4 * 0.2), rel=1e-4)


def test_a_state_that_comes_to_rest_on_its_bound():
    """The Goddard rocket of COPS, where the mass has a bound and no end condition."""
    states = {"r": {"initial": 1, "min": 1}, "v": {"initial": 0, "min": 0}, "m": {"initial": 1, "min": 0.6}}
    dynamics = {"r": "v", "v": "(u - 310*v**2*exp(-500*(r - 1)))/m - 1/r**2", "m": "-2*u"}
    keys = {"horizon": {"min": 0.05, "max": 1}, "controls": {"u": {"min": 0, "max": 3.5}}, "terminal_cost": "-r"}
    solution = ocp.solve(custom(states=states, dynamics=dynamics, **keys))
    assert kinds(solution, "u") == ["max", "singular", "min"]
    assert solution.cost == pytest.approx(-1.01283, abs=1e-5)


def test_a_heading_that_wraps_round():
    """Zermelo's problem in Bryson and Ho, whose ship takes 5.46."""
    problem = ocp.Problem(horizon=(1, 20))
    problem.state("x", initial=3.66, final=0)
    y, heading = problem.state("y", initial=-1.86, final=0), problem.control("heading", min=0, max=6.28)
    problem.dynamics(x=ca.cos(heading) - y, y=ca.sin(heading))
    problem.minimize(terminal=problem.T)
    solution = ocp.solve(problem)
    assert solution.horizon == pytest.approx(5.46, abs=0.005)
    # The tangent of the optimal heading is linear in time.
    assert np.diff(np.tan(solution.policy.value("heading", [1.0, 2.0, 3.0, 4.0]))) == pytest.approx(1, abs=0.02)


def test_the_horizon_inside_the_equations_and_a_free_initial_state():
    """J = (1 - x0)^2 / T + T / 2 + x0^2, which is least at T = sqrt(2) - 1."""
    states = {"x": {"final": 1}, "start": {"initial": 0}}
    keys = {"horizon": {"min": 0.1, "max": 6}, "controls": {"u": {"min": -5, "max": 5}}}
    scenario = custom(
        states=states,
        dynamics={"x": "u", "start": "u"},
        running_cost="u**2 + t/T",
        terminal_cost="(x - start)**2",
        **keys,
    )
    solution = ocp.solve(scenario)
    assert solution.horizon == pytest.approx(2**0.5 - 1, rel=1e-6)
    assert solution.policy.initial == pytest.approx({"x": 2**-0.5}, rel=1e-6)
    assert ocp.simulate(scenario, solution.policy).cost == pytest.approx(2**0.5 - 0.5, rel=1e-8)


def test_equal_bounds():
    controls = {"u": {"min": -1, "max": 1}, "wind": {"min": 0.5, "max": 0.5}}
    solution = ocp.solve(
        custom(
            horizon=3, states={"x": {"initial": 1}}, controls=controls, dynamics={"x": "u + wind"}, running_cost="x**2"
        )
    )
    assert solution.policy.pieces["wind"] == ((0, 3, "min", 0.5),)
    assert junctions(solution, "u") == pytest.approx([2], abs=1e-5)
    assert solution.cost == pytest.approx(2 / 3, rel=1e-8)


def test_an_end_that_cannot_be_reached():
    solution = attempt(
        custom(
            horizon=1, states={"x": {"initial": 0, "final": 2}}, controls=UNIT, dynamics={"x": "u"}, running_cost="u**2"
        )
    )
    assert solution.status == "infeasible"
    assert "ends with x = 1, not 2" in solution.message


def test_equations_that_blow_up_fail():
    solution = attempt(
        custom(horizon=3, states={"x": {"initial": 2}}, controls=UNIT, dynamics={"x": "x**2 + u"}, running_cost="x")
    )
    assert solution.status in ("failed", "unverified")
    assert solution.message
