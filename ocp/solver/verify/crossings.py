"""The distance from each switch to the zero of its switching function phi, and the slope there."""

from __future__ import annotations

import math

import numpy as np

from ocp.arrays import Array, Index, Mask, batches
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.integrate.interpolation import Interpolant, interpolate
from ocp.solver.integrate.states import cost_scale
from ocp.solver.mesh import locate
from ocp.solver.switching.objective import SWITCH_SHIFT, Thresholds
from ocp.solver.switching.switches import Switches, switches_of
from ocp.structs import struct

ZERO_ACCURACY = 0.01  # of a step: if an interpolated zero is this accurate, the slope is good to a few per cent


@struct
class Crossings:
    switches: Switches
    phi: Array  # (switches,), as are all the arrays: its value at each switch
    shifts: Array  # the time from the switch to the zero
    errors: Array  # of the shifts, where phi was interpolated
    slopes: Array  # the cost's curvature in each switch time, from the slope of phi alone
    determined: Mask  # whether phi fixes the time of the switch
    flat: Mask  # whether phi is too flat to fix it, although the switch affects the cost
    at_break: Mask  # whether phi jumps across 0 there, because a schedule changes

    @property
    def residual(self) -> float:
        """The largest shift, including its error estimate, as a fraction of the horizon."""
        return float((np.abs(self.shifts) + self.errors)[self.determined].max()) / self.switches.horizon

    def notes(self) -> list[str]:
        idle, flat = np.sum(~self.determined & ~self.flat & ~self.at_break), np.sum(self.flat)
        notes = [f"The cost does not depend on {idle} of the switch times, so they are not unique."] * bool(idle)
        return notes + bool(flat) * [
            f"Some switch times ({flat}) are poorly determined: moving them barely changes the cost. "
            "The second-order check holds them fixed."
        ]

    def finite_shifts(self) -> dict[tuple[int, float], float]:
        """The finite shifts, keyed by (control, switch time)."""
        keys = zip(self.switches.owner.tolist(), self.switches.times.tolist(), strict=True)
        return {key: shift for key, shift in zip(keys, self.shifts.tolist(), strict=True) if math.isfinite(shift)}


def crossings(extremal: Extremal) -> Crossings:
    trajectory, problem = extremal.trajectory, extremal.trajectory.problem
    switches = switches_of(trajectory.policy)
    reach = min(1 / problem.rate, switches.horizon)
    evaluate = _at_nodes if trajectory.jumps is None else _within_steps
    phi, slope, error = evaluate(extremal, switches, np.minimum(1e-2 * reach, switches.clearance / 4))
    falls = switches.falls(problem)
    thresholds = Thresholds(problem, switches)
    least = thresholds.least_gains(cost_scale(trajectory))[switches.owner]
    at_break = _at_breaks(extremal, switches)
    determined = ~at_break & ~(np.abs(falls) * (np.abs(phi) + np.abs(slope) * reach) * reach <= least)
    flat = determined & thresholds.flat(switches, falls * phi, falls * slope)
    errors = error / np.abs(slope)
    return Crossings(switches, phi, -phi / slope, errors, falls * slope, determined & ~flat, flat, at_break)


def _at_breaks(extremal: Extremal, switches: Switches) -> Mask:
    """The switches where a schedule changes and a move either way raises the cost to first order. Phi has no zero."""
    problem, mesh = extremal.trajectory.problem, extremal.trajectory.mesh
    k, falls = locate(mesh, switches.times), switches.falls(problem)
    before, after = falls * extremal.phi_end[k - 1, switches.owner], falls * extremal.phi_start[k, switches.owner]
    return np.isin(switches.times, problem.breaks) & (before < 0) & (after > 0)


def _at_nodes(extremal: Extremal, switches: Switches, increment: Array) -> Interpolant:
    mesh, times, owner = extremal.trajectory.mesh, switches.times, switches.owner
    first, past = locate(mesh, times - increment), locate(mesh, times + increment, "left") + 1
    slope = (extremal.phi_end[past - 1, owner] - extremal.phi_start[first, owner]) / (mesh[past] - mesh[first])
    return Interpolant(extremal.phi_start[np.searchsorted(mesh, times), owner], slope, np.zeros(len(times)))


def _within_steps(extremal: Extremal, switches: Switches, increment: Array) -> Interpolant:
    """Phi at switches inside steps: by interpolation, or by integration where that error could decide the check."""
    mesh, times, owner = extremal.trajectory.mesh, switches.times, switches.owner
    phi, slope, error = interpolate(mesh, np.vstack([extremal.phi_start, extremal.phi_end[-1:]]), owner, times)
    flat = ~(error < ZERO_ACCURACY * np.abs(slope) * np.diff(mesh)[locate(mesh, times)])
    before, after = (_integrated_phi(extremal, owner[flat], (times + side * increment)[flat]) for side in (-1, 1))
    slope[flat] = (after - before) / (2 * increment[flat])
    allowed = SWITCH_SHIFT * switches.horizon * np.abs(slope)
    unsure = ~((error < allowed / 2) & (np.abs(np.abs(phi) - allowed) > error))
    phi[unsure], error[unsure] = _integrated_phi(extremal, owner[unsure], times[unsure]), 0.0
    return Interpolant(phi, slope, error)


def _integrated_phi(extremal: Extremal, owner: Index, times: Array) -> Array:
    phi = np.empty(len(times))
    for part in batches(len(times), extremal.costates.shape[1]):
        phi[part] = extremal.step_back(times[part])[1][np.arange(len(owner[part])), owner[part]]
    return phi
