"""A sweep's journal: sweeps that share a folder, and points that another version solved."""

import json
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version

import pytest
from commandline import PATIENCE, TWO_COUNTRY, read_csv

import ocp
from ocp.sweeps import lock

needs_locks = pytest.mark.skipif(sys.platform == "win32", reason="the journal is not locked on Windows")
PRICES = {"cost.test": [3, 4, 5]}


@pytest.fixture(scope="module")
def scenario():
    return ocp.load(TWO_COUNTRY)


@pytest.fixture(scope="module")
def other(scenario):
    return scenario.with_overrides({"cost.death": 2e6})


def sweep(scenario, folder, vary=PRICES, **options):
    return ocp.sweep(scenario, vary, jobs=1, out=folder, report=False, **options)


def costs(result):
    return [row["cost"] for row in result.rows]


def overlap(first, second, folder, **options):
    """Start a sweep of `second` before that of `first` has a point. Returns the first's result and a future."""
    waiting, futures = threading.Event(), []

    def note_waiting(message):
        if message.startswith("waiting for another sweep"):
            waiting.set()

    def start_second(message):
        if message.startswith("0 of"):
            futures.append(threads.submit(sweep, second, folder, progress=note_waiting, **options))
            assert waiting.wait(PATIENCE)

    with ThreadPoolExecutor(1) as threads:
        return sweep(first, folder, progress=start_second), futures[0]


@needs_locks
def test_an_overlapping_sweep_of_another_scenario_is_refused(scenario, other, tmp_path):
    first, second = overlap(scenario, other, tmp_path)
    with pytest.raises(ocp.ScenarioError, match="another scenario"):
        second.result()
    again = sweep(scenario, tmp_path)
    assert (again.resumed, costs(again)) == (3, costs(first))


@needs_locks
def test_an_overlapping_sweep_of_the_same_scenario_reuses_the_points(scenario, tmp_path):
    _, second = overlap(scenario, scenario, tmp_path, vary={"cost.test": [5, 6]})
    assert second.result().resumed == 1
    assert sweep(scenario, tmp_path, {"cost.test": [3, 4, 5, 6]}).resumed == 4


@needs_locks
def test_an_overlapping_restart_replaces_the_sweep_as_a_whole(scenario, other, tmp_path):
    overlap(scenario, other, tmp_path, restart=True)
    expected = costs(sweep(other, None))
    assert [float(row["cost"]) for row in read_csv(tmp_path / "sweep.csv")] == expected
    assert costs(sweep(other, tmp_path)) == expected


def test_points_are_not_mixed_on_a_disk_with_no_locks(scenario, other, tmp_path, monkeypatch):
    def run_other(message):
        if message.startswith("1 of"):
            sweep(other, tmp_path, restart=True)

    monkeypatch.setattr(lock, "_try_lock", lambda file: True)
    sweep(scenario, tmp_path, progress=run_other)
    again = sweep(other, tmp_path)
    assert (again.resumed, costs(again)) == (3, costs(sweep(other, None)))


def test_a_point_that_the_first_release_appends_to_our_journal_is_ignored(scenario, tmp_path):
    expected = costs(sweep(scenario, tmp_path))
    journal = tmp_path / "sweep_journal.jsonl"
    last = json.loads(journal.read_text().splitlines()[-1])
    foreign = {"key": last["key"], "point": {**last["point"], "cost": 1.0}}
    journal.write_text(journal.read_text() + json.dumps(foreign) + "\n")
    assert costs(sweep(scenario, tmp_path)) == expected


def test_points_of_another_version_resume_with_a_notice(scenario, tmp_path):
    sweep(scenario, tmp_path)
    assert sweep(scenario, tmp_path).notices == ()
    journal = tmp_path / "sweep_journal.jsonl"
    journal.write_text(journal.read_text().replace(f'"version": "{version("epi-ocp")}"', '"version": "0.0.9"'))
    result = sweep(scenario, tmp_path, {"cost.test": [4, 5, 6]})
    assert (result.resumed, "ocp 0.0.9 solved 2 points" in result.notices[0]) == (2, True)
    assert sweep(scenario, tmp_path, {"cost.test": [6]}).notices == ()
    assert sweep(scenario, tmp_path, restart=True).notices == ()


@pytest.mark.parametrize(
    ("header", "expected"),
    [('{"format": 2}', "Upgrade ocp"), ('{"format": 1, "sce', "damaged"), ("my notes", "ocp did not write this")],
)
def test_a_journal_that_cannot_be_read_is_refused_and_kept(scenario, tmp_path, header, expected):
    journal = tmp_path / "sweep_journal.jsonl"
    journal.write_text(f"{header}\n{{}}\n")
    with pytest.raises(ocp.ScenarioError, match=expected):
        sweep(scenario, tmp_path)
    assert journal.read_text() == f"{header}\n{{}}\n"


def test_a_sweep_that_ends_before_its_first_point_leaves_nothing(scenario, tmp_path):
    unsolvable = scenario.with_overrides({"solver.max_iterations": 0})
    with pytest.raises(ocp.SolveError):
        ocp.sweep(unsolvable, samples=[{"cost.test": 4}], out=tmp_path / "results" / "draws")
    assert list(tmp_path.iterdir()) == []
