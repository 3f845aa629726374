"""A result folder never mixes two results, and never loses a file that is not ocp's."""

import json
import os
import signal
import tempfile
from pathlib import Path

import pytest
from commandline import snapshot

from ocp import ScenarioError
from ocp.report.text import folder_name
from ocp.results.folder.files import Folder

OLD = {"summary.json": b"old", "policy.csv": b"old", "figures/a.png": b"old"}
NEW = {"summary.json": b"new", "policy.csv": b"new", "inputs/b.csv": b"new"}
MOVES = len(OLD) + len(NEW) + 2  # the manifest is written twice


def visible(path):
    return {name: content for name, content in snapshot(path).items() if not name.startswith(".ocp-")}


@pytest.fixture
def folder(tmp_path):
    folder = Folder(tmp_path / "result")
    folder.replace(OLD, "run")
    return folder


def test_a_new_result_replaces_all_of_the_old(folder):
    assert folder.replace(NEW, "run") == []
    assert visible(folder.path) == NEW
    assert not (folder.path / "figures").exists()


def test_other_files_are_left_alone(folder):
    theirs = {"notes.txt": b"mine", "figures/mine.png": b"mine"}
    for name, content in theirs.items():
        (folder.path / name).write_bytes(content)
    folder.replace(NEW, "run")
    assert visible(folder.path) == NEW | theirs


@pytest.mark.parametrize("name", ["inputs", "inputs/b.csv"])
def test_a_file_in_the_way_is_refused_and_nothing_changes(folder, name):
    (folder.path / name).parent.mkdir(exist_ok=True)
    (folder.path / name).write_text("mine")
    before = snapshot(folder.path)
    with pytest.raises(ScenarioError, match="ocp did not write this"):
        folder.replace(NEW, "run")
    assert snapshot(folder.path) == before


def test_an_edited_file_is_kept_under_another_name(folder):
    (folder.path / "policy.csv").write_text("edited")
    assert folder.replace(NEW, "run") == [folder.path / "policy.edited-1.csv"]
    assert visible(folder.path) == NEW | {"policy.edited-1.csv": b"edited"}


def test_a_manifest_cannot_reach_outside_its_folder(folder, tmp_path):
    (tmp_path / "outside").write_bytes(b"old")
    manifest = folder.path / ".ocp-summary.json"
    checksum = json.loads(manifest.read_text())["files"][0][1]
    listed = [["../outside", checksum], [str(tmp_path / "outside"), checksum], ["link/outside", checksum]]
    manifest.write_text(json.dumps({"command": "run", "files": listed}))
    (folder.path / "link").symlink_to(tmp_path)
    folder.replace({"other.csv": b"new"}, "run")
    assert (tmp_path / "outside").read_bytes() == b"old"


def test_a_check_creates_nothing_and_finds_an_unwritable_place(tmp_path):
    Folder(tmp_path / "a" / "b").check(NEW)
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "a").write_text("a file")
    with pytest.raises(ScenarioError, match="cannot write there"):
        Folder(tmp_path / "a" / "b").check(NEW)


def test_a_full_disk_leaves_the_old_result(folder, monkeypatch):
    def no_space(*_):
        raise OSError(28, "No space left on device")

    before = snapshot(folder.path)
    monkeypatch.setattr(Path, "write_bytes", no_space)
    with pytest.raises(ScenarioError, match="No space left"):
        folder.replace(NEW, "run")
    assert snapshot(folder.path) == before


def on_move(monkeypatch, number, act):
    """Call `act` just before the move with this number."""
    replace, moves = Path.replace, iter(range(100))

    def counted(source, target):
        if next(moves) == number:
            act()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", counted)


@pytest.mark.parametrize("move", range(MOVES))
def test_a_move_that_fails_leaves_the_old_result(folder, monkeypatch, move):
    def refuse():
        raise PermissionError(1, "Operation not permitted")

    (folder.path / "policy.csv").write_text("edited")
    before = snapshot(folder.path)
    on_move(monkeypatch, move, refuse)
    with pytest.raises(ScenarioError, match="not permitted"):
        folder.replace(NEW, "simulate")
    assert snapshot(folder.path) == before


@pytest.fixture
def unprivileged_folder():
    """A result of a user whom permissions bind, which they do not root."""
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        with tempfile.TemporaryDirectory() as path:
            Folder(Path(path)).replace(OLD, "run")
            yield Folder(Path(path))
    finally:
        os.seteuid(user)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize("files", [OLD, NEW], ids=["with figures", "without"])
def test_a_read_only_subfolder_is_refused_before_anything_changes(unprivileged_folder, files):
    folder = unprivileged_folder
    (folder.path / "figures").chmod(0o555)
    with pytest.raises(ScenarioError, match="figures: cannot write there"):
        folder.check(files)
    with pytest.raises(ScenarioError, match="figures: cannot write there"):
        folder.replace(files, "run")
    assert visible(folder.path) == OLD


@pytest.mark.parametrize("move", range(MOVES))
def test_ctrl_c_waits_until_the_result_is_whole(folder, monkeypatch, move):
    on_move(monkeypatch, move, lambda: signal.raise_signal(signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            folder.replace(NEW, "run")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert visible(folder.path) == NEW


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("move", range(MOVES))
def test_a_kill_leaves_no_mix_and_the_next_run_recovers(folder, monkeypatch, move):
    if (child := os.fork()) == 0:
        on_move(monkeypatch, move, lambda: os._exit(9))
        try:
            folder.replace(NEW, "run")
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    left = visible(folder.path)
    assert left in (OLD, NEW) or (
        "summary.json" not in left and (left.items() <= NEW.items() or left.items() <= OLD.items())
    )
    assert folder.replace(OLD, "run") == []
    assert snapshot(folder.path).keys() == {*OLD, ".ocp-summary.json"}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("two_country", "two_country"),
        ("Malmö 2.0", "Malmö_2.0"),
        ("../x", "_x"),
        ("..", "scenario"),
        ("/etc", "_etc"),
        ("C:\\x", "C_x"),
        ("nul", "_nul"),
        ("-rf", "rf"),
    ],
)
def test_a_name_becomes_one_harmless_folder(name, expected):
    assert folder_name(name) == expected
