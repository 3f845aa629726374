"""The cost of a bang-bang policy as a function of its switch times."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, union
from ocp.solver.integrate.gradient import Evaluation, cost_and_gradient
from ocp.solver.integrate.interpolation import interpolate
from ocp.solver.problem import MayerProblem
from ocp.solver.switching.switches import Switches
from ocp.structs import struct


@struct
class Iterate:
    """A bang-bang policy with its cost and derivatives."""

    switches: Switches
    mesh: Array
    evaluation: Evaluation
    gradient: Array  # (switches,), as are the next two: with respect to the switch times
    curvature: Array  # the part of the Hessian's diagonal that the slope of the switching function gives
    zero_errors: Array  # the error in the nearby zero of phi that interpolation may cause

    @property
    def cost(self) -> float:
        return float(self.evaluation.cost)


@struct
class SwitchingCost:
    """The cost and its derivatives in the switch times, by RK4 on `grid`.

    If `exact`, every switch becomes a node. Otherwise moments are matched, so the work is independent of their number.
    """

    problem: MayerProblem
    grid: Array
    exact: bool = True
    rough: bool = False  # whether a finer grid will follow
    bias: tuple[Switches, Array] | None = None  # errors of phi at these switches; the nearest one's is subtracted

    def __call__(self, switches: Switches, end_multipliers: Array | float = 0.0) -> Iterate:
        problem, grid = self.problem, self.grid
        if switches.horizon != grid[-1]:
            grid = np.append(grid[:-1] * (switches.horizon / grid[-1]), switches.horizon)
        mesh, jumps = (union(grid, switches.times), None) if self.exact else (grid, switches.jumps(problem))
        controls = switches.values(problem, mesh)
        evaluation = cost_and_gradient(problem, mesh, controls, switches.start, end_multipliers, jumps)
        nodes = evaluation.nodes[np.searchsorted(mesh, grid)] if self.exact else evaluation.nodes
        phi, slope, error = interpolate(grid, nodes, switches.owner, switches.times)
        if self.exact:
            phi = evaluation.nodes[np.searchsorted(mesh, switches.times), switches.owner]
        if self.bias is not None:
            phi = phi - self.bias[1][self.bias[0].nearest(switches)]
        falls, evaluation = switches.falls(problem), evaluation._replace(means=np.zeros(0))  # as large as `nodes`
        return Iterate(switches, mesh, evaluation, falls * phi, falls * slope, np.abs(error / slope))
