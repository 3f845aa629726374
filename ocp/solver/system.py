"""What the solver needs to know of a problem.

A system is autonomous and in Mayer form: y' = f(y, v), and the cost is terminal(y(T)). The last state accumulates the
running cost. The inputs v are the optimised controls together with any that follow a fixed schedule. Limits along the
path read c(y, v) <= 0, and a limit on a total is a bound on the final value of a state that accumulates it.
The Hamiltonian is H = costate . f + multiplier . c.

Arrays keep the variable on their last axis, and any axes before it are a batch.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ocp.policy import Array

SMALL_SIZE = 1600
BATCH_VALUES = 100_000

Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
Pullback = Callable[..., tuple[Any, Any]]  # (costate, multiplier or None) -> (dH/dy, dH/dv)


@dataclass(frozen=True, eq=False)
class Symbolic:
    """A system as CasADi expressions."""

    y: ca.SX | ca.MX
    v: ca.SX | ca.MX
    rates: ca.SX | ca.MX
    limits: ca.SX | ca.MX
    terminal: ca.SX | ca.MX

    @cached_property
    def rates_function(self) -> ca.Function:
        return ca.Function("rates", [self.y, self.v], [self.rates])

    @cached_property
    def pullback_function(self) -> ca.Function:
        return self._pullback(*self._gradient())

    @cached_property
    def sharing_functions(self) -> tuple[ca.Function, ca.Function, ca.Function]:
        """The two above with no work done twice, after one that extends v by all that depends on v alone.

        They take that in place of v. The rates also give what the pullback has in common with them, and it takes that.
        """
        (y, v, *duals), gradient = self._gradient()
        gradient, symbols, products = ca.extract_parametric(gradient, ca.vertcat(y, v))
        results, held, values = ca.extract_parametric(ca.vertcat(self.rates, *products), v)
        extended = ca.vertcat(v, *held)
        return (
            ca.Function("extend", [v], [ca.vertcat(v, *values)]),
            ca.Function("rates", [y, extended], ca.vertsplit(results, [0, y.numel(), results.numel()])),
            self._pullback([y, extended, *duals, ca.vcat(symbols)], gradient),
        )

    def _gradient(self) -> tuple[list[Any], Any]:
        kind = type(self.y)
        costate, multiplier = kind.sym("costate", self.y.numel()), kind.sym("multiplier", self.limits.numel())
        hamiltonian = ca.dot(costate, self.rates) + ca.dot(multiplier, self.limits)
        return [self.y, self.v, costate, multiplier], ca.densify(ca.gradient(hamiltonian, ca.vertcat(self.y, self.v)))

    def _pullback(self, arguments: list[Any], gradient: Any) -> ca.Function:
        return ca.Function("pullback", arguments, [gradient[: self.y.numel(), 0], gradient[self.y.numel() :, 0]])


@dataclass(frozen=True, eq=False)
class Rations:
    """Limits that are linear in the inputs alone: usage @ v <= allowance, at each time or integrated over time."""

    usage: Array  # (rows, v), never negative
    allowance: Array  # (rows,)
    total: Mask  # (rows,)
    index: Index  # (rows,): the accumulating state for a total, otherwise the row of c


class System(ABC):
    state_names: tuple[str, ...]  # of the first states; the rest are the solver's own
    control_names: tuple[str, ...]
    controls: Index  # where the optimised controls stand in v
    lower: Array  # bounds of the optimised controls
    upper: Array
    affine: Mask  # whether H is affine in each of them
    horizon: tuple[float, float]  # least and greatest
    breaks: Array  # the times at which a schedule changes
    initial: Array  # NaN where free
    final_lower: Array
    final_upper: Array
    state_lower: Array  # the region within which a search from a poor guess must stay
    state_upper: Array
    passive: int  # so many last states feed nothing back, and enter the terminal cost linearly
    horizon_state: int | None = None  # a constant state that must equal T
    limit_count: int
    involves: Mask  # (limits, controls): whether each row of c holds each control
    state_bounds: Mask  # (limits,): the rows that only repeat `state_lower` or `state_upper`
    rations: Rations | None  # every limit and end condition, if all are of that form
    rate: float  # of the fastest change to expect, per unit time
    general: bool  # whether nothing is known of it: neither its time scale, nor that its states stay positive
    resolution: float  # values below this share of a state's peak need no relative accuracy
    size: int  # the multiplications in one evaluation of f, roughly
    straddles = False  # whether steps may hold switches: f is affine in v, and no limit needs watching within a step
    compiled: bool  # whether to integrate in CasADi's virtual machine, rather than in NumPy

    def __init__(self) -> None:
        self.kernels: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        # Expressions and work buffers are rebuilt on first use.
        return {**{key: value for key, value in vars(self).items() if key != "symbolic"}, "kernels": {}}

    @cached_property
    def symbolic(self) -> Symbolic:
        return self.express(ca.SX)

    @abstractmethod
    def express(self, kind: type) -> Symbolic:
        """In symbols of the given kind, SX or MX, or in SX if the system has no other form."""

    @abstractmethod
    def scheduled(self, times: Array) -> Array:
        """The inputs (times, v), with anything in the places of the optimised controls."""

    @abstractmethod
    def linearize(self, y: Array, v: Array) -> tuple[Array, Pullback]:
        """f, and a function that gives the gradients of H at the same point."""

    @abstractmethod
    def limits(self, y: Array, v: Array) -> Array: ...

    @abstractmethod
    def limit_scale(self, y: Array, v: Array) -> Array:
        """The size against which an excess of each row of c is judged, along the given course."""

    @abstractmethod
    def terminal(self, y: Array) -> tuple[Array, Array]:
        """The cost and its gradient, for a batch of final states."""

    def inputs(self, mesh: Array, controls: Array) -> Array:
        """The inputs on each step of a mesh, given the controls (..., steps, controls)."""
        scheduled = self.scheduled((mesh[:-1] + mesh[1:]) / 2)
        inputs = np.empty(controls.shape[:-2] + scheduled.shape)
        inputs[...] = scheduled
        inputs[..., self.controls] = controls
        return inputs

    def grid(self, horizon: float, steps: int) -> Array:
        """About so many equal steps, with a node wherever a schedule changes."""
        return subdivide(np.union1d([0.0, horizon], self.breaks), horizon / steps)

    @property
    def mixed(self) -> Mask:
        """The rows of c that hold a control."""
        return np.count_nonzero(self.involves, axis=1) > 0

    @property
    def small(self) -> bool:
        """Whether scalar expressions of it are cheap to build and to differentiate."""
        return self.size <= SMALL_SIZE

    @property
    def free_horizon(self) -> bool:
        return self.horizon[0] < self.horizon[1]


def subdivide(nodes: Array, longest: float | Array) -> Array:
    """Split each interval into equal parts no longer than `longest`. The given nodes are kept exactly."""
    lengths = np.diff(nodes)
    counts = np.maximum(np.ceil(lengths / longest - 1e-9), 1).astype(int)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.append(np.repeat(nodes[:-1], counts) + within * np.repeat(lengths / counts, counts), nodes[-1])


def widening(length: float, steps: int) -> Array:
    """Nodes from 0 to `length` whose spacing grows evenly, from nothing to `length / steps`."""
    return length * np.linspace(0, 1, 2 * steps + 1) ** 2


def batches(count: int, width: int) -> list[slice]:
    """Slices of so many rows, each small enough that the temporaries of a large network stay in the cache."""
    size = max(BATCH_VALUES // width, 1)
    return [slice(first, first + size) for first in range(0, count, size)]


def locate(nodes: Array, times: Any, side: Any = "right") -> Index:
    """The interval that holds each time."""
    return nodes[1:-1].searchsorted(times, side=side)
