"""Scenarios for the benchmarks, and their numbers and policies in forms that need no ocp."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

import ocp
from ocp.model.network import Network, RegionControl
from ocp.policy import Array, Policy

SHIPPED = Path(__file__).resolve().parents[2] / "scenarios"
NEIGHBOURS = 6  # of each region in a sparse network


def shipped(name: str, overrides: dict[str, Any] | None = None) -> ocp.Scenario:
    return ocp.load(SHIPPED / f"{name}.yaml", overrides or {})


def synthetic(count: int, *, sparse: bool = False, horizon: float = 365) -> ocp.Scenario:
    """Regions scattered on a square, with gravity travel, SEIR with vaccination, and testing optimised in all."""
    rng = np.random.default_rng(count)
    population = np.round(np.exp(rng.uniform(np.log(2e5), np.log(4e6), count)))
    places = rng.random((count, 2))
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    pull = np.outer(population, population) / (distance + 0.05) ** 2 * ~np.eye(count, dtype=bool)
    if sparse:
        near = distance <= np.sort(distance, axis=1)[:, [min(NEIGHBOURS, count - 1)]]
        pull *= near | near.T
    away = rng.uniform(0.005, 0.03, count)
    weights = pull / pull.sum(axis=1, keepdims=True) * away[:, None] + np.diag(1 - away)
    regions: list[dict[str, Any]] = [
        {"name": f"r{i}", "population": people} for i, people in enumerate(population.tolist())
    ]
    for region, beta in zip(regions, rng.uniform(0.29, 0.38, count).tolist(), strict=True):
        region["beta"] = {"uu": beta, "uv": 0.6 * beta, "vu": 0.3 * beta, "vv": 0.18 * beta}
    # One outbreak for each 25 regions, so that the share which the wave reaches does not fall as the network grows.
    for region in regions[::25]:
        region["initial"] = {"E": 1500, "I": 1000}
    fatality = {"unvaccinated": 0.005, "vaccinated": 0.001}
    disease = {"sigma": 0.25, "gamma": {"unvaccinated": 0.16, "vaccinated": 0.2}, "vaccination": 0.003}
    return ocp.load(
        {
            "name": f"{'sparse' if sparse else 'dense'}_{count}",
            "model": "seir_vaccination",
            "horizon": horizon,
            "defaults": disease | {"test_sensitivity": 0.9, "testing": "optimize"},
            "regions": regions,
            "travel": {"weights": weights.tolist()},
            "cost": {
                "test": 20,
                "positive": 500,
                "death": 5e6,
                "fatality_removed": fatality,
                "fatality_infectious": fatality,
            },
        }
    )


def network_of(scenario: ocp.Scenario) -> Network:
    if not isinstance(scenario.model, Network):
        raise SystemExit(f"{scenario.name}: this benchmark takes epidemic scenarios only.")
    return scenario.model


def numbers(scenario: ocp.Scenario) -> dict[str, Any]:
    """A network as plain lists, ready for JSON. `testing` is None where it is optimised."""
    network = network_of(scenario)
    arrays = "horizon compatriot_contacts population initial sigma gamma test_sensitivity weights susceptible_weights"
    arrays += " infectious_weights test positive dose death fatality_removed fatality_infectious paying"
    contacts = network.population if network.incidence == "frequency" else 1.0
    return {key: np.array(getattr(network, key)).tolist() for key in arrays.split()} | {
        "contact_rates": (network.beta / contacts).tolist(),
        "testing": [None if lever.optimize else _level(lever, network.horizon) for lever in network.testing],
        "max_testing": [lever.maximum for lever in network.testing],
        "vaccination": [_level(lever, network.horizon) for lever in network.vaccination],
    }


def _level(lever: RegionControl, horizon: float) -> float:
    if lever.optimize or any(start > 0 or end < horizon for start, end, _ in lever.schedule):
        raise SystemExit("The benchmarks' own equations take fixed levels only, besides optimised testing.")
    return lever.schedule[0][2] if lever.schedule else 0.0


def tabulate(policy: Policy) -> tuple[Array, Array]:
    """Edges, and the controls (controls, pieces) between them."""
    edges = np.unique([time for pieces in policy.pieces.values() for piece in pieces for time in piece[:2]])
    return edges, np.array([policy.value(name, edges[:-1]) for name in policy.pieces])


def testing_windows(policy: Policy) -> dict[str, list[tuple[float, float]]]:
    """When each control is above its minimum."""
    return {name: [(arc.start, arc.end) for arc in arcs if arc.kind != "min"] for name, arcs in policy.arcs.items()}


def switch_error(first: Policy, second: Policy) -> float | None:
    """The greatest difference between matching switch times, in days. None if the windows do not match in number."""
    ours, theirs = testing_windows(first), testing_windows(second)
    if any(len(ours[name]) != len(theirs[name]) for name in ours):
        return None
    return max(float(np.abs(np.subtract(ours[name], theirs[name])).max(initial=0)) for name in ours)


def attempt(scenario: ocp.Scenario, **options: Any) -> ocp.Solution:
    """The solution, verified or not."""
    try:
        return ocp.solve(scenario, **options)
    except ocp.SolveError as error:
        return error.solution
