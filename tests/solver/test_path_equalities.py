"""Path equalities, rows that repeat one another, feasible sets that are not convex, and angles."""

from dataclasses import replace

import numpy as np
import pytest
from cases import custom, integrated, problem_of

import ocp
from ocp.solver.controls import Candidate, Multipliers, policy_from_values
from ocp.solver.integrate.states import simulate
from ocp.solver.verify.verifier import verify

ORIGIN = {"x": {"initial": 0}}
PLANE = {"u": {}, "w": {}}


def judged(problem, controls, multipliers=()):
    """Constant controls and path multipliers, over a horizon of 1."""
    times = np.array([0.0, 1.0])
    policy = policy_from_values(problem, times, np.array([controls], dtype=float), problem.initial)
    given = Multipliers(times, np.array([multipliers], dtype=float), np.zeros(len(problem.end_lower)))
    with np.errstate(all="ignore"):
        return verify(problem, Candidate(policy, simulate(problem, policy).cost, given))


def test_rows_are_matched_however_they_are_written():
    rows = [
        "u**2 + w**2 <= 1",
        "x*u <= 1",
        "2 - 2*w*w <= 2*u**2",
        "3*u*x - 3 <= 0",
        "u**2 + w**2 >= 0.999",
        "sqrt(x) <= 2",
    ]
    problem = problem_of(
        custom(horizon=1, states=ORIGIN, controls=PLANE, dynamics={"x": "u"}, running_cost="x", constraints=rows)
    )
    assert problem.repeats.original.tolist() == [0, 1, 0, 1, 4, 5]
    assert problem.repeats.factor == pytest.approx([1, 1, -2, 3, 1, 1])
    assert np.flatnonzero(problem.equalities).tolist() == [0]


@pytest.mark.parametrize(
    "rows", [["u**2 + w**2 == 1"], ["u**2 + w**2 <= 1"], ["u**2 <= 1 - w**2", "2*w**2 + 2*u**2 >= 2"]]
)
def test_the_brachistochrone_with_its_direction_on_a_circle(rows):
    """Half an arch of the cycloid whose circle has radius 1, under unit gravity."""
    states = {"x": {"initial": 0, "final": "pi"}, "y": {"initial": 0, "final": 2}, "v": {"initial": 0}}
    keys = {"dynamics": {"x": "v*u", "y": "v*w", "v": "w"}, "terminal_cost": "T", "constraints": rows}
    solution = ocp.solve(custom(horizon={"min": 1, "max": 9}, states=states, controls=PLANE, **keys))
    times = np.linspace(0.1, 3, 30)
    u, w = (solution.policy.value(name, times) for name in PLANE)
    assert solution.cost == pytest.approx(np.pi, rel=1e-6)
    assert np.abs(u) == pytest.approx(np.sin(times / 2), abs=1e-3)  # v may have either sign
    assert u**2 + w**2 == pytest.approx(1, abs=1e-9)


def test_two_minima_on_a_circle():
    """H = -u^2 + 0.3 u has local minima at u = 1 and -1. With the multiplier, it is convex at neither."""
    keys = {"dynamics": {"x": "u"}, "running_cost": "2 - u**2 + 0.3*u", "constraints": ["u**2 + w**2 == 1"]}
    problem = problem_of(custom(horizon=1, states=ORIGIN, controls=PLANE, **keys))
    assert judged(problem, [-1, 0], [1.15, 0]).failed == []
    worse = judged(problem, [1, 0], [0.85, 0])
    assert worse.failed == ["optimality_gap"]
    assert worse.evidence.gain == pytest.approx(0.6, rel=0.01)
    assert judged(problem, [-np.cos(0.02), np.sin(0.02)], [1.15, 0]).failed == ["optimality_gap"]
    assert "limits" in judged(problem, [-0.99, 0], [1.15, 0]).failed


def test_a_hole_in_the_feasible_set_leaves_no_duality_gap():
    """The Lagrangian is unbounded below, but no feasible control is better than -1."""
    keys = {"dynamics": {"x": "u"}, "running_cost": "sqrt(1 + u**2) + 0.3*u", "constraints": ["u**2 >= 1"]}
    problem = problem_of(custom(horizon=1, states=ORIGIN, controls={"u": {"min": -9, "max": 9}}, **keys))
    assert judged(problem, [-1], [(0.5**0.5 - 0.3) / 2]).failed == []
    assert judged(problem, [1], [(0.5**0.5 + 0.3) / 2]).failed == ["optimality_gap"]


@pytest.mark.parametrize(
    ("bounds", "cost", "best", "worse"),
    [
        ({}, "-cos(2*u) + 0.2*cos(u)", np.pi, 0),  # another minimum, half a turn away
        ({"min": -100, "max": 100}, "-cos(2*u) + 0.2*cos(u)", np.pi, 0),
        ({"min": "-pi", "max": "pi"}, "cos(u - 0.05)", 0.05 - np.pi, np.pi),  # the minimum lies just across the bound
    ],
)
def test_an_angle_is_searched_over_a_whole_turn(bounds, cost, best, worse):
    problem = problem_of(
        custom(horizon=1, states=ORIGIN, controls={"u": bounds}, dynamics={"x": "u"}, running_cost=cost)
    )
    assert judged(problem, [best]).failed == []
    assert judged(problem, [worse]).failed == ["optimality_gap"]


def test_an_unbounded_control_near_zero_is_still_moved():
    problem = problem_of(
        custom(horizon=1, states=ORIGIN, controls=PLANE, dynamics={"x": "u"}, running_cost="(u - 1)**2 + w**2")
    )
    assert judged(problem, [1e-9, 0]).failed == ["optimality_gap"]


