"""Step 1 for limits that cannot be projected on: descend with a price on their excess, and raise that price.

The results pass the limits by a little. They serve as guesses for collocation, which from a guess far away would lose
its way or forget where it began.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from ocp.policy import Array
from ocp.solver.descent import descend
from ocp.solver.effort import Effort
from ocp.solver.placement import grid_steps
from ocp.solver.plan import Plan, plan_from_values
from ocp.solver.shooting import costs
from ocp.solver.system import Pullback, Symbolic, System

WEIGHTS = (3.0, 50.0, 1000.0)  # the cost of passing a limit by its whole size, against a typical cost
ITERATIONS = 50
MOST_SINGLES = 12
KEPT = 3
ALIKE = 0.03  # descents under a penalty converge slowly, so ends this near one another are taken for one


class Penalised(System):
    """A system whose limits have become a part of its cost."""

    def __init__(self, system: System, weight: float) -> None:
        vars(self).update(system.__getstate__())
        self.system, self.weight, self.rations = system, weight, None
        self.totals = np.flatnonzero(np.isfinite(system.final_upper))
        self.sizes = np.where(system.final_upper > 0, system.final_upper, 1.0)[self.totals]

    def express(self, kind: type) -> Symbolic:
        plain = self.system.express(kind)
        scale = self.limit_scale(self.initial[None], self.scheduled(np.zeros(1)))
        excess = ca.sumsqr(ca.fmax(plain.limits / ca.DM(scale), 0)) if self.limit_count else 0.0
        # A limit binds for some tenth of the horizon.
        rate = 10 * self.weight / self.horizon[1] * excess
        return replace(plain, rates=ca.vertcat(plain.rates[:-1], plain.rates[-1] + rate))

    def terminal(self, y: Array) -> tuple[Array, Array]:
        cost, gradient = self.system.terminal(y)
        excess, gradient = (
            np.maximum(y[:, self.totals] - self.final_upper[self.totals], 0) / self.sizes,
            gradient.copy(),
        )
        gradient[:, self.totals] += 2 * self.weight * excess / self.sizes
        return cost + self.weight * (excess**2).sum(axis=1), gradient

    def linearize(self, y: Array, v: Array) -> tuple[Array, Pullback]:
        """Without the penalty, which only the compiled steps need."""
        return self.system.linearize(y, v)

    def scheduled(self, times: Array) -> Array:
        return self.system.scheduled(times)

    def limits(self, y: Array, v: Array) -> Array:
        return self.system.limits(y, v)

    def limit_scale(self, y: Array, v: Array) -> Array:
        return self.system.limit_scale(y, v)


def explore_with_penalty(system: System, plans: list[Plan], scale: Array, effort: Effort) -> list[Plan]:
    """The best few optima from the given plans, from never, always and between, and from each control left out.

    Leaving one out breaks a symmetry, which a descent would otherwise keep even where an uneven policy is better.
    """
    mesh, count = system.grid(system.horizon[1], grid_steps(system)), len(system.controls)
    shares = [0.0, 1.0, 0.5, *(1 - np.eye(count)[-MOST_SINGLES:] if count > 1 else ())]
    starts = [np.tile(system.lower + share * (system.upper - system.lower), (len(mesh) - 1, 1)) for share in shares]
    typical = float(np.abs(costs(system, mesh, np.array(starts[:2]))).max()) or 1.0
    starts += [plan.on(mesh) for plan in plans]
    for weight in WEIGHTS:
        effort.report(f"exploring within the limits from {len(starts)} starts")
        found = descend(Penalised(system, weight * typical), mesh, scale, starts, effort, 1e-5, ITERATIONS)
        starts = [descent.controls for descent in found[: 2 * KEPT]]
    apart = [one for n, one in enumerate(found) if all(one.distance(other) > ALIKE for other in found[:n])]
    return [plan_from_values(system, mesh, descent.controls, system.initial) for descent in apart[:KEPT]]
