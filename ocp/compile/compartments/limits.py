"""How each constraint of a compartment model is put to the solver.

bound   a limit that only lowers the upper bounds of some controls
total   a constant ceiling on a sum that never falls, which need hold only at the horizon
path    any other
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Literal

import numpy as np

from ocp.arrays import Array, Index, Mask, union
from ocp.compile.compartments.properties import VARYING, degree, is_monotone, leaves_of
from ocp.compile.compartments.vectors import Vector, control_table, input_vector, schedule_of
from ocp.compile.derivatives import vjp
from ocp.model.compartments import CompartmentModel, Constraint
from ocp.model.evaluate import evaluate
from ocp.model.graph import CUMULATIVE, TIME, Node, leaf
from ocp.structs import struct

Form = Literal["bound", "total", "path"]


@struct
class Placed:
    """A constraint's form and structure. These do not change when a sensitivity moves a parameter."""

    form: Form
    involves: Mask  # (elements, controls)
    linear: bool  # whether the amount is linear in the controls, with constant coefficients that are never negative


def excess(constraint: Constraint) -> Node:
    return constraint.lesser - constraint.greater


def amount(constraint: Constraint) -> Node:
    """What the constraint counts at each time."""
    lesser = constraint.lesser
    return lesser.args[0] if lesser.op == CUMULATIVE else lesser


def ceiling(constraint: Constraint, model: CompartmentModel) -> Array:
    """The greater side, which must be constant, for each element."""
    shape = model.data.shape(excess(constraint).axes)
    return np.broadcast_to(evaluate([constraint.greater], model.data)[0], shape).ravel()


def place(constraint: Constraint, model: CompartmentModel) -> Placed:
    counted, summed = amount(constraint), constraint.lesser.op == CUMULATIVE
    controls = [control.leaf for control in model.controls]
    simple = (
        not leaves_of([constraint.greater], *VARYING)
        and not leaves_of([counted], CUMULATIVE)
        and counted.axes == excess(constraint).axes
        and is_monotone(counted, model)
    )
    if not simple:
        return Placed("path", _may_involve(constraint, model), linear=False)
    # Whether a monotone amount is 0 depends only on which leaves are, so one point with positive states decides.
    point = _positive_point(model)
    at_rest, slopes = linearization(counted, model, point)
    if degree([counted], controls) > 1 or leaves_of([counted], "time"):
        return Placed("total" if summed else "path", _may_involve(constraint, model), linear=False)
    involves = (slopes[:, control_table(model)[1]] > 0) & (control_table(model)[3] > 0)
    constant = (
        not leaves_of([counted], "state") and degree([counted], [*controls, *(one.leaf for one in model.series)]) <= 1
    )
    single = constant and not summed and np.all(involves.sum(axis=1) == 1)
    ceilings, lower = ceiling(constraint, model), control_table(model)[2]
    if (
        not at_rest.any()
        and not (involves & (lower > 0)).any()
        and np.all(ceilings >= 0)
        and (single or not ceilings.any())
    ):
        # A coefficient that a series or a state can make 0 would leave its control free for a time.
        always = linearization(counted, model, _least_point(model))[1][:, control_table(model)[1]] > 0
        if np.all(always | ~involves):
            return Placed("bound", involves, constant)
    return Placed("total" if summed else "path", involves, constant)


def linearization(counted: Node, model: CompartmentModel, point: Mapping[Node, Array]) -> tuple[Array, Array]:
    """An amount (elements,) with every control at 0, and its slopes (elements, u) there."""
    data, inputs = model.data, input_vector(model)
    count, seed = data.size(counted.axes), leaf("state", "seed of an amount", counted.axes)
    given = {**point, **{control.leaf: 0 * control.upper for control in model.controls}}
    given[seed] = np.eye(count).reshape(count, *data.shape(counted.axes))
    value, *slopes = evaluate([counted, *vjp([(counted, seed)], inputs.nodes, data)], data, given)
    return np.broadcast_to(value, data.shape(counted.axes)).ravel(), inputs.join(slopes, (count,))


