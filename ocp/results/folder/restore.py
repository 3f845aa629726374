"""A solution from its result folder."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ocp.errors import ScenarioError
from ocp.paper.analytic import Analytic
from ocp.policy import Arc, Policy
from ocp.results.analysis import Analysis, analysis_of
from ocp.results.baselines import simulate_baselines
from ocp.results.draws.analysis import DrawsAnalysis
from ocp.results.draws.solving import draws_analysis, simulate_draws
from ocp.results.equilibrium.game import Game
from ocp.results.equilibrium.solving import players_trajectory
from ocp.results.folder.policy_table import read_pieces
from ocp.results.folder.summary import FORMAT
from ocp.results.records import (
    LimitReport,
    Outcome,
    Player,
    Rival,
    ShadowPrices,
    SimulationRecord,
    SolutionRecord,
    Uncertainty,
)
from ocp.results.solving import restored_trajectory, simulate_policy
from ocp.scenario import Scenario, load
from ocp.solver.controls import Multipliers
from ocp.solver.sensitivity import Sensitivity
from ocp.solver.verify.findings import Check, SingularArc

Record = TypeVar("Record")
COST_AGREEMENT = 1e-7  # relative; well above what two versions of the integrator may differ by


def restore(folder: str | PathLike[str]) -> SolutionRecord:
    """Raises ScenarioError if the folder holds no solve, or if its scenario or policy has been edited since."""
    path = Path(os.path.expanduser(folder))
    summary = read_json(path / "summary.json")
    if summary.get("command") not in ("run", "equilibrium"):
        raise ScenarioError(f"{path}: this folder holds no solve. Give one that `ocp run` wrote.")
    try:
        scenario = load(path / "scenario.yaml")
        uncertainty = _uncertainty(summary["uncertainty"]) if "uncertainty" in summary else None
        analysis = draws_analysis(scenario, uncertainty) if uncertainty else analysis_of(scenario)
        solution = _solution(path, scenario, analysis, summary, read_json(path / "extras.json"))
        solution = replace(solution, uncertainty=uncertainty)
        edited = solution.arcs != arcs_from(summary["arcs"])
        if not edited and solution.status != "failed":
            if isinstance(analysis, DrawsAnalysis) and uncertainty:
                simulation = simulate_draws(scenario, analysis, uncertainty.worst, solution.policy)
            else:
                simulation = simulate_policy(scenario, solution.policy, analysis)
            edited = not _agree(simulation.cost, solution.cost)
            solution = _corrected(solution, simulation)
    except ScenarioError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise ScenarioError(f"{path}: this result is damaged ({error!r}). Solve the scenario again.") from error
    if edited:
        raise ScenarioError(f"{path}: the scenario or the policy was edited after the solve. Solve it again.")
    return solution


def read_json(path: Path) -> dict[str, Any]:
    """One of the JSON files of a result folder, in a format that this version knows."""
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise ScenarioError(f"{path}: cannot be read ({error.strerror}). Give a folder that `ocp run` wrote.") from None
    except (ValueError, RecursionError) as error:
        raise ScenarioError(f"{path}: this is not valid JSON ({error}). Solve the scenario again.") from None
    found = data.get("format") if isinstance(data, dict) else None
    if found != FORMAT:
        cure = "Upgrade ocp." if isinstance(found, int) and found > FORMAT else "Give a folder that `ocp run` wrote."
        raise ScenarioError(f"{path}: the format is {found!r:.20}, and this version reads {FORMAT}. {cure}")
    return data


def _solution(
    path: Path, scenario: Scenario, analysis: Analysis, summary: Mapping[str, Any], extras: Mapping[str, Any]
) -> SolutionRecord:
    parameters = summary.get("parameters", {})
    policy = Policy(read_pieces(path / "policy.csv", []), summary["initial"] | parameters)
    multipliers = Multipliers(**_arrays(extras["multipliers"], "times", "limits", "final"))
    analytic, sensitivity = summary["analytic"], summary["sensitivity"]
    return SolutionRecord(
        scenario=scenario,
        status=summary["status"],
        message=summary["message"],
        method=summary["method"],
        cost=_or_nan(summary["cost"]),
        horizon=summary["horizon"],
        policy=policy,
        trajectory=players_trajectory(Game(scenario), policy, multipliers)
        if "players" in summary
        else restored_trajectory(analysis, policy, multipliers),
        multipliers=multipliers,
        checks={name: record(Check, check) for name, check in summary["checks"]["details"].items()},
        rivals=tuple(Rival(_or_nan(rival["cost"]), arcs_from(rival["arcs"])) for rival in summary["rivals"]),
        limits=tuple(map(_limit, summary["limits"])),
        singular_arcs=tuple(record(SingularArc, arc) for arc in summary["singular_arcs"]),
        warnings=tuple(summary["warnings"]),
        outcome=summary["outcome"] and _outcome(summary["outcome"]),
        analytic=analytic and record(Analytic, analytic),
        baselines={name: _or_nan(cost) for name, cost in summary["baselines"].items()},
        baseline_policies={name: record(Policy, own) for name, own in extras["baseline_policies"].items()},
        sensitivity=sensitivity and {key: record(Sensitivity, own) for key, own in sensitivity.items()},
        decide_every=summary.get("decide_every"),
        parameters=parameters,
        draws=tuple(map(_or_nan, summary.get("draws", ()))),
        players={name: record(Player, own) for name, own in summary.get("players", {}).items()},
        cooperative_cost=summary.get("cooperative_cost"),
        command=summary["command"],
    )


def _uncertainty(data: Mapping[str, Any]) -> Uncertainty:
    return replace(record(Uncertainty, data), samples=tuple(data["samples"]))


def _limit(data: Mapping[str, Any]) -> LimitReport:
    prices = data.get("shadow_prices")
    return replace(record(LimitReport, data), shadow_prices=prices and record(ShadowPrices, prices))


def _agree(cost: float, saved: float) -> bool:
    return math.isclose(cost, saved, rel_tol=COST_AGREEMENT, abs_tol=COST_AGREEMENT)


def _corrected(solution: SolutionRecord, simulation: SimulationRecord) -> SolutionRecord:
    """The solution with what earlier releases saved wrongly, or not at all, computed again.

    They counted deaths from before day 0, kept fixed testing in both baselines, and did not mark exceeded limits.
    """
    outcome, baselines = solution.outcome, dict(solution.baselines)
    if outcome and simulation.outcome and simulation.outcome.cost_parts.keys() - outcome.cost_parts.keys():
        outcome = simulation.outcome
    if "never" in baselines and not any(name.startswith("testing[") for name in solution.policy.pieces):
        costs = {name: baseline.cost for name, baseline in simulate_baselines(solution).items()}
        baselines |= {name: cost for name, cost in costs.items() if not _agree(cost, baselines[name])}
    exceeded = {limit.name for limit in simulation.limits if limit.exceeded}
    limits = tuple(replace(limit, exceeded=limit.exceeded or limit.name in exceeded) for limit in solution.limits)
    return replace(solution, outcome=outcome, baselines=baselines, limits=limits)


def record(kind: type[Record], data: Mapping[str, Any]) -> Record:
    """A dataclass from its JSON form. Keys that a later version added are passed over."""
    declared = fields(kind)  # type: ignore[arg-type]
    return kind(
        **{f.name: (_or_nan if f.type == "float" else _frozen)(data[f.name]) for f in declared if f.name in data}
    )


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _frozen(item) for key, item in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else float(value)


def arcs_from(data: Mapping[str, Any]) -> dict[str, tuple[Arc, ...]]:
    return {control: tuple(record(Arc, arc) for arc in arcs) for control, arcs in data.items()}


def _arrays(data: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: np.array(data[name], dtype=float) for name in names}


def _outcome(data: Mapping[str, Any]) -> Outcome:
    counts = [
        None if data[name] is None else np.array(data[name], dtype=float)
        for name in ("infections", "deaths", "tests", "doses")
    ]
    infections, deaths, tests, doses = counts
    parts, transitions = data["cost_parts"], data.get("transitions", {})
    return Outcome(infections, deaths, tests, doses, _arrays(parts, *parts), _arrays(transitions, *transitions))
