"""Kernels that run in CasADi's virtual machine. They take milliseconds to build, and so serve small systems."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property, partial, reduce
from typing import Any

import casadi as ca
import numpy as np

from ocp.arrays import Array, batches
from ocp.compile.kernels import Inputs, Linearization, Step
from ocp.compile.mapped import MappedFunction
from ocp.compile.mayer import MayerForm


class InterpretedKernels:
    """Implements `SystemKernels`. With `inline`, each step is one scalar expression, which is faster but larger."""

    products = 0

    def __init__(self, form: MayerForm, inline: bool) -> None:
        self._form, self._kind = form, ca.SX if inline else ca.MX
        self._steps: dict[tuple[Step, int], MappedFunction] = {}

    def rates(self, y: Array, v: Array) -> Array:
        return self._rates(y, v)[0]

    def sides(self, y: Array, v: Array) -> tuple[Array, Array]:
        lesser, greater = self._sides(y, v)
        return lesser, greater

    def constraints(self, y: Array, v: Array) -> Array:
        return np.subtract(*self._sides(y, v))

    def vjp(self, y: Array, v: Array, costate: Array, multipliers: Array) -> tuple[Array, Array]:
        d_y, d_v = self._vjp(y, v, costate, multipliers)
        return d_y, d_v

    def terminal(self, y: Array) -> tuple[Array, Array]:
        cost, gradient = self._terminal(y)
        return cost[..., 0], gradient

    def scan(
        self,
        step: Step,
        lengths: Array,
        inputs: Inputs,
        others: Sequence[Array],
        carries: Array,
        outputs: Sequence[Array],
    ) -> None:
        arguments, key = (*inputs, *others), (step, len(inputs))
        if key not in self._steps:
            self._steps[key] = self._trace(step, [part.shape[-1] for part in arguments], len(inputs))
        for member, nodes in enumerate(carries):
            carry, own = nodes[0], lengths if lengths.ndim == 1 else lengths[member]
            for rows in batches(len(own), len(carry)):
                given = [own[rows, None], *(part[member, rows] for part in arguments)]
                reached, *results = self._steps[key].accumulate(carry, given)
                carry = reached[-1]
                if len(nodes) > 1:
                    nodes[1:][rows] = reached
                for output, result in zip(outputs, results, strict=True):
                    output[member, rows] = result
            nodes[-1] = carry

    def _trace(self, step: Step, widths: list[int], coefficients: int) -> MappedFunction:
        arguments = [self._kind.sym("argument", width) for width in (self._form.y.numel(), 1, *widths)]
        carry, h, *rest = arguments
        results = step(_Symbols(self, self._kind), carry, h, tuple(rest[:coefficients]), *rest[coefficients:])
        dense = [part if part.is_dense() else ca.densify(part) for part in results]
        return MappedFunction(ca.Function(step.__name__, arguments, dense))

    @cached_property
    def _rates(self) -> MappedFunction:
        return MappedFunction(ca.Function("rates", [self._form.y, self._form.v], [self._form.rates]))

    @cached_property
    def _sides(self) -> MappedFunction:
        form = self._form
        return MappedFunction(ca.Function("sides", [form.y, form.v], [form.lesser, form.greater]))

    @cached_property
    def _gradient(self) -> tuple[list[ca.SX], ca.SX]:
        """The arguments y, v, costate and multipliers, and the Hamiltonian's gradient in the first two."""
        form = self._form
        costate, multipliers = ca.SX.sym("costate", form.y.numel()), ca.SX.sym("multipliers", form.lesser.numel())
        hamiltonian = ca.dot(costate, form.rates) + ca.dot(multipliers, form.constraints)
        return [form.y, form.v, costate, multipliers], ca.densify(ca.gradient(hamiltonian, ca.vertcat(form.y, form.v)))

    @cached_property
    def _vjp(self) -> MappedFunction:
        arguments, gradient = self._gradient
        return MappedFunction(ca.Function("vjp", arguments, _split(gradient, self._form.y.numel())))

    @cached_property
    def _stage(self) -> tuple[ca.Function, ca.Function, ca.Function]:
        """The parts of a stage, such that a step does no work twice.

        The first extends v by the terms that depend on v alone, and the others take that in its place. The second gives
        the rates and the terms that the gradient shares with them. The third takes those, and gives the gradient.
        """
        (y, v, *duals), gradient = self._gradient
        gradient, shared, terms = ca.extract_parametric(gradient, ca.vertcat(y, v))
        results, hoisted, values = ca.extract_parametric(ca.vertcat(self._form.rates, *terms), v)
        extended = ca.vertcat(v, *hoisted)
        return (
            ca.Function("extend", [v], [ca.vertcat(v, *values)]),
            ca.Function("rates", [y, extended], _split(results, y.numel())),
            ca.Function("vjp", [y, extended, *duals, ca.vcat(shared)], _split(gradient, y.numel())),
        )

    @cached_property
    def _terminal(self) -> MappedFunction:
        y, cost = self._form.y, self._form.terminal
        return MappedFunction(ca.Function("terminal", [y], [cost, ca.densify(ca.gradient(cost, y))]))


def _split(column: ca.SX, first: int) -> list[ca.SX]:
    return ca.vertsplit(column, [0, first, column.numel()])


class _Symbols:
    """`Operations` on CasADi's symbols. `binary` is six times as fast as an operator, which small solves notice."""

    def __init__(self, kernels: InterpretedKernels, kind: Any) -> None:
        self.kernels, self.kind, self.constant = kernels, kind, cache(kind)
        self.empty, self.no_multipliers = kind(0, 1), kind.zeros(kernels._form.lesser.numel())
        self.extended: dict[int, tuple[Any, Any]] = {}  # by the identity of the inputs, which each entry keeps alive

    def linearize(self, y: Any, v: Any, products: Any = None) -> Linearization:
        extend, forward, backward = self.kernels._stage
        if id(v) not in self.extended:
            self.extended[id(v)] = v, extend.call([v])[0]
        point = [y, self.extended[id(v)][1]]
        rates, shared = forward.call(point)

        def vjp(costate: Any, multipliers: Any = self.no_multipliers) -> tuple[Any, Any]:
            return backward.call([*point, costate, multipliers, shared])

        return Linearization(rates, vjp, self.empty)

    def combine(self, weights: Sequence[float], terms: Sequence[Any], h: Any = None, base: Any = None) -> Any:
        add, times = partial(self.kind.binary, ca.OP_ADD), partial(self.kind.binary, ca.OP_MUL)
        by_weight: dict[float, Any] = {}
        for weight, term in zip(weights, terms, strict=True):
            if weight:
                by_weight[weight] = add(by_weight[weight], term) if weight in by_weight else term
        factors = [self.constant(weight) if h is None else times(self.constant(weight), h) for weight in by_weight]
        total = reduce(add, map(times, factors, by_weight.values()))
        return total if base is None else add(base, total)

    def clip(self, x: Any, bound: float) -> Any:
        return self.kind.binary(ca.OP_FMIN, self.kind.binary(ca.OP_FMAX, x, -bound), bound)
