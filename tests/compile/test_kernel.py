"""Compiled loops against plain ones."""

import casadi as ca
import numpy as np
import pytest
from cases import problem_of, shipped
from numpy.testing import assert_allclose

from ocp.compile.mapped import MappedFunction
from ocp.solver.integrate.runge_kutta import dormand_prince, dormand_prince_adjoint, rk4, rk4_adjoint, rk4_saving
from ocp.solver.integrate.scan import BatchOperations, scan


@pytest.mark.parametrize("in_order", [True, False])
@pytest.mark.parametrize("count", [1, 7, 300])
def test_an_accumulating_map_is_a_loop_of_calls(count, in_order, monkeypatch):
    if not in_order:
        monkeypatch.setattr("ocp.compile.mapped._maps_in_order", lambda: False)
    y, h, v = ca.SX.sym("y", 2), ca.SX.sym("h"), ca.SX.sym("v", 2)
    function = MappedFunction(ca.Function("step", [y, h, v], [ca.vertcat(y[1], y[0]) + h * v, y * v]))
    rng = np.random.default_rng(count)
    start, lengths, inputs = rng.random(2), rng.random((count, 1)), rng.random((count, 2))[::-1]
    expected = [start]
    for length, row in zip(lengths, inputs, strict=True):
        expected.append(expected[-1][::-1] + length * row)
    carries, products = function.accumulate(start, [lengths, inputs])
    assert_allclose(carries, expected[1:], rtol=1e-13)
    assert_allclose(products, np.array(expected[:-1]) * inputs, rtol=1e-13)


def linear_step(ops, y, h, v, other):
    return ops.combine([1.0], [other], h, y), ops.combine([2.0, -1.0], [y, other])


@pytest.mark.parametrize("small", [True, False])
@pytest.mark.parametrize("backward", [True, False])
@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize(
    ("count", "batch", "values"), [(1, (), 100), (7, (3,), 14), (300, (), 10_000), (320, (2,), 50)]
)
def test_a_scan_is_a_loop_of_steps(count, batch, values, keep, backward, small, monkeypatch):
    monkeypatch.setattr("ocp.arrays.BATCH_VALUES", values)
    problem, rng = problem_of(shipped("two_country"), small), np.random.default_rng(count)
    width, order = len(problem.initial), slice(None, None, -1 if backward else 1)
    start, lengths, others = rng.random((*batch, width)), rng.random(count), -rng.random((*batch, count, width))
    inputs = problem.inputs(np.arange(count + 1.0), np.zeros((*batch, count, 1)))
    expected, outputs = [start + count], []
    for k in range(count)[order]:
        outputs.append(2 * expected[-1] - others[..., k, :])
        expected.append(expected[-1] + lengths[k] * others[..., k, :])
    options = {"widths": [width], "backward": backward, "keep": keep}
    carries, found = scan(problem, linear_step, expected[0], lengths, (inputs,), others, **options)
    assert_allclose(carries, np.stack(expected[order], axis=-2) if keep else expected[-1], rtol=1e-13)
    assert_allclose(found, np.stack(outputs[order], axis=-2), rtol=1e-13)


@pytest.mark.parametrize("small", [True, False])
@pytest.mark.parametrize("name", ["two_country", "five_regions", "hospital_cap", "catalyst_mixing"])
def test_compiled_steps_equal_those_in_numpy(name, small):
    """The steps in NumPy take their rates and derivatives from CasADi, whichever kernels are tested."""
    problem, rng = problem_of(shipped(name), small), np.random.default_rng(0)
    operations = BatchOperations(problem_of(shipped(name), small=True))
    width, lengths = len(problem.initial), np.full(3, 0.2 / problem.rate)
    states = rng.uniform(0.01, 0.1, (3, width)) * problem.initial.max()
    inputs = problem.inputs(np.arange(4.0), rng.uniform(problem.lower, problem.upper, (3, len(problem.lower))))
    costate, multipliers = rng.uniform(1, 2, width), rng.uniform(1, 2, (3, problem.constraint_count))
    saved = [np.empty((3, problem.kernels.products)) for _ in range(4)]
    for k in range(3):
        row, widths = slice(k, k + 1), [problem.kernels.products] * 4
        stages = scan(problem, rk4_saving, states[k], lengths[row], (inputs[row],), widths=widths)[1:]
        for table, products in zip(saved, stages, strict=True):
            table[row] = products
    for step, start, *others in [
        (rk4, states[0]),
        (dormand_prince, states[0]),
        (rk4_adjoint, costate, states, *saved),
        (dormand_prince_adjoint, costate, states, multipliers),
    ]:
        rows, carry = [], start
        for k in range(3):
            rows.append(step(operations, carry, lengths[k], (inputs[k],), *(table[k] for table in others)))
            carry = rows[-1][0]
        plain = [np.array(column) for column in zip(*rows, strict=True)]
        widths = [part.shape[1] for part in plain[1:]]
        carries, *outputs = scan(problem, step, start, lengths, (inputs,), *others, widths=widths)
        for compiled, expected in zip([carries[1:], *outputs], plain, strict=True):
            # CasADi gives dH/dv for the optimised inputs alone.
            columns = slice(None) if expected.shape[1] == width else problem.controls
            # An estimate of error is a small difference of terms as large as the carry.
            assert_allclose(compiled[:, columns], expected[:, columns], rtol=1e-10, atol=1e-14 * np.abs(plain[0]).max())
