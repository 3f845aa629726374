"""The model against the paper's equations, integrated by SciPy, on random networks that use every key."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import paper_equations as paper
import pytest
from cases import problem_of
from numpy.testing import assert_allclose
from paper_equations import Array, Paper
from paper_networks import (
    HORIZON,
    MODELS,
    READINGS,
    TESTING,
    VACCINATION,
    compartments,
    inputs_at,
    load,
    random_paper,
    region_keys,
)

import ocp
from ocp.compile.interpreted import InterpretedKernels
from ocp.compile.native.kernels import NativeKernels
from ocp.policy import Piece, Policy
from ocp.solver.problem import MayerProblem

# Integration is slower, so it meets each model, incidence and reading of compatriots twice or more, not all twelve.
INTEGRATED = [(model, *reading) for model in MODELS for reading in (("frequency", False), ("density", True))]


JUMPS = (5.5, 7.3, 12.0, 18.2, 20.0, 31.9, 40.0, 52.5)


def policy(p: Paper) -> Policy:
    return Policy({"testing[r0]": TESTING} | ({"vaccination[r0]": VACCINATION} if len(p.gamma) == 2 else {}))


def course(p: Paper, state: Array | None = None, start: float = 0.0, end: float = HORIZON) -> paper.Course:
    return paper.integrate(p, lambda time: inputs_at(p, time), JUMPS, p.initial if state is None else state, start, end)


def stacked(p: Paper, named: dict[str, Array]) -> Array:
    values = np.array([[named[f"{compartment}[r{i}]"] for i in p.regions] for compartment in compartments(p)])
    return values.reshape(p.initial.shape + values.shape[2:])


def random_point(p: Paper) -> tuple[Array, Array, Array]:
    rng = np.random.default_rng(1)
    shares = rng.uniform(0.1, 1, p.initial.shape)
    theta = rng.uniform(0, 0.02, len(p.regions)) * (len(p.gamma) == 2)
    return shares / shares.sum(axis=(0, 1)) * p.population, rng.uniform(0, 1, len(p.regions)), theta


def system_point(p: Paper, x: Array, u: Array, theta: Array) -> tuple[Array, Array]:
    return np.append(x, 0.0), np.append(u, theta) if len(p.gamma) == 2 else u


def paper_rates(p: Paper, x: Array, u: Array, theta: Array) -> Array:
    return np.append(paper.rates(p, x, u, theta), paper.bills(p, paper.services(p, x, u, theta)).sum())


def both_kernels(p: Paper) -> tuple[MayerProblem, MayerProblem]:
    """Every region optimises its controls, so that the inputs are u and theta."""
    chosen = {"testing": "optimize"} | (
        {"vaccination": "optimize", "max_vaccination": 0.02} if len(p.gamma) == 2 else {}
    )
    scenario = load(p, {"regions": [region_keys(p, i) | chosen for i in p.regions]})
    interpreted, native = problem_of(scenario, small=True), problem_of(scenario, small=False)
    assert isinstance(interpreted.kernels, InterpretedKernels) and isinstance(native.kernels, NativeKernels)
    return interpreted, native


@pytest.mark.parametrize("count", [2, 5, 320])
@pytest.mark.parametrize("reading", READINGS, ids=str)
def test_interpreted_and_native_dynamics_are_the_papers(reading: tuple[str, str, bool], count: int) -> None:
    p = random_paper(*reading, count)
    (interpreted, native), point = both_kernels(p), random_point(p)
    y, v = system_point(p, *point)
    expected = paper_rates(p, *point)
    assert_allclose(interpreted.rates(y, v), expected, rtol=1e-12, atol=1e-9)
    assert_allclose(native.rates(y, v), expected, rtol=1e-12, atol=1e-9)

    costate = np.random.default_rng(2).normal(size=len(y))
    for found, by_casadi in zip(native.vjp(y, v, costate), interpreted.vjp(y, v, costate), strict=True):
        assert_allclose(found, by_casadi, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("reading", READINGS, ids=str)
def test_the_dynamics_with_one_set_of_weights_for_everyone(reading: tuple[str, str, bool]) -> None:
    """Equal weights share their products, which is another path through the code."""
    p = random_paper(*reading, count=4)
    p = replace(p, wS=np.array([p.w] * len(p.gamma)), wI=np.array([p.w] * len(p.gamma)))
    point = random_point(p)
    for problem in both_kernels(p):
        y, v = system_point(p, *point)
        batch = problem.rates(np.array([y, y / 2, y / 3]), np.array([v, v, v]))
        assert_allclose(batch, [paper_rates(p, point[0] / k, *point[1:]) for k in (1, 2, 3)], rtol=1e-12, atol=1e-9)


@pytest.mark.parametrize("reading", INTEGRATED, ids=str)
def test_cost_states_and_outcome_agree_with_scipy(reading: tuple[str, str, bool]) -> None:
    p = random_paper(*reading)
    simulation, expected = ocp.simulate(load(p), policy(p)), course(p)
    assert simulation.cost == pytest.approx(expected.cost, rel=1e-9)
    assert_allclose(stacked(p, simulation.trajectory.states(HORIZON)), expected.final, rtol=1e-8)
    assert_allclose(stacked(p, simulation.trajectory.states(23.456)), course(p, end=23.456).final, rtol=1e-6)

    outcome, bills = simulation.outcome, paper.bills(p, expected.served)
    assert outcome is not None
    assert_allclose(outcome.infections, (p.initial[0] - expected.final[0]).sum(axis=0), rtol=1e-8)
    earlier = (p.fatality_removed * p.initial[-1]).sum(axis=0)
    deaths = paper.deaths(p, expected.final) - earlier
    assert_allclose(outcome.deaths, deaths, rtol=1e-8)
    assert_allclose(outcome.tests, expected.served[0], rtol=1e-10)
    assert_allclose(outcome.doses, expected.served[2], rtol=1e-8)
    for part, bill in zip(("tests", "positives", "doses"), bills, strict=True):
        assert_allclose(outcome.cost_parts[part], bill, rtol=1e-6)
    assert_allclose(outcome.cost_parts["deaths"], p.paying * p.death * deaths, rtol=1e-8)
    assert_allclose(outcome.cost_parts["earlier_deaths"], p.paying * p.death * earlier, rtol=1e-8)


@pytest.mark.parametrize("reading", INTEGRATED, ids=str)
def test_populations_stay_constant_and_positive(reading: tuple[str, str, bool]) -> None:
    p = random_paper(*reading, count=6)
    states = stacked(p, ocp.simulate(load(p), policy(p)).trajectory.states(np.linspace(0, HORIZON, 97)))
    assert_allclose(states.sum(axis=(0, 1)) / p.population[:, None], 1, rtol=1e-12)
    assert states.min() > 0


@pytest.mark.parametrize("reading", INTEGRATED, ids=str)
def test_costates_are_the_derivatives_of_the_cost_to_go(reading: tuple[str, str, bool]) -> None:
    p, time = random_paper(*reading), 26.0
    trajectory = ocp.simulate(load(p), policy(p)).trajectory
    state, costate = stacked(p, trajectory.states(time)), stacked(p, trajectory.costates(time))
    rng = np.random.default_rng(3)
    for stage in range(len(state)):
        shift = np.zeros(state.shape)
        shift[stage] = 1e-4 * state[stage] * rng.uniform(0.2, 1, state[stage].shape)
        difference = (course(p, state + shift, time).cost - course(p, state - shift, time).cost) / 2
        assert np.sum(costate * shift) == pytest.approx(difference, rel=1e-6)


@pytest.mark.parametrize("reading", INTEGRATED, ids=str)
def test_switching_functions_are_the_derivatives_of_the_cost(reading: tuple[str, str, bool]) -> None:
    p, (start, end) = random_paper(*reading), (21.0, 29.0)
    trajectory = ocp.simulate(load(p), policy(p)).trajectory
    nodes, weights = np.polynomial.legendre.leggauss(12)
    switching = trajectory.switching_functions(start + (nodes + 1) * (end - start) / 2)

    def cost(lever: int, change: float) -> float:
        def inputs(time: float) -> tuple[Array, Array]:
            levers = inputs_at(p, time)
            levers[lever][0] += change * (start < time < end)
            return levers

        return paper.integrate(p, inputs, (*JUMPS, start, end), p.initial, 0, HORIZON).cost

    for lever, (name, change) in enumerate(zip(policy(p).pieces, (1e-3, 1e-5), strict=False)):
        difference = (cost(lever, change) - cost(lever, -change)) / (2 * change)
        assert weights @ switching[name] * (end - start) / 2 == pytest.approx(difference, rel=1e-6)


def test_the_switching_function_of_two_countries_is_the_papers() -> None:
    p = random_paper("sir", "frequency", False, count=2)
    p, times = replace(p, paying=np.array([True, False])), np.linspace(0, HORIZON, 13)
    trajectory = ocp.simulate(load(p), policy(p)).trajectory
    x, costate = trajectory.states(times), trajectory.costates(times)
    b = p.wS[0, 0, 0] * p.contact[0, 0, 0] * p.sensitivity[0] * p.wI[0, 1, 0]
    bill = p.w[1, 0] * (p.test[0] * p.population[1] + p.positive[0] * x["I[r1]"])
    expected = bill - (costate["I[r0]"] - costate["S[r0]"]) * b * x["S[r0]"] * x["I[r1]"]
    assert_allclose(trajectory.switching_functions(times)["testing[r0]"], expected, rtol=1e-9)


@pytest.mark.parametrize("compatriots", [True, False])
def test_a_vaccine_that_changes_nothing_gives_seir(compatriots: bool) -> None:
    plain = random_paper("seir", "frequency", compatriots)
    by_status_keys = ("sigma", "gamma", "wS", "wI", "fatality_removed", "fatality_infectious")
    vaccinated = replace(
        plain,
        model="seir_vaccination",
        initial=plain.initial * np.array([[0.7], [0.3]]),
        beta=np.tile(plain.beta, (2, 2, 1)),
        dose=0 * plain.dose,
        **{key: np.repeat(getattr(plain, key), 2, axis=0) for key in by_status_keys},
    )
    with_vaccine, without = (ocp.simulate(load(p), policy(p)) for p in (vaccinated, plain))
    assert with_vaccine.cost == pytest.approx(without.cost, rel=1e-9)
    summed = stacked(vaccinated, with_vaccine.trajectory.states(HORIZON)).sum(axis=1, keepdims=True)
    assert_allclose(summed, stacked(plain, without.trajectory.states(HORIZON)), rtol=1e-8)


def test_with_nobody_vaccinated_the_model_is_seir() -> None:
    full = random_paper("seir_vaccination", "frequency", True)
    initial = full.initial.sum(axis=1, keepdims=True)
    full = replace(full, initial=initial * np.array([[1], [0]]))
    by_status_keys = ("sigma", "gamma", "wS", "wI", "fatality_removed", "fatality_infectious")
    plain = replace(
        full,
        model="seir",
        initial=initial,
        beta=full.beta[:1, :1],
        **{key: getattr(full, key)[:1] for key in by_status_keys},
    )
    no_doses = load(full, {f"regions.r{i}.vaccination": 0 for i in (1, 2)})
    never = Policy({"testing[r0]": TESTING, "vaccination[r0]": (Piece(0, HORIZON, "min", 0),)})
    assert ocp.simulate(no_doses, never).cost == pytest.approx(ocp.simulate(load(plain), policy(plain)).cost, rel=1e-9)


def test_seir_tends_to_sir_as_the_latent_period_shrinks() -> None:
    sir = random_paper("sir", "frequency", True)
    limit = ocp.simulate(load(sir), policy(sir)).cost
    gaps = []
    for sigma in (20.0, 40.0, 80.0):
        seir = replace(sir, model="seir", sigma=np.full((1, 3), sigma), initial=np.insert(sir.initial, 1, 0, axis=0))
        gaps.append(ocp.simulate(load(seir), policy(seir)).cost / limit - 1)
    # The gap is of first order in the latent period, so it extrapolates to nothing.
    assert gaps[1] / gaps[2] == pytest.approx(2, rel=0.05)
    assert abs(8 * gaps[2] - 6 * gaps[1] + gaps[0]) / 3 < 1e-6


def test_density_incidence_with_beta_per_person_is_frequency_incidence() -> None:
    frequency = random_paper("seir_vaccination", "frequency", False)
    density = replace(frequency, incidence="density", beta=frequency.beta / frequency.population)
    costs = [ocp.simulate(load(p), policy(p)).cost for p in (frequency, density)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-11)


def test_a_millionth_of_a_case_is_not_lost() -> None:
    """While cases are few the model is linear in them, so the course scales with the seed."""
    p = random_paper("seir", "frequency", False)
    finals = []
    for seed in (1e-6, 1e-60):
        initial = np.zeros(p.initial.shape)
        initial[0, 0], initial[2, 0, 1] = p.population, seed
        trajectory = ocp.simulate(load(replace(p, initial=initial)), policy(p)).trajectory
        finals.append(stacked(p, trajectory.states(HORIZON))[1:] / seed)
    assert finals[0].min() > 1
    assert_allclose(finals[1], finals[0], rtol=1e-7)
