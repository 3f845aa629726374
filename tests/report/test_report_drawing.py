"""Figures do not depend on the user's Matplotlib settings, change none, and cannot lose an answer."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import pytest
from commandline import PATIENCE, TWO_COUNTRY, invoke, snapshot, solved, start
from matplotlib import pyplot

import ocp
from ocp.report import page
from ocp.report.figures import canvas

USERS_SETTINGS = {
    "figure.facecolor": "black",
    "axes.facecolor": "red",
    "axes.grid": True,
    "font.family": "serif",
    "savefig.bbox": "tight",
    "xtick.labelcolor": "white",
}


def fail(*_, **__):
    raise RuntimeError("no\nfonts")


def line(figure):
    figure.subplots().plot([0, 1])


def test_the_users_settings_do_not_reach_the_files():
    pictures = [canvas.Picture("line", "", line)]
    plain = canvas.figure_files(pictures)
    with matplotlib.rc_context(USERS_SETTINGS):
        assert canvas.figure_files(pictures) == plain
        assert matplotlib.rcParams["axes.facecolor"] == "red"


def test_the_users_colours_do_not_reach_pyplots_figures():
    with matplotlib.rc_context(USERS_SETTINGS):
        (figure,) = canvas.pyplot_figures([canvas.Picture("line", "", line)])
        colours = {label.get_color() for label in figure.axes[0].get_xticklabels()}
    pyplot.close(figure)
    assert figure.get_facecolor() == figure.axes[0].get_facecolor() == (1, 1, 1, 1)
    assert colours == {"black"}


def test_two_threads_leave_the_settings_as_they_were():
    first_inside, second_inside, first_done = (threading.Event() for _ in range(3))

    def first(figure):
        line(figure)
        first_inside.set()
        second_inside.wait(0.3)  # only without a lock does the second thread get in

    def second(figure):
        line(figure)
        second_inside.set()
        first_done.wait(PATIENCE)

    before = matplotlib.rcParams.copy()
    with ThreadPoolExecutor(2) as pool:
        earlier = pool.submit(canvas.figure_files, [canvas.Picture("a", "", first)])
        first_inside.wait(PATIENCE)
        later = pool.submit(canvas.figure_files, [canvas.Picture("b", "", second)])
        earlier.add_done_callback(lambda _: first_done.set())
    assert len(earlier.result()) == len(later.result()) == 2
    assert [key for key in before if key != "backend" and matplotlib.rcParams[key] != before[key]] == []


def test_a_backend_that_is_not_installed_does_not_matter(tmp_path):
    environment = {**os.environ, "MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    process = start("run", TWO_COUNTRY, "--quiet", "--out", tmp_path, env=environment)
    assert (*process.communicate(timeout=PATIENCE), process.returncode) == ("", "", 0)
    assert snapshot(tmp_path).keys() >= {"report.html", "figures/policy.png"}


@pytest.mark.parametrize(
    ("command", "kept"),
    [
        (["run"], "report.html"),
        (["simulate", "--set", "regions.home.testing=1"], "trajectory.csv"),
        (["search", "--case", "1"], "profiles.csv"),
    ],
)
def test_a_command_saves_its_answer_if_drawing_fails(tmp_path, monkeypatch, command, kept):
    monkeypatch.setattr(canvas, "figure_files", fail)
    result = invoke(*command, TWO_COUNTRY, "--quiet", "--out", tmp_path)
    assert result.exit_code == 0
    assert result.stderr.count("\n") == 1
    assert "the figures could not be made (RuntimeError: no fonts)" in result.stderr
    assert snapshot(tmp_path).keys() >= {"summary.json", kept}


def test_save_warns_and_keeps_the_figures_if_the_page_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "report_html", fail)
    with pytest.warns(RuntimeWarning, match="report.html could not be made"):
        solved("two_country").save(tmp_path)
    assert (tmp_path / "figures" / "policy.svg").exists()
    assert ocp.load_solution(tmp_path).cost == solved("two_country").cost
