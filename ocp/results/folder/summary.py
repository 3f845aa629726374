"""summary.json: a result as plain data."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from datetime import date
from typing import Any

import numpy as np

from ocp.results.names import iso_date
from ocp.results.outputs import Outputs, outputs_of
from ocp.results.records import Result, SimulationRecord, SolutionRecord

FORMAT = 1


def result_summary(result: Result) -> dict[str, Any]:
    if isinstance(result, SolutionRecord):
        summary = _solution_summary(result)
    else:
        summary = plain(
            {**heading("simulate", result.scenario.name), **_shared_keys(result), "feasible": result.feasible}
        )
        if result.policies:
            summary["policies"] = {name: _compared(one) for name, one in result.policies.items()}
            summary["baselines"] = {name: one.cost for name, one in result.baselines.items()}
    if (start := outputs_of(result.scenario).start) is not None:
        _add_dates(summary, start)
    return summary


def _compared(simulation: SimulationRecord) -> dict[str, Any]:
    summary = result_summary(simulation)
    return {key: summary[key] for key in ("cost", "feasible", "arcs", "limits", "outcome", "warnings")}


def calendar(outputs: Outputs) -> dict[str, str | None]:
    """The dates of day 0 and of the horizon, if the model has them."""
    if outputs.start is None:
        return {}
    return {"start": iso_date(outputs.start, 0), "end": iso_date(outputs.start, outputs.horizon[1])}


def _add_dates(summary: dict[str, Any], start: date) -> None:
    policies = [summary["arcs"], *(rival["arcs"] for rival in summary.get("rivals", ()))]
    arcs = [arc for policy in policies for own in policy.values() for arc in own]
    for arc in (*arcs, *summary.get("singular_arcs", ())):
        arc |= {"start_date": iso_date(start, arc["start"]), "end_date": iso_date(start, arc["end"])}
    for limit in summary["limits"]:
        limit["date"] = iso_date(start, limit["time"])
    if analytic := summary.get("analytic"):
        analytic["switch_dates"] = [iso_date(start, time) for time in analytic["switch_times"] or ()]


def _solution_summary(solution: SolutionRecord) -> dict[str, Any]:
    gap, second_order = solution.checks.get("optimality_gap"), solution.checks.get("second_order")
    checks = {
        "resimulated_cost": solution.cost,
        "optimality_gap": gap.value if gap else None,
        "second_order": second_order.verdict if second_order else "not_applicable",
        "details": solution.checks,
    }
    particulars: dict[str, Any] = {
        "decide_every": solution.decide_every,
        "baselines": solution.baselines,
        "checks": checks,
        "analytic": solution.analytic,
        "rivals": solution.rivals,
        "singular_arcs": solution.singular_arcs,
        "sensitivity": solution.sensitivity,
    }
    if solution.uncertainty is not None:
        particulars |= {"draws": solution.draws, "uncertainty": solution.uncertainty}
    if solution.players:
        particulars |= {"players": solution.players, "cooperative_cost": solution.cooperative_cost}
    verdict = {"status": solution.status, "message": solution.message, "method": solution.method}
    opening = heading(solution.command, solution.scenario.name)
    return plain({**opening, **verdict, **_shared_keys(solution), **particulars})


def heading(command: str, name: str) -> dict[str, Any]:
    """The keys with which every summary opens."""
    return {"format": FORMAT, "command": command, "name": name}


def _shared_keys(result: Result) -> dict[str, Any]:
    outputs, outcome = outputs_of(result.scenario), None
    if result.outcome is not None:
        outcome = {"regions": outputs.regions, **vars(result.outcome)}
        if outputs.transitions:
            outcome["groups"] = outputs.groups
        else:
            del outcome["transitions"]
    return {
        "cost": result.cost,
        "horizon": result.horizon,
        **calendar(outputs),
        "arcs": result.policy.arcs,
        "initial": {name: value for name, value in result.policy.initial.items() if name not in result.parameters},
        "parameters": result.parameters,
        "limits": result.limits,
        "outcome": outcome,
        "warnings": result.warnings,
    }


def plain(value: Any) -> Any:
    """The value in JSON's own types. JSON has no NaN or infinity, so those become None."""
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    return value


def to_json(data: Any, *, indent: int | None = 1) -> str:
    return plain_to_json(plain(data), indent=indent)


def plain_to_json(data: Any, *, indent: int | None = 1) -> str:
    # ASCII alone, so that it reads the same whatever encoding a pipe or a reader assumes.
    return json.dumps(data, indent=indent, allow_nan=False) + "\n"
