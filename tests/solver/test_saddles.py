"""Stationary points of custom problems that are no minima, and minima that resemble them."""

import numpy as np
import pytest
from cases import custom
from scipy.optimize import brentq

import ocp

PINNED, FREE = {"x": {"initial": 0, "final": 0}}, {"x": {}}
BOUNDED = {"u": {"min": -1, "max": 1}}


def integrator(**keys):
    defaults = {"horizon": 1, "states": {"x": {"initial": 0}}, "controls": {"u": {}}, "dynamics": {"x": "u"}}
    return custom(**(defaults | {"terminal_cost": "0"} | keys))


def past_the_conjugate_point(horizon):
    """The least integral of u**2 - x**2: x rises at full speed until t = a, follows a cosine, and falls again."""
    a = brentq(lambda a: a * np.tan(horizon / 2 - a) - 1, horizon / 2 - np.pi / 2 + 1e-9, horizon / 2)
    return 2 * (a - a**3 / 3) - (1 + a**2) * np.sin(horizon - 2 * a)


@pytest.mark.parametrize(("horizon", "constant", "size"), [(4, 1, 1), (3.2, 1, 1), (4, 1e4, 1), (4, 1, 1e-3)])
def test_a_saddle_past_a_conjugate_point_leads_to_the_minimum(horizon, constant, size):
    keys = {"controls": {"u": {"min": -size, "max": size}}, "running_cost": f"{constant} + (u**2 - x**2)/{size**2}"}
    solution = ocp.solve(integrator(horizon=horizon, states=PINNED, **keys))
    assert solution.cost == pytest.approx(constant * horizon + past_the_conjugate_point(horizon), rel=1e-5)


def test_held_controls_leave_the_saddle_too():
    keys = {"controls": BOUNDED, "running_cost": "1 + u**2 - x**2", "decide_every": 2}
    # With u = a and then -a, the cost is 4 + (4 - 16/3) a**2.
    assert ocp.solve(integrator(horizon=4, states=PINNED, **keys)).cost == pytest.approx(8 / 3, rel=1e-6)


def test_the_minimum_before_a_conjugate_point_is_kept():
    solution = ocp.solve(integrator(horizon=3.1, states=PINNED, controls=BOUNDED, running_cost="1 + u**2 - x**2"))
    assert solution.cost == pytest.approx(3.1, rel=1e-6)


def test_a_flat_direction_is_no_saddle():
    keys = {"controls": {"u": {}, "v": {}}, "running_cost": "1 + (u - v)**2"}
    assert ocp.solve(integrator(**keys)).cost == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"horizon": 4, "states": PINNED, "running_cost": "1 + u**2 - x**2"},
        {"controls": {"u": {}, "v": {}}, "running_cost": "1 + u**2 + v**2 - 3*u*v"},
        {"states": FREE, "running_cost": "u**2 - 0.01*x**2", "end_conditions": ["x == start(x)"]},
        {"states": FREE, "controls": BOUNDED, "running_cost": "u**2", "terminal_cost": "start(x)**3"},
        {"objective": "maximize", "running_cost": "u**2", "end_conditions": ["x == 1"], "decide_every": 0.25},
    ],
    ids=["conjugate point", "two controls", "periodic", "inflection", "held"],
)
def test_a_stationary_point_of_an_unbounded_problem_is_refused(keys):
    with pytest.raises(ocp.SolveError, match=r"stationary, but it is not the optimum.* ran away") as raised:
        ocp.solve(integrator(**keys))
    assert raised.value.solution.status == "unverified"
