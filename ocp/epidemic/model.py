"""A network as a system for the solver: its inputs, limits, cost and time scale.

The state holds the compartments in the order of `Network.initial`, then one running total for each limit on a total,
then the running cost. The inputs are every region's testing share, then (with vaccination) every region's rate.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from ocp.epidemic.dynamics import Dynamics
from ocp.epidemic.network import Limit, Network
from ocp.policy import Array
from ocp.solver.system import Pullback, Rations, Symbolic, System

COMPILED_SIZE = 150_000  # beyond it, CasADi spends more on copying the travel weights than NumPy on its calls


def reproduction_numbers(network: Network) -> Array:
    """Each region's R0 on its own, with no travel and nobody vaccinated."""
    contacts = network.population if network.incidence == "density" else 1.0
    return network.beta[0, 0] * contacts / network.gamma[0]


class Epidemic(System):
    general = False
    resolution = 0.0  # a millionth of a case can start a wave

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network
        regions = len(network.names)
        self.levers = network.testing + (network.vaccination if network.model == "seir_vaccination" else ())
        self.controls = np.flatnonzero([lever.optimize for lever in self.levers])
        self.control_names = tuple(
            f"{('testing', 'vaccination')[i // regions]}[{network.names[i % regions]}]" for i in self.controls
        )
        self.state_names = tuple(f"{part}[{region}]" for part in network.compartments for region in network.names)
        self.lower = np.zeros(len(self.controls))
        self.maximum = np.array([self.levers[i].maximum for i in self.controls], dtype=float)
        self.affine = np.ones(len(self.controls), dtype=bool)
        self.horizon = (network.horizon, network.horizon)
        edges = np.unique([time for lever in self.levers for piece in lever.schedule for time in piece[:2]])
        self.breaks = edges[(edges > 0) & (edges < network.horizon)]
        starts = np.append(0.0, self.breaks)
        self.levels = np.zeros((len(starts), len(self.levers)))  # of the schedules, between the breaks
        for i, lever in enumerate(self.levers):
            for start, end, level in lever.schedule:
                self.levels[(starts >= start) & (starts < end), i] = level

        self.dynamics = Dynamics(network)
        self._place_limits()
        self.dynamics.track(self.path_limits, self.total_limits)
        self.initial = np.concatenate([network.initial.ravel(), np.zeros(len(self.total_limits) + 1)])
        self.passive = network.gamma.size + len(self.total_limits) + 1
        self.state_lower, self.state_upper = np.zeros(len(self.initial)), np.full(len(self.initial), np.inf)
        self.final_lower, self.final_upper = -self.state_upper, self.state_upper.copy()
        self.final_upper[network.initial.size : -1] = [limit.value for limit in self.total_limits]
        self.limit_count = len(self.path_limits)
        self.ceilings = np.array([limit.value for limit in self.path_limits], dtype=float)
        self.involves = self.dynamics.path_rows[:, self.controls] > 0
        self.state_bounds = np.zeros(self.limit_count, dtype=bool)
        self.rations = self._rations()

        self.final_prices = np.zeros(len(self.initial))
        self.final_prices[: network.initial.size] = (self.fatalities * network.death * network.paying).ravel()
        self.final_prices[-1] = 1.0
        fastest_vaccination = max((self._most(i) for i in range(regions, len(self.levers))), default=0.0)
        self.rate = max(self.dynamics.fastest_rate(), fastest_vaccination, 1 / network.horizon)
        self.size = self.dynamics.size
        self.compiled = self.size <= COMPILED_SIZE
        self.straddles = not (self.small or self.path_limits or self.bounding)

    @property
    def fatalities(self) -> Array:
        """The share of each compartment at T that the cost counts as dead: (stages, A, N)."""
        shares = np.zeros(self.network.initial.shape)
        shares[1:-1], shares[-1] = self.network.fatality_infectious, self.network.fatality_removed
        return shares

    def usage(self, limit: Limit) -> Array:
        """The tests a day that each input, at level 1, counts against a limit on tests."""
        usage = np.zeros(len(self.levers))
        usage[: len(self.network.names)] = self.dynamics.visitors * self.dynamics.members(limit)
        return usage

    def _most(self, lever: int) -> float:
        schedule = self.levers[lever].schedule
        return self.levers[lever].maximum if self.levers[lever].optimize else max((p[2] for p in schedule), default=0)

    def _place_limits(self) -> None:
        """A limit that just lowers some controls' upper bounds is served as those bounds, and kept in `bounding`."""
        self.upper = self.maximum.copy()
        self.bounding: list[tuple[Limit, np.ndarray]] = []
        self.path_limits: list[Limit] = []
        self.total_limits: list[Limit] = []
        regions = len(self.network.names)
        for limit in self.network.limits:
            levers = np.flatnonzero(self.usage(limit))
            if limit.kind.startswith("doses"):
                levers = regions + np.flatnonzero(self.dynamics.members(limit))
            levers = np.array([i for i in levers.tolist() if i < len(self.levers) and self._most(i) > 0], np.intp)
            alone = limit.kind == "tests_per_day" and len(levers) == 1
            if limit.kind != "infectious" and (alone or limit.value == 0) and np.isin(levers, self.controls).all():
                bounded = np.searchsorted(self.controls, levers)
                level = limit.value / self.usage(limit)[levers[0]] if alone else 0.0
                self.upper[bounded] = np.minimum(self.upper[bounded], level)
                self.bounding.append((limit, bounded))
            else:
                (self.total_limits if limit.kind.endswith("total") else self.path_limits).append(limit)

    def _rations(self) -> Rations | None:
        limits = self.path_limits + self.total_limits
        if not all(limit.kind.startswith("tests") for limit in limits):
            return None
        usage = np.array([self.usage(limit) for limit in limits]).reshape(len(limits), len(self.levers))
        index = np.append(np.arange(self.limit_count), self.network.initial.size + np.arange(len(self.total_limits)))
        return Rations(
            usage, np.array([limit.value for limit in limits]), np.arange(len(limits)) >= self.limit_count, index
        )

    def scheduled(self, times: Array) -> Array:
        return self.levels[np.searchsorted(self.breaks, times, side="right")]

    def linearize(self, y: Array, v: Array) -> tuple[Array, Pullback]:
        return self.dynamics.linearize(y, v)

    def limits(self, y: Array, v: Array) -> Array:
        return self.dynamics.measures(y, v) @ self.dynamics.path_rows.T - self.ceilings

    def limit_scale(self, y: Array, v: Array) -> Array:
        return np.where(self.ceilings > 0, self.ceilings, 1.0)

    def terminal(self, y: Array) -> tuple[Array, Array]:
        return y @ self.final_prices, self.final_prices + np.zeros(y.shape)

    def express(self, kind: type) -> Symbolic:
        y, v = kind.sym("y", len(self.initial)), kind.sym("v", len(self.levers))  # type: ignore[attr-defined]
        rates, measured = self.dynamics.express(y, v)
        return Symbolic(y, v, rates, measured - ca.DM(self.ceilings), ca.dot(ca.DM(self.final_prices), y))
