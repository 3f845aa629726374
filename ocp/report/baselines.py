"""A solution's baselines, simulated in full."""

from __future__ import annotations

import math
from dataclasses import replace

from ocp.api import simulate
from ocp.epidemic.baselines import baseline_network
from ocp.epidemic.network import Network
from ocp.solution import Simulation, Solution


def simulate_baselines(result: Solution | Simulation) -> dict[str, Simulation]:
    network = result.scenario.model
    if isinstance(result, Simulation) or not isinstance(network, Network) or not math.isfinite(result.cost):
        return {}
    return {
        name: simulate(replace(result.scenario, model=baseline_network(network, name)), policy)
        for name, policy in result.baseline_policies.items()
    }
