"""Warnings for answers that are right for the model, but where the model misleads."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp.epidemic.model import Epidemic
from ocp.epidemic.network import Network
from ocp.solution import Outcome
from ocp.solver.flow import Extremal, Flow, simulate
from ocp.solver.shooting import prices

IMPERFECT = 0.99  # a test sensitivity that real tests do not exceed
STILL_RUNNING = 0.05  # of its own peak
NO_INFECTIONS = 1e-6  # persons: above the rounding error of a sum of compartments


def no_epidemic(network: Network, outcome: Outcome | None = None) -> list[str]:
    """Whether there is nothing to prevent, which more often comes from a mistake in the scenario than by intent."""
    if not network.initial[1:-1].any():
        return [
            "Nobody is infected on day 0, so there is no epidemic to control. "
            "Give a region some cases, such as `initial: {I: 100}`."
        ]
    if outcome is None or outcome.tests.any() or outcome.doses.any():
        return []
    if not outcome.infections[network.paying].sum() < NO_INFECTIONS:
        return []
    return ["Nobody in the paying regions catches the disease, even with no testing. Check `travel` and `beta`."]


def last_case(system: Epidemic, extremal: Extremal) -> list[str]:
    """Whether the policy's benefit depends on letting no case through at all.

    A slightly imperfect test then costs far less than the first-order estimate, since one case starts a whole wave.
    """
    flow, network = extremal.flow, system.network
    testing = system.controls < len(network.names)
    sensitivity = network.test_sensitivity[system.controls[testing]]
    benefit = np.maximum(prices(system, system.initial) - extremal.opening, 0) * flow.controls
    estimate = np.diff(flow.mesh) @ benefit[:, testing] @ (1 - IMPERFECT / np.maximum(sensitivity, IMPERFECT))
    if not estimate > 0.1 * flow.cost:
        return []
    leaky = Epidemic(replace(network, test_sensitivity=np.minimum(network.test_sensitivity, IMPERFECT)))
    cost = simulate(leaky, flow.plan).cost
    if not 0.01 * flow.cost < cost - flow.cost < estimate / 2:
        return []
    comparison = f"{cost / flow.cost:.3g} times as much" if flow.cost else "in place of nothing"
    return [
        "This optimum depends on keeping out the last fraction of a case. With a test sensitivity of "
        f"{IMPERFECT} the same policy would cost {cost:.4g}, {comparison}."
    ]


def unfinished_wave(system: Epidemic, flow: Flow) -> list[str]:
    network = system.network
    infected = np.einsum("tsan->tn", system.dynamics.split(flow.states)[:, 1:-1])
    running = network.paying & (infected[-1] >= 1) & (infected[-1] >= STILL_RUNNING * infected.max(axis=0))
    if not running.any():
        return []
    names = [network.names[i] for i in np.flatnonzero(running)]
    places = ", ".join(names[:3]) + (f" and {len(names) - 3} more regions" if len(names) > 3 else "")
    return [
        f"A wave is still running at the horizon, day {network.horizon:g}, in {places} "
        f"({infected[-1, running].sum():,.0f} infected). Later infections cost nothing here, "
        "which rewards mere delay. Try a longer horizon."
    ]
