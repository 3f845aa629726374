"""abs, min and max in a custom problem: restated only where that is exact, and never seen by the user."""

import math

import casadi as ca
import numpy as np
import pytest
from cases import custom, problem_of

import ocp
from ocp.compile.custom.epigraphs import with_epigraphs
from ocp.compile.custom.intervals import bounds
from ocp.compile.custom.splitting import split_controls
from ocp.results import solving

UNIT = {"min": -1, "max": 1}
POINT = ca.DM([0.3, -0.2])
MOVE = {
    "horizon": 3,
    "states": {"x": {"initial": 0, "final": 1, "min": 0}, "v": {"initial": 0, "final": 0}},
    "controls": {"u": UNIT},
    "dynamics": {"x": "v", "v": "u"},
}


def system_of(cost, **keys):
    return problem_of(custom(**(MOVE | {"controls": {"u": UNIT, "w": UNIT}} | keys), running_cost=cost)).system


def test_least_fuel_is_full_thrust_a_coast_and_full_brake(tmp_path):
    keys = {"parameters": {"m": 1}, "controls": {"u": {"min": "-m", "max": "m"}}, "guess": {"u": "1 - t"}}
    solution = ocp.solve(custom(**(MOVE | keys), running_cost="abs(u)"), sensitivity=True)
    burn = (3 - math.sqrt(5)) / 2  # m*burn*(3 - burn) = 1
    assert solution.cost == pytest.approx(2 * burn, rel=1e-8)
    assert solution.policy.pieces == {
        "u": (
            (0, pytest.approx(burn), "max", 1),
            (pytest.approx(burn), pytest.approx(3 - burn), "interior", 0),
            (pytest.approx(3 - burn), 3, "min", -1),
        )
    }
    rate, found = -1 / math.sqrt(5), solution.sensitivity["parameters.m"]
    assert found.cost == pytest.approx(2 * (burn + rate))
    assert found.switch_times == {"u": pytest.approx((rate, -rate))}
    restored = ocp.load_solution(solution.save(tmp_path, report=False))
    for trajectory in (solution.trajectory, restored.trajectory):
        assert trajectory.costates(burn)["v"] == pytest.approx(-1)
        assert trajectory.controls(1) == {"u": 0}
    assert ocp.solve(solution.scenario, warm_start=restored).cost == pytest.approx(solution.cost)


def test_a_kink_between_two_controls():
    """At the optimum u == w, and both are 1/2."""
    keys = {"states": {"x": {"initial": 0, "final": 1}}, "controls": {"u": {}, "w": {}}, "dynamics": {"x": "u + w"}}
    solution = ocp.solve(custom(horizon=1, running_cost="max(u, w) + u**2 + w**2", **keys))
    assert (solution.cost, solution.limits) == (pytest.approx(1), ())
    assert solution.trajectory.controls(0.5) == pytest.approx({"u": 0.5, "w": 0.5}, rel=1e-5)


def test_a_kink_of_a_state_keeps_its_costate_along_the_kink(tmp_path):
    """x falls as (1 - t)**2 and then stays at 0, where the costate, -u, is 0 whatever the slope of the cost."""
    keys = {"states": {"x": {"initial": 1}}, "controls": {"u": {}}, "dynamics": {"x": "u"}, "parameters": {"k": 2}}
    solution = ocp.solve(custom(horizon=2, running_cost="u**2/2 + k*abs(x)", **keys), sensitivity=True)
    assert (solution.cost, solution.limits) == (pytest.approx(4 / 3, rel=1e-5), ())
    assert solution.sensitivity["parameters.k"].cost == pytest.approx(1 / 3, rel=1e-3)
    restored = ocp.load_solution(solution.save(tmp_path, report=False))
    for trajectory in (solution.trajectory, restored.trajectory):
        assert trajectory.costates([0.25, 1.5])["x"] == pytest.approx([1.5, 0], abs=1e-3)
        assert list(trajectory.controls(1)) == list(trajectory.switching_functions(1)) == ["u"]


def test_an_answer_is_not_optimal_if_its_kinks_cost_more_than_the_solver_counted(monkeypatch):
    keys = {"states": {"x": {"initial": 1}}, "controls": {"u": {}}, "dynamics": {"x": "u"}}
    monkeypatch.setattr("ocp.results.restating.epigraphs.cost_of", lambda *_: 4 / 3 * 1.001)
    monkeypatch.setattr("ocp.results.solving._forms", lambda stated, forms=solving._forms: [next(forms(stated))])
    with pytest.raises(ocp.SolveError, match=r"unverified: a steep abs.* 0\.001 of the cost"):
        ocp.solve(custom(horizon=2, running_cost="u**2/2 + 2*abs(x)", **keys))


