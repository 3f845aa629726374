"""A result on one screen: labelled sections of a few lines, for the terminal and for notebooks."""

from __future__ import annotations

import html
import statistics
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ocp.epidemic.network import Network
from ocp.policy import Arc
from ocp.report import text
from ocp.scenario import Scenario
from ocp.solution import LimitReport, Rival, Sensitivity, Simulation, Solution

if TYPE_CHECKING:
    from ocp.epidemic.search import CaseResult, SearchResult

LABEL_WIDTH = 12
MOST_CONTROLS = 6  # listed one by one; more are summed up
MOST_ITEMS = 3  # of rivals, limits and sensitivities
MOST_ARCS = 5
LIMIT_TOLERANCE = 1e-4  # relative: the most that verification allows of any limit
VERDICT_WORDS = {"passed": "passed", "failed": "FAILED", "skipped": "skipped", "not_applicable": "not applicable"}

Section = tuple[str, list[str]]


@dataclass(frozen=True)
class Screen:
    """A headline over labelled sections. Empty sections are left out."""

    headline: str
    sections: Sequence[Section]

    def as_text(self, width: int = 100) -> str:
        lines = [text.printable(self.headline), ""]
        for label, entries in self.sections:
            room = max(width - LABEL_WIDTH, 30)
            wrapped = [
                line
                for entry in entries
                for line in textwrap.wrap(text.printable(entry), room, subsequent_indent="  ", break_long_words=False)
            ]
            lines += [f"{'' if index else label:<{LABEL_WIDTH}}{line}" for index, line in enumerate(wrapped)]
        return "\n".join(lines)

    def as_html(self) -> str:
        def escape(line: str) -> str:
            return html.escape(text.printable(line))

        # The class keeps a notebook from reading `$a_b$` as mathematics.
        style = 'style="text-align:left;vertical-align:top;white-space:pre-wrap;font-family:monospace"'
        rows = "".join(
            f"<tr><th {style}>{escape(label)}</th><td {style}>{'<br>'.join(map(escape, entries))}</td></tr>"
            for label, entries in self.sections
            if entries
        )
        body = f"<strong>{escape(self.headline)}</strong><table>{rows}</table>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def notebook_html(result: Solution | Simulation) -> str:
    screen = solution_screen(result) if isinstance(result, Solution) else simulation_screen(result)
    return Screen(
        screen.headline,
        [*screen.sections, ("Warnings", [*filter(None, [getattr(result, "message", "")]), *result.warnings])],
    ).as_html()


def solution_screen(solution: Solution) -> Screen:
    sections = [
        *_policy(solution),
        ("Cost", _costs(solution)),
        ("Limits", _limits(solution.limits)),
        ("Rivals", _rivals(solution)),
        ("Checks", _checks(solution)),
        ("Analytic", analytic_lines(solution)),
        ("Sensitivity", _sensitivities(solution.sensitivity or {})),
    ]
    attempt = "" if solution.status == "optimal" else "; the best attempt follows"
    return Screen(f"{solution.scenario.name}: {solution.status} ({solution.method}){attempt}", sections)


def simulation_screen(simulation: Simulation) -> Screen:
    totals = []
    if (outcome := simulation.outcome) is not None:
        counts = {name: getattr(outcome, name).sum() for name in ("infections", "deaths", "tests", "doses")}
        totals = [
            ", ".join(f"{text.number(count)} {name}" for name, count in counts.items() if count or name != "doses")
        ]
    worst_first = sorted(simulation.limits, key=lambda limit: -limit.excess)
    sections = [
        *_policy(simulation),
        ("Cost", [text.cost(simulation.cost)]),
        ("All regions", totals),
        ("Limits", first_lines([f"{limit.name} {_limit_state(limit, simulation.scenario)}" for limit in worst_first])),
    ]
    return Screen(f"{simulation.scenario.name}: simulated, not optimised", sections)


def search_screen(name: str, result: SearchResult) -> Screen:
    sections = [(f"Case {number}", _case(case)) for number, case in result.cases.items()]
    baselines = [(f"{label} testing", text.cost(cost)) for label, cost in result.baselines.items()]
    return Screen(
        f"{name}: switching-time search, {text.counted(result.simulations, 'simulation')}",
        [*sections, ("Cost", columns(baselines))],
    )


