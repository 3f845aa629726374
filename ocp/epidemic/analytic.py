"""The paper's analytic switching equation, and our extension of it, beside an optimum.

Both are the switching function with a guess in place of the costates: a new infection is valued as if it persisted
unchanged to the horizon and infected nobody.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocp.epidemic.course import testing_controls, with_testing
from ocp.epidemic.model import Epidemic
from ocp.epidemic.network import Network
from ocp.policy import Array
from ocp.solution import Analytic
from ocp.solver.flow import Flow, cost_of, simulate
from ocp.solver.plan import MAX, MIN, Plan, resting, runs
from ocp.solver.straddle import interpolate
from ocp.solver.system import batches
from ocp.solver.verify import Verification

CASES = {(MIN, MAX): 1, (MAX, MIN): 2, (MIN, MAX, MIN): 3}
Windows = list[tuple[float, float]]


class Switch(NamedTuple):
    time: float
    on: bool


def is_paper_setting(network: Network) -> bool:
    """Two SIR regions, of which one pays and chooses its testing freely."""
    choosing = np.array([lever.optimize for lever in network.testing])
    alone = len(choosing) == 2 and choosing.sum() == 1 and np.array_equal(choosing, network.paying)
    return bool(network.model == "sir" and alone and not network.limits)


def assumed_values(network: Network, times: Array) -> Array:
    """What the equation takes one new infection to cost: (times, A, N)."""
    remaining = (network.horizon - times)[:, None, None]
    return (
        network.paying
        * network.death
        * (network.fatality_infectious + network.fatality_removed * network.gamma * remaining)
    )


def _switching(system: Epidemic, times: Array, states: Array) -> Array:
    costates = np.zeros(states.shape)
    system.dynamics.split(costates)[:, 1] = assumed_values(system.network, times)
    costates[:, -1] = 1.0
    return system.linearize(states, np.zeros((len(times), len(system.levers))))[1](costates)[1][:, system.controls]


def _windows(system: Epidemic, flow: Flow) -> list[Windows]:
    """For each testing control, when the equation says to test along a course."""
    count = len(testing_controls(system))
    mesh, states = flow.mesh, flow.states
    phi = np.vstack([_switching(system, mesh[part], states[part]) for part in batches(*states.shape)])
    owner, k = np.nonzero(((phi[:-1, :count] < 0) != (phi[1:, :count] < 0)).T)
    roots = mesh[k] + (mesh[k + 1] - mesh[k]) * phi[k, owner] / (phi[k, owner] - phi[k + 1, owner])
    for last in (False, True):
        value, slope, _ = interpolate(mesh, phi, owner, roots, estimate=False)
        # Interpolation is right to a thousandth of a day, which will do for hundreds of regions.
        if last and system.small:
            value = _switching(system, roots, flow.states_at(roots))[np.arange(len(k)), owner]
        roots = np.clip(roots - np.nan_to_num(value / slope), mesh[k], mesh[k + 1])
    windows = []
    for j in range(count):
        edges = [0.0] * bool(phi[0, j] < 0) + roots[owner == j].tolist() + [flow.plan.horizon] * bool(phi[-1, j] < 0)
        windows.append(list(zip(edges[::2], edges[1::2], strict=True)))
    return windows


def _paper_window(system: Epidemic, case: int, never: Flow | None = None, always: Flow | None = None) -> Windows:
    """The one window of a case, or none if the equation says that testing never pays."""
    horizon = system.network.horizon

    def first_window(flow: Flow | None, testing: Windows) -> Windows:
        flow = flow or simulate(system, with_testing(system, resting(system), [testing]))
        return _windows(system, flow)[0][:1]

    if case == 2:
        return [(0.0, end) for _, end in first_window(always, [(0.0, horizon)])]
    opened = [(start, horizon) for start, _ in first_window(never, [])]
    if case == 1 or not opened:
        return opened
    return [(opened[0][0], end) for _, end in first_window(None, opened)]


def _case_times(window: Windows, case: int, horizon: float) -> tuple[float | None, ...]:
    start, end = (time if 0 < time < horizon else None for time in (window or [(0.0, 0.0)])[0])
    return {1: (start,), 2: (end,), 3: (start, end)}[case]


def analytic_times(network: Network, case: int) -> tuple[float | None, ...]:
    """The switch times of the paper's Case 1, 2 or 3; None where its equation has no root."""
    with np.errstate(all="ignore"):
        return _case_times(_paper_window(Epidemic(network), case), case, network.horizon)


def compare(
    system: Epidemic, verification: Verification, never: Flow | None = None, always: Flow | None = None
) -> Analytic:
    extremal, network = verification.extremal, system.network
    plan, names = extremal.flow.plan, testing_controls(system)
    case = (
        CASES.get(tuple(plan.kinds[first, 0] for first, _ in runs(plan.kinds[:, 0])))
        if is_paper_setting(network)
        else None
    )
    windows = [_paper_window(system, case, never, always)] if case else _windows(system, extremal.flow)
    cost = cost_of(system, with_testing(system, plan, windows))
    differences, assumed, true, shifts = {}, {}, {}, {}
    switches = [_switches(plan, j) for j in range(len(names))]
    owner = np.repeat(np.arange(len(names)), [len(own) for own in switches])
    times, regions = np.array([switch.time for own in switches for switch in own]), system.controls[owner]
    costates = system.dynamics.split(extremal.costates)[:, :, 0]
    values = interpolate(extremal.flow.mesh, costates[:, 1] - costates[:, 0], regions, times, estimate=False).value
    guesses = assumed_values(network, times)[np.arange(len(times)), 0, regions]
    for j, name in enumerate(names):
        differences[name] = tuple(_difference(switch, windows[j], network.horizon) for switch in switches[j])
        assumed[name], true[name] = tuple(guesses[owner == j].tolist()), tuple(values[owner == j].tolist())
        shifts[name] = tuple(verification.shifts.get((j, time)) for time, _ in switches[j])
    return Analytic(
        case,
        _case_times(windows[0], case, network.horizon) if case else (),
        {name: tuple(own) for name, own in zip(names, windows, strict=True)},
        cost,
        cost - verification.cost,
        differences,
        assumed,
        true,
        shifts,
    )


def _switches(plan: Plan, control: int) -> list[Switch]:
    values = plan.values[:, control]
    firsts = [first for first, _ in runs(plan.kinds[:, control])][1:]
    return [Switch(float(plan.times[k]), bool(values[k] > values[k - 1])) for k in firsts]


def _difference(switch: Switch, windows: Windows, horizon: float) -> float | None:
    """To the nearest analytic switch in the same direction."""
    times = [window[0 if switch.on else 1] for window in windows]
    return min((time - switch.time for time in times if 0 < time < horizon), key=abs, default=None)
