"""The collocation equations of a transcription, and its objective."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np

from ocp.arrays import Array, Index
from ocp.solver.collocation.radau import SLOPES, WEIGHTS
from ocp.solver.collocation.transcription.assembly import Element
from ocp.solver.collocation.transcription.nlp import Program
from ocp.solver.collocation.transcription.variables import Variables, element

SMOOTHING = 1e-4  # relative to the cost. For a smooth control the penalty falls as the mesh width to the fifth


class Dynamics:
    """Adds the defects at the Radau points to a program."""

    def __init__(self, variables: Variables, program: Program) -> None:
        problem, layout, intervals = variables.problem, variables.layout, len(variables.states)
        self.variables = variables
        self.block = program.block(problem.cached(element, "increments"), 3 * intervals)
        lengths = variables.connect(self.block, slice(1, 4))[..., -1]
        for side, sign in ((0, -1.0), (1, 1.0)):
            self.block.into.add(lengths, variables.events[layout.phase + side, None], sign * layout.shares[:, None])
        self.increments = self.block.results.reshape(intervals, 3, -1)  # h f at each Radau point
        scale, varying = (
            np.repeat(variables.scale[:, None, variables.dynamic], 3, axis=1),
            ~problem.constant[variables.dynamic],
        )
        self.defects = np.full(scale.shape, -1)
        self.defects[..., varying] = program.rows(scale[..., varying])
        program.linear.add(self.defects[:, :, None], variables.states[:, None], SLOPES[..., None])
        self.block.out.add(self.defects, self.increments[..., variables.dynamic], -1.0)

    def add_final_states(self, program: Program, rows: Index, factors: Array) -> None:
        """Add each final state, times its factor, to its row. A quadrature state adds its integral alone."""
        quadrature, dynamic = self.variables.problem.quadrature, self.variables.dynamic
        program.linear.add(rows[dynamic], self.variables.states[-1, -1], factors[dynamic])
        self.block.out.add(rows[quadrature], self.increments[..., quadrature], WEIGHTS[:, None] * factors[quadrature])


def add_cost(dynamics: Dynamics, program: Program) -> float:
    """Make the cost the objective, apart from a constant, which is returned."""
    variables, problem = dynamics.variables, dynamics.variables.problem
    objective = np.zeros(len(problem.initial), dtype=np.intp)
    if ca.is_linear(problem.symbolic.terminal, problem.symbolic.y):
        constant, gradient = problem.terminal(np.where(problem.quadrature, problem.initial, 0.0)[None])
        dynamics.add_final_states(program, objective, gradient[0])
        return float(constant[0])
    gradient = problem.terminal(variables.guessed[-1:, -1])[1][0]
    dynamics.add_final_states(program, objective, gradient * problem.quadrature)
    terminal = program.block(problem.cached(element, "terminal"), 1)
    terminal.into.add(terminal.arguments[0, : len(variables.dynamic)], variables.states[-1, -1])
    terminal.out.add(0, 0)
    return 0.0


def add_smoothing(variables: Variables, program: Program) -> Callable[[Array], float]:
    """Penalise the third differences of a singular or boundary control, which otherwise oscillates.

    Returns the penalty as a function of the program's variables.
    """
    layout, controls, joined = variables.layout, variables.controls, variables.joined
    k, j = np.nonzero((layout.linear_pieces & variables.problem.affine)[:-2] & joined[1:-1] & joined[2:])
    if not len(k):
        return lambda values: 0.0
    knots = np.stack([controls[k, 0, j], *(controls[k + step, 1, j] for step in range(3))], axis=1)
    times = layout.nodes[k[:, None] + np.arange(4)]
    gaps = (times[:, :, None] - times[:, None]) * 3 / np.ptp(times, axis=1)[:, None, None]
    weights = 6 / (gaps + np.eye(4)).prod(axis=2) / variables.span[j, None]
    weights *= np.sqrt(SMOOTHING * program.objective_scale * len(controls))
    difference = ca.SX.sym("difference")
    block = program.block(Element(difference, difference**2), len(k))
    block.into.add(block.arguments, knots, weights)
    block.out.add(0, block.results)
    return lambda values: float((np.vecdot(values[knots], weights) ** 2).sum())
