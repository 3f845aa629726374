"""What differs between the kinds of model on the way to and from the solver. A new kind is one more class here."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ocp.arrays import Array
from ocp.compile.compartments.system import CompiledModel
from ocp.compile.system import Parameter, System
from ocp.errors import ScenarioError
from ocp.model.baselines import baseline_network
from ocp.model.compartments import CompartmentModel
from ocp.model.graph import constant
from ocp.model.network import Network
from ocp.model.presets import preset
from ocp.paper.analytic import Analytic, compare, is_paper_setting
from ocp.paper.windows import preset_problem, testing_controls, with_testing
from ocp.policy import Policy
from ocp.results.epidemic.by_population import Baseline, by_population
from ocp.results.epidemic.cautions import last_case, negative_compartment, no_epidemic, unfinished_wave
from ocp.results.epidemic.outcome import final_values, outcome_of
from ocp.results.epidemic.parameters import declared_parameters, network_parameters
from ocp.results.names import iso_date
from ocp.results.records import Outcome, SolutionRecord
from ocp.results.trajectory import Trajectory
from ocp.scenario.loading import Scenario
from ocp.solver.attempts import Answer
from ocp.solver.controls import ControlTrajectory, Multipliers, minimum_controls
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.integrate.states import StateTrajectory, cost_of, simulate
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.findings import LimitState
from ocp.solver.verify.verifier import Verification

if TYPE_CHECKING:
    from ocp.model.problem import Problem, Statement

MOST_STEPS = 300_000


class Comparisons(NamedTuple):
    """Fields of a solution that set its policy beside others."""

    baselines: Mapping[str, float] = {}
    baseline_policies: Mapping[str, Policy] = {}
    analytic: Analytic | None = None
    warnings: Sequence[str] = ()


class Analysis:
    """A model's system, and what is said of its trajectories. The defaults say nothing."""

    system: System
    in_days = False  # whether time is in days

    def moment(self, time: float) -> str:
        return f"at t = {time:.6g}"

    def place(self, limit: str) -> str:
        """Where a limit applies, if its name does not say."""
        return ""

    def parameters(self) -> Iterator[Parameter]:
        raise NotImplementedError

    def outcome(self, trajectory: StateTrajectory) -> Outcome | None:
        return None

    def fault(self, trajectory: StateTrajectory) -> str:
        """Why the trajectory makes no sense for this model, whatever the checks say."""
        return ""

    def warnings(self, trajectory: StateTrajectory, outcome: Outcome | None) -> list[str]:
        return []

    def compare(self, verification: Verification, feasible: bool, report: Callable[[str], None]) -> Comparisons:
        return Comparisons()

    def baseline_policies(self, trajectory: StateTrajectory, feasible: bool) -> dict[str, Policy]:
        """The policies to set beside this one."""
        return {}

    def readable(
        self, trajectory: StateTrajectory, multipliers: Multipliers, extremal: Extremal | None = None
    ) -> Trajectory:
        return Trajectory(trajectory, multipliers, extremal)

    def stated_limits(self, limits: Iterable[LimitState]) -> Iterable[LimitState]:
        """One for each limit that the user stated."""
        return limits

    def lifted(self, policy: ControlTrajectory, times: Array) -> ControlTrajectory:
        """A stated policy with any controls that the system adds, which may change at these times too."""
        return policy

    def as_stated(self, solution: SolutionRecord, answer: Answer) -> SolutionRecord:
        """Without any controls that the system adds."""
        return solution


class CustomAnalysis(Analysis):
    def __init__(self, problem: Problem) -> None:
        self.problem, self.statement = problem, problem.statement()
        self.system = _custom_system(self.statement)

    def parameters(self) -> Iterator[Parameter]:
        """Not those that move the horizon or the periods, since derivatives are taken on a fixed mesh."""

        def moved(name: str, step: float) -> System:
            return _custom_system(self.problem.copy({name: self.statement.parameters[name] + step}).statement())

        timing = self.system.horizon, self.system.period
        for name, value in self.statement.parameters.items():
            step = 1e-6 * (abs(value) or 1.0)
            with suppress(ScenarioError):  # a step may take an end value past a bound
                systems = {own: moved(name, own) for own in (step, -step)}
                if all((one.horizon, one.period) == timing for one in systems.values()):
                    yield Parameter(f"parameters.{name}", value, step, systems.__getitem__)


