"""`model: compartments` files: their tables, overrides, export and refusals."""

import json
import re

import numpy as np
import pytest
from cases import ROOT, SHARED, needs_shared, shipped
from model_numbers import assert_same_numbers, cost_of_nothing, saved_and_loaded
from numpy.testing import assert_allclose, assert_array_equal

import ocp
from ocp.model import builder
from ocp.model.expressions.functions import algebra
from ocp.model.presets import preset
from ocp.model.reproduction import reproduction_number
from ocp.scenario.compartments.schema import COMPARTMENTS
from ocp.scenario.parsing.places import Place

PAGE = (ROOT / "docs/compartments.md").read_text(encoding="utf-8")
(TEXT,) = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)
REGIONS = "name,group,population\nnorth,young,8e5\nnorth,old,2e5\nsouth,young,3e5\nsouth,old,2e5\n"
KEYS = {
    "contacts": lambda file: file,
    "regions": lambda file: {"file": file},
    "parameters.variant": lambda file: {"file": file},
}


@pytest.fixture
def load(tmp_path):
    """The page's scenario with overrides, and with a table at one of its keys."""

    def loaded(overrides=None, key=None, table=""):
        (tmp_path / "page.yaml").write_text(TEXT, encoding="utf-8")
        (tmp_path / "table.csv").write_text(table, encoding="utf-8")
        return ocp.load(tmp_path / "page.yaml", ({key: KEYS[key]("table.csv")} if key else {}) | (overrides or {}))

    return loaded


def test_the_page_loads_and_names_every_key_function_and_limit(load):
    assert load().notices == ()
    keys = set(re.findall(r'"(\w+)": \{"description"', json.dumps(COMPARTMENTS.json_schema())))
    both = PAGE + (ROOT / "docs/scenario.md").read_text(encoding="utf-8")
    assert {word for word in keys | set(algebra(True).functions) if not re.search(rf"`{word}[`(]", both)} == set()
    assert all(f"{limit:,}" in PAGE for limit in (builder.MAX_GROUPS, builder.MAX_STATES, builder.MAX_SERIES_VALUES))


@needs_shared
@pytest.mark.parametrize("name", ["lemaitre_italy", "bubar_usa", "sweden_ages"])
def test_reference_models_cost_what_is_expected_without_control(name, tmp_path):
    scenario = ocp.load(SHARED / "models" / f"{name}.yaml")
    expected = json.loads((SHARED / "models/expected.json").read_text())[name]["nothing"]
    assert cost_of_nothing(scenario.model) == pytest.approx(expected, rel=1e-7)
    assert_same_numbers(saved_and_loaded(scenario.export(), tmp_path).model, scenario.model)


@needs_shared
def test_two_countries_written_out_cost_what_their_preset_does():
    written = ocp.load(SHARED / "models/two_country.yaml").model
    built_in = preset(shipped("two_country", {"compatriot_contacts": True}).model)
    assert cost_of_nothing(written) == pytest.approx(cost_of_nothing(built_in), rel=1e-9)


@needs_shared
def test_bubars_model_has_its_published_r0():
    assert reproduction_number(ocp.load(SHARED / "models/bubar_usa.yaml").model) == pytest.approx(1.15, rel=1e-5)


@pytest.mark.parametrize("name", ["age_groups", "seasonal_sirs", "two_strains"])
def test_examples_have_an_epidemic_and_export_their_tables(name, tmp_path):
    scenario = shipped(name)
    assert reproduction_number(scenario.model) > 1
    assert_same_numbers(saved_and_loaded(scenario.export(), tmp_path).model, scenario.model)


@pytest.mark.parametrize(
    "table",
    [
        "group,young,old\nyoung,9,2\nold,4,3\n",
        ",old,young\nold,3,4\nYoung,2,9\n",
        '"young" "old"\n"young" 9 2\n"old" 4 3\n',
        "Contacts, 2008\n\nyoung;old\n9,0;2,0\n4,0;3,0\nSource: a survey\n",
        "old,young,age,Total,remark\n2,9,young,11,high\n3,4,old,7,\n5,13,Total,18,\n",
        "old,3,4\nyoung,2,9\n",
        "9\t2\n4\t3\n",
    ],
)
def test_contacts_in_each_layout(load, table):
    assert_array_equal(load(key="contacts", table=table).model.data.contacts, [[9, 2], [4, 3]])


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("date,value\n2027-01-04,1\n2027-01-14,2\n", [[1], [2]]),
        ("value,day\n1,0\n2,10\n", [[1], [2]]),
        ("0,1\n10,2\n", [[1], [2]]),
        (",day,value\n0,0,1\n1,10,2\n", [[1], [2]]),
        ("Datum;Wert\n14.01.2027;2,5\n04.01.2027;1\n", [[1], [2.5]]),
        (",South,north\n1 Jan 2027,3,1\n14 Jan 2027,4,2\n", [[1, 3], [2, 4]]),
    ],
)
def test_series_in_each_layout(load, table, expected):
    (series,) = load(key="parameters.variant", table=table).model.series
    assert (series.days.tolist(), series.values[:, 0].tolist()) == ([0, 10], expected)


def test_a_table_by_group_with_parameters_totals_and_overrides(load):
    table = (
        "Region,Age group,Population,residents,K,initial I\n"
        "north,Old,200,7,1,2\nnorth,young,800,,2,8\nnorth,Total,1000,,,\nsouth,young,300,5,3,\nsouth,old,100,6,4,\n"
        "Total,,1400,,,\n"
    )
    changes = {"parameters": {"beta": 1, "variant": 1, "severity": 1, "residents": 9, "k": 0, "K": 0}, "travel": None}
    model = load(changes | {"regions.south.initial.I": 40}, "regions", table).model
    assert_array_equal(model.initial[:2], [[[792, 270], [198, 90]], [[8, 30], [2, 10]]])
    found = [model.data.parameters[name].tolist() for name in ("residents", "K", "k")]
    assert found == [[[9, 5], [7, 6]], [[2, 3], [1, 4]], [[0]]]


