"""The commands, as a user meets them."""

import json
import os
import signal

import pytest
from commandline import (
    HOSTILE_NAMES,
    PATIENCE,
    SCENARIOS,
    TWO_COUNTRY,
    invoke,
    network,
    read_csv,
    snapshot,
    solved,
    start,
    wait_until,
)

import ocp
from ocp import api
from ocp.results.folder.files import Folder

LIST_MODULES = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def test_run_prints_a_verdict_on_one_screen_and_writes_the_folder(tmp_path):
    result = invoke("run", TWO_COUNTRY)
    assert result.exit_code == 0
    lines = result.stdout.splitlines()
    assert lines[0] == "two_country: optimal (collocation)"
    assert len(lines) <= 20
    for fact in (
        "76.50 to 121.27",
        "5,718,385,119",
        "never testing",
        "always testing",
        "198.79",
        "-57.0",
        "98.5 million",
    ):
        assert fact in result.stdout
    files = snapshot(tmp_path / "results" / "two_country").keys()
    assert files >= {"summary.json", "policy.csv", "trajectory.csv", "scenario.yaml", "report.html"}
    assert files >= {"figures/overview.png", "figures/overview.svg"}


def test_json_is_all_that_a_fresh_process_prints_and_it_loads_little(tmp_path):
    process = start("run", TWO_COUNTRY, "--json", "--no-report", "--out", "o", prelude=LIST_MODULES)
    output, errors = process.communicate(timeout=PATIENCE)
    summary = strict_json(output)
    assert process.returncode == 0
    assert summary == strict_json((tmp_path / "o" / "summary.json").read_text())
    assert (summary["format"], summary["status"], summary["method"]) == (1, "optimal", "collocation")
    assert [arc["kind"] for arc in summary["arcs"]["testing[home]"]] == ["min", "max", "min"]
    assert summary["baselines"] == pytest.approx({"never": 5733080823.15, "always": 6236890271.84}, rel=1e-8)
    assert summary["checks"]["resimulated_cost"] == summary["cost"] == pytest.approx(5718385118.74, rel=1e-8)
    assert summary["checks"]["optimality_gap"] < summary["checks"]["details"]["optimality_gap"]["threshold"]
    assert summary["checks"]["second_order"] == "passed"
    assert summary["analytic"]["case"] == 3
    assert summary["analytic"]["switch_times"] == pytest.approx([19.465, 198.793], abs=0.01)
    assert not {"scipy", "matplotlib", "jinja2", "pandas"} & set(errors.split())
    assert not (tmp_path / "o" / "figures").exists()


def test_help_loads_no_numerical_library():
    process = start("--help", prelude=LIST_MODULES)
    output, modules = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0
    assert all(command in output for command in ("run", "check", "simulate", "search", "sweep", "init"))
    assert not {"numpy", "casadi", "scipy", "matplotlib"} & set(modules.split())


def test_the_saved_scenario_has_the_overrides_and_runs_again():
    first = invoke("run", TWO_COUNTRY, "--set", "cost.test=4", "--method", "condensed", "--no-report", "--json")
    again = invoke("run", "results/two_country/scenario.yaml", "--no-report", "--json")
    assert strict_json(first.stdout)["cost"] < solved("two_country").cost
    assert strict_json(first.stdout)["method"] == "condensed"
    assert again.stdout == first.stdout


def test_quiet_prints_nothing():
    result = invoke("run", TWO_COUNTRY, "--quiet", "--no-report")
    assert result == (0, "", "")


def test_sensitivity_is_in_the_verdict_and_the_summary(tmp_path):
    result = invoke("run", TWO_COUNTRY, "--sensitivity", "--no-report", "--out", "o")
    assert "1% more" in result.stdout
    assert strict_json((tmp_path / "o" / "summary.json").read_text())["sensitivity"]["cost.test"]["cost"] > 0


