"""Random networks of the built-in models that use every key, as the paper's numbers and as scenarios."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
from paper_equations import Array, Paper

import ocp
from ocp.policy import Piece

MODELS = ("sir", "seir", "seir_vaccination")
READINGS = list(product(MODELS, ("frequency", "density"), (True, False)))
HORIZON = 60.0
# The first region optimises both levers, the second follows schedules, and any others hold fixed levels.
TESTING = (Piece(0, 7.3, "min", 0), Piece(7.3, 31.9, "max", 1), Piece(31.9, HORIZON, "singular", 0.4))
VACCINATION = (Piece(0, 18.2, "max", 0.02), Piece(18.2, HORIZON, "singular", 0.004))
SCHEDULES = {"testing": [[5.5, 20.0, 0.8], [40.0, 52.5, 0.3]], "vaccination": [[12.0, 40.0, 0.01]]}
LEVELS = {"testing": 0.35, "vaccination": 0.003}


def random_weights(rng: np.random.Generator, count: int, links: int) -> Array:
    weights = np.zeros((count, count))
    for home, row in enumerate(weights):
        places = rng.choice(np.delete(np.arange(count), home), min(links, count - 1), replace=False)
        row[places] = rng.uniform(0.005, 0.06, len(places))
        row[home] = 1 - row.sum()
    return weights


def random_paper(model: str, incidence: str, compatriots: bool, count: int = 3, links: int = 3) -> Paper:
    rng = np.random.default_rng([MODELS.index(model), len(incidence), compatriots, count])
    statuses, stages = 2 if model == "seir_vaccination" else 1, 3 if model == "sir" else 4
    population = rng.uniform(2e5, 2e6, count)
    initial = population * rng.uniform(1e-4, 2e-3, (stages, statuses, count))
    initial[0, 1:] *= 100
    initial[0, 0] += population - initial.sum(axis=(0, 1))
    return Paper(
        model=model,
        horizon=HORIZON,
        incidence=incidence,
        compatriot_contacts=compatriots,
        population=population,
        initial=initial,
        beta=rng.uniform(0.15, 0.45, (statuses, statuses, count)) / (population if incidence == "density" else 1),
        sigma=rng.uniform(0.2, 0.4, (statuses, count)),
        gamma=rng.uniform(0.08, 0.2, (statuses, count)),
        sensitivity=rng.uniform(0.6, 1, count),
        w=random_weights(rng, count, links),
        wS=np.array([random_weights(rng, count, links) for _ in range(statuses)]),
        wI=np.array([random_weights(rng, count, links) for _ in range(statuses)]),
        test=rng.uniform(1, 20, count),
        positive=rng.uniform(50, 500, count),
        dose=rng.uniform(10, 50, count),
        death=rng.uniform(5e5, 2e6, count),
        fatality_removed=rng.uniform(1e-3, 5e-3, (statuses, count)),
        fatality_infectious=rng.uniform(1e-3, 5e-3, (statuses, count)),
        paying=np.arange(count) % 3 != 2,
    )


def by_status(values: Array) -> Any:
    return (
        values[0].tolist()
        if len(values) == 1
        else {"unvaccinated": values[0].tolist(), "vaccinated": values[1].tolist()}
    )


def compartments(p: Paper) -> list[str]:
    return [
        stage + status for stage in ("SIR" if p.model == "sir" else "SEIR") for status in ("", "_v")[: len(p.gamma)]
    ]


def region_keys(p: Paper, i: int) -> dict[str, Any]:
    betas = p.beta[..., i].ravel().tolist()
    levers = [{"testing": "optimize", "vaccination": "optimize"}, SCHEDULES, LEVELS][min(i, 2)]
    keys = {
        "name": f"r{i}",
        "population": float(p.population[i]),
        "beta": betas[0] if len(betas) == 1 else dict(zip(("uu", "uv", "vu", "vv"), betas, strict=True)),
        "gamma": by_status(p.gamma[:, i]),
        "initial": dict(zip(compartments(p)[1:], p.initial[..., i].ravel()[1:].tolist(), strict=True)),
        "testing": levers["testing"],
        "test_sensitivity": float(p.sensitivity[i]),
        "cost": {price: float(getattr(p, price)[i]) for price in ("test", "positive", "death")}
        | {share: by_status(getattr(p, share)[:, i]) for share in ("fatality_removed", "fatality_infectious")},
    }
    if p.model != "sir":
        keys["sigma"] = by_status(p.sigma[:, i])
    if p.model == "seir_vaccination":
        keys |= {"vaccination": levers["vaccination"]} | ({"max_vaccination": 0.02} if i == 0 else {})
        keys["cost"]["dose"] = float(p.dose[i])
    return keys


def load(p: Paper, overrides: dict[str, Any] | None = None) -> ocp.Scenario:
    """Through the scenario's own keys, so that a key read into the wrong place is caught as well."""
    keys = {
        "model": p.model,
        "horizon": p.horizon,
        "incidence": p.incidence,
        "compatriot_contacts": p.compatriot_contacts,
        "regions": [region_keys(p, i) for i in p.regions],
        "travel": {"weights": p.w.tolist(), "susceptible": by_status(p.wS), "infectious": by_status(p.wI)},
        "cost": {"regions": [f"r{i}" for i in np.flatnonzero(p.paying)]},
    }
    return ocp.load(keys, overrides or {})


def inputs_at(p: Paper, time: float) -> tuple[Array, Array]:
    levers = []
    for lever, pieces in (("testing", TESTING), ("vaccination", VACCINATION)):
        chosen = sum(piece.value for piece in pieces if piece.start <= time < piece.end)
        scheduled = sum(level for start, end, level in SCHEDULES[lever] if start <= time < end)
        levers.append(np.array([chosen, scheduled] + [LEVELS[lever]] * (len(p.regions) - 2)))
    return levers[0], levers[1] * (len(p.gamma) == 2)
