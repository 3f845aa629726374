"""Problems of one's own: built in Python, read from a file, and written to one."""

import math
import pickle
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

import ocp
from ocp import Problem, Scenario, ScenarioError
from ocp.model.problem import Variable
from ocp.scenario.custom.expressions import FUNCTIONS

PROBLEMS = Path(__file__).resolve().parents[3] / "shared" / "problems"

FILE = """\
model: custom
horizon: {min: 50, max: 100}
states:
  S: {initial: 0.99, min: 0}
  I: {initial: 0.01, final: 0.001}
controls:
  u: {min: 0, max: 0.5}
parameters: {beta: 0.5}
definitions:
  incidence: beta*(1 - u)*S*I
dynamics:
  S: -incidence
  I: incidence - 0.25*I
running_cost: u*t
terminal_cost: T + I
constraints:
  - I <= 0.1
  - S >= 0.2
"""


def epidemic():
    p = Problem(horizon=(50, 100), name="flatten")
    s, i = p.state("S", initial=0.99, min=0), p.state("I", initial=0.01, final=0.001)
    u, beta = p.control("u", min=0, max=0.5), p.parameter("beta", 0.5)
    p.dynamics({"I": beta * (1 - u) * s * i - 0.25 * i}, S=-beta * (1 - u) * s * i)
    p.minimize(running=u * p.t, terminal=p.T + i)
    p.subject_to(i <= 0.1)
    p.subject_to(s >= 0.2)
    return p


def integrator():
    p = Problem(horizon=1)
    x, u = p.state("x", initial=0), p.control("u")
    p.dynamics(x=u)
    return p, x, u


def sample(statement):
    rng = np.random.default_rng(0)
    x, u = (rng.uniform(0.1, 0.9, len(group)) for group in (statement.states, statement.controls))
    p = list(statement.parameters.values())
    return ca.vertcat(*statement.stage(x, u, p, 0.3, 0.8), statement.terminal(x, p, 0.8)).full()


def assert_same(first, second):
    a, b = first.statement(), second.statement()
    for field in ("horizon", "states", "controls", "parameters", "constraints"):
        assert getattr(a, field) == getattr(b, field)
    np.testing.assert_allclose(sample(a), sample(b), rtol=1e-14, equal_nan=False)


def from_text(tmp_path, text, overrides=None):
    (tmp_path / "p.yaml").write_text(text, encoding="utf-8")
    return ocp.load(tmp_path / "p.yaml", overrides)


def written_and_read(tmp_path, problem):
    return from_text(tmp_path, Scenario.from_problem(problem).export()["scenario.yaml"].decode()).model


def test_statement():
    statement = epidemic().statement()
    assert statement.horizon == (50, 100)
    assert statement.states == (Variable("S", min=0, initial=0.99), Variable("I", initial=0.01, final=0.001))
    assert statement.constraints == ("I <= 0.1", "S >= 0.2")
    rates, running, lesser, greater = (part.full().ravel() for part in statement.stage([0.8, 0.05], 0.5, 2, 3, 60))
    assert rates == pytest.approx([-0.04, 0.0275])
    assert (running.tolist(), lesser.tolist(), greater.tolist()) == ([1.5], [0.05, 0.2], [0.1, 0.8])
    assert float(statement.terminal([0.8, 0.05], 2, 60)) == 60.05


def test_free_ends_equal_bounds_and_constant_rates():
    p = Problem(horizon=2)
    p.state("x"), p.control("u", min=1, max=1)
    p.dynamics(x=0)
    p.minimize(terminal=p.t)
    statement = p.statement()
    assert statement.states == (Variable("x"),) and statement.controls == (Variable("u", 1, 1),)
    assert float(statement.terminal(0, [], 2)) == 2


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p, x, u: p.state("y"), 'dynamics: the state "y" has none'),
        (lambda p, x, u: p.dynamics(z=1), "dynamics.z: there is no such state"),
        (lambda p, x, u: p.dynamics([u]), "the rates have no names"),
        (lambda p, x, u: p.dynamics(x=ca.SX.sym("x")), 'dynamics.x: the symbol "x" is not of this problem'),
        (lambda p, x, u: p.dynamics(x=ca.MX.sym("m")), "MX"),
        (lambda p, x, u: p.dynamics(x=ca.vertcat(x, u)), r"shape \(2, 1\)"),
        (lambda p, x, u: p.dynamics(x="u"), "is no expression"),
        (lambda p, x, u: p.dynamics(x=math.nan), "casadi's functions"),
        (lambda p, x, u: p.minimize(terminal=u), 'terminal_cost: it uses the control "u"'),
        (lambda p, x, u: p.state("y", initial=2, max=1), "states.y.initial: 2 is outside the bounds"),
        (lambda p, x, u: p.state("y", final=-1, min=0), "states.y.final: -1 is outside the bounds"),
        (lambda p, x, u: p.state("y", initial=x), "states.y.initial: .* not a finite number"),
        (lambda p, x, u: p.control("v", min=1, max=0), "controls.v: no value lies between"),
        (lambda p, x, u: p.parameter("x", 1), "already in use"),
        (lambda p, x, u: p.parameter("T", 1), "stands for the horizon"),
        (lambda p, x, u: p.parameter("a b", 1), "not a name"),
        (lambda p, x, u: p.parameter("k", math.inf), "not a finite number"),
        (lambda p, x, u: p.subject_to(x + 1), "nothing is compared"),
        (lambda p, x, u: p.subject_to(False), "can never hold"),
        (lambda p, x, u: Problem(horizon=0), "horizon"),
        (lambda p, x, u: Problem(horizon=(2, 1)), "horizon"),
        (lambda p, x, u: Problem(horizon=1).statement(), "states: there are none"),
    ],
)
def test_mistakes(spoil, message):
    p, x, u = integrator()
    with pytest.raises(ScenarioError, match=message):
        spoil(p, x, u)
        p.statement()


