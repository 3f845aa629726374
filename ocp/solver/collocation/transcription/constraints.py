"""The end conditions and path constraints of a transcription.

`elastic` is the index of a variable by which every constraint may be exceeded, relative to its scale, or -1 for none.
Path constraints are imposed at the ends of the intervals; mesh refinement controls the violation between them.
Mixed equalities are imposed in the mean.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocp.arrays import Array, Index, Mask
from ocp.solver.collocation.layout import AT_END, EQUALITY, IGNORED, INEQUALITY
from ocp.solver.collocation.radau import BASIS, POINTS, WEIGHTS, Guess
from ocp.solver.collocation.transcription.dynamics import Dynamics
from ocp.solver.collocation.transcription.nlp import Program
from ocp.solver.collocation.transcription.variables import Variables, boundary_element, element
from ocp.solver.controls import MAX

# When minimising the violation, mixed constraints and final inequalities are relaxed by only this fraction of it.
CONTROL_ELASTICITY = 1e-4
CLOSE = 0.02  # the relative slack within which a guess follows a constraint
ACTIVE = 1e-6  # likewise for a solution


def add_end_conditions(dynamics: Dynamics, program: Program, elastic: int) -> Index:
    """Returns their rows (sides, end conditions). An elastic equality needs a row for each of its two sides."""
    variables, problem = dynamics.variables, dynamics.variables.problem
    lower, upper, count = problem.end_lower, problem.end_upper, len(problem.initial)
    sizes = problem.end_sizes(variables.guessed[0, 0], variables.guessed[-1, -1], variables.scale.max(axis=0))
    scale = np.where((lower < upper) & (upper > 0) & (upper < np.inf), upper, sizes)
    table = np.full((1 if elastic < 0 else 2, len(scale)), -1)
    for rows, (least, most, sign) in zip(table, _sides(lower, upper, elastic), strict=True):
        bounded = np.isfinite(least) | np.isfinite(most)
        rows[bounded] = program.rows(scale[bounded], least[bounded], most[bounded])
        dynamics.add_final_states(program, rows[:count], np.ones(count))
        program.linear.add(rows, elastic, sign * scale * np.where(lower < upper, CONTROL_ELASTICITY, 1.0))
    if problem.system.boundary is not None:
        block = program.block(problem.cached(boundary_element), 1)
        block.into.add(block.arguments, np.append(variables.states[0, 0], variables.states[-1, -1]))
        block.out.add(table[:, count:], block.results)
    return table


def _sides(lower: Array, upper: Array, elastic: int) -> list[tuple[Array, Array, float]]:
    """The bounds of each set of rows, and the sign with which the elastic variable enters them."""
    infinite = np.full(lower.shape, np.inf)
    return [(lower, upper, 0.0)] if elastic < 0 else [(lower, infinite, 1.0), (-infinite, upper, -1.0)]


class PathRows(NamedTuple):
    """The rows of the program that stand for c at the two ends of each interval."""

    rows: Index  # (sides, intervals, 2, rows of c)
    shares: Array  # (intervals, 2, rows of c): of each row's multiplier that belongs there
    averaged: Mask  # (intervals, rows of c): whether a row at either end is a mean

    def multipliers(self, of_rows: Array) -> Array:
        return np.where(self.rows >= 0, of_rows[self.rows], 0.0).sum(axis=0) * self.shares

    def followed(self, values: Array) -> Mask:
        """Where the `averaged` rows are active at both ends, given the relative values of the program's rows."""
        first, last = self.rows[0, :, 0], self.rows[0, :, 1]
        last = np.where(last < 0, np.roll(first, -1, axis=0), last)
        return self.averaged & (values[first] > -ACTIVE) & (values[last] > -ACTIVE)


