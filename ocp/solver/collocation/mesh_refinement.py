"""Where a collocation mesh needs more intervals, from estimates of its errors (Betts, 2010, section 4.7)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocp.arrays import Array
from ocp.solver.collocation.export import nonlinear_kinds
from ocp.solver.collocation.multipliers import density_nodes, node_multipliers
from ocp.solver.collocation.radau import CollocationSolution, state_scale
from ocp.solver.controls import BOUNDARY, CHATTERING, SINGULAR
from ocp.solver.integrate.runge_kutta import rk4
from ocp.solver.integrate.scan import BatchOperations
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem

CONTROL_ERROR = 1e-4  # of a broken line, relative to the values that the control takes
EXCESS = 1e-6  # over a limit between the nodes
JUNCTION_WIDTH = 1e-4  # of the horizon: how closely the mesh closes in on a junction that is no variable
TOUCH_WIDTH = 3e-6  # of the horizon: likewise, on a point where a state touches its limit


class Targets(NamedTuple):
    rough: float  # IPOPT's tolerance before the arcs are known
    refined: float  # and after
    states: float  # the relative error of an interval
    mixed_excess: float  # how far a control may stray from its limit between the nodes


def targets_of(problem: MayerProblem) -> Targets:
    """Errors relative to each state's current size ask far more of one figure than errors relative to its peak.

    Where they are relative to the peak, the arcs can also depend on a billionth of the cost.
    """
    return Targets(1e-8, 1e-9, 1e-6, 2e-5) if problem.scales.relative else Targets(1e-10, 1e-10, 1e-8, 1e-6)


def interval_splits(solved: CollocationSolution, excess: Array, level: int) -> Array:
    """Into how many parts each interval should go."""
    problem, layout, controls = solved.problem, solved.layout, solved.controls
    targets = targets_of(problem)
    splits = (interval_errors(solved) / (targets.states / 30**level)) ** (1 / 6)
    # Along a limit, slack between the nodes costs as much as an excess gains.
    along = np.minimum(solved.excess(0.0), solved.excess(1.0)) > -EXCESS / 100
    mixed = problem.mixed
    astray = np.maximum(excess, -solved.excess(0.5) * along * mixed) / np.where(mixed, targets.mixed_excess, EXCESS)
    splits = np.maximum(splits, np.sqrt(astray.max(axis=1, initial=0) * 3**level))
    lengths = np.diff(solved.nodes)[:, None]
    slopes = (controls[:, 1] - controls[:, 0]) / lengths
    kinks = np.abs(np.diff(slopes, axis=0)) * (np.diff(layout.phase) == 0)[:, None] / solved.spread
    bend = np.maximum(np.pad(kinks, ((1, 0), (0, 0))), np.pad(kinks, ((0, 1), (0, 0)))) * lengths / 8
    splits = np.maximum(splits, np.sqrt(bend.max(axis=1, initial=0) / (CONTROL_ERROR / 4**level)))
    splits = np.where(splits > 1, np.minimum(1.2 * splits, 6), 1)
    if not problem.affine.all():
        change = np.any(np.diff(nonlinear_kinds(solved)[:, ~problem.affine], axis=0) != 0, axis=1)
        beside = np.pad(change, (1, 0)) | np.pad(change, (0, 1))
        splits = np.maximum(splits, np.minimum(beside * lengths[:, 0] / (JUNCTION_WIDTH * solved.nodes[-1]), 6))
    splits[lengths[:, 0] < 1e-5 * solved.nodes[-1]] = 1
    # A singular or boundary arc has equal intervals, so it is refined as a whole, and only for a lasting cause.
    for p in np.unique(layout.phase[np.isin(layout.kinds, (SINGULAR, BOUNDARY)).any(axis=1)]):
        inside = layout.phase == p
        splits[inside] = 2 if np.quantile(splits[inside], 0.9) > 1 and inside.sum() < 150 * 3**level else 1
    return splits


def touch_nodes(solved: CollocationSolution) -> list[float]:
    """New nodes that close in on each time at which a state touches a limit that has a price there."""
    problem, nodes, mass = solved.problem, solved.nodes, node_multipliers(solved)
    lone = (mass > 1e-4 * mass.sum(axis=0)) & ~density_nodes(solved, mass) & ~problem.mixed
    lone[np.isin(solved.layout.nodes, solved.layout.events)] = False
    lone[:-1][(solved.layout.kinds == CHATTERING).any(axis=1)] = False  # there they are without number
    added: list[float] = []
    for node, row in zip(*np.nonzero(lone), strict=True):
        width, least = np.diff(nodes[node - 1 : node + 2]).min(), TOUCH_WIDTH * nodes[-1]
        times = np.linspace(nodes[node - 1], nodes[node + 1], 401)
        inputs = solved.inputs(0.5)[locate(nodes, times)]
        peak = times[problem.constraints(solved.states_at(times), inputs)[:, row].argmax()]
        if width > 3 * least and all(abs(peak - time) > least for time in added):
            offsets = np.geomspace(least, width / 2, int(np.log2(width / least)))
            added += [peak, *(peak - offsets), *(peak + offsets)]
    return [time for time in added if np.abs(nodes - time).min() > TOUCH_WIDTH * nodes[-1] / 2 and 0 < time < nodes[-1]]


def interval_errors(solved: CollocationSolution) -> Array:
    """The relative error that each interval adds to the states, against extrapolated Runge-Kutta steps across it."""
    problem, exact = solved.problem, (16 * _across(solved, 6) - _across(solved, 3)) / 15
    errors = np.abs(exact - solved.states[:, -1]) / state_scale(problem, solved.states[:, -1])
    return np.nan_to_num(errors[:, ~problem.quadrature], nan=1.0, posinf=1.0).max(axis=1)


def _across(solved: CollocationSolution, parts: int) -> Array:
    """The state at each interval's end, by so many RK4 steps from its start."""
    y, h = solved.states[:, 0], np.diff(solved.nodes)[:, None] / parts
    slope = (solved.inputs(1.0) - solved.inputs(0.0)) / (2 * parts)
    for part in range(parts):
        (y,) = rk4(BatchOperations(solved.problem), y, h, (solved.inputs((part + 0.5) / parts), slope, 0 * slope))
    return y
