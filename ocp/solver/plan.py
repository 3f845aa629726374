"""A policy as the solver holds it: one table for all controls."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import get_args

import numpy as np

from ocp.policy import Array, Kind, Piece, Policy
from ocp.solution import Multipliers
from ocp.solver.system import Index, System, locate

KINDS: tuple[Kind, ...] = get_args(Kind)
MIN, MAX, SINGULAR, BOUNDARY, INTERIOR, CHATTERING = range(len(KINDS))


@dataclass(frozen=True, eq=False)
class Plan:
    times: Array  # (pieces + 1,)
    values: Array  # (pieces, controls)
    kinds: Index  # (pieces, controls), places in KINDS
    start: Array  # the initial state

    @property
    def horizon(self) -> float:
        return float(self.times[-1])

    @property
    def bang_bang(self) -> bool:
        return bool(np.all(self.kinds <= MAX))

    def on(self, mesh: Array) -> Array:
        """The mean of each control over each step of another mesh. A constant stays exactly what it is."""
        first, last = locate(self.times, mesh[:-1]), locate(self.times, mesh[1:], "left")
        means = self.values[first]
        for k in np.flatnonzero(last > first):
            lengths = np.diff(np.clip(self.times[first[k] : last[k] + 2], mesh[k], mesh[k + 1]))
            means[k] += lengths @ (self.values[first[k] : last[k] + 1] - means[k]) / lengths.sum()
        return means

    def pieces(self, names: tuple[str, ...]) -> dict[str, tuple[Piece, ...]]:
        changes = (np.diff(self.values, axis=0) != 0) | (np.diff(self.kinds, axis=0) != 0)
        pieces = {}
        for j, name in enumerate(names):
            firsts = np.append(0, np.flatnonzero(changes[:, j]) + 1)
            times = [*self.times[firsts].tolist(), self.horizon]
            kinds = [KINDS[kind] for kind in self.kinds[firsts, j]]
            pieces[name] = tuple(map(Piece, times, times[1:], kinds, self.values[firsts, j].tolist()))
        return pieces


@dataclass(frozen=True, eq=False)
class Candidate:
    """A policy that an optimisation ended on, with the cost and multipliers that it claims."""

    plan: Plan
    cost: float
    multipliers: Multipliers
    draft: bool = False  # whether it is only a guess for collocation, and not fit to be verified


def plan_from_policy(system: System, policy: Policy, horizon: float, start: Array) -> Plan:
    starts = [piece.start for name in system.control_names for piece in policy.pieces[name]]
    times = np.union1d([0.0, horizon], [time for time in starts if time < horizon])
    values = np.empty((len(times) - 1, len(system.control_names)))
    kinds = np.empty(values.shape, dtype=np.intp)
    for j, name in enumerate(system.control_names):
        pieces = policy.pieces[name]
        index = np.searchsorted([piece.start for piece in pieces[1:]], times[:-1], side="right")
        values[:, j] = np.array([piece.value for piece in pieces])[index]
        kinds[:, j] = np.array([KINDS.index(piece.kind) for piece in pieces])[index]
    return Plan(times, values, kinds, start)


def plan_from_values(system: System, times: Array, values: Array, start: Array) -> Plan:
    """A plan whose kinds say no more than whether each value is at a bound."""
    kinds = np.where(values <= system.lower, MIN, np.where(values >= system.upper, MAX, INTERIOR))
    return Plan(times, values, kinds, start)


def resting(system: System) -> Plan:
    """Every control at its minimum throughout, or at 0 if it has none."""
    level = np.where(np.isfinite(system.lower), system.lower, np.minimum(system.upper, 0.0))
    return plan_from_values(system, np.array([0.0, system.horizon[1]]), level[None], np.nan_to_num(system.initial))


def runs(labels: np.ndarray) -> list[tuple[int, int]]:
    """The (first, past the last) indices of each run of equal labels."""
    edges = [0, *(np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist(), len(labels)]
    return list(pairwise(edges))
