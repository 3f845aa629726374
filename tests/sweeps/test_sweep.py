"""Sweeps on this machine and on a cluster."""

import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack
from itertools import count

import numpy as np
import psutil
import pytest
from commandline import PATIENCE, ROOT, TWO_COUNTRY, invoke, read_csv, snapshot, solved, start, wait_until
from matplotlib import pyplot

import ocp
from ocp.sweeps import job
from ocp.sweeps.workers import local

GRID = {"cost.test": [0, 5, 50], "regions.home.beta": np.array([0.13, 0.145])}
PRICES = "cost.test=" + ",".join(str(1 + step / 10) for step in range(8))
needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="workers see a patched solver only if they are forked")


@pytest.fixture(scope="module")
def scenario():
    return ocp.load(TWO_COUNTRY)


@pytest.fixture
def forked(monkeypatch):
    """Fork the workers, so that they see a patched solver, although the test runner may have idle threads."""
    monkeypatch.setattr(local, "can_fork", lambda: True)


def test_a_grid_gives_what_single_runs_give(scenario, tmp_path):
    result = ocp.sweep(scenario, GRID, jobs=2, out=tmp_path)
    rows = read_csv(tmp_path / "sweep.csv")
    assert [(row["cost.test"], row["regions.home.beta"]) for row in rows[:3]] == [
        ("0", "0.13"),
        ("0", "0.145"),
        ("5", "0.13"),
    ]
    for row in rows:
        single = ocp.solve(scenario.with_overrides({key: float(row[key]) for key in GRID}))
        assert (row["status"], float(row["cost"])) == ("optimal", pytest.approx(single.cost, rel=1e-12))
    assert (rows[3]["structure"], rows[5]["structure"]) == ("min-max-min", "min")
    assert float(rows[3]["testing[home].switch_2"]) == pytest.approx(121.267, abs=0.01)
    assert list(result.to_dataframe().cost) == [float(row["cost"]) for row in rows]
    assert "min-max-min" in (tmp_path / "figures" / "sweep.svg").read_text()


def test_one_key_plots_switch_times_and_cost(scenario):
    figure, _ = ocp.sweep(scenario, {"cost.test": [5, 4]}, jobs=1).plot()
    switches, costs = figure.axes
    pyplot.close("all")
    assert switches.lines[0].get_xydata()[2:] == pytest.approx(np.array([[5, 76.5], [5, 121.267]]), abs=0.01)
    assert costs.lines[0].get_xydata()[1] == pytest.approx([5, solved("two_country").cost])


def test_a_failed_point_is_a_row_with_its_reason(tmp_path):
    varied = ["--vary", "cost.test=-1,5", "--vary", "solver.max_iterations=0,500", "--vary", "name==1+1"]
    result = invoke("sweep", TWO_COUNTRY, *varied, "--out", tmp_path, "--jobs", 1)
    rows = read_csv(tmp_path / "sweep.csv")
    assert result.exit_code == 1
    assert [row["status"] for row in rows] == ["failed", "failed", "unverified", "optimal"]
    assert (rows[0]["cost.test"], rows[0]["cost"], rows[0]["name"]) == ("-1", "", "'=1+1")
    assert "cost.test" in rows[0]["reason"]
    assert "max_iterations" in rows[2]["reason"]


@needs_fork
def test_a_point_that_kills_its_process_fails_alone_and_is_tried_again(scenario, tmp_path, monkeypatch, forked):
    def fragile(scenario):
        if scenario.model.test[0] == 2:
            os._exit(1)
        if scenario.model.test[0] == 3:
            raise MemoryError("no room")
        return solved("two_country")

    solved("two_country")
    with monkeypatch.context() as patch:
        patch.setattr(job, "solve", fragile)
        first = ocp.sweep(scenario, {"cost.test": range(1, 7)}, jobs=2, out=tmp_path, report=False)
    assert [point.status for point in first.points] == ["optimal", "failed", "failed", *["optimal"] * 3]
    assert "died with exit status 1" in first.points[1].reason
    assert "memory" not in first.points[1].reason
    assert first.points[2].reason == "MemoryError: no room"
    second = ocp.sweep(scenario, {"cost.test": range(1, 7)}, jobs=1, out=tmp_path, report=False)
    assert (second.resumed, second.summary()["statuses"]) == (4, {"optimal": 6})


