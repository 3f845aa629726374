"""No constraint is lost because of its label, and no two limits of a result share a name."""

import casadi as ca
import pytest
from cases import custom, problem_of

import ocp


def rising(**bounds):
    """Without a constraint, x(T) = 1."""
    problem = ocp.Problem(horizon=1)
    x, u = problem.state("x", initial=0, **bounds), problem.control("u", min=0, max=1)
    problem.dynamics(x=u)
    problem.minimize(running=0.01 * u**2, terminal=-x)
    return problem, x


def long_and_slack(x):
    return sum(ca.sin(k * x) for k in range(2, 9)) <= 100


def test_a_long_unnamed_constraint_does_not_replace_one_named_like_it(tmp_path):
    problem, x = rising()
    problem.subject_to(x <= 0.3, name="constraint 2")
    problem.subject_to(long_and_slack(x))
    solution = ocp.solve(problem)
    assert solution.trajectory.states(1)["x"] == pytest.approx(0.3, rel=1e-5)
    assert [(limit.name, limit.active) for limit in solution.limits] == [
        ("constraint 2", True),
        ("constraint 3", False),
    ]
    solution.save(tmp_path, report=False)
    assert ocp.load(tmp_path / "scenario.yaml").model.statement().constraints == ("constraint 2", "constraint 3")


def test_a_repeated_inequality_takes_a_number_that_is_free():
    problem, x = rising()
    problem.subject_to(x <= 0.3, name="constraint 4")
    problem.subject_to(x <= 0.4, name="x <= 0.5")
    problem.subject_to(x <= 0.6, name="constraint 5")
    problem.subject_to(x <= 0.5)
    assert problem.statement().constraints == ("constraint 4", "x <= 0.5", "constraint 5", "constraint 6")


def test_a_name_that_an_unnamed_constraint_has_taken_is_refused():
    problem, x = rising()
    problem.subject_to(long_and_slack(x))
    with pytest.raises(ocp.ScenarioError, match='"constraint 1" is given twice'):
        problem.subject_to(x <= 0.3, name="constraint 1")


def test_a_constraint_named_like_a_state_bound_is_reported_apart_from_it():
    problem, x = rising(max=0.8)
    problem.subject_to(x <= 0.3, name="x <= 0.8")
    limits = ocp.solve(problem).limits
    assert [(limit.name, limit.active) for limit in limits] == [("x <= 0.8", True), ("x <= 0.8 (state bound)", False)]


def from_file(constraints):
    keys = {"states": {"x": {"initial": 0, "max": 0.8}}, "controls": {"u": {"min": 0, "max": 1}}}
    return custom(horizon=1, dynamics={"x": "u"}, terminal_cost="-x", constraints=constraints, **keys)


def test_a_file_may_repeat_a_state_bound_but_not_a_constraint():
    assert [limit.name for limit in problem_of(from_file(["x <= 0.8"])).system.limits] == [
        "x <= 0.8",
        "x <= 0.8 (state bound)",
    ]
    with pytest.raises(ocp.ScenarioError, match="given twice"):
        from_file(["x <= 0.3", "x <= 0.3"])


def two_regions():
    m = ocp.Compartments(horizon=10, population={"a": 100, "b": 100})
    susceptible, vaccinated = m.compartment("S"), m.compartment("V")
    m.transition("doses", susceptible, vaccinated, rate=m.control("v", max=0.1))
    return m, vaccinated


def test_an_unnamed_constraint_of_a_compartment_model_takes_a_number_that_is_free():
    m, vaccinated = two_regions()
    m.subject_to(vaccinated <= 30, name="constraint 2")
    m.subject_to(vaccinated <= 50)
    assert [constraint.label for constraint in m.model().constraints] == ["constraint 2", "constraint 3"]


@pytest.mark.parametrize("order", [1, -1])
def test_a_label_that_names_an_element_of_another_constraint_is_refused(order):
    m, vaccinated = two_regions()
    for inequality, name in [(vaccinated <= 30, "cap"), (m.sum(vaccinated) <= 50, "cap[a]")][::order]:
        m.subject_to(inequality, name)
    with pytest.raises(ocp.ScenarioError, match=r"cap\[a\].*Rename"):
        m.model()
