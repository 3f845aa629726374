"""A network's limits as its user stated them: how near a course comes to each, and what each costs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp.epidemic.model import Epidemic
from ocp.epidemic.network import Limit
from ocp.policy import Array
from ocp.solution import LimitReport
from ocp.solver.flow import Extremal, Flow
from ocp.solver.gap import limit_report, margins
from ocp.solver.plan import BOUNDARY, MAX, Plan


def reports(
    system: Epidemic, flow: Flow, extremal: Extremal | None = None, shadow_prices: Array | None = None
) -> tuple[LimitReport, ...]:
    """Without an extremal and the prices of its rows of c, every shadow price is 0."""
    network, path = system.network, margins(flow)
    found: dict[Limit, tuple[float, float | None, float]] = {}
    for row, limit in enumerate(system.path_limits):
        found[limit] = (path.excess[row], float(path.times[row]), 0.0 if shadow_prices is None else shadow_prices[row])
    for state, limit in enumerate(system.total_limits, network.initial.size):
        found[limit] = (
            flow.states[-1, state] - limit.value,
            None,
            extremal.multipliers.final[state] if extremal else 0.0,
        )
    for limit, controls in system.bounding:
        found[limit] = _bounding(system, flow, extremal, limit, controls)
    return tuple(limit_report(network.limit_name(limit), limit.value, *found[limit]) for limit in network.limits)


def _bounding(
    system: Epidemic, flow: Flow, extremal: Extremal | None, limit: Limit, controls: np.ndarray
) -> tuple[float, float | None, float]:
    """For a limit that was served as a bound on some controls."""
    lengths, total = np.diff(flow.mesh), limit.kind.endswith("total")
    # What one unit of each control uses in a day: visitors for testing, the unvaccinated susceptible for a dose.
    usage = system.dynamics.measures(flow.states[:-1], np.ones(flow.inputs.shape))[:, system.controls[controls]]
    used = (usage * flow.controls[:, controls]).sum(axis=1)
    excess, time = (lengths @ used, None) if total else (used.max(), float(flow.mesh[used.argmax()]))
    if extremal is None or not len(controls):
        return float(excess - limit.value), time, 0.0
    binds = (system.upper < system.maximum)[controls] & (usage * system.upper[controls] >= limit.value * (1 - 1e-12))
    ends = (np.maximum(-phi[:, controls], 0) for phi in (extremal.opening, extremal.closing))
    worth = (binds * sum(ends) / 2 / np.maximum(usage, 1e-300)).max(axis=1)
    return float(excess - limit.value), time, float(worth.max() if total else lengths @ worth)


def relabelled(system: Epidemic, plan: Plan) -> Plan:
    """A control at a bound that a limit set is on a boundary arc, not at its maximum."""
    return replace(plan, kinds=np.where((plan.kinds == MAX) & (system.upper < system.maximum), BOUNDARY, plan.kinds))
