"""Sorting local optima by cost and removing duplicates."""

from __future__ import annotations

import numpy as np

from ocp.solver.controls import Candidate
from ocp.solver.problem import MayerProblem

NEAR_TIE = 2e-3  # a coarse mesh cannot be trusted to rank optima whose costs differ by less than this share
MOST_CONTENDERS = 3


def ranked(problem: MayerProblem, candidates: list[Candidate]) -> list[Candidate]:
    """Best first, without duplicates. Of duplicates with equal cost, the one with the fewest pieces is kept."""
    kept: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda candidate: candidate.cost):
        duplicate = next((i for i, other in enumerate(kept) if _same_optimum(problem, candidate, other)), None)
        if duplicate is None:
            kept.append(candidate)
        elif len(candidate.policy.times) < len(kept[duplicate].policy.times) and _equal_cost(
            candidate, kept[duplicate]
        ):
            kept[duplicate] = candidate
    return kept


def _equal_cost(one: Candidate, other: Candidate) -> bool:
    bang_bang = one.policy.bang_bang and other.policy.bang_bang
    return abs(one.cost - other.cost) <= (1e-9 if bang_bang else 1e-6) * abs(other.cost)


def _same_optimum(problem: MayerProblem, one: Candidate, other: Candidate) -> bool:
    if _equal_cost(one, other) and len(problem.controls) == 1:
        return True
    stretch = one.policy.horizon / other.policy.horizon
    mesh = np.linspace(0, other.policy.horizon, 101)
    values = one.policy.on(mesh * stretch), other.policy.on(mesh)
    both = np.vstack(values)
    # An unbounded control may be nearly constant, so it is scaled by its magnitude.
    width = problem.upper - problem.lower
    span = np.maximum(np.ptp(both, axis=0), np.where(np.isfinite(width), width, np.abs(both).max(axis=0)))
    distance = np.abs(values[0] - values[1]).mean(axis=0) / np.maximum(span, 1e-300)
    bang_bang = one.policy.bang_bang and other.policy.bang_bang
    close = distance.max(initial=0) < (1e-3 if bang_bang else 0.03)
    return bool(close and abs(one.cost - other.cost) <= 1e-3 * abs(other.cost) + 1e-9 * (not bang_bang))
