"""summary.json: a result as plain data."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from ocp.model.network import Network
from ocp.results.records import Result, SolutionRecord

FORMAT = 1


def result_summary(result: Result) -> dict[str, Any]:
    if isinstance(result, SolutionRecord):
        return _solution_summary(result)
    return plain({**heading("simulate", result.scenario.name), **_course(result), "feasible": result.feasible})


def _solution_summary(solution: SolutionRecord) -> dict[str, Any]:
    gap, second_order = solution.checks.get("optimality_gap"), solution.checks.get("second_order")
    checks = {
        "resimulated_cost": solution.cost,
        "optimality_gap": gap.value if gap else None,
        "second_order": second_order.verdict if second_order else "not_applicable",
        "details": solution.checks,
    }
    particulars = {
        "baselines": solution.baselines,
        "checks": checks,
        "analytic": solution.analytic,
        "rivals": solution.rivals,
        "singular_arcs": solution.singular_arcs,
        "sensitivity": solution.sensitivity,
    }
    verdict = {"status": solution.status, "message": solution.message, "method": solution.method}
    return plain({**heading("run", solution.scenario.name), **verdict, **_course(solution), **particulars})


def heading(command: str, name: str) -> dict[str, Any]:
    """The keys with which every summary opens."""
    return {"format": FORMAT, "command": command, "name": name}


def _course(result: Result) -> dict[str, Any]:
    model = result.scenario.model
    outcome = None
    if result.outcome is not None and isinstance(model, Network):
        outcome = {"regions": model.names, **plain(result.outcome)}
    return {
        "cost": result.cost,
        "horizon": result.horizon,
        "arcs": result.policy.arcs,
        "initial": result.policy.initial,
        "limits": result.limits,
        "outcome": outcome,
        "warnings": result.warnings,
    }


def plain(value: Any) -> Any:
    """The value in JSON's own types. JSON has no NaN or infinity, so those become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    return value


def to_json(data: Any, *, indent: int | None = 1) -> str:
    # ASCII alone, so that it reads the same whatever encoding a pipe or a reader assumes.
    return json.dumps(plain(data), indent=indent, allow_nan=False) + "\n"
