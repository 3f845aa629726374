"""A limit's shadow price, divided among periods of time."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array
from ocp.results.records import ShadowPrices
from ocp.solver.integrate.states import StateTrajectory
from ocp.solver.verify.findings import LimitState

SPANS = 100  # of a horizon whose unit is unknown
MOST_DAYS = 4000  # beyond these, whole days are joined


def reporting_periods(trajectory: StateTrajectory, in_days: bool) -> Array:
    """The edges of the periods for which the controls are held; failing that, of days or of equal spans."""
    horizon = trajectory.policy.horizon
    if trajectory.problem.system.period:
        return trajectory.problem.periods_until(horizon)
    if in_days:
        return np.append(np.arange(0.0, horizon * (1 - 1e-12), np.ceil(horizon / MOST_DAYS)), horizon)
    return np.linspace(0.0, horizon, SPANS + 1)


def shadow_prices(limit: LimitState, mesh: Array, edges: Array) -> ShadowPrices | None:
    """`mesh` is that of the trajectory on which the limit was judged."""
    if limit.price_by_step is None:
        return None
    so_far = np.interp(edges, mesh, np.append(0.0, np.cumsum(limit.price_by_step)))
    return ShadowPrices(tuple(edges.tolist()), tuple(np.diff(so_far).tolist()))