@pytest.mark.parametrize(("fuel", "time", "price"), [(1, 2.5, 1.5), (3, 2, 0)])
def test_a_budget_of_fuel(fuel, time, price):
    """T = fuel/2 + 2/fuel while the budget binds."""
    keys = {"horizon": {"min": 1, "max": 5}, "end_conditions": {"fuel": f"cumulative(abs(u)) <= {fuel}"}}
    solution = ocp.solve(custom(**(MOVE | keys), terminal_cost="T"))
    (budget,) = (limit for limit in solution.limits if limit.name == "fuel")
    assert (solution.cost, budget.excess, budget.shadow_price) == pytest.approx(
        (time, min(2 - fuel, 0), price), abs=1e-6
    )


def test_a_relaxed_rate_that_no_control_gives_is_not_accepted():
    """Both parts of u at their maximum would give x' = 2."""
    keys = {"states": {"x": {"initial": 0}}, "controls": {"u": UNIT}, "dynamics": {"x": "abs(u)"}}
    assert ocp.solve(custom(horizon=1, terminal_cost="-x", **keys)).cost == pytest.approx(-1)


def running(system, u):
    return float(system.equations.f(0.7, POINT, ca.DM(u), system.parameters)[1])


@pytest.mark.parametrize(
    ("cost", "count"),
    [
        ("abs(u)", 3),
        ("abs(2*u - 1)*(x + 1) + abs(w)*exp(-t)", 4),
        ("max(u - 0.5, 0) - min(3*u, -0.6) + abs(u)*t/(1 + x)", 5),
        ("exp(abs(u)) + u*w", 3),
        ("abs(u + 1) - max(w, 2)", 2),
        ("abs(u) - abs(w)", 3),
    ],
)
def test_the_cost_of_the_parts_is_never_lower_and_can_be_equal(cost, count):
    system, rng = system_of(cost), np.random.default_rng(0)
    split = split_controls(system)
    controls = split.system.controls
    assert len(controls.names) == count
    for _ in range(60):
        u, w = rng.uniform(-1, 1, 2), rng.uniform(controls.lower, controls.upper)
        lifted, joined = split.lift(u).full().ravel(), split.offset + split.matrix @ w
        assert split.offset + split.matrix @ lifted == pytest.approx(u)
        assert running(split.system, lifted) == pytest.approx(running(system, u))
        assert np.all(np.abs(joined) <= 1) and running(split.system, w) >= running(system, joined) - 1e-12


def test_the_cost_of_an_epigraph_is_least_where_its_constraint_binds():
    system, rng = system_of("abs(u - w) - min(u**2, v) + x*max(t, w)"), np.random.default_rng(0)
    epigraphs = with_epigraphs(system)
    for u in rng.uniform(-1, 1, (30, 2)):
        least = epigraphs.excess(0.7, POINT, u).full().ravel()
        rows = ca.minus(*epigraphs.system.equations.c(0.7, POINT, ca.DM([*u, *least]), system.parameters)).full()
        assert np.maximum(rows[-3:, 0], -least) == pytest.approx([0, 0, 0])
        assert running(epigraphs.system, [*u, *least]) == pytest.approx(running(system, u))
        assert all(running(epigraphs.system, [*u, *more]) > running(system, u) for more in least + np.eye(3))


@pytest.mark.parametrize(
    "cost",
    [
        *("-abs(u)", "min(u, 0)", "abs(u)*v", "abs(u)*sin(t)", "abs(u)*w", "(abs(u) - 0.5)**2", "2*abs(u) - 3*abs(u)"),
        *("abs(u)/(x - 1)", "abs(u) - 2*floor(abs(u))", "abs(u) - 1/(abs(u) - 0.5)", "-abs(v)", "min(u, w)"),
        *("max(u, 0)**2", "max(v, 0)**2", "abs(x)", "max(sin(t), 0)", "max(abs(u), abs(w))", "u**2"),
    ],
)
def test_a_kink_is_left_where_restating_is_not_exact_or_not_needed(cost):
    assert split_controls(system_of(cost)) is None and with_epigraphs(system_of(cost)) is None


def test_a_held_control_cannot_follow_a_kink_of_a_state():
    assert with_epigraphs(system_of("abs(v)", decide_every=1)) is None
    assert with_epigraphs(system_of("abs(u - w)", decide_every=1)) is not None


def test_a_maximum_turns_the_directions_round():
    assert split_controls(system_of("abs(u)", objective="maximize")) is None
    assert split_controls(system_of("min(u, 0)", objective="maximize")) is not None


def test_interval_bounds_hold_at_random_points():
    rng, symbols = np.random.default_rng(1), ca.SX.sym("x", 2)
    a, b = symbols.elements()
    terms = [a * b - a, a / b, 1 / a, a**2, a**b, b**-1.5, ca.fabs(a - b), ca.fmin(a, -b), ca.exp(2 * a) + ca.sin(b)]
    for term in terms:
        for _ in range(30):
            ranges = np.sort(rng.choice([-2, -0.5, 0, 0.5, 3], (2, 2)))
            least, greatest = bounds(term, symbols, [tuple(row) for row in ranges.tolist()])
            values = ca.Function("term", [symbols], [term])(rng.uniform(*ranges.T, (20, 2)).T).full()
            values = values[np.isfinite(values)]
            assert np.all((least - 1e-12 <= values) & (values <= greatest + 1e-12)), (term, ranges)
