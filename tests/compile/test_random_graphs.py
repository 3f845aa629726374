"""Random graphs: rates against a plain reading, derivatives against differences, native kernels against CasADi."""

import numpy as np
import pytest
from random_graphs import CasadiOperations, plain_reading, random_equations, sweeps, widths

from ocp.compile.native import NativeKernels
from ocp.model.graph import LINEAR
from ocp.solver.integrate import runge_kutta

SIZES = [(1, 1), (1, 3), (1, 6), (2, 1), (3, 2), (4, 3), (7, 1), (13, 2), (26, 5), (197, 1)]  # (regions, groups)


def assert_close(actual, expected):
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(actual, expected, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize(("seed", "size"), list(enumerate(SIZES)))
def test_values_and_derivatives(seed, size):
    equations, rng = random_equations(seed, *size), np.random.default_rng(seed)
    kernels, casadi = NativeKernels(equations), CasadiOperations(equations)
    states, inputs, limits = widths(equations)
    y, v, costate, multipliers = (rng.uniform(0.1, 0.9, n) for n in (states, inputs, states, limits))
    native = kernels.rates(y, v), kernels.constraints(y, v)
    for ours, symbolic, plain in zip(native, casadi.values(y, v), plain_reading(equations, y, v), strict=True):
        assert_close(ours, plain)
        assert_close(symbolic, plain)

    gradient = np.concatenate(kernels.vjp(y, v, costate, multipliers))
    assert_close(gradient, np.concatenate(casadi.linearize(y, v).vjp(costate, multipliers)))

    def hamiltonian(change):
        rates, constraints = plain_reading(equations, y + change[:states], v + change[states:])
        return costate @ rates + multipliers @ constraints

    change = 1e-7 * rng.uniform(0, 1, states + inputs)
    assert (hamiltonian(change) - hamiltonian(-change)) / 2 == pytest.approx(gradient @ change, rel=1e-6)


@pytest.mark.parametrize(
    ("seed", "size", "coefficients"), [(0, (1, 5), 1), (1, (3, 1), 3), (2, (14, 2), 1), (3, (194, 1), 3)]
)
def test_scans_match_a_loop_over_casadi(seed, size, coefficients):
    equations = random_equations(seed, *size, [*LINEAR, "arriving", "visiting", "maximum", "divide"])
    casadi = CasadiOperations(equations)
    for name, scanned in sweeps(NativeKernels(equations), equations, 2, 3, coefficients).items():
        lengths, inputs, others, carries, outputs = scanned
        for member, k in np.ndindex(2, 3):
            v, rest = tuple(x[member, k] for x in inputs), [x[member, k] for x in others]
            expected = getattr(runge_kutta, name)(casadi, carries[member, k], lengths[k], v, *rest)
            assert_close(carries[member, k + 1], expected[0])
            for output, value in zip(outputs, expected[1:], strict=True):
                if value is not None:  # the saved products are checked through the adjoint that reads them
                    assert_close(output[member, k], value)
