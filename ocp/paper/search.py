"""The paper's method: simulate an on-off policy, and minimise its cost over the switch times.

Case 1 is off then on, Case 2 on then off, and Case 3 off, on, off. Each is scanned with the same switch times in every
optimised region. From each local minimum of the scan, coordinate descent moves one switch at a time by Brent's (1973)
method. It uses only costs, and no optimiser of `ocp.solver`, so that the search and a solve check each other.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement, pairwise
from typing import Any

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.optimize import minimize_scalar

from ocp.arrays import Array
from ocp.errors import ScenarioError
from ocp.model.network import Network
from ocp.paper.analytic import analytic_times, is_paper_setting
from ocp.paper.windows import policy_from_windows, preset_problem
from ocp.policy import Policy
from ocp.solver.controls import tabulate
from ocp.solver.integrate.states import cost_of

Window = tuple[float, float]
Progress = Callable[[str], None]

MAX_CONTROLS = 60  # each switch costs about a hundred simulations, so more would take hours
CELLS = 32  # of the first, even scan
BISECTIONS = 16  # further cells, placed where the cost is most curved
ZOOMS = 5  # bisections around the best cell, in case testing lowers the cost only briefly
STEPS = 8  # a descent's first step is the interval in which testing lowers the cost, divided by this
MAX_STARTS = 3
MAX_SWEEPS = 60
TIME_TOLERANCE = 1e-3  # days
COST_NOISE = 1e-12  # relative; a smaller gain is the integrator's error


@dataclass(frozen=True, eq=False)
class Profile:
    """The cost when all optimised regions switch together.

    In Cases 1 and 2, `costs[k]` is for a switch at `times[k]`. In Case 3, `costs[k, m]` is for testing from
    `times[k]` to `times[m]`, and NaN where m < k.
    """

    times: Array
    costs: Array


@dataclass(frozen=True, eq=False)
class CaseResult:
    """The cheapest local minimum of one case, other than never or always testing if there is any other."""

    case: int
    switch_times: tuple[float, ...]  # one for each control in turn, or two in Case 3
    windows: Mapping[str, Window]  # when each control tests; the start equals the end if it never does
    cost: float
    analytic_times: tuple[float | None, ...] | None  # None outside the paper's setting, and for a missing root
    interior: bool  # whether every switch lies strictly inside the horizon, with no empty window
    notes: tuple[str, ...]  # sentences for the reader, such as that never testing is cheaper
    policy: Policy = field(repr=False)
    profile: Profile = field(repr=False)


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The cases that were asked for, beside the cost of "never" and "always" testing."""

    cases: Mapping[int, CaseResult]
    baselines: Mapping[str, float]
    simulations: int

    def summary(self) -> dict[str, Any]:
        """The result as plain data, ready for JSON."""
        cases = {
            str(number): {
                "switch_times": list(case.switch_times),
                "cost": case.cost,
                "analytic_times": None if case.analytic_times is None else list(case.analytic_times),
                "windows": {name: list(window) for name, window in case.windows.items()},
                "interior": case.interior,
                "notes": list(case.notes),
            }
            for number, case in self.cases.items()
        }
        return {"cases": cases, "baselines": dict(self.baselines), "simulations": self.simulations}


def search(network: Network, cases: Iterable[int] = (1, 2, 3), progress: Progress | None = None) -> SearchResult:
    """Search the switch times of the given cases, with one window for each region that optimises its testing.

    Raises ScenarioError for a network with limits, with optimised vaccination, or with no optimised testing.
    """
    cases = sorted(set(cases))
    _check_supported(network, cases)
    costs = _Costs(network)
    results = {case: _search_case(costs, case, progress or (lambda _: None)) for case in cases}
    return SearchResult(results, costs.baselines, costs.simulations)


def _check_supported(network: Network, cases: Sequence[int]) -> None:
    if not cases or not set(cases) <= {1, 2, 3}:
        raise ScenarioError(f"case: got {', '.join(map(str, cases)) or 'none'}. Choose 1, 2 or 3.")
    if network.limits:
        name = network.limit_name(network.limits[0])
        raise ScenarioError(f"limits: the search cannot keep the limit {name}. Remove it, or use `ocp run`.")
    for name, control in zip(network.names, network.vaccination, strict=True):
        if control.optimize:
            raise ScenarioError(
                f"regions.{name}.vaccination: the search cannot optimise vaccination. Give a rate, or use `ocp run`."
            )
    count = sum(control.optimize for control in network.testing)
    if not count:
        raise ScenarioError("regions: there is nothing to search. Set `testing: optimize` in at least one region.")
    if count > MAX_CONTROLS:
        raise ScenarioError(
            f"regions: {count} regions optimise their testing, and the search serves {MAX_CONTROLS}. Use `ocp run`."
        )


