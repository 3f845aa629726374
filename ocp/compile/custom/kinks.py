"""abs, min and max of controls in the running cost, restated without kinks.

A kink is replaced by a smooth term that is never on its cheaper side, and that can equal it (Betts, Practical Methods
for Optimal Control, section 1.16). That is exact if the cost rises with an abs or a max, or falls with a min, wherever
the bounds allow. A kink for which interval arithmetic cannot show this is left as it is.

A control with kinks at constant values becomes a sum of bounded parts, one between each two of them, so that bang-bang
arcs stay bang-bang. Any other kink among controls gets a control s >= 0 of its own: max(a, b) becomes b + s,
with s >= a - b.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.arrays import Array
from ocp.compile.constraints import PathLimit
from ocp.compile.custom.bounds import affine_root
from ocp.compile.custom.equations import StatedEquations, depends
from ocp.compile.custom.intervals import Interval, bounds, interpret
from ocp.compile.system import Guess, Schedule, System
from ocp.model.problem.values import column
from ocp.structs import struct

_KINKS = (ca.OP_FABS, ca.OP_FMAX, ca.OP_FMIN)
# The sign of a slope shows that the cost rises only if there is no step or pole on the way.
_CONTINUOUS = (*_KINKS, ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_NEG, ca.OP_TWICE, ca.OP_SQ, ca.OP_EXP, ca.OP_SQRT)


@struct
class Restatement:
    """A system with other controls w, and the same states. Its rows of c and its limits start with the original's."""

    system: System
    offset: Array  # u = offset + matrix @ w
    matrix: Array
    lift: ca.Function  # u -> the w at which the two costs agree


class _Kink(NamedTuple):
    """side * max(side * a, side * b)."""

    symbol: ca.SX
    a: ca.SX
    b: ca.SX
    side: int
    original: ca.SX


class _Control(NamedTuple):
    name: str
    symbol: ca.SX
    lower: float
    upper: float
    lifted: ca.SX  # its value, given the original controls


def without_kinks(system: System) -> Restatement | None:
    """None if the cost has no kink that can be removed."""
    equations, controls = system.equations, system.controls
    if not isinstance(equations, StatedEquations):
        return None
    operations = set(map(equations.stage.instruction_id, range(equations.size)))
    if operations.isdisjoint(_KINKS) or ca.OP_CALL in operations:
        return None
    t, x, u, p = equations.stage.sx_in()
    rates, running = equations.f(t, x, u, system.parameters)
    lower = np.concatenate([[0.0], system.states.lower, controls.lower]).tolist()
    upper = np.concatenate([[system.horizon[1]], system.states.upper, controls.upper]).tolist()
    cost, kinks, changed = _removable(running, ca.vertcat(t, x), u, list(zip(lower, upper, strict=True)))
    if not changed:
        return None

    located = [affine_root(kink.a - kink.b, u) for kink in kinks]
    new: list[_Control] = []
    stated, distances = [], dict[tuple[int, float], ca.SX]()
    for j, name in enumerate(controls.names):
        levels = sorted({level for control, _, level in filter(None, located) if control == j})
        parts, value, own = _split(_Control(name, u[j], controls.lower[j], controls.upper[j], u[j]), levels)
        new += parts
        stated.append(value)
        distances |= {(j, level): distance for level, distance in zip(levels, own, strict=True)}
    rows, smooth = [], []
    for kink, place in zip(kinks, located, strict=True):
        if place:
            smooth.append((kink.a + kink.b + kink.side * abs(place[1]) * distances[place[0], place[2]]) / 2)
        else:
            excess = kink.side * (kink.a - kink.b)
            new.append(_Control(f"in {kink.original}", ca.SX.sym("excess"), 0.0, np.inf, ca.fmax(excess, 0)))
            smooth.append(kink.b + kink.side * new[-1].symbol)
            rows.append((excess, new[-1].symbol))
    cost = ca.substitute(cost, column(kink.symbol for kink in kinks), column(smooth))

    w, names = column(one.symbol for one in new), tuple(one.name for one in new)
    sides = [column([own, *(row[k] for row in rows)]) for k, own in enumerate(equations.c(t, x, u, system.parameters))]
    stage = ca.substitute([rates, cost, *sides], [u], [column(stated)])
    restated = replace(equations, stage=ca.Function("stage", [t, x, w, p], stage))
    least, greatest = np.array([one.lower for one in new]), np.array([one.upper for one in new])
    state_bounds = np.append(system.path.state_bounds, np.zeros(len(rows), dtype=bool))
    new_controls, path = restated.structure(system.parameters, names, least, greatest, system.end, state_bounds)
    added = range(len(system.path.state_bounds), len(state_bounds))
    lift = ca.Function("lift", [u], [column(one.lifted for one in new)])
    linear = ca.Function("linear", [w], [column(stated), ca.jacobian(column(stated), w)])
    offset, matrix = (part.full() for part in linear(0))
    system = replace(
        system,
        equations=restated,
        controls=new_controls,
        schedule=Schedule(np.zeros(0), np.zeros((1, len(new)))),
        path=path,
        limits=(*system.limits, *(PathLimit("a branch of abs, min or max in the cost", row) for row in added)),
        guess=system.guess and _LiftedGuess(system.guess, lift),
    )
    return Restatement(system, offset.ravel(), matrix, lift)


def _removable(running: ca.SX, others: ca.SX, u: ca.SX, ranges: list[Interval]) -> tuple[ca.SX, list[_Kink], bool]:
    """The cost with a symbol for each kink that can be restated; those kinks; and whether anything was replaced."""
    symbols, found, settled = ca.vertcat(others, u), list[_Kink](), []
    unsafe: list[ca.SX] = []

    def apply(operation: int, *operands: ca.SX) -> ca.SX:
        node = ca.SX.binary(operation, *operands) if len(operands) == 2 else ca.SX.unary(operation, *operands)
        if operation not in _CONTINUOUS:
            unsafe.extend(operands[operation == ca.OP_DIV :])
        if operation not in _KINKS or not 0 < depends(node, u).sum() == len(ca.symvar(node)):
            return node
        a, b = operands if len(operands) == 2 else (operands[0], -operands[0])
        side = -1 if operation == ca.OP_FMIN else 1
        least, greatest = bounds(side * (a - b), symbols, ranges)
        if least >= 0 or greatest <= 0:  # the bounds of the controls keep them on one branch
            settled.append(node)
            return a if least >= 0 else b
        found.append(_Kink(ca.SX.sym("kink"), a, b, side, node))
        return found[-1].symbol

    cost = interpret(ca.cse(running), symbols, symbols.elements(), ca.SX, lambda op, *own: apply(op, *map(ca.SX, own)))
    everything, reach = column([symbols, *(kink.symbol for kink in found)]), list(ranges)
    for kink in found:
        least, greatest = bounds(kink.original, symbols, ranges)
        reach.append((least, np.inf) if kink.side > 0 else (-np.inf, greatest))
    kinks, kept = list[_Kink](), list[_Kink]()
    for kink in found:
        slope = kink.side * ca.jacobian(cost, kink.symbol)
        least, greatest = bounds(slope, everything, reach)
        # A slope that vanishes with the term, as that of max(u, 0)**2 does, leaves no kink.
        exact = least > 0 or (least == 0 < greatest and not ca.depends_on(slope, kink.symbol))
        (kinks if exact and not ca.depends_on(column(unsafe), kink.symbol) else kept).append(kink)
    cost = ca.substitute(cost, column(kink.symbol for kink in kept), column(kink.original for kink in kept))
    return cost, kinks, bool(kinks or settled)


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
