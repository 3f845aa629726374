"""End conditions, equalities, chosen parameters, integrals and maxima, from the statement to the saved result."""

import csv
import json
import math
import pickle

import casadi as ca
import numpy as np
import pytest
import yaml
from cases import custom, problem_of
from scipy.optimize import brentq

import ocp
from ocp import Problem, Scenario, ScenarioError
from ocp.compile.custom.bounds import as_bounds

INTEGRATOR = {"horizon": 1, "states": {"x": {"initial": 0}}, "controls": {"u": {}}, "dynamics": {"x": "u"}}


def integrator(**keys):
    return custom(**(INTEGRATOR | keys))


def prices(result):
    return {limit.name: limit.shadow_price for limit in result.limits}


def rates(solution):
    return {key.removeprefix("parameters."): own.cost for key, own in solution.sensitivity.items()}


@pytest.mark.parametrize(
    ("condition", "c", "multiplier", "price"),
    [("x <= c", 0.25, 0.75, 0.75), ("x <= c", 3, 0, 0), ("x == c", 1.5, -0.5, -0.5), ("c == x", 1.5, -0.5, 0.5)],
)
def test_a_maximum_has_the_signs_as_written(condition, c, multiplier, price):
    """The costate is k(1 - t) - multiplier, and u equals it."""
    keys = {"parameters": {"k": 2, "c": c}, "running_cost": "k*x - u**2/2", "end_conditions": [condition]}
    solution = ocp.solve(integrator(objective="maximize", **keys), sensitivity=True)
    assert solution.cost == pytest.approx(4 / 6 - multiplier**2 / 2, rel=1e-6)
    assert solution.trajectory.costates(0.25)["x"] == pytest.approx(1.5 - multiplier, rel=1e-5)
    assert prices(solution) == pytest.approx({condition: price}, abs=1e-5)
    assert rates(solution) == pytest.approx({"k": 2 / 3 - multiplier / 2, "c": multiplier}, abs=1e-5)
    assert ocp.simulate(solution.scenario, solution.policy).cost == pytest.approx(solution.cost, rel=1e-9)


def test_a_control_is_at_its_maximum_where_a_maximised_hamiltonian_rises():
    keys = {"controls": {"u": {"min": 0, "max": 1}}, "running_cost": "x - u/4"}
    solution = ocp.solve(integrator(objective="maximize", **keys))
    assert [(arc.kind, arc.end) for arc in solution.arcs["u"]] == [("max", pytest.approx(0.75)), ("min", 1)]
    assert solution.trajectory.switching_functions([0.25, 1])["u"] == pytest.approx([0.5, -0.25])


def test_a_path_equality_is_one_limit_with_a_signed_price():
    keys = {"controls": {"u": {}, "w": {}}, "running_cost": "u**2 + w**2", "constraints": {"sum": "u + w == 3"}}
    solution = ocp.solve(integrator(**keys))
    assert (solution.cost, prices(solution)) == (pytest.approx(4.5), pytest.approx({"sum": -3}))
    assert sum(solution.limits[0].shadow_prices.values) == pytest.approx(-3)
    short = ocp.simulate(solution.scenario, ocp.Policy({name: [(0, 1, "interior", 1)] for name in "uw"}))
    assert not short.feasible and "breaks the constraint sum by 1" in short.warnings[0]


@pytest.mark.parametrize(("bounds", "top"), [({}, "max"), ({"max": 5}, "boundary")])
def test_constraints_on_one_control_give_exact_switches_and_prices(bounds, top, tmp_path):
    """The switching function is t - 3/4. Each price is its integral over an arc, for each unit of the row."""
    keys = {"controls": {"u": bounds}, "parameters": {"c": 2}, "constraints": ["-1 <= u", "2*u <= c", "u <= 3"]}
    solution = ocp.solve(integrator(running_cost="u/4 - x", **keys), sensitivity=True)
    assert solution.policy.pieces == {"u": ((0, pytest.approx(0.75), top, 1), (pytest.approx(0.75), 1, "min", -1))}
    assert prices(solution) == pytest.approx({"-1 <= u": 1 / 32, "2*u <= c": 9 / 64, "u <= 3": 0})
    assert rates(solution) == pytest.approx({"c": -9 / 64})
    assert ocp.load_solution(solution.save(tmp_path, report=False)).limits == solution.limits


@pytest.mark.parametrize("constraint", ["u + floor(u) <= 1", "u <= t", "u**2 <= 1", "u == 1", "2 <= u <= 1"])
def test_other_constraints_on_a_control_are_no_bounds(constraint):
    assert as_bounds(problem_of(integrator(constraints=[constraint])).system)[1] == []


