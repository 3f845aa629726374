"""Junctions at which a control must chatter.

A bang arc cannot meet a singular arc of even order at a single junction (McDanell and Powers, 1971): infinitely many
switches accumulate there, at geometrically shrinking distances. The first few are solved for, and the rest labelled.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp.solver.collocation.arcs import Segment, Structure, drop_short_arcs
from ocp.solver.collocation.export import export
from ocp.solver.collocation.radau import CollocationSolution
from ocp.solver.controls import BOUNDARY, CHATTERING, MAX, SINGULAR, ControlTrajectory, runs
from ocp.solver.integrate.adjoint import integrate_adjoint
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.singular import examine

SHRINKAGE = 0.25  # a first guess at the ratio of one bang arc to the one before
SHORTEST = 5e-4  # of the horizon: shorter bang arcs move the cost by less than its rounding error
CHATTERING_ARCS = 3  # so many short bang arcs beside a boundary arc are taken for chattering
RESOLVED = 0.02  # of the horizon: the bang arcs of a chattering junction that are shorter are reported as one arc


def with_chattering(structure: Structure, solved: CollocationSolution) -> tuple[Structure, list[int]]:
    """The structure with a train of shrinking bang arcs at each such junction, and the controls that have one."""
    controls = [
        j for j, arcs in enumerate(structure.arcs) if len(arcs) > 1 and any(arc.kind == SINGULAR for arc in arcs)
    ]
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
                mirrored = _mirror(arcs, structure.horizon)
                arcs = _mirror(_approach(mirrored, len(arcs) - 1 - n, structure.horizon), structure.horizon)
                arcs = _approach(arcs, n, structure.horizon)
        all_arcs[j] = drop_short_arcs(arcs, structure.horizon)
    return replace(structure, arcs=tuple(all_arcs)), sorted(set(chattering))


def merge_boundary_chattering(structure: Structure, problem: MayerProblem) -> Structure:
    """Make one chattering arc of each flurry of short arcs about a boundary arc of a limit on states.

    A control that reaches its limit only through two integrations, as testing reaches the infectious through the
    exposed, chatters onto that limit too. Such an arc is left as free constant pieces.
    """
    horizon, all_arcs = structure.horizon, []
    for own in structure.arcs:
        arcs, starts = list(own), np.array([0.0, *(arc.end for arc in own)])
        on_limit = np.array([arc.kind == BOUNDARY and not problem.mixed[arc.limit] for arc in arcs])
        short = np.diff(starts) < RESOLVED * horizon
        for first, past in reversed(runs(short | on_limit)):
            if on_limit[first:past].any() and np.count_nonzero((short & ~on_limit)[first:past]) >= CHATTERING_ARCS:
                # It reaches a little into its neighbours, so that the switches at its ends are free to move.
                lengths = np.diff(starts, prepend=0.0, append=horizon)
                before, after = np.minimum(lengths[[first, past + 1]] / 3, RESOLVED * horizon / 4)
                arcs[first:past] = [Segment(float(starts[past] + after), CHATTERING)]
                if first:
                    arcs[first - 1] = arcs[first - 1]._replace(end=float(starts[first] - before))
        all_arcs.append(drop_short_arcs(arcs, horizon))
    return replace(structure, arcs=tuple(all_arcs))


def _mirror(arcs: list[Segment], horizon: float) -> list[Segment]:
    starts = [0.0, *(arc.end for arc in arcs[:-1])]
    return [arc._replace(end=horizon - start) for arc, start in zip(arcs[::-1], starts[::-1], strict=True)]


def _approach(arcs: list[Segment], n: int, horizon: float) -> list[Segment]:
    """Continue the bang arcs before arc n geometrically, from the last that the mesh can be trusted to have found."""
    ends, last = [0.0, *(arc.end for arc in arcs)], n - 1
    while (
        last > 0
        and arcs[last].kind <= MAX
        and arcs[last - 1].kind <= MAX
        and ends[last + 1] - ends[last] < 2 * RESOLVED * horizon
    ):
        last -= 1
    if last < 0 or arcs[last].kind > MAX:
        return arcs
    train, length = arcs[: last + 1], (ends[last + 1] - ends[last]) * SHRINKAGE
    while length > SHORTEST * horizon and train[-1].end + 2 * length < arcs[n].end:
        train.append(Segment(train[-1].end + length, MAX - train[-1].kind))
        length *= SHRINKAGE
    return train + arcs[n:]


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
