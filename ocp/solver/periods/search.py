"""The search for the best policy on given periods: several starts on a coarse program, then the best on finer ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ocp.arrays import Array
from ocp.solver.budget import Budget
from ocp.solver.controls import Candidate, ControlTrajectory, minimum_controls, multipliers_at_end
from ocp.solver.integrate.states import SMALLEST, simulate
from ocp.solver.mesh import subdivide
from ocp.solver.periods.feasibility import FEASIBLE, feasible_point, record_feasible
from ocp.solver.periods.lagrangian import AugmentedLagrangian
from ocp.solver.periods.multistart import SAME_COST, local_optima, usual_starts
from ocp.solver.problem import MayerProblem
from ocp.solver.shooting.program import PeriodProgram, Point
from ocp.solver.verify.checks import FREE_GAP, LIMITED_GAP
from ocp.solver.verify.limits import STATE_EXCESS
from ocp.solver.verify.margins import margins
from ocp.solver.verify.periods import least_gap

COARSE_PERIODS = 40  # the starts run on merged periods if there are over twice so many
CELL = 2.0  # the longest cell of the first mesh, in time constants
MESH_DOUBT = 0.02  # a least excess below this may be the first mesh's own error
ITERATIONS = 600
MARGIN = 0.3  # the share of the verifier's threshold on the gap at which the solver stops
MESH_EXCESS, MESH_COST = 3e-6, 1e-5  # how far halving the cells may move a row, and the relative cost
MOST_HALVINGS = 5
LP_PAUSE = 10  # iterations between two linear programs
ATTEMPTS = 3  # each with tolerances a quarter of the last


class PeriodSearch:
    def __init__(self, problem: MayerProblem, edges: Array, budget: Budget) -> None:
        """`edges` bound the periods."""
        self.problem, self.edges, self.budget = problem, edges, budget
        self.scale = margins(simulate(problem, minimum_controls(problem))).scale
        self.nearest: ControlTrajectory | None = None  # the policy with the least excess, if none keeps the limits
        self.current: AugmentedLagrangian | None = None

    def explore(self, policies: Sequence[ControlTrajectory]) -> list[AugmentedLagrangian]:
        """The distinct local optima, roughly solved, best first. `policies` join the usual starts."""
        merged = -(-len(self.edges) // COARSE_PERIODS) if len(self.edges) > 2 * COARSE_PERIODS else 1
        program = self.program(np.append(self.edges[:-1:merged], self.edges[-1]))
        point = feasible_point(program, [*map(program.shares, policies), *usual_starts(program)], self.budget)
        # Shorter periods, and then a finer mesh, may keep limits that the coarse program cannot.
        if point.excess > FEASIBLE and merged > 1:
            policy, program = program.policy(point), self.program(self.edges)
            point = feasible_point(program, [program.shares(policy)], self.budget)
        if FEASIBLE < point.excess < MESH_DOUBT:
            program = _halved(_halved(program))
            point = feasible_point(program, [point.shares], self.budget)
        if not point.excess <= STATE_EXCESS:
            self.nearest = program.policy(point)
            return []
        self._record(program, point)
        starts = [*map(program.shares, policies), *usual_starts(program)]
        found = local_optima(program, starts, point, self.budget, partial(self._iterate, "exploring"))
        if found:
            self._record(program, found[0].point)
        return found

    def candidates(self, search: AugmentedLagrangian) -> Iterator[Candidate]:
        """Ever more accurate solutions on the true periods, for the caller to verify."""
        if len(search.program.edges) < len(self.edges):
            search.move_to(self.program(self.edges))
        self._converge(search, 10.0)
        for looseness in 0.25 ** np.arange(ATTEMPTS):
            for _ in range(MOST_HALVINGS):
                if _mesh_error(search, finer := _halved(search.program)) <= looseness:
                    break
                search.move_to(finer)
            self._converge(search, looseness)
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
            self._record(self.current.program, self.current.point)

    def program(self, edges: Array) -> PeriodProgram:
        return PeriodProgram(self.problem, edges, subdivide(edges, CELL / self.problem.rate), self.scale)

    def _record(self, program: PeriodProgram, point: Point) -> None:
        if self.budget.settings.time_limit or self.budget.settings.max_iterations is not None:
            record_feasible(program, point.shares, self.budget)

    def _converge(self, search: AugmentedLagrangian, looseness: float) -> None:
        """The method's own gap overstates the least one, so now and then that is found as the verifier would."""
        wait = 0
        for _ in self._iterate("optimising", search, ITERATIONS):
            limited, wait = bool(search.estimate.any()), wait - 1
            wanted = looseness * MARGIN * (self.budget.settings.tolerance or (LIMITED_GAP if limited else FREE_GAP))
            if search.excess <= looseness * FEASIBLE:
                if limited and wait < 0 and wanted < search.relative_gap < 100 * wanted:
                    wait, search.gap = LP_PAUSE, least_gap(search.program, search.point, search.weight).gain
                if search.relative_gap <= wanted:
                    return

    def _iterate(self, verb: str, search: AugmentedLagrangian, most: int) -> Iterator[None]:
        for _ in search.iterate(most):
            if self.current is None or verb == "optimising" or search.value < self.current.value:
                self.current = search
            self.budget.report(
                f"{verb} {len(search.program.edges) - 1} periods: cost {search.point.cost:.8g}, "
                f"gap {search.relative_gap:.1e}, excess {search.excess:.1e}"
            )
            yield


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
    """Set a control to its minimum wherever it has no effect, which leaves the simpler of two equal policies."""
    point = search.point
    idle = (search.hessian.size.reshape(point.shares.shape) * point.shares < 1e-9 / point.shares.size) & (
        point.shares > 0
    )
    simpler = search.program.evaluate(np.where(idle, 0.0, point.shares)) if idle.any() else point
    harmless = simpler.cost <= point.cost + 1e-9 * point.cost_scale and simpler.excess <= max(point.excess, FEASIBLE)
    return simpler if harmless else point
