"""The variables of a transcription: event times, states at the Radau points, and controls."""

from __future__ import annotations

from typing import Literal

import casadi as ca
import numpy as np

from ocp.arrays import Index
from ocp.solver.collocation.angles import periods_of
from ocp.solver.collocation.layout import Layout
from ocp.solver.collocation.radau import POINTS, Guess, InitialGuess, state_scale
from ocp.solver.collocation.transcription.assembly import Block, Element
from ocp.solver.collocation.transcription.nlp import Program
from ocp.solver.controls import MAX, MIN
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.problem import MayerProblem

LEAST_SCALE = 0.3  # of the size that a rough guess expects a state to reach
# Of a turn. H is not convex in an angle, and at so small a scale IPOPT's regularisation keeps its steps short.
ANGLE_SCALE = 0.04


class Variables:
    """Adds the variables to a program, scaled and initialised from a guess. Tables hold indices, or -1 for none.

    Quadrature states get no variables, and a constant state gets one for all times. Unless `warm`, state bounds are
    imposed as variable bounds.
    """

    def __init__(self, problem: MayerProblem, layout: Layout, guess: Guess, program: Program, warm: bool) -> None:
        self.problem, self.layout = problem, layout
        self.dynamic = np.flatnonzero(~problem.quadrature)
        self.events = self._add_events(program)  # (events,)
        self._add_states(program, guess, warm)
        self._add_controls(program, guess)

    def _add_events(self, program: Program) -> Index:
        layout, horizon = self.layout, self.layout.events[-1]
        lower, upper = np.zeros(len(layout.events)), np.full(len(layout.events), self.problem.horizon[1])
        lower[-1] = max(self.problem.horizon[0], 1e-6 * horizon)
        if layout.held and self.problem.system.period:
            # The horizon stays within its period, of which it keeps a little.
            lower[-1] = max(lower[-1], layout.events[-2] + 1e-6 * min(horizon, self.problem.system.period))
            upper[-1] = max(min(upper[-1], (len(upper) - 1) * self.problem.system.period), lower[-1])
        bounds = (np.where(layout.movable, bound, layout.events) for bound in (lower, upper))
        events = program.variables(layout.events, horizon, *bounds)
        rows = program.rows(np.full(len(layout.ordered), horizon), 0.0, np.inf)
        program.linear.add(rows[:, None], events[layout.ordered], [-1.0, 1.0])
        return events

    def _add_states(self, program: Program, guess: Guess, warm: bool) -> None:
        problem, nodes, dynamic = self.problem, self.layout.nodes, self.dynamic
        times = np.append(0.0, nodes[:-1, None] + np.diff(nodes)[:, None] * POINTS[1:])
        values = guess.states_at(times)
        scale = state_scale(problem, values, warm)
        if isinstance(guess, InitialGuess) and not warm:
            scale = np.maximum(scale, LEAST_SCALE * guess.sizes)
        if isinstance(guess, Extremal):
            # A state that is exactly 0 has no magnitude, so it is scaled by the change that would affect the cost.
            self.costates = guess.costates_at(times)
            scale = np.minimum(scale, np.maximum(np.abs(values), program.objective_scale / np.abs(self.costates)))
        lower, upper = np.full(values.shape, -np.inf), np.full(values.shape, np.inf)
        if not warm:
            lower[:], upper[:] = problem.state_lower, problem.state_upper
        lower[0], upper[0] = problem.start_lower, problem.start_upper
        values[0] = np.clip(values[0], lower[0], upper[0])
        own = ~problem.quadrature & ~(problem.constant & (np.arange(len(times)) > 0)[:, None])
        points = np.full(values.shape, -1)
        if problem.horizon_state is not None:
            own[0, problem.horizon_state], points[0, problem.horizon_state] = False, self.events[-1]
        points[own] = program.variables(values[own], scale[own], lower[own], upper[own])
        points = np.where(problem.constant, points[0], points)[:, dynamic]
        per_interval = 3 * np.arange(len(nodes) - 1)[:, None] + np.arange(4)
        self.states = points[per_interval]  # (intervals, 4, dynamic states)
        self.guessed = values[per_interval]  # (intervals, 4, y)
        self.scale = scale[per_interval].max(axis=1)  # (intervals, y)

    def _add_controls(self, program: Program, guess: Guess) -> None:
        problem, layout = self.problem, self.layout
        nodes, free, linear = layout.nodes, layout.kinds > MAX, layout.linear_pieces
        self.fixed = np.where(free, 0.0, np.where(layout.kinds == MIN, problem.lower, problem.upper))
        middles, inset = (nodes[:-1] + nodes[1:]) / 2, 0.499 * np.diff(nodes)
        constant = guess.controls_at(middles)
        guesses = [np.where(linear, guess.controls_at(middles + side * inset), constant) for side in (-1, 1)]
        periods = problem.cached(periods_of)
        self.span = np.where(np.isnan(periods), problem.control_span(guesses[0]), ANGLE_SCALE * periods)
        continues = np.append(False, np.diff(layout.phase) == 0)[:, None]
        self.joined = linear & continues  # continuous with the previous interval
        self.controls = np.full((len(free), 2, len(self.span)), -1)  # at the two ends of each interval
        for end, new in enumerate((free & ~self.joined & ~(continues & layout.held), linear)):
            j = np.nonzero(new)[1]
            bounds = problem.lower[j], problem.upper[j]
            self.controls[:, end][new] = program.variables(guesses[end][new], self.span[j], *bounds)
        if layout.held:
            self.controls[:, 0] = np.maximum.accumulate(self.controls[:, 0])
        self.controls[:, 0] = np.where(self.joined, np.roll(self.controls[:, 1], 1, axis=0), self.controls[:, 0])
        self.controls[:, 1] = np.where(linear, self.controls[:, 1], self.controls[:, 0])

    def connect(self, block: Block, points: slice) -> Index:
        """Give a block of `element`s the states and inputs at some of the POINTS of every interval.

        Returns the indices of its arguments, (intervals, points, arguments).
        """
        fraction, linear, count = POINTS[points, None], self.layout.linear_pieces[:, None], len(self.dynamic)
        arguments = block.arguments.reshape(len(linear), len(fraction), -1)
        block.into.add(arguments[..., :count], self.states[:, points])
        controls = arguments[..., count + self.problem.controls]
        block.into.add(controls, self.controls[:, :1], 1 - fraction * linear)
        block.into.add(controls, self.controls[:, 1:], fraction * linear)
        block.offset[:, count:-1] = np.repeat(self.problem.inputs(self.layout.nodes, self.fixed), len(fraction), axis=0)
        return arguments


def element(problem: MayerProblem, part: Literal["increments", "constraints", "slopes", "terminal"]) -> Element:
    """A part of the problem as a function of (dynamic states, inputs, interval length)."""
    form, length = problem.symbolic, ca.SX.sym("length")
    if part == "slopes":
        result = ca.jtimes(form.constraints, form.y, form.rates)
    else:
        result = length * form.rates if part == "increments" else getattr(form, part)
    quadrature, dynamic = (np.flatnonzero(mask).tolist() for mask in (problem.quadrature, ~problem.quadrature))
    result = ca.substitute(result, form.y[quadrature], ca.SX(problem.initial[quadrature].tolist()))
    return Element(ca.vertcat(form.y[dynamic], form.v, length), result)


def boundary_element(problem: MayerProblem) -> Element:
    """The boundary conditions as a function of the dynamic states at the two ends. They read no others."""
    form, dynamic = problem.symbolic, np.flatnonzero(~problem.quadrature).tolist()
    return Element(ca.vertcat(form.start[dynamic], form.y[dynamic]), form.left - form.right)
