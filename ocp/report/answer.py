"""The answer in words, with which the report opens."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ocp.report import controls, findings, text
from ocp.report.findings import broken_limits, paying_totals
from ocp.results.outputs import outputs_of, outputs_of_result
from ocp.results.records import SimulationRecord, SolutionRecord


def advice(solution: SolutionRecord) -> list[str]:
    """What to do."""
    outputs = outputs_of_result(solution)
    sentences = controls.policy_sentences(outputs, solution.policy)
    if outputs.decide_every and solution.policy.pieces:
        sentences.append(f"{text.capitalized(controls.held_in_words(outputs))}; policy.csv gives every level.")
    return sentences


def consequences(solution: SolutionRecord, baselines: Mapping[str, SimulationRecord]) -> list[str]:
    """What the policy costs, and what it saves against each baseline."""
    if not math.isfinite(solution.cost):
        return ["The cost of this attempt could not be computed."]
    outputs, own = outputs_of(solution.scenario), paying_totals(solution)
    if solution.outcome is None:
        return [f"The cost is {solution.cost:.10g}, over a horizon of {solution.horizon:.8g}."]
    spent = [name for name in ("tests", "doses") if name in own and (own[name] or name == "tests")]
    used = text.listed([f"{text.number(own[name])} {name}" for name in spent])
    sentences = [f"This policy costs {text.cost(solution.cost)}{f' and uses {used}' if used else ''}."]
    if len(outputs.regions) > 1 or not outputs.transitions:
        sentences.append(f"The cost is paid by {findings.payers_in_words(outputs)}.")
    if earlier := findings.earlier_death_cost(solution):
        sentences.append(f"Of it, {text.cost(earlier)} is for deaths before day 0, which no policy changes.")
    for name, simulation in baselines.items():
        theirs, saving = paying_totals(simulation), simulation.cost - solution.cost
        if text.more_or_less(solution.cost, simulation.cost) == "the same":
            sentences.append(f"It costs the same as {outputs.baselines[name]}.")
            continue
        share = f" ({text.percent(abs(saving / simulation.cost))})" if simulation.cost else ""
        money = f"saves {text.number(saving)}{share}" if saving > 0 else f"costs {text.number(-saving)} more{share}"
        changes = [_change(own[count] - theirs[count], count) for count in ("infections", "deaths") if count in own]
        effects = f", with {text.listed(changes)}" if changes else ""
        broken = broken_limits(simulation)
        caveat = f", which breaks the limit on {text.listed(broken, 3)}" if broken else ""
        sentences.append(f"Against {outputs.baselines[name]}{caveat}, it {money}{effects}.")
    return sentences + [f"Here {note}." for note in findings.baseline_notes(outputs, baselines) if baselines]


def _change(difference: float, noun: str) -> str:
    if abs(difference) < 0.005:
        return f"as many {noun}"
    return f"{text.number(abs(difference), 3)} {'more' if difference > 0 else 'fewer'} {noun}"
