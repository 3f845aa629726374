"""Step 4: multi-phase collocation, with the arcs fixed and the junction times variable (Betts, 2010, chapter 4)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ocp.arrays import Array, Mask, union
from ocp.solver.budget import Budget
from ocp.solver.collocation.arcs import MERGED, Structure
from ocp.solver.collocation.export import export
from ocp.solver.collocation.layout import AT_END, EQUALITY, IGNORED, INEQUALITY, Layout, graded
from ocp.solver.collocation.mesh_refinement import EXCESS, interval_splits, is_within_limits, targets_of, touch_nodes
from ocp.solver.collocation.radau import CollocationSolution, Guess
from ocp.solver.collocation.transcription.solve import collocate
from ocp.solver.controls import BOUNDARY, CHATTERING, MAX, SINGULAR, runs
from ocp.solver.mesh import locate, subdivide
from ocp.solver.problem import MayerProblem

ROUNDS = 9
# The relative distance from the bounds at which IPOPT restarts from a coarse mesh, and from one nearly as fine.
FROM_COARSE, FROM_FINE = 3e-3, 3e-5
RESTART_ITERATIONS = 50
SETTLED = 1e-6  # the relative change in the cost, from one mesh to the next, below which its error is far smaller
NEARLY_ACTIVE = 0.01  # relative slack
HOT_ITERATIONS = 8  # IPOPT's iterations from a guess that is almost exact
MOST_INTERVALS = 2500
FREE_INTERVALS = 48  # intervals on a singular or boundary arc


def refine(
    problem: MayerProblem,
    structure: Structure,
    guess: Guess,
    nodes: Array,
    cost_scale: float,
    budget: Budget,
    level: int = 0,
    adapt: bool = True,
    push: float = FROM_FINE,
) -> Iterator[CollocationSolution]:
    """Solve for the given arcs, dropping those that vanish, and refine the mesh. Each `level` tightens the targets.

    Gives the first solution whose cost has settled, which usually serves, and then the last one that converged.
    """
    imposed, last, offered = _imposed(problem, guess, cost_scale), None, None
    tolerance, iterations = (targets_of(problem).refined, 150) if adapt else (1e-7, 50)
    for _ in range(ROUNDS):
        layout = structured_layout(problem, structure, nodes, imposed, FREE_INTERVALS * 3**level)
        layout = _without_redundant_rows(problem, layout, guess)
        solved = solve_near(problem, layout, guess, cost_scale, budget, tolerance, push, iterations)
        if not solved.converged:
            break
        moved = structure.retimed(layout.events, solved.events)
        collapsed = np.any(np.diff(solved.events) <= MERGED * moved.horizon)
        changed = collapsed or list(map(len, moved.arcs)) != list(map(len, structure.arcs))
        structure, guess, nodes, push = moved, solved if adapt else guess, union(solved.nodes), FROM_FINE
        if changed:
            continue
        excess = np.max([solved.excess(fraction) for fraction in np.linspace(0, 1, 9)], axis=0)
        violated = ~imposed & (solved.excess(1.0).max(axis=0) > EXCESS)
        imposed = imposed | violated
        budget.record_refined(lambda solved=solved: export(solved).policy)  # type: ignore[misc]
        change, last = abs(solved.cost - last.cost) if last else np.inf, solved
        splits = interval_splits(solved, excess * imposed, level) if adapt else np.ones(len(nodes) - 1)
        touches = touch_nodes(solved) if adapt else []
        if not violated.any() and ((splits.max() <= 1 and not touches) or np.ceil(splits).sum() > MOST_INTERVALS):
            break
        if not offered and change < SETTLED * cost_scale / 30**level and is_within_limits(problem, excess):
            yield (offered := solved)
        nodes = union(subdivide(nodes, np.diff(nodes) / splits), touches)
    if last:
        yield last


def solve_near(
    problem: MayerProblem,
    layout: Layout,
    guess: Guess,
    cost_scale: float,
    budget: Budget,
    tolerance: float,
    push: float,
    iterations: int = 150,
) -> CollocationSolution:
    """Solve from the multipliers of `guess` too, if it has them. Should that fail, solve from its values alone."""
    solve = partial(collocate, problem, layout, guess, cost_scale, budget, tolerance=tolerance)
    solved = solve(push=push, iterations=RESTART_ITERATIONS) if isinstance(guess, CollocationSolution) else None
    return solved if solved and solved.converged else solve(iterations=iterations)


def _imposed(problem: MayerProblem, guess: Guess, cost_scale: float) -> Mask:
    """Most state bounds only describe the domain. Those with no multiplier are imposed only once they are violated."""
    imposed = ~problem.state_bounds
    if isinstance(guess, CollocationSolution) and problem.constraint_count:
        scale = problem.constraint_scale(guess.states[:, 0], guess.inputs(0.0))
        imposed |= guess.path_multipliers.sum(axis=(0, 1)) * scale > 1e-7 * cost_scale
        if not problem.affine.any():
            imposed |= guess.excess(1.0).max(axis=0) > -NEARLY_ACTIVE  # a coarse solution has no such multipliers
    return imposed & ~problem.ignored


def structured_layout(
    problem: MayerProblem, structure: Structure, nodes: Array, imposed: Mask, free_intervals: int
) -> Layout:
    events = union([0.0, structure.horizon], structure.junctions, problem.breaks)
    movable = ~np.isin(events, problem.breaks)
    movable[0], movable[-1] = False, problem.free_horizon
    kinds = np.empty((len(events) - 1, len(structure.arcs)), dtype=np.intp)
    row_modes = np.tile(np.where(imposed, INEQUALITY, IGNORED), (len(kinds), 1))
    ordered = []
    for j, arcs in enumerate(structure.arcs):
        ends = np.searchsorted(events, [0.0, *(arc.end for arc in arcs)])
        ordered += list(pairwise(ends))
        for (first, past), arc in zip(pairwise(ends), arcs, strict=True):
            kinds[first:past, j] = arc.kind
            if arc.kind == BOUNDARY:
                row_modes[first:past, arc.limit] = EQUALITY
            if arc.kind == CHATTERING:
                movable[[first, past]] &= np.array([False, past == len(kinds)])
    # Switches of different bang-bang controls may change order: a phase of negative length gives the right result to
    # first order, and the next layout sorts them.
    ordered += [(p, p + 1) for p in range(len(kinds)) if np.any(kinds[p] > MAX) or imposed.any()]
    ordered = [pair for pair in sorted(set(ordered)) if movable[list(pair)].any()]
    nodes = _mesh(problem, events, nodes * (structure.horizon / nodes[-1]), kinds, row_modes, free_intervals)
    phase = locate(events, nodes[:-1])
    pairs = np.array(ordered, dtype=np.intp).reshape(-1, 2)
    linear_pieces = (kinds[phase] > MAX) & (kinds[phase] != CHATTERING)
    return Layout(nodes, events, movable, kinds[phase], linear_pieces, row_modes[phase], pairs)


def _without_redundant_rows(problem: MayerProblem, layout: Layout, guess: Guess) -> Layout:
    """Impose a state constraint only at the end of a phase in which it is active while every control is at a bound.

    An example is a tank that stays empty. The rows would be linearly dependent, and their multipliers not unique.
    """
    if not np.any(layout.row_modes == INEQUALITY):
        return layout
    row_modes, middles = layout.row_modes.copy(), (layout.nodes[:-1] + layout.nodes[1:]) / 2
    states, inputs = guess.states_at(middles), problem.inputs(layout.nodes, guess.controls_at(middles))
    active = np.abs(problem.constraints(states, inputs)) < EXCESS * problem.constraint_scale(states, inputs)
    active &= row_modes == INEQUALITY
    for first, past in runs(layout.phase):
        if past - first > 2 and np.all(layout.kinds[first] <= MAX):
            rows = (active[first:past].mean(axis=0) > 0.8) & ~problem.mixed
            stretch = row_modes[max(first - 1, 0) : past]
            stretch[:, rows] = np.where(stretch[:, rows] == EQUALITY, EQUALITY, IGNORED)
            row_modes[past - 1, rows] = AT_END
    return replace(layout, row_modes=row_modes)


def _mesh(
    problem: MayerProblem, events: Array, nodes: Array, kinds: np.ndarray, row_modes: np.ndarray, free_intervals: int
) -> Array:
    mesh = graded(events, nodes)
    free = np.count_nonzero(np.isin(kinds, (SINGULAR, BOUNDARY)), axis=1) > 0
    on_states = (row_modes == EQUALITY) & ~problem.mixed
    parts = []
    for p, (start, end) in enumerate(pairwise(events)):
        inside = mesh[(mesh >= start) & (mesh <= end)]
        if free[p]:
            # Equal intervals, because a singular or boundary control oscillates on an irregular mesh.
            share = (end - start) / np.diff(events)[free].sum()
            wanted = np.ceil(free_intervals * min(1.0, max(2 * share, 0.1)))
            count = int(max(wanted, min((end - start) / np.diff(inside).max() - 1e-6, 8 * wanted) + 1))
            inside = np.linspace(start, end, count + 1)
        elif np.any(kinds[p] == CHATTERING):
            inside = subdivide(inside, (end - start) / (3 * free_intervals - 1))
        elif p and np.any(on_states[p - 1] & ~on_states[p]) and inside[1] - start > 1e-5 * events[-1]:
            # If a boundary arc ends too early, the violation is immediate and brief, so grade the mesh there.
            inside = np.append(inside, start + (inside[1] - start) * 0.25 ** np.arange(1, 6))
        parts.append(inside)
    return union(*parts)
