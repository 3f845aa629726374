"""The transcription itself, against closed forms."""

import casadi as ca
import numpy as np
import pytest
from cases import custom, problem_of

from ocp.settings import Settings
from ocp.solver.budget import Budget
from ocp.solver.collocation.layout import open_layout
from ocp.solver.collocation.mesh_refinement import interval_errors
from ocp.solver.collocation.starts.guesses import initial_guesses
from ocp.solver.collocation.transcription import nlp
from ocp.solver.collocation.transcription.assembly import assemble
from ocp.solver.collocation.transcription.solve import collocate


def transcribed(scenario, intervals, linear_pieces=False):
    problem = problem_of(scenario)
    layout = open_layout(problem, problem.grid(problem.horizon[1], intervals), linear_pieces)
    result = collocate(
        problem, layout, initial_guesses(problem)[0], 1.0, Budget(Settings()), tolerance=1e-12, warm=False
    )
    assert result.converged
    return result


def orders(errors):
    return np.log2(np.abs(errors[:-1]) / np.abs(errors[1:]))


def test_states_and_cost_converge_with_order_five():
    """u = 1 is optimal, and x is then the logistic curve."""
    keys = {
        "states": {"x": {"initial": 0.1}},
        "controls": {"u": {"min": 0, "max": 1}},
        "dynamics": {"x": "u*x*(1 - x)"},
    }
    scenario = custom(horizon=5, running_cost="-x - u", **keys)
    results = [transcribed(scenario, intervals) for intervals in (10, 20, 40)]
    states = np.array([result.states[-1, -1, 0] for result in results]) - 1 / (1 + 9 * np.exp(-5))
    costs = np.array([result.cost for result in results]) + 5 + np.log((np.exp(5) + 9) / 10)
    assert orders(states) == pytest.approx([5, 5], abs=0.4)
    assert orders(costs) == pytest.approx([5, 5], abs=0.4)
    # The estimate for the first interval, against the exact solution there.
    first = results[0].states[0, -1, 0] / (1 / (1 + 9 * np.exp(-0.5))) - 1
    assert interval_errors(results[0])[0] == pytest.approx(abs(first), rel=0.5)


@pytest.mark.parametrize(("linear_pieces", "order"), [(False, 2), (True, 4)])
def test_a_smooth_control_converges_with_the_order_of_its_pieces(linear_pieces, order):
    """The linear-quadratic problem whose least cost is tanh T."""
    keys = {"states": {"x": {"initial": 1}}, "controls": {"u": {}}, "dynamics": {"x": "u"}}
    scenario = custom(horizon=2, running_cost="x**2 + u**2", **keys)
    errors = np.array([transcribed(scenario, intervals, linear_pieces).cost for intervals in (8, 16, 32)]) - np.tanh(2)
    assert orders(errors) == pytest.approx([order, order], abs=0.15)


def test_the_assembled_derivatives_are_those_of_automatic_differentiation(monkeypatch):
    """With a free horizon, a constant, a boundary condition, a mixed equality and a nonlinear terminal cost."""
    assembled = []
    monkeypatch.setattr(nlp, "assemble", lambda *given: assembled.append(assemble(*given)) or assembled[-1])
    keys = {"parameters": {"p": {"min": 1, "max": 2}}, "controls": {"u": {}, "w": {}}, "dynamics": {"x": "p*u*x + t*w"}}
    keys |= {"constraints": ["u**2 + w**2 == p", "x*u <= 9"], "end_conditions": ["x*T == start(x)**2"]}
    scenario = custom(
        horizon={"min": 1, "max": 2}, states={"x": {}}, running_cost="x**2*w", terminal_cost="p*x**2", **keys
    )
    problem = problem_of(scenario)
    layout = open_layout(problem, np.linspace(0, 1.5, 4), linear_pieces=True)
    collocate(problem, layout, initial_guesses(problem)[0], 1.0, Budget(Settings()), tolerance=1e-3, iterations=1)
    (program, derivatives), rng = assembled[0], np.random.default_rng(0)
    x, f, g = (program[name] for name in "xfg")
    point, multipliers = rng.normal(size=x.numel()), rng.normal(size=g.numel())
    hessian = ca.triu(ca.hessian(0.7 * f + ca.dot(multipliers, g), x)[0])
    exact = ca.Function("exact", [x], [ca.gradient(f, x), ca.jacobian(g, x), hessian])(point)
    found = [derivatives[name](point, [])[1] for name in ("grad_f", "jac_g")]
    for own, other in zip([*found, derivatives["hess_lag"](point, [], 0.7, multipliers)], exact, strict=True):
        assert own.full() == pytest.approx(other.full(), rel=1e-10, abs=1e-12)
