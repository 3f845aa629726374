"""The answer in words, with which the report opens."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ocp.model.network import Network
from ocp.report import findings, text
from ocp.report.findings import MOST_CONTROLS, arcs_by_region, broken_limits, level_in_words, many_regions_lines
from ocp.results.records import Result, SimulationRecord, SolutionRecord

COUNTS = ("infections", "deaths", "tests", "doses")


def advice(solution: SolutionRecord) -> list[str]:
    """What to do, a sentence for each control, or one for each kind of control where there are many."""
    if not isinstance(solution.scenario.model, Network):
        return [f"{name}: {text.arcs_in_words(arcs, 8)}." for name, arcs in solution.arcs.items()][:MOST_CONTROLS]
    sentences = []
    for kind, verb in (("testing", "test visitors"), ("vaccination", "vaccinate")):
        regions = arcs_by_region(solution.arcs, kind)
        if len(regions) > MOST_CONTROLS and any(map(text.active_arcs, regions.values())):
            where, start, end = many_regions_lines(regions)
            action = _action(verb, level_in_words(solution.policy, kind, regions))
            sentences.append(f"{action.capitalize()} {where}, {start} and {end}.")
        elif len(regions) > MOST_CONTROLS:
            sentences.append(f"Do not {verb} in any of the {len(regions)} regions.")
        else:
            for name, arcs in regions.items():
                action = _action(verb, level_in_words(solution.policy, kind, [name]))
                sentences.append(_region_advice(action, name, text.windows_in_words(arcs, 8)))
    return sentences or ["No control is optimised in this scenario, so this is the result of its fixed policy."]


def _action(verb: str, level: str) -> str:
    return f"{verb.split()[0]} {level}" if level else verb


def _region_advice(action: str, region: str, when: str) -> str:
    if when == "never":
        return f"In {region}, do not {action} at all."
    return f"In {region}, {action} {'throughout' if when == 'always' else f'on {when}'}."


def consequences(solution: SolutionRecord, baselines: Mapping[str, SimulationRecord]) -> list[str]:
    """What the policy costs, and what it saves against each baseline."""
    if not math.isfinite(solution.cost):
        return ["The cost of this attempt could not be computed."]
    network = solution.scenario.model
    if not isinstance(network, Network) or not (own := paying_totals(solution)):
        return [f"The cost is {solution.cost:.10g}, over a horizon of {solution.horizon:.8g}."]
    used = [f"{text.number(own[name])} {name}" for name in ("tests", "doses") if own[name] or name == "tests"]
    sentences = [f"This policy costs {text.cost(solution.cost)} and uses {text.listed(used)}."]
    sentences.append(f"The cost is paid by {findings.payers_in_words(network)}.")
    if earlier := findings.earlier_death_cost(solution):
        sentences.append(f"Of it, {text.cost(earlier)} is for deaths before day 0, which no policy changes.")
    for name, simulation in baselines.items():
        theirs, saving = paying_totals(simulation), simulation.cost - solution.cost
        if text.more_or_less(solution.cost, simulation.cost) == "the same":
            sentences.append(f"It costs the same as {name} testing.")
            continue
        share = f" ({text.percent(abs(saving / simulation.cost))})" if simulation.cost else ""
        money = f"saves {text.number(saving)}{share}" if saving > 0 else f"costs {text.number(-saving)} more{share}"
        changes = [_change(own[count] - theirs[count], count) for count in ("infections", "deaths")]
        broken = broken_limits(simulation)
        caveat = f", which breaks the limit on {text.listed(broken, 3)}" if broken else ""
        sentences.append(f"Against {name} testing{caveat}, it {money}, with {text.listed(changes)}.")
    return sentences + [f"Here {note}." for note in findings.baseline_notes(network) if baselines]


def _change(difference: float, noun: str) -> str:
    if abs(difference) < 0.005:
        return f"as many {noun}"
    return f"{text.number(abs(difference), 3)} {'more' if difference > 0 else 'fewer'} {noun}"


def paying_totals(result: Result) -> dict[str, float]:
    """Infections, deaths, tests and doses in the paying regions. Empty for a custom problem."""
    model = result.scenario.model
    if result.outcome is None or not isinstance(model, Network):
        return {}
    return {name: float(getattr(result.outcome, name)[model.paying].sum()) for name in COUNTS}
