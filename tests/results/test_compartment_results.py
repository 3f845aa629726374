"""What is reported of a compartment model built in Python, against SciPy, closed forms and solving again."""

import numpy as np
import pytest
from cases import all_junctions, attempt, custom, kinds, scenario_of, sir
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import ocp


@pytest.mark.parametrize("small", [True, False])
def test_totals_of_transitions_and_parts_of_the_cost_agree_with_scipy(small, monkeypatch):
    monkeypatch.setattr("ocp.solver.problem.SMALL_SIZE", 10**6 * small)
    people, first = np.array([1e6, 2e5, 5e5]), np.array([1000, 10, 50.0])
    keys = {"regions": ["a", "b", "c"], "beta": {0: 0.3, 40: 0.2}, "distancing": {"max": 0.6}}
    m = sir(population=people, cases=first, **keys)
    m.transition("deaths", "I", None, rate=0.002)
    running = {"cases": "50*infections", "distancing": "population*u**2", "office": "1000*u*t"}
    m.minimize(running, terminal={"cases": "30*I", "immune": "-R"}, paying=["a", "c"])
    simulation = ocp.simulate(scenario_of(m), ocp.Policy({"u": [(0, 25, "min", 0), (25, 100, "interior", 0.4)]}))

    def slope(_, y, beta, u):
        s, i = y[:3], y[3:6]
        new = beta * (1 - u) * s * i / people
        return np.concatenate([-new, new - 0.102 * i, new, 0.1 * i, 0.002 * i])

    y = np.concatenate([people - first, first, np.zeros(9)])
    for span, inputs in (((0, 25), (0.3, 0)), ((25, 40), (0.3, 0.4)), ((40, 100), (0.2, 0.4))):
        y = solve_ivp(slope, span, y, "DOP853", args=inputs, rtol=1e-12, atol=1e-9).y[:, -1]
    _, infectious, infections, recoveries, deaths = y.reshape(5, 3)
    outcome, paying = simulation.outcome, np.array([1, 0, 1])
    totals = {"infections": infections, "recoveries": recoveries, "deaths": deaths}
    assert set(outcome.transitions) == set(totals)
    for name, expected in totals.items():
        assert_allclose(outcome.transitions[name], [expected], rtol=1e-8)
    assert_allclose([outcome.infections, outcome.deaths], [infections, deaths], rtol=1e-8)
    assert (outcome.tests, outcome.doses) == (None, None)
    parts = {
        "cases": 50 * infections + 30 * infectious,
        "distancing": people * 0.4**2 * 75,
        "office": 400 * (100**2 - 25**2) / 2 / 2,  # it has no region, so the two that pay share it
        "immune": -recoveries,
    }
    assert set(outcome.cost_parts) == set(parts)
    for label, expected in parts.items():
        assert_allclose(outcome.cost_parts[label], paying * expected, rtol=1e-8)
    assert simulation.cost == pytest.approx(sum((paying * part).sum() for part in parts.values()), rel=1e-8)


NUMBERS = {"beta": 1.0, "gamma": 0.1, "most": 0.2, "price": 3000.0}


def lockdown(beta, gamma, most, price):
    """`beta` scales a series. The optimum is one window of distancing around the peak."""
    m = sir(150, beta={0: 0.3 * beta, 20: 0.25 * beta}, gamma=gamma, distancing={"max": "most"})
    m.parameter("most", most), m.parameter("price", price)
    m.minimize(running={"cases": "infections", "distancing": "price*u"})
    return scenario_of(m)


@pytest.mark.parametrize("name", NUMBERS)
def test_sensitivities_agree_with_solving_again(name):
    solution, step = ocp.solve(lockdown(**NUMBERS), sensitivity=True), 1e-3 * NUMBERS[name]
    assert kinds(solution, "u") == ["min", "max", "min"]
    assert set(solution.sensitivity) == {f"parameters.{key}" for key in NUMBERS}
    found = solution.sensitivity[f"parameters.{name}"]
    ahead, behind = (ocp.solve(lockdown(**NUMBERS | {name: NUMBERS[name] + side * step})) for side in (1, -1))
    assert found.value == (None if name == "beta" else NUMBERS[name])
    assert found.cost == pytest.approx((ahead.cost - behind.cost) / (2 * step), rel=1e-4)
    differences = (np.array(all_junctions(ahead)) - all_junctions(behind)) / (2 * step)
    assert found.switch_times["u"] == pytest.approx(differences, abs=1e-3 * np.abs(differences).max())