def test_a_pickled_problem_can_be_built_on():
    p = pickle.loads(pickle.dumps(epidemic()))
    assert_same(p, epidemic())
    p.minimize(running=p.control("v") * p.t)
    assert len(p.statement().controls) == 2


def test_a_file_gives_the_same_problem_as_python(tmp_path):
    assert_same(from_text(tmp_path, FILE).model, epidemic())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.25*I", "0.25*J", 'p.yaml:13: dynamics.I: unknown name "J" at character 18'),
        ("0.25*I", "0.25  *  J", "at character 22"),
        ("  S: -incidence\n", "", 'p.yaml:11: dynamics: the state "S" has none'),
        ("  S: -incidence", "  R: 0\n  S: 0", "p.yaml:12: dynamics.R: there is no such state"),
        ("initial: 0.99", "initial: -1", "p.yaml:4: states.S.initial: -1 is outside"),
        ("initial: 0.99", "inital: 1", 'p.yaml:4: states.S.inital: unknown key. Did you mean "initial"'),
        ("T + I", "u", "p.yaml:15: terminal_cost: it uses the control"),
        ("S >= 0.2", "S", r"p.yaml:18: constraints\[2\]: nothing is compared"),
        ("S >= 0.2", "1 >= 2", r"p.yaml:18: constraints\[2\]: this relation can never hold"),
        ("  incidence:", "  beta: 1\n  incidence:", "p.yaml:10: definitions.beta: this name is already in use"),
        ("beta*(1", "incidence*(1", 'p.yaml:10: definitions.incidence: unknown name "incidence"'),
        ("{beta: 0.5}", "{pi: 3}", "p.yaml:8: parameters.pi: "),
        ("min: 50", "min: 500", "p.yaml:2: horizon: 500 to 100"),
    ],
)
def test_mistakes_in_a_file_give_the_line(tmp_path, old, new, message):
    with pytest.raises(ScenarioError, match=message):
        from_text(tmp_path, FILE.replace(old, new))


def test_overrides_of_a_file(tmp_path):
    statement = from_text(tmp_path, FILE, {"parameters.beta": 2, "controls.u.max": 1, "horizon": 9}).model.statement()
    assert (statement.parameters, statement.controls[0].max, statement.horizon) == ({"beta": 2}, 1, (9, 9))
    with pytest.raises(ScenarioError, match=r'parameters.bta: .* Did you mean "beta"'):
        from_text(tmp_path, FILE, {"parameters.bta": 2})


def test_from_problem_takes_a_snapshot_that_can_be_overridden():
    p = epidemic()
    scenario = Scenario.from_problem(p)
    p.state("later")
    assert_same(scenario.model, epidemic())
    changed = pickle.loads(pickle.dumps(scenario)).with_overrides({"parameters.beta": 2, "solver.intervals": 30})
    assert (changed.name, changed.model.statement().parameters, changed.settings.intervals) == (
        "flatten",
        {"beta": 2},
        30,
    )
    again = changed.with_overrides({"states.S.initial": 0.5}).model.statement()
    assert (again.states[0].initial, again.parameters) == (0.5, {"beta": 2})
    with pytest.raises(ScenarioError, match='Did you mean "beta"'):
        scenario.with_overrides({"parameters.bta": 2})


def test_a_problem_from_python_is_written_as_a_file(tmp_path):
    assert_same(written_and_read(tmp_path, epidemic()), epidemic())


def test_every_operation_is_written_with_its_brackets(tmp_path):
    p, x, u = integrator()
    k = p.parameter("d1", 1.5)
    terms = [getattr(ca, name)(*[x + (name == "acosh"), u][:count]) for name, count in FUNCTIONS.values()]
    terms += [x - (u - k), x / (u * k), (-x) ** 3, -(x**u), (x**u) ** k, x ** (u**k), 1 / (2 * x), x**-2.5, 1e-20 * u]
    for number, term in enumerate(terms):
        p.subject_to(term <= k, name=f"term {number}")
    assert_same(written_and_read(tmp_path, p), p)


def test_shared_and_deep_expressions_stay_small(tmp_path):
    p, x, u = integrator()
    shared = deep = x
    for _ in range(200):
        shared, deep = ca.sin(shared) + ca.cos(shared) * u, ca.sin(deep)
    p.minimize(running=shared, terminal=deep)
    assert_same(written_and_read(tmp_path, p), p)
    assert (tmp_path / "p.yaml").stat().st_size < 20_000


def test_an_operation_that_files_lack_stops_only_the_export():
    p, x, u = integrator()
    p.minimize(running=ca.if_else(x < p.parameter("k", 1), u, 0))
    scenario = Scenario.from_problem(p).with_overrides({"parameters.k": 2})
    assert scenario.model.statement().parameters == {"k": 2}
    with pytest.raises(ScenarioError, match="a scenario file cannot hold"):
        scenario.export()


@pytest.mark.skipif(not PROBLEMS.is_dir(), reason="the standard problems in ../shared are absent")
def test_standard_problems_survive_being_written(tmp_path):
    problems = [ocp.load(path).model for path in sorted(PROBLEMS.glob("*.yaml"))]
    assert len(problems) >= 14
    for problem in problems:
        assert_same(written_and_read(tmp_path, problem), problem)
