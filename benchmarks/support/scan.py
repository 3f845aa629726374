"""A brute-force reference for the best policy with one testing window a region.

Thousands of policies advance together by RK4. That is linear in the infections while they are few, so the smallest
keep their relative accuracy. The scan only proposes: the cost that it reports is from an adaptive integrator.
"""

from __future__ import annotations

from itertools import combinations, product

import numpy as np
from scipy.integrate import cumulative_trapezoid, solve_ivp

from support.equations import EXACT, Array, Equations

EVEN_TIMES, WAVE_TIMES = 21, 19  # these give about 800 windows
RANDOM_POLICIES = 300
STARTS = 4
REGIONAL_ROUNDS, LOCAL_ROUNDS = 2, 10
MOVES = np.array([-1, -0.45, -0.2, -0.08, 0.08, 0.2, 0.45, 1])
# Steps, times the fastest rate. At the first, RK4's error can hold a faint switch days from its place.
SCAN_STEP, POLISH_STEP = 0.8, 0.4


def best_windows(model: Equations, rng: np.random.Generator) -> tuple[float, Array]:
    """The least cost found, and its windows (controls, 2)."""
    times = _times(model)
    policies = np.repeat(_windows(times)[:, None], model.controls, axis=1)
    if model.controls > 1:
        policies = np.concatenate([policies, np.sort(rng.choice(times, (RANDOM_POLICIES, model.controls, 2)))])
    starts = _spread(policies, batch_costs(model, policies), times)
    for _ in range(REGIONAL_ROUNDS if model.controls > 1 else 0):
        starts = _rescan_each_region(model, starts, _windows(np.union1d(times[::5], times[-1:])))
    finalists = [*_polish(model, starts, times)[:2], policies[0]]
    return min(((model.window_cost(windows, **EXACT), windows) for windows in finalists), key=lambda pair: pair[0])


def batch_costs(model: Equations, policies: Array, pace: float = SCAN_STEP) -> Array:
    """The costs of policies (batch, controls, 2). Each has its own switch times added to a common grid."""
    count, size = len(policies), model.size
    grid = np.linspace(0, model.horizon, max(int(model.horizon * _fastest_rate(model) / pace), 40) + 1)
    nodes = np.sort(np.hstack([np.tile(grid, (count, 1)), policies.reshape(count, -1)])).T
    starts, ends = policies.T
    products = np.vstack([model.base, *model.visiting, model.positives])

    def slope(y: Array, levels: Array, passing: Array) -> Array:
        terms = products @ y[model.infectious]
        force = terms[:size]
        for control, share in enumerate(passing, start=1):
            force += share * terms[control * size : (control + 1) * size]
        force *= y[:size]
        change = model.linear @ y
        change[:size] -= force
        change[size : 2 * size] += force
        change[-1] += (levels * terms[-model.controls :]).sum(axis=0)
        return change

    y = np.tile(model.initial[:, None], count)
    for time, step in zip(nodes[:-1], np.diff(nodes, axis=0), strict=True):
        levels = 1.0 * ((starts <= time) & (time < ends))
        inputs = levels, 1 - model.detected[:, None] * levels
        k1 = slope(y, *inputs)
        k2 = slope(y + step / 2 * k1, *inputs)
        k3 = slope(y + step / 2 * k2, *inputs)
        y += step / 6 * (k1 + 2 * (k2 + k3) + slope(y + step * k3, *inputs))
    return model.final_prices @ y + model.bills @ np.maximum(ends - starts, 0) + model.fixed_bill * model.horizon


def _fastest_rate(model: Equations) -> float:
    """Of growth or decay among the infected while all are susceptible, or of the loss of susceptibles."""
    transmission = model.base + model.visiting.sum(axis=0)
    jacobian = model.linear[model.size : -1, model.size : -1].copy()
    jacobian[: model.size, -model.size :] += model.population[:, None] * transmission
    rates = np.abs(np.linalg.eigvals(jacobian)).max(), -model.linear.min(), (transmission @ model.population).max() / 2
    return float(max(rates))


def _times(model: Equations) -> Array:
    """Even times, and more where the infectious arrive."""
    slope = model.slope(np.zeros(model.controls))
    wave = solve_ivp(slope, (0, model.horizon), model.initial, "DOP853", rtol=1e-5, atol=1e-12)
    arrivals = model.population @ model.visiting.sum(axis=0) @ np.abs(wave.y[model.infectious])
    passed = cumulative_trapezoid(arrivals, wave.t, initial=0)
    shares = 1 / (1 + np.exp(np.linspace(-7, 7, WAVE_TIMES)))
    return np.union1d(np.linspace(0, model.horizon, EVEN_TIMES), np.interp(shares * passed[-1], passed, wave.t))


def _windows(times: Array) -> Array:
    """Never testing, then every window between two of the times."""
    return np.array([(0.0, 0.0), *combinations(times, 2)])


def _spread(policies: Array, costs: Array, times: Array) -> Array:
    """The cheapest policies that lie well apart on the grid of times."""
    places = np.searchsorted(times, policies).reshape(len(policies), -1)
    chosen: list[int] = []
    for index in np.argsort(costs):
        if len(chosen) < STARTS and all(np.abs(places[index] - places[other]).max() > 5 for other in chosen):
            chosen.append(index)
    return policies[chosen]


def _rescan_each_region(model: Equations, starts: Array, windows: Array) -> Array:
    """Give each region the window that is best while the others keep theirs."""
    trials = np.tile(starts[:, None, None], (1, model.controls, len(windows) + 1, 1, 1))
    for control in range(model.controls):
        trials[:, control, 1:, control] = windows
    best = batch_costs(model, trials.reshape(-1, model.controls, 2)).reshape(trials.shape[:3]).argmin(axis=2)
    return np.where(best[..., None] == 0, starts, windows[best - 1])


def _polish(model: Equations, starts: Array, times: Array) -> Array:
    """Move all switches at once, each as is best on its own. Returns the best policy seen from each start, in order."""
    switches, rows = list(product(range(model.controls), range(2))), np.arange(len(starts))
    cell = np.clip(np.searchsorted(times, starts), 1, len(times) - 2)
    reach = times[cell + 1] - times[cell - 1]
    best, least = starts.copy(), np.full(len(starts), np.inf)
    for _ in range(LOCAL_ROUNDS):
        trials = np.tile(starts[:, None, None], (1, len(switches), len(MOVES) + 1, 1, 1))
        for k, (control, end) in enumerate(switches):
            trials[:, k, 1:, control, end] += reach[:, control, end, None] * MOVES
        trials = np.clip(trials, 0, model.horizon)
        flat = trials.reshape(len(starts), -1, model.controls, 2)
        costs = batch_costs(model, flat.reshape(-1, model.controls, 2), POLISH_STEP).reshape(flat.shape[:2])
        better = costs.min(axis=1) < least
        best[better], least[better] = flat[rows, costs.argmin(axis=1)][better], costs.min(axis=1)[better]
        moves = np.append(0, MOVES)[costs.reshape(trials.shape[:3]).argmin(axis=2)].reshape(starts.shape)
        starts = np.clip(starts + reach * moves, 0, model.horizon)
        reach = reach * np.where(np.abs(moves) == 1, 2.0, 0.35)
    return best[np.argsort(least)]
