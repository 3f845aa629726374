"""The page from its parts, within its limit on size."""

from __future__ import annotations

import base64
import hashlib
import html
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from ocp.report import controls, findings, text
from ocp.report.evaluation import Evaluation
from ocp.report.page import details, totals
from ocp.report.page.maps import page_maps
from ocp.report.page.picker import picker_data
from ocp.report.page.table import Cell
from ocp.report.statements import answer, comparison, draws, players
from ocp.results.outputs import outputs_of
from ocp.results.records import Result, SimulationRecord, SolutionRecord

MOST_BYTES = 4_900_000
# A page that is too large is made again with these shares of the limits below. The result folder has the rest.
SHARES = (1.0, 0.6, 0.3, 0.1, 0.01, 0.001)
MOST_CELLS = 45_000  # in one table
MOST_SCENARIO_CHARACTERS = 100_000
MOST_SVG_BYTES = 300_000  # beyond which the PNG is taken, if it is smaller
SHORT_TABLE = 12  # rows; a longer table scrolls, and can be filtered


def report_html(
    result: Result,
    others: Mapping[str, Evaluation],
    captions: Mapping[str, str],
    images: Mapping[str, bytes],
    scenario_text: str,
) -> bytes:
    """`captions` are by the name of a figure, and `images` by path in the result folder. Either may lack any figure."""
    outputs, solution = outputs_of(result.scenario), result if isinstance(result, SolutionRecord) else None
    script, figures = _asset("report.js"), answer.key_figures(result)
    content = {
        "result": result,
        "solution": solution,
        "verified": solution and findings.is_verified(solution),
        "outputs": outputs,
        "epidemic": bool(outputs.regions),
        "period": controls.period_in_words(outputs) if outputs.start else "",
        "advice": answer.advice(result),
        "choice": comparison.choice_in_words(result) if isinstance(result, SimulationRecord) else "",
        "alternatives": {label: answer.advice(one) for label, one in findings.other_policies(result).items()},
        "draws": draws.draw_lines(solution) if solution else [],
        "players": players.sentences(solution) if solution and solution.players else [],
        "key_figures": figures,
        "scope": answer.scope(result) if figures else "",
        "consequences": answer.consequences(result, others),
        "analytic": findings.analytic_lines(solution) if solution else [],
        "checks": details.checks(solution) if solution else [],
        "tables": totals.tables(result, others) | details.tables(result),
        "short_table": SHORT_TABLE,
        "style": Markup(_asset("report.css")),
        "script": Markup(script),
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    drawn = [name for name in captions if f"figures/{name}.svg" in images]
    for share in SHARES:
        characters = int(share * MOST_SCENARIO_CHARACTERS)
        page = _template().render(
            **content,
            figures={name: _figure(name, captions[name], images, share) for name in drawn},
            maps=page_maps(result, share),
            picker=picker_data(result, share),
            most_cells=int(share * MOST_CELLS),
            scenario_lines=scenario_text[:characters].splitlines(),
            scenario_is_cut=len(scenario_text) > characters,
        )
        if len(encoded := page.encode()) <= MOST_BYTES:
            break
    return encoded


def _figure(name: str, caption: str, images: Mapping[str, bytes], share: float) -> dict[str, str]:
    svg, png = images[f"figures/{name}.svg"], images[f"figures/{name}.png"]
    kind, data = ("png", png) if len(svg) > max(share * MOST_SVG_BYTES, len(png)) else ("svg+xml", svg)
    return {"caption": caption, "source": Markup(f"data:image/{kind};base64,{base64.b64encode(data).decode()}")}


def _asset(name: str) -> str:
    return (files("ocp.report.page") / "templates" / name).read_text(encoding="utf-8")


@cache
def _template() -> jinja2.Template:
    def finalize(value: Any) -> Any:
        return text.printable(value) if type(value) is str else value  # markup is a subclass, and stays as it is

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=finalize,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"whole_dates": _whole_dates, "cells": _cells, "capitalized": text.capitalized}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": True, "allow_nan": False}
    return environment.get_template("report.html")


def _whole_dates(words: str) -> Markup:
    """The words as markup in which no line breaks within a date."""
    return Markup(_escaped(words))


def _escaped(words: str) -> str:
    safe = html.escape(text.printable(words))
    return text.DATE.sub(r"<time>\g<0></time>", safe) if "-" in safe else safe


def _cells(row: list[Cell]) -> Markup:
    """The first cell names the row."""
    first, *rest = (("", cell) if isinstance(cell, str) else (f' data-key="{cell.key:.5g}"', cell.text) for cell in row)
    heading = f'<th scope="row"{first[0]}>{_escaped(first[1])}</th>'
    return Markup(heading + "".join(f"<td{key}>{_escaped(words)}</td>" for key, words in rest))
