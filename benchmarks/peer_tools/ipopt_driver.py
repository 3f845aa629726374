"""An OpenMDAO driver for the IPOPT that ships with CasADi.

Dymos is meant to run on IPOPT or SNOPT through pyOptSparse, which pip cannot install, and SciPy's dense SLSQP would be
unfair to it. As under pyOptSparse, IPOPT gets sparse first derivatives and approximates the second.
"""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from openmdao.core.driver import Driver

from peer_tools.problems import IPOPT_OPTIONS, Array


class _Callback(ca.Callback):
    """A NumPy function of one vector, as a CasADi function."""

    def __init__(self, name: str, size: int, pattern: ca.Sparsity, function: Callable[[Array], Array]) -> None:
        super().__init__()
        self.size, self.pattern, self.function = size, pattern, function
        self.construct(name, {})

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self.size)

    def get_sparsity_out(self, _: int) -> ca.Sparsity:
        return self.pattern

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        np.frombuffer(results[0])[:] = self.function(np.frombuffer(arguments[0]))
        return 0


class IpoptDriver(Driver):
    """For one objective, bounds and equality constraints, which is all that these transcriptions have."""

    def __init__(self) -> None:
        super().__init__()
        for feature in ("optimization", "gradients", "equality_constraints", "linear_constraints"):
            self.supports[feature] = True
        self.supports["simultaneous_derivatives"] = True
        self.point = np.empty(0)
        self.jacobian: Array | None = None

    def run(self) -> bool:
        self._run_solve_nonlinear()
        start = np.concatenate(list(self.get_design_var_values().values()))
        pattern = self._get_coloring(run_model=False).get_dense_sparsity()
        columns, rows = np.nonzero(pattern.T)
        sparsity = ca.Sparsity.triplet(*pattern.shape, rows.tolist(), columns.tolist())
        values = _Callback("values", len(start), ca.Sparsity.dense(len(pattern)), self._values)
        slopes = _Callback("slopes", len(start), sparsity, lambda point: self._slopes(point)[rows, columns])
        x, none = ca.MX.sym("x", len(start)), ca.MX.sym("p", 0)
        value, slope = values(x), slopes(x)
        options = {
            "grad_f": ca.Function("grad_f", [x, none], [value[0], ca.densify(slope[0, :].T)]),
            "jac_g": ca.Function("jac_g", [x, none], [value[1:], slope[1:, :]]),
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "print_time": False,
            "ipopt": {**IPOPT_OPTIONS, "hessian_approximation": "limited-memory", "tol": 1e-6},
        }
        solver = ca.nlpsol("solver", "ipopt", {"x": x, "f": value[0], "g": value[1:]}, options)
        targets = self._bounds(self._cons, "equals", 0.0)
        lower, upper = self._bounds(self._designvars, "lower", -np.inf), self._bounds(self._designvars, "upper", np.inf)
        self._move(solver(x0=start, lbx=lower, ubx=upper, lbg=targets, ubg=targets)["x"].full().ravel())
        return not solver.stats()["success"]

    @staticmethod
    def _bounds(variables: dict[str, Any], key: str, default: float) -> Array:
        parts = []
        for meta in variables.values():
            bound = np.broadcast_to(np.ravel(default if meta[key] is None else meta[key]), meta["size"])
            parts.append(bound * (1 if meta["total_scaler"] is None else meta["total_scaler"]))
        return np.concatenate(parts)

    def _move(self, point: Array) -> None:
        if np.array_equal(point, self.point):
            return
        self.point, self.jacobian = point.copy(), None
        self._vectors["design_var"].set_data(self.point, driver_scaling=True)
        self._set_design_vars(driver_scaling=True)
        self._run_solve_nonlinear()

    def _values(self, point: Array) -> Array:
        self._move(point)
        return np.concatenate([*self.get_objective_values().values(), *self.get_constraint_values().values()])

    def _slopes(self, point: Array) -> Array:
        self._move(point)
        if self.jacobian is None:
            self.jacobian = self._compute_totals(return_format="array")
        return self.jacobian
