"""The limited stress run's equations in plain NumPy, and their simulation by SciPy. Nothing here uses ocp.

Arrays are (regions, groups). The state holds the six compartments, then the running cost and the two totals that a
limit can count. The arithmetic also works on arrays of CasADi's symbols.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

Array = NDArray[Any]
SAMPLES = 40  # a day, at which the limits are checked


class Simulated(NamedTuple):
    cost: float
    excess: Array  # the most by which each element of each limit is exceeded, over its bound


def _factor(expression: str) -> float:
    return float(expression.partition("*")[0])


class LimitedEquations:
    """Of a scenario that `draw_limited` gave."""

    def __init__(self, scenario: dict[str, Any]) -> None:
        regions, groups, transitions = scenario["regions"], scenario["groups"], scenario["transitions"]
        self.population = np.array([[region["population"][group] for group in groups] for region in regions], float)
        self.beta = np.array([[region["parameters"]["beta"]] for region in regions])
        self.severe = np.array([scenario["parameters"]["severe"][group] for group in groups])
        self.contacts = np.array(scenario["contacts"])
        self.travel = np.array(scenario.get("travel", {"weights": [[1.0]]})["weights"]) * (1 - np.eye(len(regions)))
        self.season = 0.2 * ("cos" in scenario["definitions"]["exposure"])
        self.leak, self.gamma = (_factor(transitions[name]["rate"]) for name in ("breakthroughs", "admissions"))
        self.onset, self.discharge = transitions["onsets"]["rate"], transitions["discharges"]["rate"]
        self.waning = transitions.get("waning", {"rate": 0.0})["rate"]
        costs = scenario["running_cost"]
        self.prices = {name: _factor(costs.get(name, "0")) for name in ("admissions", "doses", "distancing", "tests")}
        self.power = int(costs.get("distancing", "1")[-1])
        self.final_price = _factor(scenario["terminal_cost"]["to come"])
        self.bounds = {name: float(text.partition("<=")[2]) for name, text in scenario["constraints"].items()}
        self.edges = np.append(np.arange(0.0, scenario["horizon"], scenario["decide_every"]), scenario["horizon"])

        self.names: list[str] = []
        self.places: dict[str, Array] = {}  # where each kind of control lies in u
        self.upper = np.zeros(0)
        for kind, control in scenario["controls"].items():
            rows = [f"[{region['name']}]" for region in regions] if "region" in control["per"] else [""]
            columns = [f"[{group}]" for group in groups] if "group" in control["per"] else [""]
            self.places[kind] = len(self.names) + np.arange(len(rows) * len(columns)).reshape(len(rows), -1)
            self.names += [kind + row + column for row in rows for column in columns]
            self.upper = np.append(self.upper, np.full(self.places[kind].size, control["max"]))

        seeds = np.array([[region["initial"]["I"]] for region in regions])
        infectious = seeds * self.population / self.population.sum(axis=1, keepdims=True)
        people = np.zeros((6, *self.population.shape))
        people[0], people[3] = self.population - infectious, infectious
        self.initial = np.append(people, np.zeros(3))

    def _compartments(self, x: Array) -> Array:
        return x[:-3].reshape(6, *self.population.shape)

    def _controls(self, u: Array) -> list[Any]:
        return [
            u[self.places[kind]] if kind in self.places else 0.0 for kind in ("vaccination", "distancing", "testing")
        ]

    def transmission(self, time: Array | float) -> Any:
        """The seasonal factor."""
        return 1 + self.season * np.cos(2 * np.pi * time / 365)

    def rates(self, x: Array, u: Array, season: Array | float) -> Array:
        s, v, e, i, h, r = self._compartments(x)
        vaccination, distancing, testing = self._controls(u)
        home = 1 - self.travel.sum(axis=1, keepdims=True)
        present = home * i + (1 - 0.9 * testing) * (self.travel.T @ i)
        risk = self.beta * season * (1 - distancing) * ((present / self.population) @ self.contacts.T)
        force = home * risk + self.travel @ risk
        doses, admissions = vaccination * s, self.gamma * self.severe * i
        people = [
            self.waning * r - doses - force * s,
            doses - self.leak * force * v,
            force * (s + self.leak * v) - self.onset * e,
            self.onset * e - self.gamma * i,
            admissions - self.discharge * h,
            self.gamma * i - admissions + self.discharge * h - self.waning * r,
        ]
        cost = (
            self.prices["admissions"] * admissions
            + self.prices["doses"] * doses
            + self.prices["distancing"] * self.population * distancing**self.power
            + self.prices["tests"] * testing * (self.travel.T @ self.population)
        )
        totals = [part.reshape(1, -1).sum(axis=1) for part in (cost, doses, self.population * distancing)]
        return np.concatenate([part.ravel() for part in people + totals])

    def cost(self, x: Array) -> Any:
        _, _, e, i, _, _ = self._compartments(x)
        return x[-3] + (self.final_price * self.severe * (e + i)).sum()

    def excess(self, x: Array, u: Array) -> Array:
        """Each element of each limit, over its bound, less 1. `x` is (states, times), and so is the result."""
        s, _, _, i, h, _ = x[:-3].reshape(6, *self.population.shape, -1)
        vaccination, _, testing = self._controls(u)
        doses, residents = vaccination[..., None] * s, self.population.sum(axis=1, keepdims=True)
        tests = (testing * (self.travel.T @ self.population)).reshape(-1, 1).sum(axis=0)
        amounts = {
            "pace": doses.sum(axis=(0, 1)),
            "stock": x[-2],
            "local pace": doses.sum(axis=1) / residents,
            "cap": i.sum(axis=(0, 1)),
            "beds": h.sum(axis=1) / residents,
            "tests": np.repeat(tests, x.shape[1]),
            "fatigue": x[-1],
        }
        return np.vstack([amounts[name] / bound - 1 for name, bound in self.bounds.items()])

    def simulate(self, edges: Array, levels: Array) -> Simulated:
        """`levels` is (pieces, controls). Each piece is integrated on its own, and sampled with both its ends."""
        x, peaks = self.initial, []
        for (start, end), u in zip(pairwise(edges), levels, strict=True):
            piece = solve_ivp(
                lambda t, y, u=u: self.rates(y, u, self.transmission(t)),
                (start, end),
                x,
                method="DOP853",
                rtol=1e-10,
                atol=1e-10,
                dense_output=True,
            )
            if not piece.success:
                raise ArithmeticError(piece.message)
            times = np.linspace(start, end, int(SAMPLES * (end - start)) + 2)
            peaks.append(self.excess(piece.sol(times), u).max(axis=1))
            x = piece.y[:, -1]
        return Simulated(float(self.cost(x)), np.max(peaks, axis=0))
