"""Dotted keys, such as cost.test or regions.home.beta, applied to a scenario before it is checked."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ocp.scenario.compartments.overrides import declared_path, families, split_region
from ocp.scenario.parsing.days import is_series
from ocp.scenario.parsing.places import OVERRIDDEN, KeyPath, Place, shown, suggestion
from ocp.scenario.parsing.shapes import Number, as_name, is_list, item_name
from ocp.scenario.schema import FAMILIES, REGION, REGION_PATHS, REGION_TABLE, STATUSES

Split = Callable[[list[str], list[str]], tuple[str, list[str]]]  # parts a region's name from the keys after it

# An override changes these names but adds none, because a new one is most likely a typo.
_DECLARED = ("states", "controls", "parameters", "definitions", "dynamics", "constraints", "end_conditions")
# One value for a whole family is spelled out when an override sets a single member.
_FAMILIES = {
    **{key.rpartition(".")[2]: members for key, members in FAMILIES.items()},
    **dict.fromkeys(("susceptible", "infectious"), STATUSES),
    "horizon": ("min", "max"),
}


def apply_overrides(data: Mapping[str, Any], root: Place, overrides: Mapping[str, Any]) -> tuple[Any, Place]:
    """A changed copy of the data, and places that say which values were overridden."""
    lines = dict(root.lines)
    for key, value in overrides.items():
        place = Place(root.file, {(): OVERRIDDEN}, label=str(key))
        path = _resolve(data, str(key), place)
        changed = path[: _depth(data, path) + 1]  # the value itself, or the outermost block made to hold it
        lines = {known: line for known, line in lines.items() if known[: len(changed)] != changed}
        lines[changed] = OVERRIDDEN
        data = _with_value(data, path, value, place, families(data) if _has_compartments(data) else _FAMILIES)
    return data, Place(root.file, lines)


def _has_compartments(data: Mapping[str, Any]) -> bool:
    return str(data.get("model")).strip().lower() == "compartments"


def _depth(node: Any, path: KeyPath) -> int:
    """How many steps of the path exist."""
    for depth, key in enumerate(path):
        if not (key in node if isinstance(node, Mapping) else isinstance(key, int)):
            return depth
        node = node[key]
    return len(path)


def _resolve(data: Mapping[str, Any], key: str, place: Place) -> KeyPath:
    head, *rest = key.strip().split(".")
    if not head or (rest and not rest[-1]):
        raise place.error("this is not a key. Write it like cost.test or regions.home.beta.")
    if head == "regions" and rest:
        split = partial(split_region, data) if _has_compartments(data) else _split_name
        return (head, *_region_path(data.get(head), rest, split, place))
    if head == "travel" and rest[:1] == ["where"] and rest[1:]:
        return (head, "where", *_where_path(rest[1:]))
    if rest and _has_compartments(data):
        return declared_path(data, head, rest, place)
    if head in _DECLARED and rest and data.get("model") == "custom":
        declared = data.get(head) or {}
        if isinstance(declared, Mapping) and rest[0] not in declared:
            raise place.error(f'"{rest[0]}" is not among the {head}. {suggestion(rest[0], map(str, declared))}')
    return (head, *rest)


def _region_path(regions: Any, parts: list[str], split: Split, place: Place) -> KeyPath:
    if isinstance(regions, Mapping):
        return _table_path(regions, parts, split)
    names = [item_name(region) or "" for region in regions] if is_list(regions) else []
    name, keys = split(parts, names)
    if name not in names:
        raise place.error(f"there is no region {shown(name)}. {suggestion(name, names)}")
    return (names.index(name), *keys)


def _table_path(regions: Mapping[str, Any], parts: list[str], split: Split) -> KeyPath:
    head, *rest = parts
    if head == "columns" and rest:
        return (head, *rest) if rest[0] == "name" else (head, ".".join(rest))
    if head == "where" and rest:
        return (head, *_where_path(rest))
    if not rest and head in REGION_TABLE.keys:
        return (head,)
    name, keys = split(rest if head == "overrides" else parts, [])
    given = regions.get("overrides")
    written = [key for key in given if as_name(key) == name] if isinstance(given, Mapping) else []
    return ("overrides", written[0] if written else name, *keys)


def _where_path(parts: list[str]) -> KeyPath:
    """A header may hold dots."""
    return (".".join(parts[:-1]), "not") if parts[1:] and parts[-1] == "not" else (".".join(parts),)


def _split_name(parts: list[str], names: list[str]) -> tuple[str, list[str]]:
    """Part a region's name, which may hold dots, from the keys after it."""
    splits = [(as_name(".".join(parts[:cut])), parts[cut:]) for cut in range(1, len(parts) + 1)]

    def likelihood(split: tuple[str, list[str]]) -> tuple[bool, ...]:
        name, keys = split
        known, plausible = name in names, bool(keys) and keys[0] in REGION.keys
        return known and (plausible or not keys), ".".join(keys) in REGION_PATHS, plausible, known, len(keys) == 1

    return max(splits, key=likelihood)


def _with_value(
    node: Any, path: KeyPath, value: Any, place: Place, spread: Mapping[str, Any], parent: str | int = ""
) -> Any:
    """A copy of `node` with the value set. Only the containers along the path are copied."""
    if not path:
        return value
    key = path[0]
    if is_list(node) and isinstance(key, int):
        return [_with_value(item, path[1:], value, place, spread) if i == key else item for i, item in enumerate(node)]
    if node is None or (isinstance(node, str) and not node):
        node = {}
    elif not isinstance(node, Mapping) or (is_series(node) and key in spread.get(str(parent), ())):
        members = spread.get(str(parent), ())
        if not members or (is_list(node) and spread is not _FAMILIES and len(node) != len(members)):
            found = shown(float(node) if Number().fits(node) else node)
            raise place.error(f'{parent} is {found}, which has no key "{key}". Set {parent} as a whole.')
        by_group = is_list(node) and spread is not _FAMILIES
        node = dict(zip(members, node, strict=True)) if by_group else dict.fromkeys(members, node)
    return {**node, key: _with_value(node.get(key), path[1:], value, place, spread, key)}
