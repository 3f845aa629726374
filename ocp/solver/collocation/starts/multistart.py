"""Step 1 for custom problems and for limits on the states: multistart collocation on a coarse mesh."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ocp.arrays import Array
from ocp.solver.budget import Budget
from ocp.solver.collocation.angles import periods_of, unwrapped
from ocp.solver.collocation.candidates import first_mesh, rough_candidate
from ocp.solver.collocation.junctions import FROM_COARSE, solve_near
from ocp.solver.collocation.layout import open_layout
from ocp.solver.collocation.mesh_refinement import interval_errors
from ocp.solver.collocation.radau import CollocationSolution, InitialGuess
from ocp.solver.collocation.starts.guesses import descents
from ocp.solver.collocation.starts.saddles import escape
from ocp.solver.collocation.transcription.solve import collocate
from ocp.solver.controls import ControlTrajectory
from ocp.solver.problem import MayerProblem
from ocp.solver.ranking import MOST_CONTENDERS

COARSEST, COARSE, NEAR = 20, 40, 120  # intervals: at first; if those do not serve; from a guess that is nearly optimal
UNRESOLVED = 0.05  # the relative error of one interval
AGREEING = 4  # starts that end the search if all reach one optimum
SAME_COST = 2e-5  # relative: IPOPT's error is smaller
FEW_ITERATIONS, SOME_ITERATIONS, MANY_ITERATIONS = 70, 120, 400
PATIENT_STARTS = 2  # that get many iterations, while no optimum is known
TRIED_VALUES = 33  # of a control that enters nonlinearly


def coarse_mesh(problem: MayerProblem, horizon: float) -> Array:
    intervals = int(np.clip(horizon * problem.rate / 2.5, COARSE, 400)) if problem.scales.rate_known else COARSE
    return problem.grid(horizon, intervals)


class Multistart:
    def __init__(self, problem: MayerProblem, guesses: list[InitialGuess], budget: Budget) -> None:
        self.problem, self.guesses, self.budget = problem, guesses, budget
        sizes = [abs(guess.cost) for guess in guesses if 0 < abs(guess.cost) < np.inf]
        self.scale = sizes[0] if sizes and guesses[0].near else min(sizes, default=1.0)
        self.found: dict[CollocationSolution, bool] = {}  # the distinct optima, and whether the mesh resolves each
        self.failures: dict[InitialGuess, CollocationSolution] = {}
        self.unfinished: list[CollocationSolution] = []  # where IPOPT stopped without converging

    def optima(self, required: int = 0) -> list[CollocationSolution]:
        """The distinct optima, best first. So many of the first guesses do not count toward agreement."""
        if self.problem.scales.rate_known:
            self._solve_each(self.guesses, 0, len(self.guesses))
            if not self.found:
                self._solve_each([replace(guess, near=False) for guess in self.guesses], 0, len(self.guesses))
        elif not self._solve_each(self.guesses, COARSEST, AGREEING + required):
            shot = descents(self.problem, self.guesses, self.budget)
            resolved = any(self.found.values())
            self._solve_each(shot, NEAR, len(shot))
            if not resolved:
                # The descents have already compared several starts.
                served = any(len(solved.nodes) > NEAR for solved in self.found)
                self._solve_each(self.guesses[: 1 if served else None], COARSE, AGREEING + required)
        return self._without_saddles()

    def from_feasible(self, feasible: CollocationSolution) -> list[CollocationSolution]:
        """The optimum reached from a trajectory that keeps the limits, if there is one."""
        guess = replace(_as_guess(feasible, feasible.controls[:, 0]), name="a policy that keeps the limits", near=True)
        self._solve_each([guess], NEAR, 1)
        return self._without_saddles()

    def _without_saddles(self) -> list[CollocationSolution]:
        """The optima in order. Each of the best gives way to a cheaper one that a restart from beside it finds."""
        for solved in [] if self.problem.scales.rate_known else self._ordered()[:MOST_CONTENDERS]:
            for point in escape(solved, self.guesses, self.scale, self.budget):
                if not point.converged:
                    self.unfinished.append(point)
                    break
                del self.found[solved]
                solved = replace(point, controls=unwrapped(self.problem, point.controls))
                self.found[solved] = True
                self.budget.record(partial(_rough_policy, solved), solved.cost)
        return self._ordered()

    def _ordered(self) -> list[CollocationSolution]:
        # The low cost of an unresolved solution may be discretisation error.
        resolved = [solved for solved, accurate in self.found.items() if accurate]
        finest = max((len(solved.nodes) for solved in self.found), default=0)
        others = [solved for solved in self.found if len(solved.nodes) > min(COARSE, finest - 1)]
        return sorted(resolved or others, key=lambda solved: solved.cost)

    def _solve_each(self, guesses: list[InitialGuess], intervals: int, enough: int) -> bool:
        """Whether `enough` starts agreed. The coarsest mesh is given up at the first optimum that it cannot resolve."""
        problem, reached = self.problem, list[CollocationSolution]()
        for n, guess in enumerate(guesses):
            self.budget.report(f"exploring from guess {n + 1} of {len(guesses)}")
            horizon = guess.times[-1]
            nodes = problem.grid(horizon, intervals) if intervals else coarse_mesh(problem, horizon)
            patient = not self.found and n < PATIENT_STARTS
            iterations = FEW_ITERATIONS if intervals == COARSEST or len(reached) > 1 else SOME_ITERATIONS
            solved = self._solve(guess, nodes, MANY_ITERATIONS if patient and intervals != COARSEST else iterations)
            if not solved.converged:
                self.failures[guess] = solved
                self.unfinished.append(solved)
                continue
            if (known := self._known(solved)) is None and (
                known := self._known(solved := self._improved(solved))
            ) is None:
                known = solved
                self.found[solved] = problem.scales.rate_known or bool(interval_errors(solved).max() < UNRESOLVED)
                if self.found[solved]:
                    self.budget.record(partial(_rough_policy, solved), solved.cost)
            if intervals == COARSEST and not any(self.found.values()):
                return False
            # Beside resolved optima, one that is not is an artefact of the mesh.
            reached += [known] if self.found[known] or not any(map(self.found.get, reached)) else []
            if len(reached) >= enough and len(set(reached)) == 1:
                return True
        return False

    def _known(self, solved: CollocationSolution) -> CollocationSolution | None:
        allowed = SAME_COST * max(abs(solved.cost), 0.1 * self.scale)
        alike = (other for other in self.found if len(other.nodes) == len(solved.nodes))
        return next((other for other in alike if abs(solved.cost - other.cost) <= allowed), None)

    def _solve(self, guess: InitialGuess, nodes: Array, iterations: int) -> CollocationSolution:
        layout, tolerance = open_layout(self.problem, nodes), 1e-7 if self.problem.scales.relative else 1e-6
        solved = collocate(
            self.problem,
            layout,
            guess,
            self.scale,
            self.budget,
            tolerance=tolerance,
            warm=guess.near,
            iterations=iterations,
        )
        return replace(solved, controls=unwrapped(self.problem, solved.controls))

    def _improved(self, solved: CollocationSolution) -> CollocationSolution:
        for _ in range(3):
            better = _by_minimum_principle(solved, self.scale)
            moved = better and self._solve(better, solved.nodes, FEW_ITERATIONS)
            if not (moved and moved.converged and moved.cost < solved.cost - 1e-6 * self.scale):
                break
            solved = moved
        return solved


def _rough_policy(solved: CollocationSolution) -> ControlTrajectory:
    return rough_candidate(solved).policy


def _as_guess(solved: CollocationSolution, controls: Array) -> InitialGuess:
    return InitialGuess("an optimum", solved.nodes, solved.states_at(solved.nodes), controls, solved.cost)


def _by_minimum_principle(solved: CollocationSolution, scale: float) -> InitialGuess | None:
    """A guess with each nonlinear control at the Hamiltonian's global minimum, if that lowers it appreciably.

    This escapes local minima, such as a steering angle that rests on the wrong bound.
    """
    problem, middles, inputs = solved.problem, (solved.nodes[:-1] + solved.nodes[1:]) / 2, solved.inputs(0.5)
    periods = problem.cached(periods_of)
    lower, upper = (
        np.where(np.isnan(periods), *pair) for pair in ((problem.lower, -periods / 2), (problem.upper, periods / 2))
    )
    searched = np.flatnonzero(~problem.affine & np.isfinite(upper - lower) & ~problem.involves.any(axis=0))
    if not len(searched):
        return None
    states, costates = solved.states_at(middles), solved.costates_at(middles)
    here = least = np.vecdot(costates, problem.rates(states, inputs))
    for j in searched:
        trials = np.tile(inputs, (TRIED_VALUES, 1, 1))
        trials[1:, :, problem.controls[j]] = np.linspace(lower[j], upper[j], TRIED_VALUES - 1)[:, None]
        values = np.vecdot(costates, problem.rates(np.tile(states, (TRIED_VALUES, 1, 1)), trials))
        best = np.nan_to_num(values, nan=np.inf).argmin(axis=0), np.arange(len(middles))
        least, inputs = values[best], trials[best]
    if not np.diff(solved.nodes) @ (here - least) > 1e-4 * scale:
        return None
    return _as_guess(solved, inputs[:, problem.controls])


def least_excess(
    problem: MayerProblem, guesses: list[InitialGuess], budget: Budget, enough: float
) -> CollocationSolution | None:
    """Minimise the constraint violation from each guess. The result's `cost` is its largest relative violation."""
    best = None
    for guess in guesses:
        budget.report("looking for a policy that satisfies the limits")
        layout = open_layout(problem, coarse_mesh(problem, guess.times[-1]))
        solved = collocate(problem, layout, guess, 1.0, budget, tolerance=1e-8, warm=False, elastic=True)
        if solved.converged and (best is None or solved.cost < best.cost):
            best = solved
            if best.cost <= enough:
                break
    return best


def solved_again(solved: CollocationSolution, scale: float, budget: Budget) -> CollocationSolution:
    """Solve again from a coarse solution, scaled by that solution, on a mesh fine enough to rank it.

    IPOPT's tolerances are absolute, so with scales from a poor guess it can stop at a point that is not optimal.
    """
    problem = solved.problem
    nodes = solved.nodes if problem.scales.rate_known else first_mesh(problem, solved.nodes[-1], budget)
    layout, scale = (
        open_layout(problem, nodes, linear_pieces=not problem.scales.rate_known),
        max(abs(solved.cost), scale),
    )
    return solve_near(problem, layout, solved, scale, budget, 1e-8, FROM_COARSE)
