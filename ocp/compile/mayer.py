"""A system in autonomous Mayer form: y' = rates(y, v), and the cost is a function of y(T).

y holds the system's states, then the time if the equations use it, then the running cost so far. v is the system's u.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from ocp.compile.system import System
from ocp.structs import struct


@struct
class MayerForm:
    """Dense columns of CasADi expressions."""

    y: ca.SX
    v: ca.SX
    rates: ca.SX
    lesser: ca.SX  # the two sides of the path constraints
    greater: ca.SX
    terminal: ca.SX
    start: ca.SX  # the symbols of y(0), where y stands for y(T) in the next two
    left: ca.SX  # the two sides of the boundary conditions
    right: ca.SX

    @property
    def constraints(self) -> ca.SX:
        return ca.densify(self.lesser - self.greater)


def has_clock(system: System) -> bool:
    """Whether y holds the time."""
    boundary, free = system.boundary, system.horizon[0] < system.horizon[1]
    timed = boundary is not None and free and any(boundary.sides.sparsity_jac(0, side).nnz() for side in range(2))
    return timed or system.equations.uses_time


def mayer_form(system: System) -> MayerForm:
    equations, p, schedule = system.equations, system.parameters, system.schedule.values
    count, clock = len(system.states.initial), has_clock(system)
    y, v = ca.SX.sym("y", count + clock + 1), ca.SX.sym("v", schedule.shape[1])
    x, t = y[:count], y[count] if clock else ca.SX(0)
    # An input that never changes is put in as a number, which prunes the expressions.
    constant = np.all(schedule == schedule[0], axis=0)
    constant[system.controls.columns] = False
    u = ca.SX(v)
    if constant.any():
        u[np.flatnonzero(constant).tolist()] = ca.SX(schedule[0, constant].tolist())
    rates, running = equations.f(t, x, u, p)
    sides = (ca.densify(ca.vec(side)) for side in equations.c(t, x, u, p))
    least, greatest = system.horizon
    horizon, start = t if least < greatest else ca.SX(greatest), ca.SX.sym("start", y.numel())
    terminal = equations.terminal(horizon, x, p) + y[-1]
    left, right = system.boundary.sides(horizon, start[:count], x, p.tolist()) if system.boundary else [ca.SX(0, 1)] * 2
    rates = ca.densify(ca.vertcat(rates, *[1.0] * clock, running))
    return MayerForm(y, v, rates, next(sides), next(sides), terminal, start, left, right)
