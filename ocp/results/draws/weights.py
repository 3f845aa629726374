"""The mean cost of the dearest share of the draws: the conditional value at risk (Rockafellar and Uryasev, 2000).

It is the greatest weighted sum of the costs, over weights that sum to 1 and are each at most 1 / (share x draws). So a
policy minimises it if it minimises one such sum, and no other weights give that policy a greater sum.
"""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array


def dearest_weights(costs: Array, share: float | None) -> Array:
    """Without a share, the weights of the mean."""
    count = (share or 1.0) * len(costs)
    ranks = np.argsort(np.argsort(-costs, kind="stable"))
    return np.clip(count - ranks, 0, 1) / count


def measured(costs: Array, share: float | None) -> float:
    return float(dearest_weights(costs, share) @ costs)


def shortfall(costs: Array, weights: Array, share: float | None) -> float:
    """By how much these weights understate the measure of the costs."""
    return measured(costs, share) - float(weights @ costs)


def next_weights(weights: Array, costs: Array, share: float) -> Array:
    """From the weights (solves, draws) that were tried, and the costs (solves, draws) of their optima.

    Kelley's (1960) cutting planes give new weights, and as their multipliers a mixture of the solves so far. Where the
    mixture's own weights nearly suit its costs, those are taken: a secant step, which equalises the costs that tie.
    """
    from scipy.optimize import linprog

    solves, draws = costs.shape
    level = measured(costs[-1], share)
    scaled = (costs - level) / (np.abs(costs - level).max() or 1.0)
    program = linprog(
        np.append(np.zeros(draws), -1.0),
        A_ub=np.column_stack([-scaled, np.ones(solves)]),
        b_ub=np.zeros(solves),
        A_eq=np.append(np.ones(draws), 0.0)[None],
        b_eq=[1.0],
        bounds=[*[(0.0, 1 / (share * draws))] * draws, (None, None)],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    mixture = -program.ineqlin.marginals
    least = min(shortfall(own, tried, share) for own, tried in zip(costs, weights, strict=True))
    # Secant steps stall while one of the solves that they mix is far away, so they never come twice in a row.
    suits = solves % 2 == 0 and shortfall(mixture @ costs, mixture @ weights, share) < least / 10
    found = np.clip(mixture @ weights if suits else program.x[:draws], 0.0, None)
    return found / found.sum()
