"""Step 4: fix the sequence of arcs, make the junction times variables, and refine the mesh by its error estimate."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ocp.policy import Array
from ocp.solver.arcs import MERGED, Structure
from ocp.solver.effort import Effort
from ocp.solver.export import curved_kinds
from ocp.solver.layout import HELD, IGNORED, KEPT, LAST, Layout, graded
from ocp.solver.multipliers import node_masses, spread_out
from ocp.solver.plan import BOUNDARY, CHATTERING, MAX, SINGULAR, runs
from ocp.solver.system import Mask, System, locate, subdivide
from ocp.solver.transcribe import Collocated, Guess, collocate, state_scale

ROUNDS = 9
POLISHING = 8  # iterations from a guess that is all but exact
MOST_INTERVALS = 2500
CONTROL_ERROR = 1e-4  # of a broken line, relative to the values that the control takes
EXCESS = 1e-6  # over a limit between the nodes
FREE_INTERVALS = 48  # on a singular or boundary arc
JUNCTION_WIDTH = 1e-4  # of the horizon: how closely the mesh closes in on a junction that is no variable
TOUCH_WIDTH = 3e-6  # of the horizon: likewise, on a point where a state touches its limit


class Targets(NamedTuple):
    rough: float  # IPOPT's tolerance before the arcs are known
    refined: float  # and after
    states: float  # the relative error of an interval
    rationing: float  # how far a control may stray from its limit between the nodes


def targets_of(system: System) -> Targets:
    """A general problem's arcs can hang on a billionth of its cost, and its errors are measured against each state's
    peak. An epidemic's are measured against each state's size at the time, which asks much more of the same figure."""
    return Targets(1e-10, 1e-10, 1e-8, 1e-6) if system.general else Targets(1e-8, 1e-9, 1e-6, 2e-5)


def refine(
    system: System,
    structure: Structure,
    guess: Guess,
    nodes: Array,
    cost_scale: float,
    effort: Effort,
    level: int = 0,
    adapt: bool = True,
) -> Collocated | None:
    """Solve on a structure, dropping the arcs that vanish. Each `level` tightens the targets of mesh refinement."""
    # Most bounds on states only mark out their domain. Those that had no price join only if they are broken.
    imposed = ~system.state_bounds
    if isinstance(guess, Collocated) and system.limit_count:
        worth = node_masses(guess).sum(axis=0) * system.limit_scale(guess.states[:, 0], guess.inputs(0.0))
        imposed |= worth > 1e-7 * cost_scale
    solved = None
    for _ in range(ROUNDS):
        layout = structured_layout(system, structure, nodes, imposed, FREE_INTERVALS * 3**level)
        layout = _without_rests(system, layout, guess)
        tolerance, iterations = (targets_of(system).refined, 150) if adapt else (1e-8, POLISHING)
        solved = collocate(system, layout, guess, cost_scale, effort, tolerance=tolerance, iterations=iterations)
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
        splits = _splits(solved, excess * imposed, level) if adapt else np.ones(len(nodes) - 1)
        touches = _touches(solved) if adapt else []
        if not broken.any() and ((splits.max() <= 1 and not touches) or np.ceil(splits).sum() > MOST_INTERVALS):
            break
        nodes = np.union1d(subdivide(nodes, np.diff(nodes) / splits), touches)
    return solved


def structured_layout(system: System, structure: Structure, nodes: Array, imposed: Mask, free_intervals: int) -> Layout:
    events = np.unique(np.concatenate([[0.0, structure.horizon], structure.junctions, system.breaks]))
    movable = ~np.isin(events, system.breaks)
    movable[0], movable[-1] = False, system.free_horizon
    kinds = np.empty((len(events) - 1, len(structure.arcs)), dtype=np.intp)
    limits = np.tile(np.where(imposed, KEPT, IGNORED), (len(kinds), 1))
    ordered = []
    for j, arcs in enumerate(structure.arcs):
        ends = np.searchsorted(events, [0.0, *(arc.end for arc in arcs)])
        ordered += list(pairwise(ends))
        for (first, past), arc in zip(pairwise(ends), arcs, strict=True):
            kinds[first:past, j] = arc.kind
            if arc.kind == BOUNDARY:
                limits[first:past, arc.limit] = HELD
            if arc.kind == CHATTERING:
                movable[[first, past]] &= np.array([False, past == len(kinds)])
    # Switches of different bang-bang controls may pass one another: to first order a phase of negative length undoes
    # just what it should, and the next layout puts them in order.
    ordered += [(p, p + 1) for p in range(len(kinds)) if np.any(kinds[p] > MAX) or imposed.any()]
    ordered = [pair for pair in sorted(set(ordered)) if movable[list(pair)].any()]
    nodes = _mesh(system, events, nodes * (structure.horizon / nodes[-1]), kinds, limits, free_intervals)
    phase = locate(events, nodes[:-1])
    pairs = np.array(ordered, dtype=np.intp).reshape(-1, 2)
    return Layout(
        nodes, events, movable, kinds[phase], (kinds[phase] > MAX) & (kinds[phase] != CHATTERING), limits[phase], pairs
    )


def _without_rests(system: System, layout: Layout, guess: Guess) -> Layout:
    """A state may rest on its limit while every control is at a bound, as a tank stays empty. The rows there would
    repeat one another and leave their multipliers undetermined, so only the phase's last is kept."""
    if not np.any(layout.limits == KEPT):
        return layout
    limits, middles = layout.limits.copy(), (layout.nodes[:-1] + layout.nodes[1:]) / 2
    states, inputs = guess.states_at(middles), system.inputs(layout.nodes, guess.controls_at(middles))
    resting = (np.abs(system.limits(states, inputs)) < EXCESS * system.limit_scale(states, inputs)) & (limits == KEPT)
    for first, past in runs(layout.phase):
        if past - first > 2 and np.all(layout.kinds[first] <= MAX):
            rows = (resting[first:past].mean(axis=0) > 0.8) & ~system.mixed
            stretch = limits[max(first - 1, 0) : past]
            stretch[:, rows] = np.where(stretch[:, rows] == HELD, HELD, IGNORED)
            limits[past - 1, rows] = LAST
    return replace(layout, limits=limits)


