"""A system as one solve sees it: in Mayer form, with its kernels, caches and work memory.

y' = f(y, v), and the cost is terminal(y(T)); see `ocp.compile.mayer`. Path constraints read c(y, v) <= 0. The
Hamiltonian is H = costate . f + multipliers . c, and a control's switching function is phi = dH/du.

The end conditions read end_lower <= e <= end_upper, where e is y(T) followed by the boundary conditions b(y(0), y(T)).

Arrays keep the variable on their last axis, and any axes before it are a batch.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ocp.arrays import Array, Mask, union
from ocp.compile.constraints import TotalLimit
from ocp.compile.interpreted import InterpretedKernels
from ocp.compile.mapped import MappedFunction
from ocp.compile.mayer import MayerForm, has_clock, mayer_form
from ocp.compile.repeats import Repeats, repeated_rows
from ocp.compile.steps import with_scheduled_steps
from ocp.compile.system import System, SystemKernels
from ocp.solver.mesh import subdivide

SMALL_SIZE = 1600  # multiplications in f, up to which scalar expressions are cheap to build and to differentiate
ROUNDING = 1e-5  # the share of its peak below which a state needs no relative accuracy, unless `Scales.relative`

T = TypeVar("T")


class MayerProblem:
    """An instance serves one thread. It is cheap to make, since it builds its kernels on first use."""

    def __init__(self, system: System, native: bool = False) -> None:
        """With `native`, even a small system gets native kernels if it has them. They repay a long solve."""
        system = with_scheduled_steps(system)
        states, controls, path = system.states, system.controls, system.path
        clock = has_clock(system)

        def extended(values: NDArray[Any], of_clock: Any, of_cost: Any) -> NDArray[Any]:
            return np.append(values, [*[of_clock] * clock, of_cost])

        self.system = system
        self.initial = extended(states.initial, 0.0, 0.0)
        self.quadrature: Mask = extended(states.quadrature, False, True)
        self.state_lower, self.final_lower = (extended(part.lower, -np.inf, -np.inf) for part in (states, system.end))
        self.state_upper, self.final_upper = (extended(part.upper, np.inf, np.inf) for part in (states, system.end))
        least, greatest = states.initial_bounds
        free = np.isnan(self.initial)
        self.start_lower = np.where(free, np.maximum(extended(least, 0.0, 0.0), self.state_lower), self.initial)
        self.start_upper = np.where(free, np.minimum(extended(greatest, 0.0, 0.0), self.state_upper), self.initial)
        self.end_lower = np.append(self.final_lower, system.boundary.lower if system.boundary else [])
        self.end_upper = np.append(self.final_upper, system.boundary.upper if system.boundary else [])
        self.horizon, self.horizon_state, self.breaks = system.horizon, states.horizon, system.schedule.breaks
        self.free_horizon = self.horizon[0] < self.horizon[1]

        self.controls, self.lower, self.upper = controls.columns, controls.lower, controls.upper
        self.affine = controls.affine & ~path.nonlinear.any(axis=0)  # whether H is affine in each control

        self.constraint_count, self.involves, self.state_bounds = len(path.involves), path.involves, path.state_bounds
        self.mixed: Mask = np.count_nonzero(path.involves, axis=1) > 0  # the rows of c that depend on a control
        self.linear = system.linear

        self.rate, self.scales = system.scales.rate, system.scales
        self.resolution = 0.0 if self.scales.relative else ROUNDING
        self.small = system.equations.size <= SMALL_SIZE
        self.native = native
        self._cache: dict[tuple[Any, ...], Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return MayerProblem, (self.system,)

    @property
    def periods(self) -> Array | None:
        """The times that bound the periods for which the controls are held. The last period may be shorter."""
        return None if self.system.period is None else self.periods_until(self.horizon[1])

    def periods_until(self, horizon: float) -> Array:
        """`periods`, for the horizon that a policy has."""
        return np.append(np.arange(0.0, horizon * (1 - 1e-12), self.system.period), horizon)

    def cached(self, build: Callable[..., T], *arguments: Any) -> T:
        """`build(self, *arguments)`, worked out once in a solve."""
        key = (build, *arguments)
        if key not in self._cache:
            self._cache[key] = build(self, *arguments)
        return self._cache[key]

    @cached_property
    def symbolic(self) -> MayerForm:
        return mayer_form(self.system)

    @cached_property
    def kernels(self) -> SystemKernels:
        native = self.system.equations.native(self.system.parameters) if self.native or not self.small else None
        return native or InterpretedKernels(self.symbolic, inline=self.small)

    @cached_property
    def constant(self) -> Mask:
        """The states (y,) whose rate is 0, such as a parameter that is to be chosen."""
        if self.scales.relative:
            return np.zeros(len(self.initial), dtype=bool)
        return np.array([rate.is_zero() for rate in self.symbolic.rates.nonzeros()]) & ~self.quadrature

    @cached_property
    def repeats(self) -> Repeats:
        """The rows of c that are multiples of earlier ones. A large system is not searched for them."""
        if self.constraint_count < 2 or not self.small or self.linear is not None:
            return Repeats(np.arange(self.constraint_count), np.ones(self.constraint_count))
        inputs = np.full((2, self.system.schedule.values.shape[1]), [[-np.inf], [np.inf]])
        inputs[:, self.controls] = self.lower, self.upper
        return repeated_rows(self.constraints, np.array([self.state_lower, self.state_upper]), inputs)

    @cached_property
    def equalities(self) -> Mask:
        """The rows of c that a later row opposes, so that c = 0."""
        return np.isin(np.arange(self.constraint_count), self.repeats.original[self.repeats.factor < 0])

    @cached_property
    def ignored(self) -> Mask:
        """The rows of c that collocation leaves out."""
        return self.repeats.original != np.arange(self.constraint_count)

    @cached_property
    def reads(self) -> Mask:
        """Whether each row of c depends on each state, (rows of c, y)."""
        form = self.symbolic
        pattern = ca.DM(ca.jacobian_sparsity(form.constraints, form.y), 1).full()
        return pattern.reshape(self.constraint_count, len(self.initial)) > 0

    @property
    def has_end_conditions(self) -> bool:
        return bool(np.isfinite(self.end_lower).any() or np.isfinite(self.end_upper).any())

    @property
    def matches_moments(self) -> bool:
        """Whether a step may hold switches (see integrate/moments.py). No limit may need watching within it."""
        watched = any(not isinstance(limit, TotalLimit) for limit in self.system.limits)
        return (
            not self.small
            and self.scales.rate_known
            and self.system.controls.jointly_affine
            and not watched
            and not self.system.period
        )

    def rates(self, y: Array, v: Array) -> Array:
        return self.kernels.rates(y, v)

    def constraints(self, y: Array, v: Array) -> Array:
        return self.kernels.constraints(y, v) if self.constraint_count else np.zeros((*y.shape[:-1], 0))

    def vjp(self, y: Array, v: Array, costate: Array, multipliers: Array | None = None) -> tuple[Array, Array]:
        """dH/dy and dH/dv."""
        return self.kernels.vjp(y, v, costate, np.zeros(self.constraint_count) if multipliers is None else multipliers)

    def terminal(self, y: Array) -> tuple[Array, Array]:
        """The cost and its gradient, for a batch of final states."""
        return self.kernels.terminal(y)

    def constraint_scale(self, y: Array, v: Array) -> Array:
        """The size against which an excess of each row of c is judged, along the states (times, y)."""
        return self.constraint_sizes(y, v)[0]

    def constraint_sizes(self, y: Array, v: Array) -> tuple[Array, Array]:
        """Each row's scale, and the size of its constant side. That side is the scale, unless it is nearly 0."""
        given = self.system.path.scale
        if given is not None and np.isfinite(given).all() and not self.system.path.scheduled.any():
            return given, given
        sides = np.nan_to_num(np.array(self.kernels.sides(y, v)))
        sizes, constant = np.abs(sides).max(axis=1), np.ptp(sides, axis=1) == 0
        stated, greatest = np.where(constant.all(axis=0), sizes[1], (sizes * constant).max(axis=0)), sizes.max(axis=0)
        scale = np.where(stated > (0.0 if self.scales.relative else 1e-3) * greatest, stated, greatest)
        scale = np.where(scale > 0, scale, 1.0)
        if given is not None:
            scale, stated = np.where(np.isnan(given), scale, given), np.nan_to_num(given)
        # A side that is huge for a time, to mean no limit, must not excuse an excess at other times.
        varying = ~constant.any(axis=0) & (sizes.min(axis=0) > 0)
        return np.where(varying, np.minimum(scale, sizes.min(axis=0)), scale), stated

    @cached_property
    def _boundary(self) -> MappedFunction:
        form = self.symbolic
        jacobians = (ca.densify(ca.vec(ca.jacobian(form.left - form.right, end).T)) for end in (form.start, form.y))
        return MappedFunction(ca.Function("boundary", [form.start, form.y], [form.left, form.right, *jacobians]))

    def end_values(self, start: Array, final: Array) -> Array:
        """e, for the initial and the final state (y,)."""
        if self.system.boundary is None:
            return final
        left, right, _, _ = self._boundary(start, final)
        return np.append(final, left - right)

    def end_gradients(self, start: Array, final: Array, multipliers: Array) -> tuple[Array, Array]:
        """The gradients of multipliers . e in the initial and in the final state."""
        count = len(self.initial)
        if self.system.boundary is None:
            return np.zeros(count), multipliers
        first, last = (multipliers[count:] @ part.reshape(-1, count) for part in self._boundary(start, final)[2:])
        return first, last + multipliers[:count]

    def end_sizes(self, start: Array, final: Array, sizes: Array) -> Array:
        """The size of each entry of e, given those of the states (y,).

        That of a boundary condition is the largest change that a state makes in it by moving by its own size. An
        inequality is judged by its sides instead, unless one of them is nearly 0.
        """
        if self.system.boundary is None:
            return sizes
        left, right, *jacobians = self._boundary(start, final)
        terms = np.nan_to_num(np.abs(jacobians).reshape(2, -1, len(sizes)) * sizes, posinf=0.0).max(axis=(0, 2))
        side = np.nan_to_num(np.minimum(np.abs(left), np.abs(right)), posinf=0.0)
        rows = np.where((self.system.boundary.lower < 0) & (side > 1e-3 * terms), side, terms)
        return np.append(sizes, np.where(rows > 0, rows, 1.0))

    def end_bounds(self, multipliers: Array) -> Array:
        """For each entry of e, the bound that a multiplier of this sign belongs to, or 0 if there is none."""
        bounds = np.where(multipliers > 0, self.end_upper, self.end_lower)
        return np.where(np.isfinite(bounds), bounds, 0.0)

    def end_residuals(self, start: Array, final: Array, multipliers: Array) -> Array:
        return self.end_values(start, final) - self.end_bounds(multipliers)

    def scheduled(self, times: Array) -> Array:
        return self.system.schedule.at(times)

    def inputs(self, mesh: Array, controls: Array) -> Array:
        """The inputs (..., steps, v) on each step of a mesh, given the controls (..., steps, controls)."""
        scheduled = self.scheduled((mesh[:-1] + mesh[1:]) / 2)
        inputs = np.empty(controls.shape[:-2] + scheduled.shape)
        inputs[...] = scheduled
        inputs[..., self.controls] = controls
        return inputs

    def grid(self, horizon: float, steps: int) -> Array:
        """About so many equal steps, with a node wherever a schedule changes, and more in a narrow pulse."""
        pulses = np.zeros(0) if self.free_horizon else self.forcing_nodes(horizon)
        return subdivide(union([0.0, horizon], self.breaks, pulses), horizon / steps)

    def forcing_nodes(self, horizon: float) -> Array:
        """See `ocp.compile.forcing`. A large epidemic has none, since it has no symbolic form at hand."""
        if not self.system.equations.uses_time or (self.scales.rate_known and not self.small):
            return np.zeros(0)
        return self.cached(_forcing_nodes, horizon)

    def control_span(self, controls: Array) -> Array:
        """The width of each control's range, or the size of its values where the range is unbounded or one point."""
        width, size = self.upper - self.lower, np.abs(controls).max(axis=0, initial=0)
        return np.where(np.isfinite(width) & (width > 0), width, np.where(size > 0, 2 * size, 1.0))


def _forcing_nodes(problem: MayerProblem, horizon: float) -> Array:
    from ocp.compile.forcing import resolving_nodes

    return resolving_nodes(problem.symbolic, horizon)


def marginal_costs(problem: MayerProblem, start: Array) -> Array:
    """What each control adds to the running cost at the initial state, per unit of control and of time."""
    only_cost = np.zeros(len(start))
    only_cost[-1] = 1.0
    inputs = problem.inputs(np.zeros(2), np.clip(0.0, problem.lower, problem.upper)[None])[0]
    return np.abs(problem.vjp(start, inputs, only_cost)[1][problem.controls])
