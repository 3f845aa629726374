"""Scenarios and small helpers that the tests of the solver share."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import ocp
from ocp.results.analysis import analysis_of
from ocp.solver.problem import MayerProblem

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


def problem_of(scenario, small=None):
    """The scenario as the solver sees it. A compartment model that is not `small` gets native kernels."""
    problem = MayerProblem(analysis_of(scenario).system)
    problem.small = problem.small if small is None else small
    return problem


def integrated(result):
    """The solver's `StateTrajectory` behind a solution or a simulation."""
    return result.trajectory._states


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


def sir(horizon=100, population=1e6, beta=0.3, gamma=0.1, cases=1000, distancing=None, **keys):
    """A builder with the transitions `infections` and `recoveries`. `distancing` gives the keys of a control u."""
    m = ocp.Compartments(horizon, population, **keys)
    m.compartment("S"), m.compartment("I", initial=cases), m.compartment("R")
    m.series("beta", beta) if isinstance(beta, dict) and 0 in beta else m.parameter("beta", beta)
    m.parameter("gamma", gamma)
    if distancing:
        m.control("u", **distancing)
    m.transition("infections", "S", "I", rate=f"beta*{'(1 - u)*' if distancing else ''}I/population")
    m.transition("recoveries", "I", "R", rate="gamma")
    return m


def scenario_of(builder):
    return ocp.Scenario.from_compartments(builder)
