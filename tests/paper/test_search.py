"""The paper's switching-time search."""

from __future__ import annotations

import json
import pickle
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import ocp
from ocp.model.network import Network
from ocp.paper import search as searching
from ocp.paper.search import SearchResult, search

SCENARIOS = Path(__file__).resolve().parents[2] / "scenarios"
HOME = "testing[home]"
# Found by minimising over the switch times with SciPy's DOP853 at rtol 1e-11: times, cost, analytic times.
TWO_COUNTRY = {
    1: ([74.964], 6175236710.44, [19.465]),
    2: ([122.8], 5781516809.28, [198.937]),
    3: ([76.5, 121.267], 5718385118.74, [19.465, 198.793]),
}


def network(name: str, overrides: dict[str, Any] | None = None) -> Network:
    return ocp.load(SCENARIOS / f"{name}.yaml", overrides or {}).model


@pytest.fixture(scope="module")
def two_country() -> SearchResult:
    return search(network("two_country"))


@pytest.mark.parametrize("case", TWO_COUNTRY)
def test_the_three_cases_of_two_countries(two_country: SearchResult, case: int) -> None:
    times, cost, analytic = TWO_COUNTRY[case]
    found = json.loads(json.dumps(two_country.summary(), allow_nan=False))["cases"][str(case)]
    assert found["switch_times"] == pytest.approx(times, abs=0.02)
    assert found["cost"] == pytest.approx(cost, rel=1e-8)
    assert found["analytic_times"] == pytest.approx(analytic, abs=0.01)
    assert found["interior"]


def test_it_says_where_never_testing_is_cheaper(two_country: SearchResult) -> None:
    assert two_country.baselines == pytest.approx({"never": 5733080823.15, "always": 6236890271.84}, rel=1e-9)
    assert [note.split(" than")[0] for case in (1, 2) for note in two_country.cases[case].notes] == [
        "Never testing is cheaper"
    ] * 2
    assert two_country.cases[3].notes == ()


def test_profiles_run_from_one_baseline_to_the_other(two_country: SearchResult) -> None:
    never, always = two_country.baselines["never"], two_country.baselines["always"]
    first, second, third = (two_country.cases[case].profile for case in (1, 2, 3))
    assert first.times[[0, -1]].tolist() == third.times[[0, -1]].tolist() == [0, 600]
    assert first.costs[[0, -1]].tolist() == [always, never]
    assert second.costs[[0, -1]].tolist() == [never, always]
    assert np.all(np.diag(third.costs) == never) and third.costs[0, -1] == always
    assert np.array_equal(np.isnan(third.costs), np.tri(len(third.times), k=-1, dtype=bool))


def test_the_policy_has_the_reported_cost_and_can_be_pickled(two_country: SearchResult) -> None:
    case = pickle.loads(pickle.dumps(two_country)).cases[3]
    assert ocp.simulate(ocp.load(SCENARIOS / "two_country.yaml"), case.policy).cost == pytest.approx(
        case.cost, rel=1e-9
    )


def test_the_wave_is_found_at_another_time_scale() -> None:
    """Rates and daily prices twenty times as great give the same problem in a twentieth of the time."""
    faster = {
        "horizon": 30,
        "cost.test": 100,
        "cost.positive": 2000,
        "regions.home.beta": 2.9,
        "regions.abroad.beta": 4,
    }
    found = search(network("two_country", faster | {"regions.home.gamma": 2, "regions.abroad.gamma": 2}))
    for case, (times, cost, _) in TWO_COUNTRY.items():
        assert found.cases[case].switch_times == pytest.approx(np.array(times) / 20, abs=0.002)
        assert found.cases[case].cost == pytest.approx(cost, rel=1e-8)


@pytest.mark.parametrize(
    "overrides", [{"horizon": 6000}, {"cost.test": 7.2}, {"horizon": 3000, "cost.test": 7.2}], ids=str
)
def test_a_window_much_shorter_than_the_horizon_agrees_with_a_solve(overrides: dict[str, float]) -> None:
    solution = ocp.solve(ocp.load(SCENARIOS / "two_country.yaml", overrides))
    _, window, _ = solution.arcs[HOME]
    found = search(network("two_country", overrides), [3]).cases[3]
    assert window.end - window.start < solution.horizon / 30
    assert found.switch_times == pytest.approx((window.start, window.end), abs=0.02)


@pytest.mark.parametrize(
    ("overrides", "best"),
    [
        ({"cost.test": 500}, "never"),
        ({"regions.abroad.initial.I": 0}, "never"),
        ({"cost.test": 0, "cost.positive": 0, "horizon": 80}, "always"),
    ],
    ids=str,
)
def test_it_says_when_there_is_no_interior_minimum(overrides: dict[str, float], best: str) -> None:
    found = search(network("two_country", overrides))
    for case in found.cases.values():
        assert not case.interior
        assert case.cost == found.baselines[best]
        assert case.notes == (f"There is no interior minimum: {best} testing is the best of this case.",)


def test_a_sealed_border_is_tested_from_the_very_start() -> None:
    case = search(network("sealed_border"), [3]).cases[3]
    assert case.switch_times[0] == 0 and case.switch_times[1] == pytest.approx(223.592, abs=0.02)
    assert case.cost == pytest.approx(65253108.715, rel=1e-8)
    assert not case.interior and HOME in case.notes[0]


def test_five_regions_get_a_window_each() -> None:
    messages: list[str] = []
    found = search(network("five_regions"), [3], messages.append)
    windows = [76.952, 162.401, 0, 152.823, 0, 171.157, 0, 169.392, 0, 185.808]
    assert list(found.cases) == [3] and all(message.startswith("Case 3") for message in messages) and messages
    assert found.cases[3].switch_times == pytest.approx(windows, abs=0.02)
    assert found.cases[3].cost == pytest.approx(170103482664.04, rel=1e-8)
    assert found.cases[3].analytic_times is None


def test_it_says_when_the_descent_was_cut_short(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(searching, "MAX_SWEEPS", 1)
    assert "still moving" in search(network("two_country"), [1]).cases[1].notes[-1]


@pytest.mark.parametrize(
    ("name", "overrides", "cases", "complaint"),
    [
        ("hospital_cap", {}, [3], r"infectious\[home\]"),
        (
            "five_regions",
            {"regions.coast.vaccination": "optimize", "regions.coast.max_vaccination": 0.01},
            [3],
            "coast",
        ),
        ("two_country", {"regions.home.testing": 0.5}, [3], "testing: optimize"),
        ("two_country", {}, [4], "Choose 1, 2 or 3"),
        ("two_country", {}, [], "Choose 1, 2 or 3"),
    ],
)
def test_it_refuses_what_it_cannot_serve(
    name: str, overrides: dict[str, Any], cases: list[int], complaint: str
) -> None:
    loaded = network(name, overrides)
    with pytest.raises(ocp.ScenarioError, match=complaint):
        search(loaded, cases)


def test_it_refuses_a_network_that_would_take_hours(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(searching, "MAX_CONTROLS", 4)
    with pytest.raises(ocp.ScenarioError, match="5 regions"):
        search(network("five_regions"))
