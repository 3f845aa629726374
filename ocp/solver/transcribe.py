"""Step 2: Radau collocation of the whole problem on a layout.

States are cubics through three Radau points, which is of order 5 at the ends of the intervals. States that feed nothing
back are left to quadrature. Limits are imposed at the ends of the intervals; refinement sees to the times between.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import casadi as ca
import numpy as np

from ocp.policy import Array, Side
from ocp.solver.effort import Effort
from ocp.solver.flow import Extremal
from ocp.solver.layout import HELD, IGNORED, LAST, Layout
from ocp.solver.nlp import Block, Element, Program
from ocp.solver.plan import MAX, MIN
from ocp.solver.system import Index, System, locate

POINTS = np.array([0.0, (4 - np.sqrt(6)) / 10, (4 + np.sqrt(6)) / 10, 1.0])
WEIGHTS = np.array([(16 - np.sqrt(6)) / 36, (16 + np.sqrt(6)) / 36, 1 / 9])
BASIS = np.linalg.inv(np.vander(POINTS, increasing=True))  # column j: the powers' coefficients in Lagrange's j-th cubic
SLOPES = (np.vander(POINTS[1:], 3, increasing=True) * [1, 2, 3]) @ BASIS[1:]
# The weight, against a cost of 1, on third differences of a control that the cost barely sees. It stops ringing, and on
# a smooth control it falls with the fifth power of the mesh.
SMOOTHING = 1e-4
FIRM = 1e-4  # how little a limit on controls gives way, beside a limit on states, in the search for a feasible policy


class Guess(Protocol):
    def states_at(self, times: Array, side: Side = "right") -> Array: ...

    def controls_at(self, times: Array, side: Side = "right") -> Array: ...


@dataclass(frozen=True, eq=False)
class Collocated:
    """The solution of one transcription."""

    system: System
    layout: Layout
    converged: bool
    cost: float
    events: Array
    nodes: Array
    states: Array  # (intervals, 4, y) at POINTS; zeros for the passive states
    controls: Array  # (intervals, 2, controls) at the two ends of each interval
    bound_prices: Array  # like `controls`: the multipliers of their bounds, positive at the lower one
    limit_prices: Array  # (intervals, 2, limits)
    final_prices: Array

    def states_at(self, times: Array, side: Side = "right") -> Array:
        k, within = self._place(times, side)
        return np.einsum("tp,tpy->ty", np.vander(within, 4, increasing=True) @ BASIS, self.states[k])

    def controls_at(self, times: Array, side: Side = "right") -> Array:
        k, within = self._place(times, side)
        return self.controls[k, 0] + within[:, None] * (self.controls[k, 1] - self.controls[k, 0])

    def _place(self, times: Array, side: Side) -> tuple[Index, Array]:
        nodes = np.maximum.accumulate(self.nodes)
        k = locate(nodes, times, side)
        return k, np.clip((times - nodes[k]) / np.maximum(nodes[k + 1] - nodes[k], 1e-300), 0, 1)

    @property
    def spread(self) -> Array:
        """What a change in each control is measured against: its range if it is affine, else the values it takes."""
        system, controls = self.system, self.controls
        width = np.nan_to_num(system.upper - system.lower, posinf=0.0)
        least = np.where(system.affine, width, 1e-3 * np.abs(controls).max(axis=(0, 1)))
        return np.maximum(np.maximum(np.ptp(controls, axis=(0, 1)), least), 1e-300)

    def inputs(self, within: float) -> Array:
        """The inputs at the same place within every interval."""
        return self.system.inputs(
            self.layout.nodes, self.controls[:, 0] + within * (self.controls[:, 1] - self.controls[:, 0])
        )

    def excess(self, within: float) -> Array:
        """c, relative to its scale, at the same place within every interval."""
        if not self.system.limit_count:
            return np.zeros((len(self.states), 0))
        states = within ** np.arange(4) @ BASIS @ self.states
        scale = self.system.limit_scale(self.states[:, 0], self.inputs(0.0))
        return self.system.limits(states, self.inputs(within)) / scale


def collocate(
    system: System,
    layout: Layout,
    guess: Guess,
    cost_scale: float,
    effort: Effort,
    *,
    tolerance: float,
    warm: bool = True,
    elastic: bool = False,
    iterations: int = 150,
) -> Collocated:
    """Solve from a guess. Unless `warm`, states are kept in their domain by bounds, and multipliers are not reliable.

    A guess that is an `Extremal` gives the multipliers their start too.
    If `elastic`, minimise the greatest relative excess over the limits and end conditions, in place of the cost.
    """
    intervals = len(layout.nodes) - 1
    # IPOPT's tolerances are absolute, and each interval holds only its share of the cost.
    build = _Transcription(system, layout, guess, Program((1.0 if elastic else cost_scale) / intervals), warm, elastic)
    result = build.program.solve(effort, tolerance, warm, iterations)
    values, prices = result.values, result.row_multipliers
    events = values[build.events]
    nodes = np.interp(layout.nodes, layout.events, events)
    states = np.zeros((intervals, 4, len(system.initial)))
    states[..., : build.active] = values[build.states]
    free, imposed = build.controls >= 0, build.limit_rows >= 0
    return Collocated(
        system,
        layout,
        result.converged,
        result.objective + build.constant - build.roughness(values),
        events,
        nodes,
        states,
        np.where(free, values[build.controls], build.fixed[:, None]),
        np.where(free, -result.bound_multipliers[build.controls], 0.0),
        np.where(imposed, prices[build.limit_rows], 0.0),
        np.where(build.final_rows >= 0, prices[build.final_rows], 0.0).sum(axis=0),
    )


def state_scale(system: System, states: Array, local: bool = True) -> Array:
    """The size of each state at each of a row of times: its own size there if it keeps its sign, else its peak."""
    ends = np.nan_to_num(np.abs([system.initial, system.final_lower]), posinf=0.0).max(axis=0)
    peak = np.maximum(np.abs(states).max(axis=0), ends)
    peak = np.where(peak > 1e-9 * system.resolution * peak.max(), peak, 1.0)
    size = np.abs(states)
    if system.general:
        return np.where(local & (states.min(axis=0) > 0), np.maximum(size, 0.1 * peak * system.resolution**0.5), peak)
    # A state that starts from 0 is measured by what it is about to become.
    for shift in (1, 2, 4):
        size[:-shift] = np.maximum(size[:-shift], size[shift:] * (size[:-shift] == 0))
    return np.where(size > 0, np.maximum(size, 1e-30 * peak), np.where(size > 0, size, peak).min(axis=0))


class _Transcription:
    def __init__(
        self, system: System, layout: Layout, guess: Guess, program: Program, warm: bool, elastic: bool
    ) -> None:
        self.system, self.layout, self.program = system, layout, program
        self.active = len(system.initial) - system.passive
        self.on_cost = 0.0 if elastic else 1.0
        self.give = program.variables(1.0, 1.0, 0.0) if elastic else np.array(-1)
        program.linear.add(0, self.give)
        self.smoothing: list[tuple[Index, Array]] = []
        self._add_events()
        course = self._add_states(guess, warm)
        self._add_controls(guess)
        self._add_dynamics(course)
        self._add_limits(course, guess, warm)
        self._add_smoothing()
        if isinstance(guess, Extremal):
            self._guess_multipliers(guess)

    def _guess_multipliers(self, guess: Extremal) -> None:
        nodes, free = self.layout.nodes, self.controls[:, 0] >= 0
        costates = self.costates[1:, : self.active].reshape(self.defects.shape)
        self.program.row_guesses += [(self.defects, -WEIGHTS[:, None] * costates)]
        self.program.row_guesses += [(self.final_rows[0], guess.multipliers.final)]
        if free.any():
            pushes = -np.diff(nodes)[:, None] * guess.switching_near((nodes[:-1] + nodes[1:]) / 2)
            self.program.bound_guesses += [(self.controls[:, 0], pushes)]

    def _element(self, name: str, result: Callable[[ca.SX], ca.SX]) -> Element:
        """An element of (active states, inputs, interval length)."""
        if name not in self.system.kernels:
            symbolic, length = self.system.symbolic, ca.SX.sym("length")
            passive = symbolic.y[self.active :]
            expression = ca.substitute(result(length), passive, ca.SX(self.system.initial[self.active :].tolist()))
            self.system.kernels[name] = Element(ca.vertcat(symbolic.y[: self.active], symbolic.v, length), expression)
        return self.system.kernels[name]

    def _add_events(self) -> None:
        layout, horizon = self.layout, self.layout.events[-1]
        lower, upper = np.zeros(len(layout.events)), np.full(len(layout.events), self.system.horizon[1])
        lower[-1] = max(self.system.horizon[0], 1e-6 * horizon)
        bounds = (np.where(layout.movable, bound, layout.events) for bound in (lower, upper))
        self.events = self.program.variables(layout.events, horizon, *bounds)
        rows = self.program.rows(np.full(len(layout.ordered), horizon), 0.0, np.inf)
        self.program.linear.add(rows[:, None], self.events[layout.ordered], [-1.0, 1.0])

    def _add_states(self, guess: Guess, warm: bool) -> Array:
        system, nodes, active = self.system, self.layout.nodes, slice(self.active)
        times = np.append(0.0, nodes[:-1, None] + np.diff(nodes)[:, None] * POINTS[1:])
        course = guess.states_at(times)
        scale = state_scale(system, course, warm)
        if isinstance(guess, Extremal):
            # A state that is exactly 0 has no size of its own, but there is an amount of it that would matter.
            self.costates = guess.costates_at(times)
            matters = self.program.objective_scale / np.abs(self.costates)
            scale = np.minimum(scale, np.maximum(np.abs(course), matters))
        lower, upper = np.full(course.shape, -np.inf), np.full(course.shape, np.inf)
        bounded = slice(1 if warm else None)
        lower[bounded], upper[bounded] = system.state_lower, system.state_upper
        known = np.isfinite(system.initial)
        lower[0, known] = upper[0, known] = course[0, known] = system.initial[known]
        points = self.program.variables(course[:, active], scale[:, active], lower[:, active], upper[:, active])
        per_interval = 3 * np.arange(len(nodes) - 1)[:, None] + np.arange(4)
        self.states, self.scale = points[per_interval], scale[per_interval].max(axis=1)
        if system.horizon_state is not None:
            self.program.linear.add(
                self.program.rows(nodes[-1]), [points[0, system.horizon_state], self.events[-1]], [1.0, -1.0]
            )
        return course[per_interval]

    def _add_controls(self, guess: Guess) -> None:
        system, layout = self.system, self.layout
        nodes, free, ramps = layout.nodes, layout.kinds > MAX, layout.ramps
        self.fixed = np.where(free, 0.0, np.where(layout.kinds == MIN, system.lower, system.upper))
        middles, inset = (nodes[:-1] + nodes[1:]) / 2, 0.499 * np.diff(nodes)
        guesses = [
            np.where(ramps, guess.controls_at(middles + side * inset), guess.controls_at(middles)) for side in (-1, 1)
        ]
        self.span = control_span(system, guesses[0])
        self.joined = ramps & np.append(False, np.diff(layout.phase) == 0)[:, None]
        self.controls = np.full((len(free), 2, len(self.span)), -1)
        for end, new in enumerate((free & ~self.joined, ramps)):
            j = np.nonzero(new)[1]
            self.controls[:, end][new] = self.program.variables(
                guesses[end][new], self.span[j], system.lower[j], system.upper[j]
            )
        self.controls[:, 0] = np.where(self.joined, np.roll(self.controls[:, 1], 1, axis=0), self.controls[:, 0])
        self.controls[:, 1] = np.where(ramps, self.controls[:, 1], self.controls[:, 0])

    def _feed(self, block: Block, points: slice) -> Index:
        """Give a block's copies the states and inputs at some of the POINTS of every interval."""
        within, ramps = POINTS[points, None], self.layout.ramps[:, None]
        arguments = block.arguments.reshape(len(ramps), len(within), -1)
        block.into.add(arguments[..., : self.active], self.states[:, points])
        controls = arguments[..., self.active + self.system.controls]
        block.into.add(controls, self.controls[:, :1], 1 - within * ramps)
        block.into.add(controls, self.controls[:, 1:], within * ramps)
        block.offset[:, self.active : -1] = np.repeat(
            self.system.inputs(self.layout.nodes, self.fixed), len(within), axis=0
        )
        return arguments

    def _add_dynamics(self, course: Array) -> None:
        system, layout, program, active = self.system, self.layout, self.program, self.active
        intervals = len(self.states)
        block = program.block(self._element("increments", lambda length: length * system.symbolic.rates), 3 * intervals)
        lengths = self._feed(block, slice(1, 4))[..., -1]
        for side, sign in ((0, -1.0), (1, 1.0)):
            block.into.add(lengths, self.events[layout.phase + side, None], sign * layout.shares[:, None])
        increments = block.results.reshape(intervals, 3, -1)
        defects = self.defects = program.rows(np.repeat(self.scale[:, None, :active], 3, axis=1))
        program.linear.add(defects[:, :, None], self.states[:, None], SLOPES[..., None])
        block.out.add(defects, increments[..., :active], -1.0)
        # The passive states enter the cost linearly. Where all do, as in an epidemic, no element is needed.
        at_zero = np.append(np.zeros(active), system.initial[active:])
        linear = ca.is_linear(system.symbolic.terminal, system.symbolic.y)
        cost, prices = (
            part[0] * self.on_cost for part in system.terminal(at_zero[None] if linear else course[-1:, -1])
        )
        block.out.add(0, increments[..., active:], WEIGHTS[:, None] * prices[active:])
        self.constant = float(cost) if linear else 0.0
        if linear:
            program.linear.add(0, self.states[-1, -1], prices[:active])
        else:
            terminal = program.block(self._element("final_cost", lambda length: system.symbolic.terminal), 1)
            terminal.into.add(terminal.arguments[0, :active], self.states[-1, -1])
            terminal.out.add(0, 0, self.on_cost)
        self._add_end_conditions(block, increments)

    def _add_end_conditions(self, block: Block, increments: Index) -> None:
        system, program, active = self.system, self.program, self.active
        lower, upper = system.final_lower, system.final_upper
        scale = np.where((lower < upper) & (upper > 0) & (upper < np.inf), upper, self.scale.max(axis=0))
        # An elastic equation needs a row for each side.
        endless = np.full(len(scale), np.inf)
        sides = [(lower, upper, 0.0)] if self.give < 0 else [(lower, endless, 1.0), (-endless, upper, -1.0)]
        self.final_rows = np.full((len(sides), len(scale)), -1)
        for rows, (least, most, sign) in zip(self.final_rows, sides, strict=True):
            bounded = np.isfinite(least) | np.isfinite(most)
            rows[bounded] = program.rows(scale[bounded], least[bounded], most[bounded])
            program.linear.add(rows[:active], self.states[-1, -1])
            block.out.add(rows[active:], increments[..., active:], WEIGHTS[:, None])
            program.linear.add(rows, self.give, sign * scale * np.where(lower < upper, FIRM, 1.0))

    def _add_limits(self, course: Array, guess: Guess, warm: bool) -> None:
        system, layout = self.system, self.layout
        modes = np.stack([layout.limits, layout.limits], axis=1)
        self.limit_rows = np.full(modes.shape, -1)
        if not system.limit_count:
            return
        mixed = system.mixed
        # A row of states alone has one value at a node, and is held there if it is held on either side.
        following = np.where(layout.limits[1:] == LAST, IGNORED, layout.limits[1:])
        modes[:-1, 1, ~mixed] = np.maximum(layout.limits[:-1], following)[:, ~mixed]
        modes[int(np.isnan(system.initial).any()) :, 0, ~mixed] = IGNORED
        continuous = np.roll(self.joined, -1, axis=0).any(axis=1) & ~((layout.kinds > MAX) & ~layout.ramps).any(axis=1)
        if system.rations is not None:
            continuous |= ~layout.ramps.any(axis=1)  # a row of constant controls alone is the same at both ends
        modes[continuous[:, None, None] & mixed & np.array([[False], [True]])] = IGNORED
        modes[..., system.state_bounds & (not warm)] = IGNORED
        imposed = modes != IGNORED
        if not imposed.any():
            return
        inputs = system.inputs(layout.nodes, guess.controls_at(layout.nodes[:-1]))
        scale = np.broadcast_to(system.limit_scale(course[:, 0], inputs), modes.shape)
        self.limit_rows[imposed] = self.program.rows(
            scale[imposed], np.where(modes[imposed] == HELD, 0.0, -np.inf), 0.0
        )
        block = self.program.block(self._element("limit_rows", lambda length: system.symbolic.limits), 2 * len(modes))
        self._feed(block, slice(0, 4, 3))
        block.out.add(self.limit_rows, block.results.reshape(modes.shape))
        self.program.linear.add(self.limit_rows, self.give, -scale * np.where(mixed, FIRM, 1.0))

    def _add_smoothing(self) -> None:
        layout = self.layout
        k, j = np.nonzero((layout.ramps & self.system.affine)[:-2] & self.joined[1:-1] & self.joined[2:])
        if not len(k):
            return
        knots = np.stack([self.controls[k, 0, j], *(self.controls[k + step, 1, j] for step in range(3))], axis=1)
        times = layout.nodes[k[:, None] + np.arange(4)]
        gaps = (times[:, :, None] - times[:, None]) * 3 / np.ptp(times, axis=1)[:, None, None]
        weights = 6 / (gaps + np.eye(4)).prod(axis=2) / self.span[j, None]
        weights *= np.sqrt(SMOOTHING * self.program.objective_scale * len(self.states))
        difference = ca.SX.sym("difference")
        block = self.program.block(Element(difference, difference**2), len(k))
        block.into.add(block.arguments, knots, weights)
        block.out.add(0, block.results)
        self.smoothing.append((knots, weights))

    def roughness(self, values: Array) -> float:
        """What smoothing added to the objective."""
        return float(sum((np.vecdot(values[knots], weights) ** 2).sum() for knots, weights in self.smoothing))


def control_span(system: System, controls: Array) -> Array:
    """The width of each control's range, or the size of its values where the range is unbounded or a single point."""
    width, size = system.upper - system.lower, np.abs(controls).max(axis=0, initial=0)
    return np.where(np.isfinite(width) & (width > 0), width, np.where(size > 0, 2 * size, 1.0))
