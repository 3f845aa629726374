"""The candidates that a solve has verified so far, and the answer that they amount to."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Literal

import numpy as np

from ocp.solver.budget import Budget
from ocp.solver.collocation.radau import CollocationSolution, InitialGuess
from ocp.solver.controls import Candidate, ControlTrajectory, minimum_controls, multipliers_at_end
from ocp.solver.integrate.states import cost_of
from ocp.solver.kkt import newton_step
from ocp.solver.problem import MayerProblem
from ocp.solver.ranking import ranked
from ocp.solver.verify.verifier import Verification, verify
from ocp.structs import struct

Status = Literal["optimal", "unverified", "infeasible", "failed"]

# A verified policy is not optimal if another that keeps the limits was seen to cost less by more than this share.
BEATEN = 5e-7
ROUGHLY_BEATEN = 1e-4  # where that cost is only as good as a grid, or uses the tolerance of a limit


NEWTON_STEPS = 4


@struct
class Answer:
    status: Status
    message: str
    method: str
    verification: Verification
    rivals: list[Candidate]
    notes: tuple[str, ...]


class Attempts:
    def __init__(self, problem: MayerProblem, method: str, budget: Budget) -> None:
        """`method` is the one that the solve starts with."""
        self.problem, self.method, self.budget = problem, method, budget
        self.tried: list[tuple[str, Verification]] = []
        self.rivals: list[Candidate] = []
        self.explored: Candidate | None = None  # the best policy that exploration saw keep every limit
        self.simulated_cost = cache(lambda candidate: cost_of(problem, candidate.policy))
        self.notes: tuple[str, ...] = ()
        self.first_policy: ControlTrajectory | None = None  # to return if none is found, in place of the least controls
        self.failed_starts: dict[InitialGuess, CollocationSolution] = {}  # if none has converged
        self.infeasible = False  # whether a search for a feasible policy has failed
        self.refutation = ""  # why no policy is optimal, even if it passes the checks

    @property
    def passed(self) -> list[tuple[str, Verification]]:
        return [pair for pair in self.tried if not pair[1].failed and not self._beaten(pair[1])]

    def latest(self) -> Verification:
        return self.tried[-1][1]

    def hold_for_days(self) -> None:
        """Go on with controls that change once a day."""
        reason = "Collocation gave no verified answer"
        if self.method == "condensed":
            asked = self.budget.settings.method == "condensed"
            reason = "The condensed method was asked for" if asked else "The problem is too large for collocation"
        self.notes = (
            f"{reason}, so the limits were met with controls that are held for whole days, as with `decide_every: 1`.",
        )
        self.problem, self.method = MayerProblem(replace(self.problem.system, period=1.0), native=True), "condensed"
        self.tried, self.rivals, self.explored, self.failed_starts, self.budget.refined = [], [], None, {}, None

    def verify_first(self, method: str, candidates: Iterable[Candidate], rival: bool = False) -> bool:
        """Verify one candidate after another, until one passes. A `rival` may cost more than others."""
        for candidate in candidates:
            self.budget.time_left()
            self.budget.report("verifying")
            verification = self._verify(candidate)
            latest = verification
            for _ in range(NEWTON_STEPS):
                if (closer := newton_step(latest)) is None:
                    break
                if not (latest := self._verify(closer)).failed:
                    verification = latest
            self.tried.append((method, verification))
            if not verification.failed and (rival or not self._beaten(verification)):
                return True
        return False

    def declare_infeasible(self, nearest: ControlTrajectory) -> None:
        self.infeasible, self.tried, self.budget.best, self.budget.refined = True, [], lambda: nearest, None

    def answer(self, interruption: str = "") -> Answer:
        if interruption or self.refutation or not (passed := self.passed):
            return self._best_attempt(interruption)
        method, best = min(passed, key=lambda pair: pair[1].cost)
        rivals = [rival for rival in ranked(self.problem, [best.candidate, *self.rivals]) if _is_rival(rival, best)]
        fallback = f"Collocation gave no verified answer, so the {method} method was used."
        return Answer(
            "optimal", "", method, best, rivals, self.notes + (fallback,) * (method != self.method) + best.notes
        )

    def _verify(self, candidate: Candidate) -> Verification:
        return verify(self.problem, candidate, self.budget.settings.tolerance)

    def _beaten(self, verification: Verification) -> bool:
        scale, explored = verification.evidence.scale, self.explored
        seen = [
            (other.cost, ROUGHLY_BEATEN if _uses_tolerance(other) else BEATEN)
            for _, other in self.tried
            if other.feasible
        ]
        if explored and explored is not verification.candidate and explored.cost < verification.cost - BEATEN * scale:
            # Exploration's steps understate a wave that is still growing, so its cost is checked by simulation.
            seen.append((self.simulated_cost(explored), BEATEN))
        return any(cost < verification.cost - margin * scale for cost, margin in seen)

    def _best_attempt(self, interruption: str) -> Answer:
        problem, budget = self.problem, self.budget
        unverified = budget.best_cost + ROUGHLY_BEATEN * abs(budget.best_cost)
        if budget.refined and interruption:
            self.tried.append((self.method, self._verify(budget.refined())))
        policies = []
        if budget.best and all(unverified < one.cost or not one.feasible for _, one in self.tried):
            policies.append(budget.best())
        if not (policies or self.tried):
            policies.append(self.first_policy or minimum_controls(problem))
        for policy in policies:
            candidate = Candidate(policy, budget.best_cost, multipliers_at_end(problem, policy.horizon))
            self.tried.append((self.method, self._verify(candidate)))
        method, best = min(self.tried, key=lambda pair: _merit(pair[1]))
        status: Status = "infeasible" if self.infeasible and not best.feasible else "unverified"
        return Answer(
            status if np.isfinite(best.cost) else "failed",
            self._reason(interruption or self.refutation, best),
            method,
            best,
            [],
            self.notes + best.notes,
        )

    def _reason(self, interruption: str, best: Verification) -> str:
        from ocp.solver.diagnosis import instability, why_no_optimum, why_unverified

        if not self.failed_starts:
            return f"{interruption} {instability(best)}".strip() if interruption else why_unverified(best)
        return f"{interruption} Until then, " * bool(interruption) + why_no_optimum(self.failed_starts)


def _merit(verification: Verification) -> tuple[float, float]:
    """Policies that keep the limits are ordered by cost, and come before the others, which are ordered by excess."""
    cost, checks = verification.cost, [verification.checks[name] for name in ("limits", "end_conditions")]
    excess = max((np.inf if one.value is None else one.value for one in checks if one.verdict == "failed"), default=0.0)
    return (excess, cost) if np.isfinite(cost) else (np.inf, np.inf)


def _uses_tolerance(verification: Verification) -> bool:
    """Whether a policy may owe part of its low cost to exceeding a limit by less than the checks allow.

    The cost of a policy on periods is no more certain than that.
    """
    return verification.evidence.on_periods or any(
        (verification.checks[name].value or 0.0) > 1e-9 for name in ("limits", "end_conditions")
    )


def _is_rival(other: Candidate, best: Verification) -> bool:
    # A policy left on a grid costs a little more than the optimum that it stands for.
    margin = 2e-6 if other.policy.bang_bang else 2e-4
    return other is not best.candidate and other.cost > best.cost + margin * best.evidence.scale
