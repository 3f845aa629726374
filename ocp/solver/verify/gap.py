"""The optimality gap: the integral of H minus its least value over the controls, plus complementarity residuals.

For controls that enter linearly, this is the duality gap of Frank and Wolfe's method (Jaggi, 2013).
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ocp.arrays import Array, Mask
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.mesh import locate
from ocp.solver.shooting.descent import first_order_gain
from ocp.solver.verify.crossings import Crossings
from ocp.solver.verify.margins import Margins

TRIED_VALUES = 9  # of a control that enters nonlinearly, in the search for a lower Hamiltonian
LINEARITY = 1e-9  # the relative residual within which phi counts as linear in its control; rounding is smaller


def gain_left(extremal: Extremal, limits: Margins, zeros: Crossings | None) -> tuple[float, Array]:
    """The gap in units of cost, and each path multiplier integrated over time, (rows of c,).

    The gap includes each multiplier times its constraint's slack. So for any nonnegative multipliers it bounds the
    first-order decrease in cost from any feasible change of the controls.
    """
    trajectory, problem = extremal.trajectory, extremal.trajectory.problem
    lengths, controls = np.diff(trajectory.mesh), trajectory.controls
    span = problem.control_span(controls)
    lower = np.where(np.isfinite(problem.lower), problem.lower, controls - span)
    upper = np.where(np.isfinite(problem.upper), problem.upper, controls + span)
    gain, ends = np.zeros(len(lengths)), []
    integrated, complementarity = np.zeros((2, problem.constraint_count))
    for end, phi in enumerate((extremal.phi_start, extremal.phi_end)):
        nodes = slice(end, len(lengths) + end)
        slack = np.maximum(-limits.ends[end], 0)
        phi, multipliers = _best_multipliers(extremal, nodes, phi, slack, (lower, upper))
        gain += _nonlinear_gain(extremal, nodes, phi, multipliers, (lower, upper))
        # A constant piece exceeds a mixed constraint on one half and has as much slack on the other, so keep the sign.
        complementarity += lengths @ (multipliers * np.where(problem.mixed, -limits.ends[end], slack)) / 2
        integrated += lengths @ multipliers / 2
        ends.append(phi)
    rates = _gain_rate(ends[0], ends[1], controls - lower, upper - controls)
    at_switches = 0.0
    if zeros is not None and trajectory.jumps is not None:
        rates[locate(trajectory.mesh, zeros.switches.times), zeros.switches.owner] = 0.0
        at_switches = _gain_at_switches(extremal, zeros)
    gain += 2 * rates[:, problem.affine].sum(axis=1)
    along_path = float(gain @ lengths / 2 + at_switches + np.maximum(complementarity, 0).sum())
    return along_path + _end_slack(extremal), integrated


def _end_slack(extremal: Extremal) -> float:
    """The slack in each inequality at the horizon, times its multiplier. It is infinite if that has the wrong sign."""
    problem, multipliers = extremal.trajectory.problem, extremal.multipliers.final
    counted = (problem.final_lower < problem.final_upper) & (multipliers != 0)
    slack = np.where(multipliers > 0, problem.final_upper, problem.final_lower) - extremal.trajectory.states[-1]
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


def _best_multipliers(
    extremal: Extremal, nodes: slice, phi: Array, slack: Array, bounds: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Phi and the multipliers (steps, rows of c), chosen pointwise for mixed constraints to minimise the gap."""
    trajectory, problem = extremal.trajectory, extremal.trajectory.problem
    rows = np.flatnonzero(problem.mixed & extremal.path_multipliers.any(axis=0))
    if not len(rows):
        return phi, extremal.path_multipliers
    phi, multipliers = phi.copy(), extremal.path_multipliers.copy()
    lower, upper = (np.broadcast_to(bound, phi.shape) for bound in bounds)
    vjp = partial(problem.vjp, trajectory.states[nodes], trajectory.inputs)
    for row in rows:
        used, k = problem.involves[row], np.flatnonzero(multipliers[:, row] > 0)
        place = np.ix_(k, used)
        gradient = vjp(np.zeros(trajectory.states[nodes].shape), np.eye(problem.constraint_count)[row])[1]
        effect = gradient[:, problem.controls][place]
        unconstrained = phi[place] - multipliers[k, row, None] * effect
        # The gain is convex and piecewise linear in the multiplier, with a breakpoint where each phi changes sign.
        breakpoints = np.where(effect != 0, -unconstrained / effect, np.inf)
        order = np.argsort(breakpoints, axis=1)
        gains = first_order_gain(-effect, trajectory.controls[place], lower[place], upper[place])
        first_slope = slack[k, row] - gains.sum(axis=1)
        increases = np.take_along_axis(np.abs(effect) * (upper - lower)[place], order, 1)
        rising = first_slope[:, None] + np.cumsum(increases, axis=1) >= -1e-12 * np.abs(first_slope[:, None])
        best = np.take_along_axis(breakpoints, order, 1)[np.arange(len(k)), np.argmax(rising, axis=1)]
        multipliers[k, row] = np.where(np.isfinite(best) & (first_slope < 0), np.maximum(best, 0), 0)
        phi[place] = unconstrained + multipliers[k, row, None] * effect
    return phi, multipliers


