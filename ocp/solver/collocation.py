"""Steps 2 to 5 by collocation, repeated on finer meshes until the result is verified."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.policy import Array
from ocp.solver.arcs import active_limits, find_arcs, interval_kinds, structure_of
from ocp.solver.chatter import labelled, with_chattering
from ocp.solver.effort import Effort
from ocp.solver.export import export
from ocp.solver.flow import SMALLEST, Flow, cost_scale, simulate
from ocp.solver.layout import graded, open_layout
from ocp.solver.plan import BOUNDARY, INTERIOR, SINGULAR, Candidate
from ocp.solver.refine import MOST_INTERVALS, interval_errors, refine
from ocp.solver.system import System, subdivide
from ocp.solver.transcribe import Collocated, Guess, collocate

LEVELS = 3
FIRST_INTERVALS = 100
STEPS_PER_INTERVAL = 7  # Radau's error constant is small, so an interval may span so many of the simulation's steps
ZOOMS = 2  # times that the mesh closes in on the junctions, to show the arcs that it had missed


def from_bang_bang(system: System, explored: Candidate, effort: Effort) -> Candidate | None:
    """One pass, for a policy that exploration has already placed well."""
    flow = simulate(system, explored.plan)
    scale = cost_scale(flow) + SMALLEST
    effort.report("solving the collocation problem")
    layout = open_layout(system, _first_mesh(flow, effort))
    solved = collocate(system, layout, flow, scale, effort, tolerance=1e-8)
    if not solved.converged:
        return None
    effort.report("refining the junctions")
    refined = refine(system, find_arcs(solved, scale), flow, solved.nodes, scale, effort, adapt=False)
    return export(refined) if refined else None


def with_known_arcs(system: System, explored: Candidate, effort: Effort) -> Candidate | None:
    """Refine the explored arcs themselves, where the controls are exactly at their bounds."""
    flow = simulate(system, explored.plan)
    nodes = _first_mesh(flow, effort)
    nodes = subdivide(nodes, np.diff(nodes) / 2)
    refined = refine(system, structure_of(flow.plan), flow, nodes, cost_scale(flow) + SMALLEST, effort, adapt=False)
    return export(refined) if refined else None


def _first_mesh(flow: Flow, effort: Effort) -> Array:
    """Denser where the course changes fast, and with a node at each explored switch."""
    wanted = effort.settings.intervals or int(np.clip(len(flow.mesh) / STEPS_PER_INTERVAL, 20, MOST_INTERVALS))
    nodes = np.interp(np.linspace(0, len(flow.mesh) - 1, wanted + 1), np.arange(len(flow.mesh)), flow.mesh)
    return graded(np.union1d(flow.plan.times, flow.system.breaks), nodes)


def attempts(system: System, guess: Guess, horizon: float, scale: float, effort: Effort) -> Iterator[Candidate]:
    """Ever finer solutions from a guess, for the caller to verify."""
    nodes = system.grid(
        horizon, effort.settings.intervals or max(FIRST_INTERVALS, min(int(horizon * system.rate / 1.5), 600))
    )
    for level in range(LEVELS):
        effort.report("solving the collocation problem")
        solved = _unstructured(system, nodes, guess, scale, effort)
        if solved is None:
            nodes = subdivide(nodes, np.diff(nodes) / 2)
            continue
        structure, chattering = with_chattering(find_arcs(solved, scale), solved)
        effort.report("refining the junctions")
        base = graded(np.array([0.0, solved.nodes[-1]]), nodes * (solved.nodes[-1] / nodes[-1]))
        refined = refine(system, structure, solved, base, scale, effort, level)
        if refined:
            candidate = export(refined)
            yield replace(candidate, plan=labelled(candidate.plan, chattering))
        if level == LEVELS - 1 or 2 * len(solved.nodes) > MOST_INTERVALS:
            yield rough_candidate(solved)
            return
        guess, nodes = solved, subdivide(base, np.diff(base) / 2)


def _unstructured(system: System, nodes: Array, guess: Guess, scale: float, effort: Effort) -> Collocated | None:
    solved = None
    for _ in range(ZOOMS + 1):
        layout = open_layout(system, nodes, ramps=True)
        finer = collocate(system, layout, guess, scale, effort, tolerance=1e-10)
        if not finer.converged:
            finer = collocate(system, layout, guess, scale, effort, tolerance=1e-10, warm=False)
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
    """A solution whose junctions stay on its mesh. A value between the bounds is never rounded."""
    kinds = interval_kinds(solved, abs(solved.cost) + SMALLEST)[0]
    between = np.where(active_limits(solved) >= 0, BOUNDARY, SINGULAR)
    return export(solved, np.where(kinds == INTERIOR, between, kinds))
