"""Small limited problems on periods, and an integration of them that shares no code with ocp."""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

import ocp

POPULATION, BETA, CASES = np.array([1e6, 5e5]), np.array([0.3, 0.24]), np.array([2000.0, 500.0])
GAMMA, HORIZON, SUPPLY, CAP, MOST_RATE, MOST_DISTANCING = 0.1, 66.0, 5000.0, 1.2e5, 0.02, 0.6
CONTROLS = ("v[a]", "v[b]", "u")
SECONDS = 120  # ends a solve that has gone wrong


def towns(decide_every=14, supply=SUPPLY, cap=CAP, price=1e4, constraints=None, **keys):
    """Two towns share doses, and one level of distancing keeps their infectious under a cap."""
    regions = [
        {"name": name, "population": size, "parameters": {"beta": beta}, "initial": {"I": cases}}
        for name, size, beta, cases in zip("ab", POPULATION.tolist(), BETA.tolist(), CASES.tolist(), strict=True)
    ]
    document = {
        "model": "compartments",
        "horizon": HORIZON,
        "compartments": ["S", "I", "R"],
        "regions": regions,
        "parameters": {"beta": 0.3, "gamma": GAMMA, "supply": supply, "cap": cap, "price": price},
        "controls": {"v": {"max": MOST_RATE, "per": ["region"]}, "u": {"max": MOST_DISTANCING}},
        "transitions": {
            "infections": {"from": "S", "to": "I", "rate": "beta*(1 - u)*I/population"},
            "recoveries": {"from": "I", "to": "R", "rate": "gamma"},
            "doses": {"from": "S", "to": "R", "rate": "v"},
        },
        "running_cost": {"illness": "0.1*infections", "distancing": "price*u**2"},
        "constraints": constraints or {"supply": "sum(doses) <= supply", "beds": "sum(I) <= cap"},
        "solver": {"time_limit": SECONDS},
    }
    return ocp.load(document | ({"decide_every": decide_every} if decide_every else {}) | keys)


@cache
def solved_towns(decide_every=14):
    return ocp.solve(towns(decide_every))


def edges_of(period):
    return np.append(np.arange(0, HORIZON, period), HORIZON)


def levels_of(policy, edges):
    return np.array([policy.value(name, edges[:-1]) for name in CONTROLS]).T


def integrate(levels, edges, samples):
    """The cost, and the doses a day (periods, samples, towns) and the infectious (periods, samples), by SciPy."""

    def rates(_, y, level):
        infections = BETA * (1 - level[2]) * y[:2] * y[2:4] / POPULATION
        cost = 0.1 * infections.sum() + 1e4 * level[2] ** 2
        return [*(-infections - level[:2] * y[:2]), *(infections - GAMMA * y[2:4]), cost]

    y, doses, infectious = [*(POPULATION - CASES), *CASES, 0.0], [], []
    for span, level in zip(pairwise(edges), levels, strict=True):
        path = solve_ivp(rates, span, y, "DOP853", np.linspace(*span, samples), args=(level,), rtol=1e-10, atol=1e-8).y
        y = path[:, -1]
        doses.append(level[:2] * path[:2].T)
        infectious.append(path[2:4].sum(axis=0))
    return y[-1], np.array(doses), np.array(infectious)
