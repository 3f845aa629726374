"""Compartment models whose controls enter nonlinearly, alone or beside controls that enter linearly."""

import numpy as np
import pytest
import yaml
from cases import ROOT, SHARED, needs_shared
from scipy.integrate import solve_ivp

import ocp
from ocp.solver.verify import hamiltonian

PEOPLE, HORIZON = 1e6, 120


def sir(contacts="1", recovery="0.1", price="0", controls=None, regions=1):
    """The cost is 3000 for each infection, and `price` for each resident and day."""
    model = {
        "model": "compartments",
        "horizon": HORIZON,
        "compartments": ["S", "I", "R"],
        "regions": [{"name": f"r{n}", "population": PEOPLE, "initial": {"I": 1000}} for n in range(regions)],
        "controls": controls or {"u": {"max": 0.8, "per": ["region"]}},
        "transitions": {
            "infections": {"from": "S", "to": "I", "rate": f"force(0.3*{contacts}, I)"},
            "recoveries": {"from": "I", "to": "R", "rate": recovery},
        },
        "running_cost": {"illness": "3000*infections", "measures": f"population*({price})"},
    }
    return model | ({"travel": {"weights": np.eye(regions).tolist()}} if regions > 1 else {})


def solve(model, **options):
    return ocp.solve(ocp.load(model), time_limit=120, **options)


def kinds(solution):
    return {name: [arc.kind for arc in arcs] for name, arcs in solution.arcs.items()}


def as_problem(contacts, recovery, price, controls):
    problem = ocp.Problem(horizon=HORIZON)
    s, i = problem.state("S", initial=0.999), problem.state("I", initial=0.001)
    names = {name: problem.control(name, min=own.get("min", 0), max=own["max"]) for name, own in controls.items()}
    infections = 0.3 * eval(contacts, names) * s * i
    problem.dynamics(S=-infections, I=infections - eval(recovery, names) * i)
    problem.minimize(running=3000 * infections + eval(price, names))
    return problem


CASES = {
    "quadratic": ("(1 - u)", "0.1", "100*u**2", {"u": {"max": 0.8}}),
    "minimum above 0": ("(1 - u)", "0.1", "100*u**2", {"u": {"min": 0.1, "max": 0.4}}),
    "saturating": ("1", "0.1 + 0.3*u/(0.3 + u)", "20*u", {"u": {"max": 1}}),
    "product": ("(1 - u)*(1 - m)", "0.1", "200*u**2 + 150*m**2", {"u": {"max": 0.8}, "m": {"max": 0.5}}),
    "mixed": ("(1 - u)", "0.1 + m", "200*u**2 + 150*m", {"u": {"max": 0.8}, "m": {"max": 0.03}}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_condensed_method_agrees_with_a_custom_problem(case):
    solution = solve(sir(*CASES[case]), method="condensed")
    reference = ocp.solve(as_problem(*CASES[case]), time_limit=120)
    assert solution.cost == pytest.approx(PEOPLE * reference.cost, rel=1e-5)  # the threshold on the gap
    assert "interior" in kinds(solution)["u"]
    assert set(kinds(solution)["u"]) <= {"min", "max", "interior"}
    assert all(len(own) <= 5 for own in kinds(solution).values())
    assert len(solution.policy.pieces["u"]) < 1500


def test_collocation_exports_no_more_pieces_than_the_cost_needs():
    solution = solve(sir(*CASES["quadratic"]), method="collocation")
    y = [0.999, 0.001, 0.0]
    for piece in solution.policy.pieces["u"]:

        def rates(t, y, u=piece.value):
            infections = 0.3 * (1 - u) * y[0] * y[1]
            return [-infections, infections - 0.1 * y[1], 3000 * infections + 100 * u**2]

        y = solve_ivp(rates, (piece.start, piece.end), y, rtol=1e-10, atol=1e-14).y[:, -1]
    assert solution.cost == pytest.approx(PEOPLE * y[2], rel=1e-8)
    assert len(solution.policy.pieces["u"]) < 1500


def test_a_square_root_is_a_quadratic_price_in_other_units():
    root = solve(sir("(1 - sqrt(u))", price="100*u", controls={"u": {"max": 0.64}}), method="condensed")
    assert root.cost == pytest.approx(solve(sir(*CASES["quadratic"])).cost, rel=1e-5)


def test_regions_without_travel_each_act_as_one_alone():
    one, many = (solve(sir("(1 - u)", price="100*u**2", regions=count)) for count in (1, 14))
    assert many.method == "condensed"
    assert many.cost == pytest.approx(14 * one.cost, rel=1e-5)


def test_an_endemic_disease_is_held_on_a_singular_arc():
    model = sir("(1 - u)", price="200*u") | {"horizon": 300}
    model["transitions"]["recoveries"]["to"] = "S"
    model["running_cost"]["illness"] = "2000*I**2/population"
    solution = solve(model)
    assert list(kinds(solution).values()) == [["min", "singular", "min"]]
    assert not solution.rivals
    # In a steady state u = 1 - 1/(3 (1 - i)), and the arc minimises 2000 i**2 + 200 u over i.
    shares = np.linspace(0, 2 / 3, 100_001)
    levels = 1 - 1 / (3 * (1 - shares))
    middle = next(piece for piece in solution.policy.pieces["u[r0]"] if piece.end > 150)
    assert middle.value == pytest.approx(levels[np.argmin(2000 * shares**2 + 200 * levels)], abs=1e-3)


@pytest.mark.parametrize(
    ("price", "separable"),
    [("100*u**2", True), ("100*u**2 + 5*sum(u)**2", False), ("100*u**2 + 50*u**4", False)],
)
def test_the_gap_of_all_controls_at_once_is_that_of_one_at_a_time(monkeypatch, price, separable):
    model, at_once, found = sir("(1 - u)", price=price, regions=3), hamiltonian._quadratic_gain, []

    def recorded(*arguments):
        found.append(at_once(*arguments))
        return found[-1]

    monkeypatch.setattr(hamiltonian, "_quadratic_gain", recorded)
    fast = solve(model).checks["optimality_gap"].value
    assert all(np.all(quadratic == separable) for quadratic, _ in found)
    monkeypatch.setattr(hamiltonian, "_quadratic_gain", lambda h, moved: (~moved, np.zeros(h.phi.shape)))
    assert fast == pytest.approx(solve(model).checks["optimality_gap"].value, rel=1e-4)


def test_a_priced_pace_of_vaccination_is_interior():
    solution = solve(ROOT / "scenarios" / "age_groups.yaml")
    assert all(own in (["interior", "min"], ["max", "interior", "min"]) for own in kinds(solution).values())


@needs_shared
def test_sweden_vaccinates_at_the_bounds_and_distances_between_them():
    model = yaml.safe_load((SHARED / "models" / "sweden_ages.yaml").read_text().replace("../data", f"{SHARED}/data"))
    del model["constraints"], model["decide_every"]
    found = kinds(solve(model))
    assert [own for name, own in found.items() if name.startswith("vaccination")] == [["max", "min"]] * 84
    assert [own for name, own in found.items() if name.startswith("distancing")] == [["interior"]] * 21


@needs_shared
def test_two_countries_written_as_compartments():
    solution = solve(SHARED / "models" / "two_country.yaml")
    (arcs,) = solution.arcs.values()
    assert solution.method == "collocation"
    assert [arc.end for arc in arcs[:2]] == pytest.approx([76.549, 121.099], abs=1e-3)
    assert solution.cost == pytest.approx(5_723_575_923.7, rel=1e-8)
