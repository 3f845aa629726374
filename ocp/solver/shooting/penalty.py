"""Step 1 for constraints that have no cheap projection: a quadratic penalty method (Nocedal and Wright, 2006, 17.1).

The results are slightly infeasible. They are initial guesses for collocation, which from a distant guess may fail or
converge to a different local optimum.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from ocp.arrays import Array
from ocp.compile.system import System
from ocp.solver.budget import Budget
from ocp.solver.controls import ControlTrajectory, policy_from_values
from ocp.solver.integrate.gradient import costs, grid_steps
from ocp.solver.problem import MayerProblem
from ocp.solver.shooting.descent import descend

PENALTY_WEIGHTS = (3.0, 50.0, 1000.0)  # the penalty for a relative violation of 1, as a multiple of a typical cost
ITERATIONS = 50
MOST_SINGLES = 12  # starts with one control at its minimum
MOST_RESULTS = 3
SAME_DISTANCE = 0.03  # descents under a penalty converge slowly, so results this close are taken as duplicates


@dataclass(frozen=True, eq=False)
class PenalisedEquations:
    """A system's `Equations`, with the squared excess over each of its constraints added to the cost."""

    system: System
    weight: float
    path_scale: Array

    @property
    def uses_time(self) -> bool:
        return self.system.equations.uses_time

    @property
    def size(self) -> int:
        return self.system.equations.size

    def f(self, t: ca.SX, x: ca.SX, u: ca.SX, p: Array) -> tuple[ca.SX, ca.SX]:
        rates, running = self.system.equations.f(t, x, u, p)
        excess = ca.fmax(ca.minus(*self.c(t, x, u, p)), 0) / ca.DM(self.path_scale) if len(self.path_scale) else 0.0
        # A constraint is typically active for a tenth of the horizon.
        return rates, running + 10 * self.weight / self.system.horizon[1] * ca.sumsqr(excess)

    def c(self, t: ca.SX, x: ca.SX, u: ca.SX, p: Array) -> tuple[ca.SX, ca.SX]:
        return self.system.equations.c(t, x, u, p)

    def terminal(self, t: ca.SX, x: ca.SX, p: Array) -> ca.SX:
        cost = self.system.equations.terminal(t, x, p)
        for bounds, sign in ((self.system.end.lower, -1.0), (self.system.end.upper, 1.0)):
            for i in np.flatnonzero(np.isfinite(bounds)).tolist():
                cost += self.weight * (ca.fmax(sign * (x[i] - bounds[i]), 0) / (abs(bounds[i]) or 1.0)) ** 2
        return cost

    def native(self, p: Array) -> None:
        return None


def penalised(problem: MayerProblem, weight: float) -> MayerProblem:
    scale = problem.constraint_scale(problem.initial[None], problem.scheduled(np.zeros(1)))
    equations = PenalisedEquations(problem.system, weight, scale)
    return MayerProblem(replace(problem.system, equations=equations, linear=None))


def explore_with_penalty(
    problem: MayerProblem, policies: list[ControlTrajectory], scale: Array, budget: Budget
) -> list[ControlTrajectory]:
    """The best few optima from the given policies, from constant controls, and with each control alone at its minimum.

    Those last starts break symmetry, which a descent would preserve even where an asymmetric policy is better.
    """
    mesh, count = problem.grid(problem.horizon[1], grid_steps(problem)), len(problem.controls)
    shares = [0.0, 1.0, 0.5, *(1 - np.eye(count)[-MOST_SINGLES:] if count > 1 else ())]
    starts = [np.tile(problem.lower + share * (problem.upper - problem.lower), (len(mesh) - 1, 1)) for share in shares]
    typical = float(np.abs(costs(problem, mesh, np.array(starts[:2]))).max()) or 1.0
    starts += [policy.on(mesh) for policy in policies]
    for weight in PENALTY_WEIGHTS:
        budget.report(f"exploring within the limits from {len(starts)} starts")
        found = descend(penalised(problem, weight * typical), mesh, scale, starts, budget, 1e-5, ITERATIONS)
        starts = [descent.controls for descent in found[: 2 * MOST_RESULTS]]
    unique = [one for n, one in enumerate(found) if all(one.distance(other) > SAME_DISTANCE for other in found[:n])]
    return [policy_from_values(problem, mesh, descent.controls, problem.initial) for descent in unique[:MOST_RESULTS]]
