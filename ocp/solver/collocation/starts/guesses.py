"""Initial guesses for collocation, made from the problem alone, and from the user's guess if there is one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.arrays import Array, quantile
from ocp.solver.budget import Budget
from ocp.solver.collocation.angles import periods_of
from ocp.solver.collocation.radau import InitialGuess
from ocp.solver.controls import ControlTrajectory
from ocp.solver.integrate.gradient import cost_and_gradient
from ocp.solver.integrate.runge_kutta import rk4
from ocp.solver.integrate.scan import scan
from ocp.solver.problem import MayerProblem
from ocp.solver.shooting.descent import descend, gradient_scale

STEPS = 400  # the fewest steps in a guess's simulation
DESCENT_STEPS = 30
MOST_SINGLES = 6  # guesses that favour one control
WIDE = 5.0  # the size of an unbounded control in the guesses with high or low controls; in the others it is 1
DIVERGED = 1e30
UNBOUNDED_HORIZONS = np.array([1, 10, 0.1, 100, 1000])  # to try in turn, as multiples of the least horizon or of 1
START_SHARES = (0.5, 0.25, 0.75)  # of its range, for a free initial state, to try in turn
TRIALS, KEPT_TRIALS, TRIAL_STEPS = 18, 2, 150  # simulations, of which the nearest to the end conditions become guesses
NEWTON_STEPS = 4  # toward a final state that meets the boundary conditions


def guess_from_policy(problem: MayerProblem, policy: ControlTrajectory, near: bool = False) -> InitialGuess:
    steps = max(STEPS, int(2 * policy.horizon * problem.rate)) if problem.scales.rate_known else STEPS
    times, start = problem.grid(policy.horizon, steps), np.where(np.isnan(problem.initial), policy.start, np.nan)
    start = np.where(np.isnan(start), _start(problem, START_SHARES[0]), start)
    return replace(_simulated(problem, "an earlier policy", times, policy.on(times), start), near=near)


def stated_guesses(problem: MayerProblem) -> list[InitialGuess]:
    """The user's guess, for each of a few horizons. What it leaves out is simulated."""
    guesses = []
    for horizon in _horizons(problem)[:3] if problem.system.guess else ():
        assert problem.system.guess
        times = problem.grid(horizon, STEPS)
        given, controls = problem.system.guess(times, horizon)
        given = np.pad(given, ((0, 0), (0, len(problem.initial) - given.shape[1])), constant_values=np.nan)
        controls = np.where(np.isfinite(controls), controls, np.mean(_control_range(problem), axis=0))
        start = np.where(np.isfinite(given[0]), given[0], _start(problem, START_SHARES[0]))
        controls = np.clip((controls[:-1] + controls[1:]) / 2, problem.lower, problem.upper)
        guess = _simulated(problem, "your guess", times, controls, start, straight=bool(np.isfinite(given).any()))
        guesses.append(replace(guess, states=np.where(np.isfinite(given), given, guess.states)))
    return guesses


