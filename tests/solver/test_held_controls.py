"""`decide_every` in custom problems, against least squares, a linear program and closed forms."""

import numpy as np
import pytest
from cases import attempt, custom, integrated, kinds, problem_of
from scipy.optimize import linprog

import ocp
from ocp.solver.controls import Candidate, multipliers_at_end, policy_from_values
from ocp.solver.integrate.states import simulate
from ocp.solver.verify.verifier import verify

AT_REST = {"x": {"initial": 0, "final": 1}, "v": {"initial": 0, "final": 0}}


def cart(**keys):
    return custom(**{"horizon": 1, "states": AT_REST, "controls": {"u": {}}, "dynamics": {"x": "v", "v": "u"}, **keys})


def effects(edges, time):
    """Of each period's level on x and on v at this time."""
    left = np.maximum(time - np.array(edges), 0)
    return np.array([-np.diff(left**2) / 2, -np.diff(left)])


def failures(solution, times, levels, multipliers=None):
    problem = integrated(solution).problem
    policy = policy_from_values(problem, np.array(times), np.array(levels)[:, None], problem.initial)
    return verify(
        problem, Candidate(policy, simulate(problem, policy).cost, multipliers or solution.multipliers)
    ).failed


def test_the_least_energy_with_a_short_last_period():
    edges, solution = [0, 0.3, 0.6, 0.9, 1], ocp.solve(cart(decide_every=0.3, running_cost="u**2"))
    roots, rows = np.sqrt(np.diff(edges)), effects(edges, 1)
    levels = np.linalg.pinv(rows / roots) @ [1, 0] / roots
    assert [piece.end for piece in solution.policy.pieces["u"]] == pytest.approx(edges[1:])
    assert solution.policy.value("u", edges[:-1]) == pytest.approx(levels, rel=1e-6)
    assert (solution.cost, solution.decide_every) == pytest.approx((np.diff(edges) @ levels**2, 0.3), rel=1e-8)
    assert kinds(solution, "u") == ["interior"]
    edges = integrated(solution).policy.times
    assert failures(solution, edges, levels) == []
    assert failures(solution, edges, levels + 0.01 * np.linalg.svd(rows)[2][-1]) == ["optimality_gap"]


def test_a_policy_that_is_not_held_is_refused():
    solution = ocp.solve(
        cart(decide_every=1, states={"x": {"initial": 0}, "v": {"initial": 0}}, running_cost="1 + u**2")
    )
    assert failures(solution, [0, 1.0], [0.0]) == []
    assert failures(solution, [0, 0.5, 1], [1e-4, -1e-4]) == ["optimality_gap"]


def test_a_limit_holds_within_the_periods_and_has_the_price_of_the_linear_program():
    states = {"x": {"initial": 0, "max": 0.1}, "v": {"initial": 1}}
    keys = {"controls": {"u": {"min": -9, "max": 9}}, "running_cost": "-x"}
    solution, edges = ocp.solve(cart(decide_every=0.25, states=states, **keys)), np.linspace(0, 1, 5)
    times = np.linspace(0, 1, 4001)
    rows = np.array([effects(edges, time)[0] for time in times])
    reference = linprog(np.diff((1 - edges) ** 3) / 6, rows, 0.1 - times, bounds=(-9, 9))
    assert solution.cost == pytest.approx(reference.fun - 0.5, rel=1e-5)
    assert solution.limits[0].excess < 1e-6
    assert solution.limits[0].shadow_price == pytest.approx(-reference.ineqlin.marginals.sum(), rel=5e-3)


def test_a_periodic_state_with_a_mixed_limit():
    """The steady state x = u would be best at 1/2, but the limit keeps it to 0.4."""
    keys = {"dynamics": {"x": "u - x"}, "running_cost": "(x - 1)**2 + u**2", "end_conditions": ["x == start(x)"]}
    solution = ocp.solve(cart(decide_every=0.5, states={"x": {}}, constraints=["u + x <= 0.8"], **keys))
    assert (solution.cost, solution.policy.initial["x"]) == pytest.approx((0.52, 0.4), rel=1e-6)
    assert solution.limits[0].shadow_price == pytest.approx(0.2, rel=1e-4)
    assert kinds(solution, "u") == ["boundary"]


def test_a_free_horizon_ends_within_a_period():
    """The levels are 1, then a, and then -1 for the time 0.8 (1 + a) that it takes to stop."""
    keys = {"controls": {"u": {"min": -1, "max": 1}}, "terminal_cost": "T", "horizon": {"min": 0}}
    solution = ocp.solve(cart(decide_every=0.8, **keys))
    a = np.roots([0.32, 0.96, 0.28]).max()
    assert solution.cost == pytest.approx(1.6 + 0.8 * (1 + a), rel=1e-7)
    assert [piece.value for piece in solution.policy.pieces["u"]] == pytest.approx([1, a, -1], abs=1e-6)


@pytest.mark.parametrize(("period", "failed"), [(3, []), (1, ["transversality"])])
def test_a_horizon_at_the_end_of_a_period_may_grow_with_a_new_level(period, failed):
    """With u = 0 the cost is flat in the horizon. But u would gain after t = 1, although it loses on the whole."""
    keys = {"controls": {"u": {"min": 0, "max": 1}}, "running_cost": "u*(0.9 - t)", "terminal_cost": "1"}
    scenario = custom(
        horizon={"min": 0.5, "max": 1.5}, decide_every=period, states={"x": {"initial": 0}}, dynamics={"x": "u"}, **keys
    )
    problem = problem_of(scenario)
    policy = policy_from_values(problem, np.array([0.0, 1.0]), np.zeros((1, 1)), problem.initial)
    assert verify(problem, Candidate(policy, 1.0, multipliers_at_end(problem, 1.0))).failed == failed


def test_too_few_periods_for_the_end_conditions():
    assert attempt(cart(decide_every=1, running_cost="u**2")).status == "infeasible"
