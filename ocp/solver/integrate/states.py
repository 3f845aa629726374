"""Accurate integration of the states under a policy, by the method of Dormand and Prince (1980) with error control.

The whole mesh is adapted between passes, so that each pass is one compiled loop. It is independent of the mesh on which
the policy was optimised. It has a node at each switch, unless they are so many that moments are matched (moments.py).
"""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from ocp.arrays import Array, Index, Mask, union
from ocp.compile.kernels import Inputs
from ocp.policy import Side
from ocp.solver.controls import ControlTrajectory
from ocp.solver.integrate.error_control import meets_tolerance, redistributed, refinement, scan_with_errors, splits_for
from ocp.solver.integrate.interpolation import hermite
from ocp.solver.integrate.moments import MOST_SWITCHES_PER_STEP, Jumps, jumps_of
from ocp.solver.integrate.runge_kutta import dormand_prince
from ocp.solver.integrate.scan import scan
from ocp.solver.mesh import graded_nodes, locate, subdivide
from ocp.solver.problem import MayerProblem
from ocp.structs import struct

# The relative error estimate allowed in a step, keyed by `problem.small`. It is that of the lower order, so costs are
# accurate to about 1e-10, or at worst to a few times the tolerance if an epidemic is still growing at the horizon.
STATE_TOLERANCE = {True: 1.5e-9, False: 1e-8}
SMALLEST = 1e-280  # a floor on magnitudes: below it, underflow destroys relative accuracy
GRADED_STEPS = 144  # the length, in full steps, of the first mesh's graded start; one pass then usually suffices
UNKNOWN_RATE_STEPS = 84  # full steps in the horizon, if the equations give no time scale
MOST_PASSES = 12
MOST_VALUES = 1e8  # steps times states


@struct
class StateTrajectory:
    problem: MayerProblem
    policy: ControlTrajectory
    mesh: Array  # (steps + 1,)
    jumps: Jumps | None  # the policy's, if steps may contain them
    states: Array  # (steps + 1, y)
    cost: float
    accurate: bool  # whether the tolerances were met
    refinement: Array  # (steps,): the factor by which each step should shrink to meet the tolerance

    @cached_property
    def inputs(self) -> Array:
        """The inputs (steps, v) at the start of each step."""
        return _inputs_at_start(self.problem, self.policy, self.mesh[:-1], self.mesh[1:])

    @property
    def controls(self) -> Array:
        return self.controls_at(self.mesh[:-1])

    def controls_at(self, times: Array, side: Side = "right") -> Array:
        return self.policy.values_of(locate(self.policy.times, times, side))

    def states_at(self, times: Array, side: Side = "right") -> Array:
        k = locate(self.mesh, times, side)
        slopes = self.problem.rates(self.states[np.array([k, k + 1])], self.inputs[np.array([k, k])])
        states = hermite(self.mesh, self.states, k, times, *slopes)
        if (at_jump := self.holds_jump(k)).any():
            starts, ends = self.mesh[k[at_jump]], times[at_jump]
            step = self.states[k[at_jump]], *self.single_steps(starts, ends)
            states[at_jump] = scan(self.problem, dormand_prince, *step, widths=states.shape[1:], keep=False)[0]
        return states

    def holds_jump(self, k: Index) -> Mask:
        """Whether each of the steps k contains a jump."""
        if self.jumps is None:
            return np.zeros(len(k), dtype=bool)
        return self.jumps.any_within(self.mesh[k], self.mesh[k + 1])

    def inputs_over(self, steps: slice = slice(None)) -> Inputs:
        return step_inputs(self.problem, self.policy, self.jumps, self.mesh[:-1][steps], self.mesh[1:][steps])

    def single_steps(self, starts: Array, ends: Array) -> tuple[Array, Inputs]:
        """The lengths and inputs for a `scan` of one step by each member of a batch."""
        inputs = step_inputs(self.problem, self.policy, self.jumps, starts, ends)
        return (ends - starts)[:, None], tuple(part[:, None] for part in inputs)


