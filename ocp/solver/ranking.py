"""Local optima in order of cost, with repeats removed."""

from __future__ import annotations

import numpy as np

from ocp.solver.controls import Candidate
from ocp.solver.problem import MayerProblem


def ranked(problem: MayerProblem, candidates: list[Candidate]) -> list[Candidate]:
    """Best first, without repeats. Of policies that cost the same, the one with the fewest pieces stands."""
    kept: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda candidate: candidate.cost):
        twin = next((i for i, other in enumerate(kept) if _same(problem, candidate, other)), None)
        if twin is None:
            kept.append(candidate)
        elif len(candidate.policy.times) < len(kept[twin].policy.times) and _tie(candidate, kept[twin]):
            kept[twin] = candidate
    return kept


def _tie(one: Candidate, other: Candidate) -> bool:
    exact = one.policy.bang_bang and other.policy.bang_bang
    return abs(one.cost - other.cost) <= (1e-9 if exact else 1e-6) * abs(other.cost)


def _same(problem: MayerProblem, one: Candidate, other: Candidate) -> bool:
    if _tie(one, other) and len(problem.controls) == 1:
        return True
    stretch = one.policy.horizon / other.policy.horizon
    mesh = np.linspace(0, other.policy.horizon, 101)
    values = one.policy.on(mesh * stretch), other.policy.on(mesh)
    both = np.vstack(values)
    # A control that is unbounded and nearly constant is measured by its size.
    span = np.maximum(
        np.ptp(both, axis=0),
        np.where(np.isfinite(problem.upper - problem.lower), problem.upper - problem.lower, np.abs(both).max(axis=0)),
    )
    apart = np.abs(values[0] - values[1]).mean(axis=0) / np.maximum(span, 1e-300)
    exact = one.policy.bang_bang and other.policy.bang_bang
    return bool(
        apart.max(initial=0) < (1e-3 if exact else 0.03)
        and abs(one.cost - other.cost) <= 1e-3 * abs(other.cost) + 1e-9 * (not exact)
    )
