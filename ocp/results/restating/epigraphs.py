"""The results of a problem whose kinks have controls of their own, without those controls."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ocp.arrays import Array, union
from ocp.compile.custom.epigraphs import Epigraphs, with_epigraphs
from ocp.compile.system import Parameter
from ocp.policy import Policy
from ocp.results.analysis import Analysis
from ocp.results.policies import named_policy
from ocp.results.records import Rival, SolutionRecord
from ocp.solver.attempts import Answer
from ocp.solver.controls import BOUNDARY, INTERIOR, ControlTrajectory, policy_from_values
from ocp.solver.integrate.states import SMALLEST, cost_of, cost_scale, simulate
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.findings import LimitState
from ocp.solver.verify.limits import CONTROL_EXCESS

KINK_AGREEMENT = CONTROL_EXCESS  # relative: by which the stated cost may differ from the one that was verified

T = TypeVar("T")


class EpigraphAnalysis(Analysis):
    """The costates stay those of this system, since the stated one has no derivative along a kink."""

    def __init__(self, stated: Analysis, epigraphs: Epigraphs) -> None:
        self.stated, self.epigraphs, self.system = stated, epigraphs, epigraphs.system

    def parameters(self) -> Iterator[Parameter]:
        for parameter in self.stated.parameters():
            found = {step: with_epigraphs(parameter.moved(step)) for step in (parameter.step, -parameter.step)}
            moved = {step: one.system for step, one in found.items() if one}
            if [one.controls.names for one in moved.values()] == [self.system.controls.names] * 2:
                yield parameter._replace(moved=moved.__getitem__)

    def stated_limits(self, limits: Iterable[LimitState]) -> Iterable[LimitState]:
        return list(limits)[: len(self.stated.system.limits)]

    def lifted(self, policy: ControlTrajectory, times: Array) -> ControlTrajectory:
        times = union(policy.times, times[times < policy.horizon])
        middles = (times[:-1] + times[1:]) / 2
        values = policy.values[locate(policy.times, middles)]
        states = simulate(MayerProblem(self.stated.system), policy).states_at(middles)
        added = self.epigraphs.excess(middles[None], states[:, : len(self.system.states.initial)].T, values.T).full()
        values = np.hstack([values, np.nan_to_num(added.T)])
        return policy_from_values(MayerProblem(self.system), times, values, policy.start)

    def as_stated(self, solution: SolutionRecord, answer: Answer) -> SolutionRecord:
        """The costs are integrated again, from the stated equations."""
        own, trajectory = self.stated.system.controls.names, answer.verification.extremal.trajectory
        cost, policy = self._stated(trajectory.policy)
        rivals = (self._stated(one.policy) for one in answer.rivals)

        def kept(by_control: Mapping[str, T] | None) -> dict[str, T] | None:
            return None if by_control is None else {name: by_control[name] for name in own}

        # The added constraints hold only to their tolerance, and a large weight turns that excess into cost.
        error = abs(cost - solution.cost) / (cost_scale(trajectory) + SMALLEST)
        if solution.status == "optimal" and not error <= KINK_AGREEMENT:
            check = replace(solution.checks["cost_agreement"], verdict="failed", value=error, threshold=KINK_AGREEMENT)
            message = (
                f"a steep abs, min or max in the cost magnifies the solver's error to {error:.2g} of the cost. "
                "Lower its weight, or state it as a constraint."
            )
            checks = {**solution.checks, "cost_agreement": check}
            solution = replace(solution, status="unverified", message=message, checks=checks, sensitivity=None)
        return replace(
            solution,
            cost=cost if np.isfinite(solution.cost) else np.nan,
            policy=policy,
            rivals=tuple(Rival(cost, one.arcs) for cost, one in rivals),
            singular_arcs=tuple(arc for arc in solution.singular_arcs if arc.control in own),
            sensitivity=solution.sensitivity
            and {key: replace(one, switch_times=kept(one.switch_times)) for key, one in solution.sensitivity.items()},
        )

    def _stated(self, policy: ControlTrajectory) -> tuple[float, Policy]:
        """A control that no stated limit can hold is not on a boundary arc."""
        system = self.stated.system
        count, involves = len(system.controls.names), system.path.involves
        limited = involves.any(axis=0) | (~involves.any(axis=1)).any()
        kinds = np.where((policy.kinds[:, :count] == BOUNDARY) & ~limited, INTERIOR, policy.kinds[:, :count])
        policy = ControlTrajectory(policy.times, policy.values[:, :count], kinds, policy.start)
        return system.sign * cost_of(MayerProblem(system), policy), named_policy(system, policy)
