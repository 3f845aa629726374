"""Which pictures a result has."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from ocp.epidemic.network import Network
from ocp.report.baselines import simulate_baselines
from ocp.report.figures.canvas import Picture, pyplot_figures
from ocp.report.figures.custom import custom_pictures
from ocp.report.figures.epidemic import EpidemicFigures
from ocp.solution import Simulation, Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: Solution | Simulation) -> list[Figure]:
    return pyplot_figures(pictures(result, simulate_baselines(result)))


def pictures(result: Solution | Simulation, baselines: Mapping[str, Simulation]) -> list[Picture]:
    """None for an attempt whose trajectory could not be computed."""
    if not math.isfinite(result.cost):
        return []
    model = result.scenario.model
    return (
        EpidemicFigures(result, model, baselines).pictures() if isinstance(model, Network) else custom_pictures(result)
    )
