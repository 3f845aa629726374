"""The system whose cost is a weighted sum of its members' costs, and whose constraints are those of them all.

With equal weights this is the sample average approximation (Shapiro, Dentcheva and Ruszczynski, 2009, chapter 5).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import casadi as ca
import numpy as np

from ocp.arrays import Array, Index, union
from ocp.compile.constraints import (
    BoundLimit,
    EndConditions,
    Limit,
    LinearConstraints,
    PathConstraints,
    PathLimit,
    TotalLimit,
)
from ocp.compile.ensemble.members import Member
from ocp.compile.system import Schedule, States, System, SystemKernels
from ocp.structs import struct


@struct
class EnsembleEquations:
    """Implements `Equations`."""

    members: tuple[Member, ...]
    uses_time = False  # each member has its own clock

    @property
    def size(self) -> int:
        return sum(one.system.equations.size for one in self.members)

    def f(self, t: ca.SX, x: ca.SX, u: ca.SX, p: Array) -> tuple[ca.SX, ca.SX]:
        rates, total = [], ca.SX(0)
        for one, arguments in self._arguments(x, u, p):
            own, running = one.system.equations.f(*arguments)
            rates += [own, *[1.0] * one.system.equations.uses_time, running]
            total += one.weight * running
        return ca.vertcat(*rates), total

    def c(self, t: ca.SX, x: ca.SX, u: ca.SX, p: Array) -> tuple[ca.SX, ca.SX]:
        sides = [
            [side[one.rows.tolist()] for side in one.system.equations.c(*arguments)]
            for one, arguments in self._arguments(x, u, p)
            if len(one.rows)
        ]
        lesser, greater = (ca.vertcat(ca.SX(0, 1), *(pair[k] for pair in sides)) for k in range(2))
        return lesser, greater

    def terminal(self, t: ca.SX, x: ca.SX, p: Array) -> ca.SX:
        return sum(
            one.weight * one.system.equations.terminal(t, _own_states(one, x), p[one.parameters])
            for one in self.members
        )

    def native(self, p: Array) -> SystemKernels | None:
        from ocp.compile.ensemble.kernels import EnsembleKernels

        kernels = [own for one in self.members if (own := one.system.equations.native(p[one.parameters]))]
        return EnsembleKernels(self.members, kernels) if len(kernels) == len(self.members) else None

    def _arguments(self, x: ca.SX, u: ca.SX, p: Array) -> Iterator[tuple[Member, tuple[Any, ...]]]:
        for one in self.members:
            clock = x[one.states.stop - 2] if one.system.equations.uses_time else ca.SX(0)
            yield one, (clock, _own_states(one, x), u[one.columns.tolist()], p[one.parameters])


def _own_states(member: Member, x: ca.SX) -> ca.SX:
    return x[member.states.start : member.states.start + len(member.system.states.initial)]


def ensemble(systems: Sequence[System], weights: Iterable[float], imposed: Sequence[Sequence[Limit]]) -> System:
    """The systems must have the same controls, period and fixed horizon, and given initial states.

    `imposed` holds those of each system's limits that are to hold. The controls keep the bounds of every system.
    """
    first, (schedule, columns) = systems[0], _shared_inputs(systems)
    rows = [np.array([one.row for one in own if isinstance(one, PathLimit)], dtype=int) for own in imposed]
    members = tuple(
        Member(*fields)
        for fields in zip(
            systems,
            weights,
            _slices(len(one.states.initial) + one.equations.uses_time + 1 for one in systems),
            columns,
            _slices(len(one.parameters) for one in systems),
            rows,
            _slices(map(len, rows)),
            strict=True,
        )
    )

    def joined(field: str, of_clock: Any, of_cost: Any) -> Any:
        parts = ([getattr(one.states, field), *[[of_clock]] * one.equations.uses_time, [of_cost]] for one in systems)
        return np.concatenate([part for own in parts for part in own])

    states = States(
        (),
        joined("initial", 0.0, 0.0),
        joined("lower", -np.inf, -np.inf),
        joined("upper", np.inf, np.inf),
        joined("quadrature", False, True),
    )
    limits = tuple(_moved(limit, one) for one, own in zip(members, imposed, strict=True) for limit in own)
    ceilings = np.full(len(states.initial), np.inf)
    for limit in (one for one in limits if isinstance(one, TotalLimit)):
        ceilings[limit.state] = min(ceilings[limit.state], limit.value)
    controls = replace(
        first.controls,
        lower=np.max([one.controls.lower for one in systems], axis=0),
        upper=np.min([one.controls.upper for one in systems], axis=0),
        stated_upper=np.min([one.controls.stated_upper for one in systems], axis=0),
        affine=np.all([one.controls.affine for one in systems], axis=0),
        jointly_affine=all(one.controls.jointly_affine for one in systems),
    )
    return replace(
        first,
        equations=EnsembleEquations(members),
        parameters=np.concatenate([one.parameters for one in systems]),
        states=states,
        controls=controls,
        schedule=schedule,
        scales=replace(first.scales, rate=max(one.scales.rate for one in systems)),
        path=_path(members),
        end=EndConditions(np.full(len(ceilings), -np.inf), ceilings),
        linear=_linear(members, ceilings, schedule.values.shape[1]),
        limits=limits,
    )


def members_of(system: System) -> tuple[Member, ...]:
    assert isinstance(system.equations, EnsembleEquations)
    return system.equations.members


def _slices(sizes: Iterable[int]) -> list[slice]:
    return [slice(*pair) for pair in pairwise(accumulate(sizes, initial=0))]


def _shared_inputs(systems: Sequence[System]) -> tuple[Schedule, list[Index]]:
    """The first system's inputs, then any of the others' that differ from those. Also each system's columns there."""
    breaks = union(*(one.schedule.breaks for one in systems))
    tables = [one.schedule.at(np.append(-np.inf, breaks)) for one in systems]
    first, parts, columns = tables[0], [tables[0]], []
    for system, table in zip(systems, tables, strict=True):
        own = np.full(table.shape[1], -1)
        if table.shape == first.shape and np.array_equal(system.controls.columns, systems[0].controls.columns):
            own = np.where(np.all(table == first, axis=0), np.arange(len(own)), own)
        own[system.controls.columns] = systems[0].controls.columns
        parts.append(table[:, own < 0])
        own[own < 0] = sum(part.shape[1] for part in parts[:-1]) + np.arange(parts[-1].shape[1])
        columns.append(own)
    return Schedule(breaks, np.hstack(parts)), columns


