"""The problems as plain arithmetic, which every peer's number type can trace, with one scaling for all."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

Array = NDArray[np.float64]
Rates = Callable[[Sequence[Any], Sequence[Any]], list[Any]]

COST_SIZE = 100.0  # testing often moves the cost by under 1%, and IPOPT's tolerance is absolute
IPOPT_OPTIONS = {
    "tol": 1e-8,
    "max_iter": 1000,
    "print_level": 0,
    "sb": "yes",
    "mu_strategy": "adaptive",
    # By default IPOPT moves a guess 1% inside its bounds, which swamps the first cases, and lets it pass them.
    "bound_push": 1e-8,
    "bound_frac": 1e-8,
    "bound_relax_factor": 0.0,
}


@dataclass(frozen=True)
class Problem:
    """Minimise `weights . x(T)` with every control in [0, 1]. A running cost is the last state."""

    rates: Rates
    controls: int
    initial: Array
    weights: Array
    lower: Array
    upper: Array
    horizon: tuple[float, float]  # least and greatest
    guessed_horizon: float
    final: Mapping[int, float] = field(default_factory=dict)

    def function(self) -> ca.Function:
        state, control = ca.SX.sym("x", len(self.initial)), ca.SX.sym("u", self.controls)
        rates = self.rates(ca.vertsplit(state), ca.vertsplit(control))
        return ca.Function("rates", [state, control], [ca.vertcat(*rates)], {"cse": True})


@dataclass(frozen=True)
class Guess:
    """States at some times, with every control at one half."""

    times: Array
    states: Array  # (states, times)
    control: float = 0.5

    def at(self, times: Array) -> Array:
        return np.array([np.interp(times, self.times, row) for row in self.states])


@dataclass(frozen=True)
class Answer:
    """Controls that are constant between neighbouring edges."""

    converged: bool
    edges: Array
    controls: Array  # (controls, edges - 1)


def build(description: Mapping[str, Any]) -> Problem:
    return {"epidemic": _epidemic, "catalyst": _catalyst, "goddard": _goddard}[description["kind"]](description)


def prepare(problem: Problem, guess: str) -> tuple[Problem, Guess]:
    """Scale states and cost by a simulation at half control. The guess is that simulation, or the initial state."""
    times = np.linspace(0, problem.guessed_horizon, 601)
    half = [0.5] * problem.controls
    course = solve_ivp(lambda _, x: problem.rates(x, half), times[[0, -1]], problem.initial, t_eval=times, rtol=1e-6).y
    scale = np.abs(course).max(axis=1)
    scale[scale == 0] = 1

    def rates(state: Sequence[Any], control: Sequence[Any]) -> list[Any]:
        sizes = scale.tolist()
        plain = problem.rates([x * size for x, size in zip(state, sizes, strict=True)], control)
        return [rate / size for rate, size in zip(plain, sizes, strict=True)]

    scaled = replace(
        problem,
        rates=rates,
        initial=problem.initial / scale,
        weights=problem.weights * scale * COST_SIZE / abs(problem.weights @ course[:, -1]),
        lower=problem.lower / scale,
        upper=problem.upper / scale,
        final={index: value / scale[index] for index, value in problem.final.items()},
    )
    states = course if guess == "simulated" else np.repeat(course[:, :1], len(times), axis=1)
    return scaled, Guess(times, states / scale[:, None])


def radau_edges(horizon: float, intervals: int, degree: int) -> Array:
    """Cells as wide as the quadrature weights of left Radau points, so that holding each value keeps the integral."""
    points = np.polynomial.legendre.legroots([0] * (degree - 1) + [1, 1])
    weights = (1 - points) / np.polynomial.legendre.legval(points, [0] * (degree - 1) + [1]) ** 2
    edges = np.cumsum([0, *np.tile(weights, intervals)])
    return edges * horizon / edges[-1]


def _catalyst(_: Mapping[str, Any]) -> Problem:
    def rates(state: Sequence[Any], control: Sequence[Any]) -> list[Any]:
        (first, second, _), (blend,) = state, control
        exchange, product_made = blend * (10 * second - first), (1 - blend) * second
        return [exchange, -exchange - product_made, -product_made]

    free = np.full(3, np.inf)
    return Problem(rates, 1, np.array([1.0, 0, 0]), np.array([0, 0, 1.0]), -free, free, (1, 1), 1)


def _goddard(constants: Mapping[str, Any]) -> Problem:
    def rates(state: Sequence[Any], control: Sequence[Any]) -> list[Any]:
        (height, speed, mass), thrust = state, control[0] * constants["thrust"]
        drag = constants["drag"] * speed**2 * np.exp(-height / constants["scale_height"])
        return [speed, (thrust - drag) / mass - constants["gravity"], -thrust / constants["exhaust_speed"]]

    burn_time = 2 * constants["exhaust_speed"] / (constants["thrust"] / 2)  # of the two slugs of fuel, at half thrust
    bounds = np.array([0, 0, 1.0]), np.array([30000, 15000, 3.0])
    return Problem(rates, 1, np.array([0, 0, 3.0]), np.array([-1.0, 0, 0]), *bounds, (20, 100), burn_time, {2: 1.0})


def _epidemic(network: Mapping[str, Any]) -> Problem:
    """All stages but R, which feeds nothing back: its deaths accrue in the running cost."""
    living = np.array(network["initial"])[:-1]
    death = np.array(network["death"]) * network["paying"]
    weights = np.zeros(living.shape)
    weights[1:] = death * np.array(network["fatality_infectious"])
    already_lost = np.sum(death * np.array(network["fatality_removed"]) * np.array(network["initial"])[-1])
    initial = np.append(living, already_lost)
    horizon = network["horizon"]
    # Without the bound at zero, optimisers lower the cost by driving infections negative.
    lower = np.append(np.zeros(living.size), -np.inf)
    upper = np.full(len(initial), np.inf)
    controls = network["testing"].count(None)
    return Problem(
        _epidemic_rates(network), controls, initial, np.append(weights, 1), lower, upper, (horizon,) * 2, horizon
    )


def _epidemic_rates(network: Mapping[str, Any]) -> Rates:
    stages, statuses, count = np.shape(network["initial"])

    def rates(state: Sequence[Any], control: Sequence[Any]) -> list[Any]:
        values, levels = iter(state), iter(control)
        x = [[[next(values) for _ in range(count)] for _ in range(statuses)] for _ in range(stages - 1)]
        testing = [next(levels) if level is None else level for level in network["testing"]]
        change = {}
        for (a, i), force in _forces(network, x[-1], testing).items():
            inflow = x[0][a][i] * force
            change[0, a, i] = (1 if a else -1) * network["vaccination"][i] * x[0][0][i] - inflow
            for stage, rate in enumerate(["sigma", "gamma"][4 - stages :], start=1):
                outflow = network[rate][a][i] * x[stage][a][i]
                change[stage, a, i], inflow = inflow - outflow, outflow
        return [change[key] for key in sorted(change)] + [_running_cost(network, x, testing)]

    return rates


def _forces(network: Mapping[str, Any], infectious: list[list[Any]], testing: list[Any]) -> dict[tuple[int, int], Any]:
    statuses, regions = range(len(infectious)), range(len(testing))
    away, roam, beta = network["infectious_weights"], network["susceptible_weights"], network["contact_rates"]
    missed = [1 - network["test_sensitivity"][j] * testing[j] for j in regions]

    def present(b: int, j: int, unmet: int) -> Any:
        visitors = sum(away[b][k][j] * infectious[b][k] for k in regions if k not in (j, unmet))
        return away[b][j][j] * infectious[b][j] + missed[j] * visitors

    def pressure(a: int, j: int, unmet: int) -> Any:
        return sum(beta[a][b][j] * present(b, j, unmet) for b in statuses)

    common = {(a, j): pressure(a, j, j) for a, j in product(statuses, regions)}
    meets_all = network["compatriot_contacts"]
    return {
        (a, i): sum(roam[a][i][j] * (common[a, j] if meets_all else pressure(a, j, i)) for j in regions)
        for a, i in product(statuses, regions)
    }


def _running_cost(network: Mapping[str, Any], x: list[list[list[Any]]], testing: list[Any]) -> Any:
    total = 0
    for i in np.flatnonzero(network["paying"]):
        for k, people in enumerate(network["population"]):
            if k != i:
                bill = network["test"][i] * people + network["positive"][i] * sum(status[k] for status in x[-1])
                total = total + testing[i] * network["weights"][k][i] * bill
        total = total + network["dose"][i] * network["vaccination"][i] * x[0][0][i]
        for a, infectious in enumerate(x[-1]):
            lost = network["death"][i] * network["fatality_removed"][a][i] * network["gamma"][a][i]
            total = total + lost * infectious[i]
    return total
