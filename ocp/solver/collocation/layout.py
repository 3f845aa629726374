"""The mesh and phases of a transcription, and the treatment of each control and constraint on each interval.

Events (junctions, changes of a schedule, the horizon's ends) delimit phases, whose intervals scale when events move.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from ocp.arrays import Array, Index, Mask, union
from ocp.solver.controls import INTERIOR, MIN
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem
from ocp.structs import struct

# On an interval a row of c is left out, imposed as c <= 0 at its end alone or throughout, or imposed as c = 0.
IGNORED, AT_END, INEQUALITY, EQUALITY = range(4)


@struct
class Layout:
    nodes: Array  # (intervals + 1,)
    events: Array  # (events,): a subset of the nodes, including both ends
    movable: Mask  # (events,)
    kinds: Index  # (intervals, controls): MIN and MAX are fixed there, and any other kind is free
    linear_pieces: Mask  # (intervals, controls): continuous and piecewise linear, rather than constant
    row_modes: Index  # (intervals, rows of c): IGNORED, AT_END, INEQUALITY or EQUALITY
    ordered: Index  # (pairs, 2): events that must stay in order
    held: bool = False  # whether the phases are the periods of `System.period`, with one level of each control
    inside: Mask | None = None  # (rows of c,): those that are also imposed at a point inside every interval
    peaks: tuple[
        tuple[int, int], ...
    ] = ()  # (event, row of c): the row's rate is 0 there, so the event follows its peak

    @property
    def phase(self) -> Index:
        return locate(self.events, self.nodes[:-1])

    @property
    def shares(self) -> Array:
        """Each interval's share of its phase."""
        return np.diff(self.nodes) / np.diff(self.events)[self.phase]


def open_layout(problem: MayerProblem, nodes: Array, linear_pieces: bool = False) -> Layout:
    """A layout that assumes no arcs. `linear_pieces` applies to the controls that enter nonlinearly."""
    events = union(nodes[[0, -1]], problem.breaks)
    movable = np.append(np.zeros(len(events) - 1, dtype=bool), problem.free_horizon)
    kinds = np.tile(np.where(problem.lower < problem.upper, INTERIOR, MIN), (len(nodes) - 1, 1))
    row_modes = np.tile(np.where(problem.ignored, IGNORED, INEQUALITY), (len(kinds), 1))
    linear = (kinds == INTERIOR) & ~problem.affine & linear_pieces
    return Layout(nodes, events, movable, kinds, linear, row_modes, np.zeros((0, 2), np.intp))


def higher_order(problem: MayerProblem) -> Mask:
    """The rows of c that the controls affect only through two or more integrations.

    If such a row is imposed at the nodes alone, an oscillating control can exceed it between them, and gain by that.
    """
    if problem.mixed.all():
        return ~problem.mixed
    form = problem.symbolic
    pattern = ca.DM(ca.jacobian_sparsity(form.rates, form.v), 1).full()
    controlled = pattern[:, problem.controls[problem.lower < problem.upper]].any(axis=1)
    return ~problem.mixed & ~(problem.reads @ controlled) & (problem.reads @ ~problem.constant) & ~problem.equalities


def graded(events: Array, nodes: Array) -> Array:
    """A mesh about as dense as `nodes` everywhere, with a node at each event."""
    counts = np.arange(len(nodes), dtype=float)
    marks = np.interp(events, nodes, counts)
    numbers = np.maximum(np.ceil(np.diff(marks) - 0.1), 1).astype(int)
    parts = [
        np.interp(np.linspace(marks[p], marks[p + 1], number + 1)[1:-1], counts, nodes)
        for p, number in enumerate(numbers)
    ]
    return union(events, *parts)
