"""The search for the best policy on given periods: several starts on a coarse program, then the best on finer ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ocp.arrays import Array
from ocp.solver.budget import Budget
from ocp.solver.controls import Candidate, ControlTrajectory, minimum_controls, multipliers_at_end
from ocp.solver.integrate.states import SMALLEST, simulate
from ocp.solver.mesh import subdivide
from ocp.solver.periods.feasibility import FEASIBLE, exceeded_at_rest, least_excess_on_periods, record_feasible
from ocp.solver.periods.lagrangian import AugmentedLagrangian
from ocp.solver.problem import MayerProblem
from ocp.solver.shooting.descent import MULTISTART_CONTROLS, allows_multistart
from ocp.solver.shooting.program import PeriodProgram, Point
from ocp.solver.verify.checks import FREE_GAP, LIMITED_GAP
from ocp.solver.verify.periods import least_gap

DOUBTFUL = 1e-5  # the least excess beyond which no policy on these periods passes verification
COARSE_PERIODS = 40  # the starts run on merged periods if there are over twice so many
CELL = 2.0  # the longest cell of the first mesh, in time constants
ROUGH_GAP, ROUGH_EXCESS, ROUGH_ITERATIONS = 1e-3, 1e-3, 80  # enough to rank the starts
TRIAL_ITERATIONS = 15
SAME_COST = 1e-4
ITERATIONS = 600
MARGIN = 0.3  # the share of the verifier's threshold on the gap at which the solver stops
SAME = 0.02  # the mean difference of two controls' shares within which starts have met
MESH_EXCESS, MESH_COST = 3e-6, 1e-5  # how far halving the cells may move a row, and the relative cost
MOST_HALVINGS = 5
LP_PAUSE = 10  # iterations between two linear programs
ATTEMPTS = 3


class PeriodSearch:
    def __init__(self, problem: MayerProblem, edges: Array, budget: Budget) -> None:
        self.problem, self.edges, self.budget = problem, edges, budget
        self.may_stop = bool(budget.settings.time_limit) or budget.settings.max_iterations is not None
        trajectory = simulate(problem, minimum_controls(problem))
        self.scale = (
            problem.constraint_scale(trajectory.states[:-1], trajectory.inputs)
            if problem.constraint_count
            else np.ones(0)
        )
        self.nearest: ControlTrajectory | None = None  # where no start reached a policy that keeps the limits
        self.current: AugmentedLagrangian | None = None

    def program(self, edges: Array) -> PeriodProgram:
        return PeriodProgram(self.problem, edges, subdivide(edges, CELL / self.problem.rate), self.scale)

    def explore(self, policies: Sequence[ControlTrajectory]) -> list[AugmentedLagrangian]:
        """The distinct local optima that the starts reach, roughly solved, best first. `policies` join the starts."""
        merged = -(-len(self.edges) // COARSE_PERIODS) if len(self.edges) > 2 * COARSE_PERIODS else 1
        for edges in (np.append(self.edges[:-1:merged], self.edges[-1]), *[self.edges] * (merged > 1)):
            program = self.program(edges)
            starts = [*map(program.shares, policies), *_starts(program)]
            if (feasible := self._feasible(program, starts)).excess <= (
                FEASIBLE if merged > 1 and edges is not self.edges else DOUBTFUL
            ):
                break
        else:
            return []
        if self.may_stop:
            record_feasible(program, feasible.shares, self.budget)
        weight = 1 / (feasible.cost_scale or program.evaluate(starts[-1]).cost_scale or 1.0)
        found: list[AugmentedLagrangian] = []
        for n, start in enumerate([*starts, feasible.shares]):
            if n == len(starts) and any(one.excess <= 10 * ROUGH_EXCESS for one in found):
                break
            search = AugmentedLagrangian(program, _within_supply(program, start), self.budget, weight)
            least = min((one.value for one in found if one.excess <= 10 * ROUGH_EXCESS), default=np.inf)
            for step, _ in enumerate(self._iterate(search, ROUGH_ITERATIONS, "exploring")):
                gap, ahead = _relative_gap(search), (least - search.value) / (search.point.cost_scale + SMALLEST)
                if gap <= ROUGH_GAP and search.excess <= ROUGH_EXCESS:
                    break
                # A later start is followed for a while, and then only if it is on its way to a better optimum.
                if _has_met(search, found) or (
                    step >= TRIAL_ITERATIONS
                    and ahead < SAME_COST
                    and (gap < 10 * ROUGH_GAP or step >= 2 * TRIAL_ITERATIONS)
                ):
                    search.gap = np.nan
                    break
            if np.isfinite(search.point.cost) and not np.isnan(search.gap) and not _has_met(search, found):
                found.append(search)
        found.sort(key=lambda one: (one.excess > 10 * ROUGH_EXCESS, one.value))
        if found and self.may_stop:
            record_feasible(program, found[0].point.shares, self.budget)
        return found

    def candidates(self, search: AugmentedLagrangian) -> Iterator[Candidate]:
        """Ever more accurate solutions on the true periods, for the caller to verify."""
        if len(search.program.edges) < len(self.edges):
            search.move_to(self.program(self.edges))
        self._converge(search, 10.0)
        for attempt in range(ATTEMPTS):
            for _ in range(MOST_HALVINGS):
                finer = _halved(search.program)
                if _mesh_error(search, finer) <= 0.25**attempt:
                    break
                search.move_to(finer)
            self._converge(search, 0.25**attempt)
            program, point = search.program, _without_idle_controls(search)
            cost = _halved(_halved(program)).evaluate(point.shares).cost
            yield Candidate(program.policy(point), cost, multipliers_at_end(self.problem, self.edges[-1]))

    def subdivided(self, optima: list[AugmentedLagrangian]) -> list[AugmentedLagrangian]:
        """The optima that stay distinct when solved on periods a third as long, which show their short arcs."""
        program = self.program(subdivide(self.edges, np.diff(self.edges) / 3))
        found: list[AugmentedLagrangian] = []
        for search in optima:
            search.move_to(program)
            self._converge(search, 0.3)
            search.point = _without_idle_controls(search)
            if not any(abs(search.value - other.value) <= SAME_COST * other.point.cost_scale for other in found):
                found.append(search)
        return sorted(found, key=lambda one: one.value)

    def record_current(self) -> None:
        """For a solve that has been stopped."""
        if self.current:
            record_feasible(self.current.program, self.current.point.shares, self.budget)

    def _feasible(self, program: PeriodProgram, starts: list[Array]) -> Point:
        points = sorted(
            map(program.evaluate, [*starts, 0 * starts[0] + 1]), key=lambda one: np.nan_to_num(one.excess, nan=np.inf)
        )
        if kept := [point for point in points if point.excess <= FEASIBLE]:
            return min(kept, key=lambda point: point.cost)
        best = points[0]
        for point in points[: len(starts) // 2 + 1]:
            best = min(best, least_excess_on_periods(program, point.shares, self.budget), key=lambda one: one.excess)
            if best.excess <= FEASIBLE:
                break
        self.nearest = program.policy(best)
        return best

    def _converge(self, search: AugmentedLagrangian, looseness: float) -> None:
        """The method's own gap overstates the least one, so now and then that is found as the verifier would."""
        wait = 0
        for _ in self._iterate(search, ITERATIONS, "optimising"):
            wanted = (
                looseness
                * MARGIN
                * (self.budget.settings.tolerance or (LIMITED_GAP if search.estimate.any() else FREE_GAP))
            )
            wait -= 1
            if search.excess > looseness * FEASIBLE:
                continue
            if (
                _relative_gap(search) > wanted
                and _relative_gap(search) < 100 * wanted
                and wait < 0
                and search.estimate.any()
            ):
                wait, search.gap = LP_PAUSE, least_gap(search.program, search.point, search.weight).gain
            if _relative_gap(search) <= wanted:
                return

    def _iterate(self, search: AugmentedLagrangian, most: int, verb: str) -> Iterator[None]:
        for _ in search.iterate(most):
            if self.current is None or verb == "optimising" or search.value < self.current.value:
                self.current = search
            self.budget.report(
                f"{verb} {len(search.program.edges) - 1} periods: cost {search.point.cost:.8g}, "
                f"gap {_relative_gap(search):.1e}, excess {search.excess:.1e}"
            )
            yield


