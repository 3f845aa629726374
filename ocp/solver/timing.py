"""The cost of a bang-bang policy as a function of its switch times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp.policy import Array
from ocp.solver.shooting import Shot, shoot
from ocp.solver.straddle import interpolate
from ocp.solver.switches import Switches
from ocp.solver.system import System


@dataclass(frozen=True, eq=False)
class Timed:
    """A bang-bang policy with its cost and derivatives."""

    switches: Switches
    mesh: Array
    shot: Shot
    gradient: Array  # with respect to the switch times
    curvature: Array  # the part of the Hessian's diagonal that the slope of the switching function gives
    blur: Array  # by how much interpolation may misplace the zero of the switching function at each switch

    @property
    def cost(self) -> float:
        return float(self.shot.cost)


@dataclass(frozen=True, eq=False)
class Timing:
    """Evaluates policies on `grid`.

    If `exact`, every switch becomes a node. Otherwise steps straddle the switches, which keeps the work independent of
    their number.
    """

    system: System
    grid: Array
    exact: bool = True
    rough: bool = False  # whether it only prepares for a finer one
    bias: Array | None = None  # added to the gradient, for as long as the number of switches is the same

    def __call__(self, switches: Switches, final_prices: Array | float = 0.0) -> Timed:
        system = self.system
        grid = (
            self.grid
            if switches.horizon == self.grid[-1]
            else np.append(self.grid[:-1] * (switches.horizon / self.grid[-1]), switches.horizon)
        )
        mesh, jumps = (np.union1d(grid, switches.times), None) if self.exact else (grid, switches.jumps(system))
        shot = shoot(system, mesh, switches.values(system, mesh), switches.start, final_prices, jumps)
        nodes = shot.nodes[np.searchsorted(mesh, grid)] if self.exact else shot.nodes
        phi, slope, error = interpolate(grid, nodes, switches.owner, switches.times, estimate=not self.exact)
        if self.exact:
            phi = shot.nodes[np.searchsorted(mesh, switches.times), switches.owner]
        drops = switches.drops(system)
        bias = self.bias if self.bias is not None and len(self.bias) == len(phi) else 0.0
        return Timed(switches, mesh, shot, drops * phi + bias, drops * slope, np.abs(error / slope))
