"""The Python builder: its tables, its expressions, its refusals, and the file that it is saved as."""

import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest
from model_numbers import assert_same_numbers, saved_and_loaded, values
from numpy.testing import assert_allclose, assert_array_equal

import ocp
from ocp.model.dates import day_of, shows_day_first

PEOPLE = pd.DataFrame([[8e5, 2e5], [3e5, 1e5], [1e5, 1e5]], index=["a", "b", "c"], columns=["young", "old"])


def started(**options):
    m = ocp.Compartments(100, PEOPLE, **{"contacts": [[9, 2], [4, 3]], "start": "2027-01-04"} | options)
    m.compartment("S"), m.compartment("I", {"a": 100}), m.compartment("R")
    m.transition("recoveries", "I", "R", rate=0.2)
    return m


@pytest.mark.parametrize(
    "table",
    [
        PEOPLE,
        PEOPLE.iloc[::-1, ::-1],
        PEOPLE.T,
        PEOPLE.to_numpy(),
        PEOPLE.stack(),
        PEOPLE.to_dict(),
        PEOPLE.reset_index(drop=True),
    ],
)
def test_tables_are_matched_by_their_labels(table):
    m = started()
    m.parameter("x", table)
    assert_array_equal(m.model().data.parameters["x"], PEOPLE.to_numpy().T)


def test_matrices_are_matched_by_their_labels():
    contacts = pd.DataFrame([[4, 3], [9, 2]], index=["old", "young"], columns=["young", "old"])
    m = started(contacts=contacts)
    m.travel(flows=pd.DataFrame([[0, 0, 2e4], [0, 0, 0], [0, 1e4, 0]], index=list("cba"), columns=list("cba")))
    data = m.model().data
    assert_array_equal(data.contacts, [[9, 2], [4, 3]])
    assert_allclose(data.travel[""].dense(), [[0, 0.01, 0], [0, 0, 0], [0.1, 0, 0]])


def test_one_initial_number_is_spread_by_population():
    assert_allclose(started().model().initial[:2, :, 0], [[8e5 - 80, 2e5 - 20], [80, 20]])


def test_text_and_arithmetic_give_one_graph():
    m = started()
    k = m.parameter("k", 2)
    written = m.define("written", "max(exp(-k*t), 0.5)*force(k, I, caught=0.1) + sum_groups(abs(population))")
    assert written is np.maximum(np.exp(-k * m.t), 0.5) * m.force(k, "I", 0.1) + m.sum(abs(m.population), "group")


def test_a_flow_without_axes_counts_in_every_region_and_group():
    m = started()
    births = m.transition("births", None, "S", flow=5)
    model = m.model()
    assert values(model, [m.sum(births)], 0, model.initial) == [30]


def test_a_series_is_cut_to_the_horizon():
    m = started()
    m.series(
        "x",
        pd.Series(
            [3, 0, 1, 2, 9], pd.to_datetime(["2027-02-03", "2026-01-01", "2027-01-01", "2027-01-14", "2028-01-01"])
        ),
    )
    (series,) = m.model().series
    assert (series.days.tolist(), series.values.ravel().tolist()) == ([0, 10, 30], [1, 2, 3])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: m.transition("x", "S", "Q", rate=1), 'transitions.x.to: there is no compartment "Q"'),
        (lambda m: m.transition("x", None, "S", rate=1), "Add from, or give a flow"),
        (lambda m: m.transition("x", "S", "I", rate="1/R"), 'no finite value on day 0 in "a", "young"'),
        (lambda m: m.transition("x", "S", "I", rate="cumulative(I)"), "only a constraint may use cumulative"),
        (lambda m: m.transition("x", "S", "I", rate="arriving(I, ill)"), 'no travel matrix "ill"'),
        (lambda m: m.transition("x", "S", "I", rate=started().parameter("k", 1)), '"k" is not of this model'),
        (lambda m: m.transition("x", "S", "I", rate=[1, 2]), "make a table a parameter"),
        (lambda m: m.parameter("x", [1, 2, 3, 4]), r"shape \(4,\) does not fit 3 regions and 2 groups"),
        (lambda m: m.parameter("x", {"young": 1}), "no value for old"),
        (lambda m: m.parameter("x", [1, np.nan]), "not a finite number"),
        (lambda m: m.parameter("S", 1), "already in use"),
        (lambda m: m.parameter("away", 1), "Choose another name"),
        (lambda m: m.series("x", {3: 1}), "starts on day 3"),
        (lambda m: m.control("u", max="population", per="region"), "controls.u.max: this has a value for each group"),
        (lambda m: m.control("u", max="I"), '"I" changes over time'),
        (lambda m: m.control("u", max=1, min=2), "no value lies between min 2 and max 1"),
        (lambda m: m.minimize(terminal=m.control("u", max=1)), 'uses the control "u"'),
        (lambda m: m.compartment("D", 2e6), "more than the population"),
        (lambda m: m.travel(np.ones((3, 3))), 'weights of "a" sum to 3'),
        (lambda m: m.outcomes(spending=["tests"]), 'no cost is labelled "tests"'),
    ],
)
def test_a_mistake_is_refused(mistake, message):
    m = started()
    with pytest.raises(ocp.ScenarioError, match=message):
        mistake(m)
        m.model()


