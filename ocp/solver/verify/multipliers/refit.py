"""Correction of the multipliers of state constraints, so that the switching functions vanish on boundary arcs.

Those of a transcription err by the square of its mesh width, which enters the gap in full where a control enters
linearly. This serves constraints of first order, whose rate depends on a control.
"""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, Mask, union
from ocp.solver.controls import MAX, Multipliers
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem

CELLS = 300  # on which the correction is constant; the residual falls about as many times
IMPULSE = 1e-7  # of the horizon: a shorter step holds an impulse


def first_order_effects(problem: MayerProblem, states: Array, inputs: Array, rows: Mask) -> tuple[Array, Array]:
    """For some rows of c: their gradients (points, rows, y), and those of their rates (points, rows, controls)."""
    none = np.zeros(states.shape[1])
    normals = [problem.vjp(states, inputs, none, row)[0] for row in np.eye(problem.constraint_count)[rows]]
    effects = [problem.vjp(states, inputs, normal)[1][:, problem.controls] for normal in normals]
    return np.stack(normals, axis=1), np.stack(effects, axis=1)


def refitted(extremal: Extremal) -> Multipliers | None:
    """One sweep backward: each cell's multiplier is changed to cancel the mean of phi on the cell before it."""
    trajectory, problem, given = extremal.trajectory, extremal.trajectory.problem, extremal.multipliers
    mesh, lengths, equalities = trajectory.mesh, np.diff(trajectory.mesh), problem.equalities & ~problem.mixed
    free = trajectory.policy.kinds[locate(trajectory.policy.times, mesh[:-1])] > MAX
    # A mixed constraint limits the states alone while its own controls are at their bounds.
    densities = np.where(equalities, np.inf, extremal.path_multipliers) * ~(free @ problem.involves.T)
    rows = densities.any(axis=0) & (problem.repeats.factor > 0)
    if not (rows.any() and problem.small):
        return None
    densities = densities[:, rows]
    counted = (densities > 0).any(axis=1)
    cells = np.cumsum(counted) * CELLS // np.count_nonzero(counted) + np.arange(len(free)) * CELLS // (3 * len(free))
    labels = np.column_stack([free, densities > 0, lengths < IMPULSE * mesh[-1], cells])
    firsts = np.flatnonzero(np.append(True, np.diff(labels, axis=0).any(axis=1)))
    edges, middles = np.append(mesh[firsts], mesh[-1]), (firsts + np.append(firsts[1:], len(free))) // 2
    widths, point = np.diff(edges), (trajectory.states[middles], trajectory.inputs[middles])
    normals, effects = first_order_effects(problem, *point, rows)
    weights = free[firsts] * problem.control_span(trajectory.controls)
    effects *= weights[:, None]
    if not np.any(effects[densities[firsts] > 0]):
        return None
    phi = np.add.reduceat(lengths[:, None] * (extremal.phi_start + extremal.phi_end), firsts) / (2 * widths[:, None])
    removable = np.minimum.reduceat(densities, firsts) * widths[:, None]
    identity = np.eye(len(problem.initial))
    columns = [problem.vjp(*point, one) for one in identity]
    by_state, by_input = (np.stack(part, axis=2) for part in zip(*columns, strict=True))
    half = by_state * widths[:, None, None] / 2
    if not np.isfinite([half.sum(), phi.sum(), effects.sum()]).all():
        return None
    transitions = np.linalg.pinv(identity - half) @ (identity + half)  # of the costate, by the trapezoidal rule
    costate, masses = np.zeros(len(identity)), np.zeros(removable.shape)
    for k in range(len(widths) - 1, 0, -1):
        costate, before = transitions[k] @ costate, k - 1 - (k > 1 and widths[k - 1] < IMPULSE * mesh[-1])
        if (active := (removable[k] > 0) & (removable[before] > 0)).any():
            reached = costate + half[before] @ costate
            residual = (phi[before] + by_input[before, problem.controls] @ reached) * weights[before]
            wanted = np.linalg.lstsq(effects[before, active].T, -residual, rcond=1e-6)[0]
            masses[k, active] = np.maximum(wanted, -removable[k, active])
            costate = costate + masses[k] @ normals[k]
    times = union(given.times, edges)
    limits = problem.repeats.joined(given.limits[locate(given.times, times[:-1])])
    limits[:, rows] += (masses / widths[:, None])[locate(edges, times[:-1])]
    return Multipliers(times, np.maximum(problem.repeats.split(limits), 0), given.final)
