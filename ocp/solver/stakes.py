"""What is too small to count in a control, judged by its own price so that small regions matter too."""

from __future__ import annotations

import numpy as np

from ocp.policy import Array
from ocp.solver.flow import COSTATE_TOLERANCE
from ocp.solver.shooting import prices
from ocp.solver.switches import Switches
from ocp.solver.system import Mask, System

SWITCH_SHIFT = 5e-6  # of the horizon, between a switch and the zero of its switching function: 0.01 day in 2000
NEGLIGIBLE = 1e-10  # of what is at stake in a control: a smaller gain is not worth an arc


class Stakes:
    def __init__(self, system: System, switches: Switches) -> None:
        self.general, self.horizon = system.general, switches.horizon
        self.bills = prices(system, switches.start) * (system.upper - system.lower)  # at the maximum, per unit time

    def least_gains(self, cost: float) -> Array:
        """For each control, the smallest gain that counts."""
        return NEGLIGIBLE * np.where(self.bills > 0, np.minimum(self.bills * self.horizon, abs(cost)), abs(cost))

    def flat(self, switches: Switches, gradient: Array, curvature: Array) -> Mask:
        """The switches at which phi is zero to the accuracy of the costates, and too flat for that to place them.

        There phi is a price less a benefit that all but equals it, as on a singular arc.
        """
        noise = COSTATE_TOLERANCE * self.bills[switches.owner] * (not self.general)
        return (np.abs(gradient) < noise) & (np.abs(curvature) * SWITCH_SHIFT * self.horizon < noise / 10)
