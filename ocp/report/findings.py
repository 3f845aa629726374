"""What the verdict and the report both say of a result."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable

import numpy as np

from ocp.arrays import Array, quantile
from ocp.report import controls, text
from ocp.report.screen import MOST_ITEMS
from ocp.results.outputs import Outputs, outputs_of, outputs_of_result
from ocp.results.records import LimitReport, Outcome, Result, Rival, SimulationRecord, SolutionRecord
from ocp.solver.sensitivity import Sensitivity

FEWEST_PERSONS = 1000
VERDICT_WORDS = {"passed": "passed", "failed": "FAILED", "skipped": "skipped", "not_applicable": "not applicable"}


def is_verified(solution: SolutionRecord) -> bool:
    return solution.status in ("optimal", "equilibrium")


def own_label(result: Result) -> str:
    if isinstance(result, SolutionRecord):
        return "the equilibrium" if result.players and is_verified(result) else "this policy"
    return next(
        (f"policy {name}" for name, one in result.policies.items() if one.policy is result.policy), "this policy"
    )


def other_policies(result: Result) -> dict[str, SimulationRecord]:
    """Where several were simulated, all but the best, by label."""
    policies = {} if isinstance(result, SolutionRecord) else result.policies
    return {f"policy {name}": one for name, one in policies.items() if f"policy {name}" != own_label(result)}


def chosen_values(result: Result) -> list[str]:
    """The parameters and the initial states that the problem left free."""
    initial = {f"{name}(0)": value for name, value in result.policy.initial.items() if name not in result.parameters}
    return [f"{name} = {value:.8g}" for name, value in {**result.parameters, **initial}.items()]


def payers_in_words(outputs: Outputs) -> str:
    return _regions_in_words(outputs, outputs.paying)


def baseline_notes(outputs: Outputs, baselines: Collection[str]) -> list[str]:
    notes = [
        note.text.format(_regions_in_words(outputs, note.regions)) if note.regions else note.text
        for note in outputs.baseline_notes
        if note.baseline in baselines
    ]
    shared = "sharing by population divides the supply that this policy uses in each period"
    return notes + [shared] * ("by_population" in baselines)


def _regions_in_words(outputs: Outputs, chosen: Iterable[bool]) -> str:
    names = [text.shortened(name, 24) for name, included in zip(outputs.regions, chosen, strict=True) if included]
    if len(names) == len(outputs.regions) > MOST_ITEMS:
        return f"all {len(names):,} regions"
    return text.listed(names, MOST_ITEMS)


def earlier_death_cost(result: Result) -> float:
    """The part of the cost that is for those removed before day 0."""
    return cost_by_part(result.outcome).get(outputs_of(result.scenario).earlier_deaths or "", 0.0)


def cost_by_part(outcome: Outcome | None) -> dict[str, float]:
    return {name: float(part.sum()) for name, part in outcome.cost_parts.items()} if outcome else {}


def regional_totals(outputs: Outputs, outcome: Outcome | None) -> dict[str, Array]:
    """Those of infections, deaths, tests, doses and spending that the model declares, for each region."""
    if outcome is None:
        return {}
    totals = {name: getattr(outcome, name) for name in outputs.totals}
    if outputs.spending:
        parts = [part for label, part in outcome.cost_parts.items() if label in outputs.spending]
        totals["spending"] = sum(parts, np.zeros(len(outputs.regions)))
    return totals


def paying_totals(outputs: Outputs, outcome: Outcome | None) -> dict[str, float]:
    return {name: float(own[outputs.paying].sum()) for name, own in regional_totals(outputs, outcome).items()}


def persons(count: float, outputs: Outputs, shown: Callable[[float], str] = text.rounded) -> str:
    """Whole persons, unless the population is so small that it must be in shares or in thousands."""
    return shown(count if outputs.population.sum() < FEWEST_PERSONS or not math.isfinite(count) else round(count))


def is_negligible(difference: float, count: float, outputs: Outputs) -> bool:
    """Whether a difference between two counts is less than a person, or within the integrator's error."""
    return abs(difference) < max(0.5 * (outputs.population.sum() >= FEWEST_PERSONS), 1e-8 * abs(count), 1e-300)


def analytic_lines(solution: SolutionRecord) -> list[str]:
    if (analytic := solution.analytic) is None or not analytic.windows:  # it speaks only of optimised testing
        return []
    shifts = [shift for own in analytic.time_differences.values() for shift in own]
    matched = [shift for shift in shifts if shift is not None]
    if analytic.case is None:
        used, count = sum(bool(windows) for windows in analytic.windows.values()), len(analytic.windows)
        where = f"tests in {used:,} of {text.counted(count, 'region')}" if used else "never tests"
        answer = f"our extension of the paper's equation {where}"
    else:
        days = text.listed(
            [text.dated_day(time, outputs_of(solution.scenario).start) for time in analytic.switch_times]
        )
        answer = f"the paper's Case {analytic.case} switches on day{'s' * (len(analytic.switch_times) > 1)} {days}"
    lines = [answer]
    if 0 < len(matched) <= MOST_ITEMS:
        lines.append(f"the difference from this policy is {text.listed([f'{shift:+.2f}' for shift in matched])} days")
    elif matched:
        sizes = [abs(shift) for shift in matched]
        lines.append(
            f"its switches differ by a median of {quantile(np.array(sizes), 0.5):.2f} days, at most {max(sizes):.2f}"
        )
    caveat = ", limits aside" if solution.limits else ""
    return [*lines, f"following it costs {text.more_or_less(analytic.cost, solution.cost)}{caveat}"]


def rival_in_words(rival: Rival, solution: SolutionRecord, most: int = MOST_ITEMS) -> str:
    """The controls in which a rival differs in kind from the solution, or all of them if it differs only in time."""
    own, outputs = solution.arcs, outputs_of_result(solution)
    names = [name for name, arcs in rival.arcs.items() if text.structure(arcs) != text.structure(own.get(name, ()))]
    parts = [
        f"{name} {controls.times_in_words(outputs, name, rival.arcs[name], most + 1)}" for name in names or rival.arcs
    ]
    return "; ".join(parts[:most]) + (f"; {len(parts) - most} more" if len(parts) > most else "")


def cost_per_percent(sensitivity: Sensitivity) -> float:
    """What the cost gains when the number rises by 1%."""
    return 0.01 * sensitivity.cost * (1.0 if sensitivity.value is None else sensitivity.value)


def days_per_percent(sensitivity: Sensitivity) -> float | None:
    """The furthest that any switch moves when the number rises by 1%."""
    rates = [rate for own in (sensitivity.switch_times or {}).values() for rate in own]
    return 0.01 * max(rates, key=abs) * (1.0 if sensitivity.value is None else sensitivity.value) if rates else None


def broken_limits(result: Result) -> list[str]:
    return [limit.name for limit in result.limits if limit.exceeded]


def excess_in_words(limit: LimitReport, outputs: Outputs) -> str:
    when = ""
    if limit.time is not None:
        when = (
            f" on day {text.dated_day(limit.time, outputs.start)}" if outputs.time_unit else f" at t = {limit.time:.6g}"
        )
    return f"{limit.name} is exceeded by {text.number(limit.excess)}{when}"
