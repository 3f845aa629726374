"""Step 1 for problems with end conditions or state constraints: multistart collocation on a coarse mesh."""

from __future__ import annotations

import numpy as np

from ocp.arrays import Array
from ocp.solver.budget import Budget
from ocp.solver.collocation.candidates import rough_candidate
from ocp.solver.collocation.export import export
from ocp.solver.collocation.guesses import InitialGuess
from ocp.solver.collocation.layout import open_layout
from ocp.solver.collocation.mesh_refinement import interval_errors
from ocp.solver.collocation.radau import CollocationSolution
from ocp.solver.collocation.transcription.solve import collocate
from ocp.solver.integrate.adjoint import integrate_adjoint
from ocp.solver.mesh import subdivide
from ocp.solver.problem import MayerProblem

COARSE = 40  # intervals
UNRESOLVED = 0.05  # the relative error of one interval


def coarse_mesh(problem: MayerProblem, horizon: float) -> Array:
    intervals = int(np.clip(horizon * problem.rate / 2.5, COARSE, 400)) if problem.scales.rate_known else COARSE
    return problem.grid(horizon, intervals)


def explore_by_collocation(
    problem: MayerProblem, guesses: list[InitialGuess], budget: Budget
) -> list[CollocationSolution]:
    """The solutions reached from the guesses, best first."""
    sizes = [abs(guess.cost) for guess in guesses if 0 < abs(guess.cost) < np.inf]
    scale = sizes[0] if sizes and guesses[0].near else min(sizes, default=1.0)
    found: list[CollocationSolution] = []
    for n, guess in enumerate(guesses):
        budget.report(f"exploring from guess {n + 1} of {len(guesses)}")
        # Once some guesses have converged, allow the others fewer iterations.
        solved = _coarse(problem, guess, scale, budget, (400, 120, 60)[min(len(found), 2)])
        for _ in range(3):
            better = solved and not problem.affine.all() and _by_minimum_principle(solved, scale)
            moved = _coarse(problem, better, scale, budget, 60) if better else None
            if not (solved and moved and moved.cost < solved.cost - 1e-6 * scale):
                break
            solved = moved
        if solved:
            found.append(solved)
    # The low cost of an unresolved solution may be discretisation error.
    resolved = [solved for solved in found if problem.scales.rate_known or interval_errors(solved).max() < UNRESOLVED]
    ordered = sorted(resolved or found, key=lambda solved: solved.cost)
    if resolved:
        best = ordered[0]
        budget.record(lambda: rough_candidate(best).policy, best.cost)
    return ordered


def _coarse(
    problem: MayerProblem, guess: InitialGuess, scale: float, budget: Budget, iterations: int
) -> CollocationSolution | None:
    nodes = coarse_mesh(problem, guess.times[-1])
    if guess.near and not problem.scales.rate_known:
        nodes = subdivide(nodes, np.diff(nodes) / 3)
    layout = open_layout(problem, nodes)
    solved = collocate(problem, layout, guess, scale, budget, tolerance=1e-7, warm=guess.near, iterations=iterations)
    return solved if solved.converged else None


def _by_minimum_principle(solved: CollocationSolution, scale: float) -> InitialGuess | None:
    """A guess with each nonlinear control at the Hamiltonian's global minimum, if that lowers it appreciably.

    This escapes local minima, such as a steering angle that is wrong by a full turn.
    """
    problem, candidate = solved.problem, export(solved)
    extremal = integrate_adjoint(problem, candidate.policy, candidate.multipliers)
    middles = (solved.nodes[:-1] + solved.nodes[1:]) / 2
    states, costates, inputs = solved.states_at(middles), extremal.costates_at(middles), solved.inputs(0.5)
    here = np.vecdot(costates, problem.rates(states, inputs))
    least, best = here.copy(), inputs.copy()
    bounded = np.isfinite(problem.upper - problem.lower)
    for j in np.flatnonzero(~problem.affine & bounded & ~problem.involves.any(axis=0)):
        for value in np.linspace(problem.lower[j], problem.upper[j], 33):
            trial = best.copy()
            trial[:, problem.controls[j]] = value
            hamiltonian = np.vecdot(costates, problem.rates(states, trial))
            lower = hamiltonian < least
            least[lower], best[lower] = hamiltonian[lower], trial[lower]
    if not np.diff(solved.nodes) @ (here - least) > 1e-4 * scale:
        return None
    return InitialGuess(solved.nodes, solved.states_at(solved.nodes), best[:, problem.controls], solved.cost)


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
    """Solve again from a coarse solution, scaled by that solution.

    IPOPT's tolerances are absolute, so with scales from a poor guess it can stop at a point that is not optimal.
    """
    layout = open_layout(solved.problem, solved.nodes)
    return collocate(solved.problem, layout, solved, max(abs(solved.cost), scale), budget, tolerance=1e-8)
