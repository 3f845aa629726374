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
from ocp.solver.integrate.states import simulate


def window(problem, start, end):
    return with_testing(problem, minimum_controls(problem), [[(start, end)]] * len(controls_of_testing(problem)))


@pytest.mark.parametrize("small", [True, False])
@pytest.mark.parametrize("name", ["two_country", "five_regions"])
def test_earlier_simulations_change_no_number_of_a_later_one(name, small):
    problem, rng = problem_of(shipped(name), small), np.random.default_rng(0)
    for _ in range(6):
        policy = window(problem, rng.choice([0, 20, 60.5]), rng.choice([90, 150.25, 300]))
        policy = replace(policy, start=policy.start * rng.choice([1, 1, 0.5]))
        later, fresh = simulate(problem, policy, scratch=True), simulate(problem_of(shipped(name), small), policy)
        for field in ("mesh", "states", "demand", "cost", "accurate"):
            assert_array_equal(getattr(later, field), getattr(fresh, field))


@pytest.mark.parametrize("name", ["two_country", "five_regions", "sealed_border"])
def test_a_guess_on_a_coarse_mesh_is_near_the_accurate_trajectory(name):
    problem = problem_of(shipped(name))
    policy = window(problem, 30, 100)
    accurate, guess = (
        integrate_adjoint(problem, policy, multipliers_at_end(problem, policy.horizon), coarsening=k) for k in (1, 3)
    )
    assert len(guess.trajectory.mesh) < 0.5 * len(accurate.trajectory.mesh)
    assert guess.trajectory.cost == pytest.approx(accurate.trajectory.cost, rel=1e-6)
    # Collocation's mesh is drawn from the demand, which must not depend on the coarsening.
    assert guess.trajectory.demand.sum() == pytest.approx(accurate.trajectory.demand.sum(), rel=0.15)
    times = np.linspace(10, policy.horizon, 50)
    assert_allclose(guess.states_at(times), accurate.states_at(times), rtol=2e-3)
    phi = accurate.switching_at(times)
    assert_allclose(guess.switching_at(times), phi, atol=2e-3 * np.abs(phi).max())
