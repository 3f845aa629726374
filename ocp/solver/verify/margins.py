"""The residuals of the path constraints and end conditions along a trajectory."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array
from ocp.solver.controls import ControlTrajectory
from ocp.solver.integrate.states import StateTrajectory, peaks, simulate
from ocp.solver.problem import MayerProblem
from ocp.structs import struct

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


def end_errors(trajectory: StateTrajectory) -> Array:
    """By how much each final state is outside its bounds, relative to its size; -inf where it has none."""
    problem, final = trajectory.problem, trajectory.states[-1]
    if not problem.has_end_conditions:
        return np.full(len(final), -np.inf)
    lower, upper, peak = problem.final_lower, problem.final_upper, peaks(trajectory.states)
    bound = np.abs(np.where(lower - final > final - upper, lower, upper))
    size = np.where((lower < upper) & (bound > 0), bound, peak)
    size = np.where(np.isfinite(size) & (size > 1e-6 * peak.max() * problem.resolution), size, 1.0)
    bounded = np.isfinite(lower) | np.isfinite(upper)
    return np.where(bounded, np.maximum(lower - final, final - upper) / size, -np.inf)


def keeps_constraints(problem: MayerProblem, policy: ControlTrajectory, allowed: float = 1e-9) -> bool:
    if not problem.constraint_count and not problem.has_end_conditions:
        return True
    trajectory = simulate(problem, policy)
    return bool(np.all(margins(trajectory).relative <= allowed) and np.all(end_errors(trajectory) <= allowed))
