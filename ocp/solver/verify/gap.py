"""The optimality gap: the integral of H minus its least value over the controls, plus complementarity residuals.

For controls that enter linearly, this is the duality gap of Frank and Wolfe's method (Jaggi, 2013).
"""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, batches
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.integrate.states import SMALLEST, cost_scale
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem
from ocp.solver.shooting.descent import first_order_gain
from ocp.solver.verify.crossings import Crossings
from ocp.solver.verify.hamiltonian import Hamiltonian, nonlinear_gain
from ocp.solver.verify.margins import Margins, start_sizes
from ocp.solver.verify.multipliers.pointwise import best_multipliers

LEAST_SPAN = 1e-6  # an unbounded control that stays nearer to 0 gives no hint of its scale
NEGLIGIBLE_GAP = 1e-6  # of the cost: a bound on the gain that is this small needs no sharpening


def gain_left(extremal: Extremal, limits: Margins, zeros: Crossings | None) -> tuple[float, Array]:
    """The gap in units of cost, and each path multiplier integrated over time, (rows of c,).

    The gap includes each multiplier times its constraint's slack. So for any nonnegative multipliers it bounds the
    first-order decrease in cost from any feasible change of the controls.
    """
    trajectory, problem = extremal.trajectory, extremal.trajectory.problem
    lengths, controls = np.diff(trajectory.mesh), trajectory.controls
    lower, upper = finite_bounds(problem, controls)
    gain, ends, chosen = np.zeros(len(lengths)), [], np.zeros(extremal.path_multipliers.shape)
    integrated, complementarity = np.zeros((2, problem.constraint_count))
    for end, phi in enumerate((extremal.phi_start, extremal.phi_end)):
        nodes = slice(end, len(lengths) + end)
        slack = np.maximum(-limits.ends[end], 0)
        phi, multipliers = best_multipliers(extremal, nodes, phi, slack, limits.scale, (lower, upper))
        point = trajectory.states[nodes], trajectory.inputs, extremal.costates[nodes], multipliers
        hamiltonian = Hamiltonian(problem, lengths, *point, phi, lower, upper)
        gain += nonlinear_gain(hamiltonian, limits.scale, NEGLIGIBLE_GAP * cost_scale(trajectory))
        # A constant piece exceeds a mixed constraint on one half and has as much slack on the other, so keep the sign.
        complementarity += lengths @ (multipliers * np.where(problem.mixed, -limits.ends[end], slack)) / 2
        integrated += lengths @ multipliers / 2
        ends.append(phi)
        chosen += multipliers / 2
    rates = np.empty(controls.shape)
    for k in batches(len(lengths), controls.shape[1] + 1):
        rates[k] = _gain_rate(ends[0][k], ends[1][k], controls[k] - lower[k], upper[k] - controls[k])
    at_switches = 0.0
    if zeros is not None and trajectory.jumps is not None:
        rates[locate(trajectory.mesh, zeros.switches.times), zeros.switches.owner] = 0.0
        at_switches = _gain_at_switches(extremal, zeros)
    gain += 2 * rates[:, problem.affine].sum(axis=1)
    along_path = float(gain @ lengths / 2 + at_switches + np.maximum(complementarity, 0).sum())
    moves = np.minimum(problem.upper - problem.lower, _sizes(controls))
    return along_path + _end_slack(extremal) + _costate_error(extremal, chosen, moves), integrated


def held_gain(extremal: Extremal, limits: Margins) -> tuple[float, Array]:
    """As `gain_left`, where only a whole period's level can change. It is infinite unless the controls are held."""
    trajectory, problem = extremal.trajectory, extremal.trajectory.problem
    mesh, edges = trajectory.mesh, problem.periods_until(trajectory.policy.horizon)
    lengths, middles, levels = np.diff(mesh), (mesh[:-1] + mesh[1:]) / 2, trajectory.controls_at(edges[:-1])
    periods, integrals = locate(edges, mesh[:-1]), np.zeros(levels.shape)
    simpson = extremal.phi_start + 4 * extremal.switching_at(middles) + extremal.phi_end
    np.add.at(integrals, periods, lengths[:, None] * simpson / 6)
    gain = first_order_gain(integrals, levels, *finite_bounds(problem, levels)).sum()
    gain += lengths @ np.vecdot(extremal.path_multipliers, np.maximum(-limits.ends, 0).mean(axis=0))
    held = np.array_equal(trajectory.controls, levels[periods]) and np.isin(edges, mesh).all()
    return float(gain + _end_slack(extremal)) if held else np.inf, lengths @ extremal.path_multipliers


