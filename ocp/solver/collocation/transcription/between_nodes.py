"""Conditions that keep a state constraint between the nodes, where the optimiser would gain by exceeding it."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Index
from ocp.solver.collocation.radau import Guess
from ocp.solver.collocation.transcription.nlp import Program
from ocp.solver.collocation.transcription.variables import Variables, element


def add_inner_constraints(variables: Variables, program: Program, guess: Guess) -> Index:
    """Impose the layout's `inside` rows at the second Radau point. Returns their rows (intervals, rows of c)."""
    problem, layout = variables.problem, variables.layout
    rows = np.full(layout.row_modes.shape, -1)
    if layout.inside is not None and layout.inside.any():
        inputs = problem.inputs(layout.nodes, guess.controls_at(layout.nodes[:-1]))
        scale = problem.constraint_scale(variables.guessed[:, 0], inputs)[layout.inside]
        rows[:, layout.inside] = program.rows(np.tile(scale, (len(rows), 1)), -np.inf, 0.0)
        block = program.block(problem.cached(element, "constraints"), len(rows))
        variables.connect(block, slice(2, 3))
        block.out.add(rows, block.results)
    return rows


def add_peak_conditions(variables: Variables, program: Program, guess: Guess) -> None:
    """Make a row of c stationary at each of the layout's `peaks`. Its rate there depends on no free control."""
    problem, layout, count = variables.problem, variables.layout, len(variables.dynamic)
    if layout.peaks:
        events, rows = np.transpose(layout.peaks)
        k, inputs = np.searchsorted(layout.nodes, layout.events[events]), problem.inputs(layout.nodes, variables.fixed)
        guessed = problem.inputs(layout.nodes, guess.controls_at(layout.nodes[:-1]))
        scale = problem.constraint_scale(variables.guessed[:, 0], guessed)[rows] * 10 / layout.nodes[-1]
        block = program.block(problem.cached(element, "slopes"), len(k))
        block.into.add(block.arguments[:, :count], variables.states[k, 0])
        block.offset[:, count:-1] = inputs[k]
        block.out.add(program.rows(scale), block.results[np.arange(len(k)), rows])
