"""All that the solver knows of a model.

    minimise    terminal(T, x(T), p) + the integral of running(t, x, u, p)
    subject to  x' = f(t, x, u, p), the bounds of the controls, and the constraints of constraints.py

u holds the inputs: the controls that are optimised, and any that follow a schedule. p holds the constants.
A system is immutable and holds no cache. The solver chooses its methods from the properties declared here.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import casadi as ca
import numpy as np

from ocp.arrays import Array, Index, Mask
from ocp.compile.constraints import BoundaryConditions, EndConditions, Limit, LinearConstraints, PathConstraints
from ocp.compile.kernels import Kernels
from ocp.structs import struct

# (times, T) -> the states (times, x) and the controls (times, controls) that the user suggests, NaN where none
Guess = Callable[[Array, float], tuple[Array, Array]]


class SystemKernels(Kernels, Protocol):
    """Compiled equations with their derivatives, in the Mayer form of mayer.py."""

    def terminal(self, y: Array) -> tuple[Array, Array]:
        """The whole cost (batch,) and its gradient (batch, y), at the final states (batch, y)."""

    def sides(self, y: Array, v: Array) -> tuple[Array, Array]:
        """The lesser and the greater side of each path constraint."""


class Equations(Protocol):
    """t and the columns x and u are CasADi expressions, as are the results."""

    @property
    def uses_time(self) -> bool: ...

    @property
    def size(self) -> int:
        """Roughly, the multiplications in one evaluation of f."""

    def f(self, t: ca.SX, x: ca.SX, u: ca.SX, p: Array) -> tuple[ca.SX, ca.SX]:
        """The rates of the states, and the running cost."""

    def c(self, t: ca.SX, x: ca.SX, u: ca.SX, p: Array) -> tuple[ca.SX, ca.SX]:
        """The lesser and the greater side of each path constraint."""

    def terminal(self, t: ca.SX, x: ca.SX, p: Array) -> ca.SX: ...

    def native(self, p: Array) -> SystemKernels | None:
        """Machine code for the same equations, if they have such a form."""


@struct
class States:
    names: tuple[str, ...]  # of the first states; the rest are running totals, or hold the horizon
    initial: Array  # NaN where free
    lower: Array  # the domain, within which a search from a poor guess must stay
    upper: Array
    quadrature: Mask  # the states that no rate or path constraint reads, and that enter the cost linearly
    horizon: int | None = None  # a constant state that must equal T
    initial_range: tuple[Array, Array] | None = None  # of the free initial values, if narrower than the domain
    added: int = 0  # how many of the last names are not the user's states, but chosen parameters, integrals or copies
    chosen: tuple[str, ...] = ()  # the names of the constant states that are parameters for the solver to choose
    copies: tuple[tuple[int, int], ...] = ()  # each constant state that holds an initial value, and whose it is

    @property
    def own_names(self) -> tuple[str, ...]:
        return self.names[: len(self.names) - self.added]

    @property
    def initial_bounds(self) -> tuple[Array, Array]:
        """The least and the greatest x(0), which are equal where it is given."""
        lower, upper = self.initial_range or (self.lower, self.upper)
        free = np.isnan(self.initial)
        return np.where(free, lower, self.initial), np.where(free, upper, self.initial)


@struct
class Controls:
    names: tuple[str, ...]
    columns: Index  # their places in u
    lower: Array
    upper: Array
    stated_upper: Array  # before any `BoundLimit` lowered it
    affine: Mask  # whether f and the running cost are affine in each
    jointly_affine: bool  # and in all of them together
    added: int = 0  # how many of the last are not the user's, but stand for kinks in the cost

    @property
    def own_names(self) -> tuple[str, ...]:
        return self.names[: len(self.names) - self.added]


@struct
class Schedule:
    """The inputs as far as they are given. The columns of the controls hold 0."""

    breaks: Array  # the times at which any of them changes
    values: Array  # (breaks + 1, u)

    def at(self, times: Array) -> Array:
        return self.values[np.searchsorted(self.breaks, times, side="right")]


@struct
class Scales:
    rate: float  # of the fastest change to expect, per unit time
    rate_known: bool  # whether that rate comes from the equations, or is only a guess from the horizon
    # Whether each state and control matters at its own size, however small beside the others: a millionth of a case can
    # start a wave, and a village has its own policy. Otherwise a state near 0 holds only rounding error.
    relative: bool


@struct
class System:
    equations: Equations
    parameters: Array
    states: States
    controls: Controls
    schedule: Schedule
    horizon: tuple[float, float]  # least and greatest, which may be 0 and infinite
    scales: Scales
    path: PathConstraints
    end: EndConditions
    linear: LinearConstraints | None = None  # all of `path` and `end` again, if all have that form
    period: float | None = None  # for which each control is held, counted from time 0
    limits: tuple[Limit, ...] = ()  # what the user stated, and where each has gone
    multistart: bool = False  # whether to explore a few controls from many starts, however large the equations
    boundary: BoundaryConditions | None = None
    guess: Guess | None = None
    sign: int = 1  # -1 if the user maximises: the cost that they wrote is `sign` times the one that is minimised


class Parameter(NamedTuple):
    """A number of the scenario for which sensitivities are reported."""

    key: str
    value: float | None  # None if the key scales several unequal numbers
    step: float  # for central differences
    moved: Callable[[float], System]  # the system with this parameter moved by so much
