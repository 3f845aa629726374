"""From the header of a column in a table of draws to the dotted key that it names."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ocp.scenario.parsing.places import Place, nearest, shown, suggestion
from ocp.scenario.parsing.shapes import Keys, Named, OneOf, Shape, as_name
from ocp.scenario.schema import CUSTOM, EPIDEMIC, REGION, REGION_TABLE


def key_of_header(header: str, data: Mapping[str, Any], regions: Sequence[str], place: Place) -> str | None:
    """The key as the scenario spells it, or None for a column about something else. A misspelt key is refused."""
    top = CUSTOM if data["model"] == "custom" else EPIDEMIC
    head, *rest = (part.strip() for part in header.split("."))
    known = _in_any_case(head, top.keys)
    if known is None:
        _refuse_near_key(header, top, data, place)
        return None
    if known != "regions" or not rest:
        return ".".join(_spelled([known, *rest], top, data, place))
    for cut in range(len(rest), 0, -1):  # a name may hold dots
        if name := _in_any_case(as_name(".".join(header.split(".")[1 : cut + 1])), regions):
            return ".".join([known, name, *_spelled(rest[cut:], REGION, None, place)])
    if isinstance(data["regions"], Mapping) and (option := _in_any_case(rest[0], REGION_TABLE.keys)):
        return ".".join([known, option, *rest[1:]])
    raise place.error(f"there is no region {shown(rest[0])}. {suggestion(rest[0], regions)}")


def _in_any_case(word: str, known: Collection[str]) -> str | None:
    matches = [word] if word in known else [name for name in known if name.casefold() == word.casefold()]
    return matches[0] if len(matches) == 1 else None


def _children(shape: Shape, given: Any) -> dict[str, Shape]:
    """The keys below a shape. Where they are the user's own names, they are those that are `given`."""
    children: dict[str, Shape] = {}
    for option in shape.options if isinstance(shape, OneOf) else (shape,):
        if isinstance(option, Keys):
            children |= {name: key.shape for name, key in option.keys.items()}
        elif isinstance(option, Named) and isinstance(given, Mapping):
            children |= dict.fromkeys(given, option.entry)
    return children


def _spelled(parts: Sequence[str], shape: Shape, given: Any, place: Place) -> list[str]:
    children = _children(shape, given)
    if not parts or not children:
        return list(parts)
    key = _in_any_case(parts[0], children)
    if key is None:
        raise place.error(f"unknown key. {suggestion(parts[0], children)}")
    below = given.get(key) if isinstance(given, Mapping) else None
    return [key, *(parts[1:] if key == "where" else _spelled(parts[1:], children[key], below, place))]


def _refuse_near_key(header: str, top: Keys, data: Mapping[str, Any], place: Place) -> None:
    """Ignoring cots.test, cost_test or beta would leave out what the draws were meant to vary."""
    blocks = ("parameters",) if top is CUSTOM else ("cost", "limits", "defaults", "travel")
    keys = [f"{block}.{key}" for block in blocks for key in _children(top.keys[block].shape, data.get(block))]
    varied = [key for key in keys if key.partition(".")[2] not in ("regions", "where", "columns", "sheet", "weights")]
    match = next((key for key in varied if key.partition(".")[2].casefold() == header.casefold()), None)
    match = match or nearest(re.sub("[ _]", ".", header, count=1), [*keys, "horizon"], cutoff=0.85)
    head, dot, rest = header.partition(".")
    if match is None and dot and (block := nearest(head, top.keys, cutoff=0.75)):
        match = f"{block}.{rest}"
    if match is not None:
        raise place.error(f'this is not a key. Did you mean "{match}"? If not, rename or remove the column.')
