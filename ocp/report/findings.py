"""What the verdict and the report both say of a result."""

from __future__ import annotations

import statistics
from collections.abc import Mapping, Sequence

from ocp.policy import Arc
from ocp.report import text
from ocp.report.screen import MOST_ITEMS
from ocp.solution import Rival, Sensitivity, Simulation, Solution

MOST_CONTROLS = 6  # listed one by one; more are summed up
VERDICT_WORDS = {"passed": "passed", "failed": "FAILED", "skipped": "skipped", "not_applicable": "not applicable"}


def arcs_by_region(arcs: Mapping[str, Sequence[Arc]], lever: str) -> dict[str, Sequence[Arc]]:
    """The arcs of `testing` or of `vaccination`."""
    named = ((text.split_name(name), own) for name, own in arcs.items())
    return {region: own for (variable, region), own in named if variable == lever}


def many_regions_lines(arcs: Mapping[str, Sequence[Arc]]) -> list[str]:
    """When a lever is used, for too many regions to list."""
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


def _spread(days: Sequence[float]) -> str:
    first, last = text.day(min(days)), text.day(max(days))
    if first == last:
        return f"on day {first}"
    return f"between days {first} and {last} (median {text.day(statistics.median(days))})"


def analytic_lines(solution: Solution) -> list[str]:
    if (analytic := solution.analytic) is None:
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


def rival_in_words(rival: Rival, solution: Solution, most: int = MOST_ITEMS) -> str:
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


def broken_limits(result: Solution | Simulation) -> list[str]:
    return [limit.name for limit in result.limits if limit.exceeded]
