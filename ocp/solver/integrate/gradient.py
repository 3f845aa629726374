"""The cost and its gradient by single shooting: RK4 on a fixed mesh, and its discrete adjoint (Hager, 2000)."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ocp.arrays import Array
from ocp.compile.kernels import Inputs
from ocp.solver.integrate.moments import Jumps
from ocp.solver.integrate.runge_kutta import RK4_WEIGHTS, rk4, rk4_adjoint, rk4_saving
from ocp.solver.integrate.scan import scan
from ocp.solver.problem import MayerProblem

# The most values stored for the adjoint. Beyond it, the states are recomputed from checkpoints.
STORED_VALUES = 16_000_000


class Evaluation(NamedTuple):
    """A cost and its derivatives. Each field has a leading batch axis if the controls had one."""

    cost: Array
    means: Array  # (steps, controls): the switching function's mean over each step
    nodes: Array  # (steps + 1, controls): its values at the nodes
    final_state: Array  # (y,), as are the next two
    initial_costate: Array  # with the term of the boundary conditions, so the gradient in the initial state
    final_costate: Array


def grid_steps(problem: MayerProblem) -> int:
    """One step per time constant, at which RK4 is stable and accurate to about 1e-3."""
    longest = problem.horizon[1] if np.isfinite(problem.horizon[1]) else 0.0
    return max(int(np.ceil(longest * problem.rate)), 50)


def costs(problem: MayerProblem, mesh: Array, controls: Array) -> Array:
    """The cost of each of a batch of controls (batch, steps, controls)."""
    starts = np.tile(problem.initial, (len(controls), 1))
    (final,) = scan(problem, rk4, starts, np.diff(mesh), (problem.inputs(mesh, controls),), keep=False)
    return problem.terminal(final)[0]


def cost_and_gradient(
    problem: MayerProblem,
    mesh: Array,
    controls: Array,
    start: Array,
    end_multipliers: Array | float = 0.0,
    jumps: Jumps | None = None,
) -> Evaluation:
    """Evaluate `controls` (..., steps, controls), the means over each step, from the initial state `start` (y,).

    `jumps` are the switches inside steps, for a single policy. With `end_multipliers` of the end conditions, the
    gradient is that of the Lagrangian.
    """
    # A last step of length 0 gives the switching function at the horizon.
    ends = np.append(mesh[1:], mesh[-1])
    lengths, batch = ends - mesh, controls.shape[:-2]
    width, saved = problem.system.schedule.values.shape[1], [problem.kernels.products] * len(RK4_WEIGHTS)

    @lru_cache(1)
    def over(first: int, past: int) -> tuple[Array, Inputs]:
        rows = np.minimum(np.arange(first, past), len(mesh) - 2)
        inputs = problem.inputs(np.append(mesh[first], ends[first:past]), controls[..., rows, :])
        moments = () if jumps is None else jumps.moments(mesh[first:past], ends[first:past], width, problem.controls)
        return lengths[first:past], (inputs, *moments[1:])

    def forward(checkpoint: Array, segment: slice) -> list[Array]:
        return scan(problem, rk4_saving, checkpoint, *over(segment.start, segment.stop), widths=saved, scratch=True)

    span = max(STORED_VALUES // (math.prod(batch) * (len(start) + sum(saved))), 32)
    if len(lengths) > 3 * span:  # most steps are integrated twice in any case, so storing fewer costs little
        span = max(span // 4, 32)
    # Only the last segment is not integrated twice, so it gets the full length.
    segments = [slice(max(past - span, 0), past) for past in range(len(lengths), 0, -span)][::-1]
    checkpoints = [np.broadcast_to(start, batch + start.shape)]
    for segment in segments[:-1]:
        checkpoints += scan(problem, rk4, checkpoints[-1], *over(segment.start, segment.stop), keep=False)
    states, *products = forward(checkpoints[-1], segments[-1])
    final = states[..., -1, :].copy()
    cost, gradient = problem.terminal(np.atleast_2d(final))
    if isinstance(end_multipliers, np.ndarray):
        on_start, on_final = problem.end_gradients(start, final, end_multipliers)
    else:
        on_start, on_final = np.zeros(len(start)), np.full(len(start), end_multipliers)
    costate = final_costate = gradient.reshape(final.shape) + on_final
    means, nodes = (np.empty((*batch, len(lengths), len(problem.controls))) for _ in range(2))
    for segment, checkpoint in zip(segments[::-1], checkpoints[::-1], strict=True):
        if segment is not segments[-1]:
            states, *products = forward(checkpoint, segment)
        steps, stored = over(segment.start, segment.stop), (states[..., :-1, :], *products)
        costate, mean, at_start = scan(
            problem, rk4_adjoint, costate, *steps, *stored, widths=[width] * 2, backward=True, keep=False
        )
        means[..., segment, :], nodes[..., segment, :] = mean[..., problem.controls], at_start[..., problem.controls]
    return Evaluation(cost.reshape(batch), means[..., :-1, :], nodes, final, costate + on_start, final_costate)
