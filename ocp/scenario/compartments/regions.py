"""The regions of a compartment model, from a list or a table, as arrays of shape (groups, regions)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ocp.arrays import Array
from ocp.model.arrays import ROUNDING
from ocp.scenario.compartments.schema import AMOUNT, SIGNED
from ocp.scenario.parsing.days import is_series
from ocp.scenario.parsing.files import Inputs
from ocp.scenario.parsing.places import Place, listed, shown, suggestion
from ocp.scenario.tables.groups import Groups

Layer = tuple[dict[str, Any], Place]  # some of a region's keys, and where they stand


class Regions:
    """Later layers win, value by value: the declared parameters, the region's entry or rows, its overrides."""

    def __init__(
        self, data: Mapping[str, Any], groups: tuple[str, ...], root: Place, inputs: Inputs, notices: list[str]
    ) -> None:
        self.groups, self.notices = Groups(groups), notices
        self.compartments, self.declared = data["compartments"], data.get("parameters", {})
        listing, place = data["regions"], root.at("regions")
        self.layers = _from_list(listing, place) if isinstance(listing, list) else self._table(listing, place, inputs)
        self.names = tuple(self.layers)
        for layers in self.layers.values():
            for layer in layers:
                self._check_names(*layer)
        self.population = self._population()
        self._check_room()

    def initial(self, compartment: str) -> Array:
        persons = np.zeros(self.population.shape)
        for region, value, place in self._given("initial", compartment):
            if isinstance(value, float):
                persons[:, region] = value * (self.population[:, region] / self.population[:, region].sum())
            else:
                self.groups.fill(persons[:, region], value, place)
        return persons

    def parameter(self, name: str, declared: Any, place: Place) -> tuple[Any, str | None]:
        """The value, with only the axes along which it is given, and the `per` that the builder takes with it."""
        values = np.full(self.population.shape, np.nan)
        self.groups.fill(values[:, 0], declared, place)
        if missing := self.groups.lacking(values[:, 0]):
            raise place.error(f"there is no value for {missing}. Give one for each group.")
        values[:] = values[:, :1]
        given = list(self._given("parameters", name))
        for region, value, at in given:
            self.groups.fill(values[:, region], value, at)
        if place.overridden and len({region for region, _, _ in given}) == len(self.names):
            self.notices.append(place.says("every region has its own value, which wins over this one."))
        by_group = not all(isinstance(value, float) for value in (declared, *(value for _, value, _ in given)))
        if given:
            return (values.T, None) if by_group else (values[0], "region")
        return (values[:, 0], "group") if by_group else (declared, None)

    def _given(self, block: str, name: str) -> Iterator[tuple[int, Any, Place]]:
        for region, layers in enumerate(self.layers.values()):
            for keys, place in layers:
                if name in keys.get(block, ()):
                    yield region, keys[block][name], place.at(block).at(name)

    def _population(self) -> Array:
        population = np.full((len(self.groups) or 1, len(self.names)), np.nan)
        for persons, layers in zip(population.T, self.layers.values(), strict=True):
            for keys, place in layers:
                if isinstance(keys.get("population"), float) and len(self.groups) > 1:
                    raise place.at("population").error(
                        f"this is one number, for several groups. Give one for each of {listed(self.groups.names)}."
                    )
                if "population" in keys:
                    self.groups.fill(persons, keys["population"], place.at("population"))
            if missing := self.groups.lacking(persons):
                raise layers[0][1].error(f"there is no population for {missing}. Add it.")
            if not persons.any():
                raise layers[-1][1].at("population").error("nobody lives here. Give a number above 0.")
        return population

    def _check_room(self) -> None:
        others = sum((self.initial(name) for name in self.compartments[1:]), np.zeros(self.population.shape))
        for group, region in np.argwhere(others > self.population * (1 + ROUNDING)):
            where = f" of the group {shown(self.groups.names[group])}" if self.groups else ""
            raise self.layers[self.names[region]][-1][1].error(
                f"{others[group, region]:,.10g} people{where} in the initial compartments are more than the "
                f"{self.population[group, region]:,.10g} who live here. Lower them, or raise the population."
            )

    def _check_names(self, keys: Mapping[str, Any], place: Place) -> None:
        for name in keys.get("initial", ()):
            if name not in self.compartments:
                cure = suggestion(name, self.compartments[1:])
                raise place.at("initial").at(name).error(f"there is no compartment {shown(name)}. {cure}")
            if name == self.compartments[0]:
                raise (
                    place.at("initial").at(name).error("the first compartment takes whoever is in no other. Remove it.")
                )
        for name in keys.get("parameters", ()):
            at = place.at("parameters").at(name)
            if name not in self.declared:
                cure = suggestion(name, self.declared) if self.declared else "Declare it under parameters."
                raise at.error(f"there is no parameter {shown(name)}. {cure}")
            if is_series(self.declared[name]):
                raise at.error(
                    "a region cannot replace a series. Give the series a file with a column for each region."
                )

    def _table(self, block: Mapping[str, Any], place: Place, inputs: Inputs) -> dict[str, list[Layer]]:
        from ocp.scenario.tables.region_table import read_region_rows  # scenarios without tables start sooner

        columns = {"population": AMOUNT, **{f"initial.{name}": AMOUNT for name in self.compartments[1:]}}
        columns |= {name: SIGNED for name in self.declared if name not in ("name", "group", "population")}
        known = ["name", *["group"] * bool(self.groups), *columns]
        for key in block.get("columns", ()):
            if key not in known:
                raise place.at("columns").at(key).error(f"unknown key. {suggestion(key, known)}")
        layers: dict[str, list[Layer]] = {}
        for row, at in read_region_rows(block, place, columns, inputs, self.notices, True, self.groups or None):
            keys = layers.setdefault(row.pop("name"), [({"initial": {}, "parameters": {}}, at)])[0][0]
            group = row.pop("group", None)
            for column, value in row.items():
                head, _, name = column.rpartition(".")
                holder = keys if column == "population" else keys[head or "parameters"]
                holder[name] = value if group is None else holder.get(name, {}) | {group: value}
        for name, entry in block.get("overrides", {}).items():
            at = place.at("overrides").at(name)
            if name not in layers:
                raise at.error(f"{block['file']} has no region {shown(name)}. {suggestion(name, layers)}")
            layers[name].append((entry, at))
        return layers


def _from_list(entries: list[dict[str, Any]], place: Place) -> dict[str, list[Layer]]:
    if not entries:
        raise place.error("there are no regions. Give at least one.")
    layers: dict[str, list[Layer]] = {}
    for index, entry in enumerate(entries):
        at = place.at(index, entry["name"])
        if entry["name"] in layers:
            raise at.error(f"two regions are named {shown(entry['name'])}. Rename or remove one.")
        layers[entry["name"]] = [(entry, at)]
    return layers
