"""Costates and switching functions along a state trajectory, by Dormand-Prince steps backward under error control."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp.arrays import Array
from ocp.policy import Side
from ocp.solver.controls import ControlTrajectory, Multipliers
from ocp.solver.integrate.error_control import meets_tolerance, scan_with_errors, splits_for
from ocp.solver.integrate.interpolation import hermite
from ocp.solver.integrate.runge_kutta import dormand_prince_adjoint
from ocp.solver.integrate.scan import scan
from ocp.solver.integrate.states import MOST_PASSES, SMALLEST, StateTrajectory, adapt, cost_scale, peaks, simulate
from ocp.solver.mesh import locate, subdivide
from ocp.solver.problem import MayerProblem
from ocp.structs import struct

# Relative. Costates serve only to locate switches and measure the gap, so their error is of second order in the cost.
COSTATE_TOLERANCE = 1e-6


@struct
class Extremal:
    """A state trajectory with its costates. Only verification shows whether it satisfies the minimum principle."""

    trajectory: StateTrajectory
    multipliers: Multipliers
    costates: Array  # (steps + 1, y)
    path_multipliers: Array  # (steps, rows of c)
    phi_start: Array  # (steps, controls): the switching function phi = dH/du at the start of each step
    phi_end: Array  # (steps, controls): and at its end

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
        if (at_jump := trajectory.holds_jump(k)).any():
            costates[at_jump] = self.step_back(times[at_jump])[0]
        return costates

    @property
    def start_gradient(self) -> Array:
        """The gradient (y,) of the Lagrangian in the initial state."""
        problem, states = self.trajectory.problem, self.trajectory.states
        return self.costates[0] + problem.end_gradients(states[0], states[-1], self.multipliers.final)[0]

    def step_back(self, times: Array) -> tuple[Array, Array]:
        """The costates (times, y) and switching functions (times, controls), by one step back from the next node."""
        trajectory, problem, k = self.trajectory, self.trajectory.problem, locate(self.trajectory.mesh, times)
        step = self.costates[k + 1], *trajectory.single_steps(times, trajectory.mesh[k + 1])
        ends = trajectory.states[k + 1, None], self.path_multipliers[k, None]
        widths = [self.costates.shape[1], *[trajectory.inputs.shape[1]] * 2]
        costates, _, gradient, _ = scan(problem, dormand_prince_adjoint, *step, *ends, widths=widths, keep=False)
        return costates, gradient[:, 0, problem.controls]

    def switching_at(self, times: Array, side: Side = "right") -> Array:
        trajectory = self.trajectory
        k = locate(trajectory.mesh, times, side)
        point = trajectory.states_at(times, side), trajectory.inputs[k], self.costates_at(times, side)
        return trajectory.problem.vjp(*point, self.path_multipliers[k])[1][:, trajectory.problem.controls]


def integrate_adjoint(
    problem: MayerProblem, policy: ControlTrajectory, multipliers: Multipliers, closely: bool = False
) -> Extremal:
    """Integrate a policy's states and costates. `closely` divides every step by three."""

    def refined(trajectory: StateTrajectory, parts: Array | int) -> StateTrajectory:
        mesh = subdivide(trajectory.mesh, np.diff(trajectory.mesh) / parts)
        return adapt(problem, policy, trajectory.jumps, multipliers.times, mesh)

    trajectory = simulate(problem, policy, multipliers.times)
    for _ in range(MOST_PASSES):
        extremal, excess = _backward_pass(trajectory, multipliers)
        if meets_tolerance(excess, trajectory.jumps) or not trajectory.accurate:
            return _backward_pass(refined(trajectory, 3), multipliers)[0] if closely else extremal
        trajectory = refined(trajectory, splits_for(excess))
    return replace(extremal, trajectory=replace(extremal.trajectory, accurate=False))


def _backward_pass(trajectory: StateTrajectory, multipliers: Multipliers) -> tuple[Extremal, Array]:
    problem, mesh, states = trajectory.problem, trajectory.mesh, trajectory.states
    path = multipliers.limits[locate(multipliers.times, mesh[:-1])]
    # A costate that is far too small to move the cost needs no relative accuracy.
    with np.errstate(divide="ignore"):
        floor = 1e-4 * (cost_scale(trajectory) + SMALLEST) / peaks(states)
    costates, errors, *phi = scan_with_errors(
        problem,
        dormand_prince_adjoint,
        problem.terminal(states[-1:])[1][0] + problem.end_gradients(states[0], states[-1], multipliers.final)[1],
        mesh,
        lambda steps: (trajectory.inputs_over(steps), states[1:][steps], path[steps]),
        lambda _: floor,
        trajectory.jumps,
        columns=[problem.controls] * 2,
        backward=True,
    )
    return Extremal(trajectory, multipliers, costates, path, *phi), errors / COSTATE_TOLERANCE