def _quadratic_gain(
    extremal: Extremal, nodes: slice, phi: Array, multipliers: Array, bounds: tuple[Array, Array], moved: Mask
) -> tuple[Mask, Array]:
    """The `moved` controls in which H is a quadratic that involves no other, and its decrease (steps, controls).

    All take the tried values at once, each in its own order, so the work does not grow with their number.
    """
    trajectory, problem = extremal.trajectory, extremal.trajectory.problem
    (lower, upper), u, inputs = bounds, trajectory.controls, trajectory.inputs.copy()

    def change(values: Array) -> Array:
        inputs[:, problem.controls] = np.where(moved, values, u)
        gradient = problem.vjp(trajectory.states[nodes], inputs, extremal.costates[nodes], multipliers)[1]
        return np.asarray(gradient[:, problem.controls] - phi)

    farther = np.where(upper - u > u - lower, upper, lower)
    curvature, quadratic = change(farther) / (farther - u), moved.copy()
    allowed = LINEARITY * (np.abs(phi) + np.abs(curvature) * (upper - lower))
    for shares in np.random.default_rng(0).permuted(np.linspace(0 * moved, 1, TRIED_VALUES), axis=0):
        values = lower + shares * (upper - lower)
        quadratic &= np.all(np.abs(change(values) - curvature * (values - u)) <= allowed, axis=0)
    moves = np.array([np.clip(-phi / np.maximum(curvature, 1e-300), lower - u, upper - u), lower - u, upper - u])
    return quadratic & np.isfinite(allowed).all(axis=0), np.max(-moves * (phi + curvature * moves / 2), axis=0)


def _nonlinear_gain(
    extremal: Extremal, nodes: slice, phi: Array, multipliers: Array, bounds: tuple[Array, Array]
) -> Array:
    """For controls that enter nonlinearly: the decrease in H (steps,) by a Newton step or a search of their range."""
    trajectory, problem = extremal.trajectory, extremal.trajectory.problem
    states, costates, total = trajectory.states[nodes], extremal.costates[nodes], np.zeros(len(phi))

    def hamiltonian(inputs: Array) -> Array:
        dynamics = np.vecdot(costates, problem.rates(states, inputs))
        return dynamics + np.vecdot(multipliers, problem.constraints(states, inputs))

    searched = ~problem.affine & (problem.lower < problem.upper)
    if np.count_nonzero(searched) > 1:
        quadratic, gains = _quadratic_gain(extremal, nodes, phi, multipliers, bounds, searched)
        searched, total = searched & ~quadratic, gains[:, quadratic].sum(axis=1)
    for j in np.flatnonzero(searched):
        column, u = problem.controls[j], trajectory.controls[:, j]
        lower, upper = (np.broadcast_to(bound, phi.shape)[:, j] for bound in bounds)
        inputs = trajectory.inputs.copy()
        increment = 1e-6 * (upper - lower) * np.where(upper - u > u - lower, 1, -1)
        inputs[:, column] = u + increment
        curvature = (problem.vjp(states, inputs, costates, multipliers)[1][:, column] - phi[:, j]) / increment
        newton = np.clip(u - phi[:, j] / np.maximum(curvature, 1e-300), lower, upper)
        here = least = hamiltonian(trajectory.inputs)
        for value in (newton, *np.linspace(lower, upper, TRIED_VALUES)):
            inputs[:, column] = value
            least = np.fmin(least, hamiltonian(inputs))
        total += here - least
    return total
