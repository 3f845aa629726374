"""The accurate course of a plan: states and costates by Dormand-Prince steps under error control.

The mesh is adapted as a whole, sweep by sweep, so that each sweep is one compiled loop. It owes nothing to the meshes
on which the plan was found. It has a node at each of the plan's jumps, or straddles them if they are too many.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ocp.policy import Array, Side
from ocp.solution import Multipliers
from ocp.solver.accuracy import ORDER, demand, splits_for, spread, step_errors, within
from ocp.solver.march import Inputs, dp_backward, dp_forward, march_back
from ocp.solver.plan import Plan
from ocp.solver.resume import sweep
from ocp.solver.straddle import CROWDED, Jumps, jumps_of
from ocp.solver.system import Index, Mask, System, locate, subdivide, widening

# Estimated error of a step, relative to each state's own size, by whether the system is small. The estimate is of the
# lower order: costs come out good to about 1e-10, or at worst to a few times this figure for a wave still growing at T.
STATE_TOLERANCE = {True: 1.5e-9, False: 1e-8}
# Costates only place the switches and measure the gap, and both are second order in the cost.
COSTATE_TOLERANCE = 1e-6
SMALLEST = 1e-280  # below it, floating point has no relative accuracy left to control
OPENING = 144  # the time, in full steps, over which the first mesh widens to them; most sweeps then pass at once
NARROW = 32  # NumPy is slow to reduce over the rows of a table with fewer columns
MOST_SWEEPS = 12
MOST_VALUES = 1e8  # steps times states


@dataclass(frozen=True, eq=False)
class Flow:
    system: System
    plan: Plan
    mesh: Array  # (steps + 1,)
    jumps: Jumps | None  # those of the plan, if steps straddle them
    coefficients: Inputs  # of the inputs over each step, each (steps, v)
    states: Array  # (steps + 1, y)
    cost: float
    accurate: bool  # whether the tolerances were met
    demand: Array  # (steps,): the steps, or share of one, that the error of each would ask for, whatever the stride

    @cached_property
    def inputs(self) -> Array:
        """At the start of each step."""
        if self.jumps is None:
            return self.coefficients[0]
        return _opening_inputs(self.system, self.plan, self.mesh[:-1], self.mesh[1:])

    @property
    def controls(self) -> Array:
        return self.inputs[:, self.system.controls]

    def controls_at(self, times: Array, side: Side = "right") -> Array:
        return self.plan.values[locate(self.plan.times, times, side)]

    def states_at(self, times: Array, side: Side = "right") -> Array:
        k = locate(self.mesh, times, side)
        slopes = self.system.linearize(self.states[np.array([k, k + 1])], self.inputs[np.array([k, k])])[0]
        states = hermite(self.mesh, self.states, k, times, *slopes)
        if (rough := self.straddling(k)).any():
            starts, ends = self.mesh[k[rough]], times[rough]
            inputs, lengths = self.inputs_over(starts, ends), (ends - starts)[:, None]
            states[rough] = dp_forward(self.system.linearize, self.states[k[rough]], lengths, inputs)[0]
        return states

    def straddling(self, k: Index) -> Mask:
        """Whether each of the steps k holds a jump."""
        return (
            np.zeros(len(k), dtype=bool)
            if self.jumps is None
            else self.jumps.any_within(self.mesh[k], self.mesh[k + 1])
        )

    def inputs_over(self, starts: Array, ends: Array) -> Inputs:
        return step_inputs(self.system, self.plan, self.jumps, starts, ends)


@dataclass(frozen=True, eq=False)
class Extremal:
    """A flow with its costates. It is a true extremal only if verification says so."""

    flow: Flow
    multipliers: Multipliers
    costates: Array  # (steps + 1, y)
    prices: Array  # (steps, limits): the multipliers of the limits
    opening: Array  # (steps, controls): the switching function at the start of each step
    closing: Array  # and at its end

    def states_at(self, times: Array, side: Side = "right") -> Array:
        return self.flow.states_at(times, side)

    def controls_at(self, times: Array, side: Side = "right") -> Array:
        return self.flow.controls_at(times, side)

    def costates_at(self, times: Array, side: Side = "right") -> Array:
        flow = self.flow
        k = locate(flow.mesh, times, side)
        ends, twice = np.array([k, k + 1]), np.array([k, k])
        pull = flow.system.linearize(flow.states[ends], flow.inputs[twice])[1]
        slopes = -pull(self.costates[ends], self.prices[twice])[0]
        costates = hermite(flow.mesh, self.costates, k, times, *slopes)
        if (rough := flow.straddling(k)).any():
            costates[rough] = self.step_back(times[rough])[0]
        return costates

    def step_back(self, times: Array) -> tuple[Array, Array]:
        """The costates and the switching functions at each time, by one step from the next node."""
        flow, system, k = self.flow, self.flow.system, locate(self.flow.mesh, times)
        ends = flow.mesh[k + 1]
        inputs, lengths = flow.inputs_over(times, ends), (ends - times)[:, None]
        stepped = dp_backward(
            system.linearize, self.costates[k + 1], lengths, inputs, flow.states[k + 1], self.prices[k]
        )
        return stepped[0], stepped[2][:, system.controls]

    def switching_near(self, times: Array) -> Array:
        """By a straight line across each step, which will do for a guess."""
        mesh, k = self.flow.mesh, locate(self.flow.mesh, times)
        share = ((times - mesh[k]) / (mesh[k + 1] - mesh[k]))[:, None]
        return (1 - share) * self.opening[k] + share * self.closing[k]

    def switching_at(self, times: Array, side: Side = "right") -> Array:
        flow = self.flow
        k = locate(flow.mesh, times, side)
        pull = flow.system.linearize(flow.states_at(times, side), flow.inputs[k])[1]
        return pull(self.costates_at(times, side), self.prices[k])[1][:, flow.system.controls]


def hermite(mesh: Array, values: Array, k: np.ndarray, times: Array, opening: Array, closing: Array) -> Array:
    """Cubic interpolation within the steps k, given the slopes at their two ends."""
    h = (mesh[k + 1] - mesh[k])[:, None]
    s = (times - mesh[k])[:, None] / h
    blend = s * s * (3 - 2 * s)
    return (1 - blend) * values[k] + blend * values[k + 1] + h * s * (1 - s) * ((1 - s) * opening - s * closing)


def simulate(system: System, plan: Plan, nodes: Array | None = None, lent: bool = False, stride: int = 1) -> Flow:
    """The states and cost of a plan, on a mesh that includes `nodes`. See `march` for states that are `lent`.

    A `stride` above 1 gives a mere guess, from steps so many times as long as the tolerances allow.
    """
    step, widening_steps = stride * full_step(system, plan.horizon), OPENING // stride
    # States that start from 0 grow as powers of time, and so change fastest, for their size, at the very start.
    opening = widening(widening_steps * step, widening_steps)
    opening = opening[opening < plan.horizon - step / 4]
    crowded = system.straddles and len(plan.times) > CROWDED * (plan.horizon / step + len(opening) / 2)
    jumps = jumps_of(plan) if crowded and plan.bang_bang else None
    fixed = _fixed_nodes(system, plan, jumps, nodes)
    return _adapt(system, plan, jumps, nodes, subdivide(np.union1d(fixed, opening), step), lent, stride)


def cost_of(system: System, plan: Plan) -> float:
    return simulate(system, plan, lent=True).cost


def step_inputs(system: System, plan: Plan, jumps: Jumps | None, starts: Array, ends: Array) -> Inputs:
    """The inputs over intervals that hold no jump but those given."""
    inputs = _opening_inputs(system, plan, starts, ends)
    if jumps is None:
        return (inputs,)
    moments = jumps.moments(starts, ends, inputs.shape[1], system.controls)
    moments[0] += inputs
    return tuple(moments)


def _opening_inputs(system: System, plan: Plan, starts: Array, ends: Array) -> Array:
    inputs = system.scheduled((starts + ends) / 2)
    inputs[:, system.controls] = plan.values[locate(plan.times, starts)]
    return inputs


def full_step(system: System, horizon: float) -> float:
    return min(0.3 / system.rate, horizon / 32)


def trace(system: System, plan: Plan, multipliers: Multipliers, closely: bool = False, stride: int = 1) -> Extremal:
    """The states, costates and switching functions of a plan. `closely` cuts every step in three."""

    def cut(flow: Flow, parts: Array | int) -> Flow:
        mesh = subdivide(flow.mesh, np.diff(flow.mesh) / parts)
        return _adapt(system, plan, flow.jumps, multipliers.times, mesh, stride=stride)

    flow = simulate(system, plan, multipliers.times, stride=stride)
    if closely:
        flow = cut(flow, 3)
    for _ in range(MOST_SWEEPS):
        mesh, jumps = flow.mesh, flow.jumps
        prices = multipliers.limits[locate(multipliers.times, mesh[:-1])]
        final = system.terminal(flow.states[-1:])[1][0] + multipliers.final
        costates, errors, opening, closing = march_back(
            system, dp_backward, final, np.diff(mesh), flow.coefficients, flow.states[1:], prices
        )
        extremal = Extremal(
            flow, multipliers, costates, prices, opening[:, system.controls], closing[:, system.controls]
        )
        # A costate that is far too small to move the cost needs no relative accuracy.
        floor = 1e-4 * (cost_scale(flow) + SMALLEST) / peaks(flow.states)
        excess = step_errors(mesh, costates, errors, floor, -1 / system.rate, jumps) / (
            COSTATE_TOLERANCE * stride**ORDER
        )
        if within(excess, jumps) or not flow.accurate:
            return extremal
        flow = cut(flow, splits_for(excess))
    return replace(extremal, flow=replace(extremal.flow, accurate=False))


def peaks(states: Array) -> Array:
    if states.shape[1] < NARROW:
        return np.fmax.reduce(np.abs(states.T, order="C"), axis=1)
    return np.fmax(np.fmax.reduce(states), -np.fmin.reduce(states))


def cost_scale(flow: Flow) -> float:
    """|J|, unless J is what little remains of larger sums that cancel; then a share of those."""
    return max(abs(flow.cost), 0.1 * float(np.abs(np.diff(flow.states[:, -1])).sum()))


def end_errors(flow: Flow) -> Array:
    """By how much each final state is outside its bounds, relative to its size; -inf where it has none."""
    system = flow.system
    final, peak = flow.states[-1], peaks(flow.states)
    size = np.where((system.final_lower < system.final_upper) & (system.final_upper > 0), system.final_upper, peak)
    size = np.where(np.isfinite(size) & (size > 1e-6 * peak.max() * system.resolution), size, 1.0)
    bounded = np.isfinite(system.final_upper)
    return np.where(bounded, np.maximum(system.final_lower - final, final - system.final_upper) / size, -np.inf)


def multipliers_at_end(system: System, horizon: float, final: Array | None = None) -> Multipliers:
    """No price on any limit along the path, and the given prices, if any, on the final states."""
    final = np.zeros(len(system.initial)) if final is None else final
    return Multipliers(np.array([0.0, horizon]), np.zeros((1, system.limit_count)), final)


def _fixed_nodes(system: System, plan: Plan, jumps: Jumps | None, nodes: Array | None) -> Array:
    own = plan.times if jumps is None else plan.times[[0, -1]]
    return np.unique(np.concatenate([own, system.breaks, [] if nodes is None else nodes]))


def _adapt(
    system: System,
    plan: Plan,
    jumps: Jumps | None,
    nodes: Array | None,
    mesh: Array,
    lent: bool = False,
    stride: int = 1,
) -> Flow:
    with_nodes = len(mesh) + len(plan.times)
    for turn in range(MOST_SWEEPS):
        inputs = step_inputs(system, plan, jumps, mesh[:-1], mesh[1:])
        states, errors = sweep(system, plan.start, mesh, inputs, lent)
        floor = SMALLEST + (system.resolution and system.resolution * np.nan_to_num(peaks(states)))
        excess = step_errors(mesh, states, errors, floor, 1 / system.rate, jumps) / STATE_TOLERANCE[system.small]
        cost = float(system.terminal(states[-1:])[0][0])
        wanted, excess = demand(excess), excess / stride**ORDER
        flow = Flow(system, plan, mesh, jumps, inputs, states, cost, within(excess, jumps), wanted)
        splits = splits_for(excess)
        if flow.accurate or splits.sum() * (len(plan.start) + 50) > MOST_VALUES:
            break
        if jumps is not None and splits.sum() > with_nodes:
            return _adapt(system, plan, None, nodes, np.union1d(mesh, plan.times), lent, stride)
        fixed = _fixed_nodes(system, plan, jumps, nodes)
        # Late sweeps only cut steps, which is sure to end.
        mesh = spread(mesh, fixed, splits) if turn < 2 else subdivide(mesh, np.diff(mesh) / splits)
    return flow
