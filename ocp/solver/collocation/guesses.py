"""Initial guesses for collocation, made from the problem alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp.arrays import Array
from ocp.solver.budget import Budget
from ocp.solver.controls import ControlTrajectory
from ocp.solver.integrate.gradient import cost_and_gradient
from ocp.solver.integrate.runge_kutta import rk4
from ocp.solver.integrate.scan import scan
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem
from ocp.solver.shooting.descent import descend, gradient_scale
from ocp.structs import struct

STEPS = 400  # the fewest steps in a guess's simulation
DESCENT_STEPS = 60
MOST_SINGLES = 6  # guesses that favour one control


@struct
class InitialGuess:
    """An approximate trajectory from which to start collocation."""

    times: Array  # (steps + 1,)
    states: Array  # (steps + 1, y)
    controls: Array  # (steps, controls)
    cost: float
    near: bool = False  # whether it is nearly optimal already

    def states_at(self, times: Array) -> Array:
        return np.array([np.interp(times, self.times, state) for state in self.states.T]).T

    def controls_at(self, times: Array) -> Array:
        return self.controls[locate(self.times, times)]


def guess_from_policy(problem: MayerProblem, policy: ControlTrajectory, near: bool = False) -> InitialGuess:
    times = problem.grid(policy.horizon, max(STEPS, int(2 * policy.horizon * problem.rate)))
    return replace(_simulated_guess(problem, times, policy.on(times), False), near=near)


def initial_guesses(problem: MayerProblem) -> list[InitialGuess]:
    """Guesses from constant, rising and falling controls, and from each control alone.

    Favouring one control breaks symmetry, which an optimiser would preserve even where it is not optimal.
    """
    least, most = problem.horizon
    horizons = [most] if least == most else list(np.geomspace(max(least, most / 100), most, 5)[[2, 1, 3]])
    low = np.where(np.isfinite(problem.lower), problem.lower, np.minimum(problem.upper - 2, -1))
    high = np.where(np.isfinite(problem.upper), problem.upper, np.maximum(problem.lower + 2, 1))
    steps = max(STEPS, int(2 * most * problem.rate))
    found = []
    ends = bool(np.any(problem.final_lower == problem.final_upper))
    count = len(problem.controls)
    singles = list(np.eye(count)[:MOST_SINGLES] * 0.8 + 0.1) if count > 1 else []
    for n, shape in enumerate(["middle", 0.9, 0.1, "falling", "rising", *singles]):
        times = problem.grid(horizons[n % len(horizons)], steps)
        along = times[:-1, None] / times[-1]
        shares = {"middle": 0.5, "falling": 1 - along, "rising": along}[shape] if isinstance(shape, str) else shape
        controls = low + (high - low) * shares * np.ones((len(along), count))
        found.append(_simulated_guess(problem, times, controls, False))
        if ends and n < 3:
            found.append(_simulated_guess(problem, times, (low + high) / 2 + (controls - (low + high) / 2) / 10, True))
    return found


def _simulated_guess(problem: MayerProblem, times: Array, controls: Array, straight: bool) -> InitialGuess:
    """Simulate the controls. If `straight`, or if that diverges, interpolate from the initial to the final state."""
    final = np.where(problem.final_lower == problem.final_upper, problem.final_lower, np.nan)
    free_start = np.clip(np.nan_to_num(final), problem.state_lower, problem.state_upper)
    start = np.where(np.isnan(problem.initial), free_start, problem.initial)
    if problem.horizon_state is not None:
        start[problem.horizon_state] = times[-1]
    inputs = problem.inputs(times, controls)
    states = scan(problem, rk4, start, np.diff(times), (inputs,))[0]
    diverged = not np.all(np.abs(states) < 1e30)
    cost = np.nan if diverged else float(problem.terminal(states[-1:])[0][0])
    if straight or diverged:
        line = start + (np.where(np.isnan(final), start, final) - start) * times[:, None] / times[-1]
        states = line if diverged else np.where(np.isnan(final), states, line)
    return InitialGuess(times, np.clip(states, problem.state_lower, problem.state_upper), controls, cost)


def descents(problem: MayerProblem, guesses: list[InitialGuess], budget: Budget) -> list[InitialGuess]:
    """Nearly optimal guesses by single shooting, if the problem has only bounds and a fixed start and horizon.

    Shooting always satisfies the dynamics, whereas coarse collocation of stiff ones can exploit its own error.
    """
    bounded = np.isfinite([*problem.lower, *problem.upper, *problem.initial]).all()
    if not bounded or problem.free_horizon or problem.has_end_conditions or not problem.state_bounds.all():
        return []
    guesses = [guess for guess in guesses if np.isfinite(guess.cost)][:5]
    if not guesses:
        return []
    mesh = problem.grid(problem.horizon[1], STEPS)
    starts = [guess.controls_at(mesh[:-1]) for guess in guesses]
    scale = gradient_scale(problem, cost_and_gradient(problem, mesh, starts[0], problem.initial).means)
    found = descend(problem, mesh, scale, starts, budget, 1e-5, DESCENT_STEPS)
    return [replace(_simulated_guess(problem, mesh, descent.controls, False), near=True) for descent in found[:2]]
