"""abs, min and max of controls in the cost: restated only where that is exact, and never seen by the user."""

import math

import casadi as ca
import numpy as np
import pytest
from cases import custom, problem_of

import ocp
from ocp.compile.custom.intervals import bounds
from ocp.compile.custom.kinks import without_kinks

UNIT = {"min": -1, "max": 1}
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


@pytest.mark.parametrize(
    ("cost", "count"),
    [
        ("abs(u)", 3),
        ("abs(2*u - 1)*(x + 1) + abs(w)*exp(-t)", 4),
        ("max(u - 0.5, 0) - min(3*u, -0.6) + abs(u)*t/(1 + x)", 5),
        ("exp(abs(u)) + u*w", 3),
        ("abs(u - w) - min(u**2, w)", 4),
        ("abs(u + 1) - max(w, 2)", 2),
        ("abs(u) - abs(w)", 3),
    ],
)
def test_the_restated_cost_is_never_lower_and_can_be_equal(cost, count):
    system, rng = system_of(cost), np.random.default_rng(0)
    restatement = without_kinks(system)
    controls = restatement.system.controls
    assert len(controls.names) == count

    def value(own, u):
        return float(own.equations.f(0.7, ca.DM([0.3, -0.2]), ca.DM(u), own.parameters)[1])

    def keeps(w):
        rows = ca.minus(*restatement.system.equations.c(0.7, ca.DM([0.3, -0.2]), ca.DM(w), system.parameters))
        return np.all(rows.full() <= 1e-15)

    for _ in range(60):
        u, w = rng.uniform(-1, 1, 2), rng.uniform(controls.lower, np.minimum(controls.upper, 3))
        lifted = restatement.lift(u).full().ravel()
        assert keeps(lifted) and restatement.offset + restatement.matrix @ lifted == pytest.approx(u)
        assert value(restatement.system, lifted) == pytest.approx(value(system, u))
        joined = restatement.offset + restatement.matrix @ w
        assert np.all(np.abs(joined) <= 1)
        assert not keeps(w) or value(restatement.system, w) >= value(system, joined) - 1e-12


@pytest.mark.parametrize(
    "cost",
    [
        *("-abs(u)", "min(u, 0)", "abs(u)*v", "abs(u)*sin(t)", "abs(u)*w", "(abs(u) - 0.5)**2", "2*abs(u) - 3*abs(u)"),
        *("abs(u - x)", "abs(v)", "max(u, 0)**2", "abs(u)/(x - 1)", "u**2"),
        *("abs(u) - 2*floor(abs(u))", "abs(u) - 1/(abs(u) - 0.5)"),
    ],
)
def test_a_kink_is_left_where_restating_is_not_exact_or_not_needed(cost):
    assert without_kinks(system_of(cost)) is None


def test_a_maximum_turns_the_directions_round():
    assert without_kinks(system_of("abs(u)", objective="maximize")) is None
    assert without_kinks(system_of("min(u, 0)", objective="maximize")) is not None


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