@needs_fork
def test_only_a_killed_process_is_said_to_lack_memory(scenario, monkeypatch, forked):
    monkeypatch.setattr(job, "solve", lambda point: signal.raise_signal(int(point.model.test[0])))
    killed, terminated = ocp.sweep(scenario, {"cost.test": [9, 15]}, jobs=2).points
    assert "memory" in killed.reason
    assert ("signal 15" in terminated.reason, "memory" in terminated.reason) == (True, False)


def test_samples_give_the_regret_of_the_nominal_policy(scenario, tmp_path):
    (tmp_path / "draws.csv").write_text("draw;cost.test;regions.home.beta\n1;5;0,145\n2;2,5;0,15\n")
    result = invoke("sweep", TWO_COUNTRY, "--samples", tmp_path / "draws.csv", "--out", tmp_path, "--jobs", 1)
    nominal, other = read_csv(tmp_path / "sweep.csv")
    draw = scenario.with_overrides({"cost.test": 2.5, "regions.home.beta": 0.15})
    followed = ocp.simulate(draw, solved("two_country").policy).cost
    assert float(nominal["regret_share"]) == pytest.approx(0, abs=1e-9)
    assert float(other["regret"]) == pytest.approx(followed - ocp.solve(draw).cost)
    assert float(other["regret"]) > 0
    assert "the nominal policy costs" in result.stdout
    assert (tmp_path / "figures" / "sweep_regret.png").exists()


def test_samples_say_where_the_nominal_policy_breaks_a_limit(scenario):
    result = ocp.sweep(scenario, samples=[{"limits.tests_total": 1e7}, {"limits.tests_total": 5e6}], jobs=1)
    assert [row["nominal_keeps_limits"] for row in result.rows] == [True, False]


def test_samples_say_where_the_nominal_policy_misses_an_end_condition():
    problem = ocp.Problem(horizon=1)
    problem.state("x", initial=0, final=1)
    u = problem.control("u", min=0, max=5)
    problem.dynamics(x=problem.parameter("gain", 1) * u)
    problem.minimize(running=u**2)
    result = ocp.sweep(problem, samples=[{"parameters.gain": 1}, {"parameters.gain": 0.5}], jobs=1)
    assert [row["nominal_keeps_limits"] for row in result.rows] == [True, False]


def test_a_sweep_prints_the_notices_and_warnings_of_a_single_run(tmp_path):
    common = [TWO_COUNTRY, "--set", "limits.doses_total=5", "--set", "horizon=100", "--no-report", "--out", tmp_path]
    single = invoke("run", *common, "--set", "regions.home.sigma=0.3").stderr.splitlines()
    remarks = [line.split(": ", 1) for line in single if line.startswith(("notice: ", "warning: "))]
    assert [kind for kind, _ in remarks] == ["notice", "notice", "warning"]
    for _ in ("solved", "resumed"):
        lines = invoke("sweep", *common, "--vary", "regions.home.sigma=0.3,0.4", "--jobs", 1).stderr.splitlines()
        for kind, remark in remarks:
            assert sum(line.startswith(kind) and line.endswith(remark) for line in lines) == 1, remark
        assert ["no exposed stage" in row["notices"] for row in read_csv(tmp_path / "sweep.csv")] == [True, True]
        (notice,) = json.loads((tmp_path / "sweep.json").read_text())["notices"]
        assert "no vaccination" in notice


def test_the_warnings_of_the_nominal_policy_are_reported(scenario):
    short = scenario.with_overrides({"horizon": 100})
    (warning,) = ocp.solve(short).warnings
    (notice,) = ocp.sweep(short, samples=[{"cost.test": 4}], jobs=1).notices
    assert notice.endswith(warning)


