"""Steps 2 to 4: solve by collocation, detect the arcs, and refine. Each finer mesh gives a candidate to verify."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import takewhile

import numpy as np

from ocp.arrays import Array, Mask, union
from ocp.solver.budget import Budget
from ocp.solver.collocation.arcs import (
    MERGED,
    Segment,
    Structure,
    active_limits,
    bound_kinds,
    find_arcs,
    interval_kinds,
    structure_of,
)
from ocp.solver.collocation.chattering import (
    label_chattering,
    merge_boundary_chattering,
    with_chattering,
    with_tangent_arcs,
    without_ripples,
)
from ocp.solver.collocation.export import export
from ocp.solver.collocation.inactive import without_false_singular_arcs
from ocp.solver.collocation.insertion import with_missing_arcs
from ocp.solver.collocation.junctions import (
    FREE_INTERVALS,
    FROM_COARSE,
    FROM_FINE,
    HOT_ITERATIONS,
    MOST_INTERVALS,
    NEARLY_ACTIVE,
    Refinement,
    solve_near,
    structured_layout,
)
from ocp.solver.collocation.layout import Layout, graded, higher_order, open_layout
from ocp.solver.collocation.mesh_refinement import interval_errors, targets_of
from ocp.solver.collocation.radau import CollocationSolution, Guess
from ocp.solver.collocation.transcription.solve import collocate
from ocp.solver.controls import BOUNDARY, INTERIOR, MAX, MIN, SINGULAR, Candidate, ControlTrajectory
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.integrate.states import SMALLEST, StateTrajectory, cost_scale, full_step, simulate
from ocp.solver.kkt import moved_to_zeros
from ocp.solver.mesh import locate, subdivide
from ocp.solver.problem import MayerProblem
from ocp.solver.switching.grids import successive_refinements
from ocp.solver.switching.rounding import round_short_arcs
from ocp.solver.switching.switches import switches_of
from ocp.solver.verify.evidence import Evidence
from ocp.solver.verify.verifier import Verification

ATTEMPTS = 3
FIRST_INTERVALS = 60  # if the equations give no time scale
CLEAR_ARC = 3  # intervals: if every arc is longer, the junctions are optimised without refining the mesh first
STEPS_PER_INTERVAL = 8  # Radau's error constant is small, so an interval may span this many integration steps
OPEN_TOLERANCE = 1e-6  # IPOPT's, from an explored optimum; the mesh's own error moves the junctions by more
WEAK = 1e-4  # of |phi| * range * horizon / cost: below it or above its inverse, a control is fixed
FROM_PIECES = ("cost_agreement", "end_conditions", "limits")  # the checks that too long constant pieces fail
SHORTEST_PIECES = 4  # levels of `export`
WRONG_ARCS = 1e-3  # a greater optimality gap calls for the arcs to be found again
INSERTIONS = 2
END_JUMP = 0.05  # of a control's range
OPEN_GROWTH = 5  # the factor by which the mesh may grow while the arcs are unknown
JUNCTION_REFINEMENTS = 2  # rounds of mesh refinement near the junctions, to reveal short arcs


def from_bang_bang(problem: MayerProblem, explored: Candidate, budget: Budget) -> Iterator[Candidate]:
    """Candidates from a bang-bang policy whose switch times are already nearly optimal."""
    evidence = Evidence(problem, explored, None)
    guess = evidence.extremal
    scale, nodes = cost_scale(guess.trajectory) + SMALLEST, _first_mesh(guess.trajectory, budget)
    budget.report("solving the collocation problem")
    structure = structure_of(explored.policy)
    fixed_arcs = structured_layout(problem, structure, nodes, ~problem.state_bounds, FREE_INTERVALS)
    solve = partial(
        collocate, guess=guess, cost_scale=scale, budget=budget, tolerance=OPEN_TOLERANCE, iterations=HOT_ITERATIONS
    )
    # Both the controls and the junction times are free. If the controls stay at their bounds, this one NLP has
    # confirmed the arcs and optimised the junctions.
    solved = solve(problem, _with_free_controls(fixed_arcs, guess, scale))
    distinct = solved.converged and np.all(np.diff(solved.events) > MERGED * solved.events[-1])
    if distinct and np.array_equal(bound_kinds(solved, scale)[0], fixed_arcs.kinds):
        # Its junctions would need a Newton step after verification. Taken now, that step saves an integration.
        if closer := moved_to_zeros(evidence):
            yield replace(closer, cost=solved.cost)
        yield export(solved, fixed_arcs.kinds)
    else:
        # Discretisation error can displace a junction that barely affects the cost. Confirm the arcs on a fixed mesh.
        solved = solve(problem, _with_free_controls(open_layout(problem, nodes), guess, scale))
        if not solved.converged:
            return
        found = find_arcs(solved, scale)
        if [[arc.kind for arc in own] for own in found.arcs] != [[arc.kind for arc in own] for own in structure.arcs]:
            return
    # The arcs are confirmed, so switching-time optimisation may refine the junctions.
    switches = len(switches_of(explored.policy).times)
    yield from takewhile(
        lambda candidate: len(switches_of(candidate.policy).times) == switches,
        successive_refinements(problem, explored, budget),
    )


def from_arcs(problem: MayerProblem, rough: ControlTrajectory, budget: Budget) -> Iterator[Candidate]:
    """A candidate with the arcs of a bang-bang policy whose switch times are only roughly known."""
    guess = simulate(problem, rough)
    budget.report("refining the junctions")
    scale, nodes = cost_scale(guess) + SMALLEST, _first_mesh(guess, budget)
    if refined := Refinement(problem, structure_of(rough), guess, nodes, scale, budget).solution(adapt=False):
        yield export(refined)


def _with_free_controls(layout: Layout, explored: Extremal, scale: float) -> Layout:
    """Free each control, but fix it at its explored bound wherever an interior-point method could not keep it there.

    That is where phi is too small to outweigh the barrier term, or so large that a tiny distance from the bound changes
    the cost greatly, as when testing keeps every case out of a region.
    """
    policy, problem = explored.trajectory.policy, explored.trajectory.problem
    middles = (layout.nodes[:-1] + layout.nodes[1:]) / 2
    relative_phi = np.abs(explored.switching_at(middles)) * (problem.upper - problem.lower) * policy.horizon / scale
    fixed = (relative_phi < WEAK) | (relative_phi > 1 / WEAK)
    return replace(layout, kinds=np.where(fixed, policy.kinds[locate(policy.times, middles)], INTERIOR))


def _first_mesh(trajectory: StateTrajectory, budget: Budget) -> Array:
    """A mesh that equidistributes the integrator's error estimate, with a node at each explored switch."""
    least = np.diff(trajectory.mesh) / full_step(trajectory.problem, trajectory.policy.horizon)
    steps = np.append(0.0, np.cumsum(np.maximum(trajectory.refinement, least)))
    wanted = budget.settings.intervals or int(np.clip(steps[-1] / STEPS_PER_INTERVAL, 20, MOST_INTERVALS))
    nodes = np.interp(np.linspace(0, steps[-1], wanted + 1), steps, trajectory.mesh)
    return graded(union(trajectory.policy.times, trajectory.problem.breaks), nodes)


