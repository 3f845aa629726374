"""report.html: one file that opens offline, with no script."""

from __future__ import annotations

import base64
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup, escape

from ocp.report import answer, controls, findings, prices, text
from ocp.results.outputs import outputs_of, outputs_of_result
from ocp.results.records import Result, SimulationRecord, SolutionRecord

# These keep the page under 5 MB at any size. The result folder has the rest.
MOST_ROWS = 1200
MOST_SCENARIO_CHARACTERS = 100_000
OPEN_ROWS = 25  # a longer table is folded until it is asked for

Rows = list[list[str]]


def report_html(
    solution: SolutionRecord,
    baselines: Mapping[str, SimulationRecord],
    captions: Mapping[str, str],
    images: Mapping[str, bytes],
    scenario_text: str,
) -> bytes:
    """`captions` are by the name of a figure, and `images` by path in the result folder. Either may lack any figure."""
    figures = {
        name: {"caption": caption, "data": base64.b64encode(images[path]).decode()}
        for name, caption in captions.items()
        if (path := f"figures/{name}.svg") in images
    }
    outputs = outputs_of(solution.scenario)
    page = _template().render(
        solution=solution,
        outputs=outputs,
        epidemic=bool(outputs.regions),
        period=controls.period_in_words(outputs) if outputs.start else "",
        advice=answer.advice(solution),
        consequences=answer.consequences(solution, baselines),
        analytic=findings.analytic_lines(solution),
        figures=figures,
        rows=_tables(solution, baselines),
        scenario_lines=scenario_text[:MOST_SCENARIO_CHARACTERS].splitlines(),
        scenario_is_cut=len(scenario_text) > MOST_SCENARIO_CHARACTERS,
        most_rows=MOST_ROWS,
        open_rows=OPEN_ROWS,
    )
    return page.encode()


def _template() -> jinja2.Template:
    def finalize(value: Any) -> Any:
        return text.printable(value) if type(value) is str else value  # markup is a subclass, and stays as it is

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, finalize=finalize, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["whole_dates"] = _whole_dates
    return environment.from_string((files("ocp.report") / "templates" / "report.html").read_text(encoding="utf-8"))


def _whole_dates(words: str) -> Markup:
    """The words as markup in which no line breaks within a date."""
    return Markup(text.DATE.sub(r"<time>\g<0></time>", str(escape(text.printable(words)))))


def _tables(solution: SolutionRecord, baselines: Mapping[str, SimulationRecord]) -> dict[str, Rows]:
    return {
        "comparison": _comparison(solution, baselines),
        "policy": _policy(solution),
        "regions": _regions(solution),
        "cost_parts": _cost_parts(solution, baselines),
        "transitions": _transitions(solution, baselines),
        "groups": _groups(solution),
        "limits": _limits(solution),
        "prices": prices.price_rows(solution),
        "singular": _singular_arcs(solution),
        "rivals": [
            [
                text.cost(rival.cost),
                text.more_or_less(rival.cost, solution.cost),
                findings.rival_in_words(rival, solution, 6),
            ]
            for rival in solution.rivals
        ],
        "checks": _checks(solution),
        "analytic": _analytic(solution),
        "sensitivity": _sensitivity(solution),
    }


def _policy(solution: SolutionRecord) -> Rows:
    outputs = outputs_of_result(solution)
    return [
        [name, controls.described(outputs, solution.policy, name, arcs, 12)] for name, arcs in solution.arcs.items()
    ]


def _policy_headings(solution: SolutionRecord, baselines: Mapping[str, SimulationRecord]) -> list[str]:
    return ["This policy", *(text.capitalized(outputs_of(solution.scenario).baselines[name]) for name in baselines)]


def _comparison(solution: SolutionRecord, baselines: Mapping[str, SimulationRecord]) -> Rows:
    """A column for each policy, under a first row of headings."""
    results: list[Result] = [solution, *baselines.values()]
    totals = [findings.paying_totals(result) for result in results]
    if not baselines or solution.outcome is None:
        return []
    used = [name for name in totals[0] if any(total[name] for total in totals)]
    earlier = findings.earlier_death_cost(solution)
    return [
        ["", *_policy_headings(solution, baselines)],
        ["Cost", *(text.compact(result.cost, 5) for result in results)],
        *[["of which for deaths before day 0", *[text.compact(earlier, 5)] * len(results)]] * bool(earlier),
        *([name.capitalize(), *(text.compact(total[name], 5) for total in totals)] for name in used),
    ]


def _cost_parts(solution: SolutionRecord, baselines: Mapping[str, SimulationRecord]) -> Rows:
    """A row for each part that the user has labelled, under a first row of headings."""
    outputs = outputs_of(solution.scenario)
    if solution.outcome is None or not outputs.transitions:
        return []
    results: list[Result] = [solution, *baselines.values()]
    parts = [findings.cost_by_part(result) for result in results]
    return [
        ["Part of the cost", *_policy_headings(solution, baselines)],
        *([label, *(text.compact(own[name], 5) for own in parts)] for name, label in outputs.cost_parts.items()),
        ["Total", *(text.compact(result.cost, 5) for result in results)],
    ]


