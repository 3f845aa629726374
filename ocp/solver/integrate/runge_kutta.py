"""Explicit Runge-Kutta steps and their adjoints.

Each step is written once, in terms of `Operations`. CasADi and the native compiler each trace it with symbols of their
own and compile a loop over it; NumPy applies it to a batch of arrays. So a new method is one more function here.

A step maps (operations, carry, h, inputs, *others) to (carry, *outputs). Every argument but the step length h is a
vector. The inputs are constant over the step, or a parabola where the step holds a switch (see moments.py).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ocp.compile.kernels import Inputs, Linearization, Operations

# The costate of an unstable state that is exactly 0 grows without bound. Beyond this size only its sign matters.
COSTATE_CEILING = 1e150

RK4_NODES, RK4_WEIGHTS = (1 / 2, 1 / 2, 1), (1 / 6, 1 / 3, 1 / 3, 1 / 6)
# The 5(4) pair of Dormand and Prince (1980). The last row is also the weights ("first same as last").
DP_ROWS = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
DP_NODES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
DP_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)


def _inputs_at(ops: Operations, v: Inputs, share: float, quadratic: float = 1.0) -> Any:
    """The inputs at a fraction `share` of the step, from their Legendre coefficients."""
    x = 2 * share - 1
    return v[0] if len(v) == 1 else ops.combine((x, quadratic * (3 * x * x - 1) / 2), v[1:], None, v[0])


def _rk4_stages(ops: Operations, y: Any, h: Any, v: Inputs, saved: tuple[Any, ...]) -> list[Linearization]:
    # Simpson's rule overestimates the integral of the squared second Legendre polynomial by 5/2, hence 2/5.
    inputs = {share: _inputs_at(ops, v, share, 2 / 5) for share in (0, 1 / 2, 1)}
    stages = [ops.linearize(y, inputs[0], saved[0])]
    for node, products in zip(RK4_NODES, saved[1:], strict=True):
        stages.append(ops.linearize(ops.combine([node], [stages[-1].rates], h, y), inputs[node], products))
    return stages


def rk4_saving(ops: Operations, y: Any, h: Any, v: Inputs) -> tuple[Any, ...]:
    """The classical method of order 4. Gives the next state, and the products of each stage for `rk4_adjoint`."""
    stages = _rk4_stages(ops, y, h, v, (None,) * 4)
    return ops.combine(RK4_WEIGHTS, [stage.rates for stage in stages], h, y), *(stage.products for stage in stages)


def rk4(ops: Operations, y: Any, h: Any, v: Inputs) -> tuple[Any, ...]:
    return rk4_saving(ops, y, h, v)[:1]


def rk4_adjoint(ops: Operations, costate: Any, h: Any, v: Inputs, y: Any, *saved: Any) -> tuple[Any, ...]:
    """The discrete adjoint of `rk4` from y (Hager, 2000).

    Gives the costate at the step's start, the mean of dH/dv over the step, and dH/dv at its start.
    """
    stages = _rk4_stages(ops, y, h, v, saved)
    parts = [stages[3].vjp(costate)]
    for stage, node in zip(stages[2::-1], RK4_NODES, strict=True):
        parts.append(stage.vjp(ops.combine([node], [parts[-1][0]], h, costate)))
    costate = ops.clip(ops.combine(RK4_WEIGHTS, [part[0] for part in parts], h, costate), COSTATE_CEILING)
    return costate, ops.combine(RK4_WEIGHTS, [part[1] for part in parts]), stages[0].vjp(costate)[1]


def rk4_adjoint_with_jump(
    ops: Operations, costate: Any, h: Any, v: Inputs, y: Any, jump: Any, *saved: Any
) -> tuple[Any, ...]:
    """The same for a costate that jumps at the step's end. Gives the costate and the mean of dH/dv."""
    return rk4_adjoint(ops, ops.combine([1.0], [jump], None, costate), h, v, y, *saved)[:2]


def dormand_prince(ops: Operations, y: Any, h: Any, v: Inputs) -> tuple[Any, ...]:
    """Gives the next state and the estimate of its error."""
    slopes = [ops.linearize(y, _inputs_at(ops, v, 0)).rates]
    for row, node in zip(DP_ROWS, DP_NODES, strict=True):
        stage = ops.combine(row, slopes, h, y)
        slopes.append(ops.linearize(stage, _inputs_at(ops, v, node)).rates)
    return stage, ops.combine(DP_ERROR, slopes, h)


def dormand_prince_fixed(ops: Operations, y: Any, h: Any, v: Inputs) -> tuple[Any, ...]:
    """The same step without the error estimate, for a mesh that is known to be fine enough."""
    return dormand_prince(ops, y, h, v)[:1]


def dormand_prince_stages(ops: Operations, y: Any, h: Any, v: Inputs) -> Iterator[tuple[float, float, Any, Any]]:
    """The step as a quadrature rule: the node, weight, state and inputs of each stage that has a weight."""
    slopes: list[Any] = []
    for row, node, weight in zip(((), *DP_ROWS), (0, *DP_NODES), DP_ROWS[-1], strict=False):
        stage = ops.combine(row, slopes, h, y) if row else y, _inputs_at(ops, v, node)
        slopes.append(ops.linearize(*stage).rates)
        if weight:
            yield node, weight, *stage


def dormand_prince_adjoint(
    ops: Operations, costate: Any, h: Any, v: Inputs, y: Any, multipliers: Any
) -> tuple[Any, ...]:
    """The state and costate equations together, backward from the state y at the step's end.

    Gives the costate at the step's start, its error, and dH/dv at the start and at the end. The state is taken from
    the forward pass on each step, so its instability in reverse does no harm.
    """
    point = ops.linearize(y, _inputs_at(ops, v, 1))
    slopes, gradients = [point.rates], [point.vjp(costate, multipliers)]
    for row, node in zip(DP_ROWS, DP_NODES, strict=True):
        point = ops.linearize(ops.combine([-weight for weight in row], slopes, h, y), _inputs_at(ops, v, 1 - node))
        stage = ops.combine(row, [gradient[0] for gradient in gradients], h, costate)
        slopes.append(point.rates)
        gradients.append(point.vjp(stage, multipliers))
    error = ops.combine(DP_ERROR, [gradient[0] for gradient in gradients], h)
    return ops.clip(stage, COSTATE_CEILING), error, gradients[-1][1], gradients[0][1]
