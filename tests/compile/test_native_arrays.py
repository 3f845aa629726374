"""What native kernels do with batches, views, wrong shapes, extreme numbers and other processors."""

import pickle
import platform

import llvmlite.binding as llvm
import numpy as np
import pytest
from random_graphs import random_equations, sweeps, widths

from ocp.compile.equations import GraphEquations
from ocp.compile.native import NativeKernels, library
from ocp.compile.native.generate import generate
from ocp.compile.native.products import product_code
from ocp.compile.native.program import Program
from ocp.compile.native.runner import runner_code
from ocp.compile.native.structure import separate
from ocp.model.evaluate import Data
from ocp.model.graph import LINEAR, Axes, apply, arriving, leaf, visiting
from ocp.model.travel import TravelMatrix
from ocp.solver.integrate.runge_kutta import COSTATE_CEILING, dormand_prince, rk4, rk4_adjoint, rk4_saving

EQUATIONS = random_equations(0, 13, 2, LINEAR)
Y, V, C = widths(EQUATIONS)
X, U = leaf("state", "x", Axes.REGION), leaf("control", "u", Axes.REGION)


def ring(rate, regions=21):
    """Half of each region's residents are in the next."""
    travel = {"w": TravelMatrix.from_dense(0.5 * np.roll(np.eye(regions), 1, axis=1))}
    return NativeKernels(GraphEquations(Data(regions, 1, {}, travel, np.ones((1, 1))), (X,), (U,), (rate,), ()))


def test_batches_are_broadcast_and_may_be_views_or_empty():
    kernels, rng = NativeKernels(EQUATIONS), np.random.default_rng(0)
    y, v = rng.random((Y, 3, 2)).T, rng.random((3, V))
    expected = [[kernels.rates(y[i, j].copy(), v[j]) for j in range(3)] for i in range(2)]
    np.testing.assert_array_equal(kernels.rates(y, v), expected)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(kernels)).rates(y, v), expected)
    assert kernels.constraints(y[:0], v).shape == (0, 3, C)


@pytest.mark.parametrize("steps", [0, 1, 4, 5])
def test_a_single_carry_ends_as_the_last_of_a_trail(steps):
    kernels, rng = NativeKernels(EQUATIONS), np.random.default_rng(0)
    trail, inputs = rng.random((2, steps + 1, Y)), (rng.random((1, steps, V)),)
    single = trail[:, :1].copy()
    for carries in (trail, single):
        kernels.scan(rk4, np.full(steps, 0.01), inputs, [], carries, [])
    np.testing.assert_array_equal(single[:, 0], trail[:, -1])


@pytest.mark.parametrize(
    "change",
    [
        {"inputs": (np.zeros((1, 3, V - 1)),)},
        {"inputs": (np.zeros((1, 2, V)),)},
        {"carries": np.zeros((1, 3, Y))},
        {"carries": np.zeros((1, 1, Y - 1))},
        {"carries": np.zeros((1, 4, Y), dtype=np.float32)},
        {"outputs": []},
        {"outputs": [np.zeros((1, 1, Y))]},
        {"outputs": [np.zeros((1, 3, 2 * Y))[..., ::2]]},
        {"outputs": [np.broadcast_to(np.zeros(Y), (1, 3, Y))]},
    ],
)
def test_arrays_that_do_not_fit_are_refused(change):
    fitting = {"inputs": (np.zeros((1, 3, V)),), "carries": np.zeros((1, 4, Y)), "outputs": [np.zeros((1, 3, Y))]}
    with pytest.raises(ValueError):
        NativeKernels(EQUATIONS).scan(dormand_prince, np.ones(3), others=[], **fitting | change)


def test_tiny_numbers_and_nan_pass_as_in_numpy():
    y = np.resize([1e-280, 1e-310, np.nan, np.inf, -2, 0], 21)
    v = np.resize([1, np.nan, -1, 0], 21)
    np.testing.assert_array_equal(ring(arriving(X, "w")).rates(y, v), 0.5 * np.roll(y, 1))
    for op in ("minimum", "maximum"):
        np.testing.assert_array_equal(ring(apply(op, X, U)).rates(y, v), getattr(np, op)(y, v))
    np.testing.assert_array_equal(ring(apply("sign", X)).rates(y, v), np.sign(y))


def test_costates_are_clipped():
    costate, zeros = np.array([[[np.inf, -1e200, np.nan, 2, 0]]]), np.zeros((1, 1, 5))
    others, outputs = [zeros, *[zeros[..., :0]] * 4], [zeros.copy(), zeros.copy()]
    ring(U, 5).scan(rk4_adjoint, np.ones(1), (zeros,), others, costate, outputs)
    assert costate.ravel().tolist() == [COSTATE_CEILING, -COSTATE_CEILING, -COSTATE_CEILING, 2, 0]


def test_a_step_makes_only_the_products_that_it_needs():
    def columns(rate):
        kernels = ring(rate)
        names = sweeps(kernels, kernels.equations, 1, 1)
        return dict(zip(names, (code.columns for code in kernels._programs.values()), strict=True))

    # A product of the inputs alone is made once a step.
    assert columns(arriving(X, "w") * visiting(U, "w"))["rk4"] == 4 + 1
    # The adjoint reads the saved products, and its fifth vjp needs none for dH/dv.
    assert columns(arriving(X, "w") * U)["rk4_adjoint"] == 4


@pytest.mark.skipif(platform.machine().lower() not in ("x86_64", "amd64"), reason="needs a processor with SSE2")
def test_code_without_avx_gives_the_same(monkeypatch):
    equations = random_equations(1, 29, 2, [*LINEAR * 2, "floor", "exp", "minimum"])
    expected = sweeps(NativeKernels(equations), equations, 1, 2)
    monkeypatch.setattr(library, "processor", lambda: (llvm.get_process_triple(), "x86-64", ""))

    def with_own_products(*arguments):
        lines = generate(*arguments).splitlines()
        return "\n".join([product_code(), *(line for line in lines if not line.startswith("declare void @ocp_"))])

    monkeypatch.setattr("ocp.compile.native.program.generate", with_own_products)
    monkeypatch.setattr("ocp.compile.native.kernels.program", Program)
    for name, scanned in sweeps(NativeKernels(equations), equations, 1, 2).items():
        np.testing.assert_allclose(scanned[3], expected[name][3], rtol=1e-13)


def test_code_compiles_for_aarch64():
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        target = llvm.Target.from_triple("aarch64-unknown-linux-gnu")
    except RuntimeError:
        pytest.skip("this build of LLVM lacks the target")

    def step(ops, y, h, v):
        return rk4_saving(ops, y, h, (v,))

    for text in (product_code() + runner_code(), generate(separate(random_equations(0, 9, 2))[0], step, 3)):
        assert library.object_code(text, target.create_target_machine(jit=True)).startswith(b"\x7fELF")
