"""Random equations, and plain readings of them that share no code with the kernels."""

import math

import casadi as ca
import numpy as np

from ocp.compile.equations import GraphEquations
from ocp.compile.kernels import Linearization
from ocp.compile.symbolic import express, flat
from ocp.model import graph
from ocp.model.evaluate import Data
from ocp.model.graph import BINARY, LINEAR, UNARY, Axes, apply
from ocp.model.travel import TravelMatrix
from ocp.solver.integrate import runge_kutta

ALL_AXES = (Axes.BOTH, Axes.REGION, Axes.GROUP, Axes.NONE)
STEPS = ("rk4", "rk4_saving", "rk4_adjoint", "dormand_prince", "dormand_prince_adjoint")


def random_matrix(rng, regions, density):
    weights = rng.random((regions, regions)) * (rng.random((regions, regions)) < density)
    return TravelMatrix.from_dense(weights / max(density * regions, 1))


def random_equations(seed, regions, groups, operations=None):
    """Each of the operations, by default all, is applied once, and feeds a rate or a constraint."""
    rng = np.random.default_rng(seed)
    travel = {name: random_matrix(rng, regions, density) for name, density in (("full", 0.9), ("thin", 0.12))}
    data = Data(regions, groups, {}, travel, rng.random((groups, groups)) / groups)
    states = [graph.leaf("state", f"x{k}", axes) for k, axes in enumerate((Axes.BOTH, *ALL_AXES))] + [graph.TIME]
    inputs = [graph.leaf(("control", "series")[k % 2], f"u{k}", axes) for k, axes in enumerate(ALL_AXES)]
    parameters = [graph.leaf("parameter", f"p{k}", axes) for k, axes in enumerate(ALL_AXES)]
    data.parameters.update({leaf.key: rng.uniform(0.2, 1, data.shape(leaf.axes)) for leaf in parameters})
    pool, made = [*states, *inputs, *parameters, graph.constant(0.7)], []

    def pick():
        x = pool[rng.integers(len(pool))]
        return x if rng.random() < 0.5 else x * states[rng.integers(len(states))]

    for op in rng.permutation(operations or [*UNARY, *BINARY, *LINEAR * 3, "literal power"]):
        made.append(_operation(str(op), pick(), pick(), rng, data))
        pool.append(made[-1] / (1 + made[-1] * made[-1]))
    roots = [pick() for _ in range(len(states) + 2)]
    for x in made:
        roots[rng.integers(len(roots))] += x
    rates = [_mean(root, root.axes & ~state.axes, data) for root, state in zip(roots, states, strict=False)]
    rates[-1] = graph.constant(1)
    return GraphEquations(data, tuple(states), tuple(inputs), tuple(rates), tuple(roots[-3:]))


def _mean(x, over, data):
    return graph.total(x, over) / data.size(over & x.axes)


def _operation(op, x, y, rng, data):
    """The operands are moved into the operation's domain."""
    small, positive = x / (1 + x * x), 1.1 + x * x
    match op:
        case "arriving" | "visiting":
            return getattr(graph, op)(x, str(rng.choice(list(data.travel))))
        case "mix":
            return graph.mix(x)
        case "sum_regions" | "sum_groups":
            return _mean(x, Axes.REGION if op == "sum_regions" else Axes.GROUP, data)
        case "sqrt" | "log" | "log10" | "acosh":
            return apply(op, positive)
        case "power":
            return positive ** (y / (1 + y * y))
        case "literal power":
            return (1 + small) ** float(rng.choice([-2, -1, 0, 0.5, 1, 2, 3, 4, 2.5]))
        case "divide" | "atan2" | "hypot":
            return apply(op, y, positive)
        case "floor" | "ceil":
            return apply(op, 3 * small + 0.123)
        case _:
            return apply(op, small) if op in UNARY else apply(op, x, y)


def widths(equations):
    """Of the states, the inputs and the constraints."""
    parts = equations.states, equations.inputs, equations.constraints
    return [sum(equations.data.size(x.axes) for x in part) for part in parts]


