"""How far an extremal is from the minimum principle, and from its limits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp.policy import Array
from ocp.solution import LimitReport
from ocp.solver.crossings import Crossings
from ocp.solver.flow import Extremal, Flow
from ocp.solver.shooting import first_order_gain
from ocp.solver.system import locate
from ocp.solver.transcribe import control_span

REACHED = 1e-4  # the relative slack within which a limit is reported as active
TRIED_VALUES = 9  # of a control that enters nonlinearly, in the search for a lower Hamiltonian


@dataclass(frozen=True, eq=False)
class Margins:
    """The greatest value of each row of c along a flow, between the nodes too."""

    excess: Array
    times: Array
    scale: Array
    ends: Array  # (2, steps, limits): c at the two ends of each step

    @property
    def relative(self) -> Array:
        return self.excess / self.scale


def limit_report(name: str, scale: float, excess: float, time: float | None, price: float) -> LimitReport:
    """A limit with slack has no price, whatever trace of one the barrier left."""
    active = bool(excess >= -REACHED * scale)
    return LimitReport(name, active, float(excess), time, float(price) * active)


def margins(flow: Flow) -> Margins:
    system, mesh = flow.system, flow.mesh
    if not system.limit_count:
        return Margins(np.zeros(0), np.zeros(0), np.ones(0), np.zeros((2, len(flow.inputs), 0)))
    first, last = system.limits(flow.states[:-1], flow.inputs), system.limits(flow.states[1:], flow.inputs)
    middle = first if system.rations else system.limits(flow.states_at((mesh[:-1] + mesh[1:]) / 2), flow.inputs)
    # The top of the parabola through the three values on each step.
    bend, slope = 2 * (first - 2 * middle + last), 4 * middle - 3 * first - last
    within = np.where(bend < 0, np.clip(-slope / np.minimum(2 * bend, -1e-300), 0, 1), last > first)
    tops = np.nan_to_num(first + within * (slope + within * bend), nan=np.inf)
    k, rows = tops.argmax(axis=0), np.arange(system.limit_count)
    times = mesh[k] + within[k, rows] * np.diff(mesh)[k]
    return Margins(tops[k, rows], times, system.limit_scale(flow.states[:-1], flow.inputs), np.array([first, last]))


def gain_left(extremal: Extremal, limits: Margins, zeros: Crossings | None) -> tuple[float, Array]:
    """The first-order gain that is left, and each limit's multiplier integrated over time.

    The gain counts a price on a limit that has slack. It then bounds from above what any change of the controls that
    keeps the limits can gain to first order, whatever multipliers were used.
    """
    flow, system = extremal.flow, extremal.flow.system
    lengths, controls = np.diff(flow.mesh), flow.controls
    span = control_span(system, controls)
    lower = np.where(np.isfinite(system.lower), system.lower, controls - span)
    upper = np.where(np.isfinite(system.upper), system.upper, controls + span)
    gain, ends = np.zeros(len(lengths)), []
    integrated, unused = np.zeros((2, system.limit_count))
    for end, phi in enumerate((extremal.opening, extremal.closing)):
        nodes = slice(end, len(lengths) + end)
        slack = np.maximum(-limits.ends[end], 0)
        phi, prices = _repriced(extremal, nodes, phi, slack, (lower, upper))
        gain += _curved_gain(extremal, nodes, phi, prices, (lower, upper))
        # A constant piece passes a limit on its control for half its length, and falls as far short for the rest.
        unused += lengths @ (prices * np.where(system.mixed, -limits.ends[end], slack)) / 2
        integrated += lengths @ prices / 2
        ends.append(phi)
    rates = _gain_rate(ends[0], ends[1], controls - lower, upper - controls)
    beside = 0.0
    if zeros is not None and flow.jumps is not None:
        rates[locate(flow.mesh, zeros.switches.times), zeros.switches.owner] = 0.0
        beside = _gain_beside(extremal, zeros)
    gain += 2 * rates[:, system.affine].sum(axis=1)
    return float(gain @ lengths / 2 + beside + np.maximum(unused, 0).sum()), integrated


def _gain_beside(extremal: Extremal, zeros: Crossings) -> float:
    """The gain of each control over the steps that hold its own switches, piece by piece."""
    mesh, system, switches = extremal.flow.mesh, extremal.flow.system, zeros.switches
    times, owner, k = switches.times, switches.owner, locate(mesh, switches.times)
    follows = (np.diff(owner, prepend=-1) == 0) & (np.diff(k, prepend=-1) == 0)
    span, rising = (system.upper - system.lower)[owner], switches.signs > 0
    start = np.where(follows, np.roll(times, 1), mesh[k])
    first = np.where(follows, np.roll(zeros.phi, 1), extremal.opening[k, owner])
    before = (times - start) * _gain_rate(first, zeros.phi, span * ~rising, span * rising)
    after = (mesh[k + 1] - times) * _gain_rate(zeros.phi, extremal.closing[k, owner], span * rising, span * ~rising)
    return float(before.sum() + after[~np.roll(follows, -1)].sum())


def _gain_rate(first: Array, last: Array, above: Array, below: Array) -> Array:
    """The mean gain under a straight phi, for a control so far above its lower bound and below its upper one."""
    return _positive_mean(first, last) * above + _positive_mean(-first, -last) * below


def _positive_mean(first: Array, last: Array) -> Array:
    """The mean of the positive part of a straight line."""
    positive = np.maximum(first, 0) + np.maximum(last, 0)
    return positive / 2 * (positive / np.maximum(np.abs(first) + np.abs(last), 1e-300))


def _repriced(
    extremal: Extremal, nodes: slice, phi: Array, slack: Array, bounds: tuple[Array, Array]
) -> tuple[Array, Array]:
    """A limit that holds a control has a best multiplier at each instant, which no constant piece can follow."""
    flow, system = extremal.flow, extremal.flow.system
    rows = np.flatnonzero(system.mixed & extremal.prices.any(axis=0))
    if not len(rows):
        return phi, extremal.prices
    phi, prices = phi.copy(), extremal.prices.copy()
    lower, upper = (np.broadcast_to(bound, phi.shape) for bound in bounds)
    pull = system.linearize(flow.states[nodes], flow.inputs)[1]
    for row in rows:
        used, k = system.involves[row], np.flatnonzero(prices[:, row] > 0)
        place = np.ix_(k, used)
        effect = pull(np.zeros(flow.states[nodes].shape), np.eye(system.limit_count)[row])[1][:, system.controls][place]
        bare = phi[place] - prices[k, row, None] * effect
        # The gain is convex and piecewise linear in the multiplier, with a corner where each phi changes sign.
        corners = np.where(effect != 0, -bare / effect, np.inf)
        order = np.argsort(corners, axis=1)
        falling = slack[k, row] - first_order_gain(-effect, flow.controls[place], lower[place], upper[place]).sum(
            axis=1
        )
        slopes = falling[:, None] + np.cumsum(
            np.take_along_axis(np.abs(effect) * (upper - lower)[place], order, 1), axis=1
        )
        best = np.take_along_axis(corners, order, 1)[
            np.arange(len(k)), np.argmax(slopes >= -1e-12 * np.abs(falling[:, None]), axis=1)
        ]
        prices[k, row] = np.where(np.isfinite(best) & (falling < 0), np.maximum(best, 0), 0)
        phi[place] = bare + prices[k, row, None] * effect
    return phi, prices


def _curved_gain(extremal: Extremal, nodes: slice, phi: Array, prices: Array, bounds: tuple[Array, Array]) -> Array:
    """For controls that enter nonlinearly: the fall in H by a Newton step, or by a jump to any of a row of values."""
    flow, system = extremal.flow, extremal.flow.system
    states, costates, total = flow.states[nodes], extremal.costates[nodes], np.zeros(len(phi))

    def hamiltonian(inputs: Array) -> Array:
        return np.vecdot(costates, system.linearize(states, inputs)[0]) + np.vecdot(
            prices, system.limits(states, inputs)
        )

    for j in np.flatnonzero(~system.affine & (system.lower < system.upper)):
        column, u = system.controls[j], flow.controls[:, j]
        lower, upper = (np.broadcast_to(bound, phi.shape)[:, j] for bound in bounds)
        inputs = flow.inputs.copy()
        nudge = 1e-6 * (upper - lower) * np.where(upper - u > u - lower, 1, -1)
        inputs[:, column] = u + nudge
        bend = (system.linearize(states, inputs)[1](costates, prices)[1][:, column] - phi[:, j]) / nudge
        newton = np.clip(u - phi[:, j] / np.maximum(bend, 1e-300), lower, upper)
        here = least = hamiltonian(flow.inputs)
        for value in (newton, *np.linspace(lower, upper, TRIED_VALUES)):
            inputs[:, column] = value
            least = np.fmin(least, hamiltonian(inputs))
        total += here - least
    return total
