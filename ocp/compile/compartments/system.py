"""A compartment model as a system.

x holds the compartments, then a running total for each `cumulative` that the solver needs. u holds the controls, each
over all its regions and groups, then the series.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from ocp.arrays import Array, Index, Mask
from ocp.compile.compartments.limits import (
    Form,
    Placed,
    amount,
    ceiling,
    excess,
    linear_row,
    place,
    stated_scale,
    usage,
)
from ocp.compile.compartments.properties import degree, leaves_of
from ocp.compile.compartments.rates import fastest_rate
from ocp.compile.compartments.stated import CompartmentEquations
from ocp.compile.compartments.vectors import Vector, control_table, element_names, input_vector, schedule_of
from ocp.compile.constraints import (
    BoundLimit,
    EndConditions,
    Limit,
    LinearConstraints,
    PathConstraints,
    PathLimit,
    TotalLimit,
)
from ocp.compile.derivatives import fold
from ocp.compile.system import Controls, Scales, States, System
from ocp.model.compartments import CompartmentModel, Constraint
from ocp.model.graph import CUMULATIVE, TIME, Axes, Node, constant, leaf, substitute, total

PAYING = leaf("parameter", "paying regions", Axes.REGION)


class CompiledModel:
    """A model with its `system`. `like` is the same model with other numbers, whose structure is then kept."""

    def __init__(self, model: CompartmentModel, like: CompiledModel | None = None) -> None:
        self.model = model
        self.placed: list[Placed] = like.placed if like else [place(one, model) for one in model.constraints]
        self._names, self._columns, self._lower, self._upper = control_table(model)
        self._sums = {
            one: leaf("state", f"running total {n}", one.axes)
            for n, one in enumerate(leaves_of(map(excess, self._of("total", "path")), CUMULATIVE))
        }
        self.equations = equations = self._equations()
        upper, limits = self._limits()
        self.system: System = System(
            equations,
            equations.parameters,
            self._states(),
            self._controls(upper),
            schedule_of(model),
            (model.horizon, model.horizon),
            like.system.scales if like else Scales(fastest_rate(model), rate_known=True, relative=True),
            self._path(),
            self._end(),
            self._linear(),
            model.decide_every,
            limits,
        )

    def _of(self, *forms: Form) -> list[Constraint]:
        return [one for one, placed in zip(self.model.constraints, self.placed, strict=True) if placed.form in forms]

    def _equations(self) -> CompartmentEquations:
        model, path = self.model, self._of("path")
        constants = {PAYING: model.paying[None].astype(float)}
        final = {TIME: leaf("parameter", "final time", Axes.NONE)}  # what the terminal cost reads in place of each
        constants[final[TIME]] = np.full((1, 1), model.horizon)
        for one in model.series:
            final[one.leaf] = leaf("parameter", f"final {one.leaf.key}", one.leaf.axes)
            constants[final[one.leaf]] = one.values[np.searchsorted(one.days, model.horizon) - 1]
        data = replace(
            model.data, parameters={**model.data.parameters, **{one.key: value for one, value in constants.items()}}
        )
        rates = {compartment.key: constant(0) for compartment in model.compartments}
        for transition in model.transitions:
            for name, op in ((transition.source, "subtract"), (transition.target, "add")):
                if name is not None:
                    rates[name] = fold(op, rates[name], transition.flow)
        return CompartmentEquations(
            data,
            Vector([*model.compartments, *self._sums.values()], data),
            input_vector(model),
            (*rates.values(), *(one.args[0] for one in self._sums)),
            _paid(model.running_cost.values()),
            substitute(_paid(model.terminal_cost.values()), final),
            tuple(substitute(one.lesser, self._sums) for one in path),
            tuple(substitute(one.greater, self._sums) for one in path),
        )

    def _states(self) -> States:
        model, equations, vector = self.model, self.equations, self.equations.states
        read = set(leaves_of([*equations.rates, equations.running_cost, *equations.constraints], "state"))
        if degree([equations.terminal_cost], vector.nodes) > 1:
            read.update(leaves_of([equations.terminal_cost], "state"))
        return States(
            tuple(name for one in model.compartments for name in element_names(one.key, one.axes, model)),
            vector.join([*model.initial, *[0.0] * len(self._sums)]),
            vector.join(0.0 if one in model.compartments else -np.inf for one in vector.nodes),
            np.full(vector.size, np.inf),
            vector.join(one not in read for one in vector.nodes) > 0,
        )

    def _each_control(self, test: Callable[[Node], bool]) -> Mask:
        leaves = [control.leaf for control in self.model.controls]
        return Vector(leaves, self.model.data).join(map(test, leaves))[self._columns] > 0

    def _controls(self, upper: Array) -> Controls:
        roots = [*self.equations.rates, self.equations.running_cost]
        jointly = degree(roots, [control.leaf for control in self.model.controls]) <= 1
        affine = self._each_control(lambda one: jointly or degree(roots, [one]) <= 1)
        return Controls(self._names, self._columns, self._lower, upper, self._upper, affine, jointly)

    def _path(self) -> PathConstraints:
        involves = [placed.involves for placed in self.placed if placed.form == "path"]
        nonlinear, scheduled = [], []
        for row, own in zip(self.equations.constraints, involves, strict=True):
            nonlinear.append(own & self._each_control(lambda one: degree([row], [one]) > 1))  # noqa: B023
            scheduled += [bool(leaves_of([row], "series"))] * len(own)
        none, never = np.zeros((0, len(self._columns)), dtype=bool), np.zeros(len(scheduled), dtype=bool)
        scale = np.concatenate([[], *(stated_scale(one, self.model) for one in self._of("path"))])
        return PathConstraints(
            np.vstack([none, *involves]),
            np.vstack([none, *nonlinear]),
            never,
            np.array(scheduled, dtype=bool),
            never,
            scale,
        )

    def _totals(self, constraint: Constraint) -> Index:
        part = self.equations.states.slices[self._sums[constraint.lesser]]
        return np.arange(part.start, part.stop)

    def _end(self) -> EndConditions:
        upper = np.full(self.equations.states.size, np.inf)
        for constraint in self._of("total"):
            np.minimum.at(upper, self._totals(constraint), ceiling(constraint, self.model))
        return EndConditions(np.full(len(upper), -np.inf), upper)

    def _linear(self) -> LinearConstraints | None:
        totals = self._of("total")
        if not all(placed.linear for placed in self.placed if placed.form != "bound") or len(
            {one.lesser for one in totals}
        ) < len(totals):
            return None
        rows = [linear_row(one, self.model) for one in (*self._of("path"), *totals)]
        coefficients = np.vstack([np.zeros((0, self.equations.inputs.size)), *(row[0] for row in rows)])
        daily = sum(len(placed.involves) for placed in self.placed if placed.form == "path")
        index = np.concatenate([np.arange(daily), *map(self._totals, totals)])
        return LinearConstraints(
            coefficients, np.concatenate([[], *(row[1] for row in rows)]), np.arange(len(index)) >= daily, index
        )

    def _limits(self) -> tuple[Array, tuple[Limit, ...]]:
        """The upper bounds of the controls that the limits leave, and a limit for each element of each constraint."""
        model, upper, rows = self.model, self._upper.copy(), itertools.count()
        limits: list[Limit] = []
        for constraint, placed in zip(model.constraints, self.placed, strict=True):
            names = element_names(constraint.label, excess(constraint).axes, model)
            if placed.form == "path":
                limits += [PathLimit(name, next(rows)) for name in names]
            elif placed.form == "total":
                totals = zip(names, self._totals(constraint).tolist(), ceiling(constraint, model).tolist(), strict=True)
                limits += [TotalLimit(*total) for total in totals]
            else:
                for element, (name, value) in enumerate(zip(names, ceiling(constraint, model).tolist(), strict=True)):
                    controls = np.flatnonzero(placed.involves[element])
                    used = partial(usage, amount(constraint), model, element, self._columns[controls])
                    upper[controls] = np.minimum(upper[controls], value / used(model.initial.reshape(1, -1))[0])
                    limits.append(BoundLimit(name, value, constraint.lesser.op == CUMULATIVE, controls, used))
        return upper, tuple(limits)


def _paid(parts: Iterable[Node]) -> Node:
    """The sum of the parts of a cost, over their groups and the paying regions."""
    alike: dict[Axes, Node] = {}
    for part in parts:
        alike[part.axes] = fold("add", alike.get(part.axes, constant(0)), part)
    sums = (total(part * PAYING if axes & Axes.REGION else part) for axes, part in alike.items())
    return reduce(partial(fold, "add"), sums, constant(0))
