"""A user's policy in the solver's form, and the reverse."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp.arrays import Array
from ocp.compile.system import States, System
from ocp.errors import ScenarioError, listed
from ocp.policy import Policy
from ocp.results.records import SolutionRecord
from ocp.solver.controls import BOUNDARY, MAX, ControlTrajectory, policy_from_values, tabulate
from ocp.solver.problem import MayerProblem


def checked_policy(problem: MayerProblem, policy: Policy) -> ControlTrajectory:
    """Raises ScenarioError unless the policy gives every optimised control, within its bounds, over the horizon."""
    if not isinstance(policy, Policy):
        raise ScenarioError(
            f"policy: a {type(policy).__name__} is not a policy. Pass an ocp.Policy, such as solution.policy."
        )
    controls, states = problem.system.controls, problem.system.states
    known = ", ".join(controls.names[:5]) + ", ..." * (len(controls.names) > 5) or "none"
    for name in set(policy.pieces) ^ set(controls.names):
        fault = "is not optimised in this scenario" if name in policy.pieces else "is missing"
        raise ScenarioError(f"policy: {name} {fault}. Give each optimised control, and no other: {known}.")
    ends = [pieces[-1].end for pieces in policy.pieces.values() if pieces]
    horizon = float(np.clip(max(ends, default=problem.horizon[1]), *problem.horizon))
    for name, lowest, highest in zip(controls.names, controls.lower, controls.stated_upper, strict=True):
        policy._check(name, horizon, lowest, highest)
    for name in _free_names(states):
        if name not in policy.initial:
            what = f"the parameter {name}" if name in states.chosen else f"the initial value of {name}"
            raise ScenarioError(
                f"policy: {what} is free. Give it in the scenario, or keep the policy's file beside the summary.json "
                "of its solve. In Python, give it in the policy's `initial`."
            )
    start = _initial_state(problem, policy)
    return tabulate(problem, policy, horizon, np.nan_to_num(start, nan=horizon))


def warm_policy(problem: MayerProblem, solution: SolutionRecord) -> ControlTrajectory:
    """Another solution's policy, fitted to this problem. A control that it lacks starts at its minimum."""
    names = problem.system.controls.names
    if not isinstance(solution, SolutionRecord) or not set(solution.policy.pieces) & set(names):
        raise ScenarioError("warm_start: it shares no control with this scenario. Pass the solution of a similar one.")
    horizon = float(np.clip(solution.horizon, *problem.horizon))
    starts = [piece.start for pieces in solution.policy.pieces.values() for piece in pieces if piece.start < horizon]
    times = np.union1d(starts, [horizon])
    values = [
        solution.policy.value(name, times[:-1]) if name in solution.policy.pieces else 0 * times[:-1] for name in names
    ]
    start = _initial_state(problem, solution.policy)
    count = len(problem.system.states.initial)
    start[:count] = np.clip(start[:count], *problem.system.states.initial_bounds)
    return policy_from_values(problem, times, np.clip(np.transpose(values), problem.lower, problem.upper), start)


def named_policy(system: System, policy: ControlTrajectory) -> Policy:
    """A control at a bound that a limit set is on a boundary arc, not at its maximum."""
    controls, states = system.controls, system.states
    kinds = np.where((policy.kinds == MAX) & (controls.upper < controls.stated_upper), BOUNDARY, policy.kinds)
    chosen = {name: float(policy.start[i]) for name, i in _free_names(states).items()}
    return Policy(replace(policy, kinds=kinds).pieces(controls.names), chosen)


def without_unused_starts(system: System, policy: Policy) -> tuple[Policy, list[str]]:
    """The policy with only the initial values that this system leaves free, and a warning if it had others."""
    free = _free_names(system.states)
    if not (unused := [name for name in policy.initial if name not in free]):
        return policy, []
    kept = replace(policy, initial={name: value for name, value in policy.initial.items() if name in free})
    return kept, [f"This scenario does not leave {listed(unused)} free, so the policy's choice is not used."]


def chosen_parameters(system: System, policy: Policy) -> dict[str, float]:
    states = system.states
    return {name: float(policy.initial.get(name, states.initial[states.names.index(name)])) for name in states.chosen}


def _free_names(states: States) -> dict[str, int]:
    """The place of each state and parameter whose initial value a policy must give."""
    free = np.flatnonzero(np.isnan(states.initial[: len(states.own_names) + len(states.chosen)]))
    return {states.names[i]: int(i) for i in free}


def _initial_state(problem: MayerProblem, policy: Policy) -> Array:
    """NaN where neither the problem nor the policy gives it."""
    start, states = problem.initial.copy(), problem.system.states
    for name, i in _free_names(states).items():
        start[i] = policy.initial.get(name, np.nan)
    for copy, i in states.copies:
        start[copy] = start[i]
    return start
