"""The tables of an epidemic's totals: by policy, region, group and transition."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from ocp.arrays import Array
from ocp.report import findings, text
from ocp.report.evaluation import Evaluation, evaluation_of, reference_of
from ocp.report.page.table import Cell, Sortable, Table, amount
from ocp.report.statements import players
from ocp.report.statements.comparison import comparison_rows
from ocp.results.outputs import Outputs, outputs_of
from ocp.results.records import Outcome, Result, SolutionRecord, Uncertainty

MOST_KEYS = 6  # of the draws; draws.csv has them all


def tables(result: Result, others: Mapping[str, Evaluation]) -> dict[str, Table]:
    outputs = outputs_of(result.scenario)
    found = {}
    if others or findings.other_policies(result):
        headings, *rows = comparison_rows(result, others)
        found["comparison"] = Table(headings, rows, sortable=False)
    if result.outcome is None or not math.isfinite(result.cost):
        return found
    policies = [evaluation_of(result), *others.values()]
    if isinstance(result, SolutionRecord) and result.players:
        found["players"] = _players(result, outputs, others.get("cooperation"))
    if isinstance(result, SolutionRecord) and result.uncertainty:
        found["draws"] = _draws(result.draws, result.uncertainty)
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


def _players(solution: SolutionRecord, outputs: Outputs, cooperation: Evaluation | None) -> Table:
    own = findings.regional_totals(outputs, solution.outcome)
    theirs = findings.regional_totals(outputs, cooperation.outcome if cooperation else None)
    shown: dict[str, Callable[[float], Cell]] = {"spending": amount, "deaths": partial(_persons, outputs=outputs)}
    names, place = [name for name in shown if name in theirs], {name: k for k, name in enumerate(outputs.regions)}
    rows = [
        [
            region,
            amount(one.cost),
            amount(one.cooperative_cost),
            Sortable(text.more_or_less(one.cost, one.cooperative_cost), one.cost - one.cooperative_cost),
            *(shown[name](own[name][place[region]] - theirs[name][place[region]]) for name in names),
        ]
        for region, one in players.ranked(solution)
    ]
    changes = [f"Change in {name}" for name in names]
    where = "the equilibrium" if findings.is_verified(solution) else "this attempt"
    return Table(["Region", f"Cost in {where}", "Cost in cooperation", "It pays", *changes], rows)


def _draws(costs: Sequence[float], uncertainty: Uncertainty) -> Table:
    def given(value: object) -> Cell:
        return amount(value, text.number) if isinstance(value, int | float) else text.shortened(str(value), 40)

    columns: dict[str, Sequence[Cell]] = {"Draw": [str(number + 1) for number in range(len(costs))]}
    columns["Cost"] = list(map(amount, costs))
    if uncertainty.nominal_costs:
        gains = np.subtract(uncertainty.nominal_costs, costs)
        columns["Gain over the nominal policy"] = list(map(amount, gains.tolist()))
    if uncertainty.informed_costs:
        regrets = np.subtract(costs, uncertainty.informed_costs)
        columns["Worth of knowing the draw"] = list(map(amount, regrets.tolist()))
    for key in list(uncertainty.samples[0])[:MOST_KEYS]:
        columns[key.replace(".", ".\u200b")] = [given(values[key]) for values in uncertainty.samples]  # may break there
    return Table(list(columns), list(zip(*columns.values(), strict=True)))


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
    theirs = findings.regional_totals(outputs, reference.outcome if reference else None)
    columns: dict[str, Sequence[Cell]] = {"Region": outputs.regions, "Residents": people(outputs.population)}
    if "spending" in totals:
        columns["Money spent"] = money(totals["spending"])
    columns |= {name.capitalize(): people(totals[name]) for name in ("tests", "doses") if np.any(totals.get(name, 0))}
    for name in (name for name in ("deaths", "infections") if name in totals):
        columns[name.capitalize()] = people(totals[name])
        if theirs:
            columns[f"{name.capitalize()} averted"] = people(theirs[name] - totals[name])
    columns["Total cost"] = money(sum(outcome.cost_parts.values(), 0 * outputs.population))
    return Table(list(columns), list(zip(*columns.values(), strict=True)))
