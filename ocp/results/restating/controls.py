"""A problem whose controls have tighter bounds or are split into parts, and its answer in the stated controls."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ocp.arrays import Array
from ocp.compile.custom.bounds import as_bounds
from ocp.compile.custom.splitting import split_controls
from ocp.compile.system import Parameter, System
from ocp.results.restating.form import Form
from ocp.results.trajectory import period_means
from ocp.solver.attempts import Answer
from ocp.solver.controls import BOUNDARY, INTERIOR, MAX, MIN, ControlTrajectory, policy_from_values
from ocp.solver.integrate.adjoint import Extremal, integrate_adjoint
from ocp.solver.integrate.states import simulate
from ocp.solver.problem import MayerProblem
from ocp.solver.sensitivity import Sensitivity
from ocp.solver.verify.limits import limit_states
from ocp.solver.verify.margins import margins, state_sizes

SAME_STATES = 1e-7  # relative: a tenth of the error that an end condition is allowed


class Restated(Form):
    """`system` is the stated one itself, unless constraints have become bounds or kinks have been removed."""

    def __init__(self, stated: System, in_rates: bool = False) -> None:
        self.stated, self.in_rates = stated, in_rates
        self.bounded, self.bounds = as_bounds(stated)
        self.split = split_controls(self.bounded, in_rates)
        self.system = self.split.system if self.split else self.bounded

    def lifted(self, policy: ControlTrajectory) -> ControlTrajectory:
        values = np.clip(policy.values, self.bounded.controls.lower, self.bounded.controls.upper)
        values = self.split.lift(values.T).full().T if self.split else values
        return policy_from_values(MayerProblem(self.system), policy.times, values, policy.start)

    def parameters(self, stated: Iterable[Parameter]) -> Iterator[Parameter]:
        """Not one that changes the form, as by moving a kink past a bound."""
        for parameter in stated:
            steps = parameter.step, -parameter.step
            moved = {step: Restated(parameter.moved(step), self.in_rates).system for step in steps}
            if all(one.path.involves.shape == self.system.path.involves.shape for one in moved.values()):
                yield parameter._replace(moved=moved.__getitem__)

    def as_stated(self, answer: Answer) -> Answer:
        """The checks stay as they are. The cost and the costates are integrated again, from the stated equations."""
        problem, evidence = MayerProblem(self.stated), copy.copy(answer.verification.evidence)
        policy, multipliers = self._joined(evidence.extremal.trajectory.policy), evidence.extremal.multipliers
        kept = np.delete(np.arange(problem.constraint_count), [one.row for one in self.bounds])
        path = np.zeros((len(multipliers.limits), problem.constraint_count))
        path[:, kept] = multipliers.limits
        extremal = integrate_adjoint(problem, policy, replace(multipliers, limits=path))
        evidence.extremal = extremal = self._with_prices_of_bounds(extremal) if self.bounds else extremal
        trajectory, verified = extremal.trajectory, {one.name: one for one in evidence.limits}
        prices = np.diff(trajectory.mesh) @ extremal.path_multipliers
        limits = limit_states(trajectory, margins(trajectory), extremal, prices)
        evidence.limits = tuple(verified.get(one.name, one) for one in limits)
        owners = {part: name for name, parts in self._parts().items() for part in parts}
        arcs = (arc for arc in evidence.singular_arcs if arc.control in owners)
        evidence.singular_arcs = tuple(replace(arc, control=owners[arc.control]) for arc in arcs)
        rivals = [replace(one, policy=self._joined(one.policy)) for one in answer.rivals]
        return replace(answer, verification=replace(answer.verification, evidence=evidence), rivals=rivals)

    @property
    def relaxed(self) -> bool:
        return bool(self.split and self.split.relaxed)

    def holds(self, answer: Answer) -> bool:
        """Whether the stated controls give the states that their parts gave. If so, an optimum is the stated one."""
        if not self.relaxed:
            return True
        trajectory = answer.verification.extremal.trajectory
        stated = simulate(MayerProblem(self.stated), self._joined(trajectory.policy)).states_at(trajectory.mesh)
        return bool(np.all(np.abs(stated - trajectory.states) <= SAME_STATES * state_sizes(trajectory)))

    def sensitivity(self, found: Sensitivity, policy: ControlTrajectory) -> Sensitivity:
        """With the rate of each switch of a stated control from those of its parts."""
        found, rates = super().sensitivity(found, policy), found.switch_times
        if not (self.split and rates):
            return found
        changes, names, joined = policy.changes(), self.system.controls.names, {}
        for name, parts in self._parts().items():
            places = np.concatenate([np.flatnonzero(changes[:, names.index(part)]) for part in parts])
            own = np.concatenate([rates[part] for part in parts])
            joined[name] = tuple(own[np.unique(places, return_index=True)[1]].tolist())
        return replace(found, switch_times=joined)

    def _matrix(self) -> Array:
        return self.split.matrix if self.split else np.eye(len(self.stated.controls.names))

    def _parts(self) -> Mapping[str, list[str]]:
        rows = zip(self.stated.controls.names, self._matrix(), strict=True)
        return {name: [self.system.controls.names[k] for k in np.flatnonzero(row)] for name, row in rows}

    def _joined(self, policy: ControlTrajectory) -> ControlTrajectory:
        """At a kink a control is on an interior arc, and at a limit within its own bounds on a boundary arc."""
        stated, matrix = self.stated.controls, self._matrix()
        lower, upper = self.bounded.controls.lower, self.bounded.controls.upper
        values = np.clip((self.split.offset if self.split else 0) + policy.values @ matrix.T, lower, upper)
        kinds = np.empty(values.shape, dtype=np.int8)
        for j, row in enumerate(matrix):
            own, rising = policy.kinds[:, row != 0], row[row != 0] > 0
            at_min, at_max = ((own == np.where(rising, *ends)).all(axis=1) for ends in ((MIN, MAX), (MAX, MIN)))
            between = own.max(axis=1)
            least = BOUNDARY if -np.inf < stated.lower[j] < lower[j] else MIN
            most = BOUNDARY if upper[j] < stated.upper[j] < np.inf else MAX
            kinds[:, j] = np.select([at_min, at_max, between <= MAX], [least, most, INTERIOR], between)
            values[:, j] = np.select([at_min, at_max], [lower[j], upper[j]], values[:, j])
        return ControlTrajectory(policy.times, values, kinds, policy.start)

    def _with_prices_of_bounds(self, extremal: Extremal) -> Extremal:
        """Where a control is at such a bound, the row's multiplier cancels its switching function."""
        mesh, controls, path = extremal.trajectory.mesh, extremal.trajectory.controls, extremal.path_multipliers.copy()
        phi = (extremal.phi_start + extremal.phi_end) / 2
        phi = period_means(extremal, mesh[:-1], "right") if self.stated.period else phi
        cancelled = np.zeros(phi.shape)
        for row, j, slope, level in self.bounds:
            path[:, row] = np.maximum(-(phi[:, j] + cancelled[:, j]) / slope, 0) * (controls[:, j] == level)
            cancelled[:, j] += slope * path[:, row]
        multipliers = replace(extremal.multipliers, times=mesh, limits=path)
        first, last = extremal.phi_start + cancelled, extremal.phi_end + cancelled
        return replace(extremal, multipliers=multipliers, path_multipliers=path, phi_start=first, phi_end=last)