def test_a_run_that_is_cut_off_saves_its_attempt_as_such(tmp_path):
    result = invoke("run", TWO_COUNTRY, "--set", "solver.max_iterations=0", "--out", "o")
    summary = strict_json((tmp_path / "o" / "summary.json").read_text())
    assert result.exit_code == 1
    assert summary["status"] == "unverified"
    assert "max_iterations" in summary["message"]
    assert summary["message"] in result.stderr
    assert "not a verified answer" in (tmp_path / "o" / "report.html").read_text()
    assert ocp.load_solution("o").status == "unverified"


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["solve", TWO_COUNTRY], "invalid choice"),
        (["run", TWO_COUNTRY, "--method", "best"], "collocation"),
        (["run"], "SCENARIO"),
        (["run", "absent.yaml"], "absent.yaml"),
        (["run", TWO_COUNTRY, "--set", "cost.tset=1"], 'Did you mean "test"'),
        (["run", TWO_COUNTRY, "--set", "cost.test"], "like cost.test=10"),
        (["check", TWO_COUNTRY, "--set", "regions.home.gamma=-1"], "regions.home.gamma"),
        (["simulate", TWO_COUNTRY], "testing[home] needs one"),
        (["simulate", TWO_COUNTRY, "--policy", "absent.csv"], "absent.csv"),
        (["search", TWO_COUNTRY, "--case", "4"], "Choose 1, 2 or 3"),
        (["search", SCENARIOS / "catalyst_mixing.yaml"], "epidemic models"),
        (["sweep", TWO_COUNTRY], "--vary"),
        (["sweep", TWO_COUNTRY, "--vary", "cost.tset=1,2"], 'Did you mean "test"'),
        (["sweep", TWO_COUNTRY, "--vary", "cost.test=1", "--vary", "cost.test=2"], "twice"),
        (["sweep", TWO_COUNTRY, "--vary", "cost.test=1", "--jobs", "0"], "1 or more"),
        (["init", "two_countries"], 'Did you mean "two_country"'),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(tmp_path, arguments, expected):
    result = invoke(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert len(result.stderr.splitlines()) == 1
    assert expected in result.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["policy.csv", "report.html", "figures"])
def test_a_clash_is_found_before_solving(tmp_path, monkeypatch, name):
    monkeypatch.setattr(api, "solve", lambda *_, **__: pytest.fail("it solved first"))
    (tmp_path / name).write_text("mine")
    result = invoke("run", TWO_COUNTRY, "--out", ".")
    assert result.exit_code == 2
    assert name in result.stderr
    assert snapshot(tmp_path) == {name: b"mine"}


def test_check_says_what_it_understood(tmp_path):
    facts = strict_json(invoke("check", TWO_COUNTRY, "--json").stdout)
    assert (facts["regions"], facts["total_population"], facts["links"]) == (["home", "abroad"], 2e7, 2)
    assert facts["R0"] == pytest.approx({"home": 1.45, "abroad": 2})
    shown = invoke("check", TWO_COUNTRY).stdout
    assert all(fact in shown for fact in ("20,000,000", "2 links", "2%", "home 1.45", "collocation"))
    assert "custom" in invoke("check", SCENARIOS / "catalyst_mixing.yaml").stdout
    assert list(tmp_path.iterdir()) == []


def test_other_commands_leave_a_solve_in_the_default_folder(tmp_path):
    folder = tmp_path / "results" / "two_country"
    solved("two_country").save(folder, report=False)
    before = snapshot(folder)
    simulation = invoke("simulate", TWO_COUNTRY, "--policy", folder / "policy.csv", "--json")
    search = invoke("search", TWO_COUNTRY, "--json")
    assert invoke("sweep", TWO_COUNTRY, "--vary", "cost.test=5", "--no-report").exit_code == 0
    after = snapshot(folder)
    assert before.items() <= after.items()
    assert after.keys() >= {"simulate/figures/epidemic.svg", "search/figures/case_3.png", "sweep.csv"}
    assert strict_json(simulation.stdout)["cost"] == pytest.approx(solved("two_country").cost, rel=1e-10)
    cases = strict_json(search.stdout)["cases"]
    assert cases["3"]["switch_times"] == pytest.approx([76.5, 121.267], abs=0.02)
    for case in cases:
        profile = [float(row["cost"]) for row in read_csv(folder / "search" / "profiles.csv") if row["case"] == case]
        assert max(profile) == pytest.approx(6236890271.84, rel=0.02)


def test_search_names_a_cheaper_baseline():
    shown = invoke("search", TWO_COUNTRY, "--case", "1", "--no-report").stdout
    assert all(fact in shown for fact in ("74.96", "19.4", "Never testing is cheaper"))
    assert "Case 2" not in shown


def test_hostile_names_stay_text_in_the_terminal_and_in_paths(tmp_path):
    scenario = network(["[red]x[/red]", "=1+1", "abroad"], name="../../x")
    (tmp_path / "s.json").write_text(json.dumps(scenario))
    result = invoke("run", "s.json", "--no-report", "--set", "regions.=1+1.beta=0.15")
    assert result.exit_code == 0
    assert "[red]x[/red]" in result.stdout
    assert [path.name for path in (tmp_path / "results").iterdir()] == ["_.._x"]
    assert ocp.load("results/_.._x/scenario.yaml").model.beta[0, 0, 1] == 0.15