def plain_reading(equations, y, v):
    """The rates and the constraints, with every node as a full array (groups, regions)."""
    data, values, rest = equations.data, {}, np.concatenate([y, v])
    full = np.ones((data.groups, data.regions))
    for leaf in (*equations.states, *equations.inputs):
        part, rest = np.split(rest, [data.size(leaf.axes)])
        values[leaf] = part.reshape(data.shape(leaf.axes)) * full

    def read(x):
        if x not in values:
            values[x] = full * _plain(x, [read(arg) for arg in x.args], data)
        return values[x]

    def vector(nodes, like):
        shapes = [data.shape(x.axes) for x in like]
        return np.concatenate([read(x)[:g, :r].ravel() for x, (g, r) in zip(nodes, shapes, strict=True)])

    return vector(equations.rates, equations.states), vector(equations.constraints, equations.constraints)


def _plain(x, args, data):
    match x.op:
        case "constant":
            return x.key
        case "parameter":
            return data.parameters[x.key]
        case "arriving":
            return np.einsum("ij,gi->gj", data.travel[x.key].dense(), *args)
        case "visiting":
            return np.einsum("ij,gj->gi", data.travel[x.key].dense(), *args)
        case "mix":
            return np.einsum("gh,hi->gi", data.contacts, *args)
        case "sum_regions" | "sum_groups":
            return args[0].sum(axis=int(x.op == "sum_regions"), keepdims=True)
        case "erf":
            return np.vectorize(math.erf)(*args)
        case _:
            return getattr(np, x.op)(*args)


class CasadiOperations:
    """`Operations` on single NumPy vectors, with CasADi's values and derivatives."""

    def __init__(self, equations):
        data = equations.data
        given = {x: ca.SX.sym("x", data.size(x.axes)) for x in (*equations.states, *equations.inputs)}
        y, v = (ca.vcat([given[x] for x in part]) for part in (equations.states, equations.inputs))
        columns = express([*equations.rates, *equations.constraints], data, given)
        pairs = zip(columns, equations.rates, equations.states, strict=False)
        rates = ca.vcat([flat(column, rate.axes, state.axes, data) for column, rate, state in pairs])
        limits = ca.vcat(columns[len(equations.rates) :])
        costate, multipliers = ca.SX.sym("costate", rates.numel()), ca.SX.sym("multipliers", limits.numel())
        hamiltonian = ca.dot(costate, rates) + ca.dot(multipliers, limits)
        self._values = ca.Function("values", [y, v], [rates, limits])
        self._vjp = ca.Function("vjp", [y, v, costate, multipliers], [ca.gradient(hamiltonian, x) for x in (y, v)])

    def values(self, y, v):
        return [x.full().ravel() for x in self._values(y, v)]

    def linearize(self, y, v, products=None):
        def vjp(costate, multipliers=0):
            return [x.full().ravel() for x in self._vjp(y, v, costate, multipliers)]

        return Linearization(self.values(y, v)[0], vjp, None)

    def combine(self, weights, terms, h=None, base=None):
        return (0 if base is None else base) + (1 if h is None else h) * (np.array(weights) @ np.array(terms))

    def clip(self, x, bound):
        return np.fmin(np.fmax(x, -bound), bound)


def sweeps(kernels, equations, members, steps, coefficients=1):
    """Every step function scanned on random arguments: by name, (lengths, inputs, others, carries, outputs)."""
    rng, (y, v, c) = np.random.default_rng(1), widths(equations)
    lengths = rng.uniform(0.01, 0.03, steps) / max(steps / 3, 1)
    inputs = tuple(rng.uniform(0.1, 0.9, (members, steps, v)) / 4**k for k in range(coefficients))
    start, results = rng.uniform(0.1, 0.9, (members, y)), {}

    def scan(name, others, outputs, order=1):
        carries = np.full((members, steps + 1, y), np.nan)[:, ::order]
        carries[:, 0] = start
        outputs = [np.full((members, steps, width), np.nan)[:, ::order] for width in outputs]
        others = [x[:, ::order] for x in others]
        results[name] = (lengths[::order], tuple(x[:, ::order] for x in inputs), others, carries, outputs)
        kernels.scan(getattr(runge_kutta, name), *results[name])
        return carries, outputs

    scan("rk4", [], [])
    states, saved = scan("rk4_saving", [], [kernels.products] * 4)
    scan("rk4_adjoint", [states[:, :-1], *saved], [v, v], -1)
    scan("dormand_prince", [], [y])
    scan("dormand_prince_adjoint", [states[:, 1:], rng.random((members, steps, c))], [y, v, v], -1)
    return results
