"""Runge-Kutta steps, and loops of them over a given mesh: in NumPy for large systems, in CasADi for small ones.

Each step is written once, for arrays and symbols alike. It maps (carry, h, *inputs) to (carry, *outputs).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ocp.policy import Array
from ocp.solver.system import Pullback, System

Linearize = Callable[[Any, Any], tuple[Any, Pullback]]
Step = Callable[..., tuple[Any, ...]]

# A costate grows without bound beside an unstable state that is exactly 0. Past this size only its sign matters.
COSTATE_CEILING = 1e150
CHUNK = 64  # steps in one call to CasADi
INLINE_SIZE = 150  # above it, copying f into every stage takes longer than it saves

# Dormand and Prince's pair of orders 5 and 4. The last row gives the result, at which the last slope is taken.
DP_ROWS = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
DP_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)


def _mix(weights: Sequence[float], terms: Sequence[Any], h: Any) -> Any:
    if isinstance(terms[0], np.ndarray):
        return np.dot(np.multiply(weights, h), np.array(terms).reshape(len(terms), -1)).reshape(terms[0].shape)
    return ca.mtimes(ca.hcat(terms), ca.DM(weights)) * h


def _capped(costate: Any) -> Any:
    library = np if isinstance(costate, np.ndarray) else ca
    return library.fmin(library.fmax(costate, -COSTATE_CEILING), COSTATE_CEILING)


def _rk4_stages(linearize: Linearize, y: Any, h: Any, v: Any) -> list[tuple[Any, Pullback]]:
    stages = [linearize(y, v)]
    for reach in (h / 2, h / 2, h):
        stages.append(linearize(y + reach * stages[-1][0], v))
    return stages


def rk4_forward(linearize: Linearize, y: Any, h: Any, v: Any) -> tuple[Any]:
    return (y + _mix((1 / 6, 1 / 3, 1 / 3, 1 / 6), [slope for slope, _ in _rk4_stages(linearize, y, h, v)], h),)


def rk4_backward(linearize: Linearize, costate: Any, h: Any, v: Any, y: Any) -> tuple[Any, Any, Any]:
    """The exact adjoint of `rk4_forward` from y. Gives the costate, the mean of dH/dv, and dH/dv at the start."""
    pulls = [pull for _, pull in _rk4_stages(linearize, y, h, v)]
    parts = [pulls[3](costate)]
    for pull, reach in ((pulls[2], h / 2), (pulls[1], h / 2), (pulls[0], h)):
        parts.append(pull(costate + reach * parts[-1][0]))
    weights = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
    costate = _capped(costate + _mix(weights, [part[0] for part in parts], h))
    return costate, _mix(weights, [part[1] for part in parts], 1.0), pulls[0](costate)[1]


def dp_forward(linearize: Linearize, y: Any, h: Any, v: Any) -> tuple[Any, Any]:
    """Gives the next state and the estimate of its error."""
    slopes = [linearize(y, v)[0]]
    for row in DP_ROWS:
        stage = y + _mix(row, slopes, h)
        slopes.append(linearize(stage, v)[0])
    return stage, _mix(DP_ERROR, slopes, h)


def dp_backward(linearize: Linearize, costate: Any, h: Any, v: Any, y: Any, multiplier: Any) -> tuple[Any, ...]:
    """State and costate together, back from the state y at the step's end.

    Gives the costate, its error, and dH/dv at the start and at the end. The state is taken afresh on each step, so its
    instability in reverse does no harm.
    """
    slope, pull = linearize(y, v)
    slopes, pulled = [slope], [pull(costate, multiplier)]
    for row in DP_ROWS:
        slope, pull = linearize(y - _mix(row, slopes, h), v)
        stage = costate + _mix(row, [part[0] for part in pulled], h)
        slopes.append(slope)
        pulled.append(pull(stage, multiplier))
    return _capped(stage), _mix(DP_ERROR, [part[0] for part in pulled], h), pulled[-1][1], pulled[0][1]


def march(system: System, step: Step, start: Array, lengths: Array, *inputs: Array) -> list[Array]:
    """Take a step for each length. Inputs and results have the shape (steps, width); the first result is the carry."""
    if system.compiled:
        if step.__name__ not in system.kernels:
            system.kernels[step.__name__] = Kernel(_compile(system, step, [part.shape[-1] for part in inputs]))
        return system.kernels[step.__name__](lengths[:, None], *inputs, carry=start)
    results: list[Array] = []
    carry = start
    for k, h in enumerate(lengths.tolist()):
        outputs = step(system.linearize, carry, h, *(part[k] for part in inputs))
        results = results or [np.empty((len(lengths), *output.shape)) for output in outputs]
        for result, output in zip(results, outputs, strict=True):
            result[k] = output
        carry = outputs[0]
    return results


def march_back(system: System, step: Step, end: Array, lengths: Array, *inputs: Array) -> list[Array]:
    """`march` from the last step to the first. Everything is given and returned in order of time."""
    return [part[::-1] for part in march(system, step, end, lengths[::-1], *(part[::-1] for part in inputs))]


def _compile(system: System, step: Step, widths: list[int]) -> ca.Function:
    if "expressions" not in system.kernels:
        system.kernels["expressions"] = system.symbolic if system.small else system.express(ca.MX)
    symbolic, kind = system.kernels["expressions"], ca.SX if system.size <= INLINE_SIZE else ca.MX
    # Inlined, f and its pullback share their work, and the stages share one copy of any constant matrix.
    inline = isinstance(symbolic.y, kind)
    no_multiplier = kind(ca.DM.zeros(system.limit_count))

    def linearize(y: Any, v: Any) -> tuple[Any, Pullback]:
        def pull(costate: Any, multiplier: Any = no_multiplier) -> tuple[Any, Any]:
            return symbolic.pullback_function.call([y, v, costate, multiplier], inline, False)

        return symbolic.rates_function.call([y, v], inline, False)[0], pull

    arguments = [kind.sym("argument", width) for width in (len(system.initial), 1, *widths)]
    outputs = [ca.densify(output) for output in step(linearize, *arguments)]
    return ca.Function(step.__name__, arguments, outputs, {"cse": inline}).mapaccum(CHUNK, {"base": -1})


class Kernel:
    """Runs a function that takes CHUNK columns a call over any number of rows, with no conversion of arrays."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self.buffer, self.evaluate = function.buffer()
        self.widths = [function.size1_out(i) for i in range(function.n_out())]
        self.written = [i for i, width in enumerate(self.widths) if width]
        self.staged = [np.zeros((function.size2_in(i), function.size1_in(i))) for i in range(function.n_in())]
        for i, staged in enumerate(self.staged):
            if staged.size:
                self.buffer.set_arg(i, staged.data)

    def __call__(self, *inputs: Array, carry: Array | None = None) -> list[Array]:
        count = len(inputs[0])
        results = [np.empty((-(-count // CHUNK) * CHUNK, width)) for width in self.widths]
        for first in range(0, count, CHUNK):
            for staged, part in zip(self.staged[carry is not None :], inputs, strict=True):
                staged[: count - first] = part[first : first + CHUNK]
                staged[count - first :] = 0
            if carry is not None:
                self.staged[0][0] = results[0][first - 1] if first else carry
            for i in self.written:
                self.buffer.set_res(i, results[i][first : first + CHUNK].data)
            self.evaluate()
        return [result[:count] for result in results]