def simulate(
    problem: MayerProblem, policy: ControlTrajectory, nodes: Array | None = None, keep: bool = True
) -> StateTrajectory:
    """The states and cost of a policy, on a mesh that includes `nodes`. Without `keep`, only the final state."""
    step = full_step(problem, policy.horizon)
    # States that start from 0 grow as powers of time, so their relative change is fastest at the start.
    first_nodes = graded_nodes(GRADED_STEPS * step, GRADED_STEPS)
    first_nodes = first_nodes[first_nodes < policy.horizon - step / 4]
    steps = policy.horizon / step + len(first_nodes) / 2
    many_switches = problem.matches_moments and len(policy.times) > MOST_SWITCHES_PER_STEP * steps
    jumps = jumps_of(policy) if many_switches and policy.bang_bang else None
    fixed = _fixed_nodes(problem, policy, jumps, nodes)
    return adapt(problem, policy, jumps, nodes, subdivide(union(fixed, first_nodes), step), keep)


def cost_of(problem: MayerProblem, policy: ControlTrajectory) -> float:
    return simulate(problem, policy, keep=False).cost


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
    inputs[:, problem.controls] = policy.values_of(locate(policy.times, starts))
    return inputs


def full_step(problem: MayerProblem, horizon: float) -> float:
    return min(0.3 / problem.rate, horizon / 32) if problem.scales.rate_known else horizon / UNKNOWN_RATE_STEPS


def peaks(states: Array) -> Array:
    """The largest magnitude (y,) of each of the states (nodes, y), ignoring NaN."""
    return np.fmax(np.fmax.reduce(states), -np.fmin.reduce(states))


def cost_scale(trajectory: StateTrajectory) -> float:
    """The magnitude of the cost, or a tenth of its total variation in time if larger terms cancel."""
    return max(abs(trajectory.cost), 0.1 * float(np.abs(np.diff(trajectory.states[:, -1])).sum()))


def _fixed_nodes(problem: MayerProblem, policy: ControlTrajectory, jumps: Jumps | None, nodes: Array | None) -> Array:
    own = policy.times if jumps is None else policy.times[[0, -1]]
    forcing = problem.forcing_nodes(policy.horizon)
    return union(own, problem.breaks, forcing, [] if nodes is None else nodes)


def adapt(
    problem: MayerProblem,
    policy: ControlTrajectory,
    jumps: Jumps | None,
    nodes: Array | None,
    mesh: Array,
    keep: bool = True,
) -> StateTrajectory:
    """Integrate on `mesh`, and refine it until the error estimate meets the tolerance."""
    with_nodes = len(mesh) + len(policy.times)

    def inputs(mesh: Array, steps: slice) -> tuple[Inputs]:
        return (step_inputs(problem, policy, jumps, mesh[:-1][steps], mesh[1:][steps]),)

    def floor(states: Array) -> Array | float:
        return SMALLEST + (problem.resolution and problem.resolution * np.nan_to_num(peaks(states)))

    attempt = 0
    while True:
        states, errors = scan_with_errors(
            problem, dormand_prince, policy.start, mesh, partial(inputs, mesh), floor, jumps, keep=keep
        )
        excess, cost = errors / STATE_TOLERANCE[problem.small], float(problem.terminal(states[-1:])[0][0])
        trajectory = StateTrajectory(
            problem, policy, mesh, jumps, states, cost, meets_tolerance(excess, jumps), refinement(excess)
        )
        splits = splits_for(excess)
        if trajectory.accurate or attempt == MOST_PASSES - 1 or splits.sum() * (len(policy.start) + 50) > MOST_VALUES:
            return trajectory
        del states, trajectory  # so that two passes are never in memory together
        if jumps is not None and splits.sum() > with_nodes:
            return adapt(problem, policy, None, nodes, union(mesh, policy.times), keep)
        fixed = _fixed_nodes(problem, policy, jumps, nodes)
        # Later passes only subdivide steps, which guarantees convergence.
        mesh = redistributed(mesh, fixed, splits) if attempt < 2 else subdivide(mesh, np.diff(mesh) / splits)
        attempt += 1