def _custom_system(statement: Statement) -> System:
    from ocp.compile.custom import custom_system

    return custom_system(statement)


class CompartmentAnalysis(Analysis):
    in_days = True
    too_fast = "Check the units of the rates, which are per day."

    def __init__(self, name: str, model: CompartmentModel) -> None:
        self.model, self.compiled = model, CompiledModel(model)
        self.system = self.compiled.system
        if model.regions == ("all",):  # the name that the builder gives to a population without regions
            limits = tuple(replace(one, name=one.name.replace("[all]", "", 1)) for one in self.system.limits)
            self.system = replace(self.system, limits=limits)
        if not (rate := self.system.scales.rate) * model.horizon <= MOST_STEPS:
            raise ScenarioError(
                f"{name}: infection moves at {rate:.3g} a day, too fast to follow for {model.horizon:g} days. "
                f"{self.too_fast}"
            )

    def moment(self, time: float) -> str:
        date = iso_date(self.model.start, time)
        return f"on day {time:.1f}" + (f" ({date})" if date else "")

    def parameters(self) -> Iterator[Parameter]:
        return declared_parameters(self.compiled)

    def outcome(self, trajectory: StateTrajectory) -> Outcome:
        return outcome_of(self.compiled, trajectory, self.model.outcomes, transitions=True)

    def fault(self, trajectory: StateTrajectory) -> str:
        return negative_compartment(self.model, trajectory)

    def compare(self, verification: Verification, feasible: bool, report: Callable[[str], None]) -> Comparisons:
        if not self.system.controls.names:
            return Comparisons()
        report("comparing with the baselines")
        return self._comparisons(self._allocations(verification.extremal.trajectory, feasible))

    def baseline_policies(self, trajectory: StateTrajectory, feasible: bool) -> dict[str, Policy]:
        allocations = self._allocations(trajectory, feasible) if self.system.controls.names else {}
        return dict(self._comparisons(allocations).baseline_policies)

    def _allocations(self, trajectory: StateTrajectory, feasible: bool) -> dict[str, Baseline]:
        return _nothing(trajectory.problem) | self._by_population(trajectory, feasible)

    def _by_population(self, trajectory: StateTrajectory, feasible: bool) -> dict[str, Baseline]:
        baseline = by_population(self.compiled, trajectory) if feasible else None
        return {"by_population": baseline} if baseline else {}

    def _comparisons(self, baselines: Mapping[str, Baseline]) -> Comparisons:
        return Comparisons(
            {name: one.cost for name, one in baselines.items()},
            {name: Policy(one.policy.pieces(self.system.controls.names)) for name, one in baselines.items()},
        )


def _nothing(problem: MayerProblem) -> dict[str, Baseline]:
    least = minimum_controls(problem)
    return {"nothing": Baseline(least, cost_of(problem, least))}


