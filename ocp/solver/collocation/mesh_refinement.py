"""Where a collocation mesh needs more intervals, from estimates of its errors (Betts, 2010, section 4.7)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocp.arrays import Array, quantile
from ocp.solver.collocation.export import nonlinear_kinds
from ocp.solver.collocation.multipliers import density_nodes, node_multipliers
from ocp.solver.collocation.radau import CollocationSolution, state_scale
from ocp.solver.controls import BOUNDARY, CHATTERING, MAX, SINGULAR
from ocp.solver.integrate.runge_kutta import rk4
from ocp.solver.integrate.scan import BatchOperations
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.limits import CONTROL_EXCESS, STATE_EXCESS

CONTROL_ERROR = 1e-4  # of a piecewise linear control, relative to its scale
SMOOTH_CONTROL_ERROR = 5e-4  # likewise for a custom problem's nonlinear control, whose error enters the gap squared
EXCESS = 1e-6  # the relative violation of a state constraint allowed between the nodes
FREE_ARC = 150  # the intervals beyond which a singular or boundary arc is not divided; many arcs share them
JUNCTION_WIDTH = 1e-4  # of the horizon: the mesh width to reach at a junction that is not a variable
TOUCH_WIDTH = 3e-6  # of the horizon: likewise, on a point where a state touches its limit


class Targets(NamedTuple):
    rough: float  # IPOPT's tolerance before the arcs are known
    refined: float  # and after
    states: float  # the relative error of an interval
    mixed_excess: float  # the relative residual of an active mixed constraint between the nodes


def targets_of(problem: MayerProblem) -> Targets:
    """Tolerances are looser where errors are relative to each state's current size, which is the stricter measure.

    Where errors are relative to a state's peak, the arcs can also depend on changes of 1e-9 in the cost.
    """
    return Targets(1e-8, 1e-9, 1e-6, 2e-5) if problem.scales.relative else Targets(1e-10, 1e-10, 1e-8, 1e-6)


def interval_splits(solved: CollocationSolution, excess: Array, level: int) -> Array:
    """The number of parts (intervals,) for each interval, given the relative `excess` (intervals, rows of c)."""
    problem, layout, controls = solved.problem, solved.layout, solved.controls
    targets = targets_of(problem)
    # A singular control corrects the errors that the states bring to its arc, within a few intervals.
    bang = np.all(layout.kinds <= MAX, axis=1) & np.any(layout.kinds == SINGULAR) & (not problem.scales.relative)
    splits = (interval_errors(solved) * np.where(bang, 10, 1) / (targets.states / 30**level)) ** (1 / 6)
    # On a boundary arc, slack between the nodes changes the cost as much as a violation does.
    active = np.minimum(solved.excess(0.0), solved.excess(1.0)) > -EXCESS / 100
    mixed = problem.mixed
    residual = np.maximum(excess, -solved.excess(0.5) * active * mixed) / np.where(mixed, targets.mixed_excess, EXCESS)
    splits = np.maximum(splits, np.sqrt(residual.max(axis=1, initial=0) * 3**level))
    lengths = np.diff(solved.nodes)[:, None]
    slopes = (controls[:, 1] - controls[:, 0]) / lengths
    kinks = np.abs(np.diff(slopes, axis=0)) * (np.diff(layout.phase) == 0)[:, None] / solved.control_scale
    control_error = np.maximum(np.pad(kinks, ((1, 0), (0, 0))), np.pad(kinks, ((0, 1), (0, 0)))) * lengths / 8
    allowed = np.where(problem.affine | problem.scales.relative, CONTROL_ERROR, SMOOTH_CONTROL_ERROR) / 4**level
    splits = np.maximum(splits, np.sqrt((control_error / allowed).max(axis=1, initial=0)))
    splits = np.where(splits > 1, np.minimum(1.2 * splits, 6), 1)
    if not problem.affine.all():
        change = np.any(np.diff(nonlinear_kinds(solved)[:, ~problem.affine], axis=0) != 0, axis=1)
        beside = np.pad(change, (1, 0)) | np.pad(change, (0, 1))
        splits = np.maximum(splits, np.minimum(beside * lengths[:, 0] / (JUNCTION_WIDTH * solved.nodes[-1]), 6))
    splits[lengths[:, 0] < 1e-5 * solved.nodes[-1]] = 1
    # A singular or boundary arc has equal intervals, so it is divided as a whole, if a tenth of them need it.
    free = np.isin(layout.kinds, (SINGULAR, BOUNDARY)).any(axis=1)
    for p in np.unique(layout.phase[free]):
        inside = layout.phase == p
        most = FREE_ARC * 3**level * np.clip(2 * lengths[inside].sum() / lengths[free].sum(), 0.1, 1)
        splits[inside] = min(np.ceil(quantile(splits[inside], 0.9)), np.ceil(most / inside.sum()))
    return splits


def is_within_limits(problem: MayerProblem, excess: Array) -> bool:
    """Whether the relative `excess` (intervals, rows of c) leaves room for the error of the exported pieces."""
    return bool(np.all(excess < np.where(problem.mixed, CONTROL_EXCESS, STATE_EXCESS) / 3))


def touch_nodes(solved: CollocationSolution) -> list[float]:
    """New nodes, graded toward each touch point: an isolated time at which a state constraint has a multiplier."""
    problem, nodes, mass = solved.problem, solved.nodes, node_multipliers(solved)
    isolated = (mass > 1e-4 * mass.sum(axis=0)) & ~density_nodes(solved, mass) & ~problem.mixed
    isolated[np.isin(solved.layout.nodes, solved.layout.events)] = False
    isolated[:-1][(solved.layout.kinds == CHATTERING).any(axis=1)] = False  # a chattering arc has infinitely many
    added: list[float] = []
    for node, row in zip(*np.nonzero(isolated), strict=True):
        width, least = np.diff(nodes[node - 1 : node + 2]).min(), TOUCH_WIDTH * nodes[-1]
        times = np.linspace(nodes[node - 1], nodes[node + 1], 401)
        inputs = solved.inputs(0.5)[locate(nodes, times)]
        peak = times[problem.constraints(solved.states_at(times), inputs)[:, row].argmax()]
        if width > 3 * least and all(abs(peak - time) > least for time in added):
            offsets = np.geomspace(least, width / 2, int(np.log2(width / least)))
            added += [peak, *(peak - offsets), *(peak + offsets)]
    return [time for time in added if np.abs(nodes - time).min() > TOUCH_WIDTH * nodes[-1] / 2 and 0 < time < nodes[-1]]


def interval_errors(solved: CollocationSolution) -> Array:
    """Each interval's relative local error in the states, against RK4 with Richardson extrapolation."""
    problem, exact = solved.problem, (16 * _integrated(solved, 6) - _integrated(solved, 3)) / 15
    errors = np.abs(exact - solved.states[:, -1]) / state_scale(problem, solved.states[:, -1])
    return np.nan_to_num(errors[:, ~problem.quadrature], nan=1.0, posinf=1.0).max(axis=1, initial=0.0)


def _integrated(solved: CollocationSolution, parts: int) -> Array:
    """The state at each interval's end, by `parts` RK4 steps from its start."""
    y, h = solved.states[:, 0], np.diff(solved.nodes)[:, None] / parts
    slope = (solved.inputs(1.0) - solved.inputs(0.0)) / (2 * parts)
    for part in range(parts):
        (y,) = rk4(BatchOperations(solved.problem), y, h, (solved.inputs((part + 0.5) / parts), slope, 0 * slope))
    return y
