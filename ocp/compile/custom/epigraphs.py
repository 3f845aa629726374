"""Kinks in the running cost that use states or several controls, each with a control of its own.

max(a, b) becomes b + s, with s >= 0 and the constraint a <= b + s.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from ocp.arrays import Array
from ocp.compile.constraints import PathLimit
from ocp.compile.custom.equations import with_stage
from ocp.compile.custom.kinks import Kink, Kinks
from ocp.compile.system import Guess, System
from ocp.model.problem.values import column
from ocp.structs import struct


@struct
class Epigraphs:
    """A system whose controls, rows of c and limits are those of the original, and then one for each kink."""

    system: System
    excess: ca.Function  # (t, x, u) -> the added controls at which the two costs agree


def with_epigraphs(system: System) -> Epigraphs | None:
    """None if there is no such kink."""
    if (search := Kinks.of(system)) is None:
        return None
    t, x, u, controls = search.t, search.x, search.u, system.controls

    def wanted(kink: Kink) -> bool:
        # On periods s is held too, so it can follow only what is held.
        held = not (system.period and ca.depends_on(kink.original, ca.vertcat(t, x)))
        return kink.root is None and held and ca.depends_on(kink.original, ca.vertcat(x, u))

    cost, kinks = search.in_cost(wanted)
    if not kinks:
        return None
    s = ca.SX.sym("s", len(kinks))
    a, b = column(kink.side * kink.a for kink in kinks), column(kink.side * kink.b for kink in kinks)
    smooth = column(kink.b + kink.side * s[k] for k, kink in enumerate(kinks))
    cost = ca.substitute(cost, column(kink.symbol for kink in kinks), smooth)
    # The sides give a row its scale. Along a kink, a - b and s would both be 0.
    stage = [search.rates, cost, column([search.sides[0], a]), column([search.sides[1], b + s])]
    names = [f"kink {k + 1} of the cost" for k in range(len(kinks))]
    ranges = dict(zip(controls.names, zip(controls.lower, controls.upper, strict=True), strict=True))
    ranges |= dict.fromkeys(names, (0.0, np.inf))
    state_bounds = np.append(system.path.state_bounds, [False] * len(kinks))
    relaxed = with_stage(system, [t, x, ca.vertcat(u, s)], stage, ranges, state_bounds)
    relaxed = replace(
        relaxed,
        controls=replace(relaxed.controls, added=len(kinks)),
        limits=(*system.limits, *(PathLimit(name, row) for row, name in enumerate(names, len(system.path.involves)))),
        guess=system.guess and _PaddedGuess(system.guess, len(kinks)),
    )
    return Epigraphs(relaxed, ca.Function("excess", [t, x, u], [ca.fmax(a - b, 0)]))


@struct
class _PaddedGuess:
    """Implements `System.guess`."""

    guess: Guess
    added: int

    def __call__(self, times: Array, horizon: float) -> tuple[Array, Array]:
        states, controls = self.guess(times, horizon)
        return states, np.pad(controls, ((0, 0), (0, self.added)), constant_values=np.nan)
