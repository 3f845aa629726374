"""The inputs of the checks: a candidate, integrated again independently, and the quantities derived from that."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ocp.solver.controls import SINGULAR, Candidate, runs
from ocp.solver.integrate.adjoint import integrate_adjoint
from ocp.solver.integrate.states import SMALLEST, StateTrajectory, cost_scale, simulate
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.crossings import crossings
from ocp.solver.verify.curvature import Curvature
from ocp.solver.verify.gap import gain_left, held_gain
from ocp.solver.verify.limits import limit_states
from ocp.solver.verify.margins import margins
from ocp.solver.verify.singular import examine

NEGLIGIBLE_MULTIPLIER = 1e-8  # times its constraint's scale, as a share of the cost
# As shares of what a change of the controls adds to the running cost: a cost that is 0 but for rounding, as in exact
# tracking, and the scale against which such a cost is judged.
ZERO_COST, ZERO_COST_SCALE = 1e-15, 1e-9


class Evidence:
    def __init__(
        self, problem: MayerProblem, candidate: Candidate, tolerance: float | None, closely: bool = False
    ) -> None:
        """`tolerance` replaces the threshold on the optimality gap. With `closely`, the steps are shorter."""
        policy, self.candidate, self.tolerance = candidate.policy, candidate, tolerance
        self.on_periods = problem.system.period is not None
        given = replace(candidate.multipliers, limits=np.maximum(candidate.multipliers.limits, 0))
        if self.on_periods and not problem.scales.rate_known:
            self.extremal = extremal = integrate_adjoint(problem, policy, given, closely)
            self.margins, self.crossings = margins(extremal.trajectory), None
            self.gain, multipliers = held_gain(extremal, self.margins)
        elif problem.periods is None:
            self.extremal = extremal = integrate_adjoint(problem, policy, given, closely)
            self.margins = margins(extremal.trajectory)
            self.crossings = crossings(extremal) if policy.bang_bang else None
            self.gain, multipliers = gain_left(extremal, self.margins, self.crossings)
        else:
            from ocp.solver.verify.periods import period_conditions

            trajectory = simulate(problem, policy)
            self.margins, self.crossings = margins(trajectory), None
            self.gain, found, means = period_conditions(trajectory, self.margins.scale)
            self.extremal = integrate_adjoint(problem, policy, found)
            multipliers, steps = (
                np.diff(found.times) @ found.limits,
                locate(problem.periods, self.extremal.trajectory.mesh[:-1]),
            )
            # The price of a limit that bounds a control comes from the mean of its switching function.
            phi = (
                np.where(problem.lower < problem.upper, means[steps], own)
                for own in (self.extremal.phi_start, self.extremal.phi_end)
            )
            extremal = replace(self.extremal, phi_start=next(phi), phi_end=next(phi))
        self.scale = _scale(extremal.trajectory) + SMALLEST
        self.limits = limit_states(extremal.trajectory, self.margins, extremal, multipliers)
        constrained = np.any(multipliers * self.margins.scale > NEGLIGIBLE_MULTIPLIER * self.scale)
        # The conditions on switch times apply only while no path constraint is active.
        self.bang_bang = policy.bang_bang and not constrained and not self.on_periods
        self.determined = self.crossings.determined if self.crossings else np.zeros(0, dtype=bool)
        self.has_switches = self.bang_bang and bool(self.determined.any())
        self.singular_arcs = tuple(
            examine(extremal, j, float(policy.times[first]), float(policy.times[past]))
            for j in np.flatnonzero((policy.kinds == SINGULAR).any(axis=0)).tolist()
            for first, past in runs(policy.kinds[:, j])
            if policy.kinds[first, j] == SINGULAR
        )

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature(self.extremal, self.determined)


def _scale(trajectory: StateTrajectory) -> float:
    problem, scale = trajectory.problem, cost_scale(trajectory)
    if problem.scales.rate_known:
        return scale
    states, inputs = trajectory.states[:-1], trajectory.inputs
    controls, running, changes = inputs[:, problem.controls], problem.rates(states, inputs)[:, -1], []
    size = np.abs(controls).max(axis=0)
    for sign in (-1, 1):
        moved = inputs.copy()
        moved[:, problem.controls] = np.clip(
            controls + sign * np.where(size > 0, size, 1.0), problem.lower, problem.upper
        )
        changes.append(np.diff(trajectory.mesh) @ np.abs(problem.rates(states, moved)[:, -1] - running))
    change = min((float(one) for one in changes if 0 < one < np.inf), default=0.0)
    return ZERO_COST_SCALE * change if scale < ZERO_COST * change else scale