def test_an_integral_in_an_end_condition():
    solution = ocp.solve(integrator(running_cost="u**2", end_conditions=["cumulative(x) == 2"]))
    assert (solution.cost, prices(solution)) == (pytest.approx(12), pytest.approx({"cumulative(x) == 2": -12}, 1e-5))
    assert list(solution.trajectory.states(1)) == list(solution.trajectory.costates(1)) == ["x"]
    idle = ocp.simulate(solution.scenario, ocp.Policy({"u": [(0, 1, "interior", 0)]}))
    assert not idle.feasible and "misses the condition cumulative(x) == 2 by 2" in idle.warnings[0]


def test_an_integral_in_a_constraint_runs_up_to_each_time():
    scenario = integrator(constraints={"total": "-1 <= cumulative(u) <= t/2"})
    policy = ocp.Policy({"u": [(0, 0.5, "interior", 2), (0.5, 1, "interior", -2)]})
    found = [(limit.name, limit.excess, limit.time) for limit in ocp.simulate(scenario, policy).limits]
    assert found[0][:2] == ("total: -1 <= cumulative(u)", pytest.approx(-1))
    assert found[1] == ("total: cumulative(u) <= t/2", pytest.approx(0.75), pytest.approx(0.5))


@pytest.mark.parametrize(("most", "start", "rate"), [(5, 2, 0), (1.5, 1.5, -2)])
def test_a_free_initial_value_in_the_cost(most, start, rate, tmp_path):
    states = {"x": {"initial": {"max": "most"}, "final": {"min": 3}}}
    scenario = integrator(states=states, parameters={"most": most}, running_cost="u**2 + (start(x) - 1)**2")
    solution = ocp.solve(scenario, sensitivity=True)
    assert solution.cost == pytest.approx((3 - start) ** 2 + (start - 1) ** 2)
    assert solution.policy.initial == pytest.approx({"x": start}) and rates(solution)["most"] == pytest.approx(rate)
    assert ocp.load_solution(solution.save(tmp_path, report=False)).policy == solution.policy
    outside = ocp.simulate(scenario, ocp.Policy(solution.policy.pieces, {"x": 6}))
    assert outside.warnings == ("This policy takes 6 for x at time 0, outside its range.",)


def test_a_constraint_on_chosen_parameters_alone_has_its_price():
    keys = {"parameters": {"a": {}, "b": {"min": 0}}, "constraints": ["a + b >= 2"]}
    solution = ocp.solve(integrator(running_cost="u**2", terminal_cost="a**2 + b**2", **keys))
    assert solution.parameters == pytest.approx({"a": 1, "b": 1})
    assert prices(solution) == pytest.approx({"a + b >= 2": 2})


def test_numbers_follow_the_parameters_that_they_use():
    scenario = integrator(
        horizon="2*half",
        parameters={"half": 1, "a": "pi/2", "b": "2*a"},
        definitions={"square": "u**2", "target": "b + 1"},
        states={"x": {"initial": "a", "final": "target"}},
        running_cost="square",
    )
    solution = ocp.solve(scenario, sensitivity=True)
    assert solution.cost == pytest.approx((math.pi / 2 + 1) ** 2 / 2)
    assert rates(solution) == pytest.approx({"a": math.pi / 2 + 1})
    changed = scenario.with_overrides({"parameters.a": 3, "parameters.half": 4}).model.statement()
    assert (changed.horizon, changed.states[0].initial, changed.states[0].final) == ((8, 8), 3, 7)


def designed():
    """u = 1 throughout, and p minimises pi/(1 + p) + p**2."""
    problem = Problem(horizon=(0, None), name="designed")
    distance, p = problem.parameter("distance", math.pi), problem.parameter("p", min=0, max=5)
    x, u = problem.state("x", initial=0, final=(distance, None)), problem.control("u", min=-1, max=1)
    problem.dynamics(x=p + u)
    problem.maximize(terminal=-problem.T - p**2)
    problem.end_condition(problem.cumulative(u**2) <= 100 + problem.start(x), name="effort")
    problem.guess(u=ca.cos(problem.t / problem.T), p=distance)
    return problem


def test_a_chosen_parameter_from_the_statement_to_the_folder_and_back(tmp_path):
    p = brentq(lambda p: 2 * p * (1 + p) ** 2 - math.pi, 0, 5)
    solution = ocp.solve(pickle.loads(pickle.dumps(designed())))
    assert solution.cost == pytest.approx(-math.pi / (1 + p) - p**2, rel=1e-7)
    solution.save(tmp_path, report=False)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["parameters"], summary["initial"]) == (pytest.approx({"p": p}), {})
    with (tmp_path / "trajectory.csv").open() as table:
        assert {row["variable"] for row in csv.DictReader(table)} == {"x", "u", "costate:x", "switching:u"}
    restored = ocp.load_solution(tmp_path)
    assert restored.summary() == summary
    assert restored.trajectory.costates(0.5)["x"] == pytest.approx(1 / (1 + p))
    fixed = ocp.solve(solution.scenario.with_overrides({"parameters.p": 1}), warm_start=restored)
    assert (fixed.cost, fixed.parameters) == (pytest.approx(-math.pi / 2 - 1), {})
    with pytest.raises(ScenarioError, match="the parameter p is free"):
        ocp.simulate(designed(), fixed.policy)


