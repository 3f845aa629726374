"""What a solve or a simulation returns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol

from numpy.typing import ArrayLike

from ocp.policy import Arc, Array, Policy, Side

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from ocp.scenario import Scenario

Status = Literal["optimal", "unverified", "infeasible", "failed"]
Verdict = Literal["passed", "failed", "not_applicable", "skipped"]


class Trajectory(Protocol):
    """A trajectory that can be read at any time in [0, T]. Each method returns arrays shaped like `time`, by name.

    Epidemic states are named `S[REGION]`, `I_v[REGION]` and so on, and a costate has the name of its state.
    At a switch, `side` picks the limit from before it or after it.
    """

    def states(self, time: ArrayLike, side: Side = "right") -> dict[str, Array]: ...

    def controls(self, time: ArrayLike, side: Side = "right") -> dict[str, Array]: ...

    def costates(self, time: ArrayLike, side: Side = "right") -> dict[str, Array]: ...

    def switching_functions(self, time: ArrayLike, side: Side = "right") -> dict[str, Array]: ...


@dataclass(frozen=True)
class Check:
    """One test of a policy: a figure, and the threshold that it had to keep."""

    verdict: Verdict
    value: float | None
    threshold: float | None
    meaning: str  # one sentence, for a reader


@dataclass(frozen=True)
class Rival:
    """Another local optimum that exploration found."""

    cost: float
    arcs: Mapping[str, tuple[Arc, ...]]


@dataclass(frozen=True)
class LimitReport:
    """How near a policy comes to one limit, and what the limit costs."""

    name: str  # `tests_total`, `infectious[home]`, or a custom problem's constraint as text
    active: bool
    excess: float  # the most by which the limit is exceeded, in its own units; negative if there is slack
    time: float | None  # when that happens; None for a limit on a total
    shadow_price: float  # the fall in cost for each unit by which the limit is eased
    exceeded: bool = False  # whether the excess is more than verification allows


@dataclass(frozen=True)
class SingularArc:
    """What the derivatives of the switching function say of one singular arc."""

    control: str
    start: float
    end: float
    order: int | None  # None if the control appears in none of the derivatives tried
    legendre_clebsch: Verdict
    formula_deviation: float | None  # from the control that those derivatives give, as a share of the range


@dataclass(frozen=True)
class Analytic:
    """The paper's switching equation (`case` 1, 2 or 3), or our extension of it (`case` None), beside the optimum."""

    case: int | None
    switch_times: tuple[float | None, ...]  # for the paper's case; None where the equation has no root
    windows: Mapping[str, tuple[tuple[float, float], ...]]  # when the equation says to test
    cost: float  # of following it
    cost_difference: float  # that cost less the optimum's
    # The rest hold one entry for each switch of each testing control in the optimum.
    time_differences: Mapping[str, tuple[float | None, ...]]  # analytic less optimal, in days; None if unmatched
    assumed_infection_value: Mapping[str, tuple[float, ...]]  # what the equation puts for lambda_I - lambda_S
    true_infection_value: Mapping[str, tuple[float, ...]]
    exact_equation_shifts: Mapping[str, tuple[float | None, ...]]  # days implied by the residual of phi = 0


@dataclass(frozen=True)
class Sensitivity:
    """Derivatives of the optimum with respect to one number of the scenario."""

    value: float | None  # the number; None if the key scales unequal numbers, and derivatives are per unit factor
    cost: float
    switch_times: (
        Mapping[str, tuple[float, ...]] | None
    )  # None unless bang-bang, with every switch time well determined


@dataclass(frozen=True, eq=False)
class Outcome:
    """An epidemic's totals over the horizon. Each array has one entry for each region."""

    infections: Array  # new ones
    deaths: Array  # from day 0 on, in paying and other regions alike
    tests: Array
    doses: Array
    # "tests", "positives", "doses", "deaths", and "earlier_deaths" if the cost counts any from before day 0.
    # They sum to the cost, and are zero in regions that do not pay.
    cost_parts: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Multipliers:
    """The prices of the limits and end conditions. With the policy they fix the costates."""

    times: Array  # (K + 1,)
    limits: Array  # (K, limits), per unit time and constant between neighbouring times
    final: Array  # (states,)


class _Result:
    """The methods that a solution and a simulation share. Each loads its libraries when it is first used."""

    def summary(self: Any) -> dict[str, Any]:
        """The content of summary.json, as plain data."""
        from ocp.report.summary import result_summary

        return result_summary(self)

    def save(self: Any, folder: str | PathLike[str], *, report: bool = True) -> Path:
        """Write the result folder, with its pictures unless `report` is false, and return its path.

        A simulation goes into the subfolder `simulate` if the folder holds a solve. Raises ScenarioError if the folder
        cannot be written, or if a file that ocp did not write is in the way. If the figures or the report cannot be
        made, the rest is saved, with a RuntimeWarning.
        """
        from ocp.report.save import save

        return save(self, Path(os.path.expanduser(folder)), report=report)

    def plot(self: Any) -> list[Figure]:
        """The figures of the result folder, open in pyplot. Each has the stem of its files as its label."""
        from ocp.report.pictures import plot

        return plot(self)

    def to_dataframe(self: Any, times: ArrayLike | None = None) -> DataFrame:
        """The table of trajectory.csv, at its own times or at the given ones. Needs pandas."""
        from ocp.report.trajectory_table import trajectory_frame

        return trajectory_frame(self, times)

    def _repr_html_(self: Any) -> str:
        from ocp.report.verdict import notebook_html

        return notebook_html(self)


@dataclass(frozen=True, eq=False)
class Simulation(_Result):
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

    def __repr__(self) -> str:
        return f"<Simulation of {self.scenario.name!r}: cost {self.cost:.10g}>"


@dataclass(frozen=True, eq=False)
class Solution(_Result):
    """The result of a solve. Only a policy that passed every check that applies has the status `optimal`."""

    scenario: Scenario
    status: Status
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
    baselines: Mapping[str, float] = field(default_factory=dict)  # the cost of "never" and "always" testing
    # Their optimised controls. `baseline_network` gives the fixed schedules that go with them.
    baseline_policies: Mapping[str, Policy] = field(default_factory=dict)
    sensitivity: Mapping[str, Sensitivity] | None = None  # by dotted key, if asked for

    @property
    def arcs(self) -> dict[str, tuple[Arc, ...]]:
        return self.policy.arcs

    def __repr__(self) -> str:
        return f"<Solution of {self.scenario.name!r}: {self.status}, cost {self.cost:.10g}>"
