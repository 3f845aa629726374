"""The cost and its gradient with the states eliminated: RK4 forward on a fixed mesh, and its discrete adjoint back."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ocp.arrays import Array
from ocp.compile.kernels import Inputs
from ocp.solver.integrate.moments import Jumps
from ocp.solver.integrate.runge_kutta import RK4_WEIGHTS, rk4, rk4_adjoint, rk4_saving
from ocp.solver.integrate.scan import scan
from ocp.solver.problem import MayerProblem

# The adjoint keeps at most so many values at once. Beyond that it keeps checkpoints, and integrates again from each.
STORED_VALUES = 40_000_000


class Evaluation(NamedTuple):
    """Each field has the batch as its first axis, if the controls had one."""

    cost: Array
    means: Array  # (steps, controls): the switching function's mean over each step
    nodes: Array  # (steps + 1, controls): its values at the nodes
    final_state: Array
    initial_costate: Array
    final_costate: Array


def grid_steps(problem: MayerProblem) -> int:
    """One step for each time constant. RK4 is then stable, and right to about 1e-3."""
    return max(int(np.ceil(problem.horizon[1] * problem.rate)), 50)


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
    """`controls` holds the means (steps, controls), or a batch of such. `jumps` are those of one policy within steps.

    `end_multipliers` are added to the final costate, which makes the gradient that of the Lagrangian.
    """
    # A last step of no length gives the switching function at the horizon.
    ends = np.append(mesh[1:], mesh[-1])
    lengths, batch = ends - mesh, controls.shape[:-2]
    inputs = [problem.inputs(np.append(mesh, mesh[-1]), np.concatenate([controls, controls[..., -1:, :]], axis=-2))]
    width, saved = inputs[0].shape[-1], [problem.kernels.products] * len(RK4_WEIGHTS)
    if jumps is not None:
        inputs.extend(jumps.moments(mesh, ends, width, problem.controls)[1:])

    def over(stretch: slice) -> tuple[Array, Inputs]:
        return lengths[stretch], tuple(part[..., stretch, :] for part in inputs)

    def forward(checkpoint: Array, stretch: slice) -> list[Array]:
        return scan(problem, rk4_saving, checkpoint, *over(stretch), widths=saved, scratch=True)

    span = max(STORED_VALUES // (math.prod(batch) * (len(start) + sum(saved))), 32)
    # The last stretch is not integrated twice, so it is the longest.
    stretches = [slice(max(past - span, 0), past) for past in range(len(lengths), 0, -span)][::-1]
    checkpoints = [np.broadcast_to(start, batch + start.shape)]
    for stretch in stretches[:-1]:
        checkpoints += scan(problem, rk4, checkpoints[-1], *over(stretch), keep=False)
    states, *products = forward(checkpoints[-1], stretches[-1])
    final = states[..., -1, :].copy()
    cost, gradient = problem.terminal(np.atleast_2d(final))
    costate = final_costate = gradient.reshape(final.shape) + end_multipliers
    means, nodes = np.empty((2, *batch, len(lengths), len(problem.controls)))
    for stretch, checkpoint in zip(stretches[::-1], checkpoints[::-1], strict=True):
        if stretch is not stretches[-1]:
            states, *products = forward(checkpoint, stretch)
        stored = (states[..., :-1, :], *products)
        costate, mean, at_start = scan(
            problem, rk4_adjoint, costate, *over(stretch), *stored, widths=(width, width), backward=True, keep=False
        )
        means[..., stretch, :], nodes[..., stretch, :] = mean[..., problem.controls], at_start[..., problem.controls]
    return Evaluation(cost.reshape(batch), means[..., :-1, :], nodes, final, costate, final_costate)