def test_the_costates_must_hold_the_multiplier_of_a_mixed_equality():
    """w = x, so the cost rises with x. Without the multiplier the costate is 0, and u = 0 would minimise H."""
    keys = {"dynamics": {"x": "u"}, "running_cost": "1 + u**2 + w", "constraints": ["w == x"]}
    scenario = custom(horizon=1, states={"x": {"initial": 1}}, controls=PLANE, **keys)
    assert judged(problem_of(scenario), [0, 1], [0, 1e-9]).failed == ["optimality_gap"]
    solution = ocp.solve(scenario)
    assert solution.cost == pytest.approx(2 - 1 / 12, rel=1e-6)
    assert solution.limits[0].shadow_price == pytest.approx(-1, rel=1e-4)


def test_shares_that_sum_to_one_switch_together():
    """Invest until one unit of time is left."""
    controls = {name: {"min": 0, "max": 1} for name in "ab"}
    keys = {"dynamics": {"x": "a*x"}, "running_cost": "-b*x", "constraints": ["a + b == 1"]}
    solution = ocp.solve(custom(horizon=4, states={"x": {"initial": 1}}, controls=controls, **keys))
    assert solution.cost == pytest.approx(-np.exp(3), rel=1e-7)
    assert [solution.arcs[name][1].start for name in "ab"] == pytest.approx([3, 3], abs=1e-4)


def test_an_equality_of_the_states_alone():
    """The least energy along a circle is that of a steady turn."""
    states = {"x": {"initial": 1}, "y": {"initial": 0, "final": "sin(1)"}}
    keys = {"dynamics": {"x": "u", "y": "w"}, "running_cost": "u**2 + w**2", "constraints": ["x**2 + y**2 == 1"]}
    assert ocp.solve(custom(horizon=2, states=states, controls=PLANE, **keys)).cost == pytest.approx(0.5, rel=1e-6)


def test_refitted_multipliers_prove_an_optimum_but_not_a_policy_that_leaves_its_limit_early():
    """x rises at full rate to its limit, and must then hold it against decay. The multiplier's density is 1/2."""
    keys = {"controls": {"u": {"min": 0, "max": 2}}, "dynamics": {"x": "u - x"}, "running_cost": "u/2 - x"}
    solution = ocp.solve(custom(horizon=4, states={"x": {"initial": 0, "max": 1}}, **keys))
    trajectory, exact = integrated(solution), solution.multipliers
    problem, policy, rough = trajectory.problem, trajectory.policy, replace(exact, limits=exact.limits * 1.001)
    refitted = verify(problem, Candidate(policy, solution.cost, rough))
    assert refitted.failed == []
    assert refitted.evidence.limits[0].shadow_price == pytest.approx((4 - 2 * np.log(2)) / 2, rel=1e-4)
    leaves = solution.arcs["u"][-1].start
    early = replace(
        policy, times=np.where(policy.times <= leaves, np.minimum(policy.times, leaves - 0.05), policy.times)
    )
    assert "optimality_gap" in verify(problem, Candidate(early, simulate(problem, early).cost, exact)).failed


def test_two_rows_that_are_active_together_get_their_multipliers_together():
    """s = max(u, w), which is best at u = w = -1/4. From no multipliers, neither row alone can lower the gap to 0."""
    keys = {"dynamics": {"x": "u"}, "running_cost": "1 + s + u**2 + w**2", "constraints": ["s >= u", "s >= w"]}
    problem = problem_of(custom(horizon=1, states=ORIGIN, controls=PLANE | {"s": {}}, **keys))
    good = judged(problem, [-0.25] * 3, [0, 0])
    assert good.failed == []
    assert [limit.shadow_price for limit in good.evidence.limits] == pytest.approx([0.5, 0.5])
    assert judged(problem, [-0.24] * 3, [0.5, 0.5]).failed == ["optimality_gap"]


def test_a_mixed_constraint_limits_the_state_while_its_control_is_at_a_bound():
    """The cost is the integral of |x|, and x falls to 0 at full rate."""
    controls = {"u": {"min": -1, "max": 1}, "s": {"min": 0}}
    keys = {"dynamics": {"x": "u"}, "running_cost": "2*s - x", "constraints": ["x <= s"]}
    solution = ocp.solve(custom(horizon=2, states={"x": {"initial": 1}}, controls=controls, **keys))
    assert (solution.cost, solution.arcs["u"][1].start) == pytest.approx((0.5, 1), rel=1e-6)


def test_a_limit_of_third_order_is_proved_by_impulses():
    """Robbins (1980). Its touch points accumulate, so the multiplier has no density. The cost is another solver's."""
    states = {
        "x": {"initial": 1, "final": 0, "min": 0},
        "v": {"initial": -2, "final": 0},
        "a": {"initial": 0, "final": 0},
    }
    keys = {"controls": {"u": {}}, "dynamics": {"x": "v", "v": "a", "a": "u"}, "running_cost": "3*x + u**2/2"}
    assert ocp.solve(custom(horizon=10, states=states, **keys)).cost == pytest.approx(19.4327, rel=2e-4)


def test_a_steep_penalty_acts_as_the_limit():
    """Above a finite weight, a penalty on the excess is exact (Nocedal and Wright, 2006, 17.2)."""
    keys = {"horizon": 2, "states": ORIGIN, "dynamics": {"x": "u - x"}}
    hard = ocp.solve(custom(controls={"u": {}}, running_cost="u**2 - 4*x", constraints=["x <= 0.5"], **keys))
    controls = {"u": {}, "s": {"min": 0}}
    soft = ocp.solve(custom(controls=controls, running_cost="u**2 - 4*x + 20*s", constraints=["x - 0.5 <= s"], **keys))
    assert soft.cost == pytest.approx(hard.cost, rel=1e-6)
