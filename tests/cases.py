"""Scenarios and small helpers that the tests of the solver share."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import ocp

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference cases in ../shared are absent")


def shipped(name, overrides=None):
    return ocp.load(ROOT / "scenarios" / f"{name}.yaml", overrides)


@cache
def solved(name):
    return ocp.solve(shipped(name))


def attempt(scenario, **options):
    with pytest.raises(ocp.SolveError) as caught:
        ocp.solve(scenario, **options)
    return caught.value.solution


def kinds(solution, control):
    return [arc.kind for arc in solution.arcs[control]]


def junctions(solution, control):
    return [arc.start for arc in solution.arcs[control][1:]]


def all_junctions(solution):
    return [time for control in sorted(solution.arcs) for time in junctions(solution, control)]


def network(count, seed=0, model="sir", **keys):
    """A dense network in which every region chooses its testing."""
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.002, 0.03, (count, count)) / count
    np.fill_diagonal(weights, 0)
    np.fill_diagonal(weights, 1 - weights.sum(axis=1))
    regions = [
        {"name": f"r{i}", "population": rng.uniform(5e5, 3e6), "beta": rng.uniform(0.24, 0.32)} for i in range(count)
    ]
    regions[0]["initial"] = {"I": 1000}
    defaults = {"gamma": 0.16, "testing": "optimize", "test_sensitivity": 0.9}
    defaults |= {"sigma": 0.3} if model != "sir" else {}
    cost = {"test": 20, "positive": 500, "death": 5e6, "fatality_removed": 0.005, "fatality_infectious": 0.005}
    document = {"model": model, "horizon": 200, "defaults": defaults, "regions": regions, "cost": cost}
    return document | {"travel": {"weights": weights.tolist()}} | keys


def custom(**keys):
    return ocp.load({"model": "custom", **keys})
