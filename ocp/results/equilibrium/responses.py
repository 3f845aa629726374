"""Best responses in turn (the nonlinear Gauss-Seidel method), until every player's is the policy that it has."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ocp.arrays import Array, union
from ocp.errors import listed
from ocp.policy import Policy
from ocp.results.equilibrium.game import Game, Role, in_whole_system, response_system
from ocp.results.policies import named_policy
from ocp.results.subsolves import Subsolves, one_of
from ocp.solver.controls import ControlTrajectory, Multipliers, tabulate
from ocp.solver.integrate.states import simulate
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.findings import Check, LimitState
from ocp.solver.verify.limits import limit_states
from ocp.solver.verify.margins import margins

USUAL_ROUNDS, MOST_ROUNDS = 3, 50
# A response that gains its player nothing worth counting still changes the others' costs, to first order. So it is
# adopted if it moves a control by more than this share of its range times the horizon, until such moves stop shrinking.
SETTLED = 2e-7
RETURNED = 1e-3  # a round that ends this near an earlier profile, as a share of how far it moved, closes a cycle


class Response(NamedTuple):
    """A player's best response to a profile, with no more of its solve than the result needs."""

    policy: Policy
    gain: float  # over the player's policy in the profile
    relative_gain: float
    threshold: float  # on that: the one on the response's own optimality gap
    needed: bool  # whether the player would leave its policy for this one
    fault: str  # why it does not verify the player's policy, if it is not needed
    infeasible: bool
    method: str
    notes: tuple[str, ...]
    checks: dict[str, Check]
    limits: tuple[LimitState, ...]
    mesh: Array  # on which those were judged
    multipliers: Multipliers
    period: float | None


@dataclass
class Play:
    profile: Policy
    responses: dict[str, Response] = field(default_factory=dict)  # each player's latest
    failure: str = ""  # why the responses did not settle
    stopped: bool = False  # by the time limit


def play(game: Game, joint: MayerProblem, start: Policy, solves: Subsolves) -> Play:
    state, horizon = Play(start), game.model.horizon

    def table(profile: Policy) -> ControlTrajectory:
        return tabulate(joint, profile, horizon, joint.initial)

    history, refining, unchanged = [table(start)], True, 0
    for number in range(1, MOST_ROUNDS + 1):
        movers, profile = [], history[-1]
        for role in game.roles:
            problem = one_of(USUAL_ROUNDS * len(game.roles), response_system(role, profile))
            response = _best_response(role, problem, state.profile, solves, f"round {number}, {role.name}")
            state.responses[role.name] = response
            if solves.out_of_time:
                state.failure, state.stopped = "stopped by solver.time_limit. Raise it, or leave it out.", True
                return state
            following = Policy({**state.profile.pieces, **response.policy.pieces})
            moved = table(following)
            movers += [role.name] * response.needed
            if response.needed or (refining and not response.fault and _distance(joint, profile, moved) > SETTLED):
                state.profile, profile, unchanged = following, moved, 0
            elif (unchanged := unchanged + 1) == len(game.roles):
                return state
        step = _distance(joint, history[-1], profile)
        for length, earlier in enumerate(history[-2::-1], 2) if movers else ():
            if _distance(joint, earlier, profile) <= RETURNED * step:
                state.failure = (
                    f"the best responses of {listed(movers)} cycle, and repeat every {length} rounds. There may be no "
                    "equilibrium in pure strategies. `ocp run` gives the joint optimum."
                )
                return state
        if not movers and len(history) > 1 and step > 0.9 * _distance(joint, *history[-2:]):
            refining = False
        history.append(profile)
    state.failure = (
        f"the best responses had not settled after {MOST_ROUNDS} rounds, and may cycle. There may be no equilibrium in "
        "pure strategies. `ocp run` gives the joint optimum."
    )
    return state


def _best_response(role: Role, problem: MayerProblem, profile: Policy, solves: Subsolves, label: str) -> Response:
    system = problem.system
    held = simulate(problem, tabulate(problem, profile, problem.horizon[1], problem.initial))
    keeps_limits = not any(limit.exceeded for limit in limit_states(held, margins(held)))
    answer = solves.solve(problem, label, held.policy, quick=True)
    verification, best = answer.verification, answer.verification.extremal.trajectory
    gain, gap = held.cost - verification.cost, verification.checks["optimality_gap"]
    relative, threshold = gain / verification.evidence.scale, gap.threshold or 0.0
    fault = "" if answer.status == "optimal" else f"is {answer.status}: {answer.message}"
    if not fault and keeps_limits and best.problem.system.period == system.period and relative < -10 * threshold:
        fault = "costs more than the policy that it has, so it missed an optimum."
    return Response(
        named_policy(system, best.policy),
        gain,
        relative,
        threshold,
        verification.feasible and (relative > threshold or not keeps_limits),
        fault,
        answer.status == "infeasible",
        answer.method,
        answer.notes,
        verification.checks,
        verification.evidence.limits,
        best.mesh,
        in_whole_system(role, system, verification.extremal.multipliers),
        best.problem.system.period,
    )


def _distance(joint: MayerProblem, one: ControlTrajectory, other: ControlTrajectory) -> float:
    """The greatest mean difference of any control, as a share of its range."""
    times = union(one.times, other.times)
    first, second = (own.values_of(locate(own.times, times[:-1])) for own in (one, other))
    return float((np.diff(times) @ np.abs(first - second) / joint.control_span(first)).max() / times[-1])
