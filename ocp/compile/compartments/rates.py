"""The fastest rate of change to expect of a compartment model, which sets the length of its steps."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np

from ocp.arrays import Array
from ocp.compile.compartments.properties import leaves_of
from ocp.model.compartments import CompartmentModel
from ocp.model.evaluate import evaluate
from ocp.model.graph import TIME, Node

ITERATIONS = 12
SETTLED = 0.01  # the relative change at which the power iteration stops
MOMENTS = 13  # at which a model that depends on the time is tried
PERTURBATION = 1e-6  # of the population


def fastest_rate(model: CompartmentModel) -> float:
    """The greater of the fastest outflow from a compartment and the fastest mode of an outbreak.

    Each control is tried at both its bounds, and each series at its greatest.
    """
    flows, population = [transition.flow for transition in model.transitions], model.initial.sum(axis=0)
    given: dict[Node, Array] = {one.leaf: one.values.max(axis=0) for one in model.series}
    given |= {control.leaf: np.array([control.lower, control.upper]) for control in model.controls}
    if leaves_of(flows, "time"):
        given[TIME] = np.linspace(0, model.horizon, MOMENTS).reshape(-1, 1, 1, 1)
    persons = np.where(population > 0, population, population.max())

    def summed(states: Mapping[Node, Array], end: str) -> dict[Node, Array]:
        totals = dict.fromkeys(model.compartments, np.zeros((1, 1)))
        by_name = {compartment.key: compartment for compartment in model.compartments}
        for transition, flow in zip(model.transitions, evaluate(flows, model.data, given | dict(states)), strict=True):
            if name := getattr(transition, end):
                totals[by_name[name]] = totals[by_name[name]] + flow
        return totals

    # With a third of everybody in each compartment, a small region among many visitors shows how fast it can empty.
    crowded = summed(dict.fromkeys(model.compartments, persons / 3), "source")
    outflow = {compartment: np.abs(flow) * 3 / persons for compartment, flow in crowded.items()}
    growth = _outbreak_rate(model, persons, outflow, partial(summed, end="target"))
    return max(_greatest(outflow.values()), growth, 1 / model.horizon)


def _outbreak_rate(
    model: CompartmentModel,
    persons: Array,
    outflow: Mapping[Node, Array],
    inflows: Callable[[Mapping[Node, Array]], dict[Node, Array]],
) -> float:
    """The spectral radius of the Jacobian in a wholly susceptible population, with all its entries made positive.

    For SEIR that is the fastest decaying mode. A compartment that feeds itself counts only its gain, so SIR gives beta.
    """
    first, *others = model.compartments
    start = dict(zip(model.compartments, model.initial, strict=True)) | {first: persons}
    read = {transition.name: set(leaves_of([transition.flow], "state")) for transition in model.transitions}
    moving = [one for one in others if any(one in leaves for leaves in read.values())]
    feeding = {
        one for one in moving if any(each.target == one.key and one in read[each.name] for each in model.transitions)
    }
    base, direction, estimates = inflows(start), dict.fromkeys(moving, np.ones((1, 1))), [0.0]
    for _ in range(ITERATIONS):
        moved = inflows(start | {one: start[one] + PERTURBATION * persons * direction[one] for one in moving})
        image = {
            one: np.nan_to_num(np.abs(moved[one] - base[one]) / (PERTURBATION * persons))
            + (one not in feeding) * outflow[one] * direction[one]
            for one in moving
        }
        estimates.append(_greatest(image.values()))
        if abs(estimates[-1] - estimates[-2]) <= SETTLED * estimates[-1]:
            break
        direction = {one: values / estimates[-1] for one, values in image.items()}
    return max(estimates[-2:])


def _greatest(arrays: Iterable[Array]) -> float:
    return max((float(np.max(array, where=np.isfinite(array), initial=0.0)) for array in arrays), default=0.0)
