"""The cache of object code: what it is keyed by, and that its failures cost only time."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ocp
from ocp.compile.equations import GraphEquations
from ocp.compile.native import NativeKernels, cache, library
from ocp.compile.native.program import program
from ocp.model.evaluate import Data
from ocp.model.graph import Axes, leaf, visiting
from ocp.model.travel import TravelMatrix


def kernels(name="x", parameter=2.0, factor=3.0, weights=None):
    x, p = leaf("state", name, Axes.REGION), leaf("parameter", f"{name}_p", Axes.NONE)
    weights = np.ones((5, 5)) if weights is None else weights
    data = Data(5, 1, {p.key: np.full((1, 1), parameter)}, {name: TravelMatrix.from_dense(weights)}, np.ones((1, 1)))
    return NativeKernels(GraphEquations(data, (x,), (), (p * x + factor * visiting(x, name),), ()))


def first_rate(**changes):
    """As a new process would work it out."""
    program.cache_clear()
    return kernels(**changes).rates(np.ones(5), np.zeros(0))[0]


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    """The folder of a cache of object code, with no program loaded."""
    monkeypatch.setenv("OCP_CACHE", str(tmp_path / "cache"))
    program.cache_clear()
    return tmp_path / "cache"


@pytest.fixture
def compiled(empty_cache, monkeypatch):
    """The IR of each module that is compiled."""
    with library.LOCK:
        library.runtime()
    texts, original = [], library.object_code
    monkeypatch.setattr(library, "object_code", lambda text, machine: texts.append(text) or original(text, machine))
    return texts


def test_names_numbers_and_matrices_do_not_enter_the_code(compiled):
    assert first_rate(name="measles") == 14
    assert first_rate(name="mumps", parameter=5, factor=7, weights=np.eye(5, k=1)) == 12
    assert len(compiled) == 1
    assert "measles" not in compiled[0]


def test_a_step_is_known_by_what_it_does(compiled):
    def after_a_step(weight):
        def step(ops, y, h, v):
            return (ops.combine([weight], [ops.linearize(y, v[0]).rates], h, y),)

        carries = np.ones((1, 1, 5))
        kernels().scan(step, np.ones(1), (np.zeros((1, 1, 0)),), [], carries, [])
        return carries[0, 0, 0]

    assert [after_a_step(weight) for weight in (1, 0.5, 1)] == [15, 8, 15]
    assert len(compiled) == 2


def test_another_generator_compiles_anew(compiled, monkeypatch):
    first_rate()
    monkeypatch.setattr(library, "_version", lambda: ("other", "version"))
    assert first_rate() == 14
    assert len(compiled) == 2


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:200] + bytes([b[200] ^ 1]) + b[201:]]
)
def test_a_damaged_file_is_replaced(compiled, empty_cache, damage):
    first_rate()
    for path in empty_cache.iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert [first_rate(), first_rate()] == [14, 14]
    assert len(compiled) == 2


def test_a_file_under_another_name_is_not_read(empty_cache):
    cache.write("one", b"code")
    assert cache.read("one") == b"code"
    (empty_cache / "one.kernel").rename(empty_cache / "two.kernel")
    assert cache.read("two") is None


def test_a_folder_that_cannot_be_made(compiled, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("OCP_CACHE", str(tmp_path / "file" / "cache"))
    assert [first_rate(), first_rate()] == [14, 14]
    assert len(compiled) == 2


@pytest.mark.parametrize("method", ["write_bytes", "replace"])
def test_a_folder_that_cannot_be_written(compiled, empty_cache, monkeypatch, method):
    def refuse(*arguments):
        raise PermissionError

    before = set(empty_cache.glob("*"))
    monkeypatch.setattr(Path, method, refuse)
    assert first_rate() == 14
    assert set(empty_cache.glob("*")) == before


def test_processes_fill_one_cache_together(empty_cache):
    paths = [str(Path(__file__).parent), str(Path(ocp.__file__).parents[1])]
    command = [sys.executable, "-c", "from test_native_cache import first_rate; print(first_rate())"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    workers = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) for _ in range(3)]
    assert [worker.communicate()[0].strip() for worker in workers] == ["14.0"] * 3
    assert [path.suffix for path in empty_cache.iterdir()] == [".kernel"] * 2


def test_the_folder_follows_xdg(tmp_path, monkeypatch):
    monkeypatch.delenv("OCP_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.folder() == tmp_path / "ocp"
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    assert cache.folder() == Path.home() / ".cache" / "ocp"