def test_a_failure_to_draw_does_not_lose_the_table(scenario, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("no font")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    result = ocp.sweep(scenario, {"cost.test": [5]}, jobs=1, out=tmp_path)
    assert [row["status"] for row in read_csv(tmp_path / "sweep.csv")] == ["optimal"]
    assert "RuntimeError: no font" in result.notices[-1]


def test_the_figures_ignore_the_users_matplotlib_settings(scenario, tmp_path):
    ocp.sweep(scenario, samples=[{"cost.test": 4}, {"cost.test": 5}], jobs=1, out=tmp_path / "o")
    expected = snapshot(tmp_path / "o" / "figures")
    shutil.rmtree(tmp_path / "o" / "figures")
    (tmp_path / "draws.csv").write_text("cost.test\n4\n5\n")
    (tmp_path / "matplotlibrc").write_text("axes.facecolor: black\nsavefig.bbox: tight\nlines.marker: x\n")
    environment = {**os.environ, "MPLBACKEND": "no_such_backend"}
    with start("sweep", TWO_COUNTRY, "--samples", "draws.csv", "--out", "o", cwd=tmp_path, env=environment) as process:
        errors = process.communicate(timeout=PATIENCE)[1]
    assert (process.returncode, len(expected)) == (0, 4), errors
    assert snapshot(tmp_path / "o" / "figures") == expected


def test_a_draw_that_the_nominal_policy_does_not_fit_is_still_solved(scenario):
    (point,) = ocp.sweep(scenario, samples=[{"horizon": 700}], jobs=1).points
    assert (point.status, point.regret) == ("optimal", None)
    assert "does not fit" in point.warnings[-1]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("5,0.1\n6,0.2\n", "draws.csv:1: .* no header"),
        ("draw\n1\n", "draws.csv:1: this is not a row of keys"),
        ("cost.test,cost.test\n5,6\n", "two columns"),
        ("cost.test,cost.death\n5,1\n6,1\nmany,1\n", "draws.csv:4: cost.test: .* not a number"),
        ("cost.tset\n5\n", 'Did you mean "test"'),
    ],
)
def test_a_flawed_table_of_draws_is_refused(scenario, tmp_path, content, expected):
    (tmp_path / "draws.csv").write_text(content)
    with pytest.raises(ocp.ScenarioError, match=expected):
        ocp.sweep(scenario, samples=tmp_path / "draws.csv")


# Points past a price of 1.35 never end, so the sweep is sure to be midway when the signal comes.
STALLING = """
import time, ocp.sweeps.job as job
solve = job.solve
job.solve = lambda scenario: solve(scenario) if scenario.model.test[0] < 1.35 else time.sleep(600)
"""


@needs_fork
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (9, -9)])
def test_a_stopped_sweep_leaves_no_worker_and_resumes(tmp_path, number, status):
    def gone(worker):
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    arguments = ["sweep", TWO_COUNTRY, "--vary", PRICES, "--out", tmp_path, "--jobs", 2, "--no-report", "--json"]
    journal = tmp_path / "sweep_journal.jsonl"
    with start(*arguments, prelude=STALLING) as process:
        try:
            wait_until(lambda: journal.exists() and journal.read_text().count("\n") == 5)
            workers = psutil.Process(process.pid).children()
            process.send_signal(number)
            assert "Traceback" not in process.communicate(timeout=PATIENCE)[1]
        finally:
            process.kill()
    assert (process.returncode, len(workers)) == (status, 2)
    wait_until(lambda: all(map(gone, workers)))

    journal.write_text(journal.read_text() + '{"key": "cut sho')
    summary = json.loads(invoke(*arguments).stdout)
    assert (summary["resumed"], summary["statuses"]) == (4, {"optimal": 8})
    assert json.loads(invoke(*arguments).stdout) == {**summary, "resumed": 8}


@needs_fork
def test_an_interrupt_in_python_ends_workers_in_mid_solve(scenario, monkeypatch, forked):
    def interrupt(message):
        if message.startswith("1 of"):
            raise KeyboardInterrupt

    solution = solved("two_country")
    monkeypatch.setattr(job, "solve", lambda point: solution if point.model.test[0] == 1 else signal.pause())
    with pytest.raises(KeyboardInterrupt):
        ocp.sweep(scenario, {"cost.test": range(1, 9)}, jobs=2, progress=interrupt)
    assert multiprocessing.active_children() == []


def test_the_benchmark_of_workers_runs(tmp_path):
    command = [sys.executable, ROOT / "benchmarks" / "sweep_workers.py", "--quick", "--out", tmp_path]
    assert "| 2 | 4 | 4 |" in subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert (tmp_path / "sweep_workers.png").exists()


