"""Policies side by side, for the verdict and the report."""

from __future__ import annotations

from collections.abc import Mapping

from ocp.report import findings, text
from ocp.report.answer import cost_of_a_death_averted
from ocp.report.evaluation import Evaluation, evaluation_of, reference_of
from ocp.results.outputs import outputs_of
from ocp.results.records import Result


def comparison_rows(result: Result, others: Mapping[str, Evaluation]) -> list[list[str]]:
    """A column for each policy, under a first row of headings. What is averted is counted against the reference."""
    outputs, reference = outputs_of(result.scenario), reference_of(result)
    policies = [evaluation_of(result), *others.values()]
    totals = [findings.paying_totals(outputs, one.outcome) for one in policies]
    theirs = findings.paying_totals(outputs, reference and reference.outcome)

    def people(count: float) -> str:
        return findings.persons(count, outputs, text.compact)

    def against(heading: str, cells: list[str]) -> list[str]:
        return [heading, *("" if one is reference else cell for one, cell in zip(policies, cells, strict=True))]

    rows = [["", *(text.capitalized(one.label) for one in policies)]]
    if "spending" in totals[0]:
        rows.append(["Money spent", *(text.compact(own["spending"]) for own in totals)])
    for name in ("tests", "doses", "deaths", "infections"):
        if name in totals[0] and any(own[name] for own in totals):
            rows.append([name.capitalize(), *(people(own[name]) for own in totals)])
            if theirs and name in ("deaths", "infections"):
                rows.append(
                    against(f"{name.capitalize()} averted", [people(theirs[name] - own[name]) for own in totals])
                )
    ratios = [cost_of_a_death_averted(own, theirs, outputs) for own in totals]
    if any(ratio is not None for ratio in ratios):
        cells = ["" if ratio is None else text.compact(ratio) if ratio > 0 else "none" for ratio in ratios]
        rows.append(against("Cost of a death averted", cells))
    if policies[0].peak:
        rows.append(["Infectious at the peak", *(people(one.peak.persons) for one in policies if one.peak)])
    rows.append(["Total cost", *(text.compact(one.cost) for one in policies)])
    rows.append([f"Beyond {policies[0].label}", "", *(_beyond(one.cost, result.cost) for one in policies[1:])])
    if outputs.has_limits:
        rows.append(["Keeps the limits", *("no" if one.broken else "yes" for one in policies)])
    return rows


def _beyond(cost: float, own: float) -> str:
    return "0" if text.is_same(cost, own) else text.compact(cost - own)
