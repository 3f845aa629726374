"""Every region's curves, packed for the page's script to draw."""

from __future__ import annotations

import base64
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ocp.arrays import Array
from ocp.report import controls, text
from ocp.report.evaluation import evaluation_of, reference_of
from ocp.results.outputs import Outputs, outputs_of
from ocp.results.records import Result

MOST_BYTES = 1_000_000  # before base64
MOST_TIMES = 400
FEWEST_TIMES = 60  # panels are left out, from the last, to keep this many
MOST_LETTERS = 200  # of a region's name
MOST_PANELS = 16
MOST_GROUPS = 10  # each with a line; more are averaged


class Panel(NamedTuple):
    title: str
    labels: list[str]
    times: Array
    values: list[Array]  # for each line, (regions, times). A region without the line has NaN
    steps: bool = False
    against: bool = False  # whether the second line is the baseline's


def picker_data(result: Result, share: float) -> dict[str, Any] | None:
    """None for a single region. `share` is that of the usual size which the data may take."""
    outputs = outputs_of(result.scenario)
    if len(outputs.regions) < 2 or not math.isfinite(result.cost):
        return None
    room = share * MOST_BYTES / len(outputs.regions)
    panels: list[Panel] = []
    for panel in _panels(result, outputs):
        if len(panels) == MOST_PANELS or sum(len(one.values) for one in (*panels, panel)) * FEWEST_TIMES > room:
            break
        panels.append(panel)
    room /= max(sum(len(panel.values) for panel in panels), 1)
    width = 2 if room >= 2 * MOST_TIMES else 1  # bytes to a value
    times = np.linspace(0, result.horizon, min(int(room / width), MOST_TIMES))
    return {
        "regions": [text.shortened(name, max(int(share * MOST_LETTERS), 12)) for name in outputs.regions],
        "first": int(np.argmax(outputs.population * outputs.paying)),
        "horizon": result.horizon,
        "start": outputs.start and outputs.start.isoformat(),
        "times": len(times),
        "width": width,
        "panels": [_packed(panel, times, width) for panel in panels],
    }


def _panels(result: Result, outputs: Outputs) -> Iterator[Panel]:
    """The most useful come first."""
    policies = [one for one in (evaluation_of(result), reference_of(result)) if one]
    labels, curves = [one.label for one in policies], policies[0].curves
    infectious = [one.infectious for one in policies if one.infectious is not None]
    if infectious:
        yield Panel("Infectious", labels, curves.times, infectious, against=True)
    place = {name: index for index, name in enumerate(outputs.regions)}
    times = np.linspace(0, result.horizon, 2 * MOST_TIMES)
    for variable, own in controls.by_variable(outputs, result.policy.arcs).items():
        groups = list(dict.fromkeys(outputs.controls[name].group for name in own))
        levels = np.full((len(groups), len(place), len(times)), np.nan, dtype=np.float32)
        for name in own:
            _, region, group = outputs.controls[name][:3]
            levels[groups.index(group), place.get(region, slice(None))] = result.policy.value(name, times)
        if len(groups) > MOST_GROUPS:
            counts = np.isfinite(levels).sum(axis=0)
            groups, levels = ["mean of the groups"], np.nansum(levels, axis=0)[None] / np.where(counts, counts, np.nan)
        words = outputs.control_words.get(variable)
        title = f"{text.capitalized_name(variable)} ({f'% {words.share_of}' if words else 'level'})"
        yield Panel(title, groups, times, list(levels * (100 if words else 1)), steps=True)
    if curves.doses_by_region is not None:
        yield Panel("Doses a day", labels[:1], curves.times, [curves.doses_by_region])
    for index, name in enumerate(() if outputs.stages else outputs.states):
        values = [one.curves.by_region[index] for one in policies]
        yield Panel(f"Persons in {name}", labels, curves.times, values, against=True)


def _packed(panel: Panel, times: Array, width: int) -> dict[str, Any]:
    """Each value as a whole number of steps between its region's bottom and top. The greatest number is no value."""
    position = np.interp(times, panel.times, np.arange(len(panel.times)))
    before = np.minimum(position.astype(int), len(panel.times) - 2)
    weight = (position - before).round() if panel.steps else position - before
    values = np.stack([(1 - weight) * own[:, before] + weight * own[:, before + 1] for own in panel.values], axis=1)
    known, most = np.isfinite(values), 256**width - 2
    values = np.where(known, values, 0.0)
    top, bottom = values.max(axis=(1, 2), initial=0), values.min(axis=(1, 2), initial=0)
    bottom[bottom > -top / most] = 0
    steps = (values - bottom[:, None, None]) * most / np.where(top > bottom, top - bottom, 1)[:, None, None]
    packed = np.where(known, np.rint(steps).clip(0, most), most + 1).astype(f"<u{width}")
    return {
        "title": text.printable(panel.title),
        "labels": list(map(text.printable, panel.labels)),
        "steps": panel.steps,
        "against": panel.against,
        "top": [float(f"{value:.4g}") for value in top.tolist()],
        "bottom": [float(f"{value:.4g}") for value in bottom.tolist()] if bottom.any() else None,
        "values": base64.b64encode(packed.tobytes()).decode(),
    }
