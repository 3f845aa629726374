"""Steps that hold switches, against SciPy and against a mesh with a node at each switch."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from cases import all_junctions, integrated, network, problem_of
from numpy.polynomial.legendre import Legendre
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import ocp
from ocp.compile.compartments.stated import CompartmentEquations
from ocp.paper.windows import policy_from_windows
from ocp.solver.controls import Candidate, policy_from_values
from ocp.solver.integrate.interpolation import interpolate
from ocp.solver.integrate.moments import Jumps, jumps_of
from ocp.solver.integrate.runge_kutta import dormand_prince, rk4
from ocp.solver.integrate.scan import BatchOperations
from ocp.solver.integrate.states import simulate, step_inputs
from ocp.solver.switching.switches import switches_of
from ocp.solver.verify.verifier import verify

REGIONS, HORIZON = 36, 40.0
STATE_ERROR = 2e-6  # of a trajectory whose steps hold switches


def switches_within_steps(monkeypatch, always):
    monkeypatch.setattr("ocp.solver.integrate.states.MOST_SWITCHES_PER_STEP", 0.0 if always else np.inf)


def busy(model, **keys):
    """A tenth of everyone is away, so that a switch is felt."""
    document = network(REGIONS, model=model, horizon=HORIZON, **keys)
    weights = 6 * np.array(document["travel"]["weights"]) * (1 - np.eye(REGIONS))
    document["travel"]["weights"] = (weights + np.diag(1 - weights.sum(axis=1))).tolist()
    document["defaults"]["test_sensitivity"] = 1.0
    if model == "seir_vaccination":
        document["defaults"] |= {"vaccination": "optimize", "max_vaccination": 0.02}
    return ocp.load(document)


def random_policy(scenario, windows):
    rng, names = np.random.default_rng(windows), problem_of(scenario).system.controls.names
    times = np.sort(rng.uniform(0, HORIZON, (len(names), 2 * windows))).reshape(len(names), windows, 2)
    return policy_from_windows(scenario.model, dict(zip(names, times.tolist(), strict=True)))


def by_scipy(problem, policy, times):
    """The states at the times, from an integration that stops at each of them and at every switch."""
    states, y = {}, policy.start
    for start, end in pairwise(np.union1d(policy.times[policy.times < times[-1]], times)):
        v = problem.inputs(np.array([start, end]), policy.on(np.array([start, end])))[0]
        solved = solve_ivp(lambda _, y, v=v: problem.rates(y, v), (start, end), y, "DOP853", rtol=1e-12, atol=1e-14)
        y = states[end] = solved.y[:, -1]
    return np.array([states[time] for time in times])


@cache
def optimum():
    return ocp.solve(ocp.load(network(REGIONS, model="seir", horizon=260)))


def test_the_moments_are_those_of_the_steps():
    jumps = Jumps(np.array([0.3, 1.0, 1.2, 1.5, 1.9]), np.array([0, 1, 1, 0, 1]), np.array([1.0, 0.5, -0.5, -1.0, 2.0]))
    starts, ends = np.array([0.0, 1.0, 1.1, 1.6]), np.array([1.0, 2.0, 1.1, 1.7])
    expected = np.zeros((3, 4, 2))
    for row, (start, end) in enumerate(zip(starts, ends, strict=True)):
        for time, control, size in zip(jumps.times, jumps.controls, jumps.sizes, strict=True):
            for degree in range(3 * int(start < time < end)):
                area = Legendre.basis(degree, domain=[start, end]).integ()
                expected[degree, row, control] += size * (area(end) - area(time)) * (2 * degree + 1) / (end - start)
    assert_allclose(jumps.moments(starts, ends, 2), expected, atol=1e-14)


@pytest.mark.parametrize("step", [rk4, dormand_prince])
def test_a_step_across_a_switch_is_of_fourth_order(step):
    """A slight change of the control, so that what is linear in it shows."""
    problem = problem_of(busy("seir"))
    start = simulate(problem, policy_from_values(problem, np.array([0, 20.0]), np.zeros((1, REGIONS)), problem.initial))
    errors = []
    for h in (0.8, 0.4):
        ends = []
        for size in (0.01, -0.01):
            values = 0.5 + size * np.outer([0, 1], np.ones(REGIONS))
            policy = policy_from_values(problem, np.array([0, 0.37 * h, h]), values, start.states[-1])
            inputs = step_inputs(problem, policy, jumps_of(policy), np.zeros(1), np.array([h]))
            stepped = step(BatchOperations(problem), policy.start[None], h, inputs)[0][0]
            ends.append(stepped - by_scipy(problem, policy, [h])[0])
        errors.append(np.abs(ends[0] - ends[1])[:-1].max())
    assert 13 < errors[0] / errors[1] < 40


@pytest.mark.parametrize(
    ("model", "compatriots", "native"),
    [("sir", True, True), ("sir", False, False), ("seir", False, True), ("seir_vaccination", True, False)],
)
def test_a_policy_with_many_switches_against_scipy(model, compatriots, native, monkeypatch):
    if not native:
        monkeypatch.setattr(CompartmentEquations, "native", lambda *_: None)
    scenario = busy(model, compatriot_contacts=compatriots)
    policy, times = random_policy(scenario, 2), np.linspace(5, HORIZON, 12)
    found = ocp.simulate(scenario, policy)
    trajectory = integrated(found)
    assert trajectory.jumps is not None
    assert trajectory.accurate
    expected = by_scipy(trajectory.problem, trajectory.policy, times)
    assert found.cost == pytest.approx(trajectory.problem.terminal(expected[-1:])[0][0], rel=2e-8)
    states = np.array(list(found.trajectory.states(times).values())).T
    assert_allclose(states, expected[:, :-1], rtol=STATE_ERROR, atol=1e-7)
    for name, values in found.trajectory.controls(times).items():
        assert_allclose(values, policy.value(name, times))
    switches_within_steps(monkeypatch, False)
    exact = ocp.simulate(scenario, policy).outcome
    assert_allclose(found.outcome.tests, exact.tests, rtol=1e-12)
    assert_allclose(found.outcome.doses, exact.doses, rtol=STATE_ERROR)
    assert_allclose(found.outcome.cost_parts["positives"], exact.cost_parts["positives"], rtol=1e-4)


def test_ten_times_the_switches_take_under_twice_the_steps():
    scenario = ocp.load(network(REGIONS, model="seir", horizon=HORIZON))
    few, many = (integrated(ocp.simulate(scenario, random_policy(scenario, count))) for count in (2, 20))
    assert len(many.policy.times) > 9 * len(few.policy.times)
    assert many.accurate
    assert len(many.mesh) < 2 * len(few.mesh)


def test_switches_get_their_nodes_if_holding_them_within_steps_takes_more_steps(monkeypatch):
    monkeypatch.setattr("ocp.solver.integrate.states.STATE_TOLERANCE", {False: 1e-12})
    scenario = busy("seir")
    trajectory = integrated(ocp.simulate(scenario, random_policy(scenario, 2)))
    assert trajectory.jumps is None
    assert trajectory.accurate
    assert np.isin(trajectory.policy.times, trajectory.mesh).all()


def test_a_limit_is_watched_at_every_switch():
    scenario = ocp.load(network(REGIONS, model="seir", horizon=HORIZON, limits={"tests_per_day": 1e5}))
    trajectory = integrated(ocp.simulate(scenario, random_policy(scenario, 5)))
    assert np.isin(trajectory.policy.times, trajectory.mesh).all()


def test_interpolation_is_exact_for_a_cubic_and_bounds_its_error_at_a_kink():
    mesh = np.union1d(np.linspace(0, 3, 13) ** 2, [4 + 1e-13])
    times = np.random.default_rng(0).uniform(0, 9, 400)
    table = np.column_stack([mesh**3 - mesh, np.maximum(mesh - 3.4, 0) ** 2])
    cubic, kinked = (interpolate(mesh, table, np.full(len(times), column), times) for column in (0, 1))
    assert_allclose([cubic.value, cubic.slope, cubic.error], [times**3 - times, 3 * times**2 - 1, 0 * times], atol=1e-9)
    missed = np.abs(kinked.value - np.maximum(times - 3.4, 0) ** 2)
    assert missed.max() > 0.01
    assert np.all(missed <= kinked.error + 1e-12)


def spoiled(switches, fault):
    if fault == "a needless arc within one step":
        return switches.flipped([(3, 240.01, 240.12)])
    times = switches.times.copy()
    times[7] += {"none": 0.0, "a switch just too late": 0.002, "a switch far too early": -0.5}[fault]
    return switches.moved(times)


@pytest.mark.parametrize(
    "fault", ["none", "a switch just too late", "a switch far too early", "a needless arc within one step"]
)
def test_verification_is_the_same_with_and_without_nodes_at_the_switches(fault, monkeypatch):
    solution, verdicts = optimum(), []
    problem = integrated(solution).problem
    policy = spoiled(switches_of(integrated(solution).policy), fault).policy(problem)
    for always in (True, False):
        switches_within_steps(monkeypatch, always)
        with np.errstate(all="ignore"):
            verdicts.append(verify(problem, Candidate(policy, simulate(problem, policy).cost, solution.multipliers)))
    across, exact = verdicts
    assert across.extremal.trajectory.jumps is not None
    assert across.failed == exact.failed
    assert bool(exact.failed) == (fault != "none")
    assert across.cost == pytest.approx(exact.cost, rel=1e-10)
    assert across.shifts == pytest.approx(exact.shifts, rel=0.02, abs=2e-4)
    for name, margin in (("optimality_gap", 1e-13), ("switching_slope", 0.0)):
        assert across.checks[name].value == pytest.approx(exact.checks[name].value, rel=0.03, abs=margin)


@pytest.mark.parametrize("limits", [{}, {"tests_total": 4e7}])
def test_a_whole_solve_is_the_same_either_way(limits, monkeypatch, tmp_path):
    scenario = ocp.load(network(REGIONS, model="seir", horizon=260, limits=limits))
    exact = ocp.solve(scenario, sensitivity=not limits)
    switches_within_steps(monkeypatch, True)
    monkeypatch.setattr("ocp.solver.switching.grids._finer", lambda rough, *_: thirds(rough))
    across = ocp.solve(scenario, sensitivity=not limits)
    assert (integrated(exact).jumps, integrated(across).jumps is None) == (None, False)
    assert all_junctions(across) == pytest.approx(all_junctions(exact), abs=2e-3)
    assert (across.cost, across.analytic.cost) == pytest.approx((exact.cost, exact.analytic.cost), rel=1e-8)
    assert [limit.active for limit in across.limits] == [True] * len(limits)
    assert [own.shadow_price for own in across.limits] == pytest.approx(
        [own.shadow_price for own in exact.limits], 1e-4
    )
    for name, windows in exact.analytic.windows.items():
        assert_allclose(across.analytic.windows[name], windows, atol=2e-3)
        assert_allclose(across.analytic.true_infection_value[name], exact.analytic.true_infection_value[name], 1e-3)
    for key, expected in (exact.sensitivity or {}).items():
        assert across.sensitivity[key].cost == pytest.approx(expected.cost, rel=1e-4)
    across.save(tmp_path / "result", report=False)
    times = np.linspace(1, 259, 50)
    for course in (across.trajectory, ocp.load_solution(tmp_path / "result").trajectory):
        for read in ("states", "costates", "switching_functions"):
            found, expected = (np.array(list(getattr(own, read)(times).values())) for own in (course, exact.trajectory))
            assert np.all(np.abs(found - expected) <= 1e-4 * np.abs(expected).max(axis=1, keepdims=True))


def thirds(rough):
    grid = rough.grid
    return replace(rough, grid=np.interp(np.arange(3 * len(grid) - 2) / 3, np.arange(len(grid)), grid), rough=False)
