"""The residuals of the path constraints and end conditions along a trajectory."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, Mask
from ocp.solver.controls import ControlTrajectory
from ocp.solver.integrate.states import StateTrajectory, peaks, simulate
from ocp.solver.problem import MayerProblem
from ocp.structs import struct

AT_BOUND = 1e-7  # of its size: an initial state or a horizon this near a bound is at that bound
END_SHARE = 0.01  # of the horizon: what `inner_excess` leaves out at either end


@struct
class Margins:
    """The maximum of each row of c along a trajectory, between the nodes too. Arrays are (rows of c,)."""

    excess: Array
    inner_excess: Array  # likewise, away from the ends of the horizon
    times: Array  # of the maxima
    scale: Array
    stated: Array  # the size of the constant side, or 0 if there is none
    ends: Array  # (2, steps, rows of c): c at the two ends of each step

    @property
    def relative(self) -> Array:
        return self.excess / self.scale


def margins(trajectory: StateTrajectory) -> Margins:
    problem, mesh, inputs = trajectory.problem, trajectory.mesh, trajectory.inputs
    if not problem.constraint_count:
        empty = np.zeros(0)
        return Margins(empty, empty, empty, empty, empty, np.zeros((2, len(inputs), 0)))
    first, last = (problem.constraints(states, inputs) for states in (trajectory.states[:-1], trajectory.states[1:]))
    middle = first if problem.linear else problem.constraints(trajectory.states_at((mesh[:-1] + mesh[1:]) / 2), inputs)
    # The maximum of the parabola through the three values on each step.
    quadratic, slope = 2 * (first - 2 * middle + last), 4 * middle - 3 * first - last
    fraction = np.where(quadratic < 0, np.clip(-slope / np.minimum(2 * quadratic, -1e-300), 0, 1), last > first)
    maxima = np.nan_to_num(first + fraction * (slope + fraction * quadratic), nan=np.inf)
    k, rows = maxima.argmax(axis=0), np.arange(problem.constraint_count)
    times = mesh[k] + fraction[k, rows] * np.diff(mesh)[k]
    inner = (mesh[:-1] > END_SHARE * mesh[-1]) & (mesh[1:] < (1 - END_SHARE) * mesh[-1])
    scale, stated = problem.constraint_sizes(trajectory.states[:-1], inputs)
    inner_excess = maxima[inner].max(axis=0, initial=-np.inf)
    return Margins(maxima[k, rows], inner_excess, times, scale, stated, np.array([first, last]))


def state_sizes(trajectory: StateTrajectory) -> Array:
    """The peak of each state (y,), or 1 where that holds only rounding error."""
    peak = peaks(trajectory.states)
    return np.where(np.isfinite(peak) & (peak > 1e-6 * peak.max() * trajectory.problem.resolution), peak, 1.0)


def start_sizes(trajectory: StateTrajectory) -> Array:
    """By how much each initial state (y,) may be moved. One that stays near 0 gives no hint of its scale."""
    problem, peak = trajectory.problem, peaks(trajectory.states)
    width = problem.start_upper - problem.start_lower
    unit = np.where(width > 0, np.minimum(width, 1.0), 1.0)
    return np.where(peak > 1e-6 * unit, peak, unit)


def end_margins(trajectory: StateTrajectory) -> tuple[Array, Array]:
    """By how much each end condition is outside its bounds, or -inf if it has none; and the size to judge that by."""
    problem, start, final = trajectory.problem, trajectory.states[0], trajectory.states[-1]
    lower, upper, values = problem.end_lower, problem.end_upper, problem.end_values(start, final)
    bound, sizes = np.abs(np.where(lower - values > values - upper, lower, upper)), state_sizes(trajectory)
    stated = (lower < upper) & np.isfinite(bound) & (bound > 1e-6 * sizes.max() * problem.resolution)
    bounded = np.isfinite(lower) | np.isfinite(upper)
    excess = np.where(bounded, np.maximum(lower - values, values - upper), -np.inf)
    return excess, np.where(stated, bound, problem.end_sizes(start, final, sizes))


def end_errors(trajectory: StateTrajectory) -> Array:
    """The `end_margins` relative to their sizes: those of the final states (y,), then of the boundary conditions."""
    if not trajectory.problem.has_end_conditions:
        return np.full(len(trajectory.problem.end_lower), -np.inf)
    return np.divide(*end_margins(trajectory))


def start_error(trajectory: StateTrajectory) -> float:
    """By how much an initial state is outside its range, at most, relative to its size."""
    problem, start = trajectory.problem, trajectory.states[0]
    return float((np.maximum(problem.start_lower - start, start - problem.start_upper) / start_sizes(trajectory)).max())


def starts_at_bounds(trajectory: StateTrajectory) -> tuple[Mask, Mask]:
    """The initial states (y,) that cannot fall, and those that cannot rise. One that is given can do neither."""
    problem, start = trajectory.problem, trajectory.states[0]
    margin = AT_BOUND * start_sizes(trajectory)
    return start <= problem.start_lower + margin, start >= problem.start_upper - margin


def keeps_constraints(problem: MayerProblem, policy: ControlTrajectory, allowed: float = 1e-9) -> bool:
    if not problem.constraint_count and not problem.has_end_conditions:
        return True
    trajectory = simulate(problem, policy)
    return bool(np.all(margins(trajectory).relative <= allowed) and np.all(end_errors(trajectory) <= allowed))