def initial_guesses(problem: MayerProblem) -> list[InitialGuess]:
    """Guesses from constant, rising and falling controls, and from each control alone. The first differ the most.

    Favouring one control breaks symmetry, which an optimiser would preserve even where it is not optimal.
    """
    horizons, found = _horizons(problem), []
    for n, (name, first, last, straight) in enumerate(_shapes(problem)):
        low, high = _control_range(problem, WIDE if name in ("high controls", "low controls") else 1.0)
        times = problem.grid(horizons[n % len(horizons)], STEPS)
        controls = low + (high - low) * (first + (last - first) * times[:-1, None] / times[-1])
        start = _start(problem, START_SHARES[(n + n // len(START_SHARES)) % len(START_SHARES)])
        found.append(_simulated(problem, name, times, controls, start, straight))
    sizes = quantile(np.array([guess.sizes for guess in found]), 0.5)
    if problem.has_end_conditions:
        trials = _nearest_to_the_end(problem, sizes)
        found = trials[:1] + found[:3] + trials[1:] + found[3:]
    return [replace(guess, sizes=sizes) for guess in found]


def _nearest_to_the_end(problem: MayerProblem, sizes: Array) -> list[InitialGuess]:
    """Of many trials with straight controls, those that come nearest to the end conditions, bent to meet them.

    A free horizon ends where its trial is nearest.
    """
    (least, most), horizons, random = problem.horizon, _horizons(problem), np.random.default_rng(0)
    trials, widths = [], np.where(sizes > 0, sizes, 1.0)
    for n in range(TRIALS):
        times = problem.grid(min(most, 3 * horizons[n % len(horizons)]), TRIAL_STEPS)
        low, high = _control_range(problem, WIDE ** (n % 3 - 1))
        first, last = random.uniform(low, high, (2, len(low)))
        controls = first + (last - first) * (n % 2) * times[:-1, None] / times[-1]
        states = simulated_states(problem, times, controls, _start(problem, random.uniform(0.2, 0.8)))
        outside = np.maximum(problem.state_lower - states, states - problem.state_upper).clip(0)
        missed = states - np.clip(states, problem.final_lower, problem.final_upper)
        distance = ((missed / widths) ** 2 + np.maximum.accumulate(outside / widths) ** 2).sum(axis=1)
        distance = np.where((times >= max(least, times[TRIAL_STEPS // 10])) & np.isfinite(distance), distance, np.inf)
        k = int(distance.argmin())
        trials.append((distance[k], times[: k + 1], states[: k + 1], controls[:k]))
    guesses = []
    for distance, times, states, controls in sorted(trials, key=lambda trial: trial[0])[:KEPT_TRIALS]:
        if np.isfinite(distance):
            states = states + (_final_state(problem, states[0], states[-1]) - states[-1]) * times[:, None] / times[-1]
            states, name = (
                np.clip(states, problem.state_lower, problem.state_upper),
                "a trial that ends near the end conditions",
            )
            guesses.append(InitialGuess(name, times, states, controls, float(problem.terminal(states[-1:])[0][0])))
    return guesses


def _shapes(problem: MayerProblem) -> Iterator[tuple[str, Array | float, Array | float, bool]]:
    """Each guess's name, its controls' first and last shares of their ranges, and whether its states are straight."""
    names, ends, lines = problem.system.controls.names, problem.has_end_conditions, "straight lines to the end"
    singles = [
        (f"a high {name} alone", shares, shares, False)
        for name, shares in zip(names[:MOST_SINGLES], np.eye(len(names)) * 0.8 + 0.1, strict=False)
        if len(names) > 1
    ]
    halfway = ("controls halfway between their bounds", 0.5, 0.5, False)
    yield (lines, 0.5, 0.5, True) if ends else halfway
    yield "high controls", 0.9, 0.9, False
    yield from singles[:1]
    yield "low controls", 0.1, 0.1, False
    yield from [halfway] * ends
    yield "falling controls", 1.0, 0.0, False
    yield from [(f"{lines}, with lower controls", 0.46, 0.46, True)] * ends
    yield "rising controls", 0.0, 1.0, False
    yield from [(f"{lines}, with higher controls", 0.54, 0.54, True)] * ends
    yield from singles[1:]


def _control_range(problem: MayerProblem, size: float = 1.0) -> tuple[Array, Array]:
    """The bounds, with values of about that size in place of any that are missing. An angle's span half a turn."""
    periods = problem.cached(periods_of)
    sizes = np.where(np.isnan(periods), size, periods / 4)
    low = np.where(np.isfinite(problem.lower), problem.lower, np.minimum(problem.upper - 2 * sizes, -sizes))
    return low, np.where(np.isfinite(problem.upper), problem.upper, np.maximum(problem.lower + 2 * sizes, sizes))


def _horizons(problem: MayerProblem) -> list[float]:
    least, most = problem.horizon
    if least == most:
        return [most]
    if np.isinf(most):
        return list(least + (least or 1.0) * UNBOUNDED_HORIZONS)
    return list(np.geomspace(max(least, most / 100), most, 5)[[2, 3, 1]])


@np.errstate(invalid="ignore")
def _start(problem: MayerProblem, share: float) -> Array:
    """An initial state, with each free part at this share of its range.

    A range over several orders of magnitude is divided geometrically, and so is the distance from a single bound.
    """
    lower, upper = problem.start_lower, problem.start_upper
    wide = (lower > 0) & (upper > 10 * lower)
    between = np.where(wide, lower * (upper / np.where(wide, lower, 1.0)) ** share, lower + share * (upper - lower))
    above, below = (
        bound + sign * np.where(bound != 0, np.abs(bound), 1) * 10 ** (4 * share - 2)
        for bound, sign in ((lower, 1), (upper, -1))
    )
    free = np.where(np.isfinite(lower), above, np.where(np.isfinite(upper), below, 4 * share - 2))
    free = np.where(np.isfinite(upper - lower), between, free)
    # A state with a given end is likeliest to start near it.
    return np.clip(np.where(problem.final_lower == problem.final_upper, problem.final_lower, free), lower, upper)


def simulated_states(problem: MayerProblem, times: Array, controls: Array, start: Array) -> Array:
    start = np.where(np.isnan(problem.initial), start, problem.initial)
    if problem.horizon_state is not None:
        start[problem.horizon_state] = times[-1]
    return scan(problem, rk4, start, np.diff(times), (problem.inputs(times, controls),))[0]


def _simulated(
    problem: MayerProblem, name: str, times: Array, controls: Array, start: Array, straight: bool = False
) -> InitialGuess:
    """Simulate the controls. If `straight`, or if that diverges, the states go straight to the end conditions."""
    states = simulated_states(problem, times, controls, start)
    diverged = not np.all(np.abs(states) < DIVERGED)
    cost = np.nan if diverged else float(problem.terminal(states[-1:])[0][0])
    inside = np.clip(states, problem.state_lower, problem.state_upper)
    sizes = np.abs(inside[np.logical_and.accumulate(np.all(np.abs(states) < DIVERGED, axis=1))]).max(axis=0, initial=0)
    if straight or diverged:
        start, along = states[0], times[:, None] / times[-1]
        if diverged or np.any((states < problem.state_lower) | (states > problem.state_upper)):
            steady = np.ptp(problem.rates(states[:2], problem.inputs(times[:3], controls[:2])), axis=0) == 0
            states = start + np.where(steady, states[1] - start, 0.0) * times[:, None] / times[1]
        final = _final_state(problem, start, states[-1])
        moved = (final != states[-1]) | (problem.final_lower == problem.final_upper)
        states = np.where(moved, start + (final - start) * along, states)
    return InitialGuess(
        name, times, np.clip(states, problem.state_lower, problem.state_upper), controls, cost, sizes=sizes
    )


def _final_state(problem: MayerProblem, start: Array, reached: Array) -> Array:
    """A state near the one reached that meets the end conditions, by Gauss-Newton steps of least length."""
    final, count = np.clip(reached, problem.final_lower, problem.final_upper), len(reached)
    free = (problem.final_lower < problem.final_upper) & ~problem.constant
    for _ in range(NEWTON_STEPS if problem.system.boundary else 0):
        values = problem.end_values(start, final)
        missed = (np.clip(values, problem.end_lower, problem.end_upper) - values)[count:]
        rows = np.array([problem.end_gradients(start, final, unit)[1] for unit in np.eye(len(values))[count:]])
        held = (missed != 0) | (problem.end_lower == problem.end_upper)[count:]
        if not (np.isfinite(rows).all() and np.isfinite(missed).all() and missed.any()):
            break
        final = final + np.linalg.lstsq(rows[held] * free, missed[held])[0] * free
    return final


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
    # Shooting does not see the bounds of the states, so a result that they would cut is not nearly optimal.
    others = [one for one in found[1:] if one.cost - found[0].cost > 1e-3 * abs(found[0].cost)]
    controls = [descent.controls for descent in found[:1] + others[:1]]
    return [
        replace(_simulated(problem, "a descent by shooting", mesh, one, problem.initial), near=True)
        for one in controls
        if _within_bounds(problem, simulated_states(problem, mesh, one, problem.initial), 0.05)
    ]


def _within_bounds(problem: MayerProblem, states: Array, share: float) -> bool:
    """Whether the states exceed their bounds by at most that share of their peaks."""
    excess = np.maximum(problem.state_lower - states, states - problem.state_upper)
    return bool(np.all(excess <= share * np.abs(states).max(axis=0)))
