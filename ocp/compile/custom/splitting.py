"""A control with kinks at constant values, as a sum of bounded parts: one between each two of those values.

So u = u+ - u- and abs(u) = u+ + u-, and bang-bang arcs stay bang-bang.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.arrays import Array
from ocp.compile.custom.equations import with_stage
from ocp.compile.custom.kinks import Kinks
from ocp.compile.system import Guess, System
from ocp.model.problem.values import column
from ocp.structs import struct


@struct
class Split:
    """A system with other controls w, and the same states and constraints."""

    system: System
    offset: Array  # u = offset + matrix @ w
    matrix: Array
    lift: ca.Function  # u -> the w at which the two systems agree
    relaxed: bool  # whether a rate has changed, so that other w can do what no u can


class _Control(NamedTuple):
    name: str
    symbol: ca.SX
    lower: float
    upper: float
    lifted: ca.SX  # its value, given the original controls


def split_controls(system: System, in_rates: bool = False) -> Split | None:
    """None if there is no such kink. With `in_rates`, those of the dynamics are replaced too, exact or not."""
    if (search := Kinks.of(system)) is None:
        return None
    controls, u = system.controls, search.u
    cost, kinks = search.in_cost(lambda kink: kink.root is not None)
    rates, others = search.in_rates() if in_rates else (search.rates, [])
    kinks += others
    if not (kinks or search.settled):
        return None
    roots = [kink.root for kink in kinks if kink.root]
    new: list[_Control] = []
    stated, distances = [], dict[tuple[int, float], ca.SX]()
    for j, name in enumerate(controls.names):
        levels = sorted({level for control, _, level in roots if control == j})
        parts, value, own = _split(_Control(name, u[j], controls.lower[j], controls.upper[j], u[j]), levels)
        new += parts
        stated.append(value)
        distances |= {(j, level): distance for level, distance in zip(levels, own, strict=True)}
    smooth = column(
        (kink.a + kink.b + kink.side * abs(slope) * distances[j, level]) / 2
        for kink, (j, slope, level) in zip(kinks, roots, strict=True)
    )
    stage = ca.substitute([rates, cost, *search.sides], [column(kink.symbol for kink in kinks)], [smooth])
    w, lift = column(one.symbol for one in new), ca.Function("lift", [u], [column(one.lifted for one in new)])
    stage = ca.substitute(stage, [u], [column(stated)])
    ranges = {one.name: (one.lower, one.upper) for one in new}
    split = with_stage(system, [search.t, search.x, w], stage, ranges, system.path.state_bounds)
    linear = ca.Function("linear", [w], [column(stated), ca.jacobian(column(stated), w)])
    offset, matrix = (part.full() for part in linear(0))
    split = replace(split, guess=system.guess and _LiftedGuess(system.guess, lift))
    return Split(split, offset.ravel(), matrix, lift, bool(others))


def _split(control: _Control, levels: list[float]) -> tuple[list[_Control], ca.SX, list[ca.SX]]:
    """The control's parts, its value from them, and for each level a bound on its distance from it."""
    name, symbol, lower, upper, _ = control
    if not levels:
        whole = control._replace(symbol=ca.SX.sym("whole"))
        return [whole], whole.symbol, []

    def part(words: str, width: float, excess: ca.SX) -> _Control:
        return _Control(f"{name} {words}", ca.SX.sym("part"), 0.0, width, ca.fmin(ca.fmax(excess, 0), width))

    below = part(f"below {levels[0]:.12g}", levels[0] - lower, levels[0] - symbol)
    ends = zip(levels, [*levels[1:], upper], strict=True)
    above = [part(f"above {level:.12g}", end - level, symbol - level) for level, end in ends]
    distances = [
        below.symbol + sum(one.upper - one.symbol for one in above[:k]) + sum(one.symbol for one in above[k:])
        for k in range(len(levels))
    ]
    return [below, *above], levels[0] - below.symbol + sum(one.symbol for one in above), distances


@struct
class _LiftedGuess:
    """Implements `System.guess`."""

    guess: Guess
    lift: ca.Function

    def __call__(self, times: Array, horizon: float) -> tuple[Array, Array]:
        states, controls = self.guess(times, horizon)
        unknown = np.isnan(controls) @ ca.DM(self.lift.jac_sparsity(0, 0), 1).full().T > 0
        return states, np.where(unknown, np.nan, self.lift(controls.T).full().T)
