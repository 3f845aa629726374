"""The fields of a result. `ocp.solution` adds the methods that lead to files and figures."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ocp.arrays import Array
from ocp.paper.analytic import Analytic
from ocp.policy import Arc, Policy
from ocp.results.trajectory import Trajectory
from ocp.scenario.loading import Scenario
from ocp.solver.attempts import Status
from ocp.solver.controls import Multipliers
from ocp.solver.sensitivity import Sensitivity
from ocp.solver.verify.findings import Check, SingularArc


@dataclass(frozen=True)
class Rival:
    """Another local optimum that exploration found."""

    cost: float
    arcs: Mapping[str, tuple[Arc, ...]]


@dataclass(frozen=True)
class ShadowPrices:
    """The fall in cost for each unit by which a limit is eased throughout one period, and in no other."""

    times: tuple[float, ...]  # the edges of the periods
    values: tuple[float, ...]  # one for each period. They sum to the limit's shadow price


@dataclass(frozen=True)
class LimitReport:
    """How near a policy comes to one limit, and what the limit costs."""

    name: str  # `tests_total`, `infectious[home]`, or a custom problem's constraint as text
    active: bool
    excess: float  # the most by which the limit is exceeded, in its own units; negative if there is slack
    time: float | None  # when that happens; None for a limit on a total
    # The fall in a cost, or the rise in a maximised value, for each unit by which the limit is eased. For an
    # equality, that is each unit added to its right side, and the price may be negative.
    shadow_price: float
    exceeded: bool = False  # whether the excess is more than verification allows
    shadow_prices: ShadowPrices | None = field(default=None, repr=False)  # None for a total, or if there is no price


@dataclass(frozen=True, eq=False)
class Outcome:
    """An epidemic's totals over the horizon. Each array has one entry per region; a total is None if undeclared."""

    infections: Array | None  # new ones
    deaths: Array | None  # from day 0 on, in paying and other regions alike
    tests: Array | None
    doses: Array | None
    # By label. They sum to the cost, and are zero in regions that do not pay; a part with no region is shared equally
    # among those that do. A built-in model has "tests", "positives", "doses", "deaths", and "earlier_deaths" if the
    # cost counts any from before day 0.
    cost_parts: Mapping[str, Array]
    transitions: Mapping[str, Array] = field(default_factory=dict)  # of a compartment model: persons, (groups, regions)


@dataclass(frozen=True)
class Uncertainty:
    """One policy for all draws, beside the nominal policy and each draw's own optimum.

    The nominal policy is the optimum of the unchanged scenario. A total is measured as the solution's cost is: the mean
    over the draws, or over the dearest share. A figure is None if it could not be found, and a warning then says why.
    """

    samples: tuple[Mapping[str, Any], ...]  # each draw's values, by dotted key
    worst: float | None  # the dearest share of the draws, if only that counts
    weights: tuple[float, ...]  # the policy minimises the sum of the draws' costs with these weights
    nominal_cost: float | None = None
    nominal_costs: tuple[float, ...] = ()  # in each draw
    nominal_feasible: bool = True  # whether the nominal policy keeps the limits in every draw
    gain: float | None = None  # nominal_cost less the solution's cost
    informed_cost: float | None = None  # if each draw were known in advance
    informed_costs: tuple[float, ...] = ()  # each draw's own optimum
    value_of_information: float | None = None  # the solution's cost less informed_cost


@dataclass(frozen=True)
class Player:
    """What one region pays in an equilibrium, and at the joint optimum."""

    cost: float
    cooperative_cost: float
    best_response_gain: float  # the most that it was found to save by changing its own controls alone


@dataclass(frozen=True, eq=False)
class SimulationRecord:
    """The cost and trajectory of a given policy."""

    scenario: Scenario
    policy: Policy
    cost: float
    horizon: float
    trajectory: Trajectory = field(repr=False)
    outcome: Outcome | None = field(repr=False)  # None for a custom problem
    limits: tuple[LimitReport, ...] = ()  # with shadow prices of 0
    warnings: tuple[str, ...] = ()
    feasible: bool = True  # whether the policy keeps every limit and end condition
    # Where several policies were given: each by name, and the baselines. This is then the cheapest that is feasible.
    policies: Mapping[str, SimulationRecord] = field(default_factory=dict, repr=False)
    baselines: Mapping[str, SimulationRecord] = field(default_factory=dict, repr=False)
    parameters: Mapping[str, float] = field(default_factory=dict)  # the values that the policy gives to free ones

    def __repr__(self) -> str:
        return f"<Simulation of {self.scenario.name!r}: cost {self.cost:.10g}>"


@dataclass(frozen=True, eq=False)
class SolutionRecord:
    """The result of a solve. Only a policy that passed every check that applies has the status `optimal`."""

    scenario: Scenario
    status: Status | Literal["equilibrium"]
    message: str  # why the status is not `optimal`, and what to try; empty if it is
    method: str  # "collocation" or "condensed"
    cost: float  # of `policy`, by the verifying integrator; NaN only if the status is `failed`
    horizon: float
    policy: Policy
    trajectory: Trajectory
    multipliers: Multipliers
    # cost_agreement, optimality_gap, hamiltonian, limits, end_conditions, transversality, switch_residual,
    # switching_slope, second_order, legendre_clebsch
    checks: Mapping[str, Check]
    rivals: tuple[Rival, ...] = ()
    limits: tuple[LimitReport, ...] = ()
    singular_arcs: tuple[SingularArc, ...] = ()
    warnings: tuple[str, ...] = ()
    outcome: Outcome | None = None  # None for a custom problem, as is `analytic`
    analytic: Analytic | None = None
    baselines: Mapping[str, float] = field(default_factory=dict)  # "never", "always", "nothing", "by_population"
    # Their optimised controls. `baseline_network` gives the fixed schedules that go with them.
    baseline_policies: Mapping[str, Policy] = field(default_factory=dict)
    sensitivity: Mapping[str, Sensitivity] | None = None  # by dotted key, if asked for
    decide_every: float | None = None  # the days for which the controls are held, whether the scenario asked or not
    # With samples: the policy's cost in each draw. The trajectory, outcome and baselines are means, as is the cost.
    draws: tuple[float, ...] = ()
    uncertainty: Uncertainty | None = None
    # Of an equilibrium: each paying region, and the total cost at the joint optimum.
    players: Mapping[str, Player] = field(default_factory=dict)
    cooperative_cost: float | None = None
    command: Literal["run", "equilibrium"] = "run"
    parameters: Mapping[str, float] = field(default_factory=dict)  # those that the solver chose

    @property
    def arcs(self) -> dict[str, tuple[Arc, ...]]:
        return self.policy.arcs

    def __repr__(self) -> str:
        return f"<Solution of {self.scenario.name!r}: {self.status}, cost {self.cost:.10g}>"


Result = SolutionRecord | SimulationRecord
