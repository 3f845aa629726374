"""The outcomes of a sweep's points, and deaths against spending."""

import json

import numpy as np
import pytest
from cases import shipped, sir
from commandline import TWO_COUNTRY, read_csv, solved
from matplotlib import pyplot

import ocp
from ocp.results.outputs import outputs_of
from ocp.sweeps.output import sweep_screen
from ocp.sweeps.point import Point
from ocp.sweeps.trade_off import trade_offs

PRICES = [2e6, 5e5, 1e6]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("sweep")


@pytest.fixture(scope="module")
def swept(folder):
    return ocp.sweep(ocp.load(TWO_COUNTRY), {"cost.death": PRICES}, jobs=1, out=folder, report=False)


def test_rows_have_the_totals_of_the_paying_regions(swept, folder):
    rows = [
        {name: float(row[name]) for name in ("cost", "infections", "deaths", "tests", "doses", "spending")}
        for row in read_csv(folder / "sweep.csv")
    ]
    for row, price in zip(rows, PRICES, strict=True):
        assert row["spending"] + price * row["deaths"] == pytest.approx(row["cost"], rel=1e-9)
        assert (row["infections"], row["doses"]) == pytest.approx((1000 * row["deaths"], 0))
    window = solved("two_country").arcs["testing[home]"][1]
    assert rows[2]["tests"] == pytest.approx(2e5 * (window.end - window.start))


def test_deaths_are_drawn_against_spending(swept):
    figures = {figure.get_label(): figure for figure in swept.plot()}
    pyplot.close("all")
    expected = np.array(sorted((row["spending"], row["deaths"]) for row in swept.rows))
    assert figures["sweep_trade_off"].axes[0].lines[0].get_xydata() == pytest.approx(expected)
    # Between two optima, a death is averted for something between their prices of one.
    _, first, second = swept._trade_offs()[0].costs_of_a_death_averted()
    assert 5e5 < first < 1e6 < second < 2e6
    assert "1M 149 million 5,570 910,000" in " ".join(sweep_screen(swept).as_text().split())


def test_a_journal_without_totals_resumes_and_says_so(swept, folder, tmp_path):
    header, first, *rest = map(json.loads, (folder / "sweep_journal.jsonl").read_text().splitlines())
    del first["point"]["totals"], first["point"]["maximize"]
    (tmp_path / "sweep_journal.jsonl").write_text("".join(json.dumps(line) + "\n" for line in (header, first, *rest)))
    again = ocp.sweep(ocp.load(TWO_COUNTRY), {"cost.death": PRICES}, jobs=1, out=tmp_path, report=False)
    assert again.resumed == 3
    assert [row["deaths"] for row in again.rows] == [None, *(row["deaths"] for row in swept.rows[1:])]
    assert "not recorded for 1 point" in again.notices[0]


def test_a_compartment_model_has_its_own_totals():
    m = sir(distancing={"max": 0.5})
    m.parameter("price", 1)
    m.minimize(running={"illness": "100*infections", "closure": "price*population*u"})
    m.outcomes(deaths="0.01*recoveries", spending=["closure"])
    (row,) = ocp.sweep(m, {"parameters.price": [1]}, jobs=1).rows
    assert "tests" not in row
    assert row["spending"] + 100 * row["infections"] == pytest.approx(row["cost"], rel=1e-8)
    assert row["transitions.recoveries"] == pytest.approx(100 * row["deaths"])


def test_prices_and_limits_are_told_from_what_changes_the_epidemic():
    roles = {"cost.test": "price", "regions.home.cost.dose": "price", "cost.death": "preference"}
    roles |= {"limits.spending_total": "preference", "cost.fatality_removed": None, "regions.home.beta": None}
    assert {key: outputs_of(shipped("two_country")).key_role(key) for key in roles} == roles
    m = sir(distancing={"max": 0.5})
    m.parameter("price", 1), m.parameter("harm", 100), m.parameter("beds", 1e5)
    m.minimize(running={"illness": "harm*infections", "closure": "price*population*u"})
    m.subject_to("I <= beds", "hospital")
    m.outcomes(spending=["closure"])
    role = outputs_of(ocp.Scenario.from_compartments(m)).key_role
    assert [role(f"parameters.{name}") for name in ("price", "harm", "beds", "beta")] == [
        "price",
        "preference",
        "preference",
        None,
    ]


def test_a_grid_has_a_curve_for_each_other_value_without_its_unverified_points():
    points = [
        Point(
            {"beta": beta, "budget": budget},
            "failed" if budget == 3 else "optimal",
            totals={"spending": budget, "deaths": beta / budget},
        )
        for beta in (8, 16)
        for budget in (4, 3, 1)
    ]
    low, high = trade_offs(points, ["beta", "budget"], {"budget": "preference"})
    assert (low.others, low.values, low.deaths, high.deaths) == ("beta=8", ("1", "4"), (8, 2), (16, 4))
    assert low.costs_of_a_death_averted() == [None, 0.5]
    assert trade_offs(points, ["beta", "budget"], {"budget": "price"})[0].costs_of_a_death_averted() == [None, None]
    assert trade_offs(points, ["beta", "budget"], {}) == []
