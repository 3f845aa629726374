"""The verbs: solve and simulate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral, Real
from typing import get_args

import numpy as np

from ocp.epidemic.model import Epidemic
from ocp.epidemic.network import Network
from ocp.errors import ScenarioError, SolveError
from ocp.policy import Policy
from ocp.problem import Problem
from ocp.results import simulation_of, solution_of
from ocp.scenario import Scenario
from ocp.settings import Method, Optimizer, Settings
from ocp.solution import Multipliers, Simulation, Solution, Trajectory
from ocp.solver import flow, pipeline
from ocp.solver.custom import Custom
from ocp.solver.effort import Effort
from ocp.solver.plan import Plan, plan_from_policy, plan_from_values
from ocp.solver.system import System
from ocp.trajectory import Course

# Collocation's work goes as the square of the states that feed back, times the time constants in the horizon.
# Up to here it takes about a second. See docs/benchmarks.md.
AUTO_COLLOCATION_WORK = 200_000
MOST_LIMITED_STATES = 60  # for limits that only collocation can serve, in some hundreds of iterations
MOST_STEPS = 300_000


def solve(
    scenario: Scenario | Problem,
    *,
    method: Method | None = None,
    optimizer: Optimizer | None = None,
    intervals: int | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    warm_start: Solution | None = None,
    sensitivity: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Find the optimal policy and verify it.

    The options from `method` to `time_limit` replace those of the scenario's `solver` block. The policy of
    `warm_start` joins the usual starts. `sensitivity` adds the derivatives of the optimum with respect to the
    scenario's rates and prices. `progress` is called with a few words at each step.

    Raises ScenarioError on bad input, and SolveError, which carries the best attempt, if nothing could be verified.
    """
    scenario = _scenario(scenario)
    given = {
        "method": method,
        "optimizer": optimizer,
        "intervals": intervals,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
        "time_limit": time_limit,
    }
    settings = _checked(replace(scenario.settings, **{key: value for key, value in given.items() if value is not None}))  # type: ignore[arg-type]
    effort = Effort(settings, progress)
    with np.errstate(all="ignore"):
        system = _system(scenario)
        start = None if warm_start is None else _warm_plan(system, warm_start)
        answer = pipeline.run(system, _method(scenario.name, system, settings), effort, start)
        solution = solution_of(scenario, answer, sensitivity, effort.report)
    if solution.status != "optimal":
        raise SolveError(solution)
    return solution


def simulate(scenario: Scenario | Problem, policy: Policy) -> Simulation:
    """The cost and course of a policy, which must give every optimised control over the whole horizon."""
    scenario = _scenario(scenario)
    with np.errstate(all="ignore"):
        system = _system(scenario)
        course = flow.simulate(system, _plan(system, policy))
        if not np.isfinite(course.cost):
            raise ScenarioError(
                f"{scenario.name}: this policy has no finite cost. "
                "Check the equations for division by zero and for growth without bound."
            )
        return simulation_of(scenario, policy, course)


def chosen_method(scenario: Scenario) -> str:
    """The method that a solve would start with. Raises ScenarioError if none can serve the scenario."""
    with np.errstate(all="ignore"):
        return _method(scenario.name, _system(scenario), scenario.settings)


def retrace(scenario: Scenario, policy: Policy, multipliers: Multipliers) -> Trajectory:
    """The trajectory of a saved solution."""
    with np.errstate(all="ignore"):
        system = _system(scenario)
        return Course(flow.simulate(system, _plan(system, policy), multipliers.times), multipliers)


def _scenario(given: Scenario | Problem) -> Scenario:
    if isinstance(given, Problem):
        return Scenario.from_problem(given)
    if not isinstance(given, Scenario):
        raise ScenarioError(
            f"a {type(given).__name__} is not a scenario. Pass what ocp.load() returns, or an ocp.Problem."
        )
    return given


def _system(scenario: Scenario) -> System:
    if not isinstance(scenario.model, Network):
        return Custom(scenario.model.statement())
    system = Epidemic(scenario.model)
    if not system.rate * system.horizon[1] <= MOST_STEPS:
        raise ScenarioError(
            f"{scenario.name}: infection moves at {system.rate:.3g} a day, too fast to follow for "
            f"{system.horizon[1]:g} days. "
            "Check beta against `incidence`, and that no region has many times more visitors than residents."
        )
    return system


