"""Constraints that only bound one control, as bounds. The solver then finds bang-bang arcs and their switch times."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.compile.constraints import PathLimit
from ocp.compile.custom.equations import StatedEquations, with_stage
from ocp.compile.instructions import operations
from ocp.compile.system import System

_ARITHMETIC = {
    ca.OP_INPUT,
    ca.OP_OUTPUT,
    ca.OP_CONST,
    ca.OP_ADD,
    ca.OP_SUB,
    ca.OP_MUL,
    ca.OP_DIV,
    ca.OP_NEG,
    ca.OP_TWICE,
}


class ControlBound(NamedTuple):
    """A row of c that reads slope * (control - level) <= 0."""

    row: int
    control: int
    slope: float
    level: float


def affine_root(expression: ca.SX, u: ca.SX) -> tuple[int, float, float] | None:
    """If the expression is slope * (control - level), with these two constant: the control, the slope and the level."""
    if len(symbols := ca.symvar(expression)) != 1 or not (slope := ca.jacobian(expression, symbols[0])).is_constant():
        return None
    control = next((j for j, own in enumerate(u.elements()) if ca.is_equal(own, symbols[0])), None)
    if control is None or slope.is_zero():
        return None
    function = ca.Function("expression", symbols, [expression])
    if operations(function) - _ARITHMETIC:
        return None  # a step, such as floor(u), adds nothing to the slope
    return control, float(slope), -float(function(0)) / float(slope) + 0.0


def as_bounds(system: System) -> tuple[System, list[ControlBound]]:
    """The system without the rows that have become bounds, and those rows."""
    equations, controls = system.equations, system.controls
    if not isinstance(equations, StatedEquations) or not system.path.involves.any():
        return system, []
    t, x, u, _ = equations.stage.sx_in()
    lesser, greater = equations.c(t, x, u, system.parameters)
    rows = [one.row for one in system.limits if isinstance(one, PathLimit) and one.opposite is None]
    found = [ControlBound(row, *root) for row in rows if (root := affine_root(lesser[row] - greater[row], u))]
    lower, upper = controls.lower.copy(), controls.upper.copy()
    for _, j, slope, level in found:
        lower[j], upper[j] = (lower[j], min(upper[j], level)) if slope > 0 else (max(lower[j], level), upper[j])
    if not found or np.any(lower > upper):  # the solver then says which limit cannot be kept
        return system, []
    kept = np.delete(np.arange(lesser.numel()), [one.row for one in found]).tolist()
    stage = [*equations.f(t, x, u, system.parameters), lesser[kept, 0], greater[kept, 0]]
    ranges = dict(zip(controls.names, zip(lower, upper, strict=True), strict=True))
    bounded = with_stage(system, [t, x, u], stage, ranges, system.path.state_bounds[kept])
    limits = tuple(
        PathLimit(one.name, kept.index(one.row), one.opposite and kept.index(one.opposite))
        if isinstance(one, PathLimit)
        else one
        for one in system.limits
        if not isinstance(one, PathLimit) or one.row in kept
    )
    return replace(bounded, limits=limits), found
