"""The reduced Hessian of a bang-bang policy's cost in its switch times (Maurer, Buskens, Kim and Kaya, 2005).

It is formed by finite differences of the adjoint gradient. A free horizon and free initial states are variables too.
The Hessian is reduced to the null space of the active end conditions.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from ocp.arrays import Array, Mask
from ocp.compile.mayer import has_clock
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.integrate.gradient import grid_steps
from ocp.solver.integrate.states import cost_scale, peaks
from ocp.solver.problem import MayerProblem
from ocp.solver.switching.objective import Iterate, SwitchingCost
from ocp.solver.switching.switches import switches_of
from ocp.solver.verify.margins import AT_BOUND, start_sizes, starts_at_bounds

DENSE = 24  # the most variables for which the Hessian is formed; beyond, Lanczos iteration uses products with it
LANCZOS_STEPS = 150  # at most; it usually converges in a dozen
RANK_TOLERANCE = 1e-7  # of the greatest singular value: a Jacobian by differences is no more accurate
NEUTRAL = 1e-5  # a scaled move that changes the gradient by less, and keeps the end conditions, changes nothing
SAME_POINT = 0.1  # of a finite-difference step: the differences about one point also serve another that is this near


class Curvature:
    def __init__(self, extremal: Extremal, counted: Mask, exact: bool = False) -> None:
        """`counted` (switches,) marks the variables. Unless `exact`, a large problem uses moment-matched steps."""
        trajectory = extremal.trajectory
        self.problem, self.switches, self.counted = trajectory.problem, switches_of(trajectory.policy), counted
        problem, horizon = self.problem, trajectory.policy.horizon
        self.multipliers = extremal.multipliers.final
        self.symmetric = False  # whether `least_eigenvalue` left out a move to an equally good policy
        peak = problem.end_sizes(trajectory.states[0], trajectory.states[-1], peaks(trajectory.states))
        binding = np.abs(self.multipliers) * peak > 1e-9 * cost_scale(trajectory)
        self.held = (problem.end_lower == problem.end_upper) | binding  # the active end conditions
        self.peak = np.where(peak > 0, peak, 1.0)
        self.free_horizon = problem.horizon[0] * (1 + AT_BOUND) < horizon < problem.horizon[1] * (1 - AT_BOUND)
        self.free_start = ~np.logical_or(*starts_at_bounds(trajectory))
        if problem.horizon_state is not None:
            self.free_start[problem.horizon_state] = False
        unit = min(1 / problem.rate, horizon)
        increments = np.minimum(1e-3 * unit, self.switches.clearance / 4)[counted]
        # (variables,): the finite-difference steps in the switch times, the horizon and the initial states
        sizes = start_sizes(trajectory)[self.free_start]
        self.steps = np.hstack([increments, [1e-5 * horizon] * self.free_horizon, 1e-5 * sizes])
        self.dense = len(self.steps) <= (DENSE if problem.small else 3) or problem.linear is None
        parts = (8 if problem.small else 4) if exact else 2 if self.dense else 1
        grid = problem.grid(horizon, parts * grid_steps(problem)) if problem.scales.rate_known else trajectory.mesh
        self.objective = SwitchingCost(problem, grid, exact=self.dense or exact)

    def derivatives(self, shift: Array, objective: SwitchingCost | None = None) -> tuple[Array, Array]:
        """The Lagrangian's gradient and the active end conditions' residuals, with the variables moved by `shift`."""
        problem, switches, count = self.problem, self.switches, int(self.counted.sum())
        times, start = switches.times.copy(), switches.start.copy()
        times[self.counted] += shift[:count]
        horizon = switches.horizon + (shift[count] if self.free_horizon else 0.0)
        start[self.free_start] += shift[count + self.free_horizon :]
        if problem.horizon_state is not None:
            start[problem.horizon_state] = horizon
        objective = objective or self.objective
        point = objective(replace(switches, times=times, horizon=horizon, start=start), self.multipliers)
        evaluation = point.evaluation
        stretch = np.array([_horizon_rate(objective.problem, point)] if self.free_horizon else [])
        gradient = [point.gradient[self.counted], stretch, evaluation.initial_costate[self.free_start]]
        residuals = objective.problem.end_residuals(start, evaluation.final_state, self.multipliers)
        return np.concatenate(gradient), residuals[self.held]

    def product(self, direction: Array) -> tuple[Array, Array]:
        """The Hessian, and the Jacobian of the active end conditions, times a vector."""
        step = 1 / max(float(np.abs(direction / self.steps).max()), 1e-300)
        ahead, behind = self.derivatives(step * direction), self.derivatives(-step * direction)
        return (ahead[0] - behind[0]) / (2 * step), (ahead[1] - behind[1]) / (2 * step)

    @cached_property
    def matrices(self) -> tuple[Array, Array]:
        """The Hessian (variables, variables), and the Jacobian (active end conditions, variables)."""
        switches, formed = self.switches, self.problem.cached(_formed)
        fixed = (switches.on_first, switches.owner, switches.times[~self.counted], switches.start)
        key = tuple(part.tobytes() for part in (*fixed, self.counted, self.held, self.objective.grid))
        point = np.append(switches.times[self.counted], self.multipliers)
        reach = SAME_POINT * np.append(self.steps[: self.counted.sum()], 1e-3 * np.abs(self.multipliers))
        if key not in formed or not np.all(np.abs(point - formed[key][0]) <= reach):
            columns = [self.product(unit) for unit in np.eye(len(self.steps))]
            formed[key] = point, *(np.array(part).T for part in zip(*columns, strict=True))
        return formed[key][1], formed[key][2]

    def least_eigenvalue(self, slopes: Array) -> float | None:
        """The reduced Hessian's least eigenvalue, scaled so that the `slopes` of phi alone would give 1.

        Symmetries are left out. None if no other direction is feasible, and NaN if the iteration does not converge.
        """
        if not len(self.steps):
            return None
        if not self.dense:
            return self._lanczos(1 / np.sqrt(np.abs(slopes)))
        hessian, jacobian = self.matrices
        sizes = np.abs(np.append(slopes, np.diag(hessian)[len(slopes) :]))
        sizes[len(slopes) :] = np.maximum(sizes[len(slopes) :], sizes[: len(slopes)].min(initial=sizes.max()) * 1e-3)
        scale = 1 / np.sqrt(np.maximum(sizes, 1e-300))
        directions = _null_space(jacobian / self.peak[self.held, None] * scale)
        scaled = hessian * np.outer(scale, scale)
        # Rounding error swamps differences of the larger gradient, so each symmetric pair uses the smaller one's.
        rows = sizes[:, None]
        scaled = np.where(rows < sizes, scaled, np.where(rows > sizes, scaled.T, (scaled + scaled.T) / 2))
        reduced = directions.T @ scaled @ directions
        moves = self._symmetries() / scale
        moves = moves / np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), 1e-300) @ directions
        neutral = (np.linalg.norm(moves, axis=1) > 1 - NEUTRAL) & (np.linalg.norm(moves @ reduced, axis=1) < NEUTRAL)
        self.symmetric, others = bool(neutral.any()), _null_space(moves[neutral])
        return float(np.linalg.eigvalsh(others.T @ reduced @ others)[0]) if others.size else None

    def _symmetries(self) -> Array:
        """Moves of the variables (moves, variables) that the equations cannot notice, though the end conditions may.

        They are a shift of any initial state that nothing reads, and a shift in time if the equations do not use it.
        """
        problem, start, first = self.problem, self.switches.start, len(self.steps) - self.free_start.sum()
        if not self.free_start.any():
            return np.zeros((0, len(self.steps)))
        form, states = problem.symbolic, np.flatnonzero(self.free_start).tolist()
        equations = ca.vertcat(form.rates, form.terminal)
        moves = np.eye(len(self.steps))[first:][[not ca.depends_on(equations, form.y[i]) for i in states]]
        if has_clock(problem.system):
            return moves
        inputs = problem.inputs(np.zeros(2), np.where(self.switches.on_first, problem.upper, problem.lower)[None])
        delay = np.append(np.arange(first) < self.counted.sum(), -problem.rates(start, inputs[0])[states])
        return np.vstack([moves, delay])

    def fitted_multipliers(self, shifts: dict[tuple[int, float], float]) -> Array:
        """The multipliers of the end conditions that bring the zeros of phi nearest to the switches."""
        multipliers, switches, count = self.multipliers.copy(), self.switches, int(self.counted.sum())
        if self.held.any():
            rows = (self.matrices[1] if self.dense else self.total_rows())[:, :count]
            slopes = self.objective(switches, multipliers).curvature[self.counted]
            keys = zip(switches.owner.tolist(), switches.times.tolist(), strict=True)
            wanted = np.array([shifts.get(key, 0.0) for key in keys])[self.counted]
            sizes = 1 / self.peak[self.held]
            multipliers[self.held] += sizes * np.linalg.lstsq((rows / slopes).T * sizes, wanted, rcond=1e-6)[0]
        return multipliers

    def total_rows(self) -> Array:
        """The Jacobian of the active linear constraints on totals: (constraints, counted switches)."""
        linear = self.problem.linear
        assert linear is not None
        return self.switches.total_rates(self.problem)[self.held[linear.index[linear.total]]][:, self.counted]

    def _lanczos(self, scale: Array) -> float | None:
        """Lanczos iteration with full reorthogonalisation (Golub and Van Loan, 2013, chapter 10)."""
        normals = _row_space(self.total_rows() * scale)
        basis, images = np.zeros((0, len(scale))), np.zeros((0, len(scale)))
        vector, least = np.random.default_rng(0).standard_normal(len(scale)), None
        origin = self.derivatives(np.zeros(len(scale)))[0]
        dimension = len(scale) - len(normals)
        for _ in range(min(LANCZOS_STEPS, dimension)):
            for known in (normals, basis, basis):
                vector = vector - known.T @ (known @ vector)
            basis = np.vstack([basis, vector / np.linalg.norm(vector)])
            step = 1 / float(np.abs(basis[-1] * scale / self.steps).max())
            vector = (self.derivatives(step * basis[-1] * scale)[0] - origin) * scale / step
            vector -= normals.T @ (normals @ vector)
            images = np.vstack([images, vector])
            values, ritz = np.linalg.eigh((basis @ images.T + images @ basis.T) / 2)
            least, residual = float(values[0]), np.linalg.norm(ritz[:, 0] @ (images - values[0] * basis))
            spanned = len(basis) == dimension or np.linalg.norm(vector - basis.T @ (basis @ vector)) < 1e-9
            if least <= 0 or spanned or (len(basis) >= 6 and residual < 0.1 * least):
                return least
        # A Ritz value bounds the least eigenvalue from above, so an unconverged one proves nothing.
        return None if least is None else np.nan


def _formed(problem: MayerProblem) -> dict[tuple[bytes, ...], tuple[Array, ...]]:
    """For each sequence of arcs, the point at which a solve last formed the `matrices`, and those."""
    return {}


def _horizon_rate(problem: MayerProblem, point: Iterate) -> float:
    """The cost's derivative in the horizon: the final Hamiltonian, plus the costate of any state that equals T."""
    evaluation, inputs = point.evaluation, problem.inputs(point.mesh, point.switches.values(problem, point.mesh))
    hamiltonian = float(evaluation.final_costate @ problem.rates(evaluation.final_state, inputs[-1]))
    return hamiltonian + (0.0 if problem.horizon_state is None else evaluation.initial_costate[problem.horizon_state])


def _row_space(rows: Array) -> Array:
    """Orthonormal rows with the same span. Totals may repeat one another, or depend on no switch."""
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    _, values, right = np.linalg.svd(rows / np.where(norms > 0, norms, 1.0), full_matrices=False)
    return right[values > RANK_TOLERANCE * values.max(initial=0)]


def _null_space(rows: Array) -> Array:
    if not rows.any():
        return np.eye(rows.shape[1])
    _, values, right = np.linalg.svd(rows)
    return right[np.count_nonzero(values > RANK_TOLERANCE * values[0]) :].T
