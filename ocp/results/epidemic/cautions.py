"""Warnings for answers that are right for the model, but where the model misleads."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp.compile.compartments.system import CompiledModel
from ocp.model.compartments import CompartmentModel
from ocp.model.network import Network
from ocp.model.presets import preset
from ocp.paper.windows import testing_controls
from ocp.results.records import Outcome
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.integrate.states import StateTrajectory, cost_of
from ocp.solver.problem import MayerProblem, marginal_costs

NEGATIVE = 1e-9  # of the population: a compartment below minus this is negative beyond rounding error
IMPERFECT = 0.99  # a test sensitivity that real tests do not exceed
STILL_RUNNING = 0.05  # of its own peak
NO_INFECTIONS = 1e-6  # persons: above the rounding error of a sum of compartments


def no_epidemic(network: Network, outcome: Outcome | None = None) -> list[str]:
    """Warn if there is no epidemic to prevent, which usually indicates a mistake in the scenario."""
    if not network.initial[1:-1].any():
        return [
            "Nobody is infected on day 0, so there is no epidemic to control. "
            "Give a region some cases, such as `initial: {I: 100}`."
        ]
    if outcome is None or outcome.infections is None or np.any(outcome.tests) or np.any(outcome.doses):
        return []
    if not outcome.infections[network.paying].sum() < NO_INFECTIONS:
        return []
    return ["Nobody in the paying regions catches the disease, even with no testing. Check `travel` and `beta`."]


def last_case(network: Network, compiled: CompiledModel, extremal: Extremal) -> list[str]:
    """Warn if the policy's benefit depends on letting no case through at all.

    The sign of this is that a slightly imperfect test raises the cost, but by far less than the first-order estimate:
    one case already starts a whole wave.
    """
    trajectory, problem = extremal.trajectory, extremal.trajectory.problem
    testing = np.arange(len(testing_controls(problem)))
    sensitivity = network.test_sensitivity[problem.controls[testing]]
    benefit = np.maximum(marginal_costs(problem, problem.initial) - extremal.phi_start, 0) * trajectory.controls
    estimate = np.diff(trajectory.mesh) @ benefit[:, testing] @ (1 - IMPERFECT / np.maximum(sensitivity, IMPERFECT))
    if not estimate > 0.1 * trajectory.cost:
        return []
    imperfect = replace(network, test_sensitivity=np.minimum(network.test_sensitivity, IMPERFECT))
    cost = cost_of(MayerProblem(CompiledModel(preset(imperfect, compiled.model), compiled).system), trajectory.policy)
    if not 0.01 * trajectory.cost < cost - trajectory.cost < estimate / 2:
        return []
    comparison = f"{cost / trajectory.cost:.3g} times as much" if trajectory.cost else "in place of nothing"
    return [
        "This optimum depends on keeping out the last fraction of a case. With a test sensitivity of "
        f"{IMPERFECT} the same policy would cost {cost:.4g}, {comparison}."
    ]


def negative_compartment(model: CompartmentModel, trajectory: StateTrajectory) -> str:
    """A message about the first compartment to fall below 0, or an empty string."""
    persons = trajectory.states[:, : model.initial.size]
    floor = -NEGATIVE * np.tile(np.maximum(model.initial.sum(axis=0), 1.0).ravel(), len(model.compartments))
    below = np.flatnonzero(persons.min(axis=0) < floor)
    if not len(below):
        return ""
    first = np.argmax(persons[:, below] < floor[below], axis=0)
    state, node = below[first.argmin()], first.min()
    before, after = persons[node - 1 : node + 1, state]
    day = np.interp(max(before, 0.0) / (before - after), [0, 1], trajectory.mesh[node - 1 : node + 1])
    return (
        f"{trajectory.problem.system.states.names[state]} goes negative on day {day:.1f}, and falls to "
        f"{persons[:, state].min():,.4g}. Give the transitions out of it a `rate`, "
        "or a `flow` that stops when it is empty."
    )


def unfinished_wave(network: Network, trajectory: StateTrajectory) -> list[str]:
    compartments = trajectory.states[:, : network.initial.size].reshape(-1, *network.initial.shape)
    infected = np.einsum("tsan->tn", compartments[:, 1:-1])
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
