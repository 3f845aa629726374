"""The answer in words and key figures, with which the verdict and the report open."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ocp.report import controls, findings, text
from ocp.report.evaluation import Evaluation, evaluation_of, reference_of
from ocp.report.findings import paying_totals, persons
from ocp.report.screen import MOST_ITEMS
from ocp.report.statements import draws
from ocp.results.outputs import Outputs, outputs_of, outputs_of_result
from ocp.results.records import Outcome, Result, SolutionRecord


class KeyFigure(NamedTuple):
    label: str
    value: str
    note: str = ""


def advice(result: Result) -> list[str]:
    """What to do."""
    outputs = outputs_of_result(result)
    sentences = controls.policy_sentences(outputs, result.policy, partial(_doses_in_words, outputs, result.outcome))
    if chosen := findings.chosen_values(result):
        sentences.append(f"Choose {text.listed(chosen, 2 * controls.MOST_CONTROLS)}.")
    if outputs.decide_every and result.policy.pieces and isinstance(result, SolutionRecord):
        sentences.append(f"{text.capitalized(controls.held_in_words(outputs))}; policy.csv gives every level.")
    return sentences


def _doses_in_words(outputs: Outputs, outcome: Outcome | None, names: Iterable[str]) -> str:
    """The doses that some controls of one variable give. Empty if they give none, or if the number is unknown."""
    own = [outputs.controls[name] for name in names]
    if outcome is None or outcome.doses is None or own[0].variable != outputs.dose_control:
        return ""
    doses = outcome.transitions[outputs.dose_transition] if outputs.dose_transition else outcome.doses[None]
    regions, groups = ({name: k for k, name in enumerate(axis)} for axis in (outputs.regions, outputs.groups))
    total = sum(doses[groups.get(one.group, slice(None)), regions.get(one.region, slice(None))].sum() for one in own)
    return "" if findings.is_negligible(total, 0, outputs) else f"{persons(total, outputs)} doses"


def scope(result: Result) -> str:
    """What the key figures cover, as in `in home, against never testing`."""
    outputs, reference = outputs_of(result.scenario), reference_of(result)
    where = f"in {findings.payers_in_words(outputs)}" if len(outputs.regions) > 1 else f"over {result.horizon:g} days"
    if len(outputs.regions) > len(outputs.payers) > MOST_ITEMS:
        where = f"in the {len(outputs.payers):,} paying regions"
    if isinstance(result, SolutionRecord) and result.uncertainty:
        where += f", as {draws.measure(result.uncertainty)}"
    if reference is None:
        return where
    return f"{where}, against {reference.label}" + ", which breaks a limit" * bool(reference.broken)


def key_figures(result: Result) -> list[KeyFigure]:
    """Those that are known of: money spent, deaths and infections averted, the cost of a death averted, the peak."""
    if result.outcome is None or not math.isfinite(result.cost):
        return []
    outputs, own, reference = outputs_of(result.scenario), evaluation_of(result), reference_of(result)
    totals, theirs = (paying_totals(outputs, one.outcome if one else None) for one in (own, reference))
    figures = []
    if "spending" in totals:
        priced = (name for name in ("tests", "doses") if np.any(result.outcome.cost_parts.get(name, True)))
        bought = [f"{persons(totals[name], outputs)} {name}" for name in priced if totals.get(name)]
        notes = [text.listed(bought), f"against {text.rounded(theirs['spending'])}" if theirs.get("spending") else ""]
        figures.append(KeyFigure("money spent", text.rounded(totals["spending"]), "; ".join(filter(None, notes))))
    for name in (name for name in ("deaths", "infections") if name in totals):
        figures.append(_averted(name, totals[name], theirs.get(name), outputs))
    if reference and (ratio := cost_of_a_death_averted(totals, theirs, outputs)) is not None:
        note = "it spends no more" if ratio <= 0 else "in extra spending" * bool(theirs["spending"])
        figures.append(KeyFigure("cost of a death averted", text.rounded(ratio) if ratio > 0 else "none", note))
    if own.peak:
        first, last = (text.whole_day(time, outputs.start) for time in (own.peak.time, own.peak.latest))
        note = f"on {first}" if first == last else f"between {first} and {last}"
        if reference and reference.peak:
            note += f", {_change(own.peak.persons, reference.peak.persons, outputs)}"
        figures.append(KeyFigure("infectious at the peak", persons(own.peak.persons, outputs), note))
    return figures


def cost_of_a_death_averted(own: Mapping[str, float], theirs: Mapping[str, float], outputs: Outputs) -> float | None:
    """The spending beyond a baseline's, over the deaths averted. None unless some are averted."""
    if not {"spending", "deaths"} <= own.keys() & theirs.keys():
        return None
    averted = theirs["deaths"] - own["deaths"]
    if averted <= 0 or findings.is_negligible(averted, theirs["deaths"], outputs):
        return None
    return (own["spending"] - theirs["spending"]) / averted


