"""The dotted keys of a compartment model, in which the names of regions, groups and labels may hold dots."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ocp.scenario.compartments.schema import REGION
from ocp.scenario.parsing.places import KeyPath, Place, suggestion
from ocp.scenario.parsing.shapes import as_name

# An override changes these names but adds none, because a new one is most likely a typo.
_DECLARED = ("parameters", "controls", "definitions", "transitions", "running_cost", "terminal_cost", "constraints")
_SERIES_KEYS = ("file", "column", "where", "scale", "decimal", "encoding", "sheet")


def declared_path(data: Mapping[str, Any], head: str, parts: list[str], place: Place) -> KeyPath:
    declared = data.get(head) or {}
    if head not in _DECLARED or not isinstance(declared, Mapping):
        return (head, *parts)
    name, *rest = [".".join(parts)] if ".".join(parts) in declared else parts
    if name not in declared:
        others = f" {suggestion(name, map(str, declared))}" if declared else ""
        raise place.error(f'"{name}" is not among the {head}.{others} To add it, write it in the scenario file.')
    if head != "parameters" or not rest or rest[0] in _SERIES_KEYS:
        return (head, name, *rest)
    return (head, name, *(("steps", ".".join(rest[1:])) if rest[0] == "steps" and rest[1:] else (".".join(rest),)))


def split_region(data: Mapping[str, Any], parts: list[str], names: list[str]) -> tuple[str, list[str]]:
    """Part a region's name from the keys after it. A parameter's name alone stands for parameters.NAME."""
    declared = data["parameters"] if isinstance(data.get("parameters"), Mapping) else {}
    cuts = range(1, len(parts) + 1)
    cut = max(
        cuts,
        key=lambda cut: (
            as_name(".".join(parts[:cut])) in names,
            any(key in REGION.keys or key in declared for key in parts[cut : cut + 1]),
        ),
    )
    name, keys = as_name(".".join(parts[:cut])), parts[cut:]
    if keys and keys[0] in declared and keys[0] not in ("name", *REGION.keys):
        keys = ["parameters", *keys]
    depth = 1 if keys[:1] == ["population"] else 2  # what follows is a group
    return name, [*keys[:depth], *([".".join(keys[depth:])] if keys[depth:] else [])]


def families(data: Mapping[str, Any]) -> dict[str, Any]:
    """The keys whose value is spelled out by group when an override sets a single group."""
    groups, declared = data.get("groups"), data.get("parameters")
    if not groups or not isinstance(groups, list | tuple) or not isinstance(declared, Mapping):
        return {}
    return dict.fromkeys(declared, tuple(map(as_name, groups)))
