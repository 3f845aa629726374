"""Compiled loops against plain ones."""

import casadi as ca
import numpy as np
import pytest
from cases import shipped
from numpy.testing import assert_allclose, assert_array_equal

from ocp.api import _system
from ocp.solver.kernel import Kernel, Scratch
from ocp.solver.march import dp_backward, dp_forward, march, rk4_backward, rk4_forward


@pytest.mark.parametrize("in_order", [True, False])
@pytest.mark.parametrize("trail", [True, False])
@pytest.mark.parametrize(("count", "batch", "values"), [(1, (), 100), (7, (3,), 4), (300, (), 10_000), (320, (2,), 50)])
def test_a_march_is_a_loop_of_steps(count, batch, values, trail, in_order, monkeypatch):
    monkeypatch.setattr("ocp.solver.kernel.BATCH_VALUES", values)
    if not in_order:
        monkeypatch.setattr("ocp.solver.kernel._maps_in_order", lambda: False)
    y, h, v = ca.SX.sym("y", 2), ca.SX.sym("h"), ca.SX.sym("v", 2)
    kernel = Kernel(ca.Function("step", [y, h, v], [ca.vertcat(y[1], y[0]) + h * v, y * v]))
    rng = np.random.default_rng(count)
    start, lengths, inputs = rng.random((*batch, 2)), rng.random(count), rng.random((count, *batch, 2))[::-1]
    expected = [start]
    for length, row in zip(lengths, inputs, strict=True):
        expected.append(expected[-1][..., ::-1] + length * row)
    carries, products = kernel.march(start, lengths, [inputs], trail, Scratch(), lent=False)
    assert_allclose(carries, expected if trail else expected[-1], rtol=1e-13)
    assert_allclose(products, np.array(expected[:-1]) * inputs, rtol=1e-13)


def test_marches_of_any_length_share_the_maps_at_hand():
    y, h = ca.SX.sym("y"), ca.SX.sym("h")
    kernel = Kernel(ca.Function("step", [y, h], [y + h]))
    for count in (100, 99, 199, 200, 301, 70, 369):
        lengths = np.arange(1.0, count + 1)
        (carries,) = kernel.march(np.zeros(1), lengths, [], True, Scratch(), lent=False)
        assert_array_equal(carries[:, 0], np.append(0, np.cumsum(lengths)))
    assert sorted(kernel.maps) == [1, 69, 70, 99, 100]


@pytest.mark.parametrize("small", [True, False])
@pytest.mark.parametrize("name", ["two_country", "five_regions", "hospital_cap", "catalyst_mixing"])
def test_compiled_steps_equal_those_in_numpy(name, small, monkeypatch):
    monkeypatch.setattr("ocp.solver.system.SMALL_SIZE", 10**6 * small)
    system, rng = _system(shipped(name)), np.random.default_rng(0)
    width, lengths = len(system.initial), np.full(3, 0.2 / system.rate)
    states = rng.uniform(0.01, 0.1, (3, width)) * system.initial.max()
    inputs = system.inputs(np.arange(4.0), rng.uniform(system.lower, system.upper, (3, len(system.lower))))
    costate, prices = rng.uniform(1, 2, width), rng.uniform(1, 2, (3, system.limit_count))
    for step, start, *others in [
        (rk4_forward, states[0]),
        (dp_forward, states[0]),
        (rk4_backward, costate, states),
        (dp_backward, costate, states, prices),
    ]:
        results = []
        for system.compiled in (True, False):
            parts = [part.copy() for part in march(system, step, start, lengths, (inputs,), *others)]
            # Compiled steps give dH/dv for the optimised inputs alone.
            results.append([part if part.shape[1] == width else part[:, system.controls] for part in parts])
        for compiled, plain in zip(*results, strict=True):
            # An estimate of error is a small difference of terms as large as the carry.
            np.testing.assert_allclose(compiled, plain, rtol=1e-10, atol=1e-14 * np.abs(results[1][0]).max())
