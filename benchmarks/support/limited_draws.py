"""The random limited problems of the stress run. A seed always gives the same one.

Each is a compartment model with vaccination, and at times distancing and traveler testing. Its limits are set from a
random reference policy, which keeps them all. So no problem is infeasible, and the closer a limit lies to the
reference's own peak, the less room is left.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import ocp

# What each limit counts, whether it is a ceiling on a total, and the control that it needs.
LIMITS = {
    "pace": ("sum(doses)", False, "vaccination"),
    "stock": ("sum(doses)", True, "vaccination"),
    "local pace": ("sum_groups(doses)/sum_groups(population)", False, "vaccination"),
    "cap": ("sum(I)", False, "vaccination"),
    "beds": ("sum_groups(H)/sum_groups(population)", False, "vaccination"),
    "tests": ("sum(tests)", False, "testing"),
    "fatigue": ("sum(population*distancing)", True, "distancing"),
}


def draw_limited(seed: int) -> tuple[dict[str, Any], ocp.Policy]:
    """A scenario, and a policy that keeps its limits."""
    rng = np.random.default_rng([1618, seed])
    scenario = _model(rng, seed)
    reference = _reference(rng, scenario)
    offered = [name for name, (_, _, control) in LIMITS.items() if control in scenario["controls"]]
    chosen = rng.choice(offered, size=rng.integers(1, 5), replace=False).tolist()
    amounts = {name: f"cumulative({LIMITS[name][0]})" if LIMITS[name][1] else LIMITS[name][0] for name in chosen}
    probe = ocp.load(scenario | {"constraints": {name: f"{amount} <= 1e-9" for name, amount in amounts.items()}})
    reached = ocp.simulate(probe, reference).limits
    scenario["constraints"] = {}
    for name, amount in amounts.items():
        peak = max(limit.excess for limit in reached if limit.name.partition("[")[0] == name)
        room = rng.choice([1e-3, 0.02, 0.3, 2.0, 30.0], p=[0.3, 0.25, 0.25, 0.12, 0.08])
        scenario["constraints"][name] = f"{amount} <= {peak * (1 + room):.6e}"
    return scenario, reference


def _spread(rng: np.random.Generator, least: float, greatest: float) -> float:
    """Even in the logarithm, to three digits so that a printed scenario is the one that ran."""
    return float(f"{np.exp(rng.uniform(np.log(least), np.log(greatest))):.3g}")


def _model(rng: np.random.Generator, seed: int) -> dict[str, Any]:
    count = int(rng.choice([1, 2, 3, 5, 12, 30], p=[0.15, 0.35, 0.2, 0.12, 0.12, 0.06]))
    groups = [f"g{n}" for n in range(int(rng.choice([1, 2, 3], p=[0.5, 0.35, 0.15])))]
    gamma, period = _spread(rng, 0.1, 0.3), int(rng.choice([1, 7, 14, 30], p=[0.08, 0.42, 0.3, 0.2]))
    regions = []
    for n in range(count):
        size = _spread(rng, 1e4, 1e7)
        regions.append({
            "name": f"r{n}",
            "population": {group: round(size * rng.uniform(0.3, 1)) for group in groups},
            "parameters": {"beta": round(gamma * _spread(rng, 1.2, 2.8), 4)},
            "initial": {"I": round(size * _spread(rng, 1e-5, 3e-3), 2) if n == 0 or rng.random() < 0.4 else 0},
        })  # fmt: skip
    contacts = rng.uniform(0.2, 1, (len(groups),) * 2) + np.eye(len(groups))
    scenario: dict[str, Any] = {
        "name": f"limited_{seed}",
        "model": "compartments",
        "horizon": round(_spread(rng, 60, 120 if period == 1 else 400)),
        "decide_every": period,
        "compartments": ["S", "V", "E", "I", "H", "R"],
        "groups": groups,
        "contacts": (contacts / contacts.sum(axis=1).mean()).round(3).tolist(),
        "regions": regions,
        "parameters": {"beta": 0.3, "severe": {group: _spread(rng, 0.003, 0.1) for group in groups}},
        "controls": {"vaccination": {"max": _spread(rng, 0.003, 0.05), "per": ["region", "group"]}},
        "running_cost": {"admissions": f"{_spread(rng, 1e4, 1e6)}*admissions", "doses": f"{_spread(rng, 1, 60)}*doses"},
        "terminal_cost": {"to come": "1e4*severe*(E + I)"},
    }
    transmission, caught = "beta" + "*(1 + 0.2*cos(2*pi*t/365))" * int(rng.random() < 0.25), "0"
    if rng.random() < 0.45:
        scenario["controls"]["distancing"] = {"max": 0.6, "per": ["region"] * int(rng.random() < 0.6)}
        power = rng.choice([1, 2], p=[0.3, 0.7])
        scenario["running_cost"]["distancing"] = f"{_spread(rng, 3, 300)}*population*distancing**{power}"
        transmission += "*(1 - distancing)"
    scenario["definitions"] = {}
    if count > 1:
        sizes = np.array([sum(region["population"].values()) for region in regions])
        shares = np.array([[_spread(rng, 1e-4, 0.1) for _ in sizes] for _ in sizes]) / count
        weights = shares * np.minimum.outer(sizes, sizes) / sizes[:, None] * (1 - np.eye(count))
        scenario["travel"] = {"weights": (weights + np.diag(1 - weights.sum(axis=1))).tolist()}
        if rng.random() < 0.4:
            scenario["controls"]["testing"], caught = {"max": 1, "per": ["region"]}, "0.9*testing"
            scenario["definitions"]["tests"] = "testing*arriving(population)"
            scenario["running_cost"]["tests"] = f"{_spread(rng, 1, 30)}*tests"
    scenario["definitions"]["exposure"] = f"force({transmission}, I, {caught})"
    scenario["transitions"] = {
        "doses": {"from": "S", "to": "V", "rate": "vaccination"},
        "infections": {"from": "S", "to": "E", "rate": "exposure"},
        "breakthroughs": {"from": "V", "to": "E", "rate": f"{_spread(rng, 0.05, 0.4)}*exposure"},
        "onsets": {"from": "E", "to": "I", "rate": _spread(rng, 0.2, 0.5)},
        "admissions": {"from": "I", "to": "H", "rate": f"{gamma}*severe"},
        "recoveries": {"from": "I", "to": "R", "rate": f"{gamma}*(1 - severe)"},
        "discharges": {"from": "H", "to": "R", "rate": 0.1},
    }
    if rng.random() < 0.3:
        scenario["transitions"]["waning"] = {"from": "R", "to": "S", "rate": _spread(rng, 1e-3, 1e-2)}
    return scenario


def _reference(rng: np.random.Generator, scenario: dict[str, Any]) -> ocp.Policy:
    """Each kind of control at one level, from very little to nearly its maximum."""
    pieces = {}
    for name, control in scenario["controls"].items():
        level = control["max"] * (0.98 if rng.random() < 0.15 else _spread(rng, 0.02, 0.9))
        regions = [f"[{region['name']}]" for region in scenario["regions"]] if "region" in control["per"] else [""]
        groups = [f"[{group}]" for group in scenario["groups"]] if "group" in control["per"] else [""]
        for element in (region + group for region in regions for group in groups):
            pieces[name + element] = [(0, scenario["horizon"], "interior", level)]
    return ocp.Policy(pieces)
