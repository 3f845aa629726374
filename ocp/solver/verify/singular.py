"""The order of a singular arc, and the generalised Legendre-Clebsch condition (Kelley, Kopp and Moyer, 1967).

On an arc of order q the control first appears in time derivative 2q of the switching function. Setting that derivative
to 0 gives the control, and the condition requires (-1)^q times the control's coefficient to be nonnegative.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from ocp.compile.mapped import MappedFunction
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.integrate.states import cost_scale
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.findings import SingularArc

HIGHEST_ORDER = 3
MOST_OPERATIONS = 200_000  # operations in a derivative, beyond which the next is not formed
LEAST_EFFECT = 1e-6  # relative to the cost: a control with a smaller effect over the arc is absent from a derivative


def _derivative(problem: MayerProblem, control: int, order: int) -> MappedFunction | None:
    """(y, v, costate) -> (derivative 2 * order of the switching function, the control's coefficient in it)."""
    symbolic, costate = problem.symbolic, ca.SX.sym("costate", len(problem.initial))
    u, hamiltonian = symbolic.v[int(problem.controls[control])], ca.dot(costate, symbolic.rates)
    point = ca.vertcat(symbolic.y, costate)
    motion = ca.vertcat(symbolic.rates, -ca.gradient(hamiltonian, symbolic.y))
    derivative = ca.gradient(hamiltonian, u)
    for _ in range(2 * order):
        if ca.n_nodes(derivative) > MOST_OPERATIONS:
            return None
        derivative = ca.jtimes(derivative, point, motion)
    results = [ca.densify(derivative), ca.densify(ca.gradient(derivative, u))]
    return MappedFunction(ca.Function("derivative", [symbolic.y, symbolic.v, costate], results))


def examine(extremal: Extremal, control: int, start: float, end: float) -> SingularArc:
    trajectory, problem = extremal.trajectory, extremal.trajectory.problem
    name = problem.system.controls.names[control]
    # A constant piece approximates the smooth control best at its midpoint.
    middles = (trajectory.policy.times[:-1] + trajectory.policy.times[1:]) / 2
    margin = 0.05 * (end - start)
    times = middles[(middles > start + margin) & (middles < end - margin)]
    times = times[:: len(times) // 40 + 1] if len(times) > 4 else np.linspace(start + margin, end - margin, 9)
    inputs = trajectory.inputs[np.searchsorted(trajectory.mesh[1:-1], times, side="right")]
    points = (trajectory.states_at(times), inputs, extremal.costates_at(times))
    # The derivatives omit the path multipliers, so they are valid only if those vanish.
    inside = (trajectory.mesh[:-1] > times[0]) & (trajectory.mesh[:-1] < times[-1])
    free = not np.any(extremal.path_multipliers[inside] > 0)
    span = problem.control_span(inputs[:, problem.controls])[control]
    for order in range(1, HIGHEST_ORDER + 1):
        affordable = problem.small or problem.linear is None
        if not (kernel := free and affordable and problem.cached(_derivative, control, order)):
            return SingularArc(name, start, end, None, "skipped", None)
        derivative, coefficient = (part[:, 0] for part in kernel(*points))
        effect = np.median(np.abs(coefficient)) * span**2 * (end - start) ** (2 * order + 1)
        if effect > LEAST_EFFECT * cost_scale(trajectory):
            break
    else:
        return SingularArc(name, start, end, None, "skipped", None)
    convex = np.all((-1) ** order * coefficient >= -1e-6 * np.abs(coefficient).max())
    nonzero = np.abs(coefficient) > 1e-3 * np.abs(coefficient).max()
    span = problem.control_span(trajectory.controls)[control]
    deviation = np.abs(derivative[nonzero] / coefficient[nonzero]).max() / span
    return SingularArc(name, start, end, order, "passed" if convex else "failed", float(deviation))
