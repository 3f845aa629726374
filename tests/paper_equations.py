"""The paper's three systems, term by term as printed, and their cost. Nothing here comes from ocp.

Chiri, Denaro, Gong and Piccoli, "Optimal Control of Traveler Testing in Epidemic Models". Three things are added:
beta may be divided by the population, the paper's (1 - u_j) is (1 - s_j u_j), and the third term may leave out k = i.
A state is an array (stage, status, region), and the statuses u and v are 0 and 1.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

Array = NDArray[np.float64]
Inputs = Callable[[float], tuple[Array, Array]]  # the time -> every region's u and theta
U, V = 0, 1


@dataclass(frozen=True)
class Paper:
    """Every number of a model. The region is the last index, and a status comes before it."""

    model: str
    horizon: float
    incidence: str
    compatriot_contacts: bool
    population: Array
    initial: Array
    beta: Array  # beta[a, b, j]: from the infectious of status b to the susceptible of status a, in j
    sigma: Array
    gamma: Array
    sensitivity: Array
    w: Array  # w[i, j]: the share of i's residents who are in j
    wS: Array  # wS[a, i, j]
    wI: Array
    test: Array
    positive: Array
    dose: Array
    death: Array
    fatality_removed: Array
    fatality_infectious: Array
    paying: NDArray[np.bool_]

    @property
    def regions(self) -> range:
        return range(len(self.population))

    @cached_property
    def contact(self) -> Array:
        return self.beta / self.population if self.incidence == "frequency" else self.beta

    @cached_property
    def others(self) -> list[list[int]]:
        """The j != i of each sum, less those whose weights are all zero, so that large sparse networks stay quick."""
        linked = self.w + self.wS.sum(axis=0) + self.wI.sum(axis=0)
        return [[j for j in np.flatnonzero(row).tolist() if j != i] for i, row in enumerate(linked + linked.T)]

    def met_abroad(self, i: int, j: int) -> list[int]:
        """The k of the third term: whose visitors i's residents meet in j."""
        return [k for k in self.others[j] if self.compatriot_contacts or k != i]


def four_terms(p: Paper, i: int, S: Array, Inf: Array, u: Array) -> float:
    """The new infections in region i, which the SIR and SEIR systems share."""
    beta, wS, wI, s = p.contact[U, U], p.wS[U], p.wI[U], p.sensitivity
    visitors_at_home = S[i] * wS[i, i] * beta[i] * (1 - s[i] * u[i]) * sum(wI[j, i] * Inf[j] for j in p.others[i])
    hosts_abroad = S[i] * sum(wS[i, j] * beta[j] * wI[j, j] * Inf[j] for j in p.others[i])
    visitors_abroad = S[i] * sum(
        wS[i, j] * beta[j] * sum((1 - s[j] * u[j]) * wI[k, j] * Inf[k] for k in p.met_abroad(i, j)) for j in p.others[i]
    )
    neighbours = S[i] * wS[i, i] * beta[i] * wI[i, i] * Inf[i]
    return visitors_at_home + hosts_abroad + visitors_abroad + neighbours


def four_terms_by_status(p: Paper, a: int, i: int, S: Array, Inf: Array, u: Array) -> float:
    """The new infections of status a in region i."""
    from_u, from_v, wS, s = p.contact[a, U], p.contact[a, V], p.wS[a], p.sensitivity
    (wIu, wIv), (Iu, Iv) = p.wI, Inf
    visitors_at_home = (1 - s[i] * u[i]) * (
        from_u[i] * sum(wIu[j, i] * Iu[j] for j in p.others[i])
        + from_v[i] * sum(wIv[j, i] * Iv[j] for j in p.others[i])
    )
    hosts_abroad = sum(wS[i, j] * (from_u[j] * wIu[j, j] * Iu[j] + from_v[j] * wIv[j, j] * Iv[j]) for j in p.others[i])
    visitors_abroad = sum(
        wS[i, j]
        * (
            from_u[j] * sum((1 - s[j] * u[j]) * wIu[k, j] * Iu[k] for k in p.met_abroad(i, j))
            + from_v[j] * sum((1 - s[j] * u[j]) * wIv[k, j] * Iv[k] for k in p.met_abroad(i, j))
        )
        for j in p.others[i]
    )
    neighbours = from_u[i] * wIu[i, i] * Iu[i] + from_v[i] * wIv[i, i] * Iv[i]
    return S[a, i] * (wS[i, i] * visitors_at_home + hosts_abroad + visitors_abroad + wS[i, i] * neighbours)


