"""Optimal vaccination, whose switches are stiff: the number of doses matters far more than their timing."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import integrated
from numpy.testing import assert_allclose

import ocp
from ocp.results.analysis import analysis_of
from ocp.settings import Settings
from ocp.solver.budget import Budget
from ocp.solver.controls import Candidate
from ocp.solver.integrate.adjoint import integrate_adjoint
from ocp.solver.integrate.states import simulate
from ocp.solver.sensitivity import sensitivities
from ocp.solver.switching.grids import optimize_switching_times
from ocp.solver.switching.hessian import LBFGSHessian
from ocp.solver.switching.objective import SwitchingCost
from ocp.solver.switching.switches import switches_of
from ocp.solver.verify.curvature import Curvature
from ocp.solver.verify.verifier import verify

COUNT = 14


@cache
def chain():
    """Regions in a row. The far ones finish vaccinating long before a case arrives, so their timing barely matters."""
    weights = 0.01 * (np.eye(COUNT, k=1) + np.eye(COUNT, k=-1))
    weights += np.diag(1 - weights.sum(axis=1))
    regions = [{"name": f"r{i}"} for i in range(COUNT)]
    regions[0]["initial"] = {"I": 1000}
    disease = {"beta": {"uu": 0.3, "uv": 0.18, "vu": 0.09, "vv": 0.054}, "sigma": 0.25, "gamma": 0.16}
    document = {
        "model": "seir_vaccination",
        "horizon": 300,
        "regions": regions,
        "travel": {"weights": weights.tolist()},
        "defaults": disease | {"population": 1e6, "vaccination": "optimize", "max_vaccination": 0.03},
        "cost": {"test": 20, "dose": 30, "death": 5e6, "fatality_removed": 0.005, "fatality_infectious": 0.005},
    }
    solution = ocp.solve(ocp.load(document))
    trajectory = integrated(solution)
    return solution, trajectory.problem, switches_of(trajectory.policy)


def test_switches_too_flat_to_place_are_reported_and_no_nearby_policy_is_cheaper():
    solution, problem, switches = chain()
    assert solution.checks["optimality_gap"].value < 1e-7
    assert sum("poorly determined" in warning for warning in solution.warnings) == 1
    rng = np.random.default_rng(0)
    for i in np.argsort(switches.times)[:4]:
        control, time = int(switches.owner[i]), float(switches.times[i])
        length = min(time / 3, 1.0)
        start, later = rng.uniform(0, time - length), time + rng.uniform(1, 10)
        changes = [[(control, time, time + length)], [(control, time - length, time)]]
        changes.append([(control, start, start + length), (control, later, later + length)])
        for change in changes:
            assert simulate(problem, switches.flipped(change).policy(problem)).cost > solution.cost * (1 - 1e-9)


def test_a_flat_switch_is_still_refused_if_its_switching_function_is_not_zero():
    solution, problem, switches = chain()
    times = switches.times.copy()
    times[times.argmin()] += 0.01
    policy = switches.moved(times).policy(problem)
    with np.errstate(all="ignore"):
        verification = verify(problem, Candidate(policy, simulate(problem, policy).cost, solution.multipliers))
    assert "switch_residual" in verification.failed


def test_switches_that_cannot_be_placed_get_no_sensitivities():
    solution, problem, switches = chain()
    with np.errstate(all="ignore"):
        verification = verify(problem, Candidate(switches.policy(problem), solution.cost, solution.multipliers))
        dose = [parameter for parameter in analysis_of(solution.scenario).parameters() if parameter.key == "cost.dose"]
        found = sensitivities(verification, dose, lambda message: None)["cost.dose"]
    assert found.switch_times is None
    assert found.cost == pytest.approx(solution.outcome.doses.sum(), rel=1e-6)


def test_a_region_left_unvaccinated_gets_its_doses_back():
    solution, problem, switches = chain()
    without = switches.flipped([(5, 0.0, float(switches.times[switches.owner == 5][0]))])
    with np.errstate(all="ignore"):
        found = optimize_switching_times(problem, without, Budget(Settings()))
    assert simulate(problem, found.policy).cost == pytest.approx(solution.cost, rel=1e-9)


def test_a_probe_gives_the_hessians_row_sums_and_the_model_is_inverted():
    solution, problem, switches = chain()
    objective, estimate = SwitchingCost(problem, problem.grid(300, 600)), LBFGSHessian(problem.rate)
    point = objective(switches)
    with np.errstate(all="ignore"):
        extremal = integrate_adjoint(problem, switches.policy(problem), solution.multipliers)
        hessian = Curvature(extremal, np.ones(len(switches.times), dtype=bool)).matrices[0]
    estimate.probe(objective, point)
    assert estimate.stiff(point)
    assert_allclose(estimate.diagonal(point), hessian.sum(axis=1), rtol=0.01)
    # With a second window, a control has three switches under one term.
    point = objective(switches.flipped([(3, 100.0, 110.0)]))
    estimate.probe(objective, point)
    point, owner = replace(point, curvature=np.abs(point.curvature) + 1.0), point.switches.owner
    model = np.diag(point.curvature) + np.outer(estimate.coupling, estimate.coupling) * (owner[:, None] == owner)
    solved = estimate.solve(point, model, np.zeros(len(owner)), np.ones(len(owner)))
    assert_allclose(solved, np.eye(len(owner)), atol=1e-6)
