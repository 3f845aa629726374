"""The short cuts of the adaptive integrator, against the same integrator without them."""

from dataclasses import replace

import numpy as np
import pytest
from cases import shipped
from numpy.testing import assert_allclose, assert_array_equal

from ocp.api import _system
from ocp.epidemic.course import testing_controls as controls_of_testing
from ocp.epidemic.course import with_testing
from ocp.solver import resume
from ocp.solver.flow import multipliers_at_end, simulate, trace
from ocp.solver.plan import resting


def window(system, start, end):
    return with_testing(system, resting(system), [[(start, end)]] * len(controls_of_testing(system)))


@pytest.mark.parametrize("name", ["two_country", "five_regions"])
def test_a_resumed_sweep_has_exactly_the_numbers_of_a_fresh_one(name):
    system, rng = _system(shipped(name)), np.random.default_rng(0)
    for _ in range(12):
        plan = window(system, rng.choice([0, 20, 60.5]), rng.choice([90, 150.25, 300]))
        plan = replace(plan, start=plan.start * rng.choice([1, 1, 0.5]))
        resumed, fresh = simulate(system, plan), simulate(_system(shipped(name)), plan)
        for field in ("mesh", "states", "demand", "cost", "accurate"):
            assert_array_equal(getattr(resumed, field), getattr(fresh, field))


def test_a_sweep_takes_only_the_steps_after_two_policies_part(monkeypatch):
    system, taken, march = _system(shipped("two_country")), [], resume.march
    monkeypatch.setattr(resume, "march", lambda *given, **more: taken.append(len(given[3])) or march(*given, **more))
    first, second, _ = (simulate(system, window(system, 60, end)) for end in (120, 130, 120))
    assert len(taken) == 2
    assert taken[0] == len(first.mesh) - 1
    assert taken[1] == np.count_nonzero(second.mesh >= 120)


@pytest.mark.parametrize("name", ["two_country", "five_regions", "sealed_border"])
def test_a_guess_by_long_strides_is_near_the_accurate_course(name):
    system = _system(shipped(name))
    plan = window(system, 30, 100)
    accurate, guess = (trace(system, plan, multipliers_at_end(system, plan.horizon), stride=k) for k in (1, 3))
    assert len(guess.flow.mesh) < 0.5 * len(accurate.flow.mesh)
    assert guess.flow.cost == pytest.approx(accurate.flow.cost, rel=1e-6)
    # Collocation's mesh is drawn from the demand, which must not depend on the stride.
    assert guess.flow.demand.sum() == pytest.approx(accurate.flow.demand.sum(), rel=0.15)
    times = np.linspace(10, plan.horizon, 50)
    assert_allclose(guess.states_at(times), accurate.states_at(times), rtol=2e-3)
    phi = accurate.switching_at(times)
    assert_allclose(guess.switching_at(times), phi, atol=2e-3 * np.abs(phi).max())