def test_a_sweep_refuses_to_resume_onto_a_changed_table(tmp_path):
    invoke("init", "own_tables", "--out", tmp_path)
    arguments = ["sweep", tmp_path / "own_tables.yaml", "--vary", "horizon=20", "--out", tmp_path / "o", "--no-report"]
    assert invoke(*arguments).exit_code == 0
    before = snapshot(tmp_path / "o")
    table = tmp_path / "own_tables" / "regions.csv"
    table.write_text(table.read_text().replace("000", "001", 1))
    refused = invoke(*arguments)
    assert (refused.exit_code, "--restart" in refused.stderr) == (2, True)
    assert snapshot(tmp_path / "o") == before
    assert json.loads(invoke(*arguments, "--restart", "--json").stdout)["resumed"] == 0


def test_a_sweep_says_when_every_worker_has_gone_and_continues_with_a_new_one(scenario, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False, "protocol": "tcp"}
    solution, calls, messages = solved("two_country"), count(), []

    def solve(_):
        if next(calls) == 1:  # the second point lasts until its worker has gone
            wait_until(lambda: not cluster.scheduler.workers)
        return solution

    def replace_the_worker(message):
        messages.append(message)
        if message.startswith("1 of"):
            cluster.scale(0)
        if message.startswith("waiting for workers"):
            cluster.scale(1)

    monkeypatch.setattr(job, "solve", solve)
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, ExitStack() as stack:
        rescue = threading.Timer(PATIENCE, cluster.scale, [1])  # so that a silent sweep fails and does not hang
        rescue.start()
        stack.callback(rescue.cancel)
        grid = {"cost.test": [1, 2, 3]}
        result = ocp.sweep(scenario, grid, scheduler=cluster.scheduler_address, progress=replace_the_worker)
    assert [message.split()[0] for message in messages[:3]] == ["0", "1", "waiting"]
    assert result.summary()["statuses"] == {"optimal": 3}


def test_a_cluster_gives_the_same_table_with_no_shared_disk_and_a_worker_killed(tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    invoke("init", "own_tables", "--out", tmp_path / "input")
    scenario = ocp.load(tmp_path / "input" / "own_tables.yaml", {"horizon": 60, "solver.method": "condensed"})
    shutil.rmtree(tmp_path / "input")
    grid = {"cost.test": range(1, 11)}
    with ExitStack() as stack:
        cluster = stack.enter_context(
            distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
        )
        options = [
            "--host=127.0.0.1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
            "--nthreads=2",
        ]
        command = [sys.executable, "-m", "dask", "worker", cluster.scheduler_address, *options]
        workers = [
            stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)) for _ in range(2)
        ]
        for worker in workers:
            stack.callback(worker.kill)
        wait_until(lambda: len(cluster.scheduler.workers) == 2)

        def kill_one_midway(message):
            if message.startswith("2 of"):
                workers[0].kill()

        options = {"scheduler": cluster.scheduler_address, "progress": kill_one_midway}
        ocp.sweep(scenario, grid, out=tmp_path / "cluster", report=False, **options)
        assert workers[0].wait(PATIENCE) != 0
    local = ocp.sweep(scenario, grid, out=tmp_path / "local", report=False, jobs=2)
    assert local.summary()["statuses"] == {"optimal": 10}
    assert read_csv(tmp_path / "cluster" / "sweep.csv") == read_csv(tmp_path / "local" / "sweep.csv")


def test_a_table_of_draws_has_keys_in_any_case_and_other_columns(tmp_path):
    draws = tmp_path / "draws.csv"
    draws.write_text("Cost.Test,REGIONS.Home.beta,comment\n4,0.14,first\n")
    arguments = ("sweep", TWO_COUNTRY, "--samples", draws, "--jobs", 1, "--no-report", "--out", tmp_path / "o")
    result = invoke(*arguments)
    assert result.exit_code == 0
    assert 'are ignored: "comment"' in result.stderr
    (row,) = read_csv(tmp_path / "o" / "sweep.csv")
    assert (row["cost.test"], row["regions.home.beta"], row["status"]) == ("4", "0.14", "optimal")
    draws.write_text("cost.test\n-4\n")
    result = invoke(*arguments)
    assert result.exit_code == 2
    assert "draws.csv:2: this draw does not fit the scenario" in result.stderr
