"""A trajectory that can be read by name at any time."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocp.arrays import BATCH_VALUES, Array, batches
from ocp.policy import Side
from ocp.solver.controls import Multipliers
from ocp.solver.integrate.adjoint import Extremal, integrate_adjoint
from ocp.solver.integrate.states import StateTrajectory
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem

LEAST_BATCH = 16  # times read at once, since each batch makes a call for each member of an ensemble


class Trajectory:
    """Each method returns arrays shaped like `time`, by name, for times in [0, T]. It may be called from any thread.

    A compartment is named `S[REGION]` or `S[REGION][GROUP]`, and a costate has the name of its state. At a switch,
    `side` picks the left or right limit. The costates are integrated when first asked for, unless they are given.
    """

    def __init__(self, states: StateTrajectory, multipliers: Multipliers, extremal: Extremal | None = None) -> None:
        # The problem that found the trajectory holds that solve's caches and work memory, so it is not kept.
        self._system, self._multipliers = states.problem.system, multipliers
        self._states = replace(states, problem=MayerProblem(self._system))
        self._extremal = extremal and replace(extremal, trajectory=self._states)
        self._lock = threading.Lock()  # kernels serve one thread at a time

    def __reduce__(self) -> tuple[Any, ...]:
        shared = self._extremal is not None and self._extremal.trajectory is self._states
        return type(self), (self._states, self._multipliers, self._extremal if shared else None)

    def states(self, time: ArrayLike, side: Side = "right") -> dict[str, Array]:
        return self._read(self._states.states_at, self._system.states.own_names, time, side)

    def controls(self, time: ArrayLike, side: Side = "right") -> dict[str, Array]:
        return self._read(self._states.controls_at, self._system.controls.own_names, time, side)

    def costates(self, time: ArrayLike, side: Side = "right") -> dict[str, Array]:
        """The derivatives of the optimal cost, with its sign as written, with respect to the states."""
        return self._signed(self._read(self._with_costates().costates_at, self._system.states.own_names, time, side))

    def switching_functions(self, time: ArrayLike, side: Side = "right") -> dict[str, Array]:
        """For a policy on periods, each is its mean over the period, since only that has a sign to keep."""
        extremal = self._with_costates()
        values_at = extremal.switching_at if self._system.period is None else partial(period_means, extremal)
        return self._signed(self._read(values_at, self._system.controls.own_names, time, side))

    def _signed(self, values: dict[str, Array]) -> dict[str, Array]:
        return values if self._system.sign > 0 else {name: -own for name, own in values.items()}

    def _with_costates(self) -> Extremal:
        with self._lock, np.errstate(all="ignore"):
            if self._extremal is None:
                found = integrate_adjoint(MayerProblem(self._system), self._states.policy, self._multipliers)
                self._extremal = replace(found, trajectory=replace(found.trajectory, problem=self._states.problem))
            return self._extremal

    def _read(
        self, values_at: Callable[[Array, Side], Array], names: tuple[str, ...], time: ArrayLike, side: Side
    ) -> dict[str, Array]:
        times, policy = np.asarray(time, dtype=float), self._states.policy
        if side not in ("left", "right"):
            raise ValueError(f'side is {side!r}. Use "left" or "right".')
        if not np.all((times >= 0) & (times <= policy.horizon * (1 + 1e-12))):
            raise ValueError(f"a time lies outside the horizon. Use times from 0 to {policy.horizon:g}.")
        flat, table = times.ravel(), np.empty((len(names), times.size))
        with self._lock, np.errstate(all="ignore"):
            for part in batches(len(flat), min(len(policy.start), BATCH_VALUES // LEAST_BATCH)):
                table[:, part] = values_at(flat[part], side)[:, : len(names)].T
        return {name: row.reshape(times.shape)[()] for name, row in zip(names, table, strict=True)}


def period_means(extremal: Extremal, times: Array, side: Side) -> Array:
    mesh = extremal.trajectory.mesh
    edges = extremal.trajectory.problem.periods_until(float(mesh[-1]))
    integrals = np.zeros((len(edges) - 1, extremal.phi_start.shape[1]))
    np.add.at(integrals, locate(edges, mesh[:-1]), np.diff(mesh)[:, None] * (extremal.phi_start + extremal.phi_end) / 2)
    return (integrals / np.diff(edges)[:, None])[locate(edges, times, side)]
