"""A result on one screen."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from ocp.report import controls, findings, prices, text
from ocp.report.controls import MOST_CONTROLS
from ocp.report.evaluation import baseline_names, evaluate_others, reference_of
from ocp.report.findings import VERDICT_WORDS
from ocp.report.screen import MOST_ITEMS, Screen, Section, columns, first_lines
from ocp.report.statements import answer, comparison, draws, players
from ocp.results.outputs import Outputs, outputs_of, outputs_of_result
from ocp.results.records import Result, SimulationRecord, SolutionRecord
from ocp.solver.sensitivity import Sensitivity

if TYPE_CHECKING:
    from ocp.paper.search import CaseResult, SearchResult
    from ocp.policy import Arc, Policy
    from ocp.scenario import Scenario

MOST_PARTS = 5
TABLE_WIDTH = 68  # beside the labels, on a terminal of 80 columns


def notebook_html(result: Result) -> str:
    screen = solution_screen(result) if isinstance(result, SolutionRecord) else simulation_screen(result)
    reasons = [result.message] if isinstance(result, SolutionRecord) and result.message else []
    return Screen(screen.headline, [*screen.sections, ("Warnings", [*reasons, *result.warnings])]).as_html()


def solution_screen(solution: SolutionRecord) -> Screen:
    attempt = "" if findings.is_verified(solution) else "; the best attempt follows"
    headline = f"{solution.scenario.name}: {solution.status} ({solution.method}){attempt}"
    return Screen(headline, _solution_sections(solution))


def _solution_sections(solution: SolutionRecord) -> Iterator[Section]:
    yield from _policy(solution)
    yield "Outcome", _outcome(solution)
    yield _objective(solution), _costs(solution)
    yield "Draws", draws.draw_lines(solution)
    yield "Regions", _players(solution)
    yield _cost_parts(solution)
    yield _payers(solution.scenario)
    yield "Limits", _limits(solution)
    yield "Rivals", _rivals(solution)
    yield "Checks", _checks(solution)
    yield "Analytic", findings.analytic_lines(solution)
    yield "Sensitivity", _sensitivities(solution.sensitivity or {}, _objective(solution).lower())


def simulation_screen(simulation: SimulationRecord) -> Screen:
    sections = _comparison_sections(simulation) if simulation.policies else _simulation_sections(simulation)
    return Screen(f"{simulation.scenario.name}: simulated, not optimised", sections)


def _comparison_sections(simulation: SimulationRecord) -> Iterator[Section]:
    yield "Best", [comparison.choice_in_words(simulation)]
    yield from _policy(simulation)
    scope = [answer.scope(simulation)] if simulation.outcome else []
    yield "Compared", [*scope, *_side_by_side(comparison.comparison_rows(simulation, evaluate_others(simulation)))]


def _side_by_side(rows: list[list[str]]) -> list[str]:
    """A table whose headings take two lines, in as many blocks of columns as it needs to fit the screen."""
    headings = [text.shortened(heading, 32).partition(" ")[::2] for heading in rows[0]]
    first, *rest = zip(*zip(*headings, strict=True), *rows[1:], strict=True)
    blocks = [[[cell.lower() for cell in first]]]
    for column in rest:
        cells = [cell.rjust(max(map(len, column))) for cell in column]
        if len(blocks[-1]) > 1 and sum(max(map(len, one)) + 2 for one in blocks[-1]) + len(cells[0]) > TABLE_WIDTH:
            blocks.append(blocks[0][:1])
        blocks[-1].append(cells)
    return [line for block in blocks for line in columns(zip(*block, strict=True))]


def _objective(result: Result) -> str:
    return outputs_of(result.scenario).objective.capitalize()


def _players(solution: SolutionRecord) -> list[str]:
    if not solution.players:
        return []
    ranked = players.ranked(solution)
    ends = ranked if len(ranked) <= MOST_CONTROLS else [*ranked[:MOST_ITEMS], *ranked[-MOST_ITEMS:]]
    rows = [
        (text.shortened(name, 24), f"pays {text.more_or_less(one.cost, one.cooperative_cost)}") for name, one in ends
    ]
    lines = columns(rows)
    if len(ranked) > len(ends):
        lines.insert(MOST_ITEMS, f"and {len(ranked) - len(ends):,} between these")
    return [f"against cooperation, {players.tally(solution)}", *lines]


def _simulation_sections(simulation: SimulationRecord) -> Iterator[Section]:
    yield from _policy(simulation)
    yield "Outcome", _outcome(simulation)
    yield _objective(simulation), [text.cost(simulation.cost), *_earlier_deaths(simulation)]
    yield _cost_parts(simulation)
    yield _payers(simulation.scenario)
    yield "All regions", _all_regions(simulation)
    yield "Limits", _feasibility(simulation)


def _outcome(result: Result) -> list[str]:
    if not (figures := answer.key_figures(result)):
        return []
    rows = columns((one.label, one.value + f" ({one.note})" * bool(one.note)) for one in figures)
    return [answer.scope(result), *rows]


def _all_regions(result: Result) -> list[str]:
    outputs = outputs_of(result.scenario)
    totals = {name: own.sum() for name, own in findings.regional_totals(outputs, result.outcome).items()}
    shown = [name for name in outputs.totals if name in totals and (totals[name] or name != "doses")]
    return [", ".join(f"{findings.persons(totals[name], outputs)} {name}" for name in shown)] * bool(shown)


def search_screen(scenario: Scenario, result: SearchResult) -> Screen:
    outputs = outputs_of(scenario)
    sections = [(f"Case {number}", _case(case, outputs)) for number, case in result.cases.items()]
    baselines = [(outputs.baselines[name], text.cost(cost)) for name, cost in result.baselines.items()]
    return Screen(
        f"{scenario.name}: switching-time search, {text.counted(result.simulations, 'simulation')}",
        [*sections, ("Level", _search_level(result, outputs)), ("Cost", columns(baselines)), _payers(scenario)],
    )


def _search_level(result: SearchResult, outputs: Outputs) -> list[str]:
    policies = [case.policy for case in result.cases.values()]
    levels = (controls.level_in_words(outputs, own, _testing(outputs, own)) for own in policies)
    return [level for level in dict.fromkeys(levels) if level]


def _testing(outputs: Outputs, policy: Policy) -> Mapping[str, Sequence[Arc]]:
    return controls.by_variable(outputs, policy.arcs).get("testing", {})


def _payers(scenario: Scenario) -> Section:
    outputs = outputs_of(scenario)
    evident = not outputs.regions or (len(outputs.regions) == 1 and outputs.transitions)
    return "Paid by", [] if evident else [findings.payers_in_words(outputs)]


def _cost_parts(result: Result) -> Section:
    """The largest parts, where the user has labelled them."""
    parts = sorted(findings.cost_by_part(result.outcome).items(), key=lambda part: -abs(part[1]))
    words = [f"{text.shortened(label, 24)} {text.rounded(cost)}" for label, cost in parts]
    labelled = len(parts) > 1 and outputs_of(result.scenario).transitions
    return "Cost parts", [text.listed(words, MOST_PARTS)] if labelled else []


def _earlier_deaths(result: Result, opening: str = "of which") -> list[str]:
    cost = findings.earlier_death_cost(result)
    return [f"{opening} {text.cost(cost)} is for deaths before day 0, which no policy changes"] if cost else []


def _feasibility(simulation: SimulationRecord) -> list[str]:
    if simulation.feasible:
        return ["all are kept"] * bool(simulation.limits)
    broken, outputs = findings.broken_limits(simulation), outputs_of(simulation.scenario)
    if broken and (outputs.transitions or outputs.start):
        return first_lines(_excesses(simulation), MOST_CONTROLS)
    return [f"it breaks {text.listed(broken, MOST_CONTROLS)}" if broken else "it misses an end condition"]


def _excesses(result: Result) -> list[str]:
    """The elements of one constraint share their unit, so the largest excess of each constraint comes first."""
    ranked = sorted((limit for limit in result.limits if limit.exceeded), key=lambda limit: -limit.excess)
    worst = {limit.name.partition("[")[0]: limit for limit in reversed(ranked)}
    ranked.sort(key=lambda limit: limit not in worst.values())
    return [findings.excess_in_words(limit, outputs_of(result.scenario)) for limit in ranked]


def _policy(result: Result) -> list[Section]:
    held = isinstance(result, SolutionRecord) and result.decide_every is not None
    sections = controls.policy_sections(outputs_of_result(result), result.policy, result.horizon, held)
    return [*sections, ("Chosen", first_lines(findings.chosen_values(result), MOST_CONTROLS))]


def _costs(solution: SolutionRecord) -> list[str]:
    if not solution.baselines:
        return [text.number(solution.cost, 10) + ", maximised" * outputs_of(solution.scenario).maximize]
    outputs, own = outputs_of(solution.scenario), findings.own_label(solution)
    rows = [(own, text.cost(solution.cost), "")]
    costs = dict(solution.baselines)
    if (shown := baseline_names(solution)) and (reference := reference_of(solution)):
        costs = {name: costs.get(name, reference.cost) for name in shown}
    for name, cost in costs.items():
        rows.append((outputs.baselines[name], text.cost(cost), f"{own} {text.saving(solution.cost, cost)}"))
    width = max(len(row[1]) for row in rows)
    lines = columns((label, cost.rjust(width), change) for label, cost, change in rows)
    notes = findings.baseline_notes(outputs, costs)
    if "by_population" in costs:
        notes.append("it keeps the limits on that supply; otherwise a baseline may break a limit")
    elif solution.limits:
        notes.append("a baseline may break the limits")
    return [*lines, *_earlier_deaths(solution, "of each,"), *(f"({note})" for note in notes)]


def _limits(solution: SolutionRecord) -> list[str]:
    if solution.status == "infeasible":
        return first_lines(_excesses(solution))
    priced = sorted((limit for limit in solution.limits if limit.shadow_price), key=lambda own: -abs(own.shadow_price))
    lines = [f"{limit.name} binds; shadow price {text.rounded(limit.shadow_price)} a unit" for limit in priced]
    if touched := [limit.name for limit in solution.limits if limit.active and not limit.shadow_price]:
        lines.append(f"reached, with no shadow price: {text.listed(touched, MOST_ITEMS + 1)}")
    outputs = outputs_of(solution.scenario)
    peaks = [f"{one.limit}: {prices.peak_in_words(one, outputs)}" for one in prices.worth_over_time(solution)[:2]]
    return first_lines(lines) + peaks or ["none is reached"] * bool(solution.limits)


def _rivals(solution: SolutionRecord) -> list[str]:
    lines = [
        f"{text.more_or_less(rival.cost, solution.cost)}: {findings.rival_in_words(rival, solution, 1)}"
        for rival in solution.rivals
    ]
    return first_lines(lines) or (["no other local optimum found"] if solution.status == "optimal" else [])


def _checks(solution: SolutionRecord) -> list[str]:
    checks = solution.checks
    if not checks:
        return ["none was reached"]
    applied = [check for check in checks.values() if check.verdict != "not_applicable"]
    parts = [f"{sum(check.verdict == 'passed' for check in applied)} of {len(applied)} passed"]
    if (gap := checks.get("optimality_gap")) and gap.value is not None:
        parts.append(f"optimality gap {gap.value:.2g}")
    if (response := checks.get("best_response")) and response.value is not None:
        parts.append(f"a region alone gains at most {response.value:.2g} of its cost")
    if second_order := checks.get("second_order"):
        parts.append(f"second order {VERDICT_WORDS[second_order.verdict]}")
    failures = [
        f"{name.replace('_', ' ')} FAILED: {text.number(check.value)} against {text.number(check.threshold)}"
        for name, check in checks.items()
        if check.verdict == "failed"
    ]
    return ["; ".join(parts), *first_lines(failures)]


def _sensitivities(sensitivities: Mapping[str, Sensitivity], objective: str) -> list[str]:
    ranked = sorted(sensitivities.items(), key=lambda item: -abs(findings.cost_per_percent(item[1])))
    rows = []
    for key, sensitivity in ranked[: MOST_ITEMS + 1]:
        change, shift = findings.cost_per_percent(sensitivity), findings.days_per_percent(sensitivity)
        moved = "" if shift is None else f"a switch moves {shift:+.3g}"
        rows.append((f"1% more {key}:", f"{objective} {'+' * (change > 0)}{text.rounded(change)}", moved))
    rest = len(ranked) - len(rows)
    return columns(rows) + [f"and {rest} more in the summary"] * (rest > 0)


def _case(case: CaseResult, outputs: Outputs) -> list[str]:
    shape = {1: "off, on", 2: "on, off", 3: "off, on, off"}[case.case]
    if len(case.windows) == 1:
        days = text.listed([text.dated_day(time, outputs.start) for time in case.switch_times])
        lines = [f"{shape} at day {days}; cost {text.cost(case.cost)}"]
    else:
        windows = [
            f"{text.shortened(outputs.controls[name].region, 24)} {text.windows_in_words(own, start=outputs.start)}"
            for name, own in _testing(outputs, case.policy).items()
        ]
        lines = [f"{shape}; cost {text.cost(case.cost)}", text.listed(windows, MOST_CONTROLS)]
    if case.analytic_times is not None:
        days = text.listed([text.dated_day(time, outputs.start) for time in case.analytic_times])
        lines.append(f"the analytic equation says day {days}")
    return [*lines, *case.notes]