def test_a_terminal_that_cannot_show_a_name_gets_an_escape(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(network(HOSTILE_NAMES[-2:])))
    process = start("check", "s.json", env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert "\\u6771" in process.communicate(timeout=PATIENCE)[0]
    assert process.returncode == 0


def test_init_writes_an_example_and_never_overwrites(tmp_path):
    assert invoke("init").exit_code == 0
    assert snapshot(tmp_path) == {"two_country.yaml": TWO_COUNTRY.read_bytes()}
    (tmp_path / "two_country.yaml").write_text("mine")
    assert invoke("init").exit_code == 2
    assert snapshot(tmp_path) == {"two_country.yaml": b"mine"}


def test_every_example_loads_where_init_puts_it():
    names = invoke("init", "--list").stdout.split()
    assert "own_tables" in names
    for name in names:
        assert invoke("init", name, "--out", "new").exit_code == 0
        assert invoke("check", f"new/{name}.yaml").exit_code == 0


def test_a_failed_allocation_in_casadi_is_one_line(monkeypatch):
    def fail(*_, **__):
        raise RuntimeError(message)

    monkeypatch.setattr(api, "solve", fail)
    message = "Error in Function::call for 'solver':\nstd::bad_alloc"
    result = invoke("run", TWO_COUNTRY)
    assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
    assert "not enough memory" in result.stderr
    message = "something else"
    with pytest.raises(RuntimeError, match=message):
        invoke("run", TWO_COUNTRY)


def onto_full_disk(descriptor):
    return f"import os; os.dup2(os.open('/dev/full', os.O_WRONLY), {descriptor})"


needs_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")


@needs_full_device
@pytest.mark.parametrize(
    "arguments", [["run", TWO_COUNTRY, "--json", "--quiet", "--no-report"], ["init"], ["--help"], ["--version"]]
)
def test_output_onto_a_full_disk_is_one_line(tmp_path, arguments):
    process = start(*arguments, prelude=onto_full_disk(1))
    (line,) = process.communicate(timeout=PATIENCE)[1].splitlines()
    assert process.returncode == 2
    assert line.startswith("standard output: cannot write there (No space left on device)")
    assert ("saved in results/two_country" in line) == (arguments[0] == "run") == (tmp_path / "results").exists()


@needs_full_device
@pytest.mark.parametrize("prelude", [onto_full_disk(2), "import sys; sys.stderr = None"], ids=["full", "closed"])
def test_messages_that_cannot_be_written_do_not_stop_a_command(prelude):
    process = start("check", TWO_COUNTRY, "--json", "--set", "regions.abroad.initial.I=0", prelude=prelude)
    assert strict_json(process.communicate(timeout=PATIENCE)[0])["initial_cases"] == 0
    assert process.returncode == 0


def test_an_answer_that_cannot_be_saved_is_still_printed(monkeypatch):
    def no_space(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Folder, "_staged", no_space)
    result = invoke("run", TWO_COUNTRY, "--no-report")
    assert result.exit_code == 2
    assert "76.50 to 121.27" in result.stdout
    assert "Saved in" not in result.stdout
    assert "No space left" in result.stderr


def test_a_tilde_that_names_no_user_is_part_of_the_name(tmp_path):
    assert invoke("run", TWO_COUNTRY, "--no-report", "--out", "~results 2").exit_code == 0
    assert (tmp_path / "~results 2" / "summary.json").exists()


# A call into CasADi that would take days, and in which Python has no chance to raise KeyboardInterrupt.
ENDLESS_SOLVE = """
import pathlib, casadi, ocp.api
def endless(*_, **__):
    x = casadi.MX.sym("x")
    step = casadi.Function("step", [x], [casadi.cos(x)])
    for _ in range(14):
        step = casadi.Function("step", [x], [step.fold(10)(x)])
    pathlib.Path("inside").touch()
    step(1)
ocp.api.solve = endless
"""


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_ends_a_call_into_casadi_and_keeps_the_last_result(tmp_path):
    solved("two_country").save("o", report=False)
    before = snapshot(tmp_path / "o")
    with start("run", TWO_COUNTRY, "--out", "o", prelude=ENDLESS_SOLVE) as process:
        try:
            wait_until((tmp_path / "inside").exists)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=PATIENCE) == ("", "Interrupted.\n")
        finally:
            process.kill()
    assert process.returncode == 130
    assert snapshot(tmp_path / "o") == before
