"""Each switch of a bang-bang policy against the zero of its switching function."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ocp.policy import Array
from ocp.solver.flow import Extremal, cost_scale
from ocp.solver.polish import least_gains
from ocp.solver.straddle import Reading, interpolate
from ocp.solver.switches import Switches, switches_of
from ocp.solver.system import Index, Mask, batches, locate

SWITCH_SHIFT = 5e-6  # of the horizon: 0.01 day in 2000
STEEP_ENOUGH = 0.01  # an interpolated zero that is sure to this share of its step gives the slope to a few per cent


@dataclass(frozen=True, eq=False)
class Crossings:
    switches: Switches
    phi: Array  # at each switch
    shifts: Array  # the time from there to the zero
    errors: Array  # of the shifts, where phi was interpolated
    slopes: Array  # the cost's curvature in each switch time, from the slope of phi alone
    decisive: Mask  # whether the cost depends on the switch at all

    @property
    def residual(self) -> float:
        """The greatest shift that may be, as a share of the horizon."""
        return float((np.abs(self.shifts) + self.errors)[self.decisive].max()) / self.switches.horizon

    def finite_shifts(self) -> dict[tuple[int, float], float]:
        """By (control, time)."""
        keys = zip(self.switches.owner.tolist(), self.switches.times.tolist(), strict=True)
        return {key: shift for key, shift in zip(keys, self.shifts.tolist(), strict=True) if math.isfinite(shift)}


def crossings(extremal: Extremal) -> Crossings:
    flow, system = extremal.flow, extremal.flow.system
    switches = switches_of(flow.plan)
    reach = min(1 / system.rate, switches.horizon)
    read = _at_nodes if flow.jumps is None else _within_steps
    phi, slope, error = read(extremal, switches, np.minimum(1e-2 * reach, switches.room / 4))
    drops = switches.drops(system)
    least = least_gains(system, switches, cost_scale(flow))[switches.owner] if len(phi) else 0.0
    decisive = ~(np.abs(drops) * (np.abs(phi) + np.abs(slope) * reach) * reach <= least)
    return Crossings(switches, phi, -phi / slope, error / np.abs(slope), drops * slope, decisive)


def _at_nodes(extremal: Extremal, switches: Switches, nudge: Array) -> Reading:
    mesh, times, owner = extremal.flow.mesh, switches.times, switches.owner
    first, past = locate(mesh, times - nudge), locate(mesh, times + nudge, "left") + 1
    slope = (extremal.closing[past - 1, owner] - extremal.opening[first, owner]) / (mesh[past] - mesh[first])
    return Reading(extremal.opening[np.searchsorted(mesh, times), owner], slope, np.zeros(len(times)))


def _within_steps(extremal: Extremal, switches: Switches, nudge: Array) -> Reading:
    """By interpolation, or by a step to the switch wherever the error of interpolating could matter."""
    mesh, times, owner = extremal.flow.mesh, switches.times, switches.owner
    phi, slope, error = interpolate(mesh, np.vstack([extremal.opening, extremal.closing[-1:]]), owner, times)
    flat = ~(error < STEEP_ENOUGH * np.abs(slope) * np.diff(mesh)[locate(mesh, times)])
    before, after = (_stepped_to(extremal, owner[flat], (times + side * nudge)[flat]) for side in (-1, 1))
    slope[flat] = (after - before) / (2 * nudge[flat])
    allowed = SWITCH_SHIFT * switches.horizon * np.abs(slope)
    unsure = ~((error < allowed / 2) & (np.abs(np.abs(phi) - allowed) > error))
    phi[unsure], error[unsure] = _stepped_to(extremal, owner[unsure], times[unsure]), 0.0
    return Reading(phi, slope, error)


def _stepped_to(extremal: Extremal, owner: Index, times: Array) -> Array:
    phi = np.empty(len(times))
    for part in batches(len(times), extremal.costates.shape[1]):
        phi[part] = extremal.step_back(times[part])[1][np.arange(len(owner[part])), owner[part]]
    return phi
