"""A compartment model from Python as the keys and tables of a `model: compartments` file."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ocp.arrays import Array
from ocp.model.arrays import WORDS
from ocp.model.builder import Compartments
from ocp.model.declarations import Declarations, Stated
from ocp.model.expressions.writer import Writer
from ocp.model.graph import Axes
from ocp.model.travel import TravelMatrix
from ocp.scenario.parsing.document import NUMBER
from ocp.scenario.tables.table import TOTALS, header_form

_MOST_LISTED = 12  # regions; more go to a table
_MOST_STEPS = 30  # likewise


def describe(builder: Compartments) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The document, and the tables by the names that it gives them."""
    model, stated = builder.model(), builder._stated
    numbers = _Numbers(stated)
    document = {
        "name": builder.name,
        "model": "compartments",
        "start": model.start and model.start.isoformat(),
        "horizon": model.horizon,
        "decide_every": model.decide_every,
        "compartments": list(stated.initial),
        "groups": list(model.groups),
        "contacts": stated.contacts,
        "regions": numbers.regions(),
        "travel": numbers.travel(),
        "parameters": numbers.parameters(),
        **_expressions(builder),
    }
    return _filled(document), numbers.tables


def _filled(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if isinstance(value, float | np.ndarray) or value}


def _expressions(builder: Compartments) -> dict[str, Any]:
    stated = builder._stated
    writer, transitions = Writer(stated.names, stated.calls), {}

    def text(expression: Stated) -> Any:
        written = expression.text or writer.text(expression.node)
        return float(written) if NUMBER.fullmatch(written) else written

    def names(flags: Any) -> list[str]:
        return [] if flags is None else [stated.layout.regions[index] for index in np.flatnonzero(flags)]

    for name, node in stated.names.items():
        if name in stated.definitions:
            writer.definitions[name] = text(stated.definitions[name])
        elif name in stated.transitions:
            transition, key, expression = stated.transitions[name]
            transitions[name] = _filled({"from": transition.source, "to": transition.target, key: text(expression)})
        writer.name(node, name)
    controls = {}
    for name, (lower, upper) in builder._bounds().items():
        leaf, _, regions = stated.controls[name]
        per = [word for axis, word in WORDS.items() if axis in leaf.axes]
        controls[name] = _filled(
            {"max": text(upper), "min": text(lower) or None, "per": per, "regions": names(regions)}
        )
    return {
        "controls": controls,
        "definitions": writer.definitions,
        "transitions": transitions,
        "running_cost": {label: text(part) for label, part in stated.running_cost.items()},
        "terminal_cost": {label: text(part) for label, part in stated.terminal_cost.items()},
        "paying": names(stated.paying),
        "constraints": {
            label: written or f"{writer.text(constraint.lesser)} <= {writer.text(constraint.greater)}"
            for label, (constraint, written) in stated.constraints.items()
        },
        "outcomes": _filled(
            {**{key: text(x) for key, x in stated.outcomes.items()}, "spending": list(stated.spending)}
        ),
    }


class _Numbers:
    """Each value keeps its axes, because a cost is summed over the axes that it has."""

    def __init__(self, stated: Declarations) -> None:
        self.stated, self.names, self.groups = stated, stated.layout.regions, stated.layout.groups
        self.tables: dict[str, bytes] = {}
        # The table readers would take some names for totals or comments.
        odd = any(header_form(name) in TOTALS or not re.match(r"\w", name) for name in self.names)
        self.listed = len(self.names) <= _MOST_LISTED or odd

    def table(self, name: str, rows: Iterable[Iterable[Any]]) -> str:
        text = io.StringIO()
        cells = ((repr(cell).removesuffix(".0") if isinstance(cell, float) else cell for cell in row) for row in rows)
        csv.writer(text, lineterminator="\n").writerows(cells)
        self.tables[name] = text.getvalue().encode()
        return name

    def by_group(self, values: Array, axes: Axes = Axes.BOTH) -> Any:
        if self.groups and Axes.GROUP in axes:
            return dict(zip(self.groups, values.tolist(), strict=True))
        return float(values[0])

    def parameters(self) -> dict[str, Any]:
        stated, declared = self.stated, {}
        for name, node in stated.names.items():
            if name in stated.parameters:
                declared[name] = self.by_group(stated.parameters[name][:, 0], node.axes)
            elif name in stated.series:
                declared[name] = self.series(name, stated.series[name].days.tolist(), stated.series[name].values[:, 0])
        return declared

    def series(self, name: str, days: list[float], values: Array) -> dict[str, Any]:
        if values.shape[1] == 1 and len(days) <= _MOST_STEPS:
            steps = zip(days, values[:, 0].tolist(), strict=True)
            return {"steps": {int(day) if day.is_integer() else day: value for day, value in steps}}
        header = ["day", *(self.names if values.shape[1] > 1 else ["value"])]
        rows = np.column_stack([days, values]).tolist()
        return {"file": self.table(f"series_{name}.csv", [header, *rows]), "decimal": "."}

    def regions(self) -> Any:
        stated = self.stated
        initial = {name: persons for name, persons in stated.initial.items() if persons.any()}
        own = [name for name in stated.parameters if Axes.REGION in stated.names[name].axes]

        def parameters(region: int, names: list[str]) -> dict[str, Any]:
            return {name: self.by_group(stated.parameters[name][:, region], stated.names[name].axes) for name in names}

        if self.listed:
            return [
                _filled(
                    {
                        "name": name,
                        "population": self.by_group(stated.population[:, region]),
                        "parameters": parameters(region, own),
                        "initial": {
                            key: self.by_group(x[:, region]) for key, x in initial.items() if x[:, region].any()
                        },
                    }
                )
                for region, name in enumerate(self.names)
            ]
        # A column of the table has a value for each group, so a parameter without that axis goes to the overrides.
        lacking = [name for name in own if len(stated.parameters[name]) < len(self.groups) or name in ("name", "group")]
        columns = {"population": stated.population, **{f"initial.{key}": persons for key, persons in initial.items()}}
        columns |= {name: stated.parameters[name] for name in own if name not in lacking}
        labels = [[name, group] for name in self.names for group in self.groups] or [[name] for name in self.names]
        values = np.array([column.T.ravel() for column in columns.values()]).T.tolist()
        header = ["name", *["group"] * bool(self.groups), *columns]
        file = self.table("regions.csv", [header, *(label + row for label, row in zip(labels, values, strict=True))])
        overrides = {name: {"parameters": parameters(region, lacking)} for region, name in enumerate(self.names)}
        return _filled({"file": file, "decimal": ".", "overrides": lacking and overrides})

    def travel(self) -> dict[str, Any]:
        travel = self.stated.travel
        if not travel:
            return {}
        tables = len(self.tables)
        named = {name: self.matrix(f"weights_{name}.csv", matrix) for name, matrix in travel.items() if name}
        weights = self.matrix("weights.csv", travel[""]) if "" in travel else np.eye(len(self.names))
        return _filled({"weights": weights, "matrices": named, "decimal": "." * (len(self.tables) > tables)})

    def matrix(self, file: str, matrix: TravelMatrix) -> Any:
        if self.listed or 4 * len(matrix.weights) > matrix.regions**2:
            weights = matrix.dense()
            np.fill_diagonal(weights, np.maximum(1 - matrix.away, 0.0).round(15))
            return weights
        ends = ([self.names[index] for index in end.tolist()] for end in (matrix.origins, matrix.destinations))
        links = list(zip(*ends, matrix.weights.tolist(), strict=True)) or [(self.names[0], self.names[0], 1.0)]
        return self.table(file, [("origin", "destination", "weight"), *links])
