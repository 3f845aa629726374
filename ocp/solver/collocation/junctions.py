"""Step 4: fix the sequence of arcs, make the junction times variables, and refine the mesh by its error estimate."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ocp.arrays import Array, Mask
from ocp.solver.budget import Budget
from ocp.solver.collocation.arcs import MERGED, Structure
from ocp.solver.collocation.layout import AT_END, EQUALITY, IGNORED, INEQUALITY, Layout, graded
from ocp.solver.collocation.mesh_refinement import EXCESS, interval_splits, targets_of, touch_nodes
from ocp.solver.collocation.multipliers import node_multipliers
from ocp.solver.collocation.radau import CollocationSolution, Guess
from ocp.solver.collocation.transcription.solve import collocate
from ocp.solver.controls import BOUNDARY, CHATTERING, MAX, SINGULAR, runs
from ocp.solver.mesh import locate, subdivide
from ocp.solver.problem import MayerProblem

ROUNDS = 9
HOT_ITERATIONS = 8  # iterations from a guess that is all but exact
MOST_INTERVALS = 2500
FREE_INTERVALS = 48  # on a singular or boundary arc


def refine(
    problem: MayerProblem,
    structure: Structure,
    guess: Guess,
    nodes: Array,
    cost_scale: float,
    budget: Budget,
    level: int = 0,
    adapt: bool = True,
) -> CollocationSolution | None:
    """Solve on a structure, dropping the arcs that vanish. Each `level` tightens the targets of mesh refinement."""
    # Most bounds on states only mark out their domain. Those that had no price join only if they are broken.
    imposed = ~problem.state_bounds
    if isinstance(guess, CollocationSolution) and problem.constraint_count:
        worth = node_multipliers(guess).sum(axis=0) * problem.constraint_scale(guess.states[:, 0], guess.inputs(0.0))
        imposed |= worth > 1e-7 * cost_scale
    imposed &= ~problem.ignored
    solved = None
    for _ in range(ROUNDS):
        layout = structured_layout(problem, structure, nodes, imposed, FREE_INTERVALS * 3**level)
        layout = _without_redundant_rows(problem, layout, guess)
        tolerance, iterations = (targets_of(problem).refined, 150) if adapt else (1e-8, HOT_ITERATIONS)
        solved = collocate(problem, layout, guess, cost_scale, budget, tolerance=tolerance, iterations=iterations)
        if not solved.converged:
            return None
        moved = structure.retimed(layout.events, solved.events)
        changed = list(map(len, moved.arcs)) != list(map(len, structure.arcs)) or np.any(
            np.diff(solved.events) <= MERGED * moved.horizon
        )
        structure, guess, nodes = moved, solved if adapt else guess, np.unique(solved.nodes)
        if changed:
            solved = None
            continue
        excess = np.max([solved.excess(within) for within in np.linspace(0, 1, 9)], axis=0)
        broken = ~imposed & (solved.excess(1.0).max(axis=0) > EXCESS)
        imposed = imposed | broken
        splits = interval_splits(solved, excess * imposed, level) if adapt else np.ones(len(nodes) - 1)
        touches = touch_nodes(solved) if adapt else []
        if not broken.any() and ((splits.max() <= 1 and not touches) or np.ceil(splits).sum() > MOST_INTERVALS):
            break
        nodes = np.union1d(subdivide(nodes, np.diff(nodes) / splits), touches)
    return solved


def structured_layout(
    problem: MayerProblem, structure: Structure, nodes: Array, imposed: Mask, free_intervals: int
) -> Layout:
    events = np.unique(np.concatenate([[0.0, structure.horizon], structure.junctions, problem.breaks]))
    movable = ~np.isin(events, problem.breaks)
    movable[0], movable[-1] = False, problem.free_horizon
    kinds = np.empty((len(events) - 1, len(structure.arcs)), dtype=np.intp)
    limits = np.tile(np.where(imposed, INEQUALITY, IGNORED), (len(kinds), 1))
    ordered = []
    for j, arcs in enumerate(structure.arcs):
        ends = np.searchsorted(events, [0.0, *(arc.end for arc in arcs)])
        ordered += list(pairwise(ends))
        for (first, past), arc in zip(pairwise(ends), arcs, strict=True):
            kinds[first:past, j] = arc.kind
            if arc.kind == BOUNDARY:
                limits[first:past, arc.limit] = EQUALITY
            if arc.kind == CHATTERING:
                movable[[first, past]] &= np.array([False, past == len(kinds)])
    # Switches of different bang-bang controls may pass one another: to first order a phase of negative length undoes
    # just what it should, and the next layout puts them in order.
    ordered += [(p, p + 1) for p in range(len(kinds)) if np.any(kinds[p] > MAX) or imposed.any()]
    ordered = [pair for pair in sorted(set(ordered)) if movable[list(pair)].any()]
    nodes = _mesh(problem, events, nodes * (structure.horizon / nodes[-1]), kinds, limits, free_intervals)
    phase = locate(events, nodes[:-1])
    pairs = np.array(ordered, dtype=np.intp).reshape(-1, 2)
    return Layout(
        nodes, events, movable, kinds[phase], (kinds[phase] > MAX) & (kinds[phase] != CHATTERING), limits[phase], pairs
    )


def _without_redundant_rows(problem: MayerProblem, layout: Layout, guess: Guess) -> Layout:
    """A state may rest on its limit while every control is at a bound, as a tank stays empty. The rows there would
    repeat one another and leave their multipliers undetermined, so only the phase's last is kept."""
    if not np.any(layout.limits == INEQUALITY):
        return layout
    limits, middles = layout.limits.copy(), (layout.nodes[:-1] + layout.nodes[1:]) / 2
    states, inputs = guess.states_at(middles), problem.inputs(layout.nodes, guess.controls_at(middles))
    minimum_controls = (
        np.abs(problem.constraints(states, inputs)) < EXCESS * problem.constraint_scale(states, inputs)
    ) & (limits == INEQUALITY)
    for first, past in runs(layout.phase):
        if past - first > 2 and np.all(layout.kinds[first] <= MAX):
            rows = (minimum_controls[first:past].mean(axis=0) > 0.8) & ~problem.mixed
            stretch = limits[max(first - 1, 0) : past]
            stretch[:, rows] = np.where(stretch[:, rows] == EQUALITY, EQUALITY, IGNORED)
            limits[past - 1, rows] = AT_END
    return replace(layout, limits=limits)


