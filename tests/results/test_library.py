"""How solve and simulate behave as functions."""

import pickle

import numpy as np
import pytest
from cases import all_junctions, attempt, junctions, shipped, solved

import ocp


@pytest.mark.parametrize("name", ["two_country", "hospital_cap", "catalyst_mixing"])
def test_a_solve_is_silent_and_can_be_pickled(name, capfd):
    solution = ocp.solve(shipped(name))
    assert capfd.readouterr() == ("", "")
    copy, times = pickle.loads(pickle.dumps(solution)), np.linspace(0, solution.horizon, 7)
    assert (copy.cost, copy.policy, copy.checks) == (solution.cost, solution.policy, solution.checks)
    for name, values in solution.trajectory.switching_functions(times).items():
        assert copy.trajectory.switching_functions(times)[name] == pytest.approx(values)
    assert ocp.simulate(copy.scenario, copy.policy).cost == pytest.approx(solution.cost, rel=1e-8)


@pytest.mark.parametrize("name", ["two_country", "hospital_cap", "catalyst_mixing"])
@pytest.mark.parametrize("limit", [{"max_iterations": 0}, {"max_iterations": 2}, {"time_limit": 1e-4}])
def test_a_run_that_is_cut_off_says_why_and_keeps_its_attempt(name, limit):
    solution = attempt(shipped(name), **limit)
    assert solution.status == "unverified"
    assert f"solver.{next(iter(limit))}" in solution.message
    assert ocp.simulate(solution.scenario, solution.policy).cost == pytest.approx(solution.cost, rel=1e-8)
    assert str(pickle.loads(pickle.dumps(ocp.SolveError(solution)))) == f"unverified: {solution.message}"


def test_generous_limits_change_nothing():
    assert ocp.solve(shipped("two_country"), max_iterations=1000, time_limit=1e4).policy == solved("two_country").policy


def test_a_tolerance_that_cannot_be_met_is_not_called_met():
    assert "optimality_gap" in attempt(shipped("catalyst_mixing"), tolerance=1e-30).message


@pytest.mark.parametrize(
    ("name", "changes"),
    [("two_country", {"cost.test": 4}), ("hospital_cap", {"horizon": 280}), ("catalyst_mixing", {"horizon": 1.2})],
)
def test_a_warm_start_ends_where_a_cold_one_does(name, changes):
    warm, cold = (ocp.solve(shipped(name, changes), warm_start=start) for start in (solved(name), None))
    assert all_junctions(warm) == pytest.approx(all_junctions(cold), abs=1e-5 * cold.horizon)


def test_a_poor_warm_start_does_not_hide_the_best_optimum():
    never = ocp.solve(shipped("sealed_border", {"cost.death": 0}))
    assert ocp.solve(shipped("sealed_border"), warm_start=never).cost == pytest.approx(65253108.715, rel=1e-8)


def test_either_side_of_a_switch():
    solution, control = solved("two_country"), "testing[home]"
    course, (start, _) = solution.trajectory, junctions(solution, control)
    assert [course.controls(start, side)[control] for side in ("left", "right")] == [0, 1]
    assert course.states(start, "left") == pytest.approx(course.states(start, "right"))
    assert course.costates(600)["I[home]"] == 1e3
    assert np.sign(course.switching_functions([[start - 1, start + 1]])[control]).tolist() == [[1, -1]]
    with pytest.raises(ValueError, match="0 to 600"):
        course.states(601)


def test_progress_names_the_steps():
    steps = []
    ocp.solve(shipped("two_country"), progress=steps.append)
    assert [step.split()[0] for step in steps] == [
        "exploring",
        "placing",
        "solving",
        "verifying",
        "comparing",
    ]


@pytest.mark.parametrize(
    ("pieces", "message"),
    [
        ({}, r"testing\[home\] is missing"),
        ({"testing[home]": [(0, 600, "min", 0)], "testing[abroad]": [(0, 600, "min", 0)]}, "is not optimised"),
        ({"testing[home]": [(0, 500, "min", 0)]}, "ends at 500"),
        ({"testing[home]": [(0, 5, "min", 0), (6, 600, "max", 1)]}, "no gap"),
        ({"testing[home]": [(0, 600, "max", 1.5)]}, "out of bounds"),
        ({"testing[home]": [(0, 600, "max", float("nan"))]}, "out of bounds"),
        ({"testing[home]": [(0, 600, "on", 1)]}, "unknown kind"),
    ],
)
def test_a_bad_policy(pieces, message):
    with pytest.raises(ocp.ScenarioError, match=message):
        ocp.simulate(shipped("two_country"), ocp.Policy(pieces))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "fast"},
        {"intervals": 1},
        {"tolerance": 0},
        {"time_limit": -1},
        {"max_iterations": 1.5},
        {"warm_start": 3},
    ],
)
def test_a_bad_option(options):
    with pytest.raises(ocp.ScenarioError, match=next(iter(options))):
        ocp.solve(shipped("two_country"), **options)


def test_rates_too_fast_to_follow_are_refused():
    with pytest.raises(ocp.ScenarioError, match="incidence"):
        ocp.solve(shipped("two_country", {"incidence": "density"}))
