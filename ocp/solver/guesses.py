"""Step 1 for problems with end conditions or limits on states: collocation on a coarse mesh from several guesses."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ocp.policy import Array, Side
from ocp.solver.collocation import rough_candidate
from ocp.solver.descent import descend, gradient_scale
from ocp.solver.effort import Effort
from ocp.solver.export import export
from ocp.solver.flow import trace
from ocp.solver.layout import open_layout
from ocp.solver.march import march, rk4_forward
from ocp.solver.plan import Plan
from ocp.solver.refine import interval_errors
from ocp.solver.shooting import shoot
from ocp.solver.system import System, locate, subdivide
from ocp.solver.transcribe import Collocated, collocate

COARSE = 40  # intervals
STEPS = 400  # of a guess's simulation, at the least
DESCENT_STEPS = 60
UNRESOLVED = 0.05  # the relative error of one interval
MOST_SINGLES = 6  # guesses that favour one control


@dataclass(frozen=True, eq=False)
class Sketch:
    """A rough course to start from."""

    times: Array
    states: Array
    controls: Array
    cost: float
    near: bool = False  # whether it is all but optimal already

    def states_at(self, times: Array, side: Side = "right") -> Array:
        return np.array([np.interp(times, self.times, state) for state in self.states.T]).T

    def controls_at(self, times: Array, side: Side = "right") -> Array:
        return self.controls[locate(self.times, times, side)]


def sketch_of(system: System, plan: Plan, near: bool = False) -> Sketch:
    times = system.grid(plan.horizon, max(STEPS, int(2 * plan.horizon * system.rate)))
    return replace(_sketch(system, times, plan.on(times), False), near=near)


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
    states = march(system, rk4_forward, start, np.diff(times), (inputs,))[0]
    wild = not np.all(np.abs(states) < 1e30)
    cost = np.nan if wild else float(system.terminal(states[-1:])[0][0])
    if straight or wild:
        line = start + (np.where(np.isnan(final), start, final) - start) * times[:, None] / times[-1]
        states = line if wild else np.where(np.isnan(final), states, line)
    return Sketch(times, np.clip(states, system.state_lower, system.state_upper), controls, cost)


def descents(system: System, guesses: list[Sketch], effort: Effort) -> list[Sketch]:
    """Guesses that are all but optimal, where no end condition or constraint stands in the way of a plain descent.

    A descent always follows the equations, whereas coarse collocation of stiff ones can profit from its own error.
    """
    bounded = np.isfinite([*system.lower, *system.upper, *system.initial]).all()
    if not bounded or system.free_horizon or np.isfinite(system.final_upper).any() or not system.state_bounds.all():
        return []
    guesses = [guess for guess in guesses if np.isfinite(guess.cost)][:5]
    if not guesses:
        return []
    mesh = system.grid(system.horizon[1], STEPS)
    starts = [guess.controls_at(mesh[:-1]) for guess in guesses]
    scale = gradient_scale(system, shoot(system, mesh, starts[0], system.initial).means)
    found = descend(system, mesh, scale, starts, effort, 1e-5, DESCENT_STEPS)
    return [replace(_sketch(system, mesh, descent.controls, False), near=True) for descent in found[:2]]


def coarse_mesh(system: System, horizon: float) -> Array:
    intervals = COARSE if system.general else int(np.clip(horizon * system.rate / 2.5, COARSE, 400))
    return system.grid(horizon, intervals)


def explore_coarsely(system: System, guesses: list[Sketch], effort: Effort) -> list[Collocated]:
    """The solutions reached from the guesses, best first."""
    sizes = [abs(guess.cost) for guess in guesses if 0 < abs(guess.cost) < np.inf]
    scale = sizes[0] if sizes and guesses[0].near else min(sizes, default=1.0)
    found: list[Collocated] = []
    for n, guess in enumerate(guesses):
        effort.report(f"exploring from guess {n + 1} of {len(guesses)}")
        # Once some guesses have led somewhere, one that wanders is not worth following far.
        solved = _coarse(system, guess, scale, effort, (400, 120, 60)[min(len(found), 2)])
        for _ in range(3):
            better = solved and not system.affine.all() and _by_minimum_principle(solved, scale)
            moved = _coarse(system, better, scale, effort, 60) if better else None
            if not (solved and moved and moved.cost < solved.cost - 1e-6 * scale):
                break
            solved = moved
        if solved:
            found.append(solved)
    # A solution that the mesh does not resolve may owe its low cost to that alone.
    resolved = [solved for solved in found if not system.general or interval_errors(solved).max() < UNRESOLVED]
    ordered = sorted(resolved or found, key=lambda solved: solved.cost)
    if resolved:
        best = ordered[0]
        effort.offer(lambda: rough_candidate(best).plan, best.cost)
    return ordered


def _coarse(system: System, guess: Sketch, scale: float, effort: Effort, iterations: int) -> Collocated | None:
    nodes = coarse_mesh(system, guess.times[-1])
    if guess.near and system.general:
        nodes = subdivide(nodes, np.diff(nodes) / 3)
    layout = open_layout(system, nodes)
    solved = collocate(system, layout, guess, scale, effort, tolerance=1e-7, warm=guess.near, iterations=iterations)
    return solved if solved.converged else None


def _by_minimum_principle(solved: Collocated, scale: float) -> Sketch | None:
    """A guess with each nonlinear control where the Hamiltonian is least, if that is far from where it is.

    No local step takes a heading that has come out a full turn wrong back to where it belongs.
    """
    system, candidate = solved.system, export(solved)
    extremal, middles = trace(system, candidate.plan, candidate.multipliers), (solved.nodes[:-1] + solved.nodes[1:]) / 2
    states, costates, inputs = solved.states_at(middles), extremal.costates_at(middles), solved.inputs(0.5)
    here = np.vecdot(costates, system.linearize(states, inputs)[0])
    least, best = here.copy(), inputs.copy()
    for j in np.flatnonzero(~system.affine & np.isfinite(system.upper - system.lower) & ~system.involves.any(axis=0)):
        for value in np.linspace(system.lower[j], system.upper[j], 33):
            trial = best.copy()
            trial[:, system.controls[j]] = value
            hamiltonian = np.vecdot(costates, system.linearize(states, trial)[0])
            lower = hamiltonian < least
            least[lower], best[lower] = hamiltonian[lower], trial[lower]
    if not np.diff(solved.nodes) @ (here - least) > 1e-4 * scale:
        return None
    return Sketch(solved.nodes, solved.states_at(solved.nodes), best[:, system.controls], solved.cost)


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