def add_path_constraints(variables: Variables, program: Program, guess: Guess, warm: bool, elastic: int) -> PathRows:
    problem, nodes = variables.problem, variables.layout.nodes
    modes = _modes(variables, warm)
    rows_by_side, shares = np.full((1 if elastic < 0 else 2, *modes.shape), -1), np.ones(modes.shape)
    if not (np.any(modes != IGNORED) or problem.equalities.any()):
        return PathRows(rows_by_side, shares, np.zeros(modes[:, 0].shape, dtype=bool))
    inputs = problem.inputs(nodes, guess.controls_at(nodes[:-1]))
    scale = np.broadcast_to(problem.constraint_scale(variables.guessed[:, 0], inputs), modes.shape)
    averaged = (problem.equalities & problem.mixed) | _along_curves(variables, modes, inputs, scale[0, 0])
    found, imposed = PathRows(rows_by_side, shares, averaged[:, 0] | averaged[:, 1]), (modes != IGNORED) & ~averaged
    if imposed.any():
        block = program.block(problem.cached(element, "constraints"), 2 * len(modes))
        variables.connect(block, slice(0, 4, 3))
        sides = _sides(np.where(modes == EQUALITY, 0.0, -np.inf), np.zeros(modes.shape), elastic)
        for rows, (least, most, sign) in zip(found.rows, sides, strict=True):
            bounded = imposed & (np.isfinite(least) | np.isfinite(most))
            rows[bounded] = program.rows(scale[bounded], least[bounded], most[bounded])
            block.out.add(rows, block.results.reshape(modes.shape))
            program.linear.add(rows, elastic, sign * scale * np.where(problem.mixed, CONTROL_ELASTICITY, 1.0))
    if averaged.any():
        block = program.block(problem.cached(element, "constraints"), 3 * len(modes))
        variables.connect(block, slice(1, 4))
        for row in np.flatnonzero(averaged.any(axis=(0, 1))).tolist():
            means, weights = _means(variables, row, averaged[..., row])
            zeros, used = np.zeros(means.max() + 1), means >= 0
            sides = _sides(zeros - (0.0 if problem.equalities[row] else np.inf), zeros, elastic)
            for rows, (least, most, sign) in zip(found.rows, sides, strict=True):
                new = program.rows(scale[0, 0, row], least, most)
                rows[..., row][used] = new[means[used]]
                results = block.results.reshape(len(modes), 1, 3, -1)[..., row]
                block.out.add(np.where(used, rows[..., row], -1)[..., None], results, weights)
                program.linear.add(new, elastic, sign * scale[0, 0, row] * CONTROL_ELASTICITY)
            found.shares[..., row][used] = weights.sum(axis=2)[used]
            found.averaged[:, row] = used.any(axis=1)
    return found


def _along_curves(variables: Variables, modes: Index, inputs: Array, scale: Array) -> Mask:
    """The ends of intervals, like `modes`, on both sides of which the guess follows a curved mixed constraint closely.

    `inputs` are the guess's at the start of each interval.
    """
    problem, linear = variables.problem, variables.layout.linear_pieces & ~variables.problem.affine
    along = np.zeros(modes.shape, dtype=bool)
    if problem.scales.relative or not (linear.any() and problem.mixed.any()):
        return along
    curved = problem.system.path.nonlinear.any(axis=1) | problem.reads[:, ~problem.constant].any(axis=1)
    chords = (inputs + np.vstack([inputs[1:], inputs[-1:]])) / 2
    middles = 0.5 ** np.arange(4) @ BASIS @ variables.guessed
    close = (problem.constraints(middles, chords) > -CLOSE * scale) & (modes[:, 0] == INEQUALITY)
    close &= curved & problem.mixed & ~(~linear @ problem.involves.T)
    along[1:, 0] = along[:-1, 1] = close[1:] & close[:-1] & (np.diff(variables.layout.phase) == 0)[:, None]
    along[0, 0], along[-1, 1] = close[0], close[-1]
    return along


