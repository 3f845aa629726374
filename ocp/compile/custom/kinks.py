"""The terms abs, min and max in a system, and whether each can be replaced by a smooth one.

The smooth term is never on the kink's cheaper side, and can equal it (Betts, Practical Methods for Optimal Control).
That is exact if the cost rises with an abs or a max, or falls with a min, wherever the bounds allow. A kink in the cost
for which interval arithmetic cannot show this is left as it is.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.compile.custom.bounds import affine_root
from ocp.compile.custom.equations import StatedEquations
from ocp.compile.custom.intervals import bounds
from ocp.compile.instructions import interpret_scalar, operations
from ocp.compile.system import System
from ocp.model.problem.values import column

_KINKS = {ca.OP_FABS, ca.OP_FMAX, ca.OP_FMIN}
# The sign of a slope shows that the cost rises only if there is no step or pole on the way.
_CONTINUOUS = _KINKS | {ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_NEG, ca.OP_TWICE, ca.OP_SQ, ca.OP_EXP, ca.OP_SQRT}


class Kink(NamedTuple):
    """side * max(side * a, side * b), for smooth a and b."""

    symbol: ca.SX
    a: ca.SX
    b: ca.SX
    side: int
    original: ca.SX
    root: tuple[int, float, float] | None  # the control, the slope and the level, if a - b is affine in one control


class Kinks:
    """A system's equations in the symbols t, x and u, with its parameters as numbers."""

    @classmethod
    def of(cls, system: System) -> Kinks | None:
        if not isinstance(system.equations, StatedEquations):
            return None
        used = operations(system.equations.stage)
        return cls(system, system.equations) if used & _KINKS and ca.OP_CALL not in used else None

    def __init__(self, system: System, equations: StatedEquations) -> None:
        self.t, self.x, self.u, _ = equations.stage.sx_in()
        self.rates, self.running = equations.f(self.t, self.x, self.u, system.parameters)
        self.sides = equations.c(self.t, self.x, self.u, system.parameters)
        self.settled = False  # whether a kink has been replaced by the one branch that the controls' bounds allow
        lower = np.concatenate([[0.0], system.states.lower, system.controls.lower]).tolist()
        upper = np.concatenate([[system.horizon[1]], system.states.upper, system.controls.upper]).tolist()
        self._symbols, self._ranges = ca.vertcat(self.t, self.x, self.u), list(zip(lower, upper, strict=True))

    def in_cost(self, wanted: Callable[[Kink], bool]) -> tuple[ca.SX, list[Kink]]:
        """The running cost with a symbol for each wanted kink that can be replaced exactly, and those kinks."""
        cost, found, unsafe = self._marked(self.running, wanted)
        everything, reach = column([self._symbols, *(kink.symbol for kink in found)]), list(self._ranges)
        for kink in found:
            least, greatest = bounds(kink.original, self._symbols, self._ranges)
            reach.append((least, np.inf) if kink.side > 0 else (-np.inf, greatest))
        kinks, kept = list[Kink](), list[Kink]()
        for kink in found:
            slope = kink.side * ca.jacobian(cost, kink.symbol)
            least, greatest = bounds(slope, everything, reach)
            # A slope that vanishes with the term, as that of max(u, 0)**2 does, leaves no kink.
            exact = least > 0 or (least == 0 < greatest and not ca.depends_on(slope, kink.symbol))
            (kinks if exact and not ca.depends_on(unsafe, kink.symbol) else kept).append(kink)
        return ca.substitute(cost, column(kink.symbol for kink in kept), column(kink.original for kink in kept)), kinks

    def in_rates(self) -> tuple[ca.SX, list[Kink]]:
        """The rates with a symbol for each kink at a constant value of a control, and those kinks."""
        marked = [self._marked(rate, lambda kink: kink.root is not None) for rate in self.rates.elements()]
        return column(rate for rate, _, _ in marked), [kink for _, found, _ in marked for kink in found]

    def _marked(self, expression: ca.SX, wanted: Callable[[Kink], bool]) -> tuple[ca.SX, list[Kink], ca.SX]:
        """The expression with a symbol for each wanted kink; those kinks; and the operands of steps and poles."""
        found, unsafe = list[Kink](), list[ca.SX]()

        def apply(operation: int, *given: ca.SX) -> ca.SX:
            operands = [ca.SX(one) for one in given]
            node = ca.SX.binary(operation, *operands) if len(operands) == 2 else ca.SX.unary(operation, *operands)
            if operation not in _CONTINUOUS:
                unsafe.extend(operands[operation == ca.OP_DIV :])
            if operation not in _KINKS or not self._is_smooth(column(operands), found):
                return node
            a, b = operands if len(operands) == 2 else (operands[0], -operands[0])
            side = -1 if operation == ca.OP_FMIN else 1
            kink = Kink(ca.SX.sym("kink"), a, b, side, node, affine_root(a - b, self.u))
            if not wanted(kink):
                return node
            least, greatest = bounds(side * (a - b), self._symbols, self._ranges)
            if least >= 0 or greatest <= 0:
                self.settled |= kink.root is not None
                return node if kink.root is None else a if least >= 0 else b
            found.append(kink)
            return kink.symbol

        marked = interpret_scalar(ca.cse(expression), self._symbols, self._symbols.elements(), ca.SX, apply)
        return marked, found, column(unsafe)

    def _is_smooth(self, branches: ca.SX, found: list[Kink]) -> bool:
        if any(ca.depends_on(branches, kink.symbol) for kink in found):
            return False
        return not operations(ca.Function("branches", [self._symbols], [branches])) & _KINKS
