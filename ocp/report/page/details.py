"""The tables of the policy's exact times, its limits and its verification."""

from __future__ import annotations

from ocp.report import controls, findings, prices, text
from ocp.report.page.table import Cell, Sortable, Table, amount
from ocp.results.outputs import outputs_of, outputs_of_result
from ocp.results.records import LimitReport, Result, SolutionRecord

MOST_SWITCHES = 200

Rows = list[list[Cell]]


def tables(result: Result) -> dict[str, Table]:
    """Only those that have rows."""
    epidemic, objective = bool(outputs_of(result.scenario).regions), outputs_of(result.scenario).objective
    found = {"policy": Table(["Control", "In use" if epidemic else "Arcs"], _policy(result), numeric=False)}
    if isinstance(result, SolutionRecord):
        moved = "Largest move of a switch" + " (days)" * epidemic
        analytic = ["Region", "Switch (day)", "Error (days)", "Assumed value", "True value", "Residual (days)"]
        headings, *worths = prices.price_rows(result) or [[]]
        found |= {
            "limits": Table(["Limit", "Binds", "Slack", "Shadow price"], _limits(result)),
            "prices": Table(headings, worths, sortable=False),
            "singular": Table(["Control", "From", "To", "Order", "Legendre-Clebsch"], _singular_arcs(result)),
            "rivals": Table(
                [objective.capitalize(), "Against this policy", "Where it differs"], _rivals(result), False, False
            ),
            "analytic": Table(analytic, _analytic(result), most=MOST_SWITCHES),
            "sensitivity": Table(["Key", "Value", f"Change in {objective}", moved], _sensitivity(result)),
        }
    return {name: table for name, table in found.items() if table.rows}


def _policy(result: Result) -> Rows:
    """The times sort by the first use."""
    outputs, rows = outputs_of_result(result), Rows()
    for name, arcs in result.policy.arcs.items():
        first = min((arc.start for arc in text.active_arcs(arcs)), default=result.horizon)
        rows.append([name, Sortable(controls.described(outputs, result.policy, name, arcs, 12), first)])
    return rows


def _rivals(solution: SolutionRecord) -> Rows:
    return [
        [text.cost(one.cost), text.more_or_less(one.cost, solution.cost), findings.rival_in_words(one, solution, 6)]
        for one in solution.rivals
    ]


def _limits(solution: SolutionRecord) -> Rows:
    return [
        [limit.name, "yes" if limit.active else "no", amount(_slack(limit)), amount(limit.shadow_price)]
        for limit in sorted(solution.limits, key=lambda limit: not limit.active)
    ]


def _slack(limit: LimitReport) -> float:
    return 0.0 if limit.active and not limit.exceeded else -limit.excess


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


def checks(solution: SolutionRecord) -> list[list[str]]:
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
    rows, arcs, outputs = Rows(), solution.arcs, outputs_of(solution.scenario)
    for control, shifts in analytic.time_differences.items():
        values = (analytic.assumed_infection_value[control], analytic.true_infection_value[control])
        switches = zip(arcs[control][1:], shifts, *values, analytic.exact_equation_shifts[control], strict=False)
        for arc, shift, assumed, true, residual in switches:
            difference = "none" if shift is None else Sortable(f"{shift:+.2f}", shift)
            exact = "unknown" if residual is None else f"{residual:.1g}"
            rows.append(
                [
                    outputs.controls[control].region,
                    Sortable(text.dated_day(arc.start, outputs.start), arc.start),
                    difference,
                    amount(assumed),
                    amount(true),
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
            amount(findings.cost_per_percent(own)),
            text.number(findings.days_per_percent(own), 3),
        ]
        for key, own in ranked
    ]
