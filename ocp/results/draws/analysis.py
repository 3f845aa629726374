"""The draws of a scenario as one system, and what is said of its trajectories."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ocp.arrays import Array
from ocp.compile.compartments.limits import excess
from ocp.compile.ensemble.system import ensemble, members_of
from ocp.compile.system import Parameter, System
from ocp.errors import ScenarioError
from ocp.model.compartments import CompartmentModel, Constraint
from ocp.model.graph import walk
from ocp.policy import Policy
from ocp.results.analysis import Analysis, CompartmentAnalysis, analysis_of
from ocp.results.draws.trajectory import MeanTrajectory, draw_trajectory
from ocp.results.records import Outcome
from ocp.results.trajectory import Trajectory
from ocp.scenario.loading import Scenario
from ocp.solver.controls import Multipliers
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.integrate.states import StateTrajectory
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.findings import LimitState

MOST_STATES = 200_000  # in all draws together; at some 20 kB each over a year, they take 4 GB


def drawn_scenarios(scenario: Scenario, samples: Sequence[Mapping[str, Any]]) -> Iterator[Scenario]:
    for number, values in enumerate(samples, 1):
        try:
            yield scenario.with_overrides(values)
        except ScenarioError as error:
            raise ScenarioError(f"samples: draw {number} does not fit the scenario: {error}") from None


class DrawsAnalysis(Analysis):
    in_days = True

    def __init__(self, nominal: Analysis, drawn: Iterable[Scenario], count: int, weights: Array | None = None) -> None:
        """`drawn` gives `count` variants of the scenario of `nominal`. The weights are equal unless they are given."""
        if not isinstance(nominal, CompartmentAnalysis):
            raise ScenarioError("samples: draws serve the epidemic models, not custom problems. Use `ocp sweep`.")
        if count * (states := len(nominal.system.states.initial)) > MOST_STATES:
            raise ScenarioError(
                f"samples: {count:,} draws of {states:,} states are over the limit of {MOST_STATES:,} states in all. "
                f"Give at most {MOST_STATES // states:,} draws."
            )
        self.nominal = nominal
        self.draws = [_like(nominal, scenario, number) for number, scenario in enumerate(drawn, 1)]
        self.problems = [MayerProblem(one.system) for one in self.draws]
        self._imposed = [_own_limits(one, self.draws[0]) for one in self.draws]
        self._stated: dict[str, str] = {}  # the name of each imposed limit in the scenario
        self.weigh(np.full(count, 1 / count) if weights is None else weights)
        controls = self.system.controls
        for j in np.flatnonzero(controls.lower > controls.upper)[:1]:
            raise ScenarioError(
                f"samples: no level of {controls.names[j]} is within its bounds in every draw. Widen those bounds."
            )

    def weigh(self, weights: Array) -> None:
        self.weights = weights
        self.system = self._ensemble([one.system for one in self.draws])

    def _ensemble(self, systems: Sequence[System]) -> System:
        imposed = []
        for number, (system, own) in enumerate(zip(systems, self._imposed, strict=True), 1):
            names = {k: self.draws[number - 1].system.limits[k].name for k in own}
            marked = {k: f"{name} in draw {number}" if len(systems) > 1 else name for k, name in names.items()}
            self._stated |= {marked[k]: names[k] for k in own}
            imposed.append([replace(system.limits[k], name=marked[k]) for k in own])
        return replace(ensemble(systems, self.weights.tolist(), imposed), multistart=self.problems[0].small)

    def parts(self, trajectory: StateTrajectory) -> Iterator[StateTrajectory]:
        members = members_of(trajectory.problem.system)
        return (draw_trajectory(trajectory, *pair) for pair in zip(members, self.problems, strict=True))

    def costs(self, trajectory: StateTrajectory) -> Array:
        return np.array([one.cost for one in self.parts(trajectory)])

    def moment(self, time: float) -> str:
        return self.nominal.moment(time)

    def place(self, limit: str) -> str:
        return self.nominal.place(self._stated[limit])

    def parameters(self) -> Iterator[Parameter]:
        """Each is moved in every draw by the same step, or by the same factor if it is not one number in each."""
        by_key = [{one.key: one for one in draw.parameters()} for draw in self.draws]
        for key in by_key[0]:
            own = [parameters[key] for parameters in by_key if key in parameters]
            values = [one.value for one in own if one.value is not None]
            if len(own) == len(by_key) and len(values) in (0, len(own)):
                value = float(np.mean(values)) if values else None
                yield Parameter(key, value, min(one.step for one in own), partial(self._moved, own))

    def _moved(self, parameters: Sequence[Parameter], step: float) -> System:
        return self._ensemble([one.moved(step) for one in parameters])

    def outcome(self, trajectory: StateTrajectory) -> Outcome:
        counted = zip(self.weights, self.draws, self.parts(trajectory), strict=True)
        outcomes = [(weight, vars(draw.outcome(own))) for weight, draw, own in counted if weight]
        return Outcome(**_weighted_sum(outcomes))

    def fault(self, trajectory: StateTrajectory) -> str:
        faults = (draw.fault(own) for draw, own in zip(self.draws, self.parts(trajectory), strict=True))
        return next((f"In draw {number}, {fault}" for number, fault in enumerate(faults, 1) if fault), "")

    def warnings(self, trajectory: StateTrajectory, outcome: Outcome | None) -> list[str]:
        """Those of the first draw that has any."""
        each = [draw.warnings(own, None) for draw, own in zip(self.draws, self.parts(trajectory), strict=True)]
        numbers = [number for number, own in enumerate(each, 1) if own]
        if not numbers:
            return []
        others = f" and {len(numbers) - 1} more" * (len(numbers) > 1)
        return [f"Draw {numbers[0]}{others}: {words}" for words in each[numbers[0] - 1]]

    def baseline_policies(self, trajectory: StateTrajectory, feasible: bool) -> dict[str, Policy]:
        """A supply is shared out as in the draw of the median cost."""
        k = int(np.argsort(self.costs(trajectory))[len(self.draws) // 2])
        problem = MayerProblem(replace(self.draws[k].system, controls=self.system.controls))
        own = draw_trajectory(trajectory, members_of(trajectory.problem.system)[k], problem)
        return self.draws[k].baseline_policies(own, feasible)

    def readable(
        self, trajectory: StateTrajectory, multipliers: Multipliers, extremal: Extremal | None = None
    ) -> Trajectory:
        return MeanTrajectory(trajectory, multipliers, extremal)

    def stated_limits(self, limits: Iterable[LimitState]) -> Iterator[LimitState]:
        """Each as in the draw that comes nearest to it, with the price of easing it in all draws."""
        by_name = defaultdict(list)
        for limit in limits:
            by_name[self._stated[limit.name]].append(limit)
        for name, own in by_name.items():
            by_step = [one.price_by_step for one in own if one.price_by_step is not None]
            yield replace(
                max(own, key=lambda one: (one.exceeded, one.excess / one.scale)),
                name=name,
                active=any(one.active for one in own),
                shadow_price=sum(one.shadow_price for one in own),
                price_by_step=np.sum(by_step, axis=0) if by_step else None,
            )


def _like(nominal: CompartmentAnalysis, scenario: Scenario, number: int) -> CompartmentAnalysis:
    try:
        draw = analysis_of(scenario)
    except ScenarioError as error:
        raise ScenarioError(f"samples: draw {number}: {error}") from None
    assert isinstance(draw, CompartmentAnalysis)

    def shared(one: CompartmentAnalysis) -> dict[str, Any]:
        return {
            "horizon": one.model.horizon,
            "start": one.model.start,
            "decide_every": one.model.decide_every,
            "the regions or compartments": one.system.states.names,
            "which controls are optimised": one.system.controls.names,
            "who pays": one.model.paying.tolist(),
        }

    for (what, own), usual in zip(shared(draw).items(), shared(nominal).values(), strict=True):
        if own != usual:
            raise ScenarioError(
                f"samples: draw {number} changes {what}, which all draws of one policy must share. "
                "Remove that column, or use `ocp sweep`."
            )
    return draw


def _own_limits(draw: CompartmentAnalysis, first: CompartmentAnalysis) -> list[int]:
    """The places of a draw's limits, but for those that only repeat the first draw's."""
    repeated = [
        draw is not first and _repeats(constraint, draw.model, first.model)
        for constraint in draw.model.constraints
        for _ in range(draw.model.data.size(excess(constraint).axes))
    ]
    return [k for k, repeats in enumerate(repeated) if not repeats]


def _repeats(constraint: Constraint, model: CompartmentModel, first: CompartmentModel) -> bool:
    """Whether a constraint reads no state, and the first model has it too, with the same numbers."""
    if not any((one.lesser, one.greater) == (constraint.lesser, constraint.greater) for one in first.constraints):
        return False

    def numbers(own: CompartmentModel) -> Iterator[Array]:
        for node in walk([excess(constraint)]):
            if node.op == "parameter":
                yield own.data.parameters[node.key]
            elif node.op == "series":
                yield from next((one.days, one.values) for one in own.series if one.leaf is node)
            elif node.op in ("arriving", "visiting"):
                matrix = own.data.travel[node.key]
                yield from (matrix.origins.astype(float), matrix.destinations.astype(float), matrix.weights)
            elif node.op == "mix":
                yield own.data.contacts

    reads_states = any(node.op == "state" for node in walk([excess(constraint)]))
    return not reads_states and all(map(np.array_equal, numbers(model), numbers(first)))


def _weighted_sum(terms: Sequence[tuple[float, Any]]) -> Any:
    """Of arrays, or of mappings of them key by key. A term that is absent counts as 0."""
    present = [(weight, term) for weight, term in terms if term is not None]
    if present and isinstance(present[0][1], Mapping):
        keys = dict.fromkeys(key for _, term in present for key in term)
        return {key: _weighted_sum([(weight, term.get(key)) for weight, term in present]) for key in keys}
    return sum(weight * term for weight, term in present) if present else None