def _averted(name: str, count: float, theirs: float | None, outputs: Outputs) -> KeyFigure:
    if theirs is None:
        return KeyFigure(name, persons(count, outputs))
    if findings.is_negligible(count - theirs, theirs, outputs):
        return KeyFigure(f"{name} averted", "0", f"of {persons(theirs, outputs)}")
    note = f"{text.share(count - theirs, theirs)} of {persons(theirs, outputs)}" if theirs else ""
    return KeyFigure(f"{name} {'averted' if count < theirs else 'added'}", persons(abs(count - theirs), outputs), note)


def _change(count: float, theirs: float, outputs: Outputs) -> str:
    if not theirs or findings.is_negligible(count - theirs, theirs, outputs):
        return f"against {persons(theirs, outputs)}"
    return f"{text.share(count - theirs, theirs)} {'below' if count < theirs else 'above'} {persons(theirs, outputs)}"


def consequences(result: Result, others: Mapping[str, Evaluation]) -> list[str]:
    """What the cost is made of, and what the policy saves of it against each other policy."""
    if not math.isfinite(result.cost):
        return ["The cost of this attempt could not be computed."]
    outputs = outputs_of(result.scenario)
    if result.outcome is None:
        objective = "maximised value" if outputs.maximize else "cost"
        return [f"The {objective} is {result.cost:.10g}, over a horizon of {result.horizon:.8g}."]
    sentences = [f"The total cost is {text.rounded(result.cost)}{_largest_part(result, outputs)}."]
    if earlier := findings.earlier_death_cost(result):
        sentences.append(f"Of it, {text.rounded(earlier)} is for deaths before day 0, which no policy changes.")
    if len(outputs.regions) > 1:
        sentences.append(f"It is paid by {findings.payers_in_words(outputs)}.")
    for other in others.values():
        broken = (
            other.broken
            if len(other.broken) < MOST_ITEMS
            else dict.fromkeys(name.partition("[")[0] for name in other.broken)
        )
        caveat = f", which breaks the limit on {text.listed(list(broken), MOST_ITEMS)}" if broken else ""
        sentences.append(
            f"Against {other.label}{caveat}, {evaluation_of(result).label} {text.saving(result.cost, other.cost)}."
        )
    return sentences + [f"Here {note}." for note in findings.baseline_notes(outputs, others)]


def _largest_part(result: Result, outputs: Outputs) -> str:
    parts = findings.cost_by_part(result.outcome)
    if len(parts) < 2 or min(parts.values()) < 0 or not result.cost:
        return ""
    if not outputs.transitions:
        priced = sum(cost for label, cost in parts.items() if label not in outputs.spending)
        return f", of which {text.share(priced, result.cost)} is the price put on deaths, and not money spent"
    label = max(parts, key=parts.__getitem__)
    return f", of which {text.share(parts[label], result.cost)} is for {text.shortened(label, 40)}"
