"""Policies side by side, for the verdict and the report."""

from __future__ import annotations

from collections.abc import Mapping

from ocp.report import findings, text
from ocp.report.evaluation import Evaluation, evaluate_others, evaluation_of, reference_of
from ocp.report.statements.answer import cost_of_a_death_averted
from ocp.results.names import csv_cell
from ocp.results.outputs import Outputs, outputs_of
from ocp.results.records import Result, SimulationRecord


def comparison_rows(result: Result, others: Mapping[str, Evaluation]) -> list[list[str]]:
    """A column for each policy, under a first row of headings. What is averted is counted against the reference."""
    outputs, reference = outputs_of(result.scenario), reference_of(result)
    if isinstance(result, SimulationRecord) and result.outcome is None:
        return _problem_rows(result, outputs)
    policies = [evaluation_of(result), *others.values()]
    totals = [findings.paying_totals(outputs, one.outcome) for one in policies]
    theirs = findings.paying_totals(outputs, reference.outcome if reference else None)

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
    rows.append(["Cost beyond the first column's", "", *(_beyond(one.cost, result.cost) for one in policies[1:])])
    if outputs.has_limits:
        rows.append(["Keeps the limits", *("no" if one.broken else "yes" for one in policies)])
    return rows


def _problem_rows(simulation: SimulationRecord, outputs: Outputs) -> list[list[str]]:
    policies = {findings.own_label(simulation): simulation, **findings.other_policies(simulation)}
    return [
        ["", *map(text.capitalized, policies)],
        [outputs.objective.capitalize(), *(text.number(one.cost, 8) for one in policies.values())],
        ["Horizon", *(f"{one.horizon:.8g}" for one in policies.values())],
        ["Feasible", *("yes" if one.feasible else "no" for one in policies.values())],
    ]


def choice_in_words(simulation: SimulationRecord) -> str:
    """Which of several policies is best."""
    policies, outputs = simulation.policies.values(), outputs_of(simulation.scenario)
    best = f"{findings.own_label(simulation)} {'has the highest value' if outputs.maximize else 'costs least'}"
    kept, what = sum(one.feasible for one in policies), "the limits" if outputs.regions else "the constraints"
    if kept == len(policies):
        return f"of the {len(policies)} given, {best}"
    if kept == 1:
        return f"of the {len(policies)} given, only {findings.own_label(simulation)} keeps {what}"
    return f"of the {kept} that keep {what}, {best}" if kept else f"none of the {len(policies)} keeps {what}; {best}"


def comparison_csv(simulation: SimulationRecord) -> bytes:
    """A row for each policy and each baseline, with the totals of the paying regions in full."""
    outputs, own = outputs_of(simulation.scenario), findings.own_label(simulation)
    evaluated = {own: evaluation_of(simulation), **evaluate_others(simulation)} if simulation.outcome else {}
    rows = [(name, f"policy {name}", one.cost, one.feasible) for name, one in simulation.policies.items()]
    rows += [(name, name, one.cost, not one.broken) for name, one in evaluated.items() if name in outputs.baselines]
    lines = []
    for name, key, cost, feasible in rows:
        totals = {"cost": cost}
        if one := evaluated.get(key):
            totals |= findings.paying_totals(outputs, one.outcome) | ({"peak": one.peak.persons} if one.peak else {})
        kind = "baseline" if key in outputs.baselines else "given"
        lines.append([csv_cell(name), kind, str(feasible).lower(), *(repr(float(total)) for total in totals.values())])
    return "".join(",".join(line) + "\n" for line in [["policy", "kind", "feasible", *totals], *lines]).encode()


def _beyond(cost: float, own: float) -> str:
    return "0" if text.is_same(cost, own) else text.compact(cost - own)
