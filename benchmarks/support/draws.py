"""The random scenarios of the stress run. A seed always gives the same one."""

from __future__ import annotations

from typing import Any

import numpy as np

MODELS = ("sir", "seir", "seir_vaccination")


def draw(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([2718, seed])
    model = MODELS[seed % len(MODELS)]
    count = int(rng.choice([2, 3, 4, 5], p=[0.7, 0.15, 0.1, 0.05]))
    gamma = _spread(rng, 0.05, 0.3)
    regions = [_region(rng, model, f"r{index}", gamma) for index in range(count)]
    _seed_infection(rng, regions[-1])
    for index, region in enumerate(regions):
        if index == 0 or (count > 2 and rng.random() < 0.7):
            region["testing"] = "optimize"
        elif rng.random() < 0.25:
            region["testing"] = round(rng.random(), 2)
    scenario = {
        "name": f"seed_{seed}",
        "model": model,
        "horizon": round(_spread(rng, 10, 2000) if rng.random() < 0.6 else _spread(rng, 100, 700)),
        "compatriot_contacts": bool(rng.random() < 0.5),
        "regions": regions,
        "travel": _travel(rng, np.array([region["population"] for region in regions])),
        "cost": _prices(rng, model),
    }
    if rng.random() < 0.1:
        _use_density_incidence(scenario)
    return scenario


def _spread(rng: np.random.Generator, least: float, greatest: float) -> float:
    """Even in the logarithm, to three digits so that a printed scenario is the one that ran."""
    return float(f"{np.exp(rng.uniform(np.log(least), np.log(greatest))):.3g}")


def _region(rng: np.random.Generator, model: str, name: str, gamma: float) -> dict[str, Any]:
    beta = round(gamma * _spread(rng, 0.5, 8), 5)
    region = {"name": name, "population": _spread(rng, 1e3, 1e9), "beta": beta, "gamma": gamma}
    if rng.random() < 0.5:
        region["test_sensitivity"] = float(rng.choice([0.5, 0.7, 0.9, 0.99]))
    if model != "sir":
        region["sigma"] = _spread(rng, 0.1, 0.5)
    if model == "seir_vaccination":
        caught, passed_on = _spread(rng, 0.1, 0.9), _spread(rng, 0.3, 1)
        factors = {"uu": 1, "uv": passed_on, "vu": caught, "vv": caught * passed_on}
        region["beta"] = {pair: round(beta * factor, 5) for pair, factor in factors.items()}
        region["gamma"] = {"unvaccinated": gamma, "vaccinated": round(1.25 * gamma, 5)}
        region["vaccination"] = _spread(rng, 5e-4, 1e-2) if rng.random() < 0.85 else 0.0
    return region


def _seed_infection(rng: np.random.Generator, region: dict[str, Any]) -> None:
    cases = rng.choice([0, 1, max(round(region["population"] * _spread(rng, 1e-6, 1e-2)), 2)], p=[0.05, 0.4, 0.55])
    region["initial"] = {"I": float(cases)}


def _travel(rng: np.random.Generator, population: np.ndarray) -> dict[str, Any]:
    count = len(population)
    # Each flow is a share of the smaller of its two regions, so that no village hosts a million visitors.
    shares = np.array([[_spread(rng, 1e-5, 0.05) for _ in population] for _ in population])
    weights = shares * np.minimum.outer(population, population) / population[:, None]
    weights *= (rng.random((count, count)) < 0.92) & ~np.eye(count, dtype=bool)
    if rng.random() < 0.08:
        isolated = rng.integers(count)
        weights[isolated], weights[:, isolated] = 0, 0
    travel: dict[str, Any] = {"weights": (weights + np.diag(1 - weights.sum(axis=1))).tolist()}
    # Where the susceptible stay at home, perfect tests can keep the disease out, and rival optima arise.
    if (kind := rng.random()) < 0.45:
        travel["susceptible"] = 0.0 if kind < 0.35 else _spread(rng, 0.01, 1)
    if rng.random() < 0.2:
        travel["infectious"] = _spread(rng, 0.1, 1)
    return travel


def _prices(rng: np.random.Generator, model: str) -> dict[str, Any]:
    prices = {
        "test": _spread(rng, 0.1, 200),
        "positive": _spread(rng, 10, 1000),
        "death": _spread(rng, 1e5, 1e7) if rng.random() < 0.95 else 0.0,
        "fatality_removed": _spread(rng, 5e-4, 1e-2),
        "fatality_infectious": _spread(rng, 5e-4, 1e-2),
    }
    if (kind := rng.random()) < 0.08:
        prices |= {"test": 0.0} | ({"positive": 0.0} if kind < 0.04 else {})
    if model == "seir_vaccination" and rng.random() < 0.3:
        prices["dose"] = _spread(rng, 5, 50)
    return prices


def _use_density_incidence(scenario: dict[str, Any]) -> None:
    scenario["incidence"] = "density"
    for region in scenario["regions"]:
        beta, people = region["beta"], region["population"]
        region["beta"] = (
            {pair: rate / people for pair, rate in beta.items()} if isinstance(beta, dict) else beta / people
        )
