"""Thresholds for negligible changes, relative to each control's own cost so that small regions count too."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, Mask
from ocp.solver.integrate.adjoint import COSTATE_TOLERANCE
from ocp.solver.problem import MayerProblem, marginal_costs
from ocp.solver.switching.switches import Switches

SWITCH_SHIFT = 5e-6  # of the horizon: the distance allowed from a switch to the zero of phi; 0.01 day in 2000
NEGLIGIBLE = 1e-10  # of a control's cost at its maximum throughout: a smaller gain does not justify an arc


class Thresholds:
    def __init__(self, problem: MayerProblem, switches: Switches) -> None:
        self.relative, self.horizon = problem.scales.relative, switches.horizon
        # (controls,): the running cost of each control at its maximum
        self.full_costs = marginal_costs(problem, switches.start) * (problem.upper - problem.lower)

    def least_gains(self, cost: float) -> Array:
        """For each control, the smallest gain that counts."""
        sizes = np.where(self.full_costs > 0, np.minimum(self.full_costs * self.horizon, abs(cost)), abs(cost))
        return NEGLIGIBLE * sizes

    def flat(self, switches: Switches, gradient: Array, curvature: Array) -> Mask:
        """The switches where phi is zero to the accuracy of the costates, and too flat to determine their times.

        There the control's marginal cost and benefit nearly cancel, as on a singular arc.
        """
        noise = COSTATE_TOLERANCE * self.full_costs[switches.owner] * self.relative
        return (np.abs(gradient) < noise) & (np.abs(curvature) * SWITCH_SHIFT * self.horizon < noise / 10)
