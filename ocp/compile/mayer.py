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

    @property
    def constraints(self) -> ca.SX:
        return ca.densify(self.lesser - self.greater)


def mayer_form(system: System) -> MayerForm:
    equations, p, schedule = system.equations, system.parameters, system.schedule.values
    count, clock = len(system.states.initial), equations.uses_time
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
    terminal = equations.terminal(t if least < greatest else ca.SX(greatest), x, p) + y[-1]
    return MayerForm(y, v, ca.densify(ca.vertcat(rates, *[1.0] * clock, running)), next(sides), next(sides), terminal)
