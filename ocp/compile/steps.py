"""Steps in time, such as sign(t - 30) or floor(t), restated as inputs that follow a schedule.

Every mesh then has a node at each step, where a control may jump, and no method integrates across a discontinuity.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.arrays import Array
from ocp.compile.instructions import interpret, operations
from ocp.compile.mapped import MappedFunction
from ocp.compile.system import Equations, Schedule, System
from ocp.structs import struct

STEPS = {ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL, ca.OP_LT, ca.OP_LE}
SAMPLES = 20_001  # over the horizon. Two steps of one term between neighbouring samples are missed
BISECTIONS = 45
MOST_BREAKS = 1000
APART = 1e-9  # of the horizon: closer steps are one


@struct
class SteppedEquations:
    """Implements `Equations`, for one value of the parameters."""

    stated: Equations
    stage: ca.Function  # (t, x, u with the steps) -> (rates, running cost, lesser sides, greater sides)
    uses_time: bool
    size: int

    def f(self, t: ca.SX, x: ca.SX, u: ca.SX, p: Array) -> tuple[ca.SX, ca.SX]:
        return self.stage(t, x, u)[:2]

    def c(self, t: ca.SX, x: ca.SX, u: ca.SX, p: Array) -> tuple[ca.SX, ca.SX]:
        return self.stage(t, x, u)[2:]

    def terminal(self, t: ca.SX, x: ca.SX, p: Array) -> ca.SX:
        return self.stated.terminal(t, x, p)

    def native(self, p: Array) -> None:
        return None


def with_scheduled_steps(system: System) -> System:
    """The system itself if it has no such step, or a schedule already, or a free horizon, which could pass a step."""
    equations, (least, horizon), count = system.equations, system.horizon, len(system.controls.names)
    if system.scales.rate_known or not equations.uses_time or least < horizon or system.schedule.values.size > count:
        return system
    t, x, u = ca.SX.sym("t"), ca.SX.sym("x", len(system.states.initial)), ca.SX.sym("u", count)
    parts = [*equations.f(t, x, u, system.parameters), *equations.c(t, x, u, system.parameters)]
    stage = ca.Function("stage", [t, x, u], [ca.densify(ca.SX(part)) for part in parts])
    if STEPS.isdisjoint(used := operations(stage)) or ca.OP_CALL in used:
        return system
    terms, inputs = [], []

    def scheduled(term: ca.SX) -> ca.SX:
        terms.append(term)
        inputs.append(ca.SX.sym("step"))
        return inputs[-1]

    parts = _replaced(stage, [t, x, u], scheduled)
    if not terms or (schedule := _schedule(ca.Function("terms", [t], [ca.vcat(terms)]), horizon, count)) is None:
        return system
    stage = ca.Function("stage", [t, x, ca.vertcat(u, *inputs)], parts)
    stepped = ca.which_depends(parts[2] - parts[3], ca.vcat(inputs), 1, True) if parts[2].numel() else []
    path = replace(system.path, scheduled=np.array(stepped, dtype=bool))
    return replace(
        system, equations=SteppedEquations(equations, stage, True, equations.size), schedule=schedule, path=path
    )


class _Term(NamedTuple):
    replaced: ca.SX
    of_time: ca.SX | None  # as it was stated, if it depends on the time alone


def _replaced(function: ca.Function, arguments: list[ca.SX], replacement: Callable[[ca.SX], ca.SX]) -> list[ca.SX]:
    """The function's columns, with each step that depends on its first argument alone replaced."""

    def apply(operation: int, *operands: _Term) -> _Term:
        build = partial(ca.SX.unary if len(operands) == 1 else ca.SX.binary, operation)
        replaced, of_time = zip(*operands, strict=True)
        stated = None if any(one is None for one in of_time) else build(*of_time)
        return _Term(replacement(stated) if stated is not None and operation in STEPS else build(*replaced), stated)

    given = [[_Term(one, None if k else one) for one in own.elements()] for k, own in enumerate(arguments)]
    results = interpret(function, given, lambda value: _Term(ca.SX(value), ca.SX(value)), apply)
    return [ca.vertcat(ca.SX(0, 1), *(term.replaced for term in own)) for own in results]


def _schedule(terms: ca.Function, horizon: float, controls: int) -> Schedule | None:
    """None if the terms step too often."""
    mapped = MappedFunction(terms)

    def values(times: Array) -> Array:
        return mapped(times[:, None])[0]

    times = np.linspace(APART * horizon, (1 - APART) * horizon, SAMPLES)
    sampled = values(times)
    if not np.isfinite(sampled).all():
        return None
    k, term = np.nonzero(np.diff(sampled, axis=0))
    before, after = times[k], times[k + 1]
    for _ in range(BISECTIONS):
        middle = (before + after) / 2
        same = values(middle)[np.arange(len(k)), term] == sampled[k, term]
        before, after = np.where(same, middle, before), np.where(same, after, middle)
    breaks = np.sort([float(f"{time:.13g}") for time in after])
    breaks = breaks[np.diff(breaks, prepend=0.0) > APART * horizon]
    edges = np.concatenate([[0.0], breaks, [horizon]])
    schedule = Schedule(breaks, np.pad(values((edges[:-1] + edges[1:]) / 2), ((0, 0), (controls, 0))))
    clear = np.abs(times - edges[np.searchsorted((edges[:-1] + edges[1:]) / 2, times)]) > 2 * APART * horizon
    faithful = np.array_equal(schedule.at(times[clear])[:, controls:], sampled[clear])
    return schedule if faithful and len(breaks) <= MOST_BREAKS else None
