"""Steps 2 to 5 by collocation, repeated on finer meshes until the result is verified."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np

from ocp.policy import Array
from ocp.solver.arcs import MERGED, active_limits, bound_kinds, find_arcs, interval_kinds, structure_of
from ocp.solver.chatter import labelled, with_chattering, with_flurries
from ocp.solver.effort import Effort
from ocp.solver.export import export
from ocp.solver.flow import SMALLEST, Extremal, Flow, cost_scale, full_step, trace
from ocp.solver.layout import Layout, graded, open_layout
from ocp.solver.placement import ever_closer
from ocp.solver.plan import BOUNDARY, INTERIOR, MAX, SINGULAR, Candidate
from ocp.solver.refine import (
    FREE_INTERVALS,
    MOST_INTERVALS,
    POLISHING,
    interval_errors,
    refine,
    structured_layout,
    targets_of,
)
from ocp.solver.staged import collocate_by_stages
from ocp.solver.switches import sharpened, switches_of
from ocp.solver.system import System, locate, subdivide
from ocp.solver.transcribe import Collocated, Guess, collocate

LEVELS = 3
FIRST_INTERVALS = 100
STEPS_PER_INTERVAL = 8  # Radau's error constant is small, so an interval may span so many of the simulation's steps
GUESS_STRIDE = 3  # a step of the starting point may span so many, for it need only be as good as that mesh
OPEN_TOLERANCE = 1e-6  # IPOPT's, from an explored optimum; the mesh's own error moves the junctions by more
FAINT = 1e-4  # a switching function times the horizon, against the cost
ZOOMS = 2  # times that the mesh closes in on the junctions, to show the arcs that it had missed


def from_bang_bang(system: System, explored: Candidate, effort: Effort) -> Iterator[Candidate]:
    """For a policy that exploration has already placed well, step 2 needs only one pass."""
    guess = trace(system, explored.plan, explored.multipliers, stride=GUESS_STRIDE)
    scale, nodes = cost_scale(guess.flow) + SMALLEST, _first_mesh(guess.flow, effort)
    effort.report("solving the collocation problem")
    staged = effort.settings.optimizer == "fatrop"
    joint = None if staged else _with_free_junctions(guess, nodes, scale, effort)
    if joint:
        yield joint
        structure = structure_of(joint.plan)
    else:
        layout = _opened(open_layout(system, nodes), guess, scale)
        if staged:
            solved = collocate_by_stages(layout, guess, scale, effort)
        else:
            solved = collocate(system, layout, guess, scale, effort, tolerance=OPEN_TOLERANCE, iterations=POLISHING)
        if not solved.converged:
            return
        structure = find_arcs(solved, scale)
        if any(arc.kind > MAX for arcs in structure.arcs for arc in arcs):
            return
    # A junction that barely moves the cost is swayed by the mesh's own error, which moves with it. If collocation has
    # confirmed the arcs, the times that exploration took from the zeros of the switching function may stand.
    junctions = sum(len(arcs) - 1 for arcs in structure.arcs)

    def confirmed(candidate: Candidate) -> bool:
        return len(switches_of(candidate.plan).times) == junctions

    standing = takewhile(confirmed, ever_closer(system, explored, effort) if confirmed(explored) else ())
    # Whoever asks for collocation or Fatrop by name wants their own times, and will wait for them.
    named = effort.settings.method == "collocation"
    if not (named or staged):
        yield from standing
    for parts in [1] * (not joint) + [2] * named:
        effort.report("refining the junctions")
        mesh = subdivide(nodes, np.diff(nodes) / parts)
        if refined := refine(system, structure, guess, mesh, scale, effort, adapt=False):
            yield export(refined)
    if named or staged:
        yield from standing


def _with_free_junctions(guess: Extremal, nodes: Array, scale: float, effort: Effort) -> Candidate | None:
    """Steps 2 and 4 as one problem: the controls are free on every interval, and the explored junctions move too.

    If the controls stay at their bounds, the result solves both steps. Otherwise there is none.
    """
    system = guess.flow.system
    arcs = structured_layout(system, structure_of(guess.flow.plan), nodes, ~system.state_bounds, FREE_INTERVALS)
    layout = _opened(arcs, guess, scale)
    solved = collocate(system, layout, guess, scale, effort, tolerance=OPEN_TOLERANCE, iterations=POLISHING)
    if not solved.converged or np.any(np.diff(solved.events) <= MERGED * solved.events[-1]):
        return None
    return export(solved, arcs.kinds) if np.array_equal(bound_kinds(solved, scale)[0], arcs.kinds) else None


def _opened(layout: Layout, explored: Extremal, scale: float) -> Layout:
    """Free each control, but fix it at its explored bound wherever an interior-point method could not keep it there.

    That is where the switching function is too faint to outweigh the barrier, and where it is so great that the
    barrier's small distance from the bound would change everything, as at a sealed border.
    """
    plan, system = explored.flow.plan, explored.flow.system
    middles = (layout.nodes[:-1] + layout.nodes[1:]) / 2
    stakes = np.abs(explored.switching_near(middles)) * (system.upper - system.lower) * plan.horizon / scale
    fixed = (stakes < FAINT) | (stakes > 1 / FAINT)
    return replace(layout, kinds=np.where(fixed, plan.kinds[locate(plan.times, middles)], INTERIOR))


def _first_mesh(flow: Flow, effort: Effort) -> Array:
    """Denser where the course changes fast, and with a node at each explored switch."""
    least = np.diff(flow.mesh) / full_step(flow.system, flow.plan.horizon)
    steps = np.append(0.0, np.cumsum(np.maximum(flow.demand, least)))
    wanted = effort.settings.intervals or int(np.clip(steps[-1] / STEPS_PER_INTERVAL, 20, MOST_INTERVALS))
    nodes = np.interp(np.linspace(0, steps[-1], wanted + 1), steps, flow.mesh)
    return graded(np.union1d(flow.plan.times, flow.system.breaks), nodes)


def attempts(
    system: System, guess: Guess, horizon: float, scale: float, effort: Effort, levels: int = LEVELS
) -> Iterator[Candidate]:
    """Ever finer solutions from a guess, for the caller to verify."""
    nodes = system.grid(
        horizon, effort.settings.intervals or max(FIRST_INTERVALS, min(int(horizon * system.rate / 1.5), 600))
    )
    for level in range(levels):
        effort.report("solving the collocation problem")
        solved = _unstructured(system, nodes, guess, scale, effort)
        if solved is None:
            nodes = subdivide(nodes, np.diff(nodes) / 2)
            continue
        structure, chattering = with_chattering(with_flurries(find_arcs(solved, scale), system), solved)
        effort.report("refining the junctions")
        base = graded(np.array([0.0, solved.nodes[-1]]), nodes * (solved.nodes[-1] / nodes[-1]))
        refined = refine(system, structure, solved, base, scale, effort, level)
        if refined:
            candidate = export(refined, level=level)
            yield replace(candidate, plan=labelled(candidate.plan, chattering))
        if level == levels - 1 or 2 * len(solved.nodes) > MOST_INTERVALS:
            yield rough_candidate(solved)
            return
        guess, nodes = solved, subdivide(base, np.diff(base) / 2)


def _unstructured(system: System, nodes: Array, guess: Guess, scale: float, effort: Effort) -> Collocated | None:
    solved = None
    for _ in range(ZOOMS + 1):
        layout = open_layout(system, nodes, ramps=True)
        finer = collocate(system, layout, guess, scale, effort, tolerance=targets_of(system).rough)
        if not finer.converged:
            finer = collocate(system, layout, guess, scale, effort, tolerance=targets_of(system).rough, warm=False)
        if not finer.converged:
            break
        guess = solved = finer
        kinds, limits, _ = interval_kinds(solved, scale)
        kinds = kinds[:, system.affine]
        change = np.any(np.diff(kinds + 10 * limits[:, system.affine], axis=0) != 0, axis=1)
        unclear = np.pad(change, (1, 0)) | np.pad(change, (0, 1)) | (kinds == INTERIOR).any(axis=1)
        unclear |= interval_errors(solved) > 1e-5
        if not unclear.any() or len(nodes) + 2 * unclear.sum() > MOST_INTERVALS:
            break
        nodes = subdivide(solved.nodes, np.diff(solved.nodes) / np.where(unclear, 3, 1))
    return solved


def rough_candidate(solved: Collocated) -> Candidate:
    """A solution whose junctions stay on its mesh."""
    kinds = interval_kinds(solved, abs(solved.cost) + SMALLEST)[0]
    between = np.where(active_limits(solved) >= 0, BOUNDARY, SINGULAR)
    candidate = export(solved, np.where(kinds == INTERIOR, between, kinds))
    return replace(candidate, plan=sharpened(solved.system, candidate.plan, solved.nodes))
