"""A `model: compartments` scenario, built through the same calls that Python code uses."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from ocp.errors import KeyedError
from ocp.model.arrays import distinct
from ocp.model.builder import Compartments
from ocp.model.compartments import CompartmentModel
from ocp.model.expressions.parser import names_in
from ocp.model.travel import TravelMatrix
from ocp.scenario.compartments.regions import Regions
from ocp.scenario.parsing.days import horizon_of, is_series, start_of
from ocp.scenario.parsing.files import Inputs
from ocp.scenario.parsing.places import Place
from ocp.scenario.parsing.sizes import MAX_GROUPS, MAX_HORIZON, MAX_NAMES
from ocp.scenario.series import read_series
from ocp.scenario.travel import read_matrices


def build_compartments(data: Mapping[str, Any], root: Place, inputs: Inputs, notices: list[str]) -> CompartmentModel:
    try:
        builder = _declared(data, root, inputs, notices)
        for name, keys in data.get("controls", {}).items():
            builder.control(name, **keys)
        _add_flows(builder, data)
        builder.minimize(data.get("running_cost"), data.get("terminal_cost"), data.get("paying"))
        constraints = data.get("constraints", [])
        for label, text in constraints.items() if isinstance(constraints, dict) else ((None, c) for c in constraints):
            builder.subject_to(text, label)
        builder.outcomes(**data.get("outcomes", {}))
        model = builder.model()
    except KeyedError as error:
        path = ("regions", *error.path) if error.path == ("population",) else error.path
        raise reduce(Place.at, path, root).error(error.reason) from None
    notices += _unused(data, root)
    return model


def _declared(data: Mapping[str, Any], root: Place, inputs: Inputs, notices: list[str]) -> Compartments:
    """The model's regions, groups, compartments, travel and parameters."""
    groups = distinct(data.get("groups", ()), "groups", MAX_GROUPS, root.at("groups").error)
    distinct(data["compartments"], "compartments", MAX_NAMES, root.at("compartments").error)
    regions = Regions(data, groups, root, inputs, notices)
    builder = Compartments(
        horizon_of(data, root, MAX_HORIZON),
        regions.population.T,
        regions=regions.names,
        groups=groups,
        contacts=_contacts(data.get("contacts"), groups, root.at("contacts"), inputs, notices),
        start=start_of(data),
        decide_every=data.get("decide_every"),
        name=data["name"],
    )
    for name in data["compartments"]:
        builder.compartment(name, regions.initial(name).T)
    if data.get("travel"):
        residents = regions.population.sum(axis=0)
        for name, matrix in read_matrices(data["travel"], root.at("travel"), regions.names, residents, inputs, notices):
            builder.travel(TravelMatrix.from_dense(matrix), name=name)
    elif len(regions.names) > 1:
        notices.append(root.at("travel").says("not given, so nobody travels."))
    for name, value in data.get("parameters", {}).items():
        place = root.at("parameters").at(name)
        if is_series(value):
            days, values = read_series(value, place, regions.names, start_of(data), inputs, notices)
            builder.series(name, dict(zip(days.tolist(), values if values.shape[1] > 1 else values[:, 0], strict=True)))
        else:
            builder.parameter(name, *regions.parameter(name, value, place))
    return builder


def _contacts(setting: Any, groups: tuple[str, ...], place: Place, inputs: Inputs, notices: list[str]) -> Any:
    if setting is None or isinstance(setting, np.ndarray):
        return setting
    if not groups:
        raise place.error("a table of contacts is given, and the model has no groups. Name them under groups.")
    from ocp.scenario.compartments.contacts import read_contacts  # scenarios without tables start sooner

    block = setting if isinstance(setting, dict) else {"file": setting}
    return read_contacts(inputs.read(block["file"], place), block, groups, notices)


def _add_flows(builder: Compartments, data: Mapping[str, Any]) -> None:
    """The definitions, then the transitions. A definition that names a transition has those up to it added first."""
    waiting = dict(data["transitions"])

    def add_next() -> None:
        keys = waiting.pop(name := next(iter(waiting)))
        builder.transition(name, keys.get("from"), keys.get("to"), rate=keys.get("rate"), flow=keys.get("flow"))

    for name, text in data.get("definitions", {}).items():
        used = names_in(text)
        while not used.isdisjoint(waiting):
            add_next()
        builder.define(name, text)
    while waiting:
        add_next()


def _unused(data: Mapping[str, Any], root: Place) -> list[str]:
    """Notices for what is declared and never named."""
    blocks = ("controls", "definitions", "transitions", "running_cost", "terminal_cost", "constraints", "outcomes")
    used = names_in(" ".join(text for block in blocks for text in _texts(data.get(block, ""))))
    notices = [
        place.at(name).says("no expression uses this, so it has no effect.")
        for place, block in (
            (root.at("parameters"), data.get("parameters", {})),
            (root.at("controls"), data.get("controls", {})),
            (root.at("travel").at("matrices"), data.get("travel", {}).get("matrices", {})),
        )
        for name in block
        if name not in used
    ]
    if "contacts" in data and used.isdisjoint(("mix", "force")):
        notices.append(root.at("contacts").says("no expression uses mix or force, so this has no effect."))
    return notices


def _texts(block: Any) -> list[str]:
    if isinstance(block, str):
        return [block]
    return [text for part in (block.values() if isinstance(block, dict) else block) for text in _texts(part)]
