"""The equations of docs/model.md, in two forms that a test holds equal.

The NumPy form, with its adjoint written out, serves large networks. The CasADi form serves collocation and small ones.
Compartments are arrays (..., A, N).
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from ocp.epidemic.network import Limit, Network
from ocp.epidemic.travel import Travel, constant
from ocp.policy import Array
from ocp.solver.system import Pullback

MEASURES = ("tests", "doses", "infectious")
MATRIX_GROUPS = 2  # regions times statuses; beyond, forming the matrix of the force takes more than it saves


class Dynamics:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.shape = network.initial.shape
        self.statuses, self.regions = network.gamma.shape
        self.latent = network.model != "sir"
        self.contact = network.beta / (network.population if network.incidence == "frequency" else 1.0)
        self.susceptible = Travel(network.susceptible_weights)
        same = all(a is b for a, b in zip(network.susceptible_weights, network.infectious_weights, strict=True))
        self.infectious = self.susceptible if same else Travel(network.infectious_weights)
        # The cost counts travelers by the plain weights. Where these are the infectious ones, one product serves both.
        plain = all(weights is network.weights for weights in network.infectious_weights)
        self.plain = self.infectious if plain else Travel((network.weights,))
        self.visitors = self.plain.arriving(np.tile(network.population, (len(self.plain.away), 1)))[0]
        self.bill = network.paying * network.test * self.visitors
        self.positive, self.dose = network.paying * network.positive, network.paying * network.dose
        # Weights, for each pair of statuses, of meeting one's own region's infectious abroad.
        self.compatriots = (
            []
            if network.compatriot_contacts
            else [Travel([ws * wi for wi in network.infectious_weights]) for ws in network.susceptible_weights]
        )
        self.size = self.susceptible.links + self.infectious.links + 10 * network.initial.size

    def members(self, limit: Limit) -> np.ndarray:
        return self.network.paying if limit.region is None else np.arange(self.regions) == limit.region

    def track(self, path: Sequence[Limit], totals: Sequence[Limit]) -> None:
        """Set which sums of `measures` are limited along the path, and which accumulate in the state."""
        rows = np.zeros((len(path) + len(totals), len(MEASURES), self.regions))
        for row, limit in zip(rows, [*path, *totals], strict=True):
            row[MEASURES.index(limit.kind.split("_")[0])] = self.members(limit)
        self.path_rows, self.total_rows = np.split(rows.reshape(len(rows), len(MEASURES) * self.regions), [len(path)])

    def split(self, y: Array) -> Array:
        """A view of the compartments, or of their costates, as (..., stages, A, N)."""
        return y[..., : self.network.initial.size].reshape(y.shape[:-1] + self.shape)

    def measures(self, y: Array, v: Array) -> Array:
        """Tests a day, doses a day and the infectious, region by region."""
        x, n = self.split(y), self.regions
        tests = v[..., :n] * self.visitors
        doses = v[..., n:] * x[..., 0, 0, :] if self.statuses == 2 else np.zeros_like(tests)
        return np.concatenate([tests, doses, x[..., -2, :, :].sum(axis=-2)], axis=-1)

    def _by_contact(self, present: Array, contact: Array) -> Array:
        if self.statuses == 1:
            return contact[0] * present
        return contact[:, 0] * present[..., :1, :] + contact[:, 1] * present[..., 1:, :]

    def _compatriot_rates(self, passing: Array) -> Array:
        """The force on status a from one infectious compatriot of status b abroad: (..., a, b, N)."""
        return np.stack([pair.visiting(self.contact[a] * passing) for a, pair in enumerate(self.compatriots)], axis=-3)

    def linearize(self, y: Array, v: Array) -> tuple[Array, Pullback]:
        network, n, vaccinating = self.network, self.regions, self.statuses == 2
        x = self.split(y)
        s, i = x[..., 0, :, :], x[..., -2, :, :]
        u, theta = v[..., :n], v[..., n:]
        passing = (1 - network.test_sensitivity * u)[..., None, :]
        arriving = self.infectious.arriving(i)
        pressure = self._by_contact(self.infectious.home * i + passing * arriving, self.contact)
        force = self.susceptible.home * pressure + self.susceptible.visiting(pressure)
        if self.compatriots:
            # Rounding must not leave a force below 0 where the dropped term was all of it.
            dropped = self._compatriot_rates(passing)
            force = np.maximum(force - (dropped * i[..., None, :, :]).sum(axis=-2), 0)
        counted = arriving if self.plain is self.infectious else self.plain.arriving(i)
        price = self.bill + self.positive * (
            counted[..., 0, :] + counted[..., 1, :] if vaccinating else counted[..., 0, :]
        )

        rates = np.empty(y.shape)
        dx = self.split(rates)
        infections = s * force
        recoveries = np.multiply(network.gamma, i, out=dx[..., -1, :, :])
        np.negative(infections, out=dx[..., 0, :, :])
        onsets = infections
        if self.latent:
            onsets = network.sigma * x[..., 1, :, :]
            np.subtract(infections, onsets, out=dx[..., 1, :, :])
        np.subtract(onsets, recoveries, out=dx[..., -2, :, :])
        rates[..., -1] = np.vecdot(u, price)
        if vaccinating:
            doses = theta * s[..., 0, :]
            dx[..., 0, 0, :] -= doses
            dx[..., 0, 1, :] += doses
            rates[..., -1] += doses @ self.dose
        if len(self.total_rows):
            rates[..., network.initial.size : -1] = self.measures(y, v) @ self.total_rows.T

        def pull(costate: Array, multiplier: Array | None = None) -> tuple[Array, Array]:
            """The same lines in reverse. Each `d_name` is dH/d(name)."""
            lam, money = self.split(costate), costate[..., -1:]
            d_y, d_v = np.zeros(y.shape), np.empty(v.shape)
            d_x = self.split(d_y)
            d_infections = lam[..., 1, :, :] - lam[..., 0, :, :]
            np.multiply(d_infections, force, out=d_x[..., 0, :, :])
            d_force = d_infections * s
            d_pressure = self.susceptible.home * d_force + self.susceptible.arriving(d_force)
            d_present = self._by_contact(d_pressure, self.contact.swapaxes(0, 1))
            d_passing = d_present * arriving
            d_i = self.infectious.home * d_present + network.gamma * (lam[..., -1, :, :] - lam[..., -2, :, :])
            d_arriving, d_counted = d_present * passing, (money * self.positive * u)[..., None, :]
            if self.plain is self.infectious:
                d_arriving += d_counted
            else:
                d_i += self.plain.visiting(d_counted)
            d_i += self.infectious.visiting(d_arriving)
            for a, pair in enumerate(self.compatriots):
                d_i -= d_force[..., a, None, :] * dropped[..., a, :, :]
                d_passing -= self.contact[a] * pair.arriving(d_force[..., a, None, :] * i)
            d_v[..., :n] = money * price - network.test_sensitivity * d_passing.sum(axis=-2)
            if self.latent:
                np.multiply(network.sigma, lam[..., 2, :, :] - lam[..., 1, :, :], out=d_x[..., 1, :, :])
            d_doses = money * self.dose
            if len(self.path_rows) or len(self.total_rows):
                d_measures = costate[..., network.initial.size : -1] @ self.total_rows
                if multiplier is not None:
                    d_measures = d_measures + multiplier @ self.path_rows
                d_v[..., :n] += d_measures[..., :n] * self.visitors
                d_doses = d_doses + d_measures[..., n : 2 * n]
                d_i += d_measures[..., None, 2 * n :]
            d_x[..., -2, :, :] = d_i
            if vaccinating:
                d_doses = d_doses + lam[..., 0, 1, :] - lam[..., 0, 0, :]
                d_x[..., 0, 0, :] += d_doses * theta
                d_v[..., n:] = d_doses * s[..., 0, :]
            return d_y, d_v

        return rates, pull

    def express(self, y: Any, v: Any) -> tuple[Any, Any]:
        """The rates, and the limited sums of `measures`, for SX or MX symbols. Compartments are (N, A) here."""
        network, n, statuses = self.network, self.regions, self.statuses
        x = ca.horzsplit(ca.reshape(y[: network.initial.size], n, -1), statuses)
        s, i, u = x[0], x[-2], v[:n]
        passing = 1 - _numbers(network.test_sensitivity) * u
        arriving = self.infectious.express(i, arriving=True)
        few = n * statuses <= MATRIX_GROUPS
        force = self._force_by_matrix(i, passing) if few else self._force_by_place(i, passing, arriving)
        entering = s * force
        doses = v[n:] * s[:, 0] if statuses == 2 else ca.DM(n, 1)
        rates = [(ca.horzcat(-doses, doses) if statuses == 2 else 0) - entering]
        for stage, rate in [(x[1], network.sigma)] * self.latent + [(i, network.gamma)]:
            leaving = _numbers(rate.T) * stage
            rates.append(entering - leaving)
            entering = leaving
        counted = _across(arriving) if self.plain is self.infectious else self.plain.express(_across(i), arriving=True)
        cost = ca.dot(u, _numbers(self.bill) + _numbers(self.positive) * counted) + ca.dot(_numbers(self.dose), doses)
        measures = ca.vertcat(u * _numbers(self.visitors), doses, _across(i))
        totals, limited = (
            constant(rows) @ measures if len(rows) else y[:0, 0] for rows in (self.total_rows, self.path_rows)
        )
        return ca.densify(ca.vertcat(ca.vec(ca.hcat([*rates, entering])), totals, cost)), ca.densify(limited)

    def _force_by_place(self, i: Any, passing: Any, arriving: Any) -> Any:
        passing = ca.repmat(passing, 1, self.statuses)
        present = _numbers(self.infectious.home.T) * i + passing * arriving
        contact = [_numbers(rates.T) for rates in self.contact]
        pressure = ca.hcat([_across(rates * present) for rates in contact])
        force = _numbers(self.susceptible.home.T) * pressure + self.susceptible.express(pressure)
        if self.compatriots:
            pairs = zip(self.compatriots, contact, strict=True)
            force -= ca.hcat([_across(i * pair.express(rates * passing)) for pair, rates in pairs])
        return force

    def _force_by_matrix(self, i: Any, passing: Any) -> Any:
        """The same, summed over the places first. The matrix holds no state, so one serves all the stages of a step."""
        network, size, own = self.network, self.statuses * self.regions, np.eye(self.regions)
        # Status a of region r meets status b of region k in place j.
        weights = np.array(network.susceptible_weights), self.contact, np.array(network.infectious_weights)
        meetings = np.einsum("arj,abj,bkj->bkarj", *weights)
        at_home = meetings * own[:, None, None]
        visiting = (meetings - at_home) * (1 - bool(self.compatriots) * own)[:, None, :, None]
        entries = constant(visiting.reshape(size**2, -1)) @ passing + _numbers(at_home.sum(axis=-1).ravel())
        return ca.reshape(ca.reshape(entries, size, size) @ ca.vec(i), self.regions, self.statuses)

    def fastest_rate(self) -> float:
        """A bound on the rates of growth and decay, from a population that is wholly susceptible."""
        network = self.network

        def force(infectious: Array) -> Array:
            spread = np.broadcast_to(infectious, network.gamma.shape)
            present = self.infectious.home * spread + self.infectious.arriving(spread)
            pressure = self.contact.max(axis=(0, 1)) * present.max(axis=0) * np.ones(network.gamma.shape)
            return (self.susceptible.home * pressure + self.susceptible.visiting(pressure)).max(axis=0)

        # Power iteration, and the Collatz-Wielandt bound, for the infections a day that one case causes.
        cases = network.population
        for _ in range(8):
            caused = network.population * force(cases)
            beta, cases = float((caused / cases).max()), cases / cases.max() * 1e-3 + caused / (caused.max() or 1.0)
        sigma, gamma = float(network.sigma.max()), float(network.gamma.max())
        if self.latent:
            beta = (sigma + gamma) / 2 + np.sqrt((sigma - gamma) ** 2 / 4 + sigma * beta)
        # A small region among many visitors can be emptied of susceptibles faster than any wave grows.
        return float(max(beta, gamma, force(network.population).max() / 3))


def _numbers(values: Array) -> ca.DM:
    """CasADi converts a list several times as fast as an array, above all within an operator."""
    return ca.DM(values.tolist())


def _across(columns: Any) -> Any:
    """The sum over statuses."""
    return columns if columns.size2() == 1 else operator.add(*ca.horzsplit(columns))
