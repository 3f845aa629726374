"""How the optimum moves with a parameter, from the optimality conditions and without solving again.

The cost moves as the Lagrangian does at the fixed policy (the envelope theorem). The switch times move so as to keep
its gradient at 0 (the implicit function theorem). The partial derivatives are central differences on a fixed mesh.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ocp.compile.system import Parameter
from ocp.solver.controls import MAX, MIN
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.integrate.moments import jumps_of
from ocp.solver.integrate.runge_kutta import dormand_prince_fixed
from ocp.solver.integrate.scan import scan
from ocp.solver.integrate.states import step_inputs
from ocp.solver.kkt import KKTSystem
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.curvature import Curvature
from ocp.solver.verify.margins import starts_at_bounds
from ocp.solver.verify.verifier import Verification


@dataclass(frozen=True)
class Sensitivity:
    """Derivatives of the optimum with respect to one number of the scenario."""

    value: float | None  # the number; None if the key scales unequal numbers, and derivatives are per unit factor
    cost: float
    # None unless the policy is bang-bang, every switch time is well determined, and the linear solver converged.
    switch_times: Mapping[str, tuple[float, ...]] | None


def sensitivities(
    verification: Verification, parameters: Iterable[Parameter], report: Callable[[str], None]
) -> dict[str, Sensitivity]:
    extremal, zeros = verification.extremal, verification.evidence.crossings
    convex = zeros and (verification.checks["second_order"].verdict == "passed" or not len(zeros.phi))
    regular = zeros and convex and not zeros.flat.any()
    curvature = Curvature(extremal, verification.evidence.determined, exact=True) if regular else None
    conditions = KKTSystem(curvature) if curvature and len(curvature.steps) else None
    found = {}
    for parameter in parameters:
        report(f"sensitivity to {parameter.key}")
        pair = [MayerProblem(parameter.moved(sign * parameter.step)) for sign in (1, -1)]
        cost = (_lagrangian(pair[0], extremal) - _lagrangian(pair[1], extremal)) / (2 * parameter.step)
        smooth = np.array_equal(pair[0].breaks, pair[1].breaks)
        times = _switch_rates(curvature, conditions, pair, 2 * parameter.step) if curvature and smooth else None
        found[parameter.key] = Sensitivity(parameter.value, cost, times)
    return found


def _lagrangian(problem: MayerProblem, extremal: Extremal) -> float:
    trajectory, mesh = extremal.trajectory, extremal.trajectory.mesh
    policy = trajectory.policy
    # A control on a bound moves with that bound.
    values = np.where(policy.kinds == MIN, problem.lower, np.where(policy.kinds == MAX, problem.upper, policy.values))
    policy = replace(policy, table=values, two_levels=False)
    inputs = step_inputs(problem, policy, trajectory.jumps and jumps_of(policy), mesh[:-1], mesh[1:])
    if len(problem.breaks) == len(breaks := trajectory.problem.breaks) and np.any(problem.breaks != breaks):
        # And a node at which an input steps moves with that step.
        mesh = mesh.copy()
        mesh[np.searchsorted(mesh, breaks)] = problem.breaks
    lengths = np.diff(mesh)
    # So does an initial state.
    at_lower, at_upper = starts_at_bounds(trajectory)
    start = np.where(at_lower, problem.start_lower, np.where(at_upper, problem.start_upper, policy.start))
    states = scan(problem, dormand_prince_fixed, start, lengths, inputs, scratch=True)[0]
    multipliers = extremal.multipliers.final
    value = problem.terminal(states[-1:])[0][0] + multipliers @ problem.end_residuals(start, states[-1], multipliers)
    constraints = (problem.constraints(states[:-1], inputs[0]) + problem.constraints(states[1:], inputs[0])) / 2
    return float(value + lengths @ np.vecdot(extremal.path_multipliers, constraints))


def _switch_rates(
    curvature: Curvature, conditions: KKTSystem | None, pair: list[MayerProblem], width: float
) -> dict[str, tuple[float, ...]] | None:
    """`pair` has the parameter moved up and down, and `width` is the difference between them."""
    rates = np.zeros(len(curvature.counted))
    if conditions:
        unmoved, objectives = np.zeros(conditions.count), (replace(curvature.objective, problem=one) for one in pair)
        ahead, behind = (np.concatenate(curvature.derivatives(unmoved, objective)) for objective in objectives)
        shifts = conditions.solve((behind - ahead) / width)
        if shifts is None:
            return None
        rates[curvature.counted] = shifts[: curvature.counted.sum()]
    names, owner = curvature.problem.system.controls.names, curvature.switches.owner
    return {name: tuple(rates[owner == j].tolist()) for j, name in enumerate(names)}