@pytest.mark.parametrize(
    ("constraint", "limit", "slope"), [("u <= c", 4, -50), ("cumulative(u) <= c", 30, -7), ("V <= c", 30, -7)]
)
def test_the_sensitivity_to_a_parameter_in_a_limit(constraint, limit, slope):
    """A dose on day t saves 10 - t: 50 for one more on each day, and 7 for one more on day 3."""
    m = ocp.Compartments(10, 1000)
    m.compartment("S"), m.compartment("V"), m.parameter("c", limit)
    m.transition("doses", "S", "V", flow=m.control("u", max=10))
    m.minimize(running="S")
    m.subject_to(constraint)
    assert ocp.solve(scenario_of(m), sensitivity=True).sensitivity["parameters.c"].cost == pytest.approx(
        slope, rel=1e-3
    )


def overdrawn(least):
    """At 8 doses a day, the 100 people of b are used up on day 12.5."""
    m = ocp.Compartments(20, {"a": 1000, "b": 100})
    m.compartment("S"), m.compartment("V")
    m.transition("doses", "S", "V", flow=m.control("u", min=least, max=8))
    m.minimize(running="S")
    return scenario_of(m)


@pytest.mark.parametrize("method", ["collocation", "condensed"])
@pytest.mark.parametrize("least", [0, 8])
def test_a_solution_with_a_negative_compartment_is_not_optimal(least, method):
    solution = attempt(overdrawn(least), method=method)
    assert solution.status == "unverified"
    assert "S[b] goes negative on day 12.5, and falls to -60" in solution.message


@pytest.mark.parametrize(("level", "named"), [(8, True), (5, False)])
def test_a_simulation_names_a_negative_compartment_but_not_an_empty_one(level, named):
    warnings = ocp.simulate(overdrawn(0), ocp.Policy({"u": [(0, 20, "interior", level)]})).warnings
    assert ["S[b] goes negative on day 12.5" in warning for warning in warnings] == [True] * named


@pytest.mark.parametrize("method", ["collocation", "condensed"])
def test_a_quadratic_cost_against_its_closed_form(method):
    """A dose on day t saves 10 - t and u costs u^2 / 2, so u = min(10 - t, 6)."""
    m = ocp.Compartments(10, 1000)
    m.compartment("S"), m.compartment("V")
    m.transition("doses", "S", "V", flow=m.control("u", max=6))
    m.minimize(running="S - 1000 + u**2/2")
    solution, times = ocp.solve(scenario_of(m), method=method), np.linspace(0.5, 9.5, 10)
    assert kinds(solution, "u")[:2] == ["max", "interior"]
    assert solution.cost == pytest.approx(-(6 * 32 - 18 * 4) - 6**3 / 6, rel=1e-5)
    assert solution.policy.value("u", times) == pytest.approx(np.minimum(10 - times, 6), abs=0.06)


def test_nonlinear_distancing_equals_the_same_model_as_a_custom_problem():
    m = sir(distancing={"max": 0.6})
    m.minimize(running="infections/population + 0.02*u**2")
    keys = {
        "states": {"S": {"initial": 0.999}, "I": {"initial": 0.001}},
        "controls": {"u": {"min": 0, "max": 0.6}},
        "definitions": {"new": "0.3*(1 - u)*S*I"},
        "dynamics": {"S": "-new", "I": "new - 0.1*I"},
    }
    built = ocp.solve(scenario_of(m))
    stated = ocp.solve(custom(horizon=100, running_cost="new + 0.02*u**2", **keys))
    times = np.linspace(1, 99, 30)
    assert "interior" in kinds(built, "u")
    assert built.cost == pytest.approx(stated.cost, rel=1e-5)
    assert built.policy.value("u", times) == pytest.approx(stated.policy.value("u", times), abs=0.01)


def test_an_outcome_summed_over_regions_is_refused_if_only_some_pay():
    m = sir(population=np.array([1e6, 2e5]), cases=np.array([1000, 10.0]), regions=["a", "b"])
    m.outcomes(deaths="0.01*sum(infections)")
    m.minimize({"cases": "infections"})
    m.model()
    m.minimize({"cases": "infections"}, paying=["b"])
    with pytest.raises(ocp.ScenarioError, match="the part in the paying regions is unknown"):
        m.model()


def test_a_model_whose_rates_read_no_compartment():
    """100 people move at u a day for the cost u^2, and each who stays costs 2. So u = 1, for 10 days."""
    document = {
        "model": "compartments",
        "horizon": 10,
        "compartments": ["A", "B"],
        "regions": [{"name": "town", "population": 100}],
        "controls": {"u": {"max": 5}},
        "transitions": {"moves": {"from": "A", "to": "B", "flow": "u"}},
        "running_cost": {"effort": "u**2"},
        "terminal_cost": {"left": "2*A"},
    }
    assert ocp.solve(ocp.load(document), method="collocation").cost == pytest.approx(10 + 2 * 90, rel=1e-8)
