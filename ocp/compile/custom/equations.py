"""Equations that are held as CasADi functions, and the structure that the solver is told of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import casadi as ca
import numpy as np

from ocp.arrays import Array, Mask
from ocp.compile.constraints import EndConditions, PathConstraints
from ocp.compile.system import Controls, Schedule, System
from ocp.structs import struct


@struct
class StatedEquations:
    """Implements `Equations`."""

    stage: ca.Function  # (t, x, u, p) -> (rates, running cost, lesser sides, greater sides)
    final: ca.Function  # (t, x, p) -> terminal cost
    uses_time: bool

    @property
    def size(self) -> int:
        return int(self.stage.n_instructions())

    def f(self, t: ca.SX, x: ca.SX, u: ca.SX, p: Array) -> tuple[ca.SX, ca.SX]:
        rates, running, _, _ = self.stage(t, x, u, p.tolist())
        return rates, running

    def c(self, t: ca.SX, x: ca.SX, u: ca.SX, p: Array) -> tuple[ca.SX, ca.SX]:
        _, _, lesser, greater = self.stage(t, x, u, p.tolist())
        return ca.vec(lesser), ca.vec(greater)

    def terminal(self, t: ca.SX, x: ca.SX, p: Array) -> ca.SX:
        return self.final(t, x, p.tolist())

    def native(self, p: Array) -> None:
        return None

    def structure(
        self, p: Array, names: tuple[str, ...], lower: Array, upper: Array, end: EndConditions, state_bounds: Mask
    ) -> tuple[Controls, PathConstraints]:
        """`names`, `lower` and `upper` are those of the controls."""
        t, x, u, _ = self.stage.sx_in()
        dynamics, rows = ca.vertcat(*self.f(t, x, u, p)), ca.minus(*self.c(t, x, u, p))
        affine = np.count_nonzero(_nonlinear(dynamics, u), axis=0) == 0
        involves = depends(rows, u)
        varies = depends(rows, x)[:, end.lower < end.upper].any(axis=1) | depends(rows, t)[:, 0] | involves.any(axis=1)
        return (
            Controls(names, np.arange(len(names)), lower, upper, upper, affine, bool(ca.is_linear(dynamics, u))),
            PathConstraints(involves, _nonlinear(rows, u), state_bounds, np.zeros_like(state_bounds), ~varies),
        )


def with_stage(
    system: System,
    symbols: list[ca.SX],
    stage: list[ca.SX],
    controls: Mapping[str, tuple[float, float]],
    state_bounds: Mask,
) -> System:
    """The system with another `stage`, in the symbols t, x and u. `controls` gives the bounds of each by name."""
    assert isinstance(system.equations, StatedEquations)
    function = ca.Function("stage", [*symbols, ca.SX.sym("p", len(system.parameters))], stage)
    equations, (lower, upper) = replace(system.equations, stage=function), np.array(list(controls.values())).T
    new, path = equations.structure(system.parameters, tuple(controls), lower, upper, system.end, state_bounds)
    schedule = Schedule(np.zeros(0), np.zeros((1, len(controls))))
    return replace(system, equations=equations, controls=new, schedule=schedule, path=path)


def depends(rows: ca.SX, symbols: ca.SX) -> Mask:
    """(rows, symbols): whether each row depends on each symbol."""
    return ca.DM(ca.jacobian_sparsity(rows, symbols), 1).full().reshape(rows.numel(), symbols.numel()) > 0


def _nonlinear(rows: ca.SX, symbols: ca.SX) -> Mask:
    """(rows, symbols): whether each row is nonlinear in that symbol alone."""
    columns = [ca.which_depends(rows, symbol, 2, True) for symbol in ca.vertsplit(symbols)] if rows.numel() else []
    return np.array(columns, dtype=bool).reshape(symbols.numel(), rows.numel()).T
