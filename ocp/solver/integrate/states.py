"""Accurate integration of the states under a policy, by the method of Dormand and Prince (1980) with error control.

The whole mesh is adapted between passes, so that each pass is one compiled loop. It is independent of the mesh on which
the policy was optimised. It has a node at each switch, unless they are so many that moments are matched (moments.py).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocp.arrays import Array, Index, Mask
from ocp.compile.kernels import Inputs
from ocp.policy import Side
from ocp.solver.controls import ControlTrajectory
from ocp.solver.integrate.error_control import ORDER, demand, splits_for, spread, step_errors, within
from ocp.solver.integrate.interpolation import hermite
from ocp.solver.integrate.moments import MOST_SWITCHES_PER_STEP, Jumps, jumps_of
from ocp.solver.integrate.runge_kutta import dormand_prince
from ocp.solver.integrate.scan import BatchOperations, scan
from ocp.solver.mesh import graded_nodes, locate, subdivide
from ocp.solver.problem import MayerProblem

# The relative error estimate allowed in a step, keyed by `problem.small`. It is that of the lower order, so costs are
# accurate to about 1e-10, or at worst to a few times the tolerance if an epidemic is still growing at the horizon.
STATE_TOLERANCE = {True: 1.5e-9, False: 1e-8}
SMALLEST = 1e-280  # a floor on magnitudes: below it, underflow destroys relative accuracy
GRADED_STEPS = 144  # the length, in full steps, of the first mesh's graded start; one pass then usually suffices
NARROW = 32  # NumPy is slow to reduce over the rows of a table with fewer columns
MOST_PASSES = 12
MOST_VALUES = 1e8  # steps times states


@dataclass(frozen=True, eq=False)
class StateTrajectory:
    problem: MayerProblem
    policy: ControlTrajectory
    mesh: Array  # (steps + 1,)
    jumps: Jumps | None  # the policy's, if steps may contain them
    coefficients: Inputs  # the inputs' Legendre coefficients on each step, each (steps, v)
    states: Array  # (steps + 1, y)
    cost: float
    accurate: bool  # whether the tolerances were met
    demand: Array  # (steps,): the factor by which each step should shrink to meet the tolerance without coarsening

    @cached_property
    def inputs(self) -> Array:
        """The inputs (steps, v) at the start of each step."""
        if self.jumps is None:
            return self.coefficients[0]
        return _inputs_at_start(self.problem, self.policy, self.mesh[:-1], self.mesh[1:])

    @property
    def controls(self) -> Array:
        return self.inputs[:, self.problem.controls]

    def controls_at(self, times: Array, side: Side = "right") -> Array:
        return self.policy.values[locate(self.policy.times, times, side)]

    def states_at(self, times: Array, side: Side = "right") -> Array:
        k = locate(self.mesh, times, side)
        slopes = self.problem.rates(self.states[np.array([k, k + 1])], self.inputs[np.array([k, k])])
        states = hermite(self.mesh, self.states, k, times, *slopes)
        if (at_jump := self.holds_jump(k)).any():
            starts, ends = self.mesh[k[at_jump]], times[at_jump]
            inputs, lengths = self.inputs_over(starts, ends), (ends - starts)[:, None]
            states[at_jump] = dormand_prince(BatchOperations(self.problem), self.states[k[at_jump]], lengths, inputs)[0]
        return states

    def holds_jump(self, k: Index) -> Mask:
        """Whether each of the steps k contains a jump."""
        if self.jumps is None:
            return np.zeros(len(k), dtype=bool)
        return self.jumps.any_within(self.mesh[k], self.mesh[k + 1])

    def inputs_over(self, starts: Array, ends: Array) -> Inputs:
        return step_inputs(self.problem, self.policy, self.jumps, starts, ends)


def simulate(
    problem: MayerProblem,
    policy: ControlTrajectory,
    nodes: Array | None = None,
    scratch: bool = False,
    coarsening: int = 1,
) -> StateTrajectory:
    """The states and cost of a policy, on a mesh that includes `nodes`. See `scan` for `scratch`.

    `coarsening` multiplies the step lengths that the tolerance allows, for use as an initial guess.
    """
    step, graded_steps = coarsening * full_step(problem, policy.horizon), GRADED_STEPS // coarsening
    # States that start from 0 grow as powers of time, so their relative change is fastest at the start.
    first_nodes = graded_nodes(graded_steps * step, graded_steps)
    first_nodes = first_nodes[first_nodes < policy.horizon - step / 4]
    steps = policy.horizon / step + len(first_nodes) / 2
    many_switches = problem.matches_moments and len(policy.times) > MOST_SWITCHES_PER_STEP * steps
    jumps = jumps_of(policy) if many_switches and policy.bang_bang else None
    fixed = _fixed_nodes(problem, policy, jumps, nodes)
    return adapt(problem, policy, jumps, nodes, subdivide(np.union1d(fixed, first_nodes), step), scratch, coarsening)


def cost_of(problem: MayerProblem, policy: ControlTrajectory) -> float:
    return simulate(problem, policy, scratch=True).cost


def step_inputs(
    problem: MayerProblem, policy: ControlTrajectory, jumps: Jumps | None, starts: Array, ends: Array
) -> Inputs:
    """The inputs' Legendre coefficients, each (intervals, v), on intervals with no discontinuity but `jumps`."""
    inputs = _inputs_at_start(problem, policy, starts, ends)
    if jumps is None:
        return (inputs,)
    moments = jumps.moments(starts, ends, inputs.shape[1], problem.controls)
    moments[0] += inputs
    return tuple(moments)


