"""A scenario as a game: each player's controls, cost and limits, and its problem given the others' policies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocp.arrays import Index, union
from ocp.compile.compartments.limits import excess
from ocp.compile.compartments.system import CompiledModel
from ocp.compile.constraints import BoundLimit, Limit
from ocp.compile.ensemble.system import EnsembleEquations, ensemble
from ocp.compile.system import Schedule, System
from ocp.errors import ScenarioError, listed
from ocp.model.graph import Axes, Node
from ocp.results.analysis import CompartmentAnalysis, PresetAnalysis, analysis_of
from ocp.results.outputs import outputs_of
from ocp.scenario.loading import Scenario
from ocp.solver.controls import ControlTrajectory, Multipliers
from ocp.solver.mesh import locate


class Role(NamedTuple):
    """A region that has controls."""

    name: str
    system: System  # the whole scenario, with this region's cost alone
    controls: Index
    limits: list[int]  # their places in the system's


class Game:
    def __init__(self, scenario: Scenario) -> None:
        """Raises ScenarioError if a control or a limit is shared among the players."""
        analysis = analysis_of(scenario)
        if not isinstance(analysis, CompartmentAnalysis):
            raise ScenarioError(f"{scenario.name}: an equilibrium needs regions, and this is a custom problem.")
        self.name, self.analysis, self.model = scenario.name, analysis, analysis.model
        self._owners = self._control_owners(scenario)
        limit_owners = np.array(list(self._limit_owners()), dtype=int)
        self.roles = [
            Role(
                self.model.regions[region],
                self._own_cost(region),
                np.flatnonzero(self._owners == region),
                np.flatnonzero(limit_owners == region).tolist(),
            )
            for region in sorted(set(self._owners.tolist()))
        ]

    def _control_owners(self, scenario: Scenario) -> Index:
        outputs, regions = outputs_of(scenario), self.model.regions
        if not outputs.controls:
            raise ScenarioError(f"{self.name}: no region has a control to choose; {outputs.no_control_cure}.")
        places, owners = {name: region for region, name in enumerate(regions)}, []
        for name in self.analysis.system.controls.names:
            region = outputs.controls[name].region
            if not region and len(regions) > 1:
                raise ScenarioError(
                    f"{self.name}: the control {name} is one for all regions, so no region can change it alone. "
                    "Give it `per: region`, or use `ocp run`."
                )
            owners.append(places.get(region, 0))
            if not self.model.paying[owners[-1]]:
                raise ScenarioError(
                    f"{self.name}: {region} chooses {name} but pays no cost, so it has no reason to prefer any policy. "
                    "Add it to the paying regions."
                )
        return np.array(owners)

    def _limit_owners(self) -> Iterator[int]:
        """A limit belongs to the player whose controls it counts; failing that, to the region of its states."""
        analysis, regions = self.analysis, self.model.regions
        limits, players = iter(analysis.system.limits), set(self._owners.tolist())
        for k, (constraint, placed) in enumerate(zip(self.model.constraints, analysis.compiled.placed, strict=True)):
            for element, involves in enumerate(placed.involves):
                limit, owners = next(limits), set(self._owners[involves].tolist())
                if isinstance(analysis, PresetAnalysis) and (own := analysis.network.limits[k].region) is not None:
                    owners = {own}
                elif not owners:
                    owners = {element % len(regions)} if excess(constraint).axes & Axes.REGION else players
                if len(owners) > 1:
                    raise ScenarioError(
                        f"{self.name}: the limit {limit.name} is shared by {listed(regions[i] for i in sorted(owners))}"
                        ". What one may do then depends on what the others take, and many divisions of it would be "
                        "equilibria. Give each region a limit of its own, or use `ocp run`."
                    )
                yield min(owners)

    def _own_cost(self, region: int) -> System:
        model, share = self.model, 1 / int(self.model.paying.sum())

        def own(parts: Mapping[str, Node]) -> dict[str, Node]:
            return {label: part if part.axes & Axes.REGION else part * share for label, part in parts.items()}

        costs = own(model.running_cost), own(model.terminal_cost)
        paying = np.arange(len(model.regions)) == region
        alone = replace(model, paying=paying, running_cost=costs[0], terminal_cost=costs[1])
        system = CompiledModel(alone, self.analysis.compiled).system
        return replace(self.analysis.system, equations=system.equations, parameters=system.parameters)


def response_system(role: Role, profile: ControlTrajectory) -> System:
    """The player's own problem, in which the others' controls follow the profile as a schedule."""
    system, own = role.system, role.controls
    limits = [system.limits[k] for k in role.limits]
    if any(not isinstance(one, BoundLimit) for one in system.limits):
        system = ensemble([system], [1.0], [limits])
        limits = list(system.limits)
    controls, path = system.controls, system.path
    others = np.setdiff1d(np.arange(len(controls.names)), own, assume_unique=True)
    breaks = union(system.schedule.breaks, profile.times[1:-1][profile.changes()[:, others].any(axis=1)])
    starts = np.append(0.0, breaks)
    values = system.schedule.at(starts)
    values[:, controls.columns[others]] = profile.values_of(locate(profile.times, starts))[:, others]
    fields = {name: getattr(controls, name)[own] for name in ("columns", "lower", "upper", "stated_upper", "affine")}
    return replace(
        system,
        controls=replace(controls, names=tuple(controls.names[j] for j in own), **fields),
        schedule=Schedule(breaks, values),
        path=replace(path, involves=path.involves[:, own], nonlinear=path.nonlinear[:, own]),
        limits=tuple(_among(one, own) for one in limits),
        multistart=True,
    )


def in_whole_system(role: Role, response: System, multipliers: Multipliers) -> Multipliers:
    """A response's multipliers, with a column for each constraint of the scenario and each of its states."""
    if not isinstance(response.equations, EnsembleEquations):
        return multipliers
    (member,) = response.equations.members
    limits = np.zeros((len(multipliers.limits), len(role.system.path.involves)))
    limits[:, member.rows] = multipliers.limits
    return Multipliers(multipliers.times, limits, multipliers.final[member.states])


def _among(limit: Limit, controls: Index) -> Limit:
    return (
        replace(limit, controls=np.searchsorted(controls, limit.controls)) if isinstance(limit, BoundLimit) else limit
    )
