"""The cost of a bang-bang policy as a function of its switch times, and the changes in it that are negligible."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array, Mask, union
from ocp.solver.integrate.adjoint import COSTATE_TOLERANCE
from ocp.solver.integrate.gradient import Evaluation, cost_and_gradient
from ocp.solver.integrate.interpolation import interpolate
from ocp.solver.problem import MayerProblem, marginal_costs
from ocp.solver.switching.switches import Switches
from ocp.structs import struct

SWITCH_SHIFT = 5e-6  # of the horizon: the distance allowed from a switch to the zero of phi; 0.01 day in 2000
NEGLIGIBLE = 1e-10  # of a control's cost at its maximum throughout: a smaller gain does not justify an arc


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


class Thresholds:
    """For negligible changes. They are relative to each control's own cost, so that small regions count too."""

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
