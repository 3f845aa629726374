"""Piecewise constant controls, Lagrange multipliers, and the candidate optimum that combines them."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from ocp.arrays import Array, Index, Mask, union
from ocp.policy import Kind, Piece, Policy
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem
from ocp.structs import struct

KINDS: tuple[Kind, ...] = get_args(Kind)
MIN, MAX, SINGULAR, BOUNDARY, INTERIOR, CHATTERING = range(len(KINDS))


@struct
class ControlTrajectory:
    """A policy as one table: every control is constant between neighbouring times."""

    times: Array  # (pieces + 1,)
    table: Array  # (pieces, controls): the values; or if `two_levels`, (2, controls): those at MIN and otherwise
    kinds: NDArray[np.signedinteger]  # (pieces, controls): indices into KINDS
    start: Array  # (y,): the initial state
    two_levels: bool = False  # with thousands of controls that switch, a table of values is as large as the states

    @property
    def values(self) -> Array:
        return self.values_of(slice(None))

    def values_of(self, pieces: Index | slice, controls: Index | slice | int = slice(None)) -> Array:
        if self.two_levels:
            return np.where(self.kinds[pieces, controls] == MIN, self.table[0, controls], self.table[1, controls])
        return self.table[pieces, controls]

    def changes(self) -> Mask:
        """Whether each control changes its value or its kind after each piece, (pieces - 1, controls)."""
        relabelled = self.kinds[1:] != self.kinds[:-1]
        return relabelled if self.two_levels else relabelled | (self.table[1:] != self.table[:-1])

    @property
    def horizon(self) -> float:
        return float(self.times[-1])

    @property
    def bang_bang(self) -> bool:
        return bool(np.all(self.kinds <= MAX))

    def on(self, mesh: Array) -> Array:
        """The mean of each control over each step of a mesh, (steps, controls). Constants are reproduced exactly."""
        first, last = locate(self.times, mesh[:-1]), locate(self.times, mesh[1:], "left")
        means = self.values_of(first)
        for k in np.flatnonzero(last > first):
            lengths = np.diff(np.clip(self.times[first[k] : last[k] + 2], mesh[k], mesh[k + 1]))
            means[k] += lengths @ (self.values_of(slice(first[k], last[k] + 1)) - means[k]) / lengths.sum()
        return means

    def pieces(self, names: tuple[str, ...]) -> dict[str, tuple[Piece, ...]]:
        changes, pieces = self.changes(), {}
        for j, name in enumerate(names):
            firsts = np.append(0, np.flatnonzero(changes[:, j]) + 1)
            times = [*self.times[firsts].tolist(), self.horizon]
            kinds = [KINDS[kind] for kind in self.kinds[firsts, j]]
            pieces[name] = tuple(map(Piece, times, times[1:], kinds, self.values_of(firsts, j).tolist()))
        return pieces


@struct
class Multipliers:
    """The Lagrange multipliers of the constraints. With the policy they fix the costates."""

    times: Array  # (K + 1,)
    limits: Array  # (K, rows of c): per unit time, constant between neighbouring times
    final: Array  # of the end conditions: the final states (y,), then the boundary conditions


@struct
class Candidate:
    """The result of a local optimisation: a policy, with its cost and multipliers, not yet verified."""

    policy: ControlTrajectory
    cost: float
    multipliers: Multipliers
    other_multipliers: Callable[[], Multipliers | None] | None = None  # to try if those do not prove it


def tabulate(problem: MayerProblem, policy: Policy, horizon: float, start: Array) -> ControlTrajectory:
    starts = [piece.start for name in problem.system.controls.names for piece in policy.pieces[name]]
    times = union([0.0, horizon], [time for time in starts if time < horizon])
    values = np.empty((len(times) - 1, len(problem.system.controls.names)))
    kinds = np.empty(values.shape, dtype=np.int8)
    for j, name in enumerate(problem.system.controls.names):
        pieces = policy.pieces[name]
        index = np.searchsorted([piece.start for piece in pieces[1:]], times[:-1], side="right")
        values[:, j] = np.array([piece.value for piece in pieces])[index]
        kinds[:, j] = np.array([KINDS.index(piece.kind) for piece in pieces])[index]
    return ControlTrajectory(times, values, kinds, start)


def policy_from_values(problem: MayerProblem, times: Array, values: Array, start: Array) -> ControlTrajectory:
    """Label each of the values (pieces, controls) as MIN, MAX or INTERIOR, by comparing it with the bounds."""
    kinds = np.where(values <= problem.lower, MIN, np.where(values >= problem.upper, MAX, INTERIOR))
    return ControlTrajectory(times, values, kinds, start)


def minimum_controls(problem: MayerProblem) -> ControlTrajectory:
    """Every control at its minimum throughout, or at 0 if it has none."""
    level = np.where(np.isfinite(problem.lower), problem.lower, np.minimum(problem.upper, 0.0))
    return policy_from_values(problem, np.array([0.0, problem.horizon[1]]), level[None], np.nan_to_num(problem.initial))


def runs(labels: np.ndarray) -> list[tuple[int, int]]:
    """The half-open index range of each run of equal labels."""
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return list(pairwise(edges))


def multipliers_at_end(problem: MayerProblem, horizon: float, final: Array | None = None) -> Multipliers:
    """Multipliers that are 0 for every path constraint, and `final`, if given, for the end conditions."""
    final = np.zeros(len(problem.end_lower)) if final is None else final
    return Multipliers(np.array([0.0, horizon]), np.zeros((1, problem.constraint_count)), final)
