"""The cost of a bang-bang policy as a function of its switch times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp.policy import Array
from ocp.solver.shooting import Shot, shoot
from ocp.solver.switches import Switches
from ocp.solver.system import System, locate


@dataclass(frozen=True, eq=False)
class Timed:
    """A bang-bang policy with its cost and derivatives."""

    switches: Switches
    mesh: Array
    shot: Shot
    gradient: Array  # with respect to the switch times
    curvature: Array  # the part of the Hessian's diagonal that the slope of the switching function gives

    @property
    def cost(self) -> float:
        return float(self.shot.cost)


@dataclass(frozen=True, eq=False)
class Timing:
    """Evaluates policies on `grid`.

    If `exact`, every switch becomes a node. Otherwise a step takes the mean of its control, which keeps the work
    independent of the number of switches and errs by the square of the step.
    """

    system: System
    grid: Array
    exact: bool = True
    bias: Array | None = None  # added to the gradient, for as long as the number of switches is the same

    def __call__(self, switches: Switches, final_prices: Array | float = 0.0) -> Timed:
        system = self.system
        grid = (
            self.grid
            if switches.horizon == self.grid[-1]
            else np.append(self.grid[:-1] * (switches.horizon / self.grid[-1]), switches.horizon)
        )
        mesh = np.union1d(grid, switches.times) if self.exact else grid
        shot = shoot(system, mesh, switches.values(system, mesh), switches.start, final_prices)
        phi, slope = _cubic(grid, shot.nodes[np.searchsorted(mesh, grid)], switches)
        if self.exact:
            phi = shot.nodes[np.searchsorted(mesh, switches.times), switches.owner]
        jumps = switches.drops(system)
        bias = self.bias if self.bias is not None and len(self.bias) == len(phi) else 0.0
        return Timed(switches, mesh, shot, jumps * phi + bias, jumps * slope)


def _cubic(grid: Array, nodes: Array, switches: Switches) -> tuple[Array, Array]:
    """Value and slope at each switch, of the cubic through the four nearest nodes."""
    near = np.clip(locate(grid, switches.times) - 1, 0, len(grid) - 4)[:, None] + np.arange(4)
    offsets, differences = grid[near] - switches.times[:, None], nodes[near, switches.owner[:, None]]
    for order in (1, 2, 3):
        differences[:, order:] = np.diff(differences[:, order - 1 :]) / (offsets[:, order:] - offsets[:, :-order])
    value, slope = differences[:, 3], np.zeros(len(near))
    for order in (2, 1, 0):
        value, slope = differences[:, order] - offsets[:, order] * value, value - offsets[:, order] * slope
    return value, slope
