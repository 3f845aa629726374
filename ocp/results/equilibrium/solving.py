"""An equilibrium, from the scenario to the record of the result."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from ocp.arrays import Array, union
from ocp.policy import Policy
from ocp.results.equilibrium.game import Game
from ocp.results.equilibrium.responses import Play, Response, play
from ocp.results.equilibrium.trajectory import PlayersTrajectory
from ocp.results.policies import checked_policy, named_policy, warm_policy
from ocp.results.prices import reporting_periods, shadow_prices
from ocp.results.records import Outcome, Player, SimulationRecord, SolutionRecord
from ocp.results.solving import simulate_policy, solution_record
from ocp.results.subsolves import Subsolves
from ocp.scenario.loading import Scenario
from ocp.settings import Settings
from ocp.solver.controls import Multipliers
from ocp.solver.integrate.states import simulate
from ocp.solver.mesh import locate
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.findings import Check, Verdict

CHEAPER = 1e-6  # the share by which an equilibrium must cost less than the joint optimum to show that it was missed
RESPONSE_MEANING = "No region's best response, with the others' policies fixed, lowers its own cost by more than this."
GAP_MEANING = "No change of a region's best response lowers its cost, to first order, by more than this share."


def solve_equilibrium(
    scenario: Scenario, settings: Settings, warm_start: SolutionRecord | None, progress: Callable[[str], None] | None
) -> SolutionRecord:
    """The responses start from the joint optimum, or from the policy of `warm_start`."""
    solves = Subsolves(scenario.name, settings, progress)
    with np.errstate(all="ignore"):
        game = Game(scenario)
        analysis, joint = game.analysis, MayerProblem(game.analysis.system)
        given = warm_start and named_policy(analysis.system, warm_policy(joint, warm_start))
        together = solution_record(scenario, analysis, solves.solve(joint, "joint optimum"), solves.report)
        if together.status in ("infeasible", "failed"):
            return replace(together, command="equilibrium")
        played = play(game, joint, given or together.policy, solves)
        simulation = simulate_policy(scenario, played.profile, analysis)
        if simulation.feasible and simulation.cost < together.cost - CHEAPER * abs(together.cost):
            again = solves.solve(joint, "joint optimum", checked_policy(joint, played.profile))
            together = solution_record(scenario, analysis, again, solves.report)
        return _record(game, played, simulation, together, settings)


def players_trajectory(game: Game, policy: Policy, multipliers: Multipliers) -> PlayersTrajectory:
    with np.errstate(all="ignore"):
        problem = MayerProblem(game.analysis.system)
        states = simulate(problem, checked_policy(problem, policy), multipliers.times)
    return PlayersTrajectory(states, multipliers, game.roles, game.model.regions)


def _record(
    game: Game, played: Play, simulation: SimulationRecord, together: SolutionRecord, settings: Settings
) -> SolutionRecord:
    responses, regions = played.responses, game.model.regions
    multipliers = _joined([one.multipliers for one in responses.values()])
    trajectory = players_trajectory(game, played.profile, multipliers)
    costs, shared = _region_costs(simulation.outcome), _region_costs(together.outcome)
    gains = {name: max(one.gain, 0.0) for name, one in responses.items()}
    failure = played.failure or _failure(game, responses, simulation, trajectory)
    infeasible = not played.failure and any(one.infeasible for one in responses.values())
    edges = reporting_periods(trajectory._states, in_days=True)
    priced = {limit.name: (limit, one.mesh) for one in responses.values() for limit in one.limits if not failure}
    limits = [
        replace(
            one,
            active=priced[one.name][0].active,
            shadow_price=priced[one.name][0].shadow_price,
            shadow_prices=shadow_prices(*priced[one.name], edges),
        )
        if one.name in priced
        else one
        for one in simulation.limits
    ]
    unverified = [f"The joint optimum is {together.status}, so cooperation may cost less than is stated."]
    notes = [f"{name}: {note}" for name, one in responses.items() for note in one.notes]
    periods = {one.period for one in responses.values()}
    return SolutionRecord(
        simulation.scenario,
        "infeasible" if infeasible else "unverified" if failure else "equilibrium",
        failure,
        "condensed" if any(one.method == "condensed" for one in responses.values()) else "collocation",
        simulation.cost,
        simulation.horizon,
        played.profile,
        trajectory,
        multipliers,
        _checks(responses.values(), "skipped" if played.stopped else "failed" if failure else "passed"),
        limits=tuple(limits),
        warnings=(*settings.notices, *unverified * (together.status != "optimal"), *notes, *simulation.warnings),
        outcome=simulation.outcome,
        baselines={**together.baselines, "cooperation": together.cost},
        baseline_policies={**together.baseline_policies, "cooperation": together.policy},
        decide_every=periods.pop() if len(periods) == 1 else game.model.decide_every,
        players={
            regions[i]: Player(float(costs[i]), float(shared[i]), gains.get(regions[i], 0.0))
            for i in np.flatnonzero(game.model.paying)
        },
        cooperative_cost=together.cost,
        command="equilibrium",
    )


def _failure(
    game: Game, responses: dict[str, Response], simulation: SimulationRecord, trajectory: PlayersTrajectory
) -> str:
    """Why a profile that no player would leave is still no verified equilibrium."""
    for name, one in responses.items():
        if one.fault:
            return f"the best response of {name} {one.fault}"
    for limit in (one for one in simulation.limits if one.exceeded):
        return f"the limit {limit.name} is exceeded, and no region that has a control answers for it. Remove it."
    return game.analysis.fault(trajectory._states)


def _checks(responses: Iterable[Response], verdict: Verdict) -> dict[str, Check]:
    """Each as for the player that comes nearest to its threshold."""
    own = list(responses)
    most = max(own, key=lambda one: one.relative_gain / one.threshold)
    gap = max((one.checks["optimality_gap"] for one in own), key=lambda one: (one.value or 0) / (one.threshold or 1))
    gain = None if verdict == "skipped" else max(most.relative_gain, 0.0)
    return {
        "best_response": Check(verdict, gain, most.threshold, RESPONSE_MEANING),
        "optimality_gap": replace(gap, meaning=GAP_MEANING),
    }


def _region_costs(outcome: Outcome | None) -> Array:
    assert outcome is not None
    return np.sum(list(outcome.cost_parts.values()), axis=0)


def _joined(parts: Sequence[Multipliers]) -> Multipliers:
    """Each constraint belongs to one player, so their multipliers fit in one table."""
    times = union(*(one.times for one in parts))
    limits = np.sum([one.limits[locate(one.times, times[:-1])] for one in parts], axis=0)
    return Multipliers(times, limits, np.sum([one.final for one in parts], axis=0))