class PresetAnalysis(CompartmentAnalysis):
    too_fast = "Check beta against `incidence`, and that no region has many times more visitors than residents."

    def __init__(self, name: str, network: Network) -> None:
        super().__init__(name, preset(network))
        self.network = network

    def place(self, limit: str) -> str:
        payers = [name for name, pays in zip(self.network.names, self.network.paying, strict=True) if pays]
        if "[" in limit:
            return ""
        return f" in {payers[0]}" if len(payers) == 1 else f" in the {len(payers)} paying regions together"

    def parameters(self) -> Iterator[Parameter]:
        return network_parameters(self.network, self.compiled)

    def outcome(self, trajectory: StateTrajectory) -> Outcome:
        network, model = self.network, self.model
        counts = {"infections": model.outcomes["infections"], "tests": model.definitions["tests"]}
        outcome = outcome_of(
            self.compiled, trajectory, counts | {"doses": model.outcomes.get("doses", constant(0))}, transitions=False
        )
        # Those who are exposed or infectious on day 0 have yet to die or recover, so only the removed are left out.
        earlier = (network.fatality_removed * network.initial[-1]).sum(axis=0)
        deaths = np.maximum(final_values(model, trajectory, [model.definitions["dead"]])[0].sum(axis=0) - earlier, 0.0)
        price = network.paying * network.death
        parts = {**outcome.cost_parts, "deaths": price * deaths} | (
            {"earlier_deaths": price * earlier} if earlier.any() else {}
        )
        return replace(outcome, deaths=deaths, cost_parts=parts)

    def fault(self, trajectory: StateTrajectory) -> str:
        return ""  # every transition is a rate

    def warnings(self, trajectory: StateTrajectory, outcome: Outcome | None) -> list[str]:
        return no_epidemic(self.network, outcome) + unfinished_wave(self.network, trajectory)

    def compare(self, verification: Verification, feasible: bool, report: Callable[[str], None]) -> Comparisons:
        report("comparing with the baselines")
        network, trajectory = self.network, verification.extremal.trajectory
        problem, policies = trajectory.problem, _never_and_always(trajectory)
        # The paper's equation reads the baselines' states. Of any other network's, only the cost is kept.
        kept = {name: simulate(problem, policy) for name, policy in policies.items() if is_paper_setting(network)}
        costs = {
            name: kept[name].cost if kept else self._baseline_cost(problem, name, policy)
            for name, policy in policies.items()
        }
        baselines = {name: Baseline(policy, costs[name]) for name, policy in policies.items()}
        baselines |= self._allocations(trajectory, feasible)
        # The equation knows nothing of periods, nor of a supply that vaccination draws on.
        rationed = any(limit.kind.startswith(("doses", "spending")) for limit in network.limits)
        comparable = feasible and problem.periods is None and not rationed
        return self._comparisons(baselines)._replace(
            analytic=compare(network, problem, verification, **kept) if comparable else None,
            warnings=last_case(network, self.compiled, verification.extremal),
        )

    def baseline_policies(self, trajectory: StateTrajectory, feasible: bool) -> dict[str, Policy]:
        names = self.system.controls.names
        testing = {name: Policy(policy.pieces(names)) for name, policy in _never_and_always(trajectory).items()}
        return testing | super().baseline_policies(trajectory, feasible)

    def _allocations(self, trajectory: StateTrajectory, feasible: bool) -> dict[str, Baseline]:
        problem, shared = trajectory.problem, self._by_population(trajectory, feasible)
        vaccinates = len(testing_controls(problem)) < len(problem.lower)  # otherwise doing nothing is never testing
        return (_nothing(problem) if shared and vaccinates else {}) | shared

    def _baseline_cost(self, problem: MayerProblem, baseline: str, policy: ControlTrajectory) -> float:
        network = baseline_network(self.network, baseline)
        if network is not self.network:
            problem = preset_problem(replace(network, limits=()))
            policy = replace(policy, start=problem.initial)
        return cost_of(problem, policy)


def _never_and_always(trajectory: StateTrajectory) -> dict[str, ControlTrajectory]:
    problem, policy = trajectory.problem, trajectory.policy
    count, windows = len(testing_controls(problem)), {"never": [], "always": [(0.0, policy.horizon)]}
    return {name: with_testing(problem, policy, [own] * count) for name, own in windows.items()}


def analysis_of(scenario: Scenario) -> Analysis:
    match scenario.model:
        case Network() as network:
            return PresetAnalysis(scenario.name, network)
        case CompartmentModel() as model:
            return CompartmentAnalysis(scenario.name, model)
        case problem:
            return CustomAnalysis(problem)


def baseline_scenario(scenario: Scenario, baseline: str) -> Scenario:
    """The scenario to which a baseline's policy applies. Never and always also replace fixed testing."""
    return (
        replace(scenario, model=baseline_network(scenario.model, baseline))
        if isinstance(scenario.model, Network) and baseline in ("never", "always")
        else scenario
    )
