"""Step 4: multi-phase collocation, with the arcs fixed and the junction times variable (Betts, 2010, chapter 4)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ocp.arrays import Array, Mask, union
from ocp.solver.budget import Budget
from ocp.solver.collocation.arcs import MERGED, Structure
from ocp.solver.collocation.export import export
from ocp.solver.collocation.layout import AT_END, EQUALITY, IGNORED, INEQUALITY, Layout, graded, higher_order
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
FEW_NODES = 0.05  # the cost counts as settled too if the mesh would grow by less than this share
PEAK_SAMPLES = 400  # on an arc
NEARLY_ACTIVE = 0.01  # relative slack
AMPLE_SLACK = 0.1  # a limit with more is imposed only once it is violated
HOT_ITERATIONS = 8  # IPOPT's iterations from a guess that is almost exact
MOST_INTERVALS = 2500
FREE_INTERVALS = 48  # intervals on a singular or boundary arc


class Refinement:
    """Solves for the given arcs, drops those that vanish, and refines the mesh."""

    def __init__(
        self,
        problem: MayerProblem,
        structure: Structure,
        guess: Guess,
        nodes: Array,
        cost_scale: float,
        budget: Budget,
        push: float = FROM_FINE,
    ) -> None:
        self.problem, self.cost_scale, self.budget = problem, cost_scale, budget
        self.structure, self.guess, self.nodes, self.push = structure, guess, nodes, push
        self.imposed = _imposed(problem, guess, cost_scale)

    def solution(self, level: int = 0, adapt: bool = True) -> CollocationSolution | None:
        """The first solution whose cost has settled, or else the last that converged.

        Each `level` tightens the targets. A later call goes on from where this one ended.
        """
        last = None
        for _ in range(ROUNDS):
            if not (solved := self._solve(level, adapt)).converged:
                break
            if self._lost_an_arc(solved):
                continue
            self.budget.record_refined(partial(export, solved))
            excess = np.max([solved.excess(fraction) for fraction in np.linspace(0, 1, 9)], axis=0)
            violated = ~self.imposed & (solved.excess(1.0).max(axis=0) > EXCESS)
            self.imposed |= violated
            repeated = last is not None and len(last.nodes) == len(solved.nodes)  # an arc of equal intervals keeps them
            change, last = abs(solved.cost - last.cost) if last else np.inf, solved
            splits = interval_splits(solved, excess * self.imposed, level) if adapt else np.ones(len(self.nodes) - 1)
            nodes = union(subdivide(self.nodes, np.diff(self.nodes) / splits), touch_nodes(solved) if adapt else [])
            finished = repeated or not len(self.nodes) < len(nodes) <= MOST_INTERVALS
            few = len(nodes) < (1 + FEW_NODES) * len(self.nodes)
            settled = few or change < SETTLED * self.cost_scale / 30**level
            self.nodes = nodes if len(nodes) <= MOST_INTERVALS else self.nodes
            if not violated.any() and (finished or (settled and is_within_limits(self.problem, excess))):
                break
        return last

    def _solve(self, level: int, adapt: bool) -> CollocationSolution:
        problem, structure, guess = self.problem, self.structure, self.guess
        peaks = _peaks(guess, structure, self.imposed) if isinstance(guess, CollocationSolution) else {}
        layout = structured_layout(problem, structure, self.nodes, self.imposed, FREE_INTERVALS * 3**level, peaks)
        layout = _without_redundant_rows(problem, layout, guess)
        if problem.constraint_count and not problem.affine.any() and not problem.scales.relative:
            # Along a limit of first order a nonlinear control would oscillate, which takes the state across it.
            first_order = ~(problem.mixed | problem.equalities | problem.cached(higher_order))
            layout = replace(layout, inside=self.imposed & first_order & (problem.reads @ ~problem.constant))
        tolerance, iterations = (targets_of(problem).refined, 150) if adapt else (1e-7, 50)
        solved = solve_near(problem, layout, guess, self.cost_scale, self.budget, tolerance, self.push, iterations)
        if solved.converged and adapt:
            self.guess, self.push = solved, FROM_FINE
        return solved

    def _lost_an_arc(self, solved: CollocationSolution) -> bool:
        """Move the junctions and the mesh to those of the solution."""
        before, self.nodes = list(map(len, self.structure.arcs)), union(solved.nodes)
        self.structure = self.structure.retimed(solved.layout.events, solved.events)
        collapsed = np.any(np.diff(solved.events) <= MERGED * self.structure.horizon)
        return bool(collapsed) or before != list(map(len, self.structure.arcs))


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
        if not problem.scales.relative:
            imposed &= np.maximum(guess.excess(0.0), guess.excess(1.0)).max(axis=0) > -AMPLE_SLACK
        imposed |= guess.path_multipliers.sum(axis=(0, 1)) * scale > 1e-7 * cost_scale
        if not problem.affine.any():
            imposed |= guess.excess(1.0).max(axis=0) > -NEARLY_ACTIVE  # a coarse solution has no such multipliers
    return imposed & ~problem.ignored


def _peaks(solved: CollocationSolution, structure: Structure, imposed: Mask) -> dict[float, int]:
    """The times at which a state constraint peaks near its limit while every control is at a bound, with its row.

    These become events. On a fixed mesh the optimiser would move each peak to between two nodes, and exceed the limit.
    """
    problem, found = solved.problem, {}
    rows = np.flatnonzero(imposed & ~problem.mixed & ~problem.equalities)
    edges = union([0.0, structure.horizon], structure.junctions, problem.breaks)
    for start, end in pairwise(edges) if len(rows) else ():
        if any(next(arc.kind for arc in arcs if arc.end > start) > MAX for arcs in structure.arcs):
            continue
        times = subdivide(union([start, end], np.clip(solved.nodes, start, end)), (end - start) / PEAK_SAMPLES)
        inputs = solved.inputs(0.5)[locate(solved.nodes, np.full(len(times), (start + end) / 2))]
        scale = problem.constraint_scale(solved.states[:, 0], solved.inputs(0.0))
        excess = (problem.constraints(solved.states_at(times), inputs) / scale)[:, rows]
        beside = {
            arc.limit
            for arcs in structure.arcs
            for pair in pairwise(arcs)
            for arc in pair
            if pair[0].end in (start, end)
        }
        for row, values, k in zip(rows.tolist(), excess.T, excess.argmax(axis=0), strict=True):
            near = min(times[k] - start, end - times[k]) < 2 * np.diff(solved.nodes).max()
            tangent = row in beside and (near or problem.cached(higher_order)[row])  # then the junction is the peak
            if not tangent and values[k] > max(-NEARLY_ACTIVE, values[0] + EXCESS, values[-1] + EXCESS):
                found[float(times[k])] = row
    return found


def structured_layout(
    problem: MayerProblem,
    structure: Structure,
    nodes: Array,
    imposed: Mask,
    free_intervals: int,
    peaks: Mapping[float, int] = {},
) -> Layout:
    events = union([0.0, structure.horizon], structure.junctions, problem.breaks, list(peaks))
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
    stationary = [(int(np.searchsorted(events, time)), row) for time, row in peaks.items()]
    if np.any(row_modes == EQUALITY):
        # The state meets and leaves a limit of higher order tangentially.
        before, after = row_modes[:-1] == EQUALITY, row_modes[1:] == EQUALITY
        junctions = np.where(movable[1:-1, None], before | after, before & after) & problem.cached(higher_order)
        stationary += [(event + 1, row) for event, row in np.argwhere(junctions).tolist()]
    return Layout(nodes, events, movable, kinds[phase], linear_pieces, row_modes[phase], pairs, peaks=tuple(stationary))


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
            # The switching function is far more sensitive to the multiplier of a limit of higher order.
            wanted *= 3 if on_states[p].any() and np.any(on_states[p] & problem.cached(higher_order)) else 1
            count = int(max(wanted, min((end - start) / np.diff(inside).max() - 1e-6, 8 * wanted) + 1))
            inside = np.linspace(start, end, count + 1)
        elif np.any(kinds[p] == CHATTERING):
            inside = subdivide(inside, (end - start) / (3 * free_intervals - 1))
        elif p and np.any(on_states[p - 1] & ~on_states[p]) and inside[1] - start > 1e-5 * events[-1]:
            # If a boundary arc ends too early, the violation is immediate and brief, so grade the mesh there.
            inside = np.append(inside, start + (inside[1] - start) * 0.25 ** np.arange(1, 6))
        parts.append(inside)
    return union(*parts)