def _mesh(
    problem: MayerProblem, events: Array, nodes: Array, kinds: np.ndarray, limits: np.ndarray, free_intervals: int
) -> Array:
    mesh = graded(events, nodes)
    free = np.count_nonzero(np.isin(kinds, (SINGULAR, BOUNDARY)), axis=1) > 0
    on_states = (limits == EQUALITY) & ~problem.mixed
    parts = []
    for p, (start, end) in enumerate(pairwise(events)):
        inside = mesh[(mesh >= start) & (mesh <= end)]
        if free[p]:
            # Equal intervals, for on a ragged mesh such a control rings.
            share = (end - start) / np.diff(events)[free].sum()
            wanted = np.ceil(free_intervals * min(1.0, max(2 * share, 0.1)))
            inside = np.linspace(
                start, end, int(max(wanted, min((end - start) / np.diff(inside).max() - 1e-6, 8 * wanted) + 1)) + 1
            )
        elif np.any(kinds[p] == CHATTERING):
            inside = subdivide(inside, (end - start) / (3 * free_intervals - 1))
        elif p and np.any(on_states[p - 1] & ~on_states[p]) and inside[1] - start > 1e-5 * events[-1]:
            # A state that leaves its limit too early overshoots it at once, and only for a moment.
            inside = np.append(inside, start + (inside[1] - start) * 0.25 ** np.arange(1, 6))
        parts.append(inside)
    return np.unique(np.concatenate(parts))
