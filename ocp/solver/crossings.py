"""Each switch of a bang-bang policy against the zero of its switching function."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ocp.policy import Array
from ocp.solver.flow import Extremal, cost_scale
from ocp.solver.stakes import SWITCH_SHIFT, Stakes
from ocp.solver.straddle import Reading, interpolate
from ocp.solver.switches import Switches, switches_of
from ocp.solver.system import Index, Mask, batches, locate

STEEP_ENOUGH = 0.01  # an interpolated zero that is sure to this share of its step gives the slope to a few per cent


@dataclass(frozen=True, eq=False)
class Crossings:
    switches: Switches
    phi: Array  # at each switch
    shifts: Array  # the time from there to the zero
    errors: Array  # of the shifts, where phi was interpolated
    slopes: Array  # the cost's curvature in each switch time, from the slope of phi alone
    decisive: Mask  # whether phi fixes the time of the switch
    flat: Mask  # whether it does not, though the cost depends on the switch

    @property
    def residual(self) -> float:
        """The greatest shift that may be, as a share of the horizon."""
        return float((np.abs(self.shifts) + self.errors)[self.decisive].max()) / self.switches.horizon

    def notes(self) -> list[str]:
        idle, flat = np.sum(~self.decisive & ~self.flat), np.sum(self.flat)
        notes = [f"The cost does not depend on {idle} of the switch times, so they are not unique."] * bool(idle)
        return notes + bool(flat) * [
            f"At {flat} of the switches the switching function is zero but too flat to place them, as when it makes no "
            "odds on which days the doses are given. The second-order check holds those switches fixed."
        ]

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
    stakes = Stakes(system, switches)
    least = stakes.least_gains(cost_scale(flow))[switches.owner]
    decisive = ~(np.abs(drops) * (np.abs(phi) + np.abs(slope) * reach) * reach <= least)
    flat = decisive & stakes.flat(switches, drops * phi, drops * slope)
    return Crossings(switches, phi, -phi / slope, error / np.abs(slope), drops * slope, decisive & ~flat, flat)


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
