"""Regions from a list or a table, each with the defaults filled in."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ocp.scenario.parsing.days import is_series
from ocp.scenario.parsing.files import Inputs
from ocp.scenario.parsing.places import Place, shown, suggestion
from ocp.scenario.schema import FAMILIES, REGION_COLUMNS
from ocp.structs import struct


class Given(NamedTuple):
    value: Any
    place: Place


Values = dict[str, Given]  # by dotted key, with families spelled out: beta.uu, gamma.vaccinated, initial.I


@struct
class Region:
    name: str
    place: Place
    values: Values

    def get(self, key: str, default: Any = 0.0) -> Any:
        return self.values[key].value if key in self.values else default

    def need(self, key: str) -> Any:
        if key not in self.values:
            family = key.partition(".")[0]
            missing = key if any(known.startswith(f"{family}.") for known in self.values) else family
            raise self.place.error(f'the key "{missing}" is missing. Give it for this region, or under defaults.')
        return self.values[key].value


def read_regions(data: Mapping[str, Any], root: Place, inputs: Inputs, notices: list[str]) -> list[Region]:
    """Later layers win, key by key: the top-level cost, defaults, the region's entry or row, its overrides."""
    by_status = data["model"] == "seir_vaccination"
    prices = {key: value for key, value in data["cost"].items() if key != "regions"}
    shared = _flatten({"cost": prices}, root, by_status)
    shared |= _flatten(data.get("defaults", {}), root.at("defaults"), by_status)

    listing, place = data["regions"], root.at("regions")
    if isinstance(listing, list):
        rows = [(entry, place.at(index, entry["name"])) for index, entry in enumerate(listing)]
    else:
        from ocp.scenario.tables.region_table import read_region_rows  # scenarios without tables start sooner

        rows = read_region_rows(
            listing, place, REGION_COLUMNS, inputs, notices, needs_population="population" not in shared
        )
    regions = _by_name(
        [Region(row["name"], at, _over(shared, _flatten(row, at, by_status))) for row, at in rows], place
    )

    for name, entry in ({} if isinstance(listing, list) else listing.get("overrides", {})).items():
        at = place.at("overrides").at(name)
        if name not in regions:
            raise at.error(f"{listing['file']} has no region {shown(name)}. {suggestion(name, regions)}")
        regions[name] = replace(regions[name], values=_over(regions[name].values, _flatten(entry, at, by_status)))
    notices += _unused(shared, list(regions.values()))
    return list(regions.values())


def _over(earlier: Values, later: Values) -> Values:
    """An R0 stands for all the betas, so it replaces the earlier ones."""
    if "R0" in later:
        earlier = {key: given for key, given in earlier.items() if not key.startswith("beta.")}
    return earlier | later


def _flatten(keys: Mapping[str, Any], place: Place, by_status: bool, prefix: str = "") -> Values:
    values: Values = {}
    for key, value in keys.items():
        path, at = prefix + key, place.at(key)
        is_block = isinstance(value, dict) and not is_series(value)
        if not by_status and (path in FAMILIES if is_block else path.rpartition(".")[0] in FAMILIES):
            raise at.error("only the model seir_vaccination has values by status. Give one number.")
        if is_block:
            values |= _flatten(value, at, by_status, f"{path}.")
        elif path in FAMILIES:
            values |= {f"{path}.{member}": Given(value, at) for member in FAMILIES[path]}
        else:
            values[path] = Given(value, at)
    return values


def _by_name(regions: list[Region], place: Place) -> dict[str, Region]:
    if not regions:
        raise place.error("there are no regions. Give at least one.")
    named: dict[str, Region] = {}
    for region in regions:
        if named.setdefault(region.name, region) is not region:
            raise region.place.error(f"two regions are named {shown(region.name)}. Rename or remove one.")
    return named


def _unused(shared: Values, regions: list[Region]) -> list[str]:
    """Notices for shared values that every region replaces, since changing them would change nothing."""
    places = {given.place.label: given.place for given in shared.values()}
    for key, given in shared.items():
        if any(region.values.get(key) is given for region in regions):
            places.pop(given.place.label, None)
    return [place.says("this has no effect, because every region has its own value.") for place in places.values()]
