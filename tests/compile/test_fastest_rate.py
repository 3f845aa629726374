"""The rate that sets the length of a compartment model's steps, against closed forms."""

import numpy as np
import pytest
from cases import sir

import ocp
from ocp.compile.compartments.rates import SETTLED, fastest_rate


@pytest.mark.parametrize(("beta", "gamma"), [(0.3, 0.1), (2.0, 0.5), (0.1, 0.4)])
def test_sir_moves_at_the_greater_of_beta_and_gamma(beta, gamma):
    assert fastest_rate(sir(beta=beta, gamma=gamma).model()) == pytest.approx(max(beta, gamma), rel=1e-6)


@pytest.mark.parametrize(("beta", "sigma", "gamma"), [(0.3, 0.2, 0.1), (1.5, 0.25, 0.2), (0.4, 2.0, 0.1)])
def test_seir_moves_at_the_rate_of_its_fastest_decaying_mode(beta, sigma, gamma):
    m = ocp.Compartments(100, 1e6)
    m.compartment("S"), m.compartment("E"), m.compartment("I", initial=10), m.compartment("R")
    m.transition("infections", "S", "E", rate=f"{beta}*I/population")
    m.transition("onsets", "E", "I", rate=sigma)
    m.transition("recoveries", "I", "R", rate=gamma)
    expected = (sigma + gamma + np.sqrt((sigma - gamma) ** 2 + 4 * beta * sigma)) / 2
    assert fastest_rate(m.model()) == pytest.approx(expected, rel=2 * SETTLED)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"beta": {0: 0.2, 30: 0.9, 60: 0.1}}, 0.9),
        ({"population": {"a": 1e6, "b": 1e3}, "beta": {"a": 0.2, "b": 0.7}, "cases": 1}, 0.7),
        ({"distancing": {"min": -1, "max": 0.5}}, 0.6),
        ({"distancing": {"min": 0.5, "max": 0.9}}, 0.15),
        ({"beta": 1e-5, "gamma": 1e-5}, 1 / 100),
    ],
    ids=["a series", "regions", "a control that raises beta", "a control that lowers beta", "the horizon"],
)
def test_the_fastest_case_decides(keys, expected):
    assert fastest_rate(sir(**keys).model()) == pytest.approx(expected, rel=SETTLED)
