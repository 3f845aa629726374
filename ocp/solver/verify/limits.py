"""The excess, activity and shadow price of each limit that the model declares."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array
from ocp.compile.constraints import BoundaryLimit, BoundLimit, PathLimit, TotalLimit
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.integrate.states import StateTrajectory, cost_scale
from ocp.solver.verify.findings import LimitState
from ocp.solver.verify.margins import Margins, end_margins

STATE_EXCESS = 1e-5  # relative, as are the next two
# A constant piece can satisfy a mixed constraint only on average, because the states in it vary.
CONTROL_EXCESS = 1e-4
END_ERROR = 1e-6
ACTIVE_SLACK = 1e-4  # the relative slack within which a limit is reported as active
LEAST_PRICE = 1e-8  # times the limit's scale, over the cost: an interior-point method leaves smaller multipliers


def limit_states(
    trajectory: StateTrajectory, path: Margins, extremal: Extremal | None = None, multipliers: Array | None = None
) -> tuple[LimitState, ...]:
    """`multipliers` are those of the rows of c, integrated over time. Without them every shadow price is 0."""
    problem, found = trajectory.problem, []
    least_price = LEAST_PRICE * cost_scale(trajectory) if problem.system.limits else 0.0
    for limit in problem.system.limits:
        time: float | None = None
        parts: Array | None = None  # in proportion to the price from each step
        match limit:
            case PathLimit(row=row, opposite=int(opposite)):
                worse = row if path.excess[row] >= path.excess[opposite] else opposite
                excess, scale, time, active = path.excess[worse], path.scale[worse], float(path.times[worse]), True
                allowed = CONTROL_EXCESS if problem.mixed[row] and not problem.system.period else STATE_EXCESS
                price = 0.0 if multipliers is None else multipliers[row] - multipliers[opposite]
                if extremal and price:
                    parts = np.diff(trajectory.mesh) * (extremal.path_multipliers[:, [row, opposite]] @ [1, -1])
            case PathLimit(row=row):
                excess, scale, time = path.excess[row], path.scale[row], float(path.times[row])
                allowed = CONTROL_EXCESS if problem.mixed[row] and not problem.system.period else STATE_EXCESS
                price = 0.0 if multipliers is None else multipliers[row]
                parts = np.diff(trajectory.mesh) * extremal.path_multipliers[:, row] if extremal and price else None
                # Slack that is small relative to a state's peak does not make a bound of 0 active, so require a
                # multiplier too. Values at the ends of the horizon are ignored, because boundary conditions may fix
                # them.
                near = excess >= -ACTIVE_SLACK * scale and price * scale > least_price
                active = near or path.inner_excess[row] >= -ACTIVE_SLACK * path.stated[row]
            case TotalLimit(state=state, value=bound):
                excess, scale, allowed = trajectory.states[-1, state] - bound, abs(bound) or 1.0, END_ERROR
                price = extremal.multipliers.final[state] if extremal else 0.0
                active = excess >= -ACTIVE_SLACK * scale
            case BoundaryLimit(row=row):
                entry, allowed = len(problem.initial) + row, END_ERROR
                excess, scale = (part[entry] for part in end_margins(trajectory))
                price = extremal.multipliers.final[entry] if extremal else 0.0
                active = excess >= -ACTIVE_SLACK * scale
            case BoundLimit():
                excess, time, price, parts = _bound_limit(limit, trajectory, extremal)
                scale, allowed = limit.value or 1.0, CONTROL_EXCESS
                active = excess >= -ACTIVE_SLACK * scale
        active = bool(active or excess > allowed * scale)
        price = float(price) * active
        parts = parts * (price / parts.sum()) if parts is not None and 0 < price * parts.sum() < np.inf else None
        found.append(LimitState(limit.name, float(excess), float(scale), allowed, time, active, price, parts))
    return tuple(found)


def _bound_limit(
    limit: BoundLimit, trajectory: StateTrajectory, extremal: Extremal | None
) -> tuple[float, float | None, float, Array | None]:
    """The excess, its time, the shadow price and its parts. They come from the controls' switching functions."""
    lengths, controls, upper = np.diff(trajectory.mesh), limit.controls, trajectory.problem.upper[limit.controls]
    usage = limit.usage(trajectory.states[:-1])
    used = (usage * trajectory.controls[:, controls]).sum(axis=1)
    most, time = (lengths @ used, None) if limit.total else (used.max(), float(trajectory.mesh[used.argmax()]))
    if extremal is None or not len(controls):
        return most - limit.value, time, 0.0, None
    tightened = upper < trajectory.problem.system.controls.stated_upper[controls]
    binds = tightened & (usage * upper >= limit.value * (1 - 1e-12))
    ends = (np.maximum(-phi[:, controls], 0) for phi in (extremal.phi_start, extremal.phi_end))
    gains = (binds * sum(ends) / 2 / np.maximum(usage, 1e-300)).max(axis=1)
    if limit.total:
        return most - limit.value, time, gains.max(), None
    return most - limit.value, time, lengths @ gains, lengths * gains
