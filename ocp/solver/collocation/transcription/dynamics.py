"""The collocation equations of a transcription, and its objective."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ocp.arrays import Array, Index
from ocp.solver.collocation.radau import SLOPES, WEIGHTS
from ocp.solver.collocation.transcription.nlp import Program
from ocp.solver.collocation.transcription.variables import Variables, element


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
        self.defects = program.rows(np.repeat(variables.scale[:, None, variables.dynamic], 3, axis=1))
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