@pytest.mark.parametrize(
    "text",
    [
        *("2021-03-14", "2021/3/14", "20210314", "14.03.2021", "3/14/2021", "14 March 2021", "Mar 14, 2021"),
        *("14-Mar-2021", "Sunday, March 14th, 2021", "2021-03-14T00:00:00Z", "3/14/2021 12:00 AM", date(2021, 3, 14)),
        np.datetime64("2021-03-14T00:00:00.000000000"),
    ],
)
def test_dates_are_read_as_people_write_them(text):
    assert day_of(text, date(2021, 3, 4), ocp.ScenarioError) == 10


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("04/03/2021", "day or the month first"),
        ("4.3.2021", "day or the month first"),
        ("14/03/21", "year of four digits"),
        ("March 2021", "lacks the day"),
        ("2021-02-30", "not a date"),
        ("2021-14-03", "not a date"),
        ("soon", "neither a day nor a date"),
    ],
)
def test_unclear_dates_are_refused(text, message):
    with pytest.raises(ocp.ScenarioError, match=message):
        day_of(text, date(2021, 3, 4), ocp.ScenarioError)


def test_the_dates_of_a_table_show_their_order():
    order = shows_day_first(["05/03/2021", "14/03/2021"])
    assert day_of("05/03/2021", date(2021, 3, 4), ocp.ScenarioError, order) == 1


@pytest.mark.parametrize("count", [3, 20, 60])
def test_a_model_is_saved_as_a_file_and_pickled(count, tmp_path):
    rng = np.random.default_rng(count)
    names = [f"town, {index}" for index in range(count)]
    m = ocp.Compartments(
        50, rng.uniform(1e4, 1e5, (count, 2)), regions=names, groups=["0-9", "10+"], contacts=[[2, 1], [3, 4]]
    )
    S, Inf = m.compartment("S"), m.compartment("I", rng.uniform(1, 9, count))
    m.travel(flows=rng.uniform(0, 50, (count, count)))
    m.travel(flows=100 * np.eye(count, k=1), name="ill")
    price, risk = m.parameter("price", np.ones(count)), m.parameter("risk", rng.uniform(size=(count, 2)))
    season = m.series("season", {day: rng.uniform(1, 2, count) for day in (0, 7.5)})
    u = m.control("u", max=m.sum(risk, "region"), per="group", regions=names[:2])
    cases = m.transition("cases", S, Inf, rate=m.force(risk * season, Inf, u) + m.arriving(Inf, "ill") * 1e-6)
    total = m.define("total", m.sum(cases))
    m.transition("births", None, S, flow=total**-0.5)
    long = sum((-2.0) ** np.sign(price) * np.sin(k * m.t) - (price - k) for k in range(400))
    m.minimize({"price": price, "long": long}, {"cases": Inf}, paying=names[1:])
    m.subject_to(m.cumulative(total) <= 1e6, "cases in all")
    scenario = ocp.Scenario.from_compartments(m)
    for twin in (
        scenario.model,
        saved_and_loaded(scenario.export(), tmp_path).model,
        pickle.loads(pickle.dumps(m)).model(),
    ):
        assert_same_numbers(twin, m.model())
        assert twin.constraints[0].lesser is m.cumulative(total)
    assert pickle.loads(pickle.dumps(scenario)).model.running_cost["long"] is long
    assert scenario.with_overrides({f"regions.{names[1]}.price": 5}).model.data.parameters["price"][0, 1] == 5
