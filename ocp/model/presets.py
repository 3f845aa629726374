"""The paper's three models, stated as compartments. docs/model.md gives their equations.

The graph depends on which options a network uses, and never on the values of its rates and prices.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from itertools import product

import numpy as np

from ocp.arrays import Array
from ocp.model.builder import Compartments
from ocp.model.compartments import CompartmentModel
from ocp.model.network import Limit, Network, RegionControl
from ocp.model.travel import TravelMatrix

_ROUNDING = 1e-12  # a share at home that is further than this from 1 - away is kept as it was given
_SUFFIXES = ("", "_v")


def preset(network: Network, like: CompartmentModel | None = None) -> CompartmentModel:
    """The network's model. `like` is the preset of a network with the same travel, whose matrices are then reused.

    Its definitions include `tests` and `positives` (a day) and `dead` (persons, as the cost counts them).
    """
    return _Preset(network, like.data.travel if like else {}, editable=False).builder._assembled()


def editable_preset(network: Network) -> Compartments:
    """The same model as a person would write it: one number where all regions agree, and no cost that is always 0."""
    return _Preset(network, {}, editable=True).builder


class _Preset:
    def __init__(self, network: Network, converted: Mapping[str, TravelMatrix], editable: bool) -> None:
        self.network, self.converted, self.editable = network, converted, editable
        self.statuses = _SUFFIXES[: len(network.gamma)]
        self.builder = Compartments(
            network.horizon,
            network.population,
            regions=network.names,
            start=network.start,
            decide_every=network.decide_every,
        )
        self.stated = self.builder._stated
        self.matrices: dict[tuple[int, ...], str] = {}  # names, by the identity of the arrays they come from
        persons = network.initial.reshape(-1, len(network.names))
        for index, name in enumerate(network.compartments):
            self.builder.compartment(name, persons[index] if index else 0)
        self.matrix(network.weights, "")
        self.testing = self.control("testing", network.testing, "share_tested")
        self.vaccination = self.control("vaccination", network.vaccination, "dose_rate") if self.statuses[1:] else ""
        self.transitions(self.forces())
        self.costs()
        self.limits()

    def parameter(self, name: str, values: Array) -> str:
        if name not in self.stated.names:
            self.builder.parameter(name, values[0] if self.editable and (values == values[0]).all() else values)
        return name

    def series(self, name: str, days: Array, values: Array) -> str:
        shared = self.editable and (values == values[:, :1]).all()
        self.builder.series(name, dict(zip(days.tolist(), values[:, 0] if shared else values, strict=True)))
        return name

    def define(self, name: str, text: str) -> str:
        self.builder.define(name, text)
        return name

    def matrix(self, weights: Array, name: str) -> str:
        """The matrix's name in the model, which is that of its first use."""
        if (id(weights),) not in self.matrices:
            self.matrices[id(weights),] = name
            self.builder.travel(self.converted.get(name) or TravelMatrix.from_dense(weights), name=name)
        return self.matrices[id(weights),]

    def both_abroad(self, susceptible: Array, infectious: Array, name: str) -> str:
        """The matrix of the chance that two residents of one region are in the same other region."""
        key = tuple(sorted((id(susceptible), id(infectious))))
        if key not in self.matrices:
            self.matrices[key] = name
            links = self.stated.travel[self.matrices[id(susceptible),]]
            if name not in self.converted:
                weights = links.weights * infectious[links.origins, links.destinations]
                kept = weights > 0
                links = TravelMatrix(links.regions, links.origins[kept], links.destinations[kept], weights[kept])
            self.builder.travel(self.converted.get(name, links), name=name)
        return self.matrices[key]

    def home(self, weights: Array) -> str:
        """The share of residents who are at home."""
        name = self.matrices[id(weights),]
        if abs(weights.diagonal() + self.stated.travel[name].away - 1).max() > _ROUNDING:
            return self.parameter(f"home_{name}".rstrip("_"), weights.diagonal())
        return f"(1 - visiting(1, {name}))" if name else "(1 - away)"

    def control(self, name: str, settings: tuple[RegionControl, ...], total: str) -> str:
        """The name of the level in each region, chosen or scheduled. It is empty if the level is always 0."""
        network, terms = self.network, []
        chosen = [region for region, setting in zip(network.names, settings, strict=True) if setting.optimize]
        if chosen:
            usual = next(setting.maximum for setting in settings if setting.optimize)
            most = np.array([setting.maximum if setting.optimize else usual for setting in settings])
            regions = None if len(chosen) == len(settings) else chosen
            self.builder.control(name, self.parameter(f"max_{name}", most), per="region", regions=regions)
            terms.append(name)
        edges = {time for setting in settings for piece in setting.schedule for time in piece[:2]}
        days = np.array(sorted({0.0, *(time for time in edges if 0 < time < network.horizon)}))
        levels = np.zeros((len(days), len(settings)))
        for index, setting in enumerate(settings):
            for start, end, level in setting.schedule:
                levels[(days >= start) & (days < end), index] = level
        # A fixed rate of vaccination stays in the graph at 0, since a sensitivity moves it from there.
        if edges or (name == "vaccination" and len(chosen) < len(settings) and not (self.editable and chosen)):
            fixed = f"fixed_{name}"
            terms.append(self.series(fixed, days, levels) if len(days) > 1 else self.parameter(fixed, levels[0]))
        return self.define(total, " + ".join(terms)) if len(terms) > 1 else "".join(terms)

    def beta(self, a: int, b: int) -> str:
        network = self.network
        name = f"beta_{'uv'[a]}{'uv'[b]}" if self.statuses[1:] else "beta"
        if network.beta_series is None:
            return self.parameter(name, network.beta[a, b])
        days, values = network.beta_series
        # A sensitivity moves `beta`, and so every step by the same amount.
        return self.series(name, days, values[:, a, b] + (network.beta[a, b] - values[0, a, b]))

    def forces(self) -> list[str]:
        """The force of infection on each status."""
        network, statuses = self.network, list(enumerate(self.statuses))
        betas = {(a, b): self.beta(a, b) for (a, _), (b, _) in product(statuses, statuses)}
        caught = (
            f"{self.parameter('test_sensitivity', network.test_sensitivity)}*{self.testing}" if self.testing else ""
        )
        susceptible = [self.matrix(network.susceptible_weights[a], f"susceptible{v}") for a, v in statuses]
        infectious = [self.matrix(network.infectious_weights[b], f"infectious{v}") for b, v in statuses]
        usual = (
            network.incidence == "frequency" and network.compatriot_contacts and susceptible + infectious == ["", ""]
        )
        if usual and self.home(network.weights) == "(1 - away)":
            return [f"force(beta, I, {caught})" if caught else "force(beta, I)"]

        passing = f"{self.define('undetected', f'1 - {caught}')}*" if caught else ""
        divided = "/population" if network.incidence == "frequency" else ""
        for b, v in statuses:
            present = (
                f"{self.home(network.infectious_weights[b])}*I{v} + {passing}{_by('arriving', f'I{v}', infectious[b])}"
            )
            self.define(f"present{v}", f"mix(({present}){divided})" if divided else f"mix({present})")
        forces = []
        for a, v in statuses:
            risk = self.define(f"risk{v}", " + ".join(f"{betas[a, b]}*present{w}" for b, w in statuses))
            force = f"{self.home(network.susceptible_weights[a])}*{risk} + {_by('visiting', risk, susceptible[a])}"
            for b, w in [] if network.compatriot_contacts else statuses:
                name = f"compatriots{betas[a, b].removeprefix('beta')}"
                pair = self.both_abroad(network.susceptible_weights[a], network.infectious_weights[b], name)
                force += f" - visiting({passing}{betas[a, b]}{divided}, {pair})*I{w}"
            forces.append(self.define(f"exposure{v}", force))
        return forces

    def transitions(self, forces: list[str]) -> None:
        network, builder = self.network, self.builder
        for a, v in enumerate(self.statuses):
            builder.transition(f"infections{v}", f"S{v}", f"{network.stages[1]}{v}", rate=forces[a])
            if network.model != "sir":
                builder.transition(f"onsets{v}", f"E{v}", f"I{v}", rate=self.parameter(f"sigma{v}", network.sigma[a]))
            builder.transition(f"recoveries{v}", f"I{v}", f"R{v}", rate=self.parameter(f"gamma{v}", network.gamma[a]))
        if self.vaccination:
            builder.transition("doses", "S", "S_v", rate=self.vaccination)

    def costs(self) -> None:
        network, builder = self.network, self.builder
        running = dict.fromkeys(() if self.editable else ("tests", "positives", "doses"), "0")
        if self.testing:
            builder.parameter("stay", network.stay)
            # Tests count travelers by the plain weights. Where the force has these products, they serve both.
            shared = all(weights is network.weights for weights in network.infectious_weights)
            visitors = self.over("arriving(I{v})") if shared else f"arriving({self.over('I{v}')})"
            self.define("tests", f"arriving(population)/stay*{self.testing}")
            self.define("positives", f"{self.testing}*{_factor(visitors)}/stay")
            running["tests"] = f"{self.parameter('test', network.test)}*tests"
            running["positives"] = f"{self.parameter('positive', network.positive)}*positives"
        elif not self.editable or any(limit.kind.startswith("tests") for limit in network.limits):
            self.define("tests", "0*away")
            self.define("positives", "tests")
        if self.vaccination:
            running["doses"] = f"{self.parameter('dose', network.dose)}*doses"
        self.spending = " + ".join(part for part in running.values() if part != "0") or "0*away"
        for a, v in enumerate(self.statuses):
            self.parameter(f"fatality_removed{v}", network.fatality_removed[a])
            self.parameter(f"fatality_infectious{v}", network.fatality_infectious[a])
        infected = "I{v}" if network.model == "sir" else "(E{v} + I{v})"
        self.define("dead", self.over("fatality_removed{v}*R{v} + fatality_infectious{v}*" + infected))
        paying = None if network.paying.all() else [network.names[index] for index in np.flatnonzero(network.paying)]
        builder.minimize(running, {"deaths": f"{self.parameter('death', network.death)}*dead"}, paying)
        # The deaths are the rate at which `dead` changes.
        deaths = "fatality_infectious{v}*(infections{v} - recoveries{v}) + fatality_removed{v}*recoveries{v}"
        builder.outcomes(self.over("infections{v}"), self.over(deaths), spending=list(running))

    def over(self, term: str) -> str:
        """The sum of a term over the statuses."""
        return " + ".join(term.format(v=v) for v in self.statuses)

    def limits(self) -> None:
        network = self.network
        regional = Counter(limit.kind for limit in network.limits if limit.region is not None and not limit.changes)
        joined: dict[str, list[Limit]] = {kind: [] for kind, count in regional.items() if self.editable and count > 1}
        for limit in network.limits:
            if limit.kind in joined and limit.region is not None and not limit.changes:
                joined[limit.kind].append(limit)
                continue
            own = "" if limit.region is None else f"_{limit.region + 1}"
            ceiling = f"most_{limit.kind}{own}"
            if limit.changes:
                self.builder.series(ceiling, {0.0: limit.value, **dict(limit.changes)})
            else:
                self.builder.parameter(ceiling, limit.value)
            members = network.paying if limit.region is None else np.arange(len(network.names)) == limit.region
            used = self.used(limit.kind, members, f"in_region{own}" if own else "pays", "sum")
            self.builder.subject_to(f"{used} <= {ceiling}", network.limit_name(limit))
        for kind, limits in joined.items():
            members, ceilings = np.zeros(len(network.names), dtype=bool), np.ones(len(network.names))
            for limit in limits:
                members[limit.region], ceilings[limit.region] = True, limit.value
            used = self.used(kind, members, f"limits_{kind}", "sum_groups")
            self.builder.subject_to(f"{used} <= {self.parameter(f'own_{kind}', ceilings)}", f"{kind} by region")

    def used(self, kind: str, members: np.ndarray, mask: str, total: str) -> str:
        """What a limit of this kind counts in the member regions."""
        measure = {"infectious": self.over("I{v}"), "spending_total": self.spending}.get(kind, kind.partition("_")[0])
        if not members.all():
            measure = f"{self.parameter(mask, members.astype(float))}*{_factor(measure)}"
        return f"cumulative({total}({measure}))" if kind.endswith("total") else f"{total}({measure})"


def _factor(text: str) -> str:
    return f"({text})" if "+" in text else text


def _by(function: str, argument: str, matrix: str) -> str:
    return f"{function}({argument}, {matrix})" if matrix else f"{function}({argument})"
