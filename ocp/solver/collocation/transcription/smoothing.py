"""A small penalty on the third differences of a singular or boundary control, which otherwise oscillates."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np

from ocp.arrays import Array
from ocp.solver.collocation.transcription.nlp import Element, Program
from ocp.solver.collocation.transcription.variables import Variables

SMOOTHING = 1e-4  # relative to the cost. For a smooth control the penalty falls as the mesh width to the fifth


def add_smoothing(variables: Variables, program: Program) -> Callable[[Array], float]:
    """Returns the penalty as a function of the program's variables."""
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
