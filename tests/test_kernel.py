"""Compiled loops against plain ones."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ocp.solver.kernel import Kernel, Scratch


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
