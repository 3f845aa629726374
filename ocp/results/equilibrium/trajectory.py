"""The trajectory of an equilibrium, whose costates are those of each player's own cost."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocp.arrays import Array
from ocp.compile.constraints import PathLimit, TotalLimit
from ocp.policy import Side
from ocp.results.equilibrium.game import Role
from ocp.results.trajectory import Trajectory
from ocp.solver.controls import Multipliers
from ocp.solver.integrate.states import StateTrajectory
from ocp.solver.problem import MayerProblem


class PlayersTrajectory(Trajectory):
    """A region's costates and switching functions are those of its own cost. A region with no control has the costates
    of the total cost."""

    def __init__(
        self, states: StateTrajectory, multipliers: Multipliers, roles: Sequence[Role], regions: Sequence[str]
    ) -> None:
        super().__init__(states, multipliers)
        self._roles, self._regions = roles, list(regions)

    def __reduce__(self) -> tuple[Any, ...]:
        return PlayersTrajectory, (self._states, self._multipliers, self._roles, self._regions)

    def costates(self, time: ArrayLike, side: Side = "right") -> dict[str, Array]:
        names, found = self._system.states.names, super().costates(time, side)
        for role, own in self._each(Trajectory.costates, time, side):
            found |= {name: own[name].copy() for name in names[self._regions.index(role.name) :: len(self._regions)]}
        return found

    def switching_functions(self, time: ArrayLike, side: Side = "right") -> dict[str, Array]:
        names, found = self._system.controls.names, dict[str, Array]()
        for role, own in self._each(Trajectory.switching_functions, time, side):
            found |= {names[j]: own[names[j]].copy() for j in role.controls}
        return {name: found[name] for name in names}

    def _each(
        self, read: Callable[[Trajectory, ArrayLike, Side], dict[str, Array]], time: ArrayLike, side: Side
    ) -> Iterator[tuple[Role, dict[str, Array]]]:
        """Each player's adjoint is integrated anew, since together they would take as many times the states' memory."""
        whole = self._multipliers
        for role in self._roles:
            limits = [role.system.limits[k] for k in role.limits]
            rows = np.isin(np.arange(whole.limits.shape[1]), [one.row for one in limits if isinstance(one, PathLimit)])
            totals = np.isin(np.arange(len(whole.final)), [one.state for one in limits if isinstance(one, TotalLimit)])
            own = Multipliers(whole.times, whole.limits * rows, whole.final * totals)
            problem = MayerProblem(replace(role.system, period=self._system.period))
            yield role, read(Trajectory(replace(self._states, problem=problem), own), time, side)
