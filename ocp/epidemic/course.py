"""Policies for a network, and their totals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ocp.epidemic.model import Epidemic
from ocp.epidemic.network import Network
from ocp.policy import Piece, Policy
from ocp.solution import Outcome
from ocp.solver.flow import Flow, simulate
from ocp.solver.plan import MAX, MIN, Plan, plan_from_policy
from ocp.solver.system import batches, locate

Windows = Mapping[str, Sequence[tuple[float, float]]]


def policy_from_windows(network: Network, windows: Windows) -> Policy:
    """Each named control at its maximum within its windows, and every optimised control at 0 elsewhere."""
    pieces = {}
    for kind, controls in (("testing", network.testing), ("vaccination", network.vaccination)):
        for region, control in zip(network.names, controls, strict=True):
            if control.optimize:
                name = f"{kind}[{region}]"
                pieces[name] = _pieces(windows.get(name, ()), control.maximum, network.horizon)
    return Policy(pieces)


def _pieces(windows: Sequence[tuple[float, float]], level: float, horizon: float) -> tuple[Piece, ...]:
    pieces, time = [], 0.0
    for window in sorted(windows):
        start, end = float(max(window[0], time)), float(min(window[1], horizon))
        if end > start:
            pieces += [Piece(time, start, "min", 0.0)] * (start > time) + [Piece(start, end, "max", level)]
            time = end
    return tuple(pieces + [Piece(time, horizon, "min", 0.0)] * (time < horizon))


def testing_controls(system: Epidemic) -> tuple[str, ...]:
    """They come first among the controls."""
    return system.control_names[: np.count_nonzero(system.controls < len(system.network.names))]


def with_testing(system: Epidemic, plan: Plan, windows: Sequence[Sequence[tuple[float, float]]]) -> Plan:
    """The plan's vaccination, with each testing control at its maximum within its windows and at 0 elsewhere."""
    count = len(windows)
    rest = plan.values[:, count:]
    kept = plan.times[1:-1][
        np.any((np.diff(rest, axis=0) != 0) | (np.diff(plan.kinds[:, count:], axis=0) != 0), axis=1)
    ]
    times = np.unique([0.0, plan.horizon, *kept, *(time for own in windows for window in own for time in window)])
    k = locate(plan.times, times[:-1])
    values, kinds = plan.values[k], plan.kinds[k]
    for j, own in enumerate(windows):
        on = np.searchsorted(np.ravel(own), times[:-1], side="right") % 2 == 1
        values[:, j], kinds[:, j] = on * system.maximum[j], np.where(on, MAX, MIN)
    return Plan(times, values, kinds, plan.start)


def policy_cost(network: Network, policy: Policy) -> float:
    with np.errstate(all="ignore"):
        system = Epidemic(network)
        return simulate(system, plan_from_policy(system, policy, network.horizon, system.initial)).cost


def outcome(system: Epidemic, flow: Flow) -> Outcome:
    network, dynamics, regions = system.network, system.dynamics, len(system.network.names)
    x, lengths = dynamics.split(flow.states), np.diff(flow.mesh)[:, None]
    inputs = flow.coefficients
    testing = inputs[0][:, :regions]
    tests = (lengths * testing).sum(axis=0) * dynamics.visitors
    # Person-days of infectiousness on each step, by the trapezoid rule with its end correction.
    positives = np.zeros(regions)
    steps = np.flatnonzero(testing.any(axis=1))
    for part in batches(len(steps), flow.states.shape[1]):
        k = steps[part]
        if dynamics.latent:
            slopes = [network.sigma * x[node, 1] - network.gamma * x[node, 2] for node in (k, k + 1)]
        else:
            slopes = [dynamics.split(system.linearize(flow.states[node], inputs[0][k])[0])[:, 1] for node in (k, k + 1)]
        h = lengths[k, None]
        days = h / 2 * (x[k, -2] + x[k + 1, -2]) + h * h / 12 * (slopes[0] - slopes[1])
        positives += (testing[k] * dynamics.plain.arriving(days).sum(axis=1)).sum(axis=0)
        if len(inputs) > 1:
            # Where a step holds a switch, the testing falls on its earlier or its later days.
            growth = dynamics.plain.arriving(h / 6 * (x[k + 1, -2] - x[k, -2]))
            positives += (inputs[1][k, :regions] * growth.sum(axis=1)).sum(axis=0)
    change = x[-1] - x[0]
    # Only a dose changes the number of people of the vaccinated status.
    doses = change[:, 1].sum(axis=0) if dynamics.statuses == 2 else np.zeros(regions)
    # Those who are exposed or infectious on day 0 have yet to die or recover, so only the removed are left out.
    earlier = (network.fatality_removed * network.initial[-1]).sum(axis=0)
    deaths = (network.fatality_removed * change[-1] + network.fatality_infectious * x[-1, 1:-1].sum(axis=0)).sum(axis=0)
    parts = {
        "tests": network.paying * network.test * tests,
        "positives": dynamics.positive * positives,
        "doses": dynamics.dose * doses,
        "deaths": network.paying * network.death * deaths,
    }
    if earlier.any():
        parts["earlier_deaths"] = network.paying * network.death * earlier
    return Outcome(change[1:].sum(axis=(0, 1)), deaths, tests, doses, parts)
