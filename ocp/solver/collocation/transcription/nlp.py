"""A nonlinear program made of blocks (see assembly.py), scaled and solved by IPOPT."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.arrays import Array, Index
from ocp.solver.budget import Budget
from ocp.solver.collocation.transcription.assembly import Block, Element, Entries, assemble

QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "inputs_check": False,
}
OPTIONS = {
    "option_file_name": "",  # otherwise an ipopt.opt in the working directory would replace these options
    "linear_solver": "mumps",
    "sb": "yes",
    "print_level": 0,
    "nlp_scaling_method": "none",  # the program is already scaled
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 6,  # QAMD: as fast as any on a banded matrix, and handles the junction times' dense columns
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
    "fixed_variable_treatment": "make_parameter_nodual",  # their multipliers would cost another round of derivatives
    "honor_original_bounds": "yes",
    "acceptable_iter": 5,
}
# Warm start, from good primal values: IPOPT must not first push them far inside the bounds.
WARM = {
    "mu_init": 3e-4,
    "bound_push": 1e-3,
    "bound_frac": 1e-2,
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 1e12,
    "mumps_scaling": 7,
}
# Hot start, from almost exact primal and dual values. If it needs a large Hessian regularisation it has failed, and
# fill-in could then make a single factorisation take minutes.
HOT = {"warm_start_init_point": "yes", "mu_init": 1e-10, "max_hessian_perturbation": 1e4} | {
    f"warm_start_{name}": 1e-9 for name in ("bound_push", "bound_frac", "slack_bound_push", "mult_bound_push")
}
# With a stricter pivot tolerance its few steps need no iterative refinement: the convergence test catches a poor one.
HOT |= {"fast_step_computation": "yes", "mumps_pivtol": 1e-5}
# If a hot start diverges, our scaling becomes invalid and the factors fill in, unless MUMPS scales the matrix itself.
HOT |= {"mumps_scaling": 7}
HOT_RELAXATION = 1e-9  # of the bounds: the cost's derivative in a control can be thousands of times the cost
# Restart, from the primal and dual values of another mesh. The barrier parameter then follows their complementarity.
RESTART = {"warm_start_init_point": "yes", "mu_strategy": "adaptive", "mumps_scaling": 7}
# Near a solution the line search rejects good steps (the Maratos effect), so it is cut short.
RESTART |= {"accept_after_max_steps": 2}
PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
# From a poor guess, no step may make the equations' residual much greater. That bounds the steps in an angle, say.
COLD = {"mu_strategy": "adaptive", "mumps_scaling": 7, "theta_max_fact": 1.5}
SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found", "Search_Direction_Becomes_Too_Small")
ROUNDING = 1e-13  # of the largest scaled variable
SHORT_STEP, SLOW = 1e-5, 0.4  # toward a degenerate point, each Newton step is at least half as long as the last


class ProgramSolution(NamedTuple):
    """In the units of the problem, not of its scaling."""

    converged: bool
    objective: float
    values: Array
    row_multipliers: Array
    bound_multipliers: Array
    status: str  # IPOPT's
    rows: Array  # each relative to its scale
    residual: float  # the greatest violation of a scaled row, beyond what rounding explains
    doubtful: bool  # whether IPOPT's last step leaves it open that this is a strict minimum


class Program:
    """Built by adding variables, rows and blocks. `variables` and `rows` return indices in their arguments' shape."""

    def __init__(self, objective_scale: float) -> None:
        self.objective_scale, self.linear = objective_scale, Entries()
        self.blocks: list[Block] = []
        self.row_guesses: list[tuple[Index, Array]] = []  # of multipliers
        self.bound_guesses: list[tuple[Index, Array]] = []
        self._columns: list[Array] = [np.zeros((4, 0))]  # guess, scale, lower, upper
        self._rows: list[Array] = [np.array([[self.objective_scale], [-np.inf], [np.inf]])]  # scale, lower, upper

    def variables(self, guess: Any, scale: Any, lower: Any = -np.inf, upper: Any = np.inf) -> Index:
        return _append(self._columns, guess, scale, lower, upper)

    def rows(self, scale: Any, lower: Any = 0.0, upper: Any = 0.0) -> Index:
        return _append(self._rows, scale, lower, upper)

    def block(self, element: Element, count: int) -> Block:
        self.blocks.append(Block(element, count))
        return self.blocks[-1]

    def solve(
        self, budget: Budget, tolerance: float, warm: bool, iterations: int, push: float | None = None
    ) -> ProgramSolution:
        """With `push`, the guesses of the multipliers are rough, so the start is kept that far from the bounds."""
        guess, scale, lower, upper = np.hstack(self._columns)
        row_scale, row_lower, row_upper = np.hstack(self._rows)
        problem, derivatives = assemble(self.linear, self.blocks, 1 / row_scale, scale)
        options = OPTIONS | (HOT if self.row_guesses else WARM if warm else COLD)
        if push:
            options = OPTIONS | RESTART | {f"warm_start_{name}": push for name in PUSHES}
        options |= {
            "tol": tolerance,
            "acceptable_tol": 1e3 * tolerance,
            "bound_relax_factor": min(tolerance, HOT_RELAXATION) if self.row_guesses else tolerance,
            "max_iter": budget.allowed(iterations),
            "max_wall_time": min(budget.time_left(), 1e9),
        }
        solver = ca.nlpsol("transcription", "ipopt", problem, {"ipopt": options, **QUIET, **derivatives})
        bounds = {"x0": guess / scale, "lbx": lower / scale, "ubx": upper / scale}
        bounds |= {"lbg": (row_lower / row_scale)[1:], "ubg": (row_upper / row_scale)[1:]}
        if self.row_guesses:
            bounds["lam_g0"] = (_gathered(self.row_guesses, row_scale) / self.objective_scale)[1:]
            bounds["lam_x0"] = _gathered(self.bound_guesses, scale) / self.objective_scale
        found = solver(**{name: values.tolist() for name, values in bounds.items()})
        stats = solver.stats()
        status = stats["return_status"]
        if status == "NonIpopt_Exception_Thrown":
            # CasADi turns Ctrl-C into an exception that IPOPT catches.
            raise KeyboardInterrupt
        budget.time_left()
        if status == "Maximum_Iterations_Exceeded":
            budget.exhausted(iterations)
        values, on_rows, on_bounds = (np.array(found[name].nonzeros()) for name in ("x", "lam_g", "lam_x"))
        unit, values = self.objective_scale, np.clip(values * scale, lower, upper)
        on_rows, on_bounds = np.append(1.0, on_rows * unit / row_scale[1:]), on_bounds * unit / scale
        rows = np.array([float(found["f"]), *found["g"].nonzeros()])
        violation = np.abs(rows[1:] - np.clip(rows[1:], bounds["lbg"], bounds["ubg"])).max(initial=0.0)
        residual = float(violation - ROUNDING * np.abs(values / scale).max())
        objective, doubtful = float(rows[0]) * unit, _is_doubtful(stats.get("iterations", {}))
        return ProgramSolution(
            status in SOLVED, objective, values, on_rows, on_bounds, status, rows, residual, doubtful
        )


def _is_doubtful(iterations: dict[str, list[float]]) -> bool:
    """IPOPT regularises the Hessian unless it is positive definite on the null space of the constraints.

    Where it is nearly singular instead, as at an inflection, the steps are still long when the gradient is small.
    """
    steps = iterations.get("d_norm", [])
    return len(steps) < 2 or iterations["regularization_size"][-1] > 0 or steps[-1] > max(SHORT_STEP, SLOW * steps[-2])


def _gathered(guesses: list[tuple[Index, Array]], scale: Array) -> Array:
    values = np.zeros(len(scale))
    for places, guess in guesses:
        values[places[places >= 0]] = guess[places >= 0]
    return values * scale


def _append(table: list[Array], *fields: Any) -> Index:
    arrays = np.broadcast_arrays(*fields)
    first = sum(part.shape[1] for part in table)
    table.append(np.array([array.ravel() for array in arrays], dtype=float))
    return first + np.arange(arrays[0].size).reshape(arrays[0].shape)