def _checked(settings: Settings) -> Settings:
    rules = {
        "method": (settings.method in get_args(Method), "auto, collocation or condensed"),
        "optimizer": (settings.optimizer in get_args(Optimizer), "ipopt or fatrop"),
        "intervals": (
            isinstance(settings.intervals, Integral) and 2 <= settings.intervals <= 100_000,
            "a whole number from 2 to 100000",
        ),
        "tolerance": (isinstance(settings.tolerance, Real) and 0 < settings.tolerance < 1, "a number between 0 and 1"),
        "max_iterations": (
            isinstance(settings.max_iterations, Integral) and settings.max_iterations >= 0,
            "a whole number, 0 or more",
        ),
        "time_limit": (
            isinstance(settings.time_limit, Real) and settings.time_limit > 0,
            "a number of seconds above 0",
        ),
    }
    for key, (valid, cure) in rules.items():
        if not valid and getattr(settings, key) is not None:
            raise ScenarioError(f"solver.{key}: {getattr(settings, key)!r} is not allowed. Give {cure}.")
    return settings


def _method(name: str, system: System, settings: Settings) -> str:
    asked = settings.method
    if settings.optimizer == "fatrop":
        if asked == "condensed" or not isinstance(system, Epidemic) or system.network.limits:
            raise ScenarioError(
                f"{name}: solver.optimizer: fatrop serves only collocation of an epidemic with no limits. Use ipopt."
            )
        return "collocation"
    states = len(system.initial) - system.passive
    affordable = states**2 * max(system.rate * system.horizon[1], 50) <= AUTO_COLLOCATION_WORK
    if system.rations is not None:
        return asked if asked != "auto" else "collocation" if affordable else "condensed"
    needs = "a custom problem needs" if isinstance(system, Custom) else "limits on doses or on the infectious need"
    if asked == "condensed":
        raise ScenarioError(
            f"{name}: solver.method: {needs} collocation, not the condensed method. Leave the method on auto."
        )
    if isinstance(system, Epidemic) and states > MOST_LIMITED_STATES and asked == "auto":
        regions = len(system.network.names)
        raise ScenarioError(
            f"{name}: limits: {needs} collocation, which serves up to "
            f"{MOST_LIMITED_STATES * regions // states} regions of "
            f"this model, not {regions}. Merge regions, or drop these limits; limits on tests work at any size."
        )
    return "collocation"


def _plan(system: System, policy: Policy) -> Plan:
    """Check a user's policy against a system."""
    if not isinstance(policy, Policy):
        raise ScenarioError(
            f"policy: a {type(policy).__name__} is not a policy. Pass an ocp.Policy, such as solution.policy."
        )
    known = ", ".join(system.control_names[:5]) + ", ..." * (len(system.control_names) > 5) or "none"
    for name in set(policy.pieces) ^ set(system.control_names):
        fault = "is not optimised in this scenario" if name in policy.pieces else "is missing"
        raise ScenarioError(f"policy: {name} {fault}. Give each optimised control, and no other: {known}.")
    ends = [pieces[-1].end for pieces in policy.pieces.values() if pieces]
    horizon = float(np.clip(max(ends, default=system.horizon[1]), *system.horizon))
    highest = system.maximum if isinstance(system, Epidemic) else system.upper
    for name, lowest, most in zip(system.control_names, system.lower, highest, strict=True):
        policy._check(name, horizon, lowest, most)
    start = system.initial.copy()
    for i in np.flatnonzero(np.isnan(start[: len(system.state_names)])):
        if system.state_names[i] not in policy.initial:
            raise ScenarioError(
                f"policy: the initial value of {system.state_names[i]} is free. "
                "Give it in the scenario, or in the policy's `initial`."
            )
        start[i] = policy.initial[system.state_names[i]]
    return plan_from_policy(system, policy, horizon, np.nan_to_num(start, nan=horizon))


def _warm_plan(system: System, solution: Solution) -> Plan:
    """Another solution's policy, fitted to this system. A control that it lacks starts at its minimum."""
    if not isinstance(solution, Solution) or not set(solution.policy.pieces) & set(system.control_names):
        raise ScenarioError("warm_start: it shares no control with this scenario. Pass the solution of a similar one.")
    horizon = float(np.clip(solution.horizon, *system.horizon))
    starts = [piece.start for pieces in solution.policy.pieces.values() for piece in pieces if piece.start < horizon]
    times = np.union1d(starts, [horizon])
    values = [
        solution.policy.value(name, times[:-1]) if name in solution.policy.pieces else 0 * times[:-1]
        for name in system.control_names
    ]
    return plan_from_values(system, times, np.clip(np.transpose(values), system.lower, system.upper), system.initial)
