"""R0 against closed forms, by the dense matrix and by iteration."""

import numpy as np
import pytest
from cases import shipped

import ocp
from ocp.model import reproduction
from ocp.model.presets import preset
from ocp.model.reproduction import reproduction_number


@pytest.fixture(autouse=True, params=[10**6, 2], ids=["dense", "iterated"])
def method(request, monkeypatch):
    monkeypatch.setattr(reproduction, "_DENSE", request.param)


def model(transitions, population=(1e6, 2e6, 5e5), initial=None, weights=None, **options):
    options.setdefault("regions", ["a", "b", "c"])
    m = ocp.Compartments(100, population, **options)
    for name in dict.fromkeys(end for ends in transitions.values() for end in ends[:2] if end):
        m.compartment(name, (initial or {}).get(name, 0))
    if weights is not None:
        m.travel(weights)
    for name, (source, target, text) in transitions.items():
        m.transition(name, source, target, **{"rate" if source else "flow": text})
    return m.model()


SIR = {"infections": ("S", "I", "force(0.3, I)"), "recoveries": ("I", "R", 0.1)}


def test_sirs_ignores_the_immune_and_the_infected_of_day_0():
    sirs = model(SIR | {"waning": ("R", "S", 0.01)}, initial={"I": 1e4, "R": 2e5})
    assert reproduction_number(sirs) == pytest.approx(3, rel=1e-9)


def test_seir_with_births_deaths_and_a_silent_branch():
    transitions = {
        "infections": ("S", "E", "0.5*(I + 0.4*A)/(S + E + I + A + R)"),
        "symptoms": ("E", "I", "0.6*0.25"),
        "silent": ("E", "A", "0.4*0.25"),
        "recoveries": ("I", "R", 0.2),
        "silent_recoveries": ("A", "R", 0.1),
        "births": (None, "S", "0.01*population"),
        **{f"dying_{name}": (name, None, 0.01) for name in "SEIAR"},
    }
    expected = 0.5 * 0.25 / 0.26 * (0.6 / 0.21 + 0.4 * 0.4 / 0.11)
    assert reproduction_number(model(transitions)) == pytest.approx(expected, rel=1e-9)


def test_groups_give_the_spectral_radius_of_their_contacts():
    contacts, people = np.array([[8.0, 3], [2, 4]]), np.array([3e5, 7e5])
    ages = model(SIR, [people] * 3, groups=["young", "old"], contacts=contacts)
    assert reproduction_number(ages) == pytest.approx(3 * np.linalg.eigvals(contacts).max(), rel=1e-9)


def test_travel_gives_the_matrix_of_meetings():
    network = shipped("five_regions").model
    wS, wI = network.susceptible_weights[0], network.infectious_weights[0]
    meetings = network.population[:, None] * (wS * network.beta[0, 0] / network.population) @ wI.T
    assert network.compatriot_contacts
    expected = abs(np.linalg.eigvals(meetings / network.gamma[0])).max()
    assert reproduction_number(preset(network)) == pytest.approx(expected, rel=1e-9)


def test_the_infected_may_move_between_regions():
    weights = np.array([[0.9, 0.1, 0], [0, 0.8, 0.2], [0.05, 0, 0.95]])
    people, moves = np.array([1e6, 2e6, 5e5]), weights - np.diag(weights.diagonal())
    transitions = SIR | {
        "infections": ("S", "I", "2e-7*I"),
        "out": ("I", None, "away"),
        "back": (None, "I", "arriving(I)"),
    }
    generation = np.diag(2e-7 * people) @ np.linalg.inv(np.diag(0.1 + moves.sum(axis=1)) - moves.T)
    expected = abs(np.linalg.eigvals(generation)).max()
    assert reproduction_number(model(transitions, weights=weights)) == pytest.approx(expected, rel=1e-8)


def test_hosts_and_vectors_give_the_root_of_ross_and_macdonald():
    transitions = {
        "infections": ("S", "I", "0.2*Y/(S + I)"),
        "recoveries": ("I", "S", 0.05),
        "bites": ("X", "Y", "0.3*I/(S + I)"),
        "replaced": ("Y", "X", 0.1),
    }
    malaria = model(transitions, 5e4, initial={"X": 39_900, "Y": 100})
    assert reproduction_number(malaria) == pytest.approx(np.sqrt(0.2 * 0.3 * 4 / (0.05 * 0.1)), rel=1e-9)


@pytest.mark.parametrize(
    "transitions",
    [
        {"cases": SIR["infections"], "recoveries": SIR["recoveries"]},
        {"infections": SIR["infections"]},
        SIR | {"infections": ("S", "I", "force(0.3, I) + 1e-6")},
    ],
    ids=["no outcome", "no recovery", "infections from outside"],
)
def test_it_is_undefined(transitions):
    assert reproduction_number(model(transitions)) is None
