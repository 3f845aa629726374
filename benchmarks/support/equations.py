"""The model in plain NumPy and SciPy, as a user without ocp would write it for a few regions.

It imports nothing of ocp, so that it can judge ocp's answers. It reads the numbers that `scenarios.numbers` exports.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

Array = NDArray[np.float64]

# A sealed border can hold a region hundreds of orders of magnitude below one case, and a wave can still grow from it.
EXACT: dict[str, Any] = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-300, "first_step": 1e-6}


class Equations:
    """The state is S, (E,) I by status and region, then the cost so far. R feeds nothing back, so it is only a cost.

    Controls run from 0 to 1, as shares of `max_testing`.
    """

    def __init__(self, numbers: Mapping[str, Any]) -> None:
        n = {key: np.array(value) for key, value in numbers.items()}
        self.horizon = float(n["horizon"])
        self.size = n["gamma"].size
        optimised = np.array([level is None for level in numbers["testing"]])
        fixed = np.array([level or 0.0 for level in numbers["testing"]])
        self.controls = int(optimised.sum())
        self.infectious = slice(-1 - self.size, -1)
        self.maximum = n["max_testing"][optimised]
        self.detected = n["test_sensitivity"][optimised] * self.maximum

        resident, visiting = _transmission(n)
        self.base = resident + np.tensordot((1 - n["test_sensitivity"] * fixed) * ~optimised, visiting, 1)
        self.visiting = visiting[optimised]
        arrivals = (n["weights"] - np.diag(np.diag(n["weights"]))).T * n["paying"][:, None]
        bills = n["test"] * (arrivals @ n["population"])
        positives = np.tile(n["positive"][:, None] * arrivals, len(n["gamma"]))
        self.fixed_bill, self.bills = fixed @ bills, bills[optimised] * self.maximum
        self.positives = positives[optimised] * self.maximum[:, None]

        death = n["death"] * n["paying"]
        self.linear = _progression(n, death)
        self.linear[-1, self.infectious] += fixed @ positives
        self.initial = np.append(n["initial"][:-1], np.sum(death * n["fatality_removed"] * n["initial"][-1]))
        ill = np.tile((death * n["fatality_infectious"]).ravel(), len(n["initial"]) - 2)
        self.final_prices = np.concatenate([np.zeros(self.size), ill, [1.0]])
        self.population = np.tile(n["population"], len(n["gamma"]))

    def slope(self, levels: Array) -> Callable[[float, Array], Array]:
        """The right-hand side while the controls hold these levels."""
        transmission = self.base + np.tensordot(1 - self.detected * levels, self.visiting, 1)
        linear, size, infectious = self.linear.copy(), self.size, self.infectious
        linear[-1, infectious] += levels @ self.positives
        bill = self.fixed_bill + levels @ self.bills

        def slope(_: float, y: Array) -> Array:
            infections = y[:size] * transmission.dot(y[infectious])
            change = linear.dot(y)
            change[:size] -= infections
            change[size : 2 * size] += infections
            change[-1] += bill
            return change

        return slope

    def cost(self, edges: Array, levels: Array, **options: Any) -> float:
        """The cost of controls (controls, pieces) that are constant between edges. The options are solve_ivp's."""
        y = self.initial
        for (start, end), level in zip(pairwise(edges), levels.T, strict=True):
            first = {"first_step": min(options["first_step"], end - start)} if "first_step" in options else {}
            y = solve_ivp(self.slope(level), (start, end), y, **options | first).y[:, -1]
        return float(self.final_prices @ y)

    def window_cost(self, windows: Array, **options: Any) -> float:
        """The cost of testing from `windows[c, 0]` to `windows[c, 1]` with each control c."""
        edges = np.unique(np.clip(np.append(windows, [0, self.horizon]), 0, self.horizon))
        middles = (edges[:-1] + edges[1:]) / 2
        return self.cost(edges, 1.0 * ((windows[:, :1] < middles) & (middles < windows[:, 1:])), **options)


def _transmission(n: Mapping[str, Array]) -> tuple[Array, Array]:
    """Matrices from the infectious to the force of infection: met at their home, and as untested visitors to each j."""
    size, home = n["gamma"].size, np.eye(len(n["population"]))
    # Indices: the place j, the susceptible (a, i) and the infectious (b, k).
    meetings = np.einsum("aij,abj,bkj->jaibk", n["susceptible_weights"], n["contact_rates"], n["infectious_weights"])
    resident = np.einsum("jaibk,jk->aibk", meetings, home)
    visiting = np.einsum("jaibk,jk,ik->jaibk", meetings, 1 - home, np.where(n["compatriot_contacts"], 1, 1 - home))
    return resident.reshape(size, size), visiting.reshape(-1, size, size)


def _progression(n: Mapping[str, Array], death: Array) -> Array:
    """Vaccination, onset, recovery and their costs, which are linear in the state."""
    index = np.arange(n["initial"][:-1].size).reshape(n["initial"][:-1].shape)
    linear = np.zeros((index.size + 1, index.size + 1))
    if len(n["gamma"]) == 2:
        linear[index[0, 0], index[0, 0]], linear[index[0, 1], index[0, 0]] = -n["vaccination"], n["vaccination"]
        linear[-1, index[0, 0]] = n["paying"] * n["dose"] * n["vaccination"]
    if len(index) == 3:
        linear[index[1], index[1]], linear[index[2], index[1]] = -n["sigma"], n["sigma"]
    linear[index[-1], index[-1]] = -n["gamma"]
    linear[-1, index[-1]] = death * n["fatality_removed"] * n["gamma"]
    return linear