def _moved(limit: Limit, member: Member) -> Limit:
    match limit:
        case PathLimit():
            return replace(limit, row=member.places.start + int(np.searchsorted(member.rows, limit.row)))
        case TotalLimit():
            return replace(limit, state=member.states.start + limit.state)
        case BoundLimit():
            return replace(limit, usage=partial(_member_usage, limit.usage, member.states))
    raise TypeError(f"an ensemble cannot impose {limit}")


def _member_usage(usage: Callable[[Array], Array], own: slice, states: Array) -> Array:
    return usage(states[:, own])


def _path(members: Sequence[Member]) -> PathConstraints:
    fields = ("involves", "nonlinear", "state_bounds", "scheduled", "fixed_at_end", "scale")
    return PathConstraints(
        **{name: np.concatenate([getattr(one.system.path, name)[one.rows] for one in members]) for name in fields}
    )


def _linear(members: Sequence[Member], ceilings: Array, width: int) -> LinearConstraints | None:
    parts = [(np.zeros((0, width)), np.zeros(0), np.zeros(0, dtype=bool), np.zeros(0, dtype=int))]
    for one in members:
        totals, linear = np.flatnonzero(np.isfinite(ceilings[one.states])), one.system.linear
        if not len(totals) and not len(one.rows):
            continue
        if linear is None:
            return None
        kept = np.where(linear.total, np.isin(linear.index, totals), np.isin(linear.index, one.rows))
        total, index = linear.total[kept], linear.index[kept]
        coefficients = np.zeros((len(index), width))
        coefficients[:, one.columns] = linear.coefficients[kept]
        index = np.where(total, one.states.start + index, one.places.start + np.searchsorted(one.rows, index))
        parts.append((coefficients, linear.bound[kept], total, index))
    return LinearConstraints(*map(np.concatenate, zip(*parts, strict=True)))
