"""Native kernels, with what is too seldom needed to be worth compiling left to NumPy."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ocp.arrays import Array
from ocp.compile.compartments.properties import degree
from ocp.compile.compartments.vectors import Vector
from ocp.compile.derivatives import vjp
from ocp.compile.equations import GraphEquations
from ocp.compile.native.kernels import NativeKernels
from ocp.model.evaluate import evaluate
from ocp.model.graph import Node, constant


class GraphKernels(NativeKernels):
    """Implements `SystemKernels`. The cost must not depend on the time."""

    def __init__(self, equations: GraphEquations, cost: Node, sides: tuple[Sequence[Node], Sequence[Node]]) -> None:
        super().__init__(equations)
        data = equations.data
        self._states, self._inputs = Vector(equations.states, data), Vector(equations.inputs, data)
        self._rows, self._sides = Vector(equations.constraints, data), sides
        self._cost = [cost, *vjp([(cost, constant(1))], equations.states, data)]

    def terminal(self, y: Array) -> tuple[Array, Array]:
        if self._affine_cost is None:
            return self._terminal(y)
        offset, gradient = self._affine_cost
        return offset + y @ gradient, gradient + np.zeros(y.shape)

    @cached_property
    def _affine_cost(self) -> tuple[Array, Array] | None:
        """The cost at y = 0 and its gradient, if that is constant, as it usually is."""
        if degree(self._cost[:1], self.equations.states) > 1:
            return None
        offset, gradient = self._terminal(np.zeros((1, self._states.size)))
        return offset[0], gradient[0]

    def _terminal(self, y: Array) -> tuple[Array, Array]:
        cost, *gradient = evaluate(self._cost, self.equations.data, self._states.split(y))
        return cost[..., 0, 0], self._states.join(gradient, y.shape[:-1])

    def sides(self, y: Array, v: Array) -> tuple[Array, Array]:
        given = self._states.split(y) | self._inputs.split(v)
        lesser, greater = (
            self._rows.join(evaluate(side, self.equations.data, given), y.shape[:-1]) for side in self._sides
        )
        return lesser, greater