def _inputs_at_start(problem: MayerProblem, policy: ControlTrajectory, starts: Array, ends: Array) -> Array:
    inputs = problem.scheduled((starts + ends) / 2)
    inputs[:, problem.controls] = policy.values[locate(policy.times, starts)]
    return inputs


def full_step(problem: MayerProblem, horizon: float) -> float:
    return min(0.3 / problem.rate, horizon / 32)


def peaks(states: Array) -> Array:
    """The largest magnitude (y,) of each of the states (nodes, y), ignoring NaN."""
    if states.shape[1] < NARROW:
        return np.fmax.reduce(np.abs(states.T, order="C"), axis=1)
    return np.fmax(np.fmax.reduce(states), -np.fmin.reduce(states))


def cost_scale(trajectory: StateTrajectory) -> float:
    """The magnitude of the cost, or a tenth of its total variation in time if larger terms cancel."""
    return max(abs(trajectory.cost), 0.1 * float(np.abs(np.diff(trajectory.states[:, -1])).sum()))


def _fixed_nodes(problem: MayerProblem, policy: ControlTrajectory, jumps: Jumps | None, nodes: Array | None) -> Array:
    own = policy.times if jumps is None else policy.times[[0, -1]]
    return np.unique(np.concatenate([own, problem.breaks, [] if nodes is None else nodes]))


def adapt(
    problem: MayerProblem,
    policy: ControlTrajectory,
    jumps: Jumps | None,
    nodes: Array | None,
    mesh: Array,
    scratch: bool = False,
    coarsening: int = 1,
) -> StateTrajectory:
    """Integrate on `mesh`, and refine it until the error estimate meets the tolerance."""
    with_nodes = len(mesh) + len(policy.times)
    for attempt in range(MOST_PASSES):
        inputs = step_inputs(problem, policy, jumps, mesh[:-1], mesh[1:])
        states, errors = scan(
            problem, dormand_prince, policy.start, np.diff(mesh), inputs, widths=[len(policy.start)], scratch=scratch
        )
        floor = SMALLEST + (problem.resolution and problem.resolution * np.nan_to_num(peaks(states)))
        excess = step_errors(mesh, states, errors, floor, 1 / problem.rate, jumps) / STATE_TOLERANCE[problem.small]
        cost = float(problem.terminal(states[-1:])[0][0])
        wanted, excess = demand(excess), excess / coarsening**ORDER
        trajectory = StateTrajectory(problem, policy, mesh, jumps, inputs, states, cost, within(excess, jumps), wanted)
        splits = splits_for(excess)
        if trajectory.accurate or splits.sum() * (len(policy.start) + 50) > MOST_VALUES:
            break
        if jumps is not None and splits.sum() > with_nodes:
            return adapt(problem, policy, None, nodes, np.union1d(mesh, policy.times), scratch, coarsening)
        fixed = _fixed_nodes(problem, policy, jumps, nodes)
        # Later passes only subdivide steps, which guarantees convergence.
        mesh = spread(mesh, fixed, splits) if attempt < 2 else subdivide(mesh, np.diff(mesh) / splits)
    return trajectory
