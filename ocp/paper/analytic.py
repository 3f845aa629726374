"""The paper's analytic switching equation and our extension of it, compared with an optimum.

Both set the switching function to zero with approximate costates: a new infection is valued as if it persisted
unchanged to the horizon and infected nobody.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ocp.arrays import Array, batches
from ocp.model.network import Network
from ocp.paper.windows import preset_problem, testing_controls, with_testing
from ocp.solver.controls import MAX, MIN, ControlTrajectory, minimum_controls, runs
from ocp.solver.integrate.interpolation import interpolate
from ocp.solver.integrate.states import StateTrajectory, cost_of, simulate
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.verifier import Verification

CASES = {(MIN, MAX): 1, (MAX, MIN): 2, (MIN, MAX, MIN): 3}
Windows = list[tuple[float, float]]


@dataclass(frozen=True)
class Analytic:
    """The paper's switching equation (`case` 1, 2 or 3), or our extension of it (`case` None), against the optimum."""

    case: int | None
    switch_times: tuple[float | None, ...]  # for the paper's case; None where the equation has no root
    windows: Mapping[str, tuple[tuple[float, float], ...]]  # when the equation says to test
    cost: float  # of following it
    cost_difference: float  # that cost minus the optimum's
    # The rest hold one entry for each switch of each testing control in the optimum.
    time_differences: Mapping[str, tuple[float | None, ...]]  # analytic minus optimal, in days; None if unmatched
    assumed_infection_value: Mapping[str, tuple[float, ...]]  # the equation's approximation of lambda_I - lambda_S
    true_infection_value: Mapping[str, tuple[float, ...]]
    exact_equation_shifts: Mapping[str, tuple[float | None, ...]]  # days implied by the residual of phi = 0


class Switch(NamedTuple):
    time: float
    on: bool


def is_paper_setting(network: Network) -> bool:
    """Two SIR regions, of which one pays and chooses its testing freely."""
    choosing = np.array([control.optimize for control in network.testing])
    alone = len(choosing) == 2 and choosing.sum() == 1 and np.array_equal(choosing, network.paying)
    return bool(network.model == "sir" and alone and not network.limits and network.decide_every is None)


def assumed_values(network: Network, times: Array) -> Array:
    """The cost of one new infection that the equation assumes: (times, groups, regions)."""
    remaining = (network.horizon - times)[:, None, None]
    return (
        network.paying
        * network.death
        * (network.fatality_infectious + network.fatality_removed * network.gamma * remaining)
    )


def _compartments(network: Network, table: Array) -> Array:
    """A view (times, compartments, groups, regions) of states or costates."""
    return table[:, : network.initial.size].reshape(len(table), *network.initial.shape)


def _switching(network: Network, problem: MayerProblem, times: Array, states: Array) -> Array:
    costates = np.zeros(states.shape)
    _compartments(network, costates)[:, 1] = assumed_values(network, times)
    costates[:, -1] = 1.0
    return problem.vjp(states, problem.scheduled(times), costates)[1][:, problem.controls]


def _windows(network: Network, problem: MayerProblem, trajectory: StateTrajectory) -> list[Windows]:
    """For each testing control, the windows in which the approximate switching function is negative."""
    count = len(testing_controls(problem))
    mesh, states = trajectory.mesh, trajectory.states
    phi = np.vstack([_switching(network, problem, mesh[part], states[part]) for part in batches(*states.shape)])
    owner, k = np.nonzero(((phi[:-1, :count] < 0) != (phi[1:, :count] < 0)).T)
    roots = mesh[k] + (mesh[k + 1] - mesh[k]) * phi[k, owner] / (phi[k, owner] - phi[k + 1, owner])
    for last in (False, True):
        value, slope, _ = interpolate(mesh, phi, owner, roots)
        # Interpolation is accurate to a thousandth of a day, which suffices for large networks.
        if last and problem.small:
            value = _switching(network, problem, roots, trajectory.states_at(roots))[np.arange(len(k)), owner]
        roots = np.clip(roots - np.nan_to_num(value / slope), mesh[k], mesh[k + 1])
    windows = []
    for j in range(count):
        first, at_end = [0.0] * bool(phi[0, j] < 0), [trajectory.policy.horizon] * bool(phi[-1, j] < 0)
        edges = first + roots[owner == j].tolist() + at_end
        windows.append(list(zip(edges[::2], edges[1::2], strict=True)))
    return windows


def _paper_window(
    network: Network,
    problem: MayerProblem,
    case: int,
    never: StateTrajectory | None = None,
    always: StateTrajectory | None = None,
) -> Windows:
    """The one window of a case, or none if the equation says that testing never pays."""
    horizon = network.horizon

    def first_window(trajectory: StateTrajectory | None, testing: Windows) -> Windows:
        trajectory = trajectory or simulate(problem, with_testing(problem, minimum_controls(problem), [testing]))
        return _windows(network, problem, trajectory)[0][:1]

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
        return _case_times(_paper_window(network, preset_problem(network), case), case, network.horizon)


def compare(
    network: Network,
    problem: MayerProblem,
    verification: Verification,
    never: StateTrajectory | None = None,
    always: StateTrajectory | None = None,
) -> Analytic:
    extremal = verification.extremal
    policy, names = extremal.trajectory.policy, testing_controls(problem)
    arcs = tuple(policy.kinds[first, 0] for first, _ in runs(policy.kinds[:, 0])) if is_paper_setting(network) else ()
    if case := CASES.get(arcs):
        windows = [_paper_window(network, problem, case, never, always)]
    else:
        windows = _windows(network, problem, extremal.trajectory)
    cost = cost_of(problem, with_testing(problem, policy, windows))
    differences, assumed, true, shifts = {}, {}, {}, {}
    to_zeros = verification.shifts
    switches = [_switches(policy, j) for j in range(len(names))]
    owner = np.repeat(np.arange(len(names)), [len(own) for own in switches])
    times, regions = np.array([switch.time for own in switches for switch in own]), problem.controls[owner]
    costates = _compartments(network, extremal.costates)[:, :, 0]
    infection_values = costates[:, 1] - costates[:, 0]
    values = interpolate(extremal.trajectory.mesh, infection_values, regions, times).value
    at_start, at_end = assumed_values(network, np.array([0.0, network.horizon]))[:, 0, regions]
    guesses = at_end + (at_start - at_end) * (1 - times / network.horizon)  # the assumed value is linear in time
    for j, name in enumerate(names):
        differences[name] = tuple(_difference(switch, windows[j], network.horizon) for switch in switches[j])
        assumed[name], true[name] = tuple(guesses[owner == j].tolist()), tuple(values[owner == j].tolist())
        shifts[name] = tuple(to_zeros.get((j, time)) for time, _ in switches[j])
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


def _switches(policy: ControlTrajectory, control: int) -> list[Switch]:
    values = policy.values_of(slice(None), control)
    firsts = [first for first, _ in runs(policy.kinds[:, control])][1:]
    return [Switch(float(policy.times[k]), bool(values[k] > values[k - 1])) for k in firsts]


def _difference(switch: Switch, windows: Windows, horizon: float) -> float | None:
    """The time from a switch to the nearest analytic switch in the same direction."""
    times = [window[0 if switch.on else 1] for window in windows]
    return min((time - switch.time for time in times if 0 < time < horizon), key=abs, default=None)