class _Costs:
    """The cost of one testing window for each control. No policy is simulated twice."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._problem = preset_problem(network)
        self.horizon = float(network.horizon)
        self.controls = self._problem.system.controls.names
        self._known: dict[tuple[Window | None, ...], float] = {}
        self.baselines = {"never": self.shared(0, 0), "always": self.shared(0, self.horizon)}

    @property
    def simulations(self) -> int:
        return len(self._known)

    def policy(self, windows: Array) -> Policy:
        pairs = zip(self.controls, windows.tolist(), strict=True)
        return policy_from_windows(self.network, {name: [(a, b)] if a < b else [] for name, (a, b) in pairs})

    def __call__(self, windows: Array) -> float:
        key = tuple((a, b) if a < b else None for a, b in windows.tolist())
        if key not in self._known:
            table = tabulate(self._problem, self.policy(windows), self.horizon, self._problem.initial)
            with np.errstate(all="ignore"):
                self._known[key] = float(cost_of(self._problem, table))
        return self._known[key]

    def everywhere(self, start: float, end: float) -> Array:
        return np.tile([float(start), float(end)], (len(self.controls), 1))

    def shared(self, start: float, end: float) -> float:
        return self(self.everywhere(start, end))


def _search_case(costs: _Costs, case: int, progress: Progress) -> CaseResult:
    progress(f"Case {case}: scanning the switch times")
    times, interval = _scan_times(costs, case)
    profile = _profile(costs, case, times)
    # A window can lower the cost although none of its days does alone. Case 2's scan detects that.
    intervals = [interval, _scan_times(costs, 2)[1]] if case == 3 else [interval]
    step = max(end - start for start, end in intervals) / STEPS
    minima = []
    for start, end in _starts(profile, case, intervals):
        progress(f"Case {case}: descending from days {start:.4g} to {end:.4g}")
        minima.append(_descend(costs, case, costs.everywhere(start, end), step))
    minima = [minimum for minimum in minima if _baseline_of(minimum[0], costs.horizon) is None]
    if not minima:
        never = costs.horizon if case == 1 else 0.0
        minima = [(costs.everywhere(never, never), True), (costs.everywhere(0, costs.horizon), True)]
    windows, converged = min(minima, key=lambda minimum: costs(minimum[0]))
    return _result(costs, case, windows, converged, profile)


def _daily_net_cost(costs: _Costs, case: int, start: float, end: float) -> float:
    """What a day of testing between two times adds to the cost of a policy of this case."""
    if case == 1:
        added = costs.shared(start, costs.horizon) - costs.shared(end, costs.horizon)
    elif case == 2:
        added = costs.shared(0, end) - costs.shared(0, start)
    else:
        added = costs.shared(start, end) - costs.baselines["never"]
    return added / (end - start)


def _scan_times(costs: _Costs, case: int) -> tuple[Array, Window]:
    """Times that resolve the epidemic wave, and the interval in which testing lowers the cost, or raises it least."""

    def net_costs(times: Array) -> Array:
        return np.array([_daily_net_cost(costs, case, start, end) for start, end in pairwise(times)])

    def bisect(times: Array, cells: slice) -> Array:
        return np.union1d(times, ((times[:-1] + times[1:]) / 2)[cells])

    times = np.linspace(0, costs.horizon, CELLS + 1)
    for _ in range(BISECTIONS):
        jumps = np.pad(np.abs(np.diff(net_costs(times))), 1)
        cell = int(np.argmax(np.maximum(jumps[:-1], jumps[1:]) * np.diff(times) ** 2))
        times = bisect(times, slice(cell, cell + 1))
    for _ in range(ZOOMS):
        if (net := net_costs(times)).min() < 0:
            break
        cell = int(np.argmin(net))
        times = bisect(times, slice(max(cell - 1, 0), cell + 2))
    net = net_costs(times)
    first = last = int(np.argmin(net))
    while first > 0 and net[first - 1] < 0:
        first -= 1
    while last + 1 < len(net) and net[last + 1] < 0:
        last += 1
    return times, (float(times[first]), float(times[last + 1]))


def _profile(costs: _Costs, case: int, times: Array) -> Profile:
    if case == 1:
        return Profile(times, np.array([costs.shared(time, costs.horizon) for time in times]))
    if case == 2:
        return Profile(times, np.array([costs.shared(0, time) for time in times]))
    times = np.union1d(times[::2], times[-1:])
    surface = np.full((len(times), len(times)), np.nan)
    for k, m in combinations_with_replacement(range(len(times)), 2):
        surface[k, m] = costs.shared(times[k], times[m])
    return Profile(times, surface)


def _starts(profile: Profile, case: int, intervals: Sequence[Window]) -> list[Window]:
    """The best local minima of the profile, and any cost-lowering interval too narrow for the profile to show."""
    horizon = float(profile.times[-1])

    def window(first: float, last: float) -> Window:
        return (0.0 if case == 2 else first, horizon if case == 1 else last)

    surface = np.nan_to_num(profile.costs, nan=np.inf)
    minima = np.argwhere(np.isfinite(surface) & (surface == minimum_filter(surface, size=3, mode="nearest")))
    ranked = [profile.times[index] for index in sorted(minima, key=lambda index: surface[tuple(index)])]
    windows = [window(float(times[0]), float(times[-1])) for times in ranked]
    windows = [pair for pair in windows if _baseline_of(np.array([pair]), horizon) is None][:MAX_STARTS]
    missed = [pair for pair in intervals if not any(start < sum(pair) / 2 < end for start, end in windows)]
    return list(dict.fromkeys(windows + [window(*pair) for pair in missed]))


def _free_ends(case: int) -> list[int]:
    """Which ends of a window the case may move: 0 is the start and 1 the end."""
    return {1: [0], 2: [1], 3: [0, 1]}[case]


def _descend(costs: _Costs, case: int, windows: Array, step: float) -> tuple[Array, bool]:
    """Coordinate descent on `windows` (controls, 2). Also returns whether it converged."""
    steps = np.full(windows.shape, step)
    for _ in range(MAX_SWEEPS):
        before = windows
        for control in range(len(windows)):
            for end in _free_ends(case):
                windows = _move_switch(costs, windows, control, end, steps[control, end])
        moves = np.abs(windows - before)
        if moves.max() < TIME_TOLERANCE:
            return windows, True
        steps = np.clip(moves, 50 * TIME_TOLERANCE, step)
    return windows, False


def _move_switch(costs: _Costs, windows: Array, control: int, end: int, step: float) -> Array:
    def moved(time: float) -> Array:
        trial = windows.copy()
        trial[control, end] = time
        return trial

    def cost(time: float) -> float:
        return costs(moved(time))

    lower, upper = (0.0, windows[control, 1]) if end == 0 else (windows[control, 0], costs.horizon)
    left, best, right = _bracket(cost, windows[control, end], step, lower, upper)
    # Keep a minimum exactly on its bound: even a momentary gap in testing lets cases in.
    inward = min(best + TIME_TOLERANCE, right) if best == lower else max(best - TIME_TOLERANCE, left)
    if best in (lower, upper) and cost(inward) >= cost(best):
        return moved(best)
    found = minimize_scalar(cost, bounds=(left, right), method="bounded", options={"xatol": TIME_TOLERANCE})
    return moved(found.x if found.fun < cost(best) * (1 - COST_NOISE) else best)


def _bracket(
    cost: Callable[[float], float], time: float, step: float, lower: float, upper: float
) -> tuple[float, float, float]:
    """Walk downhill to three times, of which the middle one is the cheapest. It may lie on a bound.

    The step grows slowly, so as not to cross the local maximum between the wave's minimum and never testing.
    """
    while True:
        left, right = max(time - step, lower), min(time + step, upper)
        best = min(left, right, key=cost)
        if cost(best) >= cost(time) * (1 - COST_NOISE):
            return left, time, right
        time, step = best, step * 1.5


def _baseline_of(windows: Array, horizon: float) -> str | None:
    lengths = windows[:, 1] - windows[:, 0]
    return "never" if np.all(lengths == 0) else "always" if np.all(lengths == horizon) else None


def _result(costs: _Costs, case: int, windows: Array, converged: bool, profile: Profile) -> CaseResult:
    switches = windows[:, _free_ends(case)]
    inside = np.all((switches > 0) & (switches < costs.horizon), axis=1) & (windows[:, 0] < windows[:, 1])
    notes = _notes(costs, windows, [name for name, flag in zip(costs.controls, inside, strict=True) if not flag])
    if not converged:
        notes.append(f"The switch times were still moving after {MAX_SWEEPS} sweeps.")
    return CaseResult(
        case=case,
        switch_times=tuple(switches.ravel().tolist()),
        windows={name: (a, b) for name, (a, b) in zip(costs.controls, windows.tolist(), strict=True)},
        cost=costs(windows),
        analytic_times=tuple(analytic_times(costs.network, case)) if is_paper_setting(costs.network) else None,
        interior=bool(inside.all()),
        notes=tuple(notes),
        policy=costs.policy(windows),
        profile=profile,
    )


def _notes(costs: _Costs, windows: Array, on_edge: Sequence[str]) -> list[str]:
    if baseline := _baseline_of(windows, costs.horizon):
        return [f"There is no interior minimum: {baseline} testing is the best of this case."]
    notes = [
        f"{name.capitalize()} testing is cheaper than this local minimum, by {costs(windows) - cost:.4g}."
        for name, cost in costs.baselines.items()
        if cost < costs(windows)
    ]
    if on_edge:
        notes.append(f"The minimum is not interior: a switch lies at an end of its range for {', '.join(on_edge)}.")
    return notes
