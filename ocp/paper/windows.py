"""Policies of a built-in model that test within windows of time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ocp.arrays import union
from ocp.compile.compartments.system import CompiledModel
from ocp.model.network import Network
from ocp.model.presets import preset
from ocp.policy import Piece, Policy
from ocp.solver.controls import MAX, MIN, ControlTrajectory, tabulate
from ocp.solver.integrate.states import simulate
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem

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


def preset_problem(network: Network) -> MayerProblem:
    return MayerProblem(CompiledModel(preset(network)).system)


def testing_controls(problem: MayerProblem) -> tuple[str, ...]:
    """The names of the testing controls, which come first among the controls."""
    return tuple(name for name in problem.system.controls.names if name.startswith("testing["))


def with_testing(
    problem: MayerProblem, policy: ControlTrajectory, windows: Sequence[Sequence[tuple[float, float]]]
) -> ControlTrajectory:
    """The policy's vaccination, with each testing control at its maximum within its windows and at 0 elsewhere."""
    count, upper = len(windows), problem.system.controls.stated_upper
    kept = policy.times[1:-1][policy.changes()[:, count:].any(axis=1)]
    times = union([0.0, policy.horizon, *kept, *(time for own in windows for window in own for time in window)])
    k = locate(policy.times, times[:-1])
    table, kinds = policy.table.copy() if policy.two_levels else policy.table[k], policy.kinds[k]
    kinds[:, :count] = MIN
    for j, own in enumerate(windows):
        for first, past in np.searchsorted(times, np.reshape(own, (-1, 2))):
            kinds[first:past, j] = MAX
    table[:, :count] = upper[:count] * (np.array([[0], [1]]) if policy.two_levels else kinds[:, :count] == MAX)
    return ControlTrajectory(times, table, kinds, policy.start, policy.two_levels)


def policy_cost(network: Network, policy: Policy) -> float:
    with np.errstate(all="ignore"):
        problem = preset_problem(network)
        return simulate(problem, tabulate(problem, policy, network.horizon, problem.initial)).cost
