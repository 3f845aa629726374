"""Three-stage Radau IIA collocation, of order 5 (Hairer and Wanner, 1996, IV.5), and its piecewise cubic solution."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from ocp.arrays import Array, Index, Mask
from ocp.solver.collocation.layout import Layout
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem
from ocp.structs import struct

POINTS = np.array([0.0, (4 - np.sqrt(6)) / 10, (4 + np.sqrt(6)) / 10, 1.0])
WEIGHTS = np.array([(16 - np.sqrt(6)) / 36, (16 + np.sqrt(6)) / 36, 1 / 9])
BASIS = np.linalg.inv(np.vander(POINTS, increasing=True))  # column j: the coefficients of the j-th Lagrange polynomial
COSTATE_BASIS = np.linalg.inv(np.vander(POINTS[1:], increasing=True))
SLOPES = (np.vander(POINTS[1:], 3, increasing=True) * [1, 2, 3]) @ BASIS[1:]  # (3, 4): the differentiation matrix


class Guess(Protocol):
    def states_at(self, times: Array) -> Array: ...

    def controls_at(self, times: Array) -> Array: ...


@struct
class InitialGuess:
    """An approximate trajectory from which to start collocation."""

    name: str  # completes "the start from ..."
    times: Array  # (steps + 1,)
    states: Array  # (steps + 1, y)
    controls: Array  # (steps, controls)
    cost: float
    near: bool = False  # whether it is nearly optimal already
    sizes: Array | float = 0.0  # (y,): how large the states may become, even if they are small here

    def states_at(self, times: Array) -> Array:
        return np.array([np.interp(times, self.times, state) for state in self.states.T]).T

    def controls_at(self, times: Array) -> Array:
        return self.controls[locate(self.times, times)]


@struct
class CollocationSolution:
    """The solution of one transcription."""

    problem: MayerProblem
    layout: Layout
    converged: bool
    cost: float
    events: Array  # (events,): the optimised times of the layout's events
    nodes: Array  # (intervals + 1,)
    states: Array  # (intervals, 4, y) at POINTS; zeros for the quadrature states
    controls: Array  # (intervals, 2, controls) at the two ends of each interval
    bound_multipliers: Array  # like `controls`: the multipliers of their bounds, positive at the lower one
    path_multipliers: Array  # (intervals, 2, rows of c)
    end_multipliers: Array  # (y,)
    costates: Array  # (intervals, 3, y) at POINTS[1:]; zeros for the constant states
    status: str  # IPOPT's
    averaged: Mask  # (intervals, rows of c): imposed only in the mean, so that export must project the controls
    followed: Mask  # those of them that are active, so that export must put the controls on their boundary
    residual: float  # the greatest violation of a scaled constraint
    doubtful: bool  # whether IPOPT's steps leave it open that this is a strict minimum

    def states_at(self, times: Array) -> Array:
        k, fraction = self._place(times)
        return np.einsum("tp,tpy->ty", np.vander(fraction, 4, increasing=True) @ BASIS, self.states[k])

    def costates_at(self, times: Array) -> Array:
        k, fraction = self._place(times)
        return np.einsum("tp,tpy->ty", np.vander(fraction, 3, increasing=True) @ COSTATE_BASIS, self.costates[k])

    def controls_at(self, times: Array) -> Array:
        k, fraction = self._place(times)
        return self.controls[k, 0] + fraction[:, None] * (self.controls[k, 1] - self.controls[k, 0])

    def _place(self, times: Array) -> tuple[Index, Array]:
        nodes = np.maximum.accumulate(self.nodes)
        k = locate(nodes, times)
        return k, np.clip((times - nodes[k]) / np.maximum(nodes[k + 1] - nodes[k], 1e-300), 0, 1)

    @property
    def control_scale(self) -> Array:
        """The scale (controls,) of a change in each control: its range if it is affine, else that of its values."""
        problem, controls = self.problem, self.controls
        width = np.nan_to_num(problem.upper - problem.lower, posinf=0.0)
        least = np.where(problem.affine, width, 1e-3 * np.abs(controls).max(axis=(0, 1)))
        return np.maximum(np.maximum(np.ptp(controls, axis=(0, 1)), least), 1e-300)

    def inputs(self, fraction: float) -> Array:
        """The inputs (intervals, v) at this fraction of every interval."""
        start, end = self.controls[:, 0], self.controls[:, 1]
        return self.problem.inputs(self.layout.nodes, start + fraction * (end - start))

    def excess(self, fraction: float) -> Array:
        """c over its scale, (intervals, rows of c), at this fraction of every interval, as it will be after export."""
        if not self.problem.constraint_count:
            return np.zeros((len(self.states), 0))
        states = fraction ** np.arange(4) @ BASIS @ self.states
        excess = self.problem.constraints(states, self.inputs(fraction)) / self.constraint_scale
        return np.where(self.followed | (self.averaged & (excess > 0)), 0.0, excess)

    @cached_property
    def constraint_scale(self) -> Array:
        return self.problem.constraint_scale(self.states[:, 0], self.inputs(0.0))


def state_scale(problem: MayerProblem, states: Array, local: bool = True) -> Array:
    """A scale for each of the states (times, y): its current magnitude if it keeps its sign, else its peak."""
    ends = np.nan_to_num(np.abs([problem.initial, problem.final_lower]), posinf=0.0).max(axis=0)
    peak = np.maximum(np.abs(states).max(axis=0), ends)
    peak = np.where(peak > 1e-9 * problem.resolution * peak.max(), peak, 1.0)
    size = np.abs(states)
    if not problem.scales.relative:
        return np.where(local & (states.min(axis=0) > 0), np.maximum(size, 0.1 * peak * problem.resolution**0.5), peak)
    # A state that starts from 0 is scaled by its next nonzero value.
    for shift in (1, 2, 4):
        size[:-shift] = np.maximum(size[:-shift], size[shift:] * (size[:-shift] == 0))
    return np.where(size > 0, np.maximum(size, 1e-30 * peak), np.where(size > 0, size, peak).min(axis=0))
