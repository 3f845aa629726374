"""The answer in words, with which the report opens."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ocp.epidemic.network import Network
from ocp.report import text
from ocp.report.findings import MOST_CONTROLS, arcs_by_region, broken_limits, many_regions_lines
from ocp.solution import Simulation, Solution

COUNTS = ("infections", "deaths", "tests", "doses")


def advice(solution: Solution) -> list[str]:
    """What to do, a sentence for each control, or one for each lever where there are many."""
    if not isinstance(solution.scenario.model, Network):
        return [f"{name}: {text.arcs_in_words(arcs, 8)}." for name, arcs in solution.arcs.items()][:MOST_CONTROLS]
    sentences = []
    for lever, verb in (("testing", "test visitors"), ("vaccination", "vaccinate")):
        regions = arcs_by_region(solution.arcs, lever)
        if len(regions) > MOST_CONTROLS and any(map(text.active_arcs, regions.values())):
            where, start, end = many_regions_lines(regions)
            sentences.append(f"{verb.capitalize()} {where}, {start} and {end}.")
        elif len(regions) > MOST_CONTROLS:
            sentences.append(f"Do not {verb} in any of the {len(regions)} regions.")
        else:
            sentences += [_region_advice(verb, name, text.windows_in_words(arcs, 8)) for name, arcs in regions.items()]
    return sentences or ["No control is optimised in this scenario, so this is the course of its fixed policy."]


def _region_advice(verb: str, region: str, when: str) -> str:
    if when == "never":
        return f"In {region}, do not {verb} at all."
    return f"In {region}, {verb} {'throughout' if when == 'always' else f'on {when}'}."


def consequences(solution: Solution, baselines: Mapping[str, Simulation]) -> list[str]:
    """What the policy costs, and what it saves against each baseline."""
    if not math.isfinite(solution.cost):
        return ["The cost of this attempt could not be computed."]
    if not (own := paying_totals(solution)):
        return [f"The cost is {solution.cost:.10g}, over a horizon of {solution.horizon:.8g}."]
    used = [f"{text.number(own[name])} {name}" for name in ("tests", "doses") if own[name] or name == "tests"]
    sentences = [f"This policy costs {text.cost(solution.cost)} and uses {text.listed(used)}."]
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
    return sentences


def _change(difference: float, noun: str) -> str:
    if abs(difference) < 0.005:
        return f"as many {noun}"
    return f"{text.number(abs(difference), 3)} {'more' if difference > 0 else 'fewer'} {noun}"


def paying_totals(result: Solution | Simulation) -> dict[str, float]:
    """Infections, deaths, tests and doses in the paying regions. Empty for a custom problem."""
    model = result.scenario.model
    if result.outcome is None or not isinstance(model, Network):
        return {}
    return {name: float(getattr(result.outcome, name)[model.paying].sum()) for name in COUNTS}
