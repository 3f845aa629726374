"""Step 2 by Fatrop, whose Riccati recursion exploits that an interval touches only its neighbours.

It serves a fixed horizon with no limit or end condition, and starts from an explored optimum. A stage holds the state
at an interval's start, then the free controls and the states at the Radau points.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from ocp.policy import Array
from ocp.solver.effort import Effort
from ocp.solver.flow import Extremal
from ocp.solver.layout import Layout
from ocp.solver.nlp import QUIET
from ocp.solver.plan import MAX, MIN
from ocp.solver.system import System
from ocp.solver.transcribe import POINTS, SLOPES, WEIGHTS, Collocated, state_scale

ITERATIONS = 30


def _stage(system: System, active: int, passive_prices: Array) -> ca.Function:
    """(points, inputs, length, scale) -> (scaled defects, cost), with the points in units of `scale`."""
    points, scale = ca.SX.sym("points", active, 4), ca.SX.sym("scale", active, 4)
    inputs, length = ca.SX.sym("inputs", system.symbolic.v.numel()), ca.SX.sym("length")
    states = ca.vertcat(points * scale, ca.DM(system.passive, 4))
    rates = length * system.symbolic.rates_function.map(3)(states[:, 1:], inputs)
    defects = (states[:active, :] @ SLOPES.T - rates[:active, :]) / scale[:, 1:]
    cost = ca.dot(ca.DM(passive_prices), rates[active:, :] @ WEIGHTS)
    return ca.Function("stage", [points, inputs, length, scale], [ca.vec(defects), cost])


def collocate_by_stages(layout: Layout, guess: Extremal, cost_scale: float, effort: Effort) -> Collocated:
    system, nodes = guess.flow.system, layout.nodes
    active, intervals, free = len(system.initial) - system.passive, len(nodes) - 1, layout.kinds > MAX
    course = guess.states_at(np.append(0.0, nodes[:-1, None] + np.diff(nodes)[:, None] * POINTS[1:]))
    within = 3 * np.arange(intervals)[:, None] + np.arange(4)
    scale = state_scale(system, course)[within, :active]
    prices, unit = system.terminal(course[-1:])[1][0], cost_scale / intervals
    stage = _stage(system, active, prices[active:])
    bounds = np.where(layout.kinds == MIN, system.lower, system.upper)
    inputs = system.inputs(nodes, bounds)
    guesses, explored = course[within, :active] / scale, guess.controls_at((nodes[:-1] + nodes[1:]) / 2)

    state = ca.MX.sym("state", active)
    variables, rows, table, objective = [], [], [], 0.0
    for k in range(intervals):
        chosen, points = ca.MX.sym("controls", int(free[k].sum())), ca.MX.sym("points", active, 3)
        v = ca.MX(inputs[k])
        v[system.controls[free[k]].tolist()] = chosen
        defects, cost = stage(ca.horzcat(state, points), v, nodes[k + 1] - nodes[k], scale[k].T)
        variables += [state, chosen, ca.vec(points)]
        # Fatrop wants the row that hands the state on first, and the initial state as a row too.
        opening = [state - guesses[0, 0]] * (k == 0)
        state = ca.MX.sym("state", active)
        rows += [state - points[:, -1], *opening, defects]
        table += [_unbounded(guesses[k, 0]), np.array([explored[k], system.lower, system.upper])[:, free[k]]]
        table += [_unbounded(guesses[k, 1:].ravel())]
        objective += cost
    objective += ca.dot(ca.DM(prices[:active] * scale[-1, -1]), state)
    problem = {"x": ca.vertcat(*variables, state), "f": objective / unit, "g": ca.vertcat(*rows)}
    options = {
        "print_level": 0,
        "tol": 1e-7,
        "mu_init": 1e-7,
        "bound_push": 1e-7,
        "bound_frac": 1e-7,
        "max_iter": effort.allowed(ITERATIONS),
    }
    structure = {"structure_detection": "auto", "equality": [True] * problem["g"].numel(), "fatrop": options}
    solver = ca.nlpsol("stages", "fatrop", problem, QUIET | structure | {"no_nlp_grad": False})
    start, lower, upper = np.hstack([*table, _unbounded(guesses[-1, -1])])
    found = solver(x0=start.tolist(), lbx=lower.tolist(), ubx=upper.tolist(), lbg=0, ubg=0)
    effort.time_left()

    is_control = np.isfinite(lower)
    values, pushes = (np.array(found[name].nonzeros()) for name in ("x", "lam_x"))
    states, controls, bound_prices = np.zeros((intervals, 4, len(system.initial))), bounds.copy(), np.zeros(free.shape)
    states[..., :active] = values[~is_control][:-active].reshape(scale.shape) * scale
    controls[free], bound_prices[free] = values[is_control], -pushes[is_control] * unit
    return Collocated(
        system,
        layout,
        bool(solver.stats()["success"]),
        float(found["f"]) * unit + float(prices[active:] @ system.initial[active:]),
        layout.events,
        nodes,
        states,
        np.stack([controls, controls], axis=1),
        np.stack([bound_prices, bound_prices], axis=1),
        np.zeros((intervals, 2, 0)),
        np.zeros(len(system.initial)),
    )


def _unbounded(guess: Array) -> Array:
    return np.array([guess, np.full(len(guess), -np.inf), np.full(len(guess), np.inf)])