@pytest.mark.parametrize("table", [None, "regions"])
@pytest.mark.parametrize(
    ("key", "name", "expected"),
    [
        ("parameters.severity.old", "severity", [[0.002], [7]]),
        ("regions.south.severity.old", "severity", [[0.002, 0.002], [0.05, 7]]),
        ("regions.south.parameters.severity", "severity", [[0.002, 7], [0.05, 7]]),
        ("regions.south.population.old", "population", [[8e5, 3e5], [2e5, 7]]),
    ],
)
def test_overrides_reach_regions_and_groups(load, table, key, name, expected):
    scenario = load({"travel": None}, table, REGIONS)
    assert_allclose(scenario.with_overrides({key: 7}).model.data.parameters[name], expected)
    assert scenario.key_of_header(key.capitalize(), Place("draws.csv")) == key


def test_an_override_of_one_group_or_step_keeps_the_others(load):
    model = load({"parameters.beta.old": 1, "parameters.variant.steps.2027-03-01": 2}).model
    assert_array_equal(model.data.parameters["beta"], [[0.03, 0.025], [1, 0.025]])
    assert model.series[0].values.ravel().tolist() == [1, 2]


def test_other_values_keep_the_graph(load):
    one, other = load().model, load({"parameters.beta": 0, "parameters.severity": [0, 1]}).model
    assert one.running_cost == other.running_cost


def test_named_matrices_and_definitions_of_flows(load):
    changes = {"travel.matrices": {"ill": 0.5}, "definitions": {"x": "arriving(infections, ill)"}, "decide_every": 7}
    model = load(changes).model
    assert_allclose(model.data.travel["ill"].dense(), np.array([[0, 0.01], [0.015, 0]]))
    assert model.definitions["x"].args == (model.outcomes["infections"],)
    assert model.decide_every == 7


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            {"transitions.recoveries.to": "RR"},
            'transitions.recoveries.to: there is no compartment "RR". Did you mean "R"',
        ),
        ({"regions.north.initial.E": 1}, 'regions.north.initial.E: there is no compartment "E"'),
        ({"regions.north.initial.S": 1}, "first compartment"),
        ({"regions.north.initial.I": 2e6}, 'page.yaml:8: regions.north: 1,600,000 people of the group "young"'),
        ({"regions.north.population": 1e6}, "Give one for each of young, old"),
        ({"regions.north.variant": 1}, "cannot replace a series"),
        ({"parameters.severity": [1, 2, 3]}, "3 numbers do not fit 2 groups"),
        ({"parameters.severity.older": 1}, '"older" is not a group'),
        ({"parameters.bta": 1}, 'Did you mean "beta"'),
        ({"controls.distancing.max": "severity"}, "controls.distancing.max: this has a value for each group"),
        ({"start": "2027-01-01"}, "page.yaml:15: parameters.variant: the series starts on day 3"),
        (
            {"start": None},
            'page.yaml:15: parameters.variant.steps.2027-01-04: "2027-01-04" is a date, .* Add the key start',
        ),
        ({"start": "04/01/2027"}, "could have the day or the month first"),
        ({"horizon": "2026-01-01"}, "after start"),
        ({"contacts": None}, "page.yaml:19: transitions.infections.rate: .* Add the key contacts"),
        ({"contacts": [[1]]}, "for 2 groups"),
        ({"paying": ["east"]}, 'no region "east"'),
        ({"transitions.infections": {"from": "S", "rate": "force(beta", "I)": ""}}, "Put quotes around"),
    ],
)
def test_a_mistake_is_refused_with_its_place(load, overrides, message):
    with pytest.raises(ocp.ScenarioError, match=message):
        load(overrides)


@pytest.mark.parametrize(
    ("key", "table", "message"),
    [
        ("contacts", ",0-19,20+\n0-19,9,2\n20+,4,3\n", 'table.csv:1: the contacts are in the groups "0-19", "20\\+"'),
        ("contacts", "1,2,3\n4,5,6\n7,8,9\n", "do not fit the model's 2 groups"),
        ("contacts", "1,2,3\n4,5,6\n", "the contacts are in the groups"),
        ("contacts", ",young,old\nyoung,9,2\nold,,3\n", "table.csv:3: young: this cell is empty"),
        ("regions", "name,population\nnorth,5\nsouth,6\n", "regions.columns.group"),
        ("regions", REGIONS + "south,old,1\n", "table.csv:6: .* line 5"),
        ("regions", REGIONS + "east,old,1\n", 'table.csv:6: east: there is no population for "young"'),
        ("regions", REGIONS + "south,Oct-19,1\n", 'table.csv:6: group: "Oct-19" is not a group'),
        ("parameters.variant", "date,x\n04/01/2027,1\n01/02/2027,2\n", "table.csv:2: date: .* day or the month first"),
        ("parameters.variant", "day,low,high\n0,1,2\n", "parameters.variant.column"),
        ("parameters.variant", "date,x\n46391,1\n", "how a spreadsheet counts dates"),
        ("parameters.variant", "day,north\n0,1\n", 'no column for "south"'),
        ("parameters.variant", "day,x\n0,1\n0,2\n", "two values for day 0"),
        ("parameters.variant", "day,x\n0,1\n5,\n9,2\n", "table.csv:3: x: this cell is empty"),
    ],
)
def test_a_mistake_in_a_table_is_refused_with_its_line(load, key, table, message):
    with pytest.raises(ocp.ScenarioError, match=message):
        load(key=key, table=table)
