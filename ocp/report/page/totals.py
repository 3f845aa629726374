"""The tables of an epidemic's totals: by policy, region, group and transition."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial

from ocp.arrays import Array
from ocp.report import findings, text
from ocp.report.comparison import comparison_rows
from ocp.report.evaluation import Evaluation, evaluation_of, reference_of
from ocp.report.page.table import Cell, Sortable, Table, amount
from ocp.results.outputs import Outputs, outputs_of
from ocp.results.records import Outcome, Result


def tables(result: Result, others: Mapping[str, Evaluation]) -> dict[str, Table]:
    outputs = outputs_of(result.scenario)
    if result.outcome is None or not math.isfinite(result.cost):
        return {}
    policies = [evaluation_of(result), *others.values()]
    found = {}
    if others:
        headings, *rows = comparison_rows(result, others)
        found["comparison"] = Table(headings, rows, sortable=False)
    if len(outputs.regions) > 1:
        found["regions"] = _regions(result, outputs, result.outcome)
    if outputs.transitions:
        found |= {"cost_parts": _cost_parts(outputs, policies), "transitions": _transitions(outputs, policies)}
    if len(outputs.groups) > 1:
        found["groups"] = _groups(outputs, result.outcome)
    return found


def _persons(count: float, outputs: Outputs) -> Sortable:
    return Sortable(findings.persons(count, outputs, text.compact), count)


def _labels(policies: Sequence[Evaluation]) -> list[str]:
    return [text.capitalized(one.label) for one in policies]


def _cost_parts(outputs: Outputs, policies: Sequence[Evaluation]) -> Table:
    parts = [findings.cost_by_part(one.outcome) for one in policies]
    rows = [[label, *(text.compact(own[name]) for own in parts)] for name, label in outputs.cost_parts.items()]
    rows.append(["Total", *(text.compact(one.cost) for one in policies)])
    return Table(["Part of the cost", *_labels(policies)], rows, sortable=False)


def _transitions(outputs: Outputs, policies: Sequence[Evaluation]) -> Table:
    moved = [one.outcome.transitions for one in policies if one.outcome]
    rows: list[list[Cell]] = [
        [
            f"{name} ({source or 'outside'} \u2192 {target or 'outside'})",
            *(_persons(own[name][:, outputs.paying].sum(), outputs) for own in moved),
        ]
        for name, source, target in outputs.transitions
    ]
    return Table(["Transition", *_labels(policies)], rows)


def _groups(outputs: Outputs, outcome: Outcome) -> Table:
    rows: list[list[Cell]] = [
        [name, *(_persons(count, outputs) for count in persons[:, outputs.paying].sum(axis=1))]
        for name, persons in outcome.transitions.items()
    ]
    return Table(["Transition", *outputs.groups], rows)


def _regions(result: Result, outputs: Outputs, outcome: Outcome) -> Table:
    def people(counts: Array) -> list[Cell]:
        return list(map(partial(_persons, outputs=outputs), counts.tolist()))

    def money(amounts: Array) -> list[Cell]:
        return [amount(own) if pays else "not paid" for own, pays in zip(amounts.tolist(), outputs.paying, strict=True)]

    totals, reference = findings.regional_totals(outputs, outcome), reference_of(result)
    theirs = findings.regional_totals(outputs, reference and reference.outcome)
    columns: dict[str, Sequence[Cell]] = {"Region": outputs.regions, "Residents": people(outputs.population)}
    if "spending" in totals:
        columns["Money spent"] = money(totals["spending"])
    for name in (name for name in ("tests", "doses") if name in totals and totals[name].any()):
        columns[name.capitalize()] = people(totals[name])
    for name in (name for name in ("deaths", "infections") if name in totals):
        columns[name.capitalize()] = people(totals[name])
        if theirs:
            columns[f"{name.capitalize()} averted"] = people(theirs[name] - totals[name])
    columns["Total cost"] = money(sum(outcome.cost_parts.values(), 0 * outputs.population))
    return Table(list(columns), list(zip(*columns.values(), strict=True)))
