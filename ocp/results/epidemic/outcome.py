"""The totals of a compartment model along a trajectory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ocp.arrays import Array, Mask, batches
from ocp.compile.compartments.properties import degree, leaves_of
from ocp.compile.compartments.system import CompiledModel
from ocp.compile.compartments.vectors import Vector, input_vector, schedule_of
from ocp.model.compartments import CompartmentModel
from ocp.model.evaluate import evaluate
from ocp.model.graph import TIME, Axes, Node, constant, walk
from ocp.results.records import Outcome
from ocp.solver.integrate.runge_kutta import dormand_prince_stages
from ocp.solver.integrate.scan import BatchOperations, WorkMemory
from ocp.solver.integrate.states import StateTrajectory

VARYING = ("state", "control", "series", "time")  # the kinds of leaf that change over time


def integrals(compiled: CompiledModel, trajectory: StateTrajectory, integrands: Iterable[Node]) -> dict[Node, Array]:
    """The integral (groups or 1, regions or 1) of each node, by the same steps that gave the cost."""
    model, mesh = compiled.model, trajectory.mesh
    # Repeating the steps takes several times as long as the simulation did, so it is left for the nodes that need it.
    unused = _unused_controls(model, trajectory)
    found = {node: _known_integral(model, trajectory, node, unused) for node in dict.fromkeys(integrands)}
    totals = {node: np.zeros(model.data.shape(node.axes)) if known is None else known for node, known in found.items()}
    if not (left := [node for node, known in found.items() if known is None]):
        return totals
    states, inputs = Vector(model.compartments, model.data), input_vector(model)
    trajectory.problem.cached(WorkMemory).clear()
    constants = [node for node in walk(left) if node.op in ("arriving", "visiting") and not leaves_of([node], *VARYING)]
    fixed = dict(zip(constants, evaluate(constants, model.data), strict=True))
    # Where the inputs are constant, the mean of an affine function over a step is its value at the mean state.
    affine = degree(left, model.compartments) <= 1 and not leaves_of(left, "time")
    for steps in batches(len(mesh) - 1, trajectory.states.shape[1]):
        starts, lengths = mesh[:-1][steps, None, None], np.diff(mesh)[steps, None, None]
        step = trajectory.states[:-1][steps], lengths[:, 0], trajectory.inputs_over(steps)
        stages = list(dormand_prince_stages(BatchOperations(trajectory.problem), *step))
        if affine and all(np.array_equal(stage[3], stages[0][3]) for stage in stages[1:]):
            stages = [(0.0, 1.0, sum(weight * y for _, weight, y, _ in stages), stages[0][3])]
        for share, weight, y, v in stages:
            given = fixed | states.split(y) | inputs.split(v) | {TIME: starts + share * lengths}
            for node, values in zip(left, evaluate(left, model.data, given), strict=True):
                totals[node] += weight * (lengths * values).sum(axis=0)
    return totals


def _unused_controls(model: CompartmentModel, trajectory: StateTrajectory) -> set[Node]:
    """Those that are 0 in every element at all times."""
    policy = trajectory.policy
    levels = policy.values_of(slice(None)) if not policy.two_levels or len(policy.kinds) == 1 else policy.table
    ends = np.cumsum([np.broadcast_to(one.acts, model.data.shape(one.leaf.axes)).sum() for one in model.controls])
    parts = np.split(levels.any(axis=0), ends[:-1].astype(int))
    return {one.leaf for one, used in zip(model.controls, parts, strict=False) if not used.any()}


def _known_integral(
    model: CompartmentModel, trajectory: StateTrajectory, root: Node, unused: set[Node]
) -> Array | None:
    """The integral of a node that is always 0, or that is a constant multiple of what enters some compartments."""
    zeros = {*unused, constant(0)}
    for node in walk([root]):
        zero = [arg in zeros for arg in node.args]
        if (
            (node.op == "multiply" and any(zero))
            or (node.op == "add" and all(zero))
            or (node.op == "divide" and zero[0])
        ):
            zeros.add(node)
    if root in zeros:
        return np.zeros(model.data.shape(root.axes))
    factor, flow = constant(1), root
    if root.op == "multiply" and not leaves_of(root.args[:1], *VARYING):
        factor, flow = root.args
    gain = _gain(model, trajectory, flow)
    return None if gain is None else evaluate([factor], model.data)[0] * gain


def _gain(model: CompartmentModel, trajectory: StateTrajectory, flow: Node) -> Array | None:
    """If the flow is the sum of all transitions into some compartments, and none leaves them, then what they gained.

    A Runge-Kutta step keeps this balance exactly.
    """
    flows, terms, left = {one.flow for one in model.transitions}, list[Node](), [flow]
    while left:
        term = left.pop()
        if term.op == "add" and term not in flows:
            left += term.args
        else:
            terms.append(term)
    inside = {one.target for one in model.transitions if one.flow in terms}
    while reached := {one.target for one in model.transitions if one.source in inside} - inside:
        inside |= reached
    entering = [one.flow for one in model.transitions if one.target in inside and one.source not in inside]
    if None in inside or Counter(entering) != Counter(terms) or any(term.axes != Axes.BOTH for term in terms):
        return None
    changes = Vector(model.compartments, model.data).split(trajectory.states[-1] - trajectory.states[0])
    return np.sum([change for leaf, change in changes.items() if leaf.key in inside], axis=0)


def final_values(model: CompartmentModel, trajectory: StateTrajectory, roots: Sequence[Node]) -> list[Array]:
    given = Vector(model.compartments, model.data).split(trajectory.states[-1]) | {TIME: np.full((1, 1), model.horizon)}
    return evaluate(roots, model.data, input_vector(model).split(trajectory.inputs[-1]) | given)


def flow_at(model: CompartmentModel, flow: Node, times: Array, states: Array, controls: Array) -> Array:
    """A flow (times, groups, regions), given the states (times, states) and optimised controls (times, controls)."""
    inputs, data = schedule_of(model).at(times), model.data
    chosen = Vector([one.leaf for one in model.controls], data).join(one.acts for one in model.controls)
    inputs[:, np.flatnonzero(chosen)] = controls
    given = Vector(model.compartments, data).split(states) | input_vector(model).split(inputs)
    (values,) = evaluate([flow], data, given | {TIME: times[:, None, None]})
    shape = data.shape(Axes.BOTH)
    # A flow without an axis is a total, which is split evenly along it.
    return np.broadcast_to(values, (len(times), *shape)) * data.size(flow.axes) / data.size(Axes.BOTH)


def infectious_compartments(model: CompartmentModel) -> tuple[str, ...]:
    """Those that raise the outcome `infections`, other than the ones that it takes people from."""
    if (infections := model.outcomes.get("infections")) is None:
        return ()
    counted = set(walk([infections]))
    sources = {one.source for one in model.transitions if one.flow in counted}
    candidates = [leaf for leaf in model.compartments if leaf in counted and leaf.key not in sources]
    even = np.maximum(model.initial.mean(axis=0), 1e-6)
    given = dict.fromkeys(model.compartments, even) | {TIME: np.zeros((1, 1))}
    given |= {one.leaf: one.values.max(axis=0) for one in model.series}
    given |= {one.leaf: np.clip(0.0, one.lower, one.upper) for one in model.controls}
    with np.errstate(all="ignore"):
        base, *raised = (
            evaluate([infections], model.data, given | change)[0].sum()
            for change in ({}, *({leaf: 1.01 * even} for leaf in candidates))
        )
    return tuple(leaf.key for leaf, value in zip(candidates, raised, strict=True) if value > base)


def outcome_of(
    compiled: CompiledModel, trajectory: StateTrajectory, counts: Mapping[str, Node], transitions: bool
) -> Outcome:
    """`counts` gives the flows behind those totals of `Outcome` that the model has."""
    model = compiled.model
    flows = {transition.name: transition.flow for transition in model.transitions if transitions}
    totals = integrals(compiled, trajectory, [*counts.values(), *model.running_cost.values(), *flows.values()])

    def by_region(node: Node, values: Array, among: Mask) -> Array:
        return among * values.sum(axis=0) / (1 if node.axes & Axes.REGION else among.sum())

    parts = {label: by_region(node, totals[node], model.paying) for label, node in model.running_cost.items()}
    ends = final_values(model, trajectory, list(model.terminal_cost.values()))
    for (label, node), values in zip(model.terminal_cost.items(), ends, strict=True):
        parts[label] = parts.get(label, 0.0) + by_region(node, values, model.paying)
    found = {
        name: by_region(node, totals[node], np.ones(len(model.regions), dtype=bool)) for name, node in counts.items()
    }
    shape = model.data.shape(Axes.BOTH)
    moved = {name: np.broadcast_to(totals[node], shape).copy() for name, node in flows.items()}
    return Outcome(found.get("infections"), found.get("deaths"), found.get("tests"), found.get("doses"), parts, moved)