def _mesh(
    system: System, events: Array, nodes: Array, kinds: np.ndarray, limits: np.ndarray, free_intervals: int
) -> Array:
    mesh = graded(events, nodes)
    free = np.count_nonzero(np.isin(kinds, (SINGULAR, BOUNDARY)), axis=1) > 0
    on_states = (limits == HELD) & ~system.mixed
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


def _splits(solved: Collocated, excess: Array, level: int) -> Array:
    """Into how many parts each interval should go."""
    system, layout, controls = solved.system, solved.layout, solved.controls
    targets = targets_of(system)
    splits = (interval_errors(solved) / (targets.states / 30**level)) ** (1 / 6)
    # Along a limit, slack between the nodes costs as much as an excess gains.
    along = np.minimum(solved.excess(0.0), solved.excess(1.0)) > -EXCESS / 100
    mixed = system.mixed
    astray = np.maximum(excess, -solved.excess(0.5) * along * mixed) / np.where(mixed, targets.rationing, EXCESS)
    splits = np.maximum(splits, np.sqrt(astray.max(axis=1, initial=0) * 3**level))
    lengths = np.diff(solved.nodes)[:, None]
    slopes = (controls[:, 1] - controls[:, 0]) / lengths
    kinks = np.abs(np.diff(slopes, axis=0)) * (np.diff(layout.phase) == 0)[:, None] / solved.spread
    bend = np.maximum(np.pad(kinks, ((1, 0), (0, 0))), np.pad(kinks, ((0, 1), (0, 0)))) * lengths / 8
    splits = np.maximum(splits, np.sqrt(bend.max(axis=1, initial=0) / (CONTROL_ERROR / 4**level)))
    splits = np.where(splits > 1, np.minimum(1.2 * splits, 6), 1)
    if not system.affine.all():
        change = np.any(np.diff(curved_kinds(solved)[:, ~system.affine], axis=0) != 0, axis=1)
        beside = np.pad(change, (1, 0)) | np.pad(change, (0, 1))
        splits = np.maximum(splits, np.minimum(beside * lengths[:, 0] / (JUNCTION_WIDTH * solved.nodes[-1]), 6))
    splits[lengths[:, 0] < 1e-5 * solved.nodes[-1]] = 1
    # A singular or boundary arc has equal intervals, so it is refined as a whole, and only for a lasting cause.
    for p in np.unique(layout.phase[np.isin(layout.kinds, (SINGULAR, BOUNDARY)).any(axis=1)]):
        inside = layout.phase == p
        splits[inside] = 2 if np.quantile(splits[inside], 0.9) > 1 and inside.sum() < 150 * 3**level else 1
    return splits


def _touches(solved: Collocated) -> list[float]:
    """New nodes that close in on each time at which a state touches a limit that has a price there."""
    system, nodes, mass = solved.system, solved.nodes, node_masses(solved)
    lone = (mass > 1e-4 * mass.sum(axis=0)) & ~spread_out(solved, mass) & ~system.mixed
    lone[np.isin(solved.layout.nodes, solved.layout.events)] = False
    lone[:-1][(solved.layout.kinds == CHATTERING).any(axis=1)] = False  # there they are without number
    added: list[float] = []
    for node, row in zip(*np.nonzero(lone), strict=True):
        width, least = np.diff(nodes[node - 1 : node + 2]).min(), TOUCH_WIDTH * nodes[-1]
        times = np.linspace(nodes[node - 1], nodes[node + 1], 401)
        inputs = solved.inputs(0.5)[locate(nodes, times)]
        peak = times[system.limits(solved.states_at(times), inputs)[:, row].argmax()]
        if width > 3 * least and all(abs(peak - time) > least for time in added):
            offsets = np.geomspace(least, width / 2, int(np.log2(width / least)))
            added += [peak, *(peak - offsets), *(peak + offsets)]
    return [time for time in added if np.abs(nodes - time).min() > TOUCH_WIDTH * nodes[-1] / 2 and 0 < time < nodes[-1]]


def interval_errors(solved: Collocated) -> Array:
    """The relative error that each interval adds to the states, against extrapolated Runge-Kutta steps across it."""
    system, exact = solved.system, (16 * _across(solved, 6) - _across(solved, 3)) / 15
    errors = np.abs(exact - solved.states[:, -1]) / state_scale(system, solved.states[:, -1])
    return np.nan_to_num(errors[:, : -system.passive], nan=1.0, posinf=1.0).max(axis=1)


def _across(solved: Collocated, parts: int) -> Array:
    y, h = solved.states[:, 0], np.diff(solved.nodes)[:, None] / parts
    for part in range(parts):
        slopes = [np.zeros(y.shape)]
        for reach in (0.0, 0.5, 0.5, 1.0):
            slopes.append(solved.system.linearize(y + reach * h * slopes[-1], solved.inputs((part + reach) / parts))[0])
        y = y + h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
    return y
