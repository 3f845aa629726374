"""Controls in which the equations are periodic, and which may take a whole turn.

Such an angle's bounds exclude no direction, but they would trap an optimiser. So collocation ignores them and keeps the
angle continuous, and the exported policy is wrapped back into them.
"""

from __future__ import annotations

import copy

import numpy as np

from ocp.arrays import Array
from ocp.solver.problem import MayerProblem

PERIODS = (2 * np.pi, 360.0)
WHOLE_TURN = 0.999  # the share of a period that counts as all of it, so that 6.28 does
SAMPLES = 16
SAME = 1e-9  # the relative difference within which two values of the equations are equal


def periods_of(problem: MayerProblem) -> Array:
    """The period (controls,) of each such angle, and NaN for any other control. It is found by sampling."""
    controls, periods = problem.system.controls, np.full(len(problem.controls), np.nan)
    wide = ~controls.affine & (controls.upper - controls.lower >= WHOLE_TURN * min(PERIODS))
    if not wide.any():
        return periods
    shares = np.random.default_rng(0).uniform(0.1, 0.9, (SAMPLES, len(problem.initial) + len(periods)))
    centre = np.clip(np.nan_to_num(problem.initial, nan=1.0), problem.state_lower, problem.state_upper)
    states = centre + 0.1 * shares[:, : len(centre)] * np.where(centre != 0, centre, 1.0)
    values = np.clip(0.0, controls.lower, controls.upper - 1) + shares[:, len(centre) :]
    inputs = problem.inputs(np.zeros(SAMPLES + 1), values)

    def unchanged(column: int, shift: float) -> bool:
        moved = inputs + shift * (np.arange(inputs.shape[1]) == column)
        here, there = (np.hstack([problem.rates(states, v), problem.constraints(states, v)]) for v in (inputs, moved))
        size = np.fmax.reduce(np.abs(here))
        return bool(np.all((np.abs(here - there) <= SAME * size) | (np.isnan(here) & np.isnan(there))))

    for j in np.flatnonzero(wide):
        fitting = (period for period in PERIODS if controls.upper[j] - controls.lower[j] >= WHOLE_TURN * period)
        if not unchanged(problem.controls[j], 1.0):
            periods[j] = next((period for period in fitting if unchanged(problem.controls[j], period)), np.nan)
    return periods


def without_angle_bounds(problem: MayerProblem) -> MayerProblem:
    angles, free = np.isfinite(problem.cached(periods_of)), copy.copy(problem)
    free.lower, free.upper = np.where(angles, -np.inf, problem.lower), np.where(angles, np.inf, problem.upper)
    return free if angles.any() else problem


def unwrapped(problem: MayerProblem, controls: Array) -> Array:
    """The controls (..., controls), in order of time, with no jump of over half a turn and a mean near 0."""
    periods, values = problem.cached(periods_of), controls.reshape(-1, controls.shape[-1]).copy()
    for j in np.flatnonzero(np.isfinite(periods) & np.isinf(problem.lower) & np.isinf(problem.upper)):
        angle = np.unwrap(np.nan_to_num(values[:, j]), period=periods[j])
        values[:, j] = angle - periods[j] * np.round(angle.mean() / periods[j])
    return values.reshape(controls.shape)


def wrapped(problem: MayerProblem, values: Array) -> Array:
    """The controls (pieces, controls), with each angle within its stated bounds, and with no jump if it can be."""
    periods, stated, values = problem.cached(periods_of), problem.system.controls, values.copy()
    for j in np.flatnonzero(np.isfinite(periods)):
        lower, upper, period, angle = stated.lower[j], stated.upper[j], periods[j], values[:, j]
        half, middle = np.ptp(angle) / 2, (angle.max() + angle.min()) / 2
        angle += period * np.round((np.clip(middle, lower + half, upper - half) - middle) / period)
        angle += period * (
            np.ceil(np.maximum(lower - angle, 0) / period) - np.ceil(np.maximum(angle - upper, 0) / period)
        )
        values[:, j] = np.clip(angle, lower, upper)
    return values