def test_a_problem_from_python_is_written_with_every_key():
    written = yaml.safe_load(Scenario.from_problem(designed()).export()["scenario.yaml"])
    assert (written["objective"], written["horizon"], written["guess"]["p"]) == ("maximize", {"min": 0}, "distance")
    assert written["states"] == {"x": {"initial": 0, "final": {"min": "distance"}}}
    assert written["parameters"] == {"distance": math.pi, "p": {"min": 0, "max": 5}}
    assert written["definitions"] == {"d1": "cumulative(u**2)"}
    assert written["end_conditions"] == {"effort": "d1 <= 100 + start(x)"}


def test_nested_integrals_and_equalities_survive_being_written():
    problem = Problem(horizon=1, decide_every=0.5)
    x, u = problem.state("x", initial=(0, 2)), problem.control("u")
    problem.dynamics(x=u)
    problem.cumulative(ca.sin(x))  # never used
    problem.minimize(terminal=problem.cumulative(problem.cumulative(u) * problem.start(x + problem.t)))
    problem.subject_to(u == x)
    policy = ocp.Policy({"u": [(0, 1, "interior", 3)]}, {"x": 2})
    read = ocp.load(yaml.safe_load(Scenario.from_problem(problem).export()["scenario.yaml"]))
    for one in (Scenario.from_problem(problem), read):
        simulation = ocp.simulate(one, policy)
        assert (simulation.cost, simulation.limits[0].excess) == pytest.approx((3, 2))
        assert (problem_of(one).system.period, len(one.model.statement().integrals)) == (0.5, 2)


def test_controls_held_until_a_free_horizon(tmp_path):
    """At T = 1/sqrt(4) the constant u = 2 is best, so the periods cost nothing."""
    keys = {"horizon": {"min": 0.1, "max": 2}, "decide_every": "1/5", "running_cost": "4 + u**2"}
    solution = ocp.solve(integrator(states={"x": {"initial": 0, "final": 1}}, constraints=["u <= 3"], **keys))
    restored = ocp.load_solution(solution.save(tmp_path, report=False))
    assert (restored.cost, restored.horizon, restored.decide_every) == pytest.approx((4, 0.5, 0.2))
    assert restored.trajectory.switching_functions([0.1, 0.45])["u"] == pytest.approx([0, 0], abs=1e-5)


def test_a_guess_reaches_the_solver():
    states, controls = problem_of(Scenario.from_problem(designed())).system.guess(np.array([0.0, 1]), 2.0)
    np.testing.assert_allclose(states, [[np.nan, math.pi, np.nan]] * 2)
    np.testing.assert_allclose(controls, [[1], [math.cos(0.5)]])


def test_start_and_cumulative_remain_valid_names():
    keys = {"states": {"start": {"initial": 2}}, "dynamics": {"start": "u"}, "parameters": {"cumulative": 3}}
    scenario = integrator(terminal_cost="cumulative*start(start) + cumulative(start)", **keys)
    assert ocp.simulate(scenario, ocp.Policy({"u": [(0, 1, "interior", 2)]})).cost == pytest.approx(9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"end_conditions": ["u == 1"]}, r'end_conditions\[1\]: it uses the control "u"'),
        ({"end_conditions": ["x = 1"]}, "at character 3. Write a <= b, a >= b or a == b"),
        ({"end_conditions": ["x == start(u)"]}, r'end_conditions\[1\]: the control "u" has no initial value'),
        ({"constraints": ["cumulative(u) == 1"]}, "Make it an end condition"),
        ({"constraints": ["x <= 1"], "end_conditions": ["x <= 1"]}, "given twice"),
        ({"guess": {"u": "x"}}, 'guess.u: it uses "x"'),
        ({"guess": {"y": "t"}}, "guess.y: there is no such state, control"),
        ({"states": {"x": {"final": "T"}}}, 'states.x.final: "T" is not a constant'),
        ({"states": {"x": {"final": "p"}}, "parameters": {"p": {}}}, '"p" is not a constant'),
        ({"states": {"x": {"final": "2pi"}}}, "states.x.final: .* Put an operator"),
        ({"states": {"x": {"final": "0,5"}}}, "decimal point"),
        ({"states": {"x": {"initial": {"min": 2, "max": 1}}}}, "states.x.initial: no value lies between"),
        ({"states": {"x": {"final": {"min": 2}, "max": 1}}}, "states.x.final: 2 to inf is outside the bounds"),
        ({"parameters": {"a": "b", "b": 1}}, 'parameters.a: unknown name "b"'),
        ({"parameters": {"x": 1}}, "already in use"),
        ({"horizon": "1 - pi"}, "horizon: -2.14159 is not a span of time"),
        ({"decide_every": "1 - 1"}, "decide_every: 0 is too small"),
        ({"objective": "largest"}, 'Give "minimize" or "maximize"'),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(ScenarioError, match=message):
        integrator(**keys)
