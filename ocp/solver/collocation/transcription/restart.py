"""Initial multipliers for a transcription, from an extremal or from the solution on another mesh."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, Index
from ocp.solver.collocation.radau import POINTS, WEIGHTS, CollocationSolution
from ocp.solver.collocation.transcription.dynamics import Dynamics
from ocp.solver.collocation.transcription.nlp import Program
from ocp.solver.integrate.adjoint import Extremal


def start_from_extremal(program: Program, dynamics: Dynamics, end_rows: Index, guess: Extremal) -> None:
    """A defect's multiplier is the costate times its quadrature weight, and a bound's is the integral of phi."""
    variables, nodes = dynamics.variables, dynamics.variables.layout.nodes
    costates = variables.costates[1:, variables.dynamic].reshape(dynamics.defects.shape)
    program.row_guesses += [(dynamics.defects, -WEIGHTS[:, None] * costates), (end_rows, guess.multipliers.final)]
    integrals = np.diff(nodes)[:, None] * guess.switching_at((nodes[:-1] + nodes[1:]) / 2)
    program.bound_guesses += [(variables.controls[:, 0], -integrals)]


def start_from_solution(
    program: Program, dynamics: Dynamics, end_rows: Index, path_rows: Index, guess: CollocationSolution
) -> None:
    """`path_rows` are (intervals, 2, rows of c), at the two ends of each interval."""
    variables, nodes = dynamics.variables, dynamics.variables.layout.nodes
    times = nodes[:-1, None] + np.diff(nodes)[:, None] * POINTS[1:] * (1 - 1e-9)
    costates = guess.costates_at(times.ravel())[:, variables.dynamic].reshape(dynamics.defects.shape)
    program.row_guesses += [(dynamics.defects, -WEIGHTS[:, None] * costates), (end_rows, guess.end_multipliers)]
    # A control's variable, and so its bound, is shared by the halves of intervals beside it.
    old, new = _halves(guess.nodes), _halves(nodes)
    shared = guess.bound_multipliers.reshape(len(old) - 1, -1) / 2
    program.bound_guesses.append(_summed(variables.controls, -_redistributed(shared, old, new)))
    if np.any(path_rows >= 0):
        at_nodes = np.pad(guess.path_multipliers[:, 0], ((0, 1), (0, 0)))
        at_nodes[1:] += guess.path_multipliers[:, 1]
        at_nodes = _redistributed(at_nodes, *(np.r_[0.0, halves[1::2], halves[-1]] for halves in (old, new)))
        imposed = path_rows >= 0
        at_nodes /= np.maximum(np.pad(imposed[:, 0], ((0, 1), (0, 0))) * 1 + np.pad(imposed[:, 1], ((1, 0), (0, 0))), 1)
        program.row_guesses.append(_summed(path_rows, np.stack([at_nodes[:-1], at_nodes[1:]], axis=1)))


def _halves(nodes: Array) -> Array:
    return np.interp(np.arange(2 * len(nodes) - 1) / 2, np.arange(len(nodes)), np.maximum.accumulate(nodes))


def _redistributed(amounts: Array, old: Array, new: Array) -> Array:
    """The amounts (cells, columns) between the `old` edges, spread evenly, and collected between the `new` ones."""
    sums = np.pad(np.cumsum(amounts, axis=0), ((1, 0), (0, 0)))
    return np.diff([np.interp(new, old, column) for column in sums.T]).T


def _summed(places: Index, values: Array) -> tuple[Index, Array]:
    distinct, inverse = np.unique(places.ravel(), return_inverse=True)
    return distinct, np.bincount(inverse, values.ravel()).astype(float)
