"""The solve of a restated problem, and its result in the controls that the user stated."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ocp.compile.custom.kinks import Restatement, restate
from ocp.compile.system import Parameter, System
from ocp.policy import Policy
from ocp.results.analysis import Analysis
from ocp.results.policies import named_policy
from ocp.results.records import Rival, SolutionRecord
from ocp.solver.attempts import Answer
from ocp.solver.controls import BOUNDARY, INTERIOR, MAX, MIN, ControlTrajectory, policy_from_values
from ocp.solver.integrate.states import cost_of, simulate
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.findings import LimitState


class RestatedAnalysis(Analysis):
    def __init__(self, stated: Analysis, restatement: Restatement) -> None:
        self.stated, self.restatement, self.system = stated, restatement, restatement.system

    def parameters(self) -> Iterator[Parameter]:
        """Not one that moves a kink past a bound or another kink."""
        for parameter in self.stated.parameters():
            moved = {step: _restated(parameter.moved(step)) for step in (parameter.step, -parameter.step)}
            if all(len(one.controls.names) == len(self.system.controls.names) for one in moved.values()):
                yield parameter._replace(moved=moved.__getitem__)

    def stated_limits(self, limits: Iterable[LimitState]) -> Iterable[LimitState]:
        return list(limits)[: len(self.stated.system.limits)]

    def lifted(self, policy: ControlTrajectory) -> ControlTrajectory:
        values = self.restatement.lift(policy.values.T).full().T
        return policy_from_values(MayerProblem(self.system), policy.times, values, policy.start)

    def as_stated(self, solution: SolutionRecord, answer: Answer) -> SolutionRecord:
        """The costs are those of the stated problem, integrated again."""
        system, solved = self.stated.system, answer.verification.extremal.trajectory.policy
        problem, policy = MayerProblem(system), self._joined(solved)
        multipliers = replace(solution.multipliers, limits=solution.multipliers.limits[:, : problem.constraint_count])
        trajectory, named = simulate(problem, policy, multipliers.times), named_policy(system, policy)
        rivals = [self._joined(one.policy) for one in answer.rivals]
        owners = {part: name for name, parts in self._parts().items() for part in parts}
        return replace(
            solution,
            cost=system.sign * trajectory.cost if np.isfinite(solution.cost) else np.nan,
            policy=named,
            trajectory=self.stated.readable(trajectory, multipliers),
            multipliers=multipliers,
            rivals=tuple(Rival(system.sign * cost_of(problem, one), named_policy(system, one).arcs) for one in rivals),
            singular_arcs=tuple(
                replace(arc, control=owners[arc.control]) for arc in solution.singular_arcs if arc.control in owners
            ),
            sensitivity=solution.sensitivity
            and {
                key: replace(
                    one, switch_times=one.switch_times and self._rates(one.switch_times, solution.policy, named)
                )
                for key, one in solution.sensitivity.items()
            },
        )

    def _parts(self) -> dict[str, list[str]]:
        names, own = self.system.controls.names, self.stated.system.controls.names
        return {name: [names[k] for k in self.restatement.parts(j)] for j, name in enumerate(own)}

    def _joined(self, policy: ControlTrajectory) -> ControlTrajectory:
        """A control that rests at a kink is on an interior arc."""
        stated, matrix = self.stated.system, self.restatement.matrix
        lower, upper = stated.controls.lower, stated.controls.upper
        values = np.clip(self.restatement.offset + policy.values @ matrix.T, lower, upper)
        kinds = np.empty(values.shape, dtype=np.int8)
        for j in range(len(matrix)):
            parts = self.restatement.parts(j)
            own, rising = policy.kinds[:, parts], matrix[j, parts] > 0
            at_min, at_max = ((own == np.where(rising, *ends)).all(axis=1) for ends in ((MIN, MAX), (MAX, MIN)))
            between = own.max(axis=1)
            at_kink = (between <= MAX) | ((between == BOUNDARY) & ~stated.path.involves[:, j].any())
            kinds[:, j] = np.select([at_min, at_max, at_kink], [MIN, MAX, INTERIOR], between)
            values[:, j] = np.select([at_min, at_max], [lower[j], upper[j]], values[:, j])
        return ControlTrajectory(policy.times, values, kinds, policy.start)

    def _rates(
        self, rates: Mapping[str, tuple[float, ...]], solved: Policy, stated: Policy
    ) -> dict[str, tuple[float, ...]]:
        """The rate at which each switch of a stated control moves, from those of its parts."""
        found, arcs = {}, solved.arcs
        for name, parts in self._parts().items():
            by_time = {arc.start: rate for part in parts for arc, rate in zip(arcs[part][1:], rates[part], strict=True)}
            found[name] = tuple(by_time[arc.start] for arc in stated.arcs[name][1:])
        return found


def _restated(system: System) -> System:
    restatement = restate(system)
    return restatement.system if restatement else system
