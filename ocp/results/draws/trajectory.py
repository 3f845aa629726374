"""An ensemble's trajectory, read as the mean of its draws or draw by draw."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ocp.arrays import Array
from ocp.compile.ensemble.members import Member
from ocp.compile.ensemble.system import members_of
from ocp.policy import Side
from ocp.results.trajectory import Trajectory
from ocp.solver.controls import multipliers_at_end
from ocp.solver.integrate.states import StateTrajectory
from ocp.solver.problem import MayerProblem


def draw_trajectory(whole: StateTrajectory, member: Member, problem: MayerProblem) -> StateTrajectory:
    """A view of one draw's part. `problem` is that of the draw alone."""
    states, policy = whole.states[:, member.states], replace(whole.policy, start=whole.policy.start[member.states])
    return replace(whole, problem=problem, policy=policy, states=states, cost=problem.terminal(states[-1:])[0].item())


class MeanTrajectory(Trajectory):
    """The states are means over the draws, with the weights of the cost. The costates are the derivatives of that cost
    when a state changes in every draw at once."""

    def states(self, time: ArrayLike, side: Side = "right") -> dict[str, Array]:
        return self._summed(self._states.states_at, self.weights, time, side)

    def costates(self, time: ArrayLike, side: Side = "right") -> dict[str, Array]:
        return self._summed(self._with_costates().costates_at, [1.0] * len(members_of(self._system)), time, side)

    @property
    def weights(self) -> list[float]:
        """Of each draw in the means."""
        return [one.weight for one in members_of(self._system)]

    @cached_property
    def draws(self) -> tuple[Trajectory, ...]:
        """Each draw's own, as `simulate` gives it."""
        with np.errstate(all="ignore"):
            own = [draw_trajectory(self._states, one, MayerProblem(one.system)) for one in members_of(self._system)]
        return tuple(Trajectory(one, multipliers_at_end(one.problem, one.policy.horizon)) for one in own)

    def _summed(
        self, values_at: Callable[[Array, Side], Array], weights: list[float], time: ArrayLike, side: Side
    ) -> dict[str, Array]:
        members = members_of(self._system)
        names = members[0].system.states.names
        columns = np.array([one.states.start for one in members])[:, None] + np.arange(len(names))
        return self._read(lambda *point: weights @ values_at(*point)[:, columns], names, time, side)
