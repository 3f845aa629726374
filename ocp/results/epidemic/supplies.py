"""The limits of a compartment model on something that its controls use up, such as doses."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, Index
from ocp.compile.compartments.limits import amount, excess, linearization
from ocp.compile.compartments.properties import degree, is_monotone, leaves_of
from ocp.compile.compartments.system import CompiledModel
from ocp.compile.compartments.vectors import Vector, input_vector
from ocp.compile.derivatives import vjp
from ocp.model.compartments import CompartmentModel
from ocp.model.evaluate import evaluate
from ocp.model.graph import CUMULATIVE, TIME, Axes, Node, leaf
from ocp.structs import struct


@struct
class Supply:
    """One constraint, as it bears on the controls of one variable. Each element of the constraint is a pool."""

    model: CompartmentModel
    counted: Node  # what the constraint counts at each time
    variable: Node
    limits: range  # the constraint's places among the system's limits
    controls: Index  # those that draw on it
    entries: Index  # their places within the variable
    pools: Index  # the element on which each draws

    @property
    def width(self) -> int:
        """The most controls that share a pool."""
        return int(np.bincount(self.pools).max())

    @property
    def population(self) -> Array:
        """The residents whom each control serves."""
        lacking = tuple(n for n, axis in enumerate((Axes.GROUP, Axes.REGION)) if not self.variable.axes & axis)
        return np.asarray(self.model.initial.sum(axis=0).sum(axis=lacking)).ravel()[self.entries]

    def usage(self, times: Array, states: Array, inputs: Array) -> Array:
        """What a unit of each control uses in a day, (times, controls)."""
        data, seed = self.model.data, leaf("state", "seed of an amount", self.counted.axes)
        given = Vector(self.model.compartments, data).split(states) | input_vector(self.model).split(inputs)
        given |= {TIME: times[:, None, None], seed: np.ones(data.shape(self.counted.axes))}
        slopes = evaluate(vjp([(self.counted, seed)], [self.variable], data), data, given)
        return Vector([self.variable], data).join(slopes, times.shape)[:, self.entries]


def supplies_of(compiled: CompiledModel) -> list[Supply]:
    """The constraints whose amount rises in proportion to a variable, with each control in at most one element."""
    model, columns, found, past = compiled.model, compiled.system.controls.columns, [], 0
    inputs = input_vector(model)
    point = dict.fromkeys(model.compartments, np.maximum(model.initial.sum(axis=0), 1.0))
    point |= {TIME: np.full((1, 1), model.horizon)} | {one.leaf: one.values.max(axis=0) for one in model.series}
    for constraint, placed in zip(model.constraints, compiled.placed, strict=True):
        counted, first, past = amount(constraint), past, past + model.data.size(excess(constraint).axes)
        variables = [one.leaf for one in model.controls if degree([counted], [one.leaf]) == 1]
        if (
            placed.form == "bound"
            or not variables
            or leaves_of([constraint.greater], "control")
            or leaves_of([counted], CUMULATIVE)
            or not is_monotone(counted, model)
        ):
            continue
        draws = linearization(counted, model, point)[1][:, columns] > 0
        for variable in variables:
            part = inputs.slices[variable]
            own = np.flatnonzero((columns >= part.start) & (columns < part.stop) & draws.any(axis=0))
            if len(own) and np.all(draws[:, own].sum(axis=0) == 1):
                pools = np.unique(draws[:, own].argmax(axis=0), return_inverse=True)[1]
                found.append(
                    Supply(model, counted, variable, range(first, past), own, columns[own] - part.start, pools)
                )
    return found
