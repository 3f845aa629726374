"""A solution's baselines, simulated in full."""

from __future__ import annotations

import math

from ocp.results.analysis import baseline_scenario
from ocp.results.records import Result, SimulationRecord
from ocp.results.solving import simulate_policy


def simulate_baselines(result: Result) -> dict[str, SimulationRecord]:
    if isinstance(result, SimulationRecord) or not math.isfinite(result.cost):
        return {}
    policies = result.baseline_policies.items()
    return {name: simulate_policy(baseline_scenario(result.scenario, name), policy) for name, policy in policies}