def usage(counted: Node, model: CompartmentModel, element: int, columns: Index, states: Array) -> Array:
    """What a unit of each of the inputs `columns` adds to one element of an amount, at the states (times, y)."""
    data, inputs = model.data, input_vector(model)
    seed = leaf("state", "seed of an amount", counted.axes)
    given = {**_positive_point(model), **Vector(model.compartments, data).split(states)}
    given[seed] = (np.arange(data.size(counted.axes)) == element).reshape(data.shape(counted.axes)).astype(float)
    given |= {control.leaf: 0 * control.upper for control in model.controls}
    slopes = evaluate(vjp([(counted, seed)], inputs.nodes, data), data, given)
    batch = np.broadcast_shapes(*(slope.shape[:-2] for slope in slopes))
    return np.broadcast_to(inputs.join(slopes, batch)[..., columns], (len(states), len(columns)))


def linear_row(constraint: Constraint, model: CompartmentModel) -> tuple[Array, Array]:
    """The coefficients (elements, u) and bounds of a linear constraint. A term without an input lowers the bound."""
    offset, coefficients = linearization(
        amount(constraint), model, {one.leaf: 0 * one.values[0] for one in model.series}
    )
    duration = model.horizon if constraint.lesser.op == CUMULATIVE else 1.0
    return coefficients, ceiling(constraint, model) - duration * offset


def _may_involve(constraint: Constraint, model: CompartmentModel) -> Mask:
    """The controls on which each element depends at a point chosen so that no term vanishes or cancels by chance."""
    data, root, rng = model.data, excess(constraint), np.random.default_rng(0)
    inputs, columns = input_vector(model), control_table(model)[1]
    sums = leaves_of([root], CUMULATIVE)
    count, seed = data.size(root.axes), leaf("state", "seed of an amount", root.axes)
    if not degree([root], [control.leaf for control in model.controls], held=sums):
        return np.zeros((count, len(columns)), dtype=bool)
    given = {one: value * rng.uniform(0.3, 0.7, value.shape) for one, value in _positive_point(model).items()}
    given |= {
        one.leaf: one.lower + (one.upper - one.lower) * rng.uniform(0.3, 0.7, one.upper.shape) for one in model.controls
    }
    given |= {one: np.ones(data.shape(one.axes)) for one in sums} | {
        seed: np.eye(count).reshape(count, *data.shape(root.axes))
    }
    slopes = vjp([(root, seed)], [*inputs.nodes, *sums], data)[: len(inputs.nodes)]
    return inputs.join(evaluate(slopes, data, given), (count,))[:, columns] != 0


def _positive_point(model: CompartmentModel) -> dict[Node, Array]:
    persons = np.maximum(model.initial.sum(axis=0), 1.0) / len(model.compartments)
    point = dict.fromkeys(model.compartments, persons) | {TIME: np.full((1, 1), model.horizon)}
    return point | {one.leaf: np.abs(one.values).max(axis=0) for one in model.series}


def _least_point(model: CompartmentModel) -> dict[Node, Array]:
    return dict(zip(model.compartments, model.initial, strict=True)) | {
        one.leaf: one.values.min(axis=0) for one in model.series
    }


def stated_scale(constraint: Constraint, model: CompartmentModel) -> Array:
    """For each element, the least size other than 0 of the side that is given in advance. NaN if there is none."""
    shape, schedule = model.data.shape(excess(constraint).axes), schedule_of(model)
    times = union(np.linspace(0, model.horizon, 25), schedule.breaks)
    given = input_vector(model).split(schedule.at(times)) | {TIME: times[:, None, None]}
    for side in (constraint.greater, constraint.lesser):
        if not leaves_of([side], "state", "control", CUMULATIVE):
            rounding = 1e-15 if leaves_of([side], "time") else 0.0  # what a function of time leaves of a 0
            sizes = np.abs(np.broadcast_to(evaluate([side], model.data, given)[0], (len(times), *shape)))
            least = np.where(sizes > rounding * sizes.max(axis=0), sizes, np.inf).min(axis=0).ravel()
            return np.where(np.isfinite(least), least, np.nan)
    return np.full(math.prod(shape), np.nan)
