"""How the optimum moves with a parameter, from the optimality conditions and without solving again.

The cost moves as the Lagrangian does at the fixed policy (the envelope theorem). The switch times move so as to keep
its gradient at 0 (the implicit function theorem). The partial derivatives are central differences on a fixed mesh.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocp.policy import Array
from ocp.solution import Sensitivity
from ocp.solver.curvature import Curvature
from ocp.solver.flow import Extremal, step_inputs
from ocp.solver.march import dp_forward, march
from ocp.solver.system import System
from ocp.solver.verify import Verification


class Parameter(NamedTuple):
    key: str
    value: float | None
    step: float  # for differences
    moved: Callable[[float], System]  # the system with this parameter moved by so much


def sensitivities(
    verification: Verification, parameters: Iterable[Parameter], report: Callable[[str], None]
) -> dict[str, Sensitivity]:
    extremal = verification.extremal
    bang_bang = verification.checks["second_order"].verdict == "passed" or (
        len(extremal.flow.plan.times) == 2 and extremal.flow.plan.bang_bang
    )
    placed = bang_bang and not verification.flat
    conditions = _Conditions(Curvature(extremal, verification.decisive, exact=True)) if placed else None
    found = {}
    for parameter in parameters:
        report(f"sensitivity to {parameter.key}")
        ahead, behind = parameter.moved(parameter.step), parameter.moved(-parameter.step)
        cost = (_lagrangian(ahead, extremal) - _lagrangian(behind, extremal)) / (2 * parameter.step)
        times = conditions.switch_rates(ahead, behind, 2 * parameter.step) if conditions else None
        found[parameter.key] = Sensitivity(parameter.value, cost, times)
    return found


def _lagrangian(system: System, extremal: Extremal) -> float:
    flow = extremal.flow
    lengths, inputs = np.diff(flow.mesh), step_inputs(system, flow.plan, flow.jumps, flow.mesh[:-1], flow.mesh[1:])
    states = march(system, dp_forward, flow.plan.start, lengths, inputs)[0]
    value = system.terminal(states[-1:])[0][0] + extremal.multipliers.final @ states[-1]
    if system.limit_count:
        limits = (system.limits(states[:-1], inputs[0]) + system.limits(states[1:], inputs[0])) / 2
        value += lengths @ np.vecdot(extremal.prices, limits)
    return float(value)


class _Conditions:
    """The first-order conditions in the switch times, linearised."""

    def __init__(self, curvature: Curvature) -> None:
        self.curvature, self.count = curvature, len(curvature.steps)
        if curvature.dense and self.count:
            self.hessian, self.rows = curvature.matrices()
            diagonal = np.diag(self.hessian)
        else:
            self.rows = curvature.total_rows() if self.count else np.zeros((0, 0))
            diagonal = curvature.timing(curvature.switches, curvature.prices).curvature[curvature.counted]
        largest = np.abs(diagonal).max(initial=0) or 1.0
        self.scale = 1 / np.sqrt(np.where(np.abs(diagonal) > 1e-14 * largest, np.abs(diagonal), largest))
        norms = np.linalg.norm(self.rows * self.scale, axis=1)
        self.scale = np.append(self.scale, 1 / np.where(norms > 0, norms, 1.0))

    def _product(self, scaled: Array) -> Array:
        shift, prices = np.split(scaled * self.scale, [self.count])
        bent = self.hessian @ shift if self.curvature.dense else self.curvature.product(shift)[0]
        return np.append(bent + prices @ self.rows, self.rows @ shift) * self.scale

    def switch_rates(self, ahead: System, behind: System, width: float) -> dict[str, tuple[float, ...]]:
        curvature, rates = self.curvature, np.zeros(len(self.curvature.counted))
        if self.count:
            sides = [
                np.concatenate(curvature.derivatives(np.zeros(self.count), replace(curvature.timing, system=system)))
                for system in (ahead, behind)
            ]
            shifts = self._solve((sides[1] - sides[0]) / width * self.scale) * self.scale
            rates[curvature.counted] = shifts[: curvature.counted.sum()]
        owner = curvature.switches.owner
        return {name: tuple(rates[owner == j].tolist()) for j, name in enumerate(curvature.system.control_names)}

    def _solve(self, wanted: Array) -> Array:
        if self.curvature.dense:
            return np.linalg.lstsq(
                np.array([self._product(unit) for unit in np.eye(len(wanted))]).T, wanted, rcond=1e-9
            )[0]
        from scipy.sparse.linalg import LinearOperator, gmres

        return gmres(
            LinearOperator((len(wanted),) * 2, self._product, dtype=float), wanted, rtol=1e-5, restart=40, maxiter=1
        )[0]
