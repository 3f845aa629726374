"""The kinds of constraint that the solver serves, and the limits of a model that they stand for."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca

from ocp.arrays import Array, Index, Mask
from ocp.structs import struct


@struct
class PathConstraints:
    """The structure of the rows c(t, x, u, p) <= 0, which hold at all times."""

    involves: Mask  # (rows, controls): whether the row depends on the control
    nonlinear: Mask  # (rows, controls): whether it does so nonlinearly
    state_bounds: Mask  # (rows,): whether it only repeats a bound of `States`
    scheduled: Mask  # (rows,): whether it depends on an input that follows a schedule
    fixed_at_end: Mask  # (rows,): whether the end conditions fix its value at T
    scale: Array | None = (
        None  # (rows,): the size against which an excess is judged, or NaN to take it from a trajectory
    )


@struct
class EndConditions:
    """Bounds on the final states, infinite where there are none. A limit on a total bounds a state that sums it."""

    lower: Array
    upper: Array


@struct
class BoundaryConditions:
    """The rows lower <= left - right <= upper, between the two ends of a trajectory. The sides give a row its scale."""

    sides: ca.Function  # (T, x(0), x(T), p) -> (left, right), dense columns; it may be called on SX
    lower: Array  # (rows,): 0 for an equality, otherwise -inf
    upper: Array  # (rows,): 0


@struct
class LinearConstraints:
    """coefficients @ u <= bound, at each time or integrated over the horizon. Controls can be projected onto these."""

    coefficients: Array  # (rows, u), never negative
    bound: Array  # (rows,)
    total: Mask  # (rows,): whether the row is integrated
    index: Index  # (rows,): the state that sums a total, otherwise the row of c


@struct
class PathLimit:
    name: str
    row: int
    opposite: int | None = None  # of an equality: the row with the same two sides, swapped


@struct
class BoundaryLimit:
    name: str
    row: int  # of `BoundaryConditions`


@struct
class TotalLimit:
    name: str
    state: int
    value: float


@struct
class BoundLimit:
    """A limit on controls that amounts to upper bounds on them, and has been merged into `Controls.upper`."""

    name: str
    value: float
    total: bool
    controls: Index
    usage: Callable[[Array], Array]  # (times, y) -> what a unit of each control uses in a day, (times, controls)


Limit = PathLimit | BoundaryLimit | TotalLimit | BoundLimit
