"""Radau collocation of the whole problem on one layout (Betts, 2010, chapter 4)."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array
from ocp.solver.budget import Budget
from ocp.solver.collocation.layout import Layout
from ocp.solver.collocation.radau import POINTS, WEIGHTS, CollocationSolution, Guess
from ocp.solver.collocation.transcription.between_nodes import add_inner_constraints, add_peak_conditions
from ocp.solver.collocation.transcription.constraints import add_end_conditions, add_path_constraints
from ocp.solver.collocation.transcription.dynamics import Dynamics, add_cost, add_smoothing
from ocp.solver.collocation.transcription.nlp import Program
from ocp.solver.collocation.transcription.restart import start_from_extremal, start_from_solution
from ocp.solver.collocation.transcription.variables import Variables
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.problem import MayerProblem


def collocate(
    problem: MayerProblem,
    layout: Layout,
    guess: Guess,
    cost_scale: float,
    budget: Budget,
    *,
    tolerance: float,
    warm: bool = True,
    elastic: bool = False,
    iterations: int = 150,
    push: float | None = None,
) -> CollocationSolution:
    """Solve from a guess. Unless `warm`, state bounds are imposed as variable bounds, and multipliers are unreliable.

    A guess that is an `Extremal` also initialises the multipliers. So does a solution on another mesh, if `push` is
    given: the distance from the bounds at which to start, about that solution's error. If `elastic`, the objective is
    the largest relative constraint violation instead of the cost.
    """
    intervals = len(layout.nodes) - 1
    # IPOPT's tolerances are absolute, so scale by one interval's share of the cost.
    program = Program((1.0 if elastic else cost_scale) / intervals)
    excess = int(program.variables(1.0, 1.0, 0.0)) if elastic else -1
    program.linear.add(0, excess)
    variables = Variables(problem, layout, guess, program, warm)
    dynamics = Dynamics(variables, program)
    constant = 0.0 if elastic else add_cost(dynamics, program)
    end_rows = add_end_conditions(dynamics, program, excess)
    path_rows = add_path_constraints(variables, program, guess, warm, excess)
    inner_rows = add_inner_constraints(variables, program, guess)
    add_peak_conditions(variables, program, guess)
    penalty = add_smoothing(variables, program)
    if isinstance(guess, Extremal):
        start_from_extremal(program, dynamics, end_rows[0], guess)
    if push and isinstance(guess, CollocationSolution):
        start_from_solution(program, dynamics, end_rows[0], path_rows.rows[0], guess)
    else:
        push = None

    result = program.solve(budget, tolerance, warm, iterations, push)
    values, multipliers, free = result.values, result.row_multipliers, variables.controls >= 0
    states = np.zeros((intervals, 4, len(problem.initial)))
    states[..., variables.dynamic] = values[variables.states]
    path_multipliers = path_rows.multipliers(multipliers)
    path_multipliers += np.where(inner_rows >= 0, multipliers[inner_rows], 0.0)[:, None] * [
        [1 - POINTS[2]],
        [POINTS[2]],
    ]
    if problem.state_bounds.any() and np.isnan(problem.initial).any():
        path_multipliers[0, 0] += _at_start(variables, states[0, 0], result.bound_multipliers)
    end_multipliers = np.where(end_rows >= 0, multipliers[end_rows], 0.0).sum(axis=0)
    costates = np.zeros((intervals, 3, len(problem.initial)))
    costates[:] = (problem.terminal(states[-1:, -1])[1] + end_multipliers[: len(problem.initial)]) * problem.quadrature
    costates[..., variables.dynamic] = -multipliers[dynamics.defects] * (dynamics.defects >= 0) / WEIGHTS[:, None]
    return CollocationSolution(
        problem,
        layout,
        result.converged,
        result.objective + constant - penalty(values),
        values[variables.events],
        np.interp(layout.nodes, layout.events, values[variables.events]),
        states,
        np.where(free, values[variables.controls], variables.fixed[:, None]),
        np.where(free, -result.bound_multipliers[variables.controls], 0.0),
        path_multipliers,
        end_multipliers,
        costates,
        result.status,
        path_rows.averaged[:, problem.repeats.original],
        path_rows.followed(result.rows)[:, problem.repeats.original],
        result.residual,
        result.doubtful,
    )


def _at_start(variables: Variables, start: Array, bound_multipliers: Array) -> Array:
    """The multipliers of the bounds of the free initial states, as those of the rows of c that repeat them."""
    problem, rows = variables.problem, np.eye(variables.problem.constraint_count)
    inputs = problem.inputs(variables.layout.nodes[:2], variables.fixed[:1])
    normals = problem.vjp(np.tile(start, (len(rows), 1)), inputs, np.zeros(len(start)), rows)[0][:, variables.dynamic]
    own = bound_multipliers[variables.states[0, 0]] * np.isnan(problem.initial[variables.dynamic])
    bounds = problem.state_bounds & (problem.repeats.original == np.arange(len(rows)))
    return np.where(bounds, np.maximum(np.nan_to_num(normals) @ own, 0), 0.0)
