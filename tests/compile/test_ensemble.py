"""An ensemble's native kernels, which run its members' code on parts of arrays, against its CasADi form."""

from dataclasses import replace

import numpy as np
import pytest
from cases import problem_of, scenario_of, sir

from ocp.compile.ensemble import kernels as ensemble_kernels
from ocp.compile.ensemble.system import ensemble
from ocp.compile.native.program import program
from ocp.solver.integrate import runge_kutta
from ocp.solver.integrate.gradient import cost_and_gradient
from ocp.solver.integrate.scan import scan
from ocp.solver.problem import MayerProblem

WEIGHTS = [0.5, 0.0, 0.2, 0.3]


def member(beta):
    model = sir(20, [1e4, 3e4], beta, distancing={"max": 0.6, "per": "region"}, regions=["a", "b"])
    model.travel([[0.9, 0.1], [0.05, 0.95]])
    model.transition("imports", "S", "I", rate="0.01*(2 + sin(t))*arriving(I)/population")
    model.minimize({"effort": "100*u**2", "cases": "infections"}, {"left": "I**2/population"})
    model.subject_to("I*(1 + u) <= 4000", "cap")
    model.subject_to("cumulative(sum(u)) <= 9", "days")
    return problem_of(scenario_of(model)).system


@pytest.fixture(scope="module")
def pair():
    systems = [member(beta) for beta in ({0: 0.3, 7: 0.2}, {0: 0.3, 7: 0.2}, {0: 0.25, 11: 0.4}, 0.35)]
    imposed = [systems[0].limits, (), systems[2].limits[1:], systems[3].limits[:1]]
    system = ensemble(systems, WEIGHTS, imposed)
    return MayerProblem(system, native=True), MayerProblem(system), systems


def assert_close(first, second):
    for one, other in zip(first, second, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-9)


def test_the_cost_and_gradient_are_the_weighted_sums_of_the_members(pair, monkeypatch):
    native, symbolic, systems = pair
    monkeypatch.setattr(ensemble_kernels, "PARALLEL_VALUES", 0)
    mesh = native.grid(20, 30)
    controls = np.random.default_rng(0).uniform(0, 0.6, (2, len(mesh) - 1, 2))
    alone = [cost_and_gradient(one, mesh, controls, one.initial) for one in map(MayerProblem, systems)]
    summed = [np.tensordot(WEIGHTS, [one[k] for one in alone], 1) for k in range(3)]
    found = [cost_and_gradient(one, mesh, controls, one.initial) for one in (native, symbolic)]
    assert isinstance(native.kernels, ensemble_kernels.EnsembleKernels)
    assert_close(found[0][:3], summed)
    assert_close(*found)


def test_every_kernel_agrees_with_the_symbolic_form(pair):
    native, symbolic, _ = pair
    rng, size, rows = np.random.default_rng(1), len(native.initial), native.constraint_count
    mesh = native.grid(20, 8)
    v = native.inputs(mesh, rng.uniform(0, 0.6, (len(mesh) - 1, 2)))
    y, costate = native.initial + rng.uniform(1, 9, (len(v), size)), rng.normal(size=(len(v), size))
    multipliers, lengths = rng.uniform(size=(len(v), rows)), np.diff(mesh) / 10
    widths = [size, v.shape[1], v.shape[1]]

    def everything(one):
        forward = scan(one, runge_kutta.dormand_prince, y[0], lengths, (v,), widths=[size])
        adjoint = runge_kutta.dormand_prince_adjoint
        backward = scan(one, adjoint, costate[0], lengths, (v,), y, multipliers, widths=widths, backward=True)
        values = [one.rates(y, v), one.constraints(y, v), *one.kernels.sides(y, v), *one.terminal(y)]
        return [*forward, *backward, *values, *one.vjp(y, v, costate, multipliers)]

    assert rows == 4
    assert_close(everything(native), everything(symbolic))


def test_members_of_one_structure_are_compiled_once(pair):
    *_, systems = pair

    def compiled(count):
        alike = [replace(systems[0], parameters=systems[0].parameters * (1 + k / 100)) for k in range(count)]
        problem = MayerProblem(ensemble(alike, [1 / count] * count, [()] * count), native=True)
        cost_and_gradient(problem, problem.grid(20, 1), np.zeros((2, 2)), problem.initial)
        return program.cache_info().misses

    assert compiled(1) == compiled(6)
