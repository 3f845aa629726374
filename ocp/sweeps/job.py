"""The work at one point, wherever it runs."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from ocp.api import simulate, solve
from ocp.errors import ScenarioError
from ocp.policy import Policy
from ocp.report.findings import paying_totals
from ocp.results.names import iso_date
from ocp.results.outputs import outputs_of
from ocp.scenario import Scenario
from ocp.scenario.samples import Values
from ocp.solution import Solution, SolveError
from ocp.sweeps.point import TRANSITION, Point


class Done(NamedTuple):
    """A point, by its position among those given to a runner. One that is not `final` is tried again on resuming."""

    position: int
    point: Point
    final: bool


@dataclass(frozen=True)
class Job:
    """All that a worker needs, with no file behind it."""

    scenario: Scenario
    nominal: Policy | None = None

    def run(self, position: int, values: Values) -> Done:
        try:
            return Done(position, self._solved(values), final=True)
        except ScenarioError as error:
            return Done(position, Point(values, "failed", str(error)), final=True)
        except Exception as error:  # such as MemoryError; the other points must go on
            return retryable_failure(position, values, f"{type(error).__name__}: {error}")

    def _solved(self, values: Values) -> Point:
        # No point starts from a neighbour's answer, so a row is what a single run gives, in any order of work.
        scenario = self.scenario.with_overrides(values)
        try:
            solution = solve(scenario)
        except SolveError as error:
            solution = error.solution
        assert solution.status != "equilibrium"
        baselines = {name: float(cost) for name, cost in solution.baselines.items() if math.isfinite(cost)}
        cost = _known(solution.cost)
        point = Point(values, solution.status, solution.message, cost, solution.arcs, baselines, solution.warnings)
        notices = tuple(own for own in scenario.notices if own not in self.scenario.notices)
        outputs = outputs_of(scenario)
        point = replace(
            point,
            notices=notices,
            start=iso_date(outputs.start, 0),
            totals=_totals(solution),
            maximize=outputs.maximize,
        )
        return point if self.nominal is None else _with_nominal(point, scenario, self.nominal)


def retryable_failure(position: int, values: Values, reason: str) -> Done:
    """A failure that the machine may have caused, so that the point is tried again on resuming."""
    return Done(position, Point(values, "failed", " ".join(reason.split())), final=False)


def _totals(solution: Solution) -> dict[str, float]:
    outputs, outcome = outputs_of(solution.scenario), solution.outcome
    totals = paying_totals(outputs, outcome)
    for name, persons in outcome.transitions.items() if outcome else ():
        totals[TRANSITION + name] = float(persons[:, outputs.paying].sum())
    totals |= {f"parameters.{name}": value for name, value in solution.parameters.items()}
    if outputs.horizon[0] < outputs.horizon[1]:
        totals["horizon"] = solution.horizon
    return {name: total for name, total in totals.items() if math.isfinite(total)}


def _with_nominal(point: Point, scenario: Scenario, nominal: Policy) -> Point:
    try:
        simulation = simulate(scenario, nominal)
    except ScenarioError as error:
        return replace(point, warnings=(*point.warnings, f"The nominal policy does not fit this draw: {error}"))
    keeps = simulation.feasible if simulation.limits or outputs_of(scenario).has_end_conditions else None
    return replace(point, nominal_cost=_known(simulation.cost), nominal_keeps_limits=keeps)


def _known(cost: float) -> float | None:
    return float(cost) if math.isfinite(cost) else None