def objective_scale(cost: float, leverage: float) -> float:
    """`leverage` is roughly how far the controls can move the cost. IPOPT's tolerances must be small beside that."""
    return float(np.clip(leverage, cost / 300, cost))


def first_mesh(problem: MayerProblem, horizon: float, budget: Budget) -> Array:
    """For a guess whose arcs are unknown."""
    needed = int(np.clip(horizon * problem.rate / 1.5, 100, 600)) if problem.scales.rate_known else FIRST_INTERVALS
    return problem.grid(horizon, budget.settings.intervals or needed)


def from_guess(
    problem: MayerProblem,
    guess: Guess,
    horizon: float,
    scale: float,
    budget: Budget,
    latest: Callable[[], Verification],
    levels: int = ATTEMPTS,
) -> Iterator[Candidate]:
    """Successively more accurate candidates from a guess whose arcs are unknown. `scale` is that of the cost.

    `latest` gives the verification of the last candidate, which decides what is made more accurate next.
    """
    nodes = first_mesh(problem, horizon, budget)
    # Constant pieces follow a limit on an epidemic's doses only to first order, so refining their mesh shows little.
    hasty = levels > 1 and problem.scales.relative and problem.linear is None and bool(problem.mixed.any())
    for level in range(levels):
        budget.report("solving the collocation problem")
        solved, chattering = None, list[int]()
        if level or np.any(problem.affine & (problem.lower < problem.upper)):
            if not (solved := _unstructured(problem, nodes, guess, scale, budget, level, hasty and not level)):
                nodes = subdivide(nodes, np.diff(nodes) / 2)
                continue
            budget.record_refined(partial(rough_candidate, solved))
            guess, nodes = solved, graded(np.array([0.0, solved.nodes[-1]]), nodes * (solved.nodes[-1] / nodes[-1]))
            structure = without_false_singular_arcs(find_arcs(solved, scale), solved)
            structure = merge_boundary_chattering(structure, problem) if level else without_ripples(structure, problem)
            structure, chattering = with_chattering(with_tangent_arcs(structure, solved), solved)
        else:
            kinds = np.where(problem.lower < problem.upper, INTERIOR, MIN).tolist()
            structure = Structure(tuple((Segment(horizon, kind),) for kind in kinds), horizon)
        budget.report("refining the junctions")
        first = solved.nodes if solved and not problem.scales.rate_known else nodes
        refinement = Refinement(problem, structure, guess, first, scale, budget, FROM_FINE if solved else FROM_COARSE)
        for candidate in _exports(refinement, level, latest):
            yield replace(candidate, policy=label_chattering(candidate.policy, chattering))
        if solved and (level == levels - 1 or 2 * len(solved.nodes) > MOST_INTERVALS):
            yield rough_candidate(solved)
            return
        nodes = subdivide(nodes, np.diff(nodes) / 2)


