"""What is too small to count in a control, judged by its own price so that small regions matter too."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, Mask
from ocp.solver.integrate.adjoint import COSTATE_TOLERANCE
from ocp.solver.problem import MayerProblem, marginal_costs
from ocp.solver.switching.switches import Switches

SWITCH_SHIFT = 5e-6  # of the horizon, between a switch and the zero of its switching function: 0.01 day in 2000
NEGLIGIBLE = 1e-10  # of what is at stake in a control: a smaller gain is not worth an arc


class Thresholds:
    def __init__(self, problem: MayerProblem, switches: Switches) -> None:
        self.relative, self.horizon = problem.scales.relative, switches.horizon
        self.full_costs = marginal_costs(problem, switches.start) * (
            problem.upper - problem.lower
        )  # at the maximum, per unit time

    def least_gains(self, cost: float) -> Array:
        """For each control, the smallest gain that counts."""
        return NEGLIGIBLE * np.where(
            self.full_costs > 0, np.minimum(self.full_costs * self.horizon, abs(cost)), abs(cost)
        )

    def flat(self, switches: Switches, gradient: Array, curvature: Array) -> Mask:
        """The switches at which phi is zero to the accuracy of the costates, and too flat for that to place them.

        There phi is a price less a benefit that all but equals it, as on a singular arc.
        """
        noise = COSTATE_TOLERANCE * self.full_costs[switches.owner] * self.relative
        return (np.abs(gradient) < noise) & (np.abs(curvature) * SWITCH_SHIFT * self.horizon < noise / 10)
