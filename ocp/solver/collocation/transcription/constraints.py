"""The end conditions and path constraints of a transcription.

`elastic` is the index of a variable by which every constraint may be exceeded, relative to its scale, or -1 for none.
Path constraints are imposed at the ends of the intervals; mesh refinement controls the violation between them.
"""

from __future__ import annotations

import numpy as np

from ocp.arrays import Index
from ocp.solver.collocation.layout import AT_END, EQUALITY, IGNORED
from ocp.solver.collocation.radau import Guess
from ocp.solver.collocation.transcription.dynamics import Dynamics
from ocp.solver.collocation.transcription.nlp import Program
from ocp.solver.collocation.transcription.variables import Variables, element
from ocp.solver.controls import MAX

# When minimising the violation, mixed constraints and final inequalities are relaxed by only this fraction of it.
CONTROL_ELASTICITY = 1e-4


def add_end_conditions(dynamics: Dynamics, program: Program, elastic: int) -> Index:
    """Returns their rows (sides, y). An elastic equality needs a row for each of its two sides."""
    variables = dynamics.variables
    lower, upper = variables.problem.final_lower, variables.problem.final_upper
    scale = np.where((lower < upper) & (upper > 0) & (upper < np.inf), upper, variables.scale.max(axis=0))
    infinite = np.full(len(scale), np.inf)
    sides = [(lower, upper, 0.0)] if elastic < 0 else [(lower, infinite, 1.0), (-infinite, upper, -1.0)]
    table = np.full((len(sides), len(scale)), -1)
    for rows, (least, most, sign) in zip(table, sides, strict=True):
        bounded = np.isfinite(least) | np.isfinite(most)
        rows[bounded] = program.rows(scale[bounded], least[bounded], most[bounded])
        dynamics.add_final_states(program, rows, np.ones(len(rows)))
        program.linear.add(rows, elastic, sign * scale * np.where(lower < upper, CONTROL_ELASTICITY, 1.0))
    return table


def add_path_constraints(variables: Variables, program: Program, guess: Guess, warm: bool, elastic: int) -> Index:
    """Returns their rows (intervals, 2, rows of c), at the two ends of each interval."""
    problem, nodes = variables.problem, variables.layout.nodes
    modes = _modes(variables, warm)
    rows, imposed = np.full(modes.shape, -1), modes != IGNORED
    if imposed.any():
        inputs = problem.inputs(nodes, guess.controls_at(nodes[:-1]))
        scale = np.broadcast_to(problem.constraint_scale(variables.guessed[:, 0], inputs), modes.shape)
        rows[imposed] = program.rows(scale[imposed], np.where(modes[imposed] == EQUALITY, 0.0, -np.inf), 0.0)
        block = program.block(problem.cached(element, "constraints"), 2 * len(modes))
        variables.connect(block, slice(0, 4, 3))
        block.out.add(rows, block.results.reshape(modes.shape))
        program.linear.add(rows, elastic, -scale * np.where(problem.mixed, CONTROL_ELASTICITY, 1.0))
    return rows


def _modes(variables: Variables, warm: bool) -> Index:
    """How each row of c is imposed, (intervals, 2, rows). Duplicates would make the multipliers non-unique."""
    problem, layout, mixed = variables.problem, variables.layout, variables.problem.mixed
    modes = np.stack([layout.row_modes, layout.row_modes], axis=1)
    # Unless a schedule changes there, a pure state constraint has one value at a node. It is imposed once, as an
    # equality if it is one on either side.
    changes = np.isin(layout.nodes[:-1], problem.breaks)[:, None] & problem.system.path.scheduled
    following = np.where((layout.row_modes == AT_END) | changes, IGNORED, layout.row_modes)[1:]
    modes[:-1, 1, ~mixed] = np.maximum(layout.row_modes[:-1], following)[:, ~mixed]
    repeated = ~mixed & ~changes
    repeated[0] &= not np.isnan(problem.initial).any()
    modes[:, 0][repeated] = IGNORED
    modes[-1, 1, problem.system.path.fixed_at_end] = IGNORED
    constant = (layout.kinds > MAX) & ~layout.linear_pieces
    continuous = np.roll(variables.joined, -1, axis=0).any(axis=1) & ~constant.any(axis=1)
    if problem.linear is not None:
        continuous |= ~layout.linear_pieces.any(axis=1)  # a row of constant controls alone is the same at both ends
    modes[:, 1][continuous[:, None] & mixed] = IGNORED
    modes[..., problem.state_bounds & (not warm)] = IGNORED
    return modes
