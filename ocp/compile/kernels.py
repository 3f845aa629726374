"""What the solver asks of compiled equations, whether CasADi's virtual machine or native code runs them.

Kernels work on the autonomous Mayer form y' = f(y, v), with path constraints c(y, v) <= 0 and the Hamiltonian
H = costate . f + multipliers . c. Arrays keep the variable on their last axis, and any axes before it are a batch.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from ocp.arrays import Array

Inputs = tuple[Any, ...]  # of a step: a constant alone, or the three Legendre coefficients of a parabola
Step = Callable[..., tuple[Any, ...]]  # (operations, carry, h, inputs, *others) -> (carry, *outputs)


class Linearization(NamedTuple):
    rates: Any  # f
    vjp: Callable[..., tuple[Any, Any]]  # (costate, multipliers = 0) -> (dH/dy, dH/dv)
    products: Any  # the costly intermediate values, such as the travel products; it may be empty


class Operations(Protocol):
    """All that a Runge-Kutta step may do with its vectors."""

    def linearize(self, y: Any, v: Any, products: Any = None) -> Linearization:
        """`products` are those of an earlier call at the same point, which are then not computed again."""

    def combine(self, weights: Sequence[float], terms: Sequence[Any], h: Any = None, base: Any = None) -> Any:
        """base + h (weights . terms), where h defaults to 1 and base to 0."""

    def clip(self, x: Any, bound: float) -> Any:
        """x within [-bound, bound]. NaN becomes -bound."""


class Kernels(Protocol):
    """One instance serves one thread, and owns its work memory."""

    products: int  # the length of `Linearization.products`

    def rates(self, y: Array, v: Array) -> Array: ...

    def constraints(self, y: Array, v: Array) -> Array: ...

    def vjp(self, y: Array, v: Array, costate: Array, multipliers: Array) -> tuple[Array, Array]: ...

    def scan(
        self,
        step: Step,
        lengths: Array,
        inputs: Inputs,
        others: Sequence[Array],
        carries: Array,
        outputs: Sequence[Array],
    ) -> None:
        """Take a step for each of the `lengths`, (steps,) or (batch, steps), for each member of a batch.

        `inputs`, `others` and `outputs` hold arrays (batch, steps, width). `carries` is (batch, steps + 1, y) with the
        start in row 0, or (batch, 1, y) to be overwritten by the last carry. The results are written in place. Only
        the last axis need be contiguous, so views in reverse order of time serve a backward pass.
        """
