"""Equations parted into their structure, which alone decides the code, and the numbers that the code reads."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ocp.arrays import Array
from ocp.compile.derivatives import EXPANDED_POWERS
from ocp.compile.equations import GraphEquations
from ocp.compile.native.geometry import LANES
from ocp.model.evaluate import evaluate
from ocp.model.graph import TRANSPOSED, Axes, Node, walk
from ocp.model.travel import TravelMatrix

PRODUCTS = ("arriving", "visiting")
Layout = tuple[Axes, ...]  # of a vector: the axes of its nodes, in order


class Structure(NamedTuple):
    """It holds no name, and no number but sizes, places and the exponents that are expanded.

    An axis of length 1 is left out everywhere. `entries` are (op, arguments, axes, key), where the arguments, like
    `rates` and `constraints`, are places in `entries`. The states come first, then the inputs. The key of a `fixed`
    entry is its offset in the numbers, and that of a travel product is the place of its matrix.
    """

    regions: int
    groups: int
    states: Layout
    inputs: Layout
    entries: tuple[tuple[str, tuple[int, ...], Axes, Any], ...]
    rates: tuple[int, ...]
    constraints: tuple[int, ...]
    saved: tuple[int, ...]  # the travel products in the rates that depend on the states

    def layout(self, places: tuple[int, ...]) -> Layout:
        return tuple(self.entries[place][2] for place in places)

    def size(self, *layout: Axes) -> int:
        sizes = (1, self.regions, self.groups, self.regions * self.groups)
        return sum(sizes[axes] for axes in layout)


def separate(equations: GraphEquations) -> tuple[Structure, Array, list[TravelMatrix]]:
    """The structure, the numbers and the matrices.

    The numbers are the contact matrix and then the value of each largest subgraph that holds no state and no input.
    """
    data, leaves = equations.data, (*equations.states, *equations.inputs)
    kept = (Axes.REGION if data.regions > 1 else Axes.NONE) | (Axes.GROUP if data.groups > 1 else Axes.NONE)
    entries: list[tuple[str, tuple[int, ...], Axes, Any]] = [("variable", (), x.axes & kept, None) for x in leaves]
    places, varying = {x: place for place, x in enumerate(leaves)}, set(leaves)
    fixed: list[Node] = []
    offsets, matrices = [data.contacts.size], list[str]()

    def add(*entry: Any) -> int:
        entries.append(entry)
        return len(entries) - 1

    def place_of(current: Node) -> int:
        if current not in places:
            places[current] = add("fixed", (), current.axes & kept, offsets[-1])
            fixed.append(current)
            offsets.append(offsets[-1] + data.size(current.axes))
        return places[current]

    for current in walk([*equations.rates, *equations.constraints]):
        if current in varying or varying.isdisjoint(current.args):
            continue
        varying.add(current)
        op, key, last = current.op, current.key, current.args[-1]
        if op == "power" and last.op == "constant" and last.key in EXPANDED_POWERS:
            args = [place_of(current.args[0]), add("constant", (), Axes.NONE, last.key)]
        else:
            args = [place_of(arg) for arg in current.args]
        if op == "mix" and data.groups == 1:
            op, args = "multiply", [add("fixed", (), Axes.NONE, 0), *args]
        elif op in PRODUCTS and data.regions == 1:
            op, args, key = "constant", [], 0.0
        elif op in PRODUCTS:
            matrices += [key] * (key not in matrices)
            key = matrices.index(key)
        places[current] = add(op, tuple(args), current.axes & kept, key)

    moving = set(equations.states)
    for current in walk(equations.rates):
        if not moving.isdisjoint(current.args):
            moving.add(current)
    saved = tuple(sorted(places[current] for current in moving if entries[places[current]][0] in PRODUCTS))
    rates, constraints = (tuple(map(place_of, roots)) for roots in (equations.rates, equations.constraints))
    states, inputs = (tuple(x.axes & kept for x in part) for part in (equations.states, equations.inputs))
    with np.errstate(all="ignore"):
        values = [np.broadcast_to(x, data.shape(n.axes)) for n, x in zip(fixed, evaluate(fixed, data), strict=True)]
    structure = Structure(data.regions, data.groups, states, inputs, tuple(entries), rates, constraints, saved)
    numbers = np.concatenate([data.contacts, *values], axis=None, dtype=float)
    if data.regions == 1 and data.groups >= LANES:
        return _groups_as_regions(structure), numbers, [_links(data.contacts)]
    return structure, numbers, [data.travel[name] for name in matrices]


def _groups_as_regions(structure: Structure) -> Structure:
    """Vectors run along the regions. So the groups of a single region take their place, and `mix` is a product."""

    def moved(axes: Axes) -> Axes:
        return Axes.REGION if axes else Axes.NONE

    entries = []
    for op, args, axes, key in structure.entries:
        if op == "mix":
            op, key = "arriving" if key == TRANSPOSED else "visiting", 0
        entries.append(("sum_regions" if op == "sum_groups" else op, args, moved(axes), key))
    states, inputs = (tuple(map(moved, layout)) for layout in (structure.states, structure.inputs))
    return structure._replace(regions=structure.groups, groups=1, states=states, inputs=inputs, entries=tuple(entries))


def _links(contacts: Array) -> TravelMatrix:
    """With the diagonal, which the native products treat like any other entry."""
    rows, columns = (index.astype(np.int32) for index in np.nonzero(contacts))
    return TravelMatrix(len(contacts), rows, columns, contacts[rows, columns])
