"""A compartment model's graph as the `Equations` of a system, in CasADi and in native code."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from ocp.arrays import Array
from ocp.compile.compartments.properties import VARYING, leaves_of
from ocp.compile.compartments.vectors import Vector
from ocp.compile.equations import GraphEquations
from ocp.compile.symbolic import express, flat
from ocp.compile.system import SystemKernels
from ocp.model.evaluate import Data
from ocp.model.graph import TIME, Axes, Node, constant, leaf
from ocp.structs import struct

COST = leaf("state", "running cost", Axes.NONE)
LOCAL_WORK = 10  # multiplications for each state, beside the travel products


@struct
class CompartmentEquations:
    """Implements `Equations`. p holds the arrays of `data.parameters`, one after another."""

    data: Data
    states: Vector  # the compartments, then the running totals
    inputs: Vector
    rates: tuple[Node, ...]
    running_cost: Node
    terminal_cost: Node
    lesser: tuple[Node, ...]  # the sides of the path constraints
    greater: tuple[Node, ...]

    @cached_property
    def uses_time(self) -> bool:
        return bool(leaves_of(self._roots, "time"))

    @cached_property
    def size(self) -> int:
        products = [one for one in leaves_of(self._roots, "arriving", "visiting") if leaves_of([one], *VARYING)]
        links = sum(len(self.data.travel[one.key].weights) * self.data.shape(one.axes)[0] for one in products)
        return links + LOCAL_WORK * self.states.size

    @property
    def parameters(self) -> Array:
        return np.concatenate([values.ravel() for values in self.data.parameters.values()])

    def f(self, t: ca.SX, x: ca.SX, u: ca.SX, p: Array) -> tuple[ca.SX, ca.SX]:
        *rates, running = express([*self.rates, self.running_cost], self._with(p), self._symbols(t, x, u))
        pairs = zip(rates, self.rates, self.states.nodes, strict=True)
        return ca.vcat([flat(rate, node.axes, state.axes, self.data) for rate, node, state in pairs]), running

    def c(self, t: ca.SX, x: ca.SX, u: ca.SX, p: Array) -> tuple[ca.SX, ca.SX]:
        def column(side: tuple[Node, ...]) -> ca.SX:
            parts = zip(express(side, self._with(p), self._symbols(t, x, u)), side, self.constraints, strict=True)
            return ca.vertcat(ca.SX(0, 1), *(flat(part, node.axes, row.axes, self.data) for part, node, row in parts))

        return (column(self.lesser), column(self.greater)) if self.lesser else (ca.SX(0, 1), ca.SX(0, 1))

    def terminal(self, t: ca.SX, x: ca.SX, p: Array) -> ca.SX:
        return express([self.terminal_cost], self._with(p), self._symbols(t, x))[0]

    def native(self, p: Array) -> SystemKernels:
        from ocp.compile.compartments.kernels import GraphKernels

        clock = self.uses_time
        states, rates = (
            (*self.states.nodes, *[TIME] * clock, COST),
            (*self.rates, *[constant(1)] * clock, self.running_cost),
        )
        equations = GraphEquations(self._with(p), states, self.inputs.nodes, rates, self.constraints)
        return GraphKernels(equations, self.terminal_cost + COST, (self.lesser, self.greater))

    @property
    def constraints(self) -> tuple[Node, ...]:
        return tuple(lesser - greater for lesser, greater in zip(self.lesser, self.greater, strict=True))

    @property
    def _roots(self) -> list[Node]:
        return [*self.rates, self.running_cost, *self.lesser, *self.greater]

    def _with(self, p: Array) -> Data:
        old = self.data.parameters
        parts = np.split(p, np.cumsum([values.size for values in old.values()])[:-1])
        return replace(
            self.data, parameters={key: part.reshape(old[key].shape) for key, part in zip(old, parts, strict=True)}
        )

    def _symbols(self, t: ca.SX, x: ca.SX, u: ca.SX | None = None) -> dict[Node, ca.SX]:
        symbols = {TIME: t} | {node: x[part] for node, part in self.states.slices.items()}
        return symbols if u is None else symbols | {node: u[part] for node, part in self.inputs.slices.items()}