def _exports(refinement: Refinement, level: int, latest: Callable[[], Verification]) -> Iterator[Candidate]:
    """A solution as constant pieces, and then whatever its failure calls for.

    That is shorter pieces if their error may be the cause, an arc where a switching function has the wrong sign, or
    else tighter targets for the same arcs.
    """
    shorter, inserted = 0, 0
    while solved := refinement.solution(level):
        yield (candidate := export(solved, level=level + shorter))
        while shorter < SHORTEST_PIECES and (before := _shortfall(latest(), FROM_PIECES)):
            finer = export(solved, level=level + shorter + 2)
            if len(finer.policy.times) < 1.5 * len(candidate.policy.times):
                break
            yield (candidate := finer)
            if _shortfall(latest(), FROM_PIECES) > before / 2:
                break
            shorter += 2
        if latest().gap > WRONG_ARCS:
            return
        if inserted < INSERTIONS and (longer := with_missing_arcs(refinement.structure, latest().evidence)):
            refinement.structure, refinement.push, inserted = longer, FROM_COARSE, inserted + 1
        elif level < ATTEMPTS - 1 and np.any(solved.layout.kinds > MAX):
            level += 1
        else:
            return


def _shortfall(verification: Verification, names: Iterable[str]) -> float:
    """The greatest factor by which one of these checks missed its threshold, or 0 if none failed."""
    failed = [verification.checks[name] for name in names if name in verification.failed]
    return max((one.value / one.threshold if one.value and one.threshold else np.inf for one in failed), default=0.0)


def _unstructured(
    problem: MayerProblem, nodes: Array, guess: Guess, scale: float, budget: Budget, level: int, hasty: bool
) -> CollocationSolution | None:
    """A solution that assumes no arcs. Unless `hasty`, its mesh is refined where they are unclear."""
    solved, tolerance, first = None, targets_of(problem).rough, len(nodes)
    inside = problem.cached(higher_order) & ~problem.ignored
    if isinstance(guess, CollocationSolution):
        inside &= guess.excess(1.0).max(axis=0) > -NEARLY_ACTIVE
    for _ in range(JUNCTION_REFINEMENTS + 1):
        layout = replace(open_layout(problem, nodes, linear_pieces=True), inside=inside)
        finer = solve_near(problem, layout, guess, scale, budget, tolerance, FROM_FINE if solved else FROM_COARSE)
        if not finer.converged:
            finer = collocate(problem, layout, guess, scale, budget, tolerance=tolerance, warm=False)
        if not finer.converged:
            break
        guess = solved = finer
        if hasty or (not (level or problem.scales.relative) and _has_clear_arcs(solved, scale)):
            break
        kinds, limits, _ = interval_kinds(solved, scale)
        kinds = kinds[:, problem.affine]
        change = np.any(np.diff(kinds + 10 * limits[:, problem.affine], axis=0) != 0, axis=1)
        unclear = np.pad(change, (1, 0)) | np.pad(change, (0, 1)) | (kinds == INTERIOR).any(axis=1)
        unclear |= interval_errors(solved) > 1e-5
        unclear[[0, 1, -2, -1]] |= np.repeat(_jumps_at_ends(solved), 2)
        if not unclear.any() or len(nodes) + 2 * unclear.sum() > min(OPEN_GROWTH * first, MOST_INTERVALS):
            break
        nodes = subdivide(solved.nodes, np.diff(solved.nodes) / np.where(unclear, 3, 1))
    return solved


def _has_clear_arcs(solved: CollocationSolution, scale: float) -> bool:
    """Whether every arc spans several intervals, and no jump in the first or last interval hints at a shorter one."""
    lengths = [np.diff([0.0, *(arc.end for arc in own)]).min() for own in find_arcs(solved, scale).arcs]
    return bool(min(lengths) > CLEAR_ARC * np.diff(solved.nodes).max() and not _jumps_at_ends(solved).any())


def _jumps_at_ends(solved: CollocationSolution) -> Mask:
    levels = (solved.controls[:, 0] / solved.control_scale)[:, solved.problem.affine]
    return np.count_nonzero(np.abs(levels[[0, -1]] - levels[[1, -2]]) > END_JUMP, axis=1) > 0


def rough_candidate(solved: CollocationSolution) -> Candidate:
    """A candidate whose junction times are not optimised, and so are only as accurate as the mesh."""
    kinds = interval_kinds(solved, abs(solved.cost) + SMALLEST)[0]
    between = np.where(active_limits(solved) >= 0, BOUNDARY, SINGULAR)
    candidate = export(solved, np.where(kinds == INTERIOR, between, kinds))
    return replace(candidate, policy=round_short_arcs(solved.problem, candidate.policy, solved.nodes))
