"""Each limit as the model states it: how near a trajectory comes to it, and its shadow price."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array
from ocp.compile.constraints import BoundLimit, PathLimit, TotalLimit
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.integrate.states import StateTrajectory, cost_scale
from ocp.solver.verify.findings import LimitState
from ocp.solver.verify.margins import Margins

STATE_EXCESS = 1e-5
# A constant piece can meet a limit on a control only on average, while the state in that limit moves.
CONTROL_EXCESS = 1e-4
END_ERROR = 1e-6
REACHED = 1e-4  # the relative slack within which a limit is reported as active
LEAST_PRICE = 1e-8  # times the limit's scale, as a share of the cost; an interior-point method leaves less everywhere


def limit_states(
    trajectory: StateTrajectory, path: Margins, extremal: Extremal | None = None, multipliers: Array | None = None
) -> tuple[LimitState, ...]:
    """`multipliers` are those of the rows of c, integrated over time. Without them every shadow price is 0."""
    problem, found = trajectory.problem, []
    least_price = LEAST_PRICE * cost_scale(trajectory) if problem.system.limits else 0.0
    for limit in problem.system.limits:
        time: float | None = None
        match limit:
            case PathLimit(row=row):
                excess, scale, time = path.excess[row], path.scale[row], float(path.times[row])
                allowed = CONTROL_EXCESS if problem.mixed[row] else STATE_EXCESS
                price = 0.0 if multipliers is None else multipliers[row]
                # A state may be small beside its own peak without being near a bound of 0. And a value that the ends
                # of the horizon fix is not the limit's doing.
                near = excess >= -REACHED * scale and price * scale > least_price
                active = near or path.inner_excess[row] >= -REACHED * path.stated[row]
            case TotalLimit(state=state, value=bound):
                excess, scale, allowed = trajectory.states[-1, state] - bound, abs(bound) or 1.0, END_ERROR
                price = extremal.multipliers.final[state] if extremal else 0.0
                active = excess >= -REACHED * scale
            case BoundLimit():
                excess, time, price = _bound_limit(limit, trajectory, extremal)
                scale, allowed = limit.value or 1.0, CONTROL_EXCESS
                active = excess >= -REACHED * scale
        active = bool(active or excess > allowed * scale)
        found.append(LimitState(limit.name, float(excess), float(scale), allowed, time, active, float(price) * active))
    return tuple(found)


def _bound_limit(
    limit: BoundLimit, trajectory: StateTrajectory, extremal: Extremal | None
) -> tuple[float, float | None, float]:
    """The excess, its time and the shadow price. The last comes from the switching functions of the bounded controls."""
    lengths, controls, upper = np.diff(trajectory.mesh), limit.controls, trajectory.problem.upper[limit.controls]
    usage = limit.usage(trajectory.states[:-1])
    used = (usage * trajectory.controls[:, controls]).sum(axis=1)
    most, time = (lengths @ used, None) if limit.total else (used.max(), float(trajectory.mesh[used.argmax()]))
    if extremal is None or not len(controls):
        return most - limit.value, time, 0.0
    binds = (upper < trajectory.problem.system.controls.stated_upper[controls]) & (
        usage * upper >= limit.value * (1 - 1e-12)
    )
    ends = (np.maximum(-phi[:, controls], 0) for phi in (extremal.phi_start, extremal.phi_end))
    gains = (binds * sum(ends) / 2 / np.maximum(usage, 1e-300)).max(axis=1)
    return most - limit.value, time, gains.max() if limit.total else lengths @ gains
