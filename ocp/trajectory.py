"""A course that can be read by name at any time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ocp.policy import Array, Side
from ocp.solution import Multipliers
from ocp.solver.flow import Extremal, Flow, trace
from ocp.solver.system import batches


@dataclass(eq=False, repr=False)
class Course:
    """The `Trajectory` of a flow. Its costates are computed when first asked for, unless they are given."""

    flow: Flow
    multipliers: Multipliers
    extremal: Extremal | None = None

    def states(self, time: ArrayLike, side: Side = "right") -> dict[str, Array]:
        return self._read(self.flow.states_at, self.flow.system.state_names, time, side)

    def controls(self, time: ArrayLike, side: Side = "right") -> dict[str, Array]:
        return self._read(self.flow.controls_at, self.flow.system.control_names, time, side)

    def costates(self, time: ArrayLike, side: Side = "right") -> dict[str, Array]:
        return self._read(self._traced().costates_at, self.flow.system.state_names, time, side)

    def switching_functions(self, time: ArrayLike, side: Side = "right") -> dict[str, Array]:
        return self._read(self._traced().switching_at, self.flow.system.control_names, time, side)

    def _traced(self) -> Extremal:
        if self.extremal is None:
            with np.errstate(all="ignore"):
                self.extremal = trace(self.flow.system, self.flow.plan, self.multipliers)
        return self.extremal

    def _read(
        self, values_at: Callable[[Array, Side], Array], names: tuple[str, ...], time: ArrayLike, side: Side
    ) -> dict[str, Array]:
        times, horizon = np.asarray(time, dtype=float), self.flow.plan.horizon
        if side not in ("left", "right"):
            raise ValueError(f'side is {side!r}. Use "left" or "right".')
        if not np.all((times >= 0) & (times <= horizon * (1 + 1e-12))):
            raise ValueError(f"a time lies outside the horizon. Use times from 0 to {horizon:g}.")
        flat, table = times.ravel(), np.empty((len(names), times.size))
        with np.errstate(all="ignore"):
            for part in batches(len(flat), len(self.flow.plan.start)):
                table[:, part] = values_at(flat[part], side)[:, : len(names)].T
        return {name: row.reshape(times.shape)[()] for name, row in zip(names, table, strict=True)}