def columns(rows: Iterable[Sequence[str]]) -> list[str]:
    """Rows of cells, padded to line up."""
    rows = [[text.printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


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
    return [*lines, f"following it costs {text.more_or_less(analytic.cost, solution.cost)}{_caveat(solution)}"]


def is_broken(limit: LimitReport, scenario: Scenario) -> bool:
    """Whether a limit is passed by more than a verified policy may pass it."""
    model = scenario.model
    sizes = {model.limit_name(own): own.value for own in model.limits} if isinstance(model, Network) else {}
    return limit.excess > LIMIT_TOLERANCE * (sizes.get(limit.name) or 1.0)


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


def _policy(result: Solution | Simulation) -> list[Section]:
    arcs = result.policy.arcs
    if not isinstance(result.scenario.model, Network):
        rows = [(name, text.arcs_in_words(own, MOST_ARCS)) for name, own in arcs.items()]
        return [("Controls", first_lines(columns(rows), MOST_CONTROLS)), ("Horizon", [f"{result.horizon:.8g}"])]
    if not arcs:
        return [("Policy", ["no control is optimised; set `testing: optimize` in a region"])]
    sections = []
    for label, lever in (("Test", "testing"), ("Vaccinate", "vaccination")):
        regions = arcs_by_region(arcs, lever)
        rows = [(text.shortened(name, 24), text.windows_in_words(own, MOST_ARCS)) for name, own in regions.items()]
        few = len(regions) == 1 or len(arcs) <= MOST_CONTROLS or not regions
        sections.append((label, columns(rows) if few or len(regions) <= MOST_ITEMS else many_regions_lines(regions)))
    return sections


def _spread(days: Sequence[float]) -> str:
    first, last = text.day(min(days)), text.day(max(days))
    if first == last:
        return f"on day {first}"
    return f"between days {first} and {last} (median {text.day(statistics.median(days))})"


def _caveat(solution: Solution) -> str:
    """A policy that was not optimised may be cheap because it breaks a limit."""
    return ", limits aside" if solution.limits else ""


def _costs(solution: Solution) -> list[str]:
    if not solution.baselines:
        return [text.cost(solution.cost) if abs(solution.cost) >= 1e7 else f"{solution.cost:.10g}"]
    rows = [("this policy", text.cost(solution.cost), "")]
    for name, cost in solution.baselines.items():
        rows.append((f"{name} testing", text.cost(cost), text.more_or_less(cost, solution.cost) + _caveat(solution)))
    width = max(len(row[1]) for row in rows)
    return columns((label, cost.rjust(width), change) for label, cost, change in rows)


def _limits(limits: Sequence[LimitReport]) -> list[str]:
    priced = sorted((limit for limit in limits if limit.shadow_price), key=lambda limit: -abs(limit.shadow_price))
    lines = [f"{limit.name} binds; shadow price {text.number(limit.shadow_price)} a unit" for limit in priced]
    if touched := [limit.name for limit in limits if limit.active and not limit.shadow_price]:
        lines.append(f"reached, with no shadow price: {text.listed(touched, MOST_ITEMS + 1)}")
    return first_lines(lines) or ["none is reached"] * bool(limits)


def _limit_state(limit: LimitReport, scenario: Scenario) -> str:
    if not is_broken(limit, scenario):
        return "is kept"
    return f"is passed by {text.number(limit.excess)}{'' if limit.time is None else f' at time {limit.time:.5g}'}"


def _rivals(solution: Solution) -> list[str]:
    lines = [
        f"{text.more_or_less(rival.cost, solution.cost)}: {rival_in_words(rival, solution, 1)}"
        for rival in solution.rivals
    ]
    return first_lines(lines) or (["no other local optimum found"] if solution.status == "optimal" else [])


def _checks(solution: Solution) -> list[str]:
    checks = solution.checks
    if not checks:
        return ["none was reached"]
    applied = [check for check in checks.values() if check.verdict != "not_applicable"]
    parts = [f"{sum(check.verdict == 'passed' for check in applied)} of {len(applied)} passed"]
    if (gap := checks.get("optimality_gap")) and gap.value is not None:
        parts.append(f"optimality gap {gap.value:.2g}")
    if second_order := checks.get("second_order"):
        parts.append(f"second order {VERDICT_WORDS[second_order.verdict]}")
    failures = [
        f"{name.replace('_', ' ')} FAILED: {text.number(check.value)} against {text.number(check.threshold)}"
        for name, check in checks.items()
        if check.verdict == "failed"
    ]
    return ["; ".join(parts), *first_lines(failures)]


def _sensitivities(sensitivities: Mapping[str, Sensitivity]) -> list[str]:
    ranked = sorted(sensitivities.items(), key=lambda item: -abs(cost_per_percent(item[1])))
    rows = []
    for key, sensitivity in ranked[: MOST_ITEMS + 1]:
        change, shift = cost_per_percent(sensitivity), days_per_percent(sensitivity)
        moved = "" if shift is None else f"a switch moves {shift:+.3g}"
        rows.append((f"1% more {key}:", f"cost {'+' * (change > 0)}{text.number(change)}", moved))
    rest = len(ranked) - len(rows)
    return columns(rows) + [f"and {rest} more in the summary"] * (rest > 0)


def _case(case: CaseResult) -> list[str]:
    shape = {1: "off, on", 2: "on, off", 3: "off, on, off"}[case.case]
    if len(case.windows) == 1:
        days = text.listed([text.day(time) for time in case.switch_times])
        lines = [f"{shape} at day {days}; cost {text.cost(case.cost)}"]
    else:
        arcs = arcs_by_region(case.policy.arcs, "testing")
        windows = [f"{text.shortened(name, 24)} {text.windows_in_words(own)}" for name, own in arcs.items()]
        lines = [f"{shape}; cost {text.cost(case.cost)}", text.listed(windows, MOST_CONTROLS)]
    if case.analytic_times is not None:
        lines.append(f"the analytic equation says day {text.listed([text.day(time) for time in case.analytic_times])}")
    return [*lines, *case.notes]


def first_lines(lines: Sequence[str], most: int = MOST_ITEMS) -> list[str]:
    return (
        list(lines) if len(lines) <= most else [*lines[: most - 1], f"and {len(lines) - most + 1} more in the summary"]
    )