def _starts(program: PeriodProgram) -> list[Array]:
    """Nothing, and levels that differ by control, since a descent would keep a symmetry even where that is worse."""
    count, ones = len(program.span), np.ones((len(program.edges) - 1, 1))
    levels = [np.zeros(count), 0.2 + 0.6 * (np.arange(count) * (np.sqrt(5) - 1) / 2 % 1)]
    if allows_multistart(program.problem):
        levels += [np.ones(count), *(1 - np.eye(count) if count > 1 else ())]
    return [ones * level for level in levels]


def _within_supply(program: PeriodProgram, shares: Array) -> Array:
    """A start, scaled down until it nearly keeps the limits that doing nothing keeps. Far fewer rows are then active."""
    kept = ~exceeded_at_rest(program)
    for _ in range(8):
        if not (excess := program.evaluate(shares).rows[kept].max(initial=0.0)) > 0.1:
            break
        shares = shares / min(1 + excess, 10.0)
    return shares


def _relative_gap(search: AugmentedLagrangian) -> float:
    return search.gap / (search.weight * search.point.cost_scale + SMALLEST)


def _has_met(search: AugmentedLagrangian, others: list[AugmentedLagrangian]) -> bool:
    lengths = np.diff(search.program.edges) / search.program.edges[-1]
    for other in others:
        apart = lengths @ np.abs(search.point.shares - other.point.shares)
        near = (apart.max() if len(apart) <= MULTISTART_CONTROLS else apart.mean()) <= SAME
        if near and -ROUGH_GAP <= (search.value - other.value) / (other.point.cost_scale + SMALLEST) <= 10 * ROUGH_GAP:
            return True
    return False


def _halved(program: PeriodProgram) -> PeriodProgram:
    return PeriodProgram(program.problem, program.edges, program.mesh, program.scale)


def _mesh_error(search: AugmentedLagrangian, finer: PeriodProgram) -> float:
    """As a multiple of what is allowed. Only limits that are nearly reached count."""
    here, there = search.point, finer.evaluate(search.point.shares)
    coarse, fine = (
        np.append(search.program.by_period(here), here.totals),
        np.append(finer.by_period(there), there.totals),
    )
    rows = np.abs(coarse - fine)[fine > -0.01].max(initial=0.0)
    return max(rows / MESH_EXCESS, abs(here.cost - there.cost) / (there.cost_scale + SMALLEST) / MESH_COST)


def _without_idle_controls(search: AugmentedLagrangian) -> Point:
    """Set a control to its minimum wherever it has no effect that counts, which leaves the simpler of equal policies."""
    point = search.point
    idle = (search.hessian.size.reshape(point.shares.shape) * point.shares < 1e-9 / point.shares.size) & (
        point.shares > 0
    )
    simpler = search.program.evaluate(np.where(idle, 0.0, point.shares)) if idle.any() else point
    harmless = simpler.cost <= point.cost + 1e-9 * point.cost_scale and simpler.excess <= max(point.excess, FEASIBLE)
    return simpler if harmless else point
