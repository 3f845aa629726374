"""Limits that do not bind change neither the arcs nor the checks and get no price. Those that bind keep theirs."""

import json

import numpy as np
import pytest
import yaml
from cases import custom, junctions, kinds
from commandline import invoke

import ocp

SHARE = {"min": 0, "max": 1}
VACCINATION = {
    "horizon": 100,
    "controls": {"v": {"min": 0, "max": 0.05}},
    "parameters": {"beta": 0.5, "gamma": 0.25, "stock": 1.0},
    "dynamics": {"S": "-beta*S*I - v*S", "I": "beta*S*I - gamma*I", "C": "beta*S*I", "V": "v*S"},
    "terminal_cost": "C",
}
INITIAL = {"S": 0.99, "I": 0.01, "C": 0}


@pytest.mark.parametrize("written_as", ["bounds", "constraints"])
def test_a_small_state_does_not_lie_on_its_bound_of_zero(written_as):
    """I falls to 1e-10 of the population. The cost is that of vaccinating at the maximum throughout."""
    bounds = SHARE if written_as == "bounds" else {}
    states = {name: {"initial": value} | bounds for name, value in INITIAL.items()} | {"V": {"initial": 0}}
    constraints = [] if bounds else [f"{name} {side}" for name in INITIAL for side in (">= 0", "<= 1")]
    solution = ocp.solve(custom(states=states, constraints=["V <= stock", *constraints], **VACCINATION))
    assert kinds(solution, "v") == ["max"]
    assert solution.cost == pytest.approx(0.156623465, abs=1e-9)
    assert [(limit.active, limit.shadow_price) for limit in solution.limits] == [(False, 0)] * 7


def stopping(constraints, position=None, speed=None):
    """The least time to come to rest at 0 from q = 1 and v = 2."""
    states = {"q": {"initial": 1, "final": 0} | (position or {}), "v": {"initial": 2, "final": 0} | (speed or {})}
    keys = {"controls": {"u": {"min": -1, "max": 1}}, "dynamics": {"q": "v", "v": "u"}, "terminal_cost": "T"}
    return ocp.solve(custom(horizon={"min": 0, "max": 100}, states=states, constraints=constraints, **keys))


@pytest.mark.parametrize(
    "limits",
    [
        (["u**2 <= 100"], {"min": 0, "max": 5}, {"min": -2, "max": 3}),
        (["u**2 <= 100", "q >= 0", "q <= 5", "v >= -2", "v <= 3"],),
    ],
    ids=["bounds", "constraints"],
)
def test_slack_limits_and_a_bound_touched_at_a_fixed_end_leave_the_policy_bang_bang(limits):
    solution = stopping(*limits)
    assert kinds(solution, "u") == ["min", "max"]
    assert junctions(solution, "u") == pytest.approx([2 + np.sqrt(3)], abs=1e-6)
    assert solution.cost == pytest.approx(2 + 2 * np.sqrt(3), rel=1e-7)
    assert solution.checks["second_order"].verdict == "passed"
    assert [limit.shadow_price for limit in solution.limits] == [0] * 5


def test_a_nonlinear_constraint_that_binds_has_its_price():
    """With u^2 <= c the greatest acceleration is a = sqrt(c), and T = (2 + 2 sqrt(a + 2)) / a."""

    def least_time(c):
        return (2 + 2 * np.sqrt(np.sqrt(c) + 2)) / np.sqrt(c)

    solution = stopping(["u**2 <= 0.25"])
    (limit,) = solution.limits
    assert solution.cost == pytest.approx(least_time(0.25), rel=1e-4)
    assert limit.active
    assert limit.shadow_price == pytest.approx((least_time(0.25 - 1e-6) - least_time(0.25 + 1e-6)) / 2e-6, rel=1e-3)


@pytest.mark.parametrize("written_as", ["bound", "constraint"])
def test_a_state_bound_of_zero_that_binds_has_its_price(written_as):
    """x falls from 1 to its floor -e and stays there, so J = (1 + e)^2 / 2 - 3 e, whose slope at 0 is -2."""
    floor = {"min": 0} if written_as == "bound" else {}
    keys = {"controls": {"u": {"min": -1, "max": 1}}, "dynamics": {"x": "u"}, "running_cost": "x"}
    solution = ocp.solve(
        custom(horizon=3, states={"x": {"initial": 1} | floor}, constraints=[] if floor else ["x >= 0"], **keys)
    )
    (limit,) = solution.limits
    assert kinds(solution, "u") == ["min", "boundary"]
    assert junctions(solution, "u") == pytest.approx([1], abs=1e-4)
    assert solution.cost == pytest.approx(0.5, rel=1e-5)
    assert limit.active
    assert limit.shadow_price == pytest.approx(2, rel=1e-3)


def test_a_single_optimum_has_no_rival(tmp_path):
    """u = 1 / T^2, so J = T + 1 / (2 T^3), which is convex and least at T^4 = 3/2."""
    keys = {"states": {"x": {"initial": 0, "final": 1}}, "controls": {"u": {}}, "dynamics": {"x": "T*u"}}
    keys |= {"horizon": {"min": 0.01, "max": 100}, "running_cost": "0.5*u**2", "terminal_cost": "T"}
    solution = ocp.solve(custom(**keys))
    assert solution.cost == pytest.approx(4 / 3 * 1.5**0.25, rel=1e-7)
    assert solution.rivals == ()
    (tmp_path / "problem.yaml").write_text(yaml.safe_dump({"model": "custom", **keys}))
    result = invoke("run", tmp_path / "problem.yaml", "--out", tmp_path / "result", "--json")
    assert result.exit_code == 0, result.stderr
    assert json.loads(result.stdout)["rivals"] == []
