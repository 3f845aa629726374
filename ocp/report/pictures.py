"""Which pictures a result has."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from ocp.report.evaluation import Evaluation, evaluate_others
from ocp.report.figures.alternatives import alternative_pictures
from ocp.report.figures.canvas import Picture, pyplot_figures
from ocp.report.figures.compartments import CompartmentFigures
from ocp.report.figures.custom import custom_pictures
from ocp.report.figures.epidemic import EpidemicFigures
from ocp.report.figures.maps import map_pictures
from ocp.report.figures.prices import price_pictures
from ocp.results.outputs import outputs_of_result
from ocp.results.records import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: Result) -> list[Figure]:
    return pyplot_figures(pictures(result, evaluate_others(result)))


def pictures(result: Result, baselines: Mapping[str, Evaluation]) -> list[Picture]:
    """None for an attempt whose trajectory could not be computed."""
    if not math.isfinite(result.cost):
        return []
    outputs = outputs_of_result(result)
    figures = EpidemicFigures if outputs.stages else CompartmentFigures
    own = figures(result, outputs, baselines).pictures() if outputs.regions else custom_pictures(result)
    return alternative_pictures(result, baselines) + own + map_pictures(result) + price_pictures(result)
