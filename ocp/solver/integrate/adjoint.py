"""The costates and switching functions along a state trajectory, under error control."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ocp.arrays import Array
from ocp.policy import Side
from ocp.solver.controls import ControlTrajectory, Multipliers
from ocp.solver.integrate.error_control import ORDER, splits_for, step_errors, within
from ocp.solver.integrate.interpolation import hermite
from ocp.solver.integrate.runge_kutta import dormand_prince_adjoint
from ocp.solver.integrate.scan import BatchOperations, scan
from ocp.solver.integrate.states import MOST_PASSES, SMALLEST, StateTrajectory, adapt, cost_scale, peaks, simulate
from ocp.solver.mesh import locate, subdivide
from ocp.solver.problem import MayerProblem

# Costates only place the switches and measure the gap, and both are second order in the cost.
COSTATE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Extremal:
    """A flow with its costates. It is a true extremal only if verification says so."""

    trajectory: StateTrajectory
    multipliers: Multipliers
    costates: Array  # (steps + 1, y)
    path_multipliers: Array  # (steps, rows of c)
    phi_start: Array  # (steps, controls): the switching function at the start of each step
    phi_end: Array  # and at its end

    def states_at(self, times: Array, side: Side = "right") -> Array:
        return self.trajectory.states_at(times, side)

    def controls_at(self, times: Array, side: Side = "right") -> Array:
        return self.trajectory.controls_at(times, side)

    def costates_at(self, times: Array, side: Side = "right") -> Array:
        trajectory = self.trajectory
        k = locate(trajectory.mesh, times, side)
        ends, twice = np.array([k, k + 1]), np.array([k, k])
        point = trajectory.states[ends], trajectory.inputs[twice]
        slopes = -trajectory.problem.vjp(*point, self.costates[ends], self.path_multipliers[twice])[0]
        costates = hermite(trajectory.mesh, self.costates, k, times, *slopes)
        if (rough := trajectory.holds_jump(k)).any():
            costates[rough] = self.step_back(times[rough])[0]
        return costates

    def step_back(self, times: Array) -> tuple[Array, Array]:
        """The costates and the switching functions at each time, by one step from the next node."""
        trajectory, problem, k = self.trajectory, self.trajectory.problem, locate(self.trajectory.mesh, times)
        ends = trajectory.mesh[k + 1]
        inputs, lengths = trajectory.inputs_over(times, ends), (ends - times)[:, None]
        stepped = dormand_prince_adjoint(
            BatchOperations(problem),
            self.costates[k + 1],
            lengths,
            inputs,
            trajectory.states[k + 1],
            self.path_multipliers[k],
        )
        return stepped[0], stepped[2][:, problem.controls]

    def switching_near(self, times: Array) -> Array:
        """By a straight line across each step, which will do for a guess."""
        mesh, k = self.trajectory.mesh, locate(self.trajectory.mesh, times)
        share = ((times - mesh[k]) / (mesh[k + 1] - mesh[k]))[:, None]
        return (1 - share) * self.phi_start[k] + share * self.phi_end[k]

    def switching_at(self, times: Array, side: Side = "right") -> Array:
        trajectory = self.trajectory
        k = locate(trajectory.mesh, times, side)
        point = trajectory.states_at(times, side), trajectory.inputs[k], self.costates_at(times, side)
        return trajectory.problem.vjp(*point, self.path_multipliers[k])[1][:, trajectory.problem.controls]


def integrate_adjoint(
    problem: MayerProblem,
    policy: ControlTrajectory,
    multipliers: Multipliers,
    closely: bool = False,
    coarsening: int = 1,
) -> Extremal:
    """The states, costates and switching functions of a plan. `closely` cuts every step in three."""

    def cut(trajectory: StateTrajectory, parts: Array | int) -> StateTrajectory:
        mesh = subdivide(trajectory.mesh, np.diff(trajectory.mesh) / parts)
        return adapt(problem, policy, trajectory.jumps, multipliers.times, mesh, coarsening=coarsening)

    trajectory = simulate(problem, policy, multipliers.times, coarsening=coarsening)
    if closely:
        trajectory = cut(trajectory, 3)
    for _ in range(MOST_PASSES):
        mesh, jumps = trajectory.mesh, trajectory.jumps
        path = multipliers.limits[locate(multipliers.times, mesh[:-1])]
        final = problem.terminal(trajectory.states[-1:])[1][0] + multipliers.final
        costates, errors, phi_start, phi_end = scan(
            problem,
            dormand_prince_adjoint,
            final,
            np.diff(mesh),
            trajectory.coefficients,
            trajectory.states[1:],
            path,
            widths=[len(final), *[trajectory.coefficients[0].shape[1]] * 2],
            backward=True,
        )
        extremal = Extremal(
            trajectory, multipliers, costates, path, phi_start[:, problem.controls], phi_end[:, problem.controls]
        )
        # A costate that is far too small to move the cost needs no relative accuracy.
        floor = 1e-4 * (cost_scale(trajectory) + SMALLEST) / peaks(trajectory.states)
        excess = step_errors(mesh, costates, errors, floor, -1 / problem.rate, jumps) / (
            COSTATE_TOLERANCE * coarsening**ORDER
        )
        if within(excess, jumps) or not trajectory.accurate:
            return extremal
        trajectory = cut(trajectory, splits_for(excess))
    return replace(extremal, trajectory=replace(extremal.trajectory, accurate=False))
