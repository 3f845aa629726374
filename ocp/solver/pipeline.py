"""The way of a solve: explore, transcribe, find arcs, refine, verify."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ocp.solution import Status
from ocp.solver import collocation, condensed
from ocp.solver.effort import CutOff, Effort
from ocp.solver.explore import explore, ranked
from ocp.solver.flow import SMALLEST, cost_of, cost_scale, end_errors, multipliers_at_end, simulate
from ocp.solver.gap import margins
from ocp.solver.guesses import Sketch, descents, explore_coarsely, least_excess, sketch_of, sketches
from ocp.solver.penalty import explore_with_penalty
from ocp.solver.plan import Candidate, Plan, plan_from_values, resting
from ocp.solver.system import System
from ocp.solver.transcribe import Collocated
from ocp.solver.verify import STATE_EXCESS, Verification, verify

# A verified policy is not optimal if another that keeps the limits was seen to cost less by more than this share.
BEATEN = 5e-7
ROUGHLY_BEATEN = 1e-4  # where that cost is only as good as a grid, or leans on the tolerance of a limit
DOUBTFUL = 0.01  # an excess that the penalty does not press below this share may be one that no policy avoids
NEAR_TIE = 2e-3  # a coarse mesh cannot be trusted to rank optima whose costs differ by less than this share
MOST_CONTENDERS = 3


@dataclass(frozen=True, eq=False)
class Answer:
    status: Status
    message: str
    method: str
    verification: Verification
    rivals: list[Candidate]
    notes: tuple[str, ...]


def run(system: System, method: str, effort: Effort, warm_start: Plan | None = None) -> Answer:
    """`method` is "collocation" or "condensed"; the latter needs a system with `rations`."""
    solve = _Solve(system, method, effort)
    try:
        if system.general:
            guesses = ([sketch_of(system, warm_start)] if warm_start else []) + sketches(system)
            solve.from_guesses(descents(system, guesses, effort) + guesses)
        else:
            solve.from_descents(warm_start)
    except CutOff as reason:
        return solve.answer(str(reason))
    return solve.answer()


class _Solve:
    def __init__(self, system: System, method: str, effort: Effort) -> None:
        self.system, self.method, self.effort = system, method, effort
        self.tried: list[tuple[str, Verification]] = []
        self.rivals: list[Candidate] = []
        self.explored: Candidate | None = None  # the best policy that exploration saw keep every limit
        self.true_cost = cache(lambda candidate: cost_of(system, candidate.plan))
        self.infeasible = False
        self.worth = np.inf  # roughly, the most by which the controls can move the cost

    def judge(self, method: str, candidates: Iterable[Candidate]) -> bool:
        """Verify one candidate after another, until one passes."""
        for candidate in candidates:
            self.effort.time_left()
            self.effort.report("verifying")
            self.tried.append((method, verify(self.system, candidate, self.effort.settings.tolerance)))
            verification = self.tried[-1][1]
            if not verification.failed and not self._beaten(verification):
                return True
        return False

    def _beaten(self, verification: Verification) -> bool:
        scale = cost_scale(verification.extremal.flow)
        seen = [(other.cost, ROUGHLY_BEATEN if _leans(other) else BEATEN) for _, other in self.tried if other.feasible]
        explored = self.explored
        if explored and explored is not verification.candidate and explored.cost < verification.cost - BEATEN * scale:
            # Exploration's steps understate a wave that is still growing, so its own figure only raises the doubt.
            seen.append((self.true_cost(explored), BEATEN))
        return any(cost < verification.cost - margin * scale for cost, margin in seen)

    def from_descents(self, warm_start: Plan | None) -> None:
        system, effort = self.system, self.effort
        if not np.any(system.lower < system.upper):
            plan = resting(system)
            flow = simulate(system, plan)
            self.judge(self.method, [Candidate(plan, flow.cost, multipliers_at_end(system, plan.horizon))])
            self.infeasible = True  # unless that policy, the only one, keeps the limits
            return
        if system.rations is not None and not self._keeps_limits(resting(system)):
            # Usage never falls as a control rises, so no policy does better.
            effort.attempt, self.infeasible = partial(resting, system), True
            return
        draft = self.method == "collocation" and system.rations is not None
        found, scale = explore(system, effort, warm_start, draft)
        if not found:
            return
        self.worth = float(scale @ (system.upper - system.lower)) * system.horizon[1]
        found = self._reranked(found)
        best = found[0]
        if system.rations is None and not self._keeps_limits(best.plan):
            plans = [*([warm_start] if warm_start else []), *(candidate.plan for candidate in found[:2])]
            self.within_limits(explore_with_penalty(system, plans, scale, effort))
            return
        self.explored = best
        self.rivals = [rival for rival in found if system.rations is not None or self._keeps_limits(rival.plan)]
        if self.method == "collocation" and best.plan.bang_bang:
            if self.judge("collocation", collocation.from_bang_bang(system, best, effort)):
                return
        elif self.method == "collocation" and self._collocate(best, 1):
            return
        if self.judge("condensed", condensed.attempts(system, best, scale, effort)):
            return
        if self.method == "collocation":
            self._collocate(best, collocation.LEVELS)

    def _reranked(self, found: list[Candidate]) -> list[Candidate]:
        """Near ties are settled by simulation. The winner keeps the cost that it claims, for verification to check."""
        close = [one for one in found if one.cost <= found[0].cost + NEAR_TIE * abs(found[0].cost)]
        if len(close) < 2:
            return found
        best, *others = sorted(close, key=self.true_cost)
        return [best, *(replace(one, cost=self.true_cost(one)) for one in others), *found[len(close) :]]

    def _stake(self, cost: float) -> float:
        """Testing often moves the cost by under 1%, and IPOPT's tolerances must be small beside that part."""
        return float(np.clip(self.worth, cost / 300, cost))

    def _collocate(self, explored: Candidate, levels: int) -> bool:
        flow = simulate(self.system, explored.plan)
        scale = self._stake(cost_scale(flow) + SMALLEST)
        return self.judge(
            "collocation", collocation.attempts(self.system, flow, flow.plan.horizon, scale, self.effort, levels)
        )

    def _keeps_limits(self, plan: Plan, allowed: float = 1e-9) -> bool:
        system = self.system
        if not system.limit_count and np.isinf(system.final_upper).all():
            return True
        flow = simulate(system, plan)
        return bool(np.all(margins(flow).relative <= allowed) and np.all(end_errors(flow) <= allowed))

    def within_limits(self, plans: list[Plan]) -> None:
        guesses = [sketch_of(self.system, plan, near=True) for plan in plans]
        # IPOPT is slow to give up on limits that cannot be kept, so a doubt is settled first.
        if not any(self._keeps_limits(plan, DOUBTFUL) for plan in plans) and self._hopeless(guesses):
            return
        self.from_guesses(guesses)

    def from_guesses(self, guesses: list[Sketch]) -> None:
        system, effort = self.system, self.effort
        found = explore_coarsely(system, guesses, effort)
        if not found and all(guess.near for guess in guesses):
            found = explore_coarsely(system, [replace(guess, near=False) for guess in guesses], effort)
        if not found:
            self._hopeless(guesses)
            return
        sources = {collocation.rough_candidate(solved): solved for solved in found}
        distinct = ranked(system, list(sources))
        scale = _scale_of(sources[distinct[0]], guesses)
        # If the best optimum cannot be verified, no clearly worse one may stand in for it.
        contenders = [one for one in distinct[:MOST_CONTENDERS] if one.cost <= distinct[0].cost + NEAR_TIE * scale]
        self.rivals += distinct[len(contenders) :]
        for solved in map(sources.__getitem__, contenders):
            if self.judge(
                "collocation", collocation.attempts(system, solved, solved.nodes[-1], self._stake(scale), effort)
            ):
                self.rivals.append(self.tried[-1][1].candidate)
        if not any(verification.feasible for _, verification in self.tried):
            self._hopeless(guesses)

    def _hopeless(self, guesses: list[Sketch]) -> bool:
        nearest = least_excess(self.system, guesses, self.effort, STATE_EXCESS)
        self.infeasible = nearest is not None and nearest.cost > STATE_EXCESS
        if nearest is not None and self.infeasible:
            plan, self.tried = collocation.rough_candidate(nearest).plan, []
            self.effort.attempt = partial(plan_from_values, self.system, plan.times, plan.values, plan.start)
        return self.infeasible

    def answer(self, cut_off: str = "") -> Answer:
        passed = [pair for pair in self.tried if not pair[1].failed and not self._beaten(pair[1])]
        if cut_off or not passed:
            return self._best_attempt(cut_off)
        method, best = min(passed, key=lambda pair: pair[1].cost)
        rivals = [rival for rival in ranked(self.system, [best.candidate, *self.rivals]) if _worse(rival, best)]
        fallback = f"Collocation gave no verified answer, so the {method} method was used."
        return Answer("optimal", "", method, best, rivals, (fallback,) * (method != self.method) + best.notes)

    def _best_attempt(self, cut_off: str) -> Answer:
        system, effort = self.system, self.effort
        unjudged = effort.attempt_cost + ROUGHLY_BEATEN * abs(effort.attempt_cost)
        if all(unjudged < verification.cost for _, verification in self.tried):
            plan = effort.attempt() if effort.attempt else resting(system)
            candidate = Candidate(plan, effort.attempt_cost, multipliers_at_end(system, plan.horizon))
            self.tried.append((self.method, verify(system, candidate, effort.settings.tolerance)))
        method, best = min(self.tried, key=lambda pair: (not pair[1].feasible, np.nan_to_num(pair[1].cost, nan=np.inf)))
        status: Status = "infeasible" if self.infeasible and not best.feasible else "unverified"
        return Answer(
            status if np.isfinite(best.cost) else "failed", cut_off or _reason(best), method, best, [], best.notes
        )


