"""The rates, costs and course of a CompartmentModel, in NumPy and SciPy."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from ocp.model.evaluate import evaluate
from ocp.model.graph import TIME


def values(model, roots, time, x, controls=None, step=None):
    """`controls` holds arrays by name; one that is left out is 0. Series are read at `step`, by default at `time`."""
    given = {TIME: np.full((1, 1), float(time)), **dict(zip(model.compartments, x, strict=True))}
    for series in model.series:
        given[series.leaf] = series.values[np.searchsorted(series.days, time if step is None else step, "right") - 1]
    for control in model.controls:
        given[control.leaf] = control.acts * (controls or {}).get(control.leaf.key, 0.0)
    return evaluate(list(roots), model.data, given)


def rates(model, time, x, controls=None, step=None):
    change = {leaf.key: np.zeros(x.shape[1:]) for leaf in model.compartments}
    flows = values(model, [each.flow for each in model.transitions], time, x, controls, step)
    for transition, flow in zip(model.transitions, flows, strict=True):
        if transition.source:
            change[transition.source] -= flow
        if transition.target:
            change[transition.target] += flow
    return np.array(list(change.values()))


def costs(model, parts, time, x, controls=None, step=None):
    found = values(model, parts.values(), time, x, controls, step)
    return {
        label: float((value * model.paying if value.shape[1] == len(model.regions) else value).sum())
        for label, value in zip(parts, found, strict=True)
    }


def cost_of_nothing(model):
    def slope(time, y, step):
        x = y[:-1].reshape(model.initial.shape)
        return np.append(
            rates(model, time, x, None, step), sum(costs(model, model.running_cost, time, x, None, step).values())
        )

    y = np.append(model.initial, 0.0)
    for span in pairwise(sorted({0.0, model.horizon, *(day for series in model.series for day in series.days)})):
        y = solve_ivp(slope, span, y, "DOP853", args=(span[0],), rtol=1e-10, atol=1e-6).y[:, -1]
    return y[-1] + sum(costs(model, model.terminal_cost, model.horizon, y[:-1].reshape(model.initial.shape)).values())