def sir(p: Paper, x: Array, u: Array) -> Array:
    S, Inf, _ = x[:, U]
    new = np.array([four_terms(p, i, S, Inf, u) for i in p.regions])
    return np.array([[-new], [new - p.gamma[U] * Inf], [p.gamma[U] * Inf]])


def seir(p: Paper, x: Array, u: Array) -> Array:
    S, E, Inf, _ = x[:, U]
    new = np.array([four_terms(p, i, S, Inf, u) for i in p.regions])
    return np.array([[-new], [new - p.sigma[U] * E], [p.sigma[U] * E - p.gamma[U] * Inf], [p.gamma[U] * Inf]])


def seir_vaccination(p: Paper, x: Array, u: Array, theta: Array) -> Array:
    S, E, Inf, _ = x
    new_u, new_v = (np.array([four_terms_by_status(p, a, i, S, Inf, u) for i in p.regions]) for a in (U, V))
    return np.array(
        [
            [-theta * S[U] - new_u, theta * S[U] - new_v],
            [new_u - p.sigma[U] * E[U], new_v - p.sigma[V] * E[V]],
            [p.sigma[U] * E[U] - p.gamma[U] * Inf[U], p.sigma[V] * E[V] - p.gamma[V] * Inf[V]],
            [p.gamma[U] * Inf[U], p.gamma[V] * Inf[V]],
        ]
    )


def rates(p: Paper, x: Array, u: Array, theta: Array) -> Array:
    return (
        seir_vaccination(p, x, u, theta)
        if p.model == "seir_vaccination"
        else {"sir": sir, "seir": seir}[p.model](p, x, u)
    )


def services(p: Paper, x: Array, u: Array, theta: Array) -> Array:
    """Tests, tested infectious visitors and doses a day: (3, regions)."""
    infectious = x[-2].sum(axis=0)
    tests = [u[i] * sum(p.w[k, i] * p.population[k] for k in p.others[i]) for i in p.regions]
    positives = [u[i] * sum(p.w[k, i] * infectious[k] for k in p.others[i]) for i in p.regions]
    return np.array([tests, positives, theta * x[0, U]])


def bills(p: Paper, served: Array) -> Array:
    """What the paying regions pay for tests, positives and doses: (3, regions)."""
    return p.paying * np.array([p.test, p.positive, p.dose]) * served


def deaths(p: Paper, x: Array) -> Array:
    return (p.fatality_removed * x[-1] + p.fatality_infectious * x[1:-1].sum(axis=0)).sum(axis=0)


@dataclass(frozen=True)
class Course:
    final: Array
    served: Array  # the integral of `services`
    cost: float


def integrate(p: Paper, inputs: Inputs, jumps: Iterable[float], x: Array, start: float, end: float) -> Course:
    """The course from the state x at `start`. The inputs are constant between `jumps`."""

    def slope(_: float, y: Array, u: Array, theta: Array) -> Array:
        state = y[: x.size].reshape(x.shape)
        return np.append(rates(p, state, u, theta), services(p, state, u, theta))

    y = np.append(x, np.zeros(3 * len(p.regions)))
    for span in pairwise(sorted({start, end, *(time for time in jumps if start < time < end)})):
        y = solve_ivp(slope, span, y, "DOP853", args=inputs(sum(span) / 2), rtol=1e-12, atol=1e-9).y[:, -1]
    final, served = y[: x.size].reshape(x.shape), y[x.size :].reshape(3, -1)
    return Course(final, served, float(bills(p, served).sum() + (p.paying * p.death) @ deaths(p, final)))
