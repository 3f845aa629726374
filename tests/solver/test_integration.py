"""The short cuts of the adaptive integrator, against the same integrator without them."""

from dataclasses import replace

import numpy as np
import pytest
from cases import problem_of, shipped
from numpy.testing import assert_allclose, assert_array_equal

from ocp.paper.windows import testing_controls as controls_of_testing
from ocp.paper.windows import with_testing
from ocp.solver.controls import minimum_controls, multipliers_at_end
from ocp.solver.integrate.adjoint import integrate_adjoint
from ocp.solver.integrate.states import cost_of, simulate


def window(problem, start, end):
    return with_testing(problem, minimum_controls(problem), [[(start, end)]] * len(controls_of_testing(problem)))


@pytest.mark.parametrize("small", [True, False])
@pytest.mark.parametrize("name", ["two_country", "five_regions"])
def test_earlier_simulations_change_no_number_of_a_later_one(name, small):
    problem, rng = problem_of(shipped(name), small), np.random.default_rng(0)
    for _ in range(6):
        policy = window(problem, rng.choice([0, 20, 60.5]), rng.choice([90, 150.25, 300]))
        policy = replace(policy, start=policy.start * rng.choice([1, 1, 0.5]))
        later, fresh = simulate(problem, policy), simulate(problem_of(shipped(name), small), policy)
        for field in ("mesh", "states", "refinement", "cost", "accurate"):
            assert_array_equal(getattr(later, field), getattr(fresh, field))


@pytest.mark.parametrize("small", [True, False])
def test_a_mesh_that_is_integrated_in_stretches_gives_the_same_extremal(small, monkeypatch):
    problem = problem_of(shipped("five_regions"), small)
    policy, multipliers = window(problem, 30, 100), multipliers_at_end(problem, problem.horizon[1])
    whole = integrate_adjoint(problem, policy, multipliers)
    monkeypatch.setattr("ocp.solver.integrate.error_control.STRETCH_VALUES", 100 * len(policy.start))
    parts, times = integrate_adjoint(problem, policy, multipliers), np.linspace(10, policy.horizon, 50)
    assert len(parts.trajectory.mesh) > 300
    assert parts.trajectory.cost == cost_of(problem, policy) == pytest.approx(whole.trajectory.cost, rel=1e-9)
    assert_allclose(parts.states_at(times), whole.states_at(times), rtol=1e-5)
    phi = whole.switching_at(times)
    assert_allclose(parts.switching_at(times), phi, atol=1e-5 * np.abs(phi).max())


def test_a_system_of_very_many_states_needs_no_finer_mesh(monkeypatch):
    problem = problem_of(shipped("five_regions"), False)
    policy = window(problem, 30, 100)
    whole = simulate(problem, policy)
    monkeypatch.setattr("ocp.solver.integrate.error_control.STRETCH_VALUES", 1)
    assert len(simulate(problem, policy).mesh) <= 1.02 * len(whole.mesh)
