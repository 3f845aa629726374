"""Runge-Kutta steps, and loops of them over a given mesh: in NumPy for large systems, in CasADi for small ones.

Each step is written once, for arrays and symbols alike. It maps (carry, h, v, *others) to (carry, *outputs).
The inputs v are constant over the step, or a parabola where the step holds a switch (see straddle.py).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from typing import Any

import casadi as ca
import numpy as np

from ocp.policy import Array
from ocp.solver.kernel import Kernel, Scratch
from ocp.solver.system import Pullback, Symbolic, System

Linearize = Callable[[Any, Any], tuple[Any, Pullback]]
Inputs = tuple[Any, ...]  # a constant alone, or the three Legendre coefficients of a parabola
Step = Callable[..., tuple[Any, ...]]

# A costate grows without bound beside an unstable state that is exactly 0. Past this size only its sign matters.
COSTATE_CEILING = 1e150

RK4_REACHES, RK4_WEIGHTS = (1 / 2, 1 / 2, 1), (1 / 6, 1 / 3, 1 / 3, 1 / 6)
# Dormand and Prince's pair of orders 5 and 4. The last row gives the result, at which the last slope is taken.
DP_ROWS = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
DP_TIMES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
DP_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)


def _mix(weights: Sequence[float], terms: Sequence[Any], h: Any, base: Any = None) -> Any:
    """base + h (weights . terms)"""
    if isinstance(terms[0], np.ndarray):
        if len(terms) == 1:
            total = weights[0] * h * terms[0]
        else:
            stacked = np.array(terms).reshape(len(terms), -1)
            total = np.dot(weights, stacked).reshape(terms[0].shape)
            total *= h
        return total if base is None else base + total
    # On symbols an operator takes six times as long as `binary`, and building the steps is much of a small solve.
    kind: Any = type(terms[0])
    add, times = partial(kind.binary, ca.OP_ADD), partial(kind.binary, ca.OP_MUL)
    alike: dict[float, Any] = {}
    for weight, term in zip(weights, terms, strict=True):
        if weight:
            alike[weight] = add(alike[weight], term) if weight in alike else term
    total = reduce(add, [times(times(_constant(kind, weight), h), term) for weight, term in alike.items()])
    return total if base is None else add(base, total)


@cache
def _constant(kind: type, value: float) -> Any:
    return kind(value)


def _capped(costate: Any) -> Any:
    if isinstance(costate, np.ndarray):
        return np.fmin(np.fmax(costate, -COSTATE_CEILING), COSTATE_CEILING)
    binary = type(costate).binary
    return binary(ca.OP_FMIN, binary(ca.OP_FMAX, costate, -COSTATE_CEILING), COSTATE_CEILING)


def _at(v: Inputs, share: float, bend: float = 1.0) -> Any:
    x = 2 * share - 1
    return v[0] if len(v) == 1 else _mix((x, bend * (3 * x * x - 1) / 2), v[1:], 1.0, v[0])


def _rk4_stages(linearize: Linearize, y: Any, h: Any, v: Inputs) -> list[tuple[Any, Pullback]]:
    # Simpson's rule gives the square of the parabola 5/2 of its weight.
    inputs = {share: _at(v, share, 2 / 5) for share in (0, 1 / 2, 1)}
    stages = [linearize(y, inputs[0])]
    for reach in RK4_REACHES:
        stages.append(linearize(_mix([reach], [stages[-1][0]], h, y), inputs[reach]))
    return stages


def rk4_forward(linearize: Linearize, y: Any, h: Any, v: Inputs) -> tuple[Any]:
    return (_mix(RK4_WEIGHTS, [slope for slope, _ in _rk4_stages(linearize, y, h, v)], h, y),)


def rk4_backward(linearize: Linearize, costate: Any, h: Any, v: Inputs, y: Any) -> tuple[Any, Any, Any]:
    """The exact adjoint of `rk4_forward` from y. Gives the costate, the mean of dH/dv, and dH/dv at the start."""
    pulls = [pull for _, pull in _rk4_stages(linearize, y, h, v)]
    parts = [pulls[3](costate)]
    for pull, reach in zip(pulls[2::-1], RK4_REACHES, strict=True):
        parts.append(pull(_mix([reach], [parts[-1][0]], h, costate)))
    costate = _capped(_mix(RK4_WEIGHTS, [part[0] for part in parts], h, costate))
    return costate, _mix(RK4_WEIGHTS, [part[1] for part in parts], 1.0), pulls[0](costate)[1]


def dp_forward(linearize: Linearize, y: Any, h: Any, v: Inputs) -> tuple[Any, Any]:
    """Gives the next state and the estimate of its error."""
    slopes = [linearize(y, _at(v, 0))[0]]
    for row, share in zip(DP_ROWS, DP_TIMES, strict=True):
        stage = _mix(row, slopes, h, y)
        slopes.append(linearize(stage, _at(v, share))[0])
    return stage, _mix(DP_ERROR, slopes, h)


def dp_backward(linearize: Linearize, costate: Any, h: Any, v: Inputs, y: Any, multiplier: Any) -> tuple[Any, ...]:
    """State and costate together, back from the state y at the step's end.

    Gives the costate, its error, and dH/dv at the start and at the end. The state is taken afresh on each step, so its
    instability in reverse does no harm.
    """
    slope, pull = linearize(y, _at(v, 1))
    slopes, pulled, back = [slope], [pull(costate, multiplier)], -h
    for row, share in zip(DP_ROWS, DP_TIMES, strict=True):
        slope, pull = linearize(_mix(row, slopes, back, y), _at(v, 1 - share))
        stage = _mix(row, [part[0] for part in pulled], h, costate)
        slopes.append(slope)
        pulled.append(pull(stage, multiplier))
    return _capped(stage), _mix(DP_ERROR, [part[0] for part in pulled], h), pulled[-1][1], pulled[0][1]


def march(
    system: System,
    step: Step,
    start: Array,
    lengths: Array,
    v: Inputs,
    *others: Array,
    linearize: Linearize | None = None,
    trail: bool = True,
    lent: bool = False,
) -> list[Array]:
    """Take a step for each length. Inputs and outputs are (steps, width) or (steps, batch, width).

    The first result is the carry at every node, from the start on; or without `trail`, at the last alone.
    The other results last only until the system's next march, and so does a trail that is `lent`, until the next such.
    `linearize` stands in for the system's own, unless that is compiled.
    """
    if system.compiled:
        name, parts = f"{step.__name__} {len(v)}", (*v, *others)
        if name not in system.kernels:
            system.kernels[name] = Kernel(_compile(system, step, [part.shape[-1] for part in parts], len(v)))
        scratch = system.kernels.setdefault("scratch", Scratch())
        return system.kernels[name].march(start, lengths, parts, trail, scratch, lent)
    carries, carry = np.empty((1 + trail * len(lengths), *start.shape)), start
    carries[0] = start
    results: list[Array] = []
    for k, h in enumerate(lengths.tolist()):
        carry, *outputs = step(
            linearize or system.linearize, carry, h, tuple(part[k] for part in v), *(part[k] for part in others)
        )
        carries[trail * (k + 1)] = carry
        results = results or [np.empty((len(lengths), *output.shape)) for output in outputs]
        for result, output in zip(results, outputs, strict=True):
            result[k] = output
    return [carries if trail else carry, *results]


def march_back(
    system: System,
    step: Step,
    end: Array,
    lengths: Array,
    v: Inputs,
    *others: Array,
    linearize: Linearize | None = None,
    trail: bool = True,
) -> list[Array]:
    """`march` from the last step to the first. Everything is given and returned in order of time."""
    v, others = (tuple(part[::-1] for part in parts) for parts in (v, others))
    carries, *outputs = march(system, step, end, lengths[::-1], v, *others, linearize=linearize, trail=trail)
    return [carries[::-1] if trail else carries, *(output[::-1] for output in outputs)]


def release(system: System) -> None:
    """Give back the memory that marches work in, so that a result does not hold it."""
    for name in ("scratch", "sweeps"):
        system.kernels.pop(name, None)


def _specialised(system: System) -> Symbolic:
    """The expressions with each input that never changes put in as a number, which prunes them."""
    symbolic, inputs = system.symbolic, system.scheduled(np.zeros(1))[0]
    fixed = np.delete(np.arange(len(inputs)), system.controls).tolist()
    if len(system.breaks) or not fixed:
        return symbolic
    rates, limits = ca.substitute(
        [symbolic.rates, symbolic.limits], [symbolic.v[fixed]], [ca.SX(inputs[fixed].tolist())]
    )
    return replace(symbolic, rates=rates, limits=limits)


def _compile(system: System, step: Step, widths: list[int], coefficients: int) -> ca.Function:
    if "expressions" not in system.kernels:
        system.kernels["expressions"] = _specialised(system) if system.small else system.express(ca.MX)
    symbolic, kind = system.kernels["expressions"], ca.SX if system.small else ca.MX
    inline = isinstance(symbolic.y, kind)
    no_multiplier = kind.zeros(system.limit_count)
    extend, forward, back = (
        symbolic.sharing_functions if kind is ca.SX else (None, symbolic.rates_function, symbolic.pullback_function)
    )
    extended: dict[int, tuple[Any, Any]] = {}  # by identity, so each entry keeps its own key alive

    def linearize(y: Any, given: Any) -> tuple[Any, Pullback]:
        if id(given) not in extended:
            extended[id(given)] = given, given if extend is None else extend.call([given], inline, False)[0]
        v = extended[id(given)][1]
        slope, *products = forward.call([y, v], inline, False)

        def pull(costate: Any, multiplier: Any = no_multiplier) -> tuple[Any, Any]:
            return back.call([y, v, costate, multiplier, *products], inline, False)

        return slope, pull

    arguments = [kind.sym("argument", width) for width in (len(system.initial), 1, *widths)]
    carry, h, *rest = arguments
    results = step(linearize, carry, h, tuple(rest[:coefficients]), *rest[coefficients:])
    outputs = [part if part.is_dense() else ca.densify(part) for part in results]
    # Merged, f and its pullback share their products, and the stages one copy of any constant matrix. For scalar
    # expressions the merging takes longer than it saves.
    options = {"cse": inline and kind is ca.MX}
    return ca.Function(step.__name__, arguments, outputs, options)
