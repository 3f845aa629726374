"""A solve does not depend on the working directory, and its result does not depend on the solve."""

import gc
import pickle
import subprocess
import sys
from types import FunctionType, ModuleType

import numpy as np
import pytest
from cases import ROOT, network, shipped, solved
from commandline import PATIENCE
from numpy.testing import assert_array_equal

import ocp
from ocp.compile.interpreted import InterpretedKernels
from ocp.compile.native.kernels import NativeKernels
from ocp.solver.integrate.scan import WorkMemory
from ocp.solver.problem import MayerProblem

READINGS = ("states", "controls", "costates", "switching_functions")
READ_FROM_THREADS = """
import sys
from concurrent.futures import ThreadPoolExecutor
import numpy as np
import ocp, ocp.solver.problem

ocp.solver.problem.SMALL_SIZE = int(sys.argv[2])
solution = ocp.solve(ocp.load(sys.argv[1]))
grids = [np.linspace(0, solution.horizon, 500 + count % 3) for count in range(120)]
sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(4) as pool:
    found = list(pool.map(solution.trajectory.states, grids))
for states, times in zip(found, grids):
    np.testing.assert_equal(states, solution.trajectory.states(times))
print(len(found))
"""


@pytest.mark.parametrize(("name", "small_size"), [("catalyst_mixing", 10**6), ("two_country", 0)])
def test_states_can_be_read_from_several_threads(name, small_size):
    """In a process of its own, since a race in compiled code ends the interpreter."""
    command = [sys.executable, "-c", READ_FROM_THREADS, ROOT / "scenarios" / f"{name}.yaml", str(small_size)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, done.stdout.strip()) == (0, "120"), done.stderr


@pytest.mark.parametrize("name", ["two_country", "catalyst_mixing"])
def test_an_ipopt_options_file_in_the_working_directory_is_ignored(name, tmp_path, monkeypatch, capfd):
    expected = solved(name)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\nprint_level 5\ntol 0.1\noutput_file ipopt.log\n")
    monkeypatch.chdir(tmp_path)
    solution = ocp.solve(shipped(name))
    assert (solution.method, solution.policy, solution.cost) == ("collocation", expected.policy, expected.cost)
    assert capfd.readouterr() == ("", "")
    assert [path.name for path in tmp_path.iterdir()] == ["ipopt.opt"]


def reachable(root):
    """The objects that `root` keeps alive, apart from classes, modules and their globals."""
    found, waiting = {}, [root]
    while waiting:
        one = waiting.pop()
        if id(one) not in found and not isinstance(one, type | ModuleType):
            found[id(one)] = one
            waiting += (one.__closure__ or ()) if isinstance(one, FunctionType) else gc.get_referents(one)
            waiting += [one.base] if isinstance(one, np.ndarray) else []
    return list(found.values())


@pytest.mark.parametrize("name", ["two_country", "catalyst_mixing", "a large network"])
def test_a_result_holds_no_work_memory_and_can_be_pickled(name, monkeypatch):
    lent, array = [], WorkMemory.array

    def recorded(*arguments):
        view = array(*arguments)
        lent.append(view.base)
        return view

    monkeypatch.setattr(WorkMemory, "array", recorded)
    solution = ocp.solve(ocp.load(network(36, horizon=100)) if name == "a large network" else shipped(name))
    held = reachable(solution)
    assert lent and any(isinstance(one, MayerProblem) for one in held)
    assert not [one for one in held if isinstance(one, WorkMemory | InterpretedKernels | NativeKernels)]
    assert not {id(one) for one in held} & {id(one) for one in lent}

    copy, times = pickle.loads(pickle.dumps(solution)), np.linspace(0, solution.horizon, 7)
    assert (copy.policy, copy.cost, copy.checks) == (solution.policy, solution.cost, solution.checks)
    for reading in READINGS:
        found, expected = (list(getattr(one.trajectory, reading)(times).values()) for one in (copy, solution))
        assert_array_equal(found, expected)
