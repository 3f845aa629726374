"""Derivatives on the graph, and CasADi's form of it: kinks, pruning and parameters."""

import casadi as ca
import numpy as np
import pytest
from random_graphs import CasadiOperations, random_equations

from ocp.compile.derivatives import ONE, ZERO, fold, vjp
from ocp.compile.equations import GraphEquations
from ocp.compile.native import NativeKernels
from ocp.compile.symbolic import express, flat
from ocp.model.evaluate import Data, evaluate
from ocp.model.graph import Axes, apply, constant, leaf, total

X, U = leaf("state", "x", Axes.REGION), leaf("control", "u", Axes.REGION)
P = leaf("parameter", "p", Axes.REGION)


def elementwise(rate, p=(0, 0, 0, 0, 0)):
    data = Data(5, 1, {"p": np.array([p], dtype=float)}, {}, np.ones((1, 1)))
    return GraphEquations(data, (X,), (U,), (rate,), ())


@pytest.mark.parametrize(
    "rate",
    [apply("minimum", X, U), apply("maximum", X, U), apply("maximum", X, X), apply("abs", X), X**P]
    + [X**exponent for exponent in (0, 0.5, 1, 2, 2.5, 3)],
)
def test_slopes_at_kinks_and_at_zero_are_casadis(rate):
    equations = elementwise(rate, p=[0, 1, 2, 1.5, 3])
    y, v, ones = np.array([0.0, 0, 0, 0, 2]), np.array([0.0, 1, -1, 0, 2]), np.ones(5)
    expected = CasadiOperations(equations).linearize(y, v).vjp(ones)
    np.testing.assert_allclose(NativeKernels(equations).vjp(y, v, ones, np.zeros(0)), expected, rtol=1e-14)


def test_zeros_ones_and_constants_are_folded():
    data = elementwise(X).data
    assert vjp([(X * U + apply("floor", X), X)], [X, U, P], data) == [X * U, X * X, ZERO]
    assert vjp([(total(-(ONE - X)), ONE)], [X], data) == [ONE]
    assert vjp([(X * U, ZERO)], [X], data) == [ZERO]
    assert fold("multiply", fold("add", 2, 3), fold("sqrt", 4)) is constant(10)


def test_numpy_and_casadi_read_a_derivative_graph():
    equations, rng = random_equations(0, 3, 2), np.random.default_rng(0)
    data, leaves = equations.data, [*equations.states, *equations.inputs]
    root = total(equations.rates[0] * equations.constraints[0])
    gradient = vjp([(root, ONE)], leaves, data)
    values = {x: rng.random(data.shape(x.axes)) for x in leaves}
    symbols = {x: ca.SX.sym("x", data.size(x.axes)) for x in leaves}
    (column, *columns), point = express([root, *gradient], data, symbols), ca.vcat(symbols.values())
    columns = [flat(c, part.axes, x.axes, data) for c, part, x in zip(columns, gradient, leaves, strict=True)]
    function = ca.Function("f", [point], [ca.gradient(column, point), ca.vcat(columns)])
    expected, symbolic = (x.full().ravel() for x in function(np.concatenate(list(values.values()), axis=None)))
    parts = zip(evaluate(gradient, data, values), leaves, strict=True)
    numeric = np.concatenate([np.broadcast_to(part, data.shape(x.axes)) for part, x in parts], axis=None)
    np.testing.assert_allclose([symbolic, numeric], [expected, expected], rtol=1e-11, atol=1e-13)


def test_a_parameter_is_a_number_unless_it_is_given():
    data, x, p = elementwise(X, p=[1, 2, 3, 4, 5]).data, ca.SX.sym("x", 5), ca.SX.sym("p", 5)
    for given, expected in (({X: x}, [2, 4, 6, 8, 10]), ({X: x, P: p}, [14] * 5)):
        (column,) = express([2 * P * X], data, given)
        assert ca.Function("f", [x, p], [column])(1, 7).elements() == expected
