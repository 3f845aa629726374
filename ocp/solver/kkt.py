"""The optimality conditions of a bang-bang policy, linearised in its switch times and end multipliers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp.arrays import Array
from ocp.solver.controls import Candidate
from ocp.solver.verify.curvature import Curvature
from ocp.solver.verify.evidence import Evidence
from ocp.solver.verify.verifier import Verification

GMRES_TOLERANCE = 1e-5
GMRES_RESTARTS = 4
NOISY_RESIDUAL = 1e-3  # the products are differences, so their noise may keep GMRES from its tolerance
PLACED = 2e-8  # of the horizon: switches this near the zeros of their switching functions need no Newton step
MENDABLE = {"switch_residual", "hamiltonian", "optimality_gap", "limits", "end_conditions"}  # by such a step


class KKTSystem:
    """The matrix [[H, A'], [A, 0]], for the Lagrangian's Hessian H and the Jacobian A of the active end conditions."""

    def __init__(self, curvature: Curvature) -> None:
        self.curvature, self.count = curvature, len(curvature.steps)
        if curvature.dense:
            self.rows, diagonal = curvature.matrices[1], np.diag(curvature.matrices[0])
        else:
            self.rows = curvature.total_rows()
            diagonal = curvature.objective(curvature.switches, curvature.multipliers).curvature[curvature.counted]
        largest = np.abs(diagonal).max(initial=0) or 1.0
        scale = 1 / np.sqrt(np.where(np.abs(diagonal) > 1e-14 * largest, np.abs(diagonal), largest))
        norms = np.linalg.norm(self.rows * scale, axis=1)
        self.scale = np.append(scale, 1 / np.where(norms > 0, norms, 1.0))

    def solve(self, right: Array) -> Array | None:
        """None if the iteration does not converge."""
        right = right * self.scale
        if self.curvature.dense:
            matrix = np.array([self._product(unit) for unit in np.eye(len(right))]).T
            return np.linalg.lstsq(matrix, right, rcond=1e-9)[0] * self.scale
        from scipy.sparse.linalg import LinearOperator, gmres

        operator = LinearOperator((len(right),) * 2, self._product, dtype=float)
        solution = np.zeros(len(right))
        for _ in range(GMRES_RESTARTS):
            solution, flag = gmres(operator, right, solution, rtol=GMRES_TOLERANCE, restart=40, maxiter=1)
            if flag == 0 or np.linalg.norm(self._product(solution) - right) <= NOISY_RESIDUAL * np.linalg.norm(right):
                return solution * self.scale
        return None

    def _product(self, scaled: Array) -> Array:
        shift, multipliers = np.split(scaled * self.scale, [self.count])
        curvature = self.curvature
        product = curvature.matrices[0] @ shift if curvature.dense else curvature.product(shift)[0]
        return np.append(product + multipliers @ self.rows, self.rows @ shift) * self.scale


def newton_step(verification: Verification) -> Candidate | None:
    """`moved_to_zeros`, if that could mend every check that failed."""
    return moved_to_zeros(verification.evidence) if set(verification.failed) <= MENDABLE else None


def moved_to_zeros(evidence: Evidence) -> Candidate | None:
    """A bang-bang policy, moved to the zeros of the verifier's own switching functions and onto its end conditions.

    The cost is of second order in the error of a switch time, but the costates are of first order, and some are small
    differences of large terms. None if the step is not needed, or if the Hessian is too large to be formed.
    """
    zeros = evidence.crossings
    if not (zeros and evidence.has_switches) or zeros.residual <= PLACED:
        return None
    curvature, problem, count = evidence.curvature, evidence.curvature.problem, int(zeros.determined.sum())
    if not curvature.dense or len(curvature.steps) > count:
        return None
    gradient = (zeros.switches.falls(problem) * zeros.phi)[zeros.determined]
    states = evidence.extremal.trajectory.states
    residuals = problem.end_residuals(states[0], states[-1], curvature.multipliers)[curvature.held]
    step = KKTSystem(curvature).solve(-np.append(gradient, residuals))
    if step is None or not np.all(np.abs(step[:count]) < zeros.switches.clearance[zeros.determined] / 2):
        return None
    times, final = zeros.switches.times.copy(), curvature.multipliers.copy()
    times[zeros.determined] += step[:count]
    final[curvature.held] += step[count:]
    candidate = evidence.candidate
    cost = candidate.cost + float(gradient @ step[:count] / 2 + final[curvature.held] @ residuals)
    return Candidate(zeros.switches.moved(times).policy(problem), cost, replace(candidate.multipliers, final=final))