def _sizes(controls: Array) -> Array:
    sizes = 2 * np.abs(controls).max(axis=0, initial=0)
    return np.where(sizes > LEAST_SPAN, sizes, 1.0)


def finite_bounds(problem: MayerProblem, controls: Array) -> tuple[Array, Array]:
    """Like `controls`. One that has no bound is moved by as much as twice its largest magnitude."""
    if np.isfinite(problem.upper - problem.lower).all():
        return np.broadcast_to(problem.lower, controls.shape), np.broadcast_to(problem.upper, controls.shape)
    span = _sizes(controls)
    lower = np.where(np.isfinite(problem.lower), problem.lower, controls - span)
    return lower, np.where(np.isfinite(problem.upper), problem.upper, controls + span)


def _costate_error(extremal: Extremal, chosen: Array, moves: Array) -> float:
    """What the gap may miss because the costates were integrated with other multipliers than those `chosen` pointwise.

    It is the square of the relative change that this makes in the first-order gain, if the controls move by `moves`.
    """
    trajectory, problem = extremal.trajectory, extremal.trajectory.problem
    if problem.scales.relative or not problem.mixed.any() or not problem.reads[problem.mixed].any():
        return 0.0
    point, lengths = (trajectory.states[:-1], trajectory.inputs), np.diff(trajectory.mesh)
    rates = problem.vjp(*point, np.zeros(len(problem.initial)), (chosen - extremal.path_multipliers) * problem.mixed)[0]
    errors = np.cumsum((lengths[:, None] * rates)[::-1], axis=0)[::-1]
    change = lengths @ np.abs(problem.vjp(*point, errors)[1][:, problem.controls]) @ moves
    change += np.abs(errors[0]) @ (start_sizes(trajectory) * (problem.start_lower < problem.start_upper))
    return float(change**2 / (cost_scale(trajectory) + SMALLEST))


def _end_slack(extremal: Extremal) -> float:
    """The slack in each inequality at the horizon, times its multiplier. It is infinite if that has the wrong sign."""
    problem, multipliers = extremal.trajectory.problem, extremal.multipliers.final
    counted, states = (problem.end_lower < problem.end_upper) & (multipliers != 0), extremal.trajectory.states
    slack = np.where(multipliers > 0, problem.end_upper, problem.end_lower) - problem.end_values(states[0], states[-1])
    return float(np.maximum(multipliers[counted] * slack[counted], 0).sum())


def _gain_at_switches(extremal: Extremal, zeros: Crossings) -> float:
    """The gap from the steps that contain a control's own switches, integrated between those switches."""
    mesh, problem, switches = extremal.trajectory.mesh, extremal.trajectory.problem, zeros.switches
    times, owner, k = switches.times, switches.owner, locate(mesh, switches.times)
    follows = (np.diff(owner, prepend=-1) == 0) & (np.diff(k, prepend=-1) == 0)
    span, rising = (problem.upper - problem.lower)[owner], switches.signs > 0
    start = np.where(follows, np.roll(times, 1), mesh[k])
    first = np.where(follows, np.roll(zeros.phi, 1), extremal.phi_start[k, owner])
    before = (times - start) * _gain_rate(first, zeros.phi, span * ~rising, span * rising)
    after = (mesh[k + 1] - times) * _gain_rate(zeros.phi, extremal.phi_end[k, owner], span * rising, span * ~rising)
    return float(before.sum() + after[~np.roll(follows, -1)].sum())


def _gain_rate(first: Array, last: Array, above: Array, below: Array) -> Array:
    """The mean gap for a linear phi, if the control is `above` its lower bound and `below` its upper one by so much."""
    return _positive_mean(first, last) * above + _positive_mean(-first, -last) * below


def _positive_mean(first: Array, last: Array) -> Array:
    """The mean of the positive part of a straight line."""
    positive = np.maximum(first, 0) + np.maximum(last, 0)
    return positive / 2 * (positive / np.maximum(np.abs(first) + np.abs(last), 1e-300))
