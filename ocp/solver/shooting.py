"""Cost and gradient with the states eliminated: Runge-Kutta forward on a fixed mesh, and its exact adjoint back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocp.policy import Array
from ocp.solver.march import RK4_WEIGHTS, Inputs, march, march_back, rk4_backward, rk4_forward
from ocp.solver.straddle import Jumps
from ocp.solver.system import Pullback, System

# The adjoint keeps at most so many values at once. Beyond that it keeps checkpoints and integrates again.
STORED_VALUES = 16_000_000
TAPED = 12  # the values that a tape keeps of each step, for each state


class Shot(NamedTuple):
    """Each field has the batch as its first axis, if the controls had one."""

    cost: Array
    means: Array  # (steps, controls): the switching function's mean over each step
    nodes: Array  # (steps + 1, controls): its values at the nodes
    final_state: Array
    initial_costate: Array
    final_costate: Array


class _Tape:
    """The stages of forward steps in NumPy, so that the adjoint need not work them out again."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.stages: list[tuple[Array, Pullback]] = []
        self.step: list[tuple[Array, Pullback]] = []

    def record(self, y: Array, v: Array) -> tuple[Array, Pullback]:
        self.stages.append(self.system.linearize(y, v))
        return self.stages[-1]

    def replay(self, y: Array, v: Array) -> tuple[Array, Pullback]:
        """The steps come from last to first, and the stages of each from first to last."""
        self.step = self.step or [self.stages.pop() for _ in RK4_WEIGHTS]
        return self.step.pop()


def costs(system: System, mesh: Array, controls: Array) -> Array:
    """The cost of each of a batch of controls (batch, steps, controls)."""
    lengths = np.diff(mesh)
    finals = [
        march(system, rk4_forward, system.initial, lengths, (v,), trail=False)[0] for v in system.inputs(mesh, controls)
    ]
    return system.terminal(np.array(finals))[0]


def shoot(
    system: System,
    mesh: Array,
    controls: Array,
    start: Array,
    final_prices: Array | float = 0.0,
    jumps: Jumps | None = None,
) -> Shot:
    """`controls` holds the means (steps, controls), or a batch of such. `final_prices` are added to the final costate.

    `jumps` are those that a single policy has within the steps.
    """
    # A last step of no length gives the switching function at the horizon.
    ends = np.append(mesh[1:], mesh[-1])
    lengths, levels = ends - mesh, system.inputs(mesh, controls).swapaxes(-2, 0)
    inputs = [np.concatenate([levels, levels[-1:]])]
    if jumps is not None:
        inputs.extend(jumps.moments(mesh, ends, levels.shape[-1], system.controls)[1:])

    def over(stretch: slice) -> tuple[Array, Inputs]:
        return lengths[stretch], tuple(part[stretch] for part in inputs)

    checkpoints = [np.broadcast_to(start, controls.shape[:-2] + start.shape)]
    span = max(STORED_VALUES // (checkpoints[0].size * (1 if system.compiled else TAPED)), 32)
    stretches = [slice(first, first + span) for first in range(0, len(lengths), span)]
    for stretch in stretches:
        tape = _Tape(system)
        (states,) = march(system, rk4_forward, checkpoints[-1], *over(stretch), linearize=tape.record, lent=True)
        checkpoints.append(states[-1].copy())
    final = checkpoints.pop()
    cost, gradient = system.terminal(np.atleast_2d(final))
    costate = final_costate = gradient.reshape(final.shape) + final_prices
    means, nodes = np.empty((2, len(lengths), *controls.shape[:-2], len(system.controls)))
    for stretch, checkpoint in zip(stretches[::-1], checkpoints[::-1], strict=True):
        if stretch is not stretches[-1]:
            (states,) = march(system, rk4_forward, checkpoint, *over(stretch), linearize=tape.record, lent=True)
        costate, mean, opening = march_back(
            system, rk4_backward, costate, *over(stretch), states[:-1], linearize=tape.replay, trail=False
        )
        means[stretch], nodes[stretch] = mean[..., system.controls], opening[..., system.controls]
    means, nodes = means[:-1].swapaxes(0, -2), nodes.swapaxes(0, -2)
    return Shot(cost.reshape(final.shape[:-1]), means, nodes, final, costate, final_costate)


def prices(system: System, start: Array) -> Array:
    """What each control adds to the running cost, per unit of control and of time, at the initial state."""
    known = system.kernels.setdefault("prices", {})
    if start.tobytes() not in known:
        known[start.tobytes()] = _prices(system, start)
    return known[start.tobytes()]


def _prices(system: System, start: Array) -> Array:
    only_cost = np.zeros(len(start))
    only_cost[-1] = 1.0
    inputs = system.inputs(np.zeros(2), np.clip(0.0, system.lower, system.upper)[None])[0]
    return np.abs(system.linearize(start, inputs)[1](only_cost)[1][system.controls])


def first_order_gain(switching: Array, controls: Array, lower: Array, upper: Array) -> Array:
    """How fast the cost would fall if each control jumped to its better bound."""
    return np.maximum(switching, 0) * (controls - lower) + np.maximum(-switching, 0) * (upper - controls)
