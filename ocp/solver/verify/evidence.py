"""The inputs of the checks: a candidate, integrated again independently, and the quantities derived from that."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ocp.solver.controls import SINGULAR, Candidate, runs
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.integrate.states import SMALLEST, cost_scale
from ocp.solver.verify.crossings import crossings
from ocp.solver.verify.curvature import Curvature
from ocp.solver.verify.gap import gain_left
from ocp.solver.verify.limits import limit_states
from ocp.solver.verify.margins import margins
from ocp.solver.verify.singular import examine

NEGLIGIBLE_MULTIPLIER = 1e-8  # times its constraint's scale, as a share of the cost


class Evidence:
    def __init__(self, candidate: Candidate, extremal: Extremal, tolerance: float | None) -> None:
        """`tolerance` replaces the threshold on the optimality gap."""
        policy, trajectory = candidate.policy, extremal.trajectory
        self.candidate, self.extremal, self.tolerance = candidate, extremal, tolerance
        self.scale = cost_scale(trajectory) + SMALLEST
        self.margins = margins(trajectory)
        self.crossings = crossings(extremal) if policy.bang_bang else None
        self.gain, multipliers = gain_left(extremal, self.margins, self.crossings)
        self.limits = limit_states(trajectory, self.margins, extremal, multipliers)
        constrained = np.any(multipliers * self.margins.scale > NEGLIGIBLE_MULTIPLIER * self.scale)
        # The conditions on switch times apply only while no path constraint is active.
        self.bang_bang = policy.bang_bang and not constrained
        self.determined = self.crossings.determined if self.crossings else np.zeros(0, dtype=bool)
        self.has_switches = self.bang_bang and bool(self.determined.any())
        self.singular_arcs = tuple(
            examine(extremal, j, float(policy.times[first]), float(policy.times[past]))
            for j in np.flatnonzero((policy.kinds == SINGULAR).any(axis=0)).tolist()
            for first, past in runs(policy.kinds[:, j])
            if policy.kinds[first, j] == SINGULAR
        )

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature(self.extremal, self.determined)