def _leans(verification: Verification) -> bool:
    """Whether a policy may owe part of its low cost to passing a limit within the tolerance."""
    return any((verification.checks[name].value or 0.0) > 1e-9 for name in ("limits", "end_conditions"))


def _worse(rival: Candidate, best: Verification) -> bool:
    # A policy left on a grid costs a little more than the optimum that it stands for.
    margin = 2e-6 if rival.plan.bang_bang else 2e-4
    return rival is not best.candidate and rival.cost > best.cost + margin * cost_scale(best.extremal.flow)


def _scale_of(solved: Collocated, guesses: list[Sketch]) -> float:
    """|J|, unless that is nearly 0 beside the costs of the guesses."""
    typical = min((abs(guess.cost) for guess in guesses if 0 < abs(guess.cost) < np.inf), default=1.0)
    return abs(solved.cost) if abs(solved.cost) > 1e-4 * typical else max(abs(solved.cost), 0.1 * typical)


def _reason(verification: Verification) -> str:
    if not np.isfinite(verification.cost):
        return "the equations gave no finite cost. Check them for division by zero and for growth without bound."
    if not verification.failed:
        return "a policy that costs less was seen, but could not be verified. Try a larger solver.intervals."
    return f"the best policy found fails these checks: {', '.join(verification.failed)}. Try a larger solver.intervals."
