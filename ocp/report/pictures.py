"""Which pictures a result has."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from ocp.model.network import Network
from ocp.report.figures.canvas import Picture, pyplot_figures
from ocp.report.figures.custom import custom_pictures
from ocp.report.figures.epidemic import EpidemicFigures
from ocp.results.baselines import simulate_baselines
from ocp.results.records import Result, SimulationRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: Result) -> list[Figure]:
    return pyplot_figures(pictures(result, simulate_baselines(result)))


def pictures(result: Result, baselines: Mapping[str, SimulationRecord]) -> list[Picture]:
    """None for an attempt whose trajectory could not be computed."""
    if not math.isfinite(result.cost):
        return []
    model = result.scenario.model
    return (
        EpidemicFigures(result, model, baselines).pictures() if isinstance(model, Network) else custom_pictures(result)
    )
