"""Restarts from beside an optimum of the coarse mesh, which may be a saddle point or an inflection.

IPOPT stops at any stationary point, and symmetric starts can all lead to the same one. From a point beside it, the
correction of the Hessian's inertia leads away along a direction of negative curvature, and back to a true minimum.
Only the costs reached decide, so a flat direction does no harm.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ocp.arrays import Array
from ocp.solver.budget import Budget
from ocp.solver.collocation.mesh_refinement import interval_errors
from ocp.solver.collocation.radau import POINTS, CollocationSolution, InitialGuess
from ocp.solver.collocation.transcription.solve import collocate

STEP = 0.1  # of the span of a control, or the size of a state
NEGLIGIBLE = 1e-2  # of its size in the guesses: a state or an unbounded control that stays below it may be 0
WAVES = 6  # cosines in the change of each
# IPOPT's. With a greater push the barrier hides a slight curvature, and with a greater tolerance it stops too soon.
PUSH, TOLERANCE, ITERATIONS = 1e-6, 1e-10, 100
LOWER = 2e-5  # relative: IPOPT's error is smaller
FEASIBLE = 1e-6  # the residual of the scaled constraints
RESOLVED = 0.05  # the relative error of one interval
RAN_AWAY = 1e6  # times the size of the cost
MOST_ESCAPES = 4


def escape(
    solved: CollocationSolution, guesses: list[InitialGuess], scale: float, budget: Budget
) -> list[CollocationSolution]:
    """Ever cheaper points, each reached from beside the one before. Only the last may not have converged."""
    path: list[CollocationSolution] = []
    typical = np.zeros(len(solved.problem.initial)) + (guesses[-1].sizes if guesses else 0.0)
    while solved.converged and solved.doubtful and len(path) < MOST_ESCAPES:
        budget.report("restarting from beside the optimum")
        layout = replace(solved.layout, nodes=solved.nodes, events=solved.events)
        size = max(scale, abs(solved.cost))
        restarts = (
            collocate(
                solved.problem,
                layout,
                _perturbed(solved, step, typical),
                size,
                budget,
                tolerance=TOLERANCE,
                warm=False,
                iterations=ITERATIONS,
                push=PUSH,
            )
            for step in (STEP, -STEP)
        )
        if not (cheaper := cheapest_below(restarts, solved.cost, size)):
            break
        path.append(solved := cheaper)
    return path


def cheapest_below(points: Iterable[CollocationSolution], cost: float, scale: float) -> CollocationSolution | None:
    """Of the points that keep the constraints and clearly cost less, even if IPOPT did not converge there."""
    cheaper = [one for one in points if one.cost < cost - LOWER * scale and (one.converged or one.residual < FEASIBLE)]
    # The low cost of an unresolved point may be discretisation error.
    resolved = [one for one in cheaper if interval_errors(one).max() < RESOLVED]
    return min(resolved, key=lambda one: one.cost, default=None)


def ran_away(point: CollocationSolution, scale: float) -> bool:
    return not point.converged and point.cost < -RAN_AWAY * scale


def _perturbed(solved: CollocationSolution, step: float, typical: Array) -> CollocationSolution:
    """With the controls and the states moved, in a way that has no symmetry in time or among them."""
    problem, controls, states, random = solved.problem, solved.controls, solved.states, np.random.default_rng(0)
    times = (np.arange(len(states))[:, None] + POINTS) / len(states)
    span, room = problem.control_span(controls[:, 0]), np.minimum(controls - problem.lower, problem.upper - controls)
    change = np.where(span > NEGLIGIBLE, span, 1.0) * _waves(random, times[:, [0, -1]], len(span))
    controls = controls + np.clip(step * change, -room / 2, room / 2)
    # A state that rests at 0 gives no scale, so it takes its size from the guesses.
    sizes, typical = np.abs(states).max(axis=(0, 1)), np.where(typical > 0, typical, 1.0)
    free = np.isnan(problem.initial)
    shape = _waves(random, times, len(sizes)) * times[..., None] * ~problem.constant
    shape += free * _away_from_zero(random, len(sizes))
    change = np.where(sizes > NEGLIGIBLE * typical, sizes, typical) * shape * ~problem.quadrature
    room = np.maximum(np.minimum(states - problem.state_lower, problem.state_upper - states), 0.0)
    return replace(solved, controls=controls, states=states + np.clip(step * change, -room / 2, room / 2))


def _waves(random: np.random.Generator, times: Array, count: int) -> Array:
    """So many functions of about unit size, at times between 0 and 1."""
    return np.cos(np.pi * times[..., None] * np.arange(WAVES)) @ _away_from_zero(random, WAVES, count) / 2


def _away_from_zero(random: np.random.Generator, *shape: int) -> Array:
    return random.uniform(0.4, 1.0, shape) * random.choice([-1.0, 1.0], shape)
