"""The built-in models' dates, series, R0 and stay, and their way out as compartments."""

from datetime import date

import numpy as np
import pytest
from cases import ROOT, network, shipped
from model_numbers import assert_same_numbers, costs, rates, saved_and_loaded, values
from numpy.testing import assert_allclose
from paper_networks import READINGS, load, random_paper

import ocp
from ocp.cli import dispatch
from ocp.model.presets import preset
from ocp.scenario.convert import convert

PLAIN = {"travel.susceptible": 1, "travel.infectious": 1}
NEW_KEYS = {
    "start": "4 January 2027",
    "decide_every": 7,
    "travel.stay": 3,
    "regions.r0.beta": {"steps": {0: 1e-7, "2027-01-14": 3e-7}},
    "limits": {"tests_per_day": {"steps": {0: 100, 20: 900}}, "doses_total": 1e5, "infectious": 1e6},
    "regions.r1.limits": {"tests_total": 1e6},
}


def assert_converts(scenario, folder):
    converted, model = saved_and_loaded(convert(scenario), folder), preset(scenario.model)
    assert_same_numbers(converted.model, model)
    assert (converted.model.start, converted.model.decide_every) == (model.start, model.decide_every)
    assert converted.settings == scenario.settings
    assert [notice for notice in converted.notices if "whole number" not in notice] == []
    return converted.model, model


@pytest.mark.parametrize("overrides", [{}, PLAIN, NEW_KEYS], ids=["by stage", "plain", "new keys"])
@pytest.mark.parametrize("reading", READINGS, ids=str)
def test_a_converted_file_has_the_rates_costs_and_limits_of_its_preset(reading, overrides, tmp_path):
    sides = []
    for model in assert_converts(load(random_paper(*reading), overrides), tmp_path):
        roots = [x.args[0] if x.op == "cumulative" else x for c in model.constraints for x in (c.lesser, c.greater)]
        sides.append(np.ravel(values(model, roots, 25.0, model.initial, {"testing": 0.5, "vaccination": 0.01})))
    assert_allclose(*sides, rtol=1e-12)


@pytest.mark.parametrize("name", ["two_country", "sealed_border", "scarce_doses", "hospital_cap", "own_tables"])
def test_examples_convert(name, tmp_path):
    assert_converts(shipped(name, {"solver.time_limit": 50}), tmp_path)


def test_a_large_network_converts_to_tables(tmp_path):
    scenario = load(random_paper("seir_vaccination", "frequency", False, count=20), {"defaults.limits.infectious": 1e6})
    converted, _ = assert_converts(scenario, tmp_path)
    assert {"regions.csv", "weights.csv", "series_fixed_testing.csv"} <= {
        path.name for path in tmp_path.glob("inputs/*")
    }
    assert [each.label for each in converted.constraints] == ["infectious by region"]


def test_the_command_writes_a_file_that_takes_groups(tmp_path, capsys):
    command = ["convert", str(ROOT / "scenarios/five_regions.yaml"), "--out", str(tmp_path)]
    assert dispatch(command) == 0
    whole = ocp.load(tmp_path / "scenario.yaml")
    people = zip(whole.model.regions, whole.model.data.parameters["population"][0], strict=True)
    halves = {f"regions.{name}.population": [count / 2] * 2 for name, count in people}
    split = whole.with_overrides({"groups": ["a", "b"], "contacts": [[0.3, 0.7], [0.6, 0.4]], **halves}).model
    assert_allclose(rates(split, 0, split.initial).sum(axis=1), rates(whole.model, 0, whole.model.initial)[:, 0], 1e-9)
    assert dispatch(command) == 2
    assert "already exists" in capsys.readouterr().err


@pytest.mark.parametrize(
    "overrides",
    [
        {"groups": ["a"]},
        {"parameters.k": 1},
        {"defaults.waning": 0.1},
        {"regions.home.waning": 0.1},
        {"regions.home.gamma": {"steps": {0: 0.1, 5: 0.2}}},
        {"regions.home.initial.H": 1},
        {"model": "sirs"},
    ],
    ids=str,
)
def test_reaching_past_a_preset_names_the_way_on(overrides):
    with pytest.raises(ocp.ScenarioError, match="ocp convert SCENARIO"):
        shipped("two_country", overrides)


def test_r0_gives_beta_unless_a_beta_is_as_near():
    document = network(3, model="seir_vaccination", incidence="density")
    first, second, third = document["regions"]
    del first["beta"], third["beta"]
    second |= {"R0": 9, "beta": {"uu": 1e-7}}
    third["R0"] = 3
    scenario = ocp.load(document, {"defaults.R0": 2, "defaults.gamma": {"unvaccinated": 0.1, "vaccinated": 0.3}})
    model = scenario.model
    expected = np.tile(0.1 * np.array([2, 9, 3]) / model.population, (2, 2, 1))
    expected[0, 0, 1] = 1e-7
    assert_allclose(model.beta, expected, rtol=1e-14)
    assert [notice.partition(":")[0] for notice in scenario.notices] == ["regions.r1.R0"]


def test_a_nearer_r0_wins_over_a_default_beta():
    changes = {"defaults.beta": 0.5, "regions.home.beta": None, "regions.home.R0": 2}
    assert shipped("two_country", changes).model.beta[0, 0, 0] == pytest.approx(0.2)


def test_dates_serve_as_days():
    changes = {
        "start": date(2027, 1, 1),
        "horizon": "1 March 2027",
        "regions.abroad.testing": [["2026-12-01", "2027-01-31", 1]],
    }
    model = shipped("two_country", changes).model
    assert (model.start, model.horizon, model.testing[1].schedule) == (date(2027, 1, 1), 59, ((0, 30, 1),))
    with pytest.raises(ocp.ScenarioError, match=r"horizon: .* Add the key start"):
        shipped("two_country", changes | {"start": None})


def test_a_series_of_beta_holds_each_value_until_the_next(tmp_path):
    (tmp_path / "beta.csv").write_text("day,abroad,home\n0,0.2,0.145\n30,0.1,0.3\n")
    own = {"regions.home.beta": None, "regions.abroad.beta": None}
    scenario = shipped("two_country", own | {"defaults.beta": {"file": tmp_path / "beta.csv"}})
    model = preset(saved_and_loaded(scenario.export(), tmp_path).model)
    later = {"regions.home.beta": 0.3, "regions.abroad.beta": 0.1}
    for time, overrides in ((29.9, {}), (30, later)):
        assert_allclose(
            rates(model, time, model.initial), rates(preset(shipped("two_country", overrides).model), 0, model.initial)
        )


def test_a_stay_divides_tests_and_positives():
    daily, weekly = (preset(shipped("two_country", {"travel.stay": stay}).model) for stay in (1, 7))
    full, part = (costs(model, model.running_cost, 0, model.initial, {"testing": 1}) for model in (daily, weekly))
    assert full["positives"] > 0
    assert part == pytest.approx({label: cost / 7 for label, cost in full.items()}, rel=1e-14)


def test_a_negative_value_in_a_series_is_refused(tmp_path):
    (tmp_path / "limit.csv").write_text("day,tests\n0,5\n30,-1\n")
    with pytest.raises(ocp.ScenarioError, match=r"limits.tests_per_day: .*-1 on day 30"):
        shipped("two_country", {"limits.tests_per_day": {"file": tmp_path / "limit.csv"}})
