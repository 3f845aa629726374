"""Detection of constraints that cannot be active, and of arcs that only appear to be singular.

An interior-point solution is ambiguous where a state or a switching function is very small, so both questions are
decided from the dynamics.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from ocp.arrays import Array, Mask
from ocp.solver.collocation.arcs import Segment, Structure, drop_short_arcs
from ocp.solver.collocation.export import export
from ocp.solver.collocation.mesh_refinement import EXCESS
from ocp.solver.collocation.radau import CollocationSolution
from ocp.solver.controls import MAX, MIN, SINGULAR
from ocp.solver.integrate.adjoint import Extremal, integrate_adjoint
from ocp.solver.integrate.states import cost_scale
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.margins import end_errors, margins

SLACK = 0.05  # of its scale: a constraint with this much slack on a coarse mesh is taken to be inactive
COST_RISE = 1e-4  # relative: a change that costs more shows that the multipliers gave phi its sign
ONE_SIGN = 0.98  # the share of an arc over which phi must keep its sign; it may vanish at either end


def without_inactive_constraints(solved: CollocationSolution) -> MayerProblem:
    """The problem without the constraints that no control can violate, and with `affine` ignoring inactive ones."""
    if not solved.problem.constraint_count:
        return solved.problem
    problem, system = copy.copy(solved.problem), solved.problem.system
    slack = np.maximum(solved.excess(0.0), solved.excess(1.0)).max(axis=0) < -SLACK
    problem.affine = system.controls.affine & ~system.path.nonlinear[~slack].any(axis=0)
    candidates = ~slack & ~problem.mixed & ~system.path.scheduled & ~problem.ignored
    problem.ignored = problem.ignored | _invariant(solved, candidates)
    return problem


def _invariant(solved: CollocationSolution, candidates: Mask) -> Mask:
    """The rows whose boundary the states never cross outward, as a decaying state never crosses 0 (Nagumo, 1942).

    Each state of the solution is projected onto the boundary, and tested there with the controls at their extremes.
    """
    problem, states, inputs = solved.problem, solved.states[:, 0], solved.inputs(0.5)
    values, scale = problem.constraints(states, inputs), problem.constraint_scale(states, inputs)
    controls, invariant = inputs[:, problem.controls], np.zeros(len(candidates), dtype=bool)
    span = problem.control_span(controls)
    extremes = [np.clip(controls + sign * span, problem.lower, problem.upper) for sign in (-1, 1)]
    singles = (np.where(one, *extremes[::order]) for one in np.eye(len(span)) for order in (1, -1))
    trials = [problem.inputs(solved.layout.nodes, trial) for trial in (controls, *extremes, *singles)]
    for row in np.flatnonzero(candidates):
        normal = problem.vjp(states, inputs, np.zeros(states.shape), np.eye(len(candidates))[row])[0]
        on_boundary = states - values[:, row, None] * normal / np.vecdot(normal, normal)[:, None]
        tolerance = 1e-13 * scale[row]
        projected = np.all(np.abs(problem.constraints(on_boundary, inputs)[:, row]) <= tolerance)
        outward = (np.vecdot(normal, problem.rates(on_boundary, trial)) for trial in trials)
        invariant[row] = projected and all(np.all(rate <= tolerance * problem.rate) for rate in outward)
    return invariant


def without_false_singular_arcs(structure: Structure, solved: CollocationSolution) -> Structure:
    """Replace a singular arc by a bang arc if the switching function, however small, has one sign throughout.

    The sign must persist after the change. On a true singular arc it does not.
    """
    singular = [(j, n) for j, arcs in enumerate(structure.arcs) for n, arc in enumerate(arcs) if arc.kind == SINGULAR]
    if not singular:
        return structure
    problem, candidate, arcs = solved.problem, export(solved), [list(own) for own in structure.arcs]
    extremal = integrate_adjoint(problem, candidate.policy, candidate.multipliers)
    for j, n in singular:
        policy, start, end = extremal.trajectory.policy, arcs[j][n - 1].end if n else 0.0, arcs[j][n].end
        times = np.linspace(start, end, 201)
        kind = _minimising_bound(extremal.switching_at(times)[:, j])
        bound = (problem.lower if kind == MIN else problem.upper)[j]
        if kind is None or not np.isfinite(bound):
            continue
        values, middles = policy.values.copy(), (policy.times[:-1] + policy.times[1:]) / 2
        values[(middles > start) & (middles < end), j] = bound
        trial = integrate_adjoint(problem, replace(policy, table=values), candidate.multipliers)
        cheap = trial.trajectory.cost <= extremal.trajectory.cost + COST_RISE * cost_scale(extremal.trajectory)
        kept = _excess(trial) <= _excess(extremal) + EXCESS
        if cheap and kept and _minimising_bound(trial.switching_at(times)[:, j]) == kind:
            extremal, arcs[j][n] = trial, Segment(end, kind)
    return replace(structure, arcs=tuple(drop_short_arcs(own, structure.horizon) for own in arcs))


def _minimising_bound(phi: Array) -> int | None:
    return MIN if np.mean(phi > 0) >= ONE_SIGN else MAX if np.mean(phi < 0) >= ONE_SIGN else None


def _excess(extremal: Extremal) -> float:
    return float(max(margins(extremal.trajectory).relative.max(initial=0), end_errors(extremal.trajectory).max()))
