"""Exploration works on rough grids. Their errors must neither reach an answer nor stand in its way."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from cases import all_junctions, shipped, solved
from scipy.integrate import solve_ivp

import ocp
from ocp.solver import attempts, driver

BETA, GAMMA, AWAY, PEOPLE, FOUND = 0.8, 0.05, 0.005, 1e9, 0.8


def outbreak(count, horizon, first_cases):
    """A wave that grows some twentyfold every four days, right up to the horizon. The first region does not test."""
    regions = [{"name": "r0", "initial": {"I": first_cases}}]
    regions += [{"name": f"r{i}", "testing": "optimize"} for i in range(1, count)]
    return {
        "model": "sir",
        "horizon": horizon,
        "defaults": {"population": PEOPLE, "beta": BETA, "gamma": GAMMA, "test_sensitivity": FOUND},
        "regions": regions,
        "travel": {"weights": (np.eye(count) * (1 - AWAY * count) + AWAY).tolist()},
        "cost": {"test": 1, "positive": 0, "death": 1e6, "fatality_removed": 0.01, "fatality_infectious": 0.01},
    }


def cost_by_scipy(document, policy):
    count = len(document["regions"])
    weights = np.array(document["travel"]["weights"])
    stay = weights[0, 0]

    def rates(_, y, u):
        s, i = y[:count], y[count:-1]
        infections = s * (weights @ (stay * i + (1 - FOUND * u) * AWAY * (i.sum() - i))) * BETA / PEOPLE
        bill = u.sum() * AWAY * (count - 1) * PEOPLE + 1e4 * infections[1:].sum()
        return [*-infections, *(infections - GAMMA * i), bill]

    y = np.concatenate([np.full(count, PEOPLE), np.zeros(count + 1)])
    y[[0, count]] += np.array([-1, 1]) * document["regions"][0]["initial"]["I"]
    times = np.union1d([piece.start for own in policy.pieces.values() for piece in own], [document["horizon"]])
    for span in pairwise(times):
        u = np.array([0, *(policy.value(f"testing[r{i}]", np.mean(span)) for i in range(1, count))])
        y = solve_ivp(rates, span, y, "DOP853", args=(u,), rtol=1e-12, atol=1e-20).y[:, -1]
    return y[-1]


@pytest.mark.parametrize(
    ("count", "horizon", "first_cases", "method"),
    [(2, 15, 1, "collocation"), (2, 50, 1e-8, "collocation"), (14, 30, 1, "collocation"), (45, 36, 1e-3, "condensed")],
)
def test_a_wave_that_grows_up_to_the_horizon(count, horizon, first_cases, method):
    """Every grid understates such a wave, so the explored cost is below that of any policy."""
    document = outbreak(count, horizon, first_cases)
    solution = ocp.solve(ocp.load(document))
    assert (solution.status, solution.method) == ("optimal", method)
    assert solution.cost == pytest.approx(cost_by_scipy(document, solution.policy), rel=1e-7)
    assert solution.cost <= min(solution.baselines.values())


def test_a_near_tie_is_settled_by_simulation(monkeypatch):
    right, explore = solved("sealed_border"), driver.placed_optima

    def misranked(*arguments, **options):
        best, rival, *others = explore(*arguments, **options)
        return [replace(rival, cost=best.cost * (1 - 1e-3)), best, *others]

    monkeypatch.setattr(driver, "placed_optima", misranked)
    solution = ocp.solve(shipped("sealed_border"))
    assert solution.cost == pytest.approx(right.cost, rel=1e-9)
    assert [rival.cost for rival in solution.rivals] == pytest.approx([rival.cost for rival in right.rivals])


def test_a_policy_is_not_optimal_if_exploration_saw_a_cheaper_one(monkeypatch):
    explore, found = driver.placed_optima, []

    def recorded(*arguments, **options):
        candidates = explore(*arguments, **options)
        found.extend(candidates)
        return candidates

    monkeypatch.setattr(driver, "placed_optima", recorded)
    monkeypatch.setattr(driver, "from_bang_bang", lambda *_: found[1:2])
    solution = ocp.solve(shipped("sealed_border"))
    assert solution.method == "condensed"
    assert solution.cost == pytest.approx(solved("sealed_border").cost, rel=1e-9)


def test_explored_switch_times_stand_in_for_those_of_collocation(monkeypatch):
    """Collocation confirms the arcs, but its own times are refused."""
    verify, judged = attempts.verify, []

    def refusing_the_first(problem, candidate, tolerance):
        judged.append(candidate)
        return verify(problem, replace(candidate, cost=0.0) if len(judged) == 1 else candidate, tolerance)

    monkeypatch.setattr(attempts, "verify", refusing_the_first)
    solution = ocp.solve(shipped("two_country"))
    monkeypatch.undo()
    # The third is the second after a Newton step on its switch times.
    assert len(judged) == 3
    assert solution.method == "collocation"
    condensed = ocp.solve(shipped("two_country"), method="condensed")
    assert all_junctions(solution) == pytest.approx(all_junctions(condensed), abs=5e-5)