def _transitions(solution: SolutionRecord, baselines: Mapping[str, SimulationRecord]) -> Rows:
    """A row for each transition, under a first row of headings."""
    outputs = outputs_of(solution.scenario)
    if solution.outcome is None or not outputs.transitions:
        return []
    outcomes = [solution.outcome, *(one.outcome for one in baselines.values() if one.outcome)]
    return [["Transition", *_policy_headings(solution, baselines)]] + [
        [
            f"{name} ({source or 'outside'} \u2192 {target or 'outside'})",
            *(_persons(outcome.transitions[name][:, outputs.paying].sum()) for outcome in outcomes),
        ]
        for name, source, target in outputs.transitions
    ]


def _groups(solution: SolutionRecord) -> Rows:
    """A row for each transition and a column for each group, under a first row of headings."""
    outputs = outputs_of(solution.scenario)
    if solution.outcome is None or len(outputs.groups) < 2:
        return []
    return [["Transition", *outputs.groups]] + [
        [name, *map(_persons, persons[:, outputs.paying].sum(axis=1))]
        for name, persons in solution.outcome.transitions.items()
    ]


def _persons(count: float) -> str:
    return text.compact(round(count, 2), 4)


def _regions(solution: SolutionRecord) -> Rows:
    """A row for each region, under a first row of headings."""
    outputs, outcome = outputs_of(solution.scenario), solution.outcome
    if outcome is None or (len(outputs.regions) == 1 and outputs.transitions):
        return []
    counts = [count for count in outputs.totals if count != "doses" or getattr(outcome, count).any()]
    return [["Region", "Cost", *map(str.capitalize, counts)]] + [
        [
            name,
            text.compact(sum(part[index] for part in outcome.cost_parts.values()), 4) if pays else "not paid",
            *(text.compact(getattr(outcome, count)[index], 4) for count in counts),
        ]
        for index, (name, pays) in enumerate(zip(outputs.regions, outputs.paying, strict=True))
    ]


def _limits(solution: SolutionRecord) -> Rows:
    return [
        [limit.name, "yes" if limit.active else "no", text.number(0.0 - limit.excess), text.number(limit.shadow_price)]
        for limit in sorted(solution.limits, key=lambda limit: not limit.active)
    ]


def _singular_arcs(solution: SolutionRecord) -> Rows:
    start = outputs_of(solution.scenario).start
    return [
        [
            arc.control,
            *(text.dated_day(time, start) if start else f"{time:.6g}" for time in (arc.start, arc.end)),
            text.number(arc.order),
            findings.VERDICT_WORDS[arc.legendre_clebsch],
        ]
        for arc in solution.singular_arcs
    ]


def _checks(solution: SolutionRecord) -> Rows:
    rows = []
    for name, check in solution.checks.items():
        figures = {"figure": check.value, "threshold": check.threshold}
        measured = ", ".join(f"{label} {value:.3g}" for label, value in figures.items() if value is not None)
        words = findings.VERDICT_WORDS[check.verdict]
        rows.append(
            [
                name.replace("_", " ").capitalize().replace("Legendre clebsch", "Legendre-Clebsch"),
                check.verdict,
                words,
                measured,
                check.meaning,
            ]
        )
    return rows


def _analytic(solution: SolutionRecord) -> Rows:
    if (analytic := solution.analytic) is None:
        return []
    rows, arcs, outputs = [], solution.arcs, outputs_of(solution.scenario)
    for control, shifts in analytic.time_differences.items():
        values = (analytic.assumed_infection_value[control], analytic.true_infection_value[control])
        switches = zip(arcs[control][1:], shifts, *values, analytic.exact_equation_shifts[control], strict=False)
        for arc, shift, assumed, true, residual in switches:
            difference = "none" if shift is None else f"{shift:+.2f}"
            exact = "unknown" if residual is None else f"{residual:.1g}"
            rows.append(
                [
                    outputs.controls[control].region,
                    text.dated_day(arc.start, outputs.start),
                    difference,
                    text.number(assumed),
                    text.number(true),
                    exact,
                ]
            )
    return rows


def _sensitivity(solution: SolutionRecord) -> Rows:
    ranked = sorted((solution.sensitivity or {}).items(), key=lambda item: -abs(findings.cost_per_percent(item[1])))
    return [
        [
            key,
            "several" if own.value is None else text.number(own.value),
            text.number(findings.cost_per_percent(own)),
            text.number(findings.days_per_percent(own), 3),
        ]
        for key, own in ranked
    ]
