"""What the verdict and the report both say of a result."""

from __future__ import annotations

import statistics
from collections.abc import Iterable, Mapping, Sequence

from ocp.model.baselines import baseline_regions, scheduled_testing
from ocp.model.network import Network
from ocp.policy import Arc, Policy
from ocp.report import text
from ocp.report.screen import MOST_ITEMS
from ocp.results.names import split_name
from ocp.results.records import Result, Rival, SolutionRecord
from ocp.solver.sensitivity import Sensitivity

MOST_CONTROLS = 6  # listed one by one; more are summed up
NEGLIGIBLE_LEVEL = 0.01  # of the greatest level in use: the lower end of a range is not worth giving
VERDICT_WORDS = {"passed": "passed", "failed": "FAILED", "skipped": "skipped", "not_applicable": "not applicable"}


def arcs_by_region(arcs: Mapping[str, Sequence[Arc]], kind: str) -> dict[str, Sequence[Arc]]:
    """The arcs of `testing` or of `vaccination`."""
    named = ((split_name(name), own) for name, own in arcs.items())
    return {region: own for (variable, region), own in named if variable == kind}


def many_regions_lines(arcs: Mapping[str, Sequence[Arc]]) -> list[str]:
    """When a kind of control is used, for too many regions to list."""
    windows = [active for own in arcs.values() if (active := text.active_arcs(own))]
    if not windows:
        return [f"never, in any of the {len(arcs)} regions"]
    split = sum(any(arc.kind == "min" for arc in own[1:-1]) for own in arcs.values())
    share = f"in {len(windows)} of {len(arcs)} regions" if len(windows) < len(arcs) else f"in all {len(arcs)} regions"
    return [
        share + (f", {split} of them in more than one window" if split else ""),
        "starting " + _spread([active[0].start for active in windows]),
        "ending " + _spread([active[-1].end for active in windows]),
    ]


def level_in_words(policy: Policy, kind: str, regions: Iterable[str]) -> str:
    """How much these regions test or vaccinate while they do: `20% of visitors`. Empty for no use, or all visitors."""
    levels = [piece.value for name in regions for piece in policy.pieces[f"{kind}[{name}]"] if piece.kind != "min"]
    if not levels or (kind == "testing" and min(levels) == 1):
        return ""
    least, most = min(levels), max(levels)
    if text.percent(least) == text.percent(most):
        share = text.percent(most)
    elif least < NEGLIGIBLE_LEVEL * most:
        share = f"up to {text.percent(most)}"
    else:
        share = f"{text.percent(least)} to {text.percent(most)}"
    return f"{share} of visitors" if kind == "testing" else f"{share} of unvaccinated susceptibles a day"


def payers_in_words(network: Network) -> str:
    return _regions_in_words(network, network.paying)


def baseline_notes(network: Network) -> list[str]:
    """Whose testing the baselines replace, if it is not optimised, and whose fixed testing they keep."""
    replaced, notes = baseline_regions(network), []
    if not any(control.optimize for control in network.testing):
        notes.append(f"never and always refer to testing in {_regions_in_words(network, replaced)}")
    if (kept := scheduled_testing(network) & ~replaced).any():
        notes.append(f"never and always keep the fixed testing in {_regions_in_words(network, kept)}")
    return notes


def _regions_in_words(network: Network, chosen: Iterable[bool]) -> str:
    names = [text.shortened(name, 24) for name, included in zip(network.names, chosen, strict=True) if included]
    if len(names) == len(network.names) > MOST_ITEMS:
        return f"all {len(names)} regions"
    return text.listed(names, MOST_ITEMS)


def earlier_death_cost(result: Result) -> float:
    """The part of the cost that is for those removed before day 0."""
    parts = result.outcome.cost_parts if result.outcome else {}
    return float(parts["earlier_deaths"].sum()) if "earlier_deaths" in parts else 0.0


def _spread(days: Sequence[float]) -> str:
    first, last = text.day(min(days)), text.day(max(days))
    if first == last:
        return f"on day {first}"
    return f"between days {first} and {last} (median {text.day(statistics.median(days))})"


def analytic_lines(solution: SolutionRecord) -> list[str]:
    if (analytic := solution.analytic) is None or not analytic.windows:  # it speaks only of optimised testing
        return []
    shifts = [shift for own in analytic.time_differences.values() for shift in own]
    matched = [shift for shift in shifts if shift is not None]
    if analytic.case is None:
        used, count = sum(bool(windows) for windows in analytic.windows.values()), len(analytic.windows)
        where = f"tests in {used} of {text.counted(count, 'region')}" if used else "never tests"
        answer = f"our extension of the paper's equation {where}"
    else:
        days = text.listed([text.day(time) for time in analytic.switch_times])
        answer = f"the paper's Case {analytic.case} switches on day{'s' * (len(analytic.switch_times) > 1)} {days}"
    lines = [answer]
    if 0 < len(matched) <= MOST_ITEMS:
        lines.append(f"the difference from this policy is {text.listed([f'{shift:+.2f}' for shift in matched])} days")
    elif matched:
        sizes = [abs(shift) for shift in matched]
        lines.append(
            f"its switches differ by a median of {statistics.median(sizes):.2f} days, at most {max(sizes):.2f}"
        )
    caveat = ", limits aside" if solution.limits else ""
    return [*lines, f"following it costs {text.more_or_less(analytic.cost, solution.cost)}{caveat}"]


def rival_in_words(rival: Rival, solution: SolutionRecord, most: int = MOST_ITEMS) -> str:
    """The controls in which a rival differs in kind from the solution, or all of them if it differs only in time."""
    own = solution.arcs
    names = [name for name, arcs in rival.arcs.items() if text.structure(arcs) != text.structure(own.get(name, ()))]
    parts = [f"{name} {text.control_in_words(name, rival.arcs[name], most + 1)}" for name in names or rival.arcs]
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
