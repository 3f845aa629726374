"""The forms of a custom problem, in the order in which they are tried."""

from __future__ import annotations

from collections.abc import Iterator

from ocp.compile.custom.epigraphs import with_epigraphs
from ocp.results.analysis import Analysis
from ocp.results.restating.controls import Restated
from ocp.results.restating.epigraphs import EpigraphAnalysis
from ocp.results.restating.form import Form


def forms_of(stated: Analysis) -> Iterator[tuple[Analysis, Form]]:
    """The one with the fewest kinks comes first. Most problems have one."""
    analysis = with_controls_for_kinks(stated)
    yield analysis, _restated(first := Restated(analysis.system, in_rates=True))
    if first.relaxed:
        yield analysis, _restated(Restated(analysis.system))
    if analysis is not stated:
        yield stated, _restated(Restated(stated.system))


def with_controls_for_kinks(stated: Analysis) -> Analysis:
    epigraphs = with_epigraphs(stated.system)
    return EpigraphAnalysis(stated, epigraphs) if epigraphs else stated


def _restated(form: Restated) -> Form:
    return Form(form.stated) if form.system is form.stated else form
