"""YAML in and out.

Scalars are kept as the text that was written, and the schema decides what each must be. So 1e7 is a number where
a number belongs, and NO and 01000 are names where a name belongs. No tag is ever resolved to an object.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import yaml

from ocp.errors import ScenarioError
from ocp.scenario.parsing.places import KeyPath, Place, shown
from ocp.scenario.parsing.sizes import MAX_KEYS, MAX_NESTING, MAX_REGIONS, MAX_VALUES

NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NULLS = ("null", "Null", "NULL", "~")
_PLAIN_TAGS = {None, "!", *(f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "map", "seq"))}
_JSON_STRING = re.compile(r'("[^"\\]*(?:\\.[^"\\]*)*")(?:(\s*):)?')
_SURROGATE_PAIR = re.compile(r"\\\\|\\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}")
_JSON_ONLY = re.compile(_SURROGATE_PAIR.pattern + r"|[\x7f-\x9f\u2028\u2029\ufffe\uffff]")
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def parse_document(text: str, file: str) -> tuple[Any, dict[KeyPath, int]]:
    """The lists, mappings and text of a YAML document, and the line of each key."""
    if text.count(",") + text.count("\n") > MAX_VALUES:  # far quicker than finding out by parsing
        raise Place(file).error(f"more than {MAX_VALUES:,} values or lines. Move large data to a table.")
    text = re.sub(r"(?m)(?<=[:,-])\xa0|^\xa0+", lambda run: " " * len(run.group()), text)  # as pasted from the web
    try:
        return _parse(text, file)
    except yaml.YAMLError:
        text = _json_as_yaml(text)
    try:
        return _parse(text, file)
    except yaml.YAMLError as error:
        raise _syntax_error(error, text, file) from None


def _parse(text: str, file: str) -> tuple[Any, dict[KeyPath, int]]:
    reader = _Reader(yaml.parse(text, Loader=_Loader), file)
    return reader.document(), reader.lines


def _json_as_yaml(text: str) -> str:
    """The text, on the same lines, without what JSON allows and the YAML parser does not.

    That is surrogate pairs, some control characters in strings, tabs around the document, and a line break
    between a key and its colon.
    """

    def escape(match: re.Match[str]) -> str:
        character = json.loads('"' + match[0] + '"')
        return f"\\U{ord(character):08x}" if character != "\\" else match[0]

    def rewrite(match: re.Match[str]) -> str:
        string, gap = _JSON_ONLY.sub(escape, match[1]), match[2]
        return string if gap is None else f"{string}:{gap or ' '}"

    try:
        json.loads(text, parse_int=str)
    except (ValueError, RecursionError):
        return _SURROGATE_PAIR.sub(escape, text)
    return _JSON_STRING.sub(rewrite, text).replace("\t", " ")


def parse_value(text: str) -> Any:
    """The VALUE of `--set KEY=VALUE`: a number, true or false, text, a list or a mapping."""
    try:
        value, _ = parse_document(text, "")
    except (ScenarioError, UnicodeError):
        raise Place("").error(f"{shown(text)} is not a YAML value. Check its brackets and quotes.") from None
    return value if text.lstrip().startswith(("'", '"')) else _typed(value)


def _typed(value: Any) -> Any:
    if isinstance(value, list):
        return [_typed(item) for item in value]
    if isinstance(value, dict):
        return {key: _typed(item) for key, item in value.items()}
    if value is None or len(value) > 100 or re.match(r"0[0-9]", value):  # leading zeros mark an id
        return value
    if NUMBER.fullmatch(value):
        return float(value) if set(value) & set(".eE") else int(value)
    return {"true": True, "false": False}.get(value.lower(), value)


class _Reader:
    """Builds values from parser events, so that limits apply before anything large exists."""

    def __init__(self, events: Iterator[Any], file: str) -> None:
        self.events = events
        self.file = file
        self.lines: dict[KeyPath, int] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}  # the value, and the count of values in it
        self.count = 0
        self.keys = 0

    def document(self) -> Any:
        values: list[Any] = []
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self.value(next(self.events), ())
                if values and value:
                    raise self.error(event, "a second document starts here. Keep one scenario to a file.")
                values.append(value)
        return values[0] if values else ""

    def value(self, event: Any, path: KeyPath) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event)
        if event.tag not in _PLAIN_TAGS:
            raise self.error(event, f"the tag {shown(event.tag)} is not allowed. Write a plain value.")
        before = self.count
        self.spend(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            value: Any = None if not event.style and event.value in _NULLS else event.value
        elif len(path) >= MAX_NESTING:
            raise self.error(event, f"nested more than {MAX_NESTING} deep. Check the brackets and the indentation.")
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(event, path)
        else:
            value = self.mapping(path)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.count - before)
        return value

    def alias(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            raise self.error(event, f"*{event.anchor} refers to nothing complete. Define it above, or use quotes.")
        value, count = self.anchors[event.anchor]
        self.spend(event, count)
        return value

    def sequence(self, start: Any, path: KeyPath) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            item = (*path, len(items))
            if _line(event) != _line(start) or not start.flow_style:  # or a matrix would cost a line for each entry
                self.lines[item] = _line(event)
            if path == ("regions",) and len(items) == MAX_REGIONS:
                raise self.error(event, f"this is over the limit of {MAX_REGIONS:,} regions. Merge some.")
            items.append(self.value(event, item))
        return items

    def mapping(self, path: KeyPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.error(event, "a key must be plain text. Check the brackets and colons on this line.")
            key = event.value
            self.keys += 1
            if self.keys > MAX_KEYS:
                raise self.error(event, f"more than {MAX_KEYS:,} keys. Move large data to a table.")
            if key in own:
                place = Place(self.file, {(): _line(event)}, label=key)
                raise place.error(f"this key is repeated from line {self.lines[*path, key]}. Keep one of them.")
            self.lines[*path, key] = _line(event)
            own[key] = self.value(next(self.events), (*path, key))
        return self.merged(own, path) if "<<" in own else own

    def merged(self, own: dict[str, Any], path: KeyPath) -> dict[str, Any]:
        bases = own.pop("<<")
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                place = Place.on_line(self.file, self.lines[*path, "<<"])
                raise place.error("<< merges mappings only. Point it at the anchor of one.")
            own = {**base, **own}
        return own

    def spend(self, event: Any, count: int) -> None:
        self.count += count
        if self.count > MAX_VALUES:
            raise self.error(event, f"more than {MAX_VALUES:,} values, aliases included. Move large data to a table.")

    def error(self, event: Any, message: str) -> ScenarioError:
        return Place.on_line(self.file, _line(event)).error(message)


def _line(event: Any) -> int:
    return event.start_mark.line + 1


def _syntax_error(error: yaml.YAMLError, text: str, file: str) -> ScenarioError:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        line = text.encode().count(b"\n", 0, getattr(error, "position", 0)) + 1
        return Place.on_line(file, line).error("there is a control character here. Remove it.")
    context = getattr(error, "context_mark", None)
    if re.match(r" *\t", "".join(text.split("\n")[mark.line : mark.line + 1])):
        cure = "Indent with spaces, not tabs."
    else:
        since = f" from line {context.line + 1} on" if context and context.line < mark.line else ""
        cure = f"Check the indentation, brackets and quotes{since}."
    return Place.on_line(file, mark.line + 1).error(f"not valid YAML ({getattr(error, 'problem', '')}). {cure}")


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def ignore_aliases(self, data: Any) -> bool:
        return True


# Quotes go on text that any YAML reader might take for a number, such as the id 01089.
_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(NUMBER.pattern + "$"), list("-+.0123456789"))


def write_document(data: Mapping[str, Any]) -> bytes:
    """YAML that reads back to the same values, every float to its last digit."""
    plain = _plain(data)
    return yaml.dump(
        plain, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=120
    ).encode()


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1e15 else float(value)
    return value