def _means(variables: Variables, row: int, ends: Mask) -> tuple[Index, Array]:
    """The weighted means that impose a mixed constraint, one for each value that its controls take at these `ends`.

    The weights are the controls' own basis functions (Galerkin's method). Then a straight piece errs to both sides of
    a curved constraint, and the cost errs by the fourth power of its length, not by the square.
    Returns the mean that each end of each interval belongs to (intervals, 2), or -1, and the weights (intervals, 2, 3)
    at the Radau points.
    """
    involved = variables.controls[..., variables.problem.involves[row]]
    linear = involved[:, 0] != involved[:, 1]
    leading = np.where(linear.any(axis=1), linear.argmax(axis=1), (involved[:, 0] >= 0).argmax(axis=1))
    values = np.where(ends, involved[np.arange(len(involved)), :, leading], -1)
    means = np.unique(np.append(-1, values), return_inverse=True)[1][1:].reshape(values.shape) - 1
    weights = np.diff(variables.layout.nodes)[:, None, None] * WEIGHTS * [1 - POINTS[1:], POINTS[1:]]
    totals = np.bincount(means.ravel() + 1, weights.sum(axis=2).ravel())
    return means, weights / totals[means + 1, None]


def _modes(variables: Variables, warm: bool) -> Index:
    """How each row of c is imposed, (intervals, 2, rows). Duplicates would make the multipliers non-unique."""
    problem, layout, mixed = variables.problem, variables.layout, variables.problem.mixed
    if not problem.constraint_count:
        return np.zeros((len(layout.kinds), 2, 0), dtype=np.intp)
    own = problem.repeats.original == np.arange(problem.constraint_count)
    row_modes = np.where(problem.equalities & ~problem.ignored, EQUALITY, np.where(own, layout.row_modes, IGNORED))
    modes = np.stack([row_modes, row_modes], axis=1)
    # Unless a schedule changes there, a pure state constraint has one value at a node. It is imposed once, as an
    # equality if it is one on either side.
    changes = np.isin(layout.nodes[:-1], problem.breaks)[:, None] & problem.system.path.scheduled
    following = np.where((row_modes == AT_END) | changes, IGNORED, row_modes)[1:]
    modes[:-1, 1, ~mixed] = np.maximum(row_modes[:-1], following)[:, ~mixed]
    repeated = ~mixed & ~changes
    modes[:, 0][repeated] = IGNORED
    if (free := np.isnan(problem.initial)).any():
        # Even a boundary that the states never cross restricts where they may start. The variables hold state bounds.
        at_start = own & ~mixed & ~problem.state_bounds & problem.reads[:, free].any(axis=1)
        modes[0, 0, at_start] = np.maximum(row_modes[0], INEQUALITY)[at_start]
    modes[-1, 1, problem.system.path.fixed_at_end] = IGNORED
    constant = (layout.kinds > MAX) & ~layout.linear_pieces
    continuous = np.roll(variables.joined, -1, axis=0).any(axis=1) & ~constant.any(axis=1)
    if problem.linear is not None:
        continuous |= ~layout.linear_pieces.any(axis=1)  # a row of constant controls alone is the same at both ends
    modes[:, 1][continuous[:, None] & mixed] = IGNORED
    if not problem.scales.relative:
        steady = ~problem.reads[:, ~problem.constant].any(axis=1)  # it changes only with the controls
        modes[:, 1][steady & ~(layout.linear_pieces @ problem.involves.T)] = IGNORED
        settled = ~problem.reads.any(axis=1) & ~((layout.kinds > MAX) @ problem.involves.T)  # it is a mere number
        if settled.any():
            values = problem.constraints(variables.guessed[:, 0], problem.inputs(layout.nodes, variables.fixed))
            modes[:, 0][settled & (values <= 0)] = IGNORED
        if layout.held:
            modes[1:, 0][(np.diff(layout.phase) == 0)[:, None] & ~changes[1:]] = (
                IGNORED  # the controls do not jump there
            )
    modes[..., (problem.state_bounds & (not warm)) | (problem.equalities & mixed)] = IGNORED
    return modes
