"""Junctions at which a control must chatter.

A bang arc cannot meet a singular arc of even order at a single junction (McDanell and Powers, 1971): infinitely many
switches accumulate there, at geometrically shrinking distances. The first few are solved for, and the rest labelled.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp.solver.collocation.arcs import Segment, Structure, drop_short_arcs
from ocp.solver.collocation.export import export
from ocp.solver.collocation.layout import higher_order
from ocp.solver.collocation.radau import CollocationSolution
from ocp.solver.controls import BOUNDARY, CHATTERING, MAX, MIN, SINGULAR, ControlTrajectory, runs
from ocp.solver.integrate.adjoint import integrate_adjoint
from ocp.solver.integrate.runge_kutta import rk4
from ocp.solver.integrate.scan import BatchOperations
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.singular import examine

SHRINKAGE = 0.25  # an initial guess at the ratio of successive bang arcs' lengths
SHORTEST = 5e-4  # of the horizon: shorter bang arcs move the cost by less than its rounding error
CHATTERING_ARCS = 3  # this many short bang arcs next to a boundary arc count as chattering
RESOLVED = 0.02  # of the horizon: the bang arcs of a chattering junction that are shorter are reported as one arc


def with_chattering(structure: Structure, solved: CollocationSolution) -> tuple[Structure, list[int]]:
    """The structure with shrinking bang arcs added at each such junction, and the controls that have one."""
    controls = [j for j, own in enumerate(structure.arcs) if len(own) > 1 and any(arc.kind == SINGULAR for arc in own)]
    if not controls:
        return structure, []
    candidate = export(solved)
    extremal = integrate_adjoint(solved.problem, candidate.policy, candidate.multipliers)
    all_arcs, chattering = list(structure.arcs), []
    for j in controls:
        arcs = list(structure.arcs[j])
        for n in reversed([n for n, arc in enumerate(arcs) if arc.kind == SINGULAR]):
            order = examine(extremal, j, arcs[n - 1].end if n else 0.0, arcs[n].end).order
            if order is not None and order % 2 == 0:
                chattering.append(j)
                mirrored = _time_reversed(arcs, structure.horizon)
                mirrored = _with_shrinking_arcs(mirrored, len(arcs) - 1 - n, structure.horizon)
                arcs = _with_shrinking_arcs(_time_reversed(mirrored, structure.horizon), n, structure.horizon)
        all_arcs[j] = drop_short_arcs(arcs, structure.horizon)
    return replace(structure, arcs=tuple(all_arcs)), sorted(set(chattering))


def without_ripples(structure: Structure, problem: MayerProblem) -> Structure:
    """Extend each boundary arc of higher order over the short arcs beside it, except for the outermost.

    Constant pieces cannot follow such a limit exactly, so they leave it in a few pulses where one would do.
    """
    all_arcs = []
    for own in structure.arcs:
        arcs = list(own)
        on_limit = np.array([arc.kind == BOUNDARY and problem.cached(higher_order)[arc.limit] for arc in arcs])
        short = np.diff([0.0, *(arc.end for arc in arcs)]) < RESOLVED * structure.horizon
        for first, past in reversed(runs(short | on_limit)):
            limits = {arcs[n].limit for n in range(first, past) if on_limit[n]}
            if len(limits) == 1:
                first, past = first + (not on_limit[first]), past - (not on_limit[past - 1])
                arcs[first:past] = [Segment(arcs[past - 1].end, BOUNDARY, limits.pop())]
        all_arcs.append(tuple(arcs))
    return replace(structure, arcs=tuple(all_arcs))


def with_tangent_arcs(structure: Structure, solved: CollocationSolution) -> Structure:
    """Put a bang arc that steers away from the limit on both sides of each boundary arc of higher order.

    The state must meet and leave such a limit tangentially, which takes an arc that a mesh may be too coarse to show.
    """
    problem, horizon, all_arcs = solved.problem, structure.horizon, []
    for j, own in enumerate(structure.arcs):
        arcs: list[Segment] = []
        for arc, following in zip(own, [*own[1:], None], strict=True):
            if arc.kind != BOUNDARY or not problem.cached(higher_order)[arc.limit]:
                arcs.append(arc)
                continue
            start = arcs[-1].end if arcs else 0.0
            away = _steering_away(solved, j, arc.limit, (start + arc.end) / 2)
            entry, leave = np.minimum(
                np.diff(solved.nodes)[locate(solved.nodes, np.array([start, arc.end]))], (arc.end - start) / 4
            )
            if away is not None and arcs and arcs[-1].kind == MAX - away:
                arcs.append(Segment(start + entry, away))
            if away is not None and following and following.kind == MAX - away:
                arcs += [arc._replace(end=arc.end - leave / 2), Segment(arc.end, away)]
            else:
                arcs.append(arc)
        all_arcs.append(drop_short_arcs(arcs, horizon))
    return replace(structure, arcs=tuple(all_arcs))


def _steering_away(solved: CollocationSolution, control: int, row: int, time: float) -> int | None:
    """The bound, if it is finite, at which a control lowers a row of c over the interval that holds `time`."""
    problem, k = solved.problem, locate(solved.nodes, time)
    inputs = np.tile(solved.inputs(0.5)[k], (2, 1))
    inputs[1, problem.controls[control]] += 0.01 * solved.control_scale[control]
    length = np.full((2, 1), solved.nodes[k + 1] - solved.nodes[k])
    (ends,) = rk4(BatchOperations(problem), np.tile(solved.states[k, 0], (2, 1)), length, (inputs,))
    kind = MIN if np.diff(problem.constraints(ends, inputs)[:, row])[0] > 0 else MAX
    return kind if np.isfinite((problem.lower if kind == MIN else problem.upper)[control]) else None


def merge_boundary_chattering(structure: Structure, problem: MayerProblem) -> Structure:
    """Merge a boundary arc of a state constraint, and the short arcs around it, into one chattering arc.

    A constraint that the control affects only through two integrations can be reached by chattering too, as when
    testing acts on the infectious through the exposed. Such an arc is solved as free constant pieces.
    """
    horizon, all_arcs = structure.horizon, []
    for own in structure.arcs:
        arcs, starts = list(own), np.array([0.0, *(arc.end for arc in own)])
        on_limit = np.array([arc.kind == BOUNDARY and not problem.mixed[arc.limit] for arc in arcs])
        short = np.diff(starts) < RESOLVED * horizon
        for first, past in reversed(runs(short | on_limit)):
            if on_limit[first:past].any() and np.count_nonzero((short & ~on_limit)[first:past]) >= CHATTERING_ARCS:
                # Extend it a little into its neighbours, so that the switches at its ends are free to move.
                lengths = np.diff(starts, prepend=0.0, append=horizon)
                before, after = np.minimum(lengths[[first, past + 1]] / 3, RESOLVED * horizon / 4)
                arcs[first:past] = [Segment(float(starts[past] + after), CHATTERING)]
                if first:
                    arcs[first - 1] = arcs[first - 1]._replace(end=float(starts[first] - before))
        all_arcs.append(drop_short_arcs(arcs, horizon))
    return replace(structure, arcs=tuple(all_arcs))


def _time_reversed(arcs: list[Segment], horizon: float) -> list[Segment]:
    starts = [0.0, *(arc.end for arc in arcs[:-1])]
    return [arc._replace(end=horizon - start) for arc, start in zip(arcs[::-1], starts[::-1], strict=True)]


def _with_shrinking_arcs(arcs: list[Segment], n: int, horizon: float) -> list[Segment]:
    """Continue the bang arcs before arc n as a geometric sequence, from the last one that the mesh resolves."""
    ends, last = [0.0, *(arc.end for arc in arcs)], n - 1
    shortest = 2 * RESOLVED * horizon
    while last > 0 and max(arcs[last].kind, arcs[last - 1].kind) <= MAX and ends[last + 1] - ends[last] < shortest:
        last -= 1
    if last < 0 or arcs[last].kind > MAX:
        return arcs
    sequence, length = arcs[: last + 1], (ends[last + 1] - ends[last]) * SHRINKAGE
    while length > SHORTEST * horizon and sequence[-1].end + 2 * length < arcs[n].end:
        sequence.append(Segment(sequence[-1].end + length, MAX - sequence[-1].kind))
        length *= SHRINKAGE
    return sequence + arcs[n:]


def label_chattering(policy: ControlTrajectory, controls: list[int]) -> ControlTrajectory:
    kinds = policy.kinds.copy()
    for j in controls:
        arcs = runs(policy.kinds[:, j])
        for n in (n for n, (first, _) in enumerate(arcs) if policy.kinds[first, j] == SINGULAR):
            for neighbours in (arcs[:n][::-1], arcs[n + 1 :]):
                for first, past in neighbours:
                    if policy.kinds[first, j] > MAX or np.ptp(policy.times[[first, past]]) > RESOLVED * policy.horizon:
                        break
                    kinds[first:past, j] = CHATTERING
    return replace(policy, kinds=kinds)
