"""How each constraint of a compartment model is put to the solver, and the optimum that results."""

import numpy as np
import pytest
from cases import scenario_of

import ocp
from ocp.compile.compartments.system import CompiledModel


def campaign(constraint):
    """1000 people, two ways u and w to vaccinate up to 10 a day for 10 days, and a cost of 1 for each day unvaccinated.

    A dose on day t saves 10 - t. One by w costs more than it saves, so only u is used.
    """
    m = ocp.Compartments(10, 1000)
    m.compartment("S"), m.compartment("V")
    m.control("u", max=10), m.control("w", max=10)
    m.series("open", {0: 1, 4: 0, 6: 1})
    m.series("supply", {0: 2, 5: 6})
    m.series("stock", {0: 10, 5: 30})
    m.transition("doses", "S", "V", flow="u + w")
    m.minimize(running={"waiting": "S", "price": "20*w"})
    m.subject_to(constraint, "limit")
    return m


# The constraint, its form, whether controls can be projected onto it, and the optimal u as (start, end, level).
CASES = [
    ("2*u <= 8", "bound", True, [(0, 10, 4)]),
    ("u + w <= 0", "bound", True, []),
    ("cumulative(u*S) <= 0", "bound", True, []),
    ("cumulative(u + w) <= 30", "total", True, [(0, 3, 10)]),
    ("cumulative(u + 1) <= 40", "total", True, [(0, 3, 10)]),
    ("cumulative(open*u) <= 20", "total", False, [(0, 2, 10), (4, 6, 10)]),
    ("u + w <= 4", "path", True, [(0, 10, 4)]),
    ("V <= 30", "path", False, [(0, 3, 10)]),
    # An integrand that can be negative: at the horizon alone, this would allow u = 10 until day 6.
    ("cumulative(u - 4) <= 20", "path", False, [(0, 10 / 3, 10), (10 / 3, 10, 4)]),
    # A limit of 0 whose coefficient vanishes for a time leaves the control free then.
    ("open*u <= 0", "path", False, [(4, 6, 10)]),
    ("cumulative(open*u) <= 0", "total", False, [(4, 6, 10)]),
    # Ceilings that are series.
    ("u <= supply", "path", False, [(0, 5, 2), (5, 10, 6)]),
    ("cumulative(u) <= stock", "path", False, [(0, 1, 10), (5, 7, 10)]),
]
IDS = [case[0] for case in CASES]


@pytest.mark.parametrize(("constraint", "form", "linear", "_"), CASES, ids=IDS)
def test_the_form_of_a_limit(constraint, form, linear, _):
    compiled = CompiledModel(campaign(constraint).model())
    assert ([placed.form for placed in compiled.placed], compiled.system.linear is not None) == ([form], linear)


@pytest.mark.parametrize(("constraint", "windows"), [(case[0], case[3]) for case in CASES], ids=IDS)
def test_the_optimum_under_a_limit(constraint, windows):
    solution = ocp.solve(scenario_of(campaign(constraint)))
    saved = sum(level * ((10 - start) ** 2 - (10 - end) ** 2) / 2 for start, end, level in windows)
    assert 1e4 - solution.cost == pytest.approx(saved, rel=1e-4, abs=1e-6)
    times = np.arange(0.5, 10)
    expected = [sum(level for start, end, level in windows if start < time < end) for time in times]
    assert solution.policy.value("u", times) == pytest.approx(expected, abs=1e-2)
    assert [limit.active for limit in solution.limits] == [True]


@pytest.mark.parametrize(
    ("constraint", "price"), [("2*u <= 8", 25), ("u + w <= 4", 50), ("cumulative(u + w) <= 30", 7), ("V <= 30", 7)]
)
def test_the_shadow_price_of_each_form(constraint, price):
    """A dose more on each day saves 50, and one more on day 3 saves 7."""
    (limit,) = ocp.solve(scenario_of(campaign(constraint))).limits
    assert limit.shadow_price == pytest.approx(price, rel=1e-3)


def test_a_limit_of_zero_on_a_compartment_that_starts_empty_is_not_a_bound():
    assert [placed.form for placed in CompiledModel(campaign("u*V <= 0").model()).placed] == ["path"]


def test_a_total_whose_integrand_can_be_negative_is_checked_before_the_horizon():
    policy = ocp.Policy({"u": [(0, 6, "max", 10), (6, 10, "min", 0)], "w": [(0, 10, "min", 0)]})
    simulation = ocp.simulate(scenario_of(campaign("cumulative(u - 4) <= 20")), policy)
    (limit,) = simulation.limits
    assert not simulation.feasible
    assert (limit.excess, limit.time) == pytest.approx((16, 6))
