"""Which pictures a result has."""

from __future__ import annotations

import math
from collections.abc import Mapping

from matplotlib.figure import Figure

from ocp.api import simulate
from ocp.epidemic.network import Network
from ocp.report.figures.canvas import Picture, pyplot_figures
from ocp.report.figures.custom import custom_pictures
from ocp.report.figures.epidemic import EpidemicFigures
from ocp.solution import Simulation, Solution


def plot(result: Solution | Simulation) -> list[Figure]:
    return pyplot_figures(pictures(result, simulate_baselines(result)))


def simulate_baselines(result: Solution | Simulation) -> dict[str, Simulation]:
    if isinstance(result, Simulation) or not result.policy.pieces or not math.isfinite(result.cost):
        return {}
    return {name: simulate(result.scenario, policy) for name, policy in result.baseline_policies.items()}


def pictures(result: Solution | Simulation, baselines: Mapping[str, Simulation]) -> list[Picture]:
    """None for an attempt whose course could not be computed."""
    if not math.isfinite(result.cost):
        return []
    model = result.scenario.model
    return (
        EpidemicFigures(result, model, baselines).pictures() if isinstance(model, Network) else custom_pictures(result)
    )
