"""Step 1 for problems with end conditions or limits on states: collocation on a coarse mesh from several guesses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp.policy import Array, Side
from ocp.solver.effort import Effort
from ocp.solver.export import export
from ocp.solver.layout import open_layout
from ocp.solver.march import march, rk4_forward
from ocp.solver.plan import Plan
from ocp.solver.system import System, locate
from ocp.solver.transcribe import Collocated, collocate

COARSE = 40  # intervals
STEPS = 400  # of a guess's simulation, at the least
MOST_SINGLES = 6  # guesses that favour one control


@dataclass(frozen=True, eq=False)
class Sketch:
    """A rough course to start from."""

    times: Array
    states: Array
    controls: Array
    cost: float

    def states_at(self, times: Array, side: Side = "right") -> Array:
        return np.array([np.interp(times, self.times, state) for state in self.states.T]).T

    def controls_at(self, times: Array, side: Side = "right") -> Array:
        return self.controls[locate(self.times, times, side)]


def sketch_of(system: System, plan: Plan) -> Sketch:
    times = system.grid(plan.horizon, max(STEPS, int(2 * plan.horizon * system.rate)))
    return _sketch(system, times, plan.on(times), False)


def sketches(system: System) -> list[Sketch]:
    """Guesses from constant, rising and falling controls, and from each control alone.

    Favouring one control breaks a symmetry, which an optimiser would otherwise keep even where that is worse.
    """
    least, most = system.horizon
    horizons = [most] if least == most else list(np.geomspace(max(least, most / 100), most, 5)[[2, 1, 3]])
    low = np.where(np.isfinite(system.lower), system.lower, np.minimum(system.upper - 2, -1))
    high = np.where(np.isfinite(system.upper), system.upper, np.maximum(system.lower + 2, 1))
    steps = max(STEPS, int(2 * most * system.rate))
    found = []
    ends = bool(np.any(system.final_lower == system.final_upper))
    count = len(system.controls)
    singles = list(np.eye(count)[:MOST_SINGLES] * 0.8 + 0.1) if count > 1 else []
    for n, shape in enumerate(["middle", 0.9, 0.1, "falling", "rising", *singles]):
        times = system.grid(horizons[n % len(horizons)], steps)
        along = times[:-1, None] / times[-1]
        shares = {"middle": 0.5, "falling": 1 - along, "rising": along}[shape] if isinstance(shape, str) else shape
        controls = low + (high - low) * shares * np.ones((len(along), count))
        found.append(_sketch(system, times, controls, False))
        if ends and n < 3:
            found.append(_sketch(system, times, (low + high) / 2 + (controls - (low + high) / 2) / 10, True))
    return found


def _sketch(system: System, times: Array, controls: Array, straight: bool) -> Sketch:
    """The simulated course; or, if `straight` or if that blows up, a line from the initial to the final state."""
    final = np.where(system.final_lower == system.final_upper, system.final_lower, np.nan)
    start = np.where(
        np.isnan(system.initial), np.clip(np.nan_to_num(final), system.state_lower, system.state_upper), system.initial
    )
    if system.horizon_state is not None:
        start[system.horizon_state] = times[-1]
    inputs = system.inputs(times, controls)
    states = np.vstack([start, march(system, rk4_forward, start, np.diff(times), inputs)[0]])
    wild = not np.all(np.abs(states) < 1e30)
    cost = np.nan if wild else float(system.terminal(states[-1:])[0][0])
    if straight or wild:
        line = start + (np.where(np.isnan(final), start, final) - start) * times[:, None] / times[-1]
        states = line if wild else np.where(np.isnan(final), states, line)
    return Sketch(times, np.clip(states, system.state_lower, system.state_upper), controls, cost)


def coarse_mesh(system: System, horizon: float) -> Array:
    return system.grid(horizon, COARSE if system.resolution else int(np.clip(horizon * system.rate / 2.5, COARSE, 400)))


def explore_coarsely(system: System, guesses: list[Sketch], effort: Effort, near: bool) -> list[Collocated]:
    """The solutions reached from the guesses, best first. `near` says that they are all but optimal already."""
    sizes = [abs(guess.cost) for guess in guesses if 0 < abs(guess.cost) < np.inf]
    scale, found = min(sizes, default=1.0), []
    for n, guess in enumerate(guesses):
        effort.report(f"exploring from guess {n + 1} of {len(guesses)}")
        layout = open_layout(system, coarse_mesh(system, guess.times[-1]))
        # Once some guesses have led somewhere, one that wanders is not worth following far.
        patience = (400, 120, 60)[min(len(found), 2)]
        solved = collocate(system, layout, guess, scale, effort, tolerance=1e-7, warm=near, iterations=patience)
        if solved.converged:
            found.append(solved)
            effort.offer(export(solved).plan, solved.cost)
    return sorted(found, key=lambda solved: solved.cost)


def least_excess(system: System, guesses: list[Sketch], effort: Effort, enough: float) -> Collocated | None:
    """The policy found that comes nearest to keeping every limit. Its `cost` is its relative excess."""
    best = None
    for guess in guesses:
        effort.report("looking for a policy that keeps the limits")
        layout = open_layout(system, coarse_mesh(system, guess.times[-1]))
        solved = collocate(system, layout, guess, 1.0, effort, tolerance=1e-8, warm=False, elastic=True)
        if solved.converged and (best is None or solved.cost < best.cost):
            best = solved
            if best.cost <= enough:
                break
    return best
