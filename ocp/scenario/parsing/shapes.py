"""The kinds of value that a key can hold. Each checks a value, and describes itself as JSON Schema.

`check` returns fresh plain data, so a scenario shares nothing with its caller, and it accepts its own result.
"""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import field
from os import PathLike, fspath
from typing import Any

import numpy as np

from ocp.scenario.parsing.document import NUMBER
from ocp.scenario.parsing.places import Place, shown, suggestion
from ocp.scenario.parsing.sizes import MAX_NUMBER, MAX_REGIONS
from ocp.structs import struct

_INFINITY = re.compile(r"[-+]?\.?inf(inity)?", re.IGNORECASE)
_LOCAL_NUMBER = re.compile(r"[-+]?\d[\d,. '\xa0]*%?")
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Shape(ABC):
    @property
    @abstractmethod
    def wanted(self) -> str:
        """What to write, as the end of a sentence that starts with "Give"."""

    @abstractmethod
    def fits(self, value: Any) -> bool:
        """Whether the value is of this kind, right or wrong in its details."""

    @abstractmethod
    def convert(self, value: Any, place: Place) -> Any:
        """The checked form of a value that fits."""

    @abstractmethod
    def json_schema(self) -> dict[str, Any]: ...

    def check(self, value: Any, place: Place) -> Any:
        if not self.fits(value):
            raise place.error(self._refusal(value))
        return self.convert(value, place)

    def _refusal(self, value: Any) -> str:
        if isinstance(value, str) and not value.strip():
            return f"the value is missing. Give {self.wanted}."
        if isinstance(value, str) and self.fits(1.0) and _LOCAL_NUMBER.fullmatch(value):
            return f"{shown(value)} is not a plain number. Use a decimal point, and no % or thousands separator."
        return f"{shown(value)} does not fit here. Give {self.wanted}."


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def as_name(value: Any) -> str:
    """A name in the one form in which names are compared: composed accents and single spaces."""
    return " ".join(unicodedata.normalize("NFC", str(value)).split())


def _check_count(count: int, most: int, noun: str, place: Place) -> None:
    if count > most:
        raise place.error(f"{count:,} {noun} are over the limit of {most:,}. Give fewer.")


def _as_float(value: Any) -> float | None:
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        if _INFINITY.fullmatch(text):
            return float(text.replace(".", ""))
        return float(text) if NUMBER.fullmatch(text) else None
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return None
    try:
        return float(value)
    except OverflowError:
        return math.inf


@struct
class Number(Shape):
    least: float = 0.0
    greatest: float = MAX_NUMBER
    above: bool = False  # `least` itself is excluded
    below: bool = False  # likewise `greatest`
    whole: bool = False

    @property
    def wanted(self) -> str:
        noun = "a whole number" if self.whole else "a number"
        low = f"above {self.least:g}" if self.above else f"of at least {self.least:g}"
        high = f" and {'below' if self.below else 'at most'} {self.greatest:,.10g}"
        return noun if self.least < 0 else f"{noun} {low}{high if self.greatest < MAX_NUMBER else ''}"

    def fits(self, value: Any) -> bool:
        return _as_float(value) is not None

    def convert(self, value: Any, place: Place) -> float:
        number = _as_float(value)
        assert number is not None
        if math.isnan(number):
            fault = "is not a number"
        elif number < self.least or (self.above and number == self.least):
            fault = "is negative" if number < 0 <= self.least else "is too small"
        elif number > self.greatest or (self.below and number == self.greatest):
            fault = "is too large"
        elif self.whole and not number.is_integer():
            fault = "is not whole"
        else:
            return int(number) if self.whole else number
        raise place.error(f"{shown(number)} {fault}. Give {self.wanted}.")

    def json_schema(self) -> dict[str, Any]:
        schema: dict[str, Any] = {"type": "integer" if self.whole else "number"}
        if self.least >= 0:
            schema["exclusiveMinimum" if self.above else "minimum"] = self.least
        if self.greatest < MAX_NUMBER:
            schema["exclusiveMaximum" if self.below else "maximum"] = self.greatest
        return schema


class Factor(Shape):
    """A number above 0, which may be written as a product or a quotient, such as 3.5/365."""

    wanted = "a number above 0, or a quotient such as 1/365"

    def fits(self, value: Any) -> bool:
        return all(map(Number().fits, re.split("[*/]", value) if isinstance(value, str) else [value]))

    def convert(self, value: Any, place: Place) -> float:
        positive = Number(above=True)
        first, *rest = re.split("([*/])", value) if isinstance(value, str) else [value]
        factor = positive.convert(first, place)
        for operator, text in zip(rest[::2], rest[1::2], strict=True):
            number = positive.convert(text, place)
            factor = factor * number if operator == "*" else factor / number
        return positive.convert(factor, place)

    def json_schema(self) -> dict[str, Any]:
        return {"anyOf": [Number(above=True).json_schema(), {"type": "string"}]}


@struct
class Text(Shape):
    """A name or an expression. A number stands for its digits."""

    noun: str = "a name"
    keep_spaces: bool = False  # so that positions in messages count the characters that were written

    @property
    def wanted(self) -> str:
        return self.noun

    def fits(self, value: Any) -> bool:
        return bool(value.strip()) if isinstance(value, str) else _as_float(value) is not None

    def convert(self, value: Any, place: Place) -> str:
        text = as_name(value)
        if not text.isprintable() and any(unicodedata.category(char) in ("Cc", "Cs") for char in text):
            raise place.error(f"{shown(text)} holds a control character. Remove it.")
        return unicodedata.normalize("NFC", str(value)).strip() if self.keep_spaces else text

    def json_schema(self) -> dict[str, Any]:
        return {"type": ["string", "number"]}


@struct
class Constant(Shape):
    """A number, or an expression of constants such as pi/2, which is kept as text for its reader to evaluate."""

    number: Number

    @property
    def wanted(self) -> str:
        return self.number.wanted

    def fits(self, value: Any) -> bool:
        written = isinstance(value, str) and bool(value.strip()) and not _LOCAL_NUMBER.fullmatch(value)
        return written or self.number.fits(value)

    def convert(self, value: Any, place: Place) -> float | str:
        return (self.number if self.number.fits(value) else Text(keep_spaces=True)).convert(value, place)

    def json_schema(self) -> dict[str, Any]:
        return {"anyOf": [self.number.json_schema(), {"type": "string"}]}


class File(Shape):
    wanted = "the name of a file"

    def fits(self, value: Any) -> bool:
        return isinstance(value, PathLike) or (isinstance(value, str) and bool(value.strip()) and "\0" not in value)

    def convert(self, value: Any, place: Place) -> str:
        return str(fspath(value)).replace("\\", "/")  # so that a scenario written on Windows runs anywhere

    def json_schema(self) -> dict[str, Any]:
        return {"type": "string"}


class Flag(Shape):
    wanted = "true or false"

    def fits(self, value: Any) -> bool:
        return isinstance(value, bool | np.bool_ | str) and str(value).lower() in _FLAGS

    def convert(self, value: Any, place: Place) -> bool:
        return _FLAGS[str(value).lower()]

    def json_schema(self) -> dict[str, Any]:
        return {"type": "boolean"}


class Choice(Shape):
    def __init__(self, *words: str) -> None:
        self.words = words

    @property
    def wanted(self) -> str:
        return " or ".join(f'"{word}"' for word in self.words)

    def fits(self, value: Any) -> bool:
        return isinstance(value, str) and value.strip().lower() in self.words

    def convert(self, value: Any, place: Place) -> str:
        return value.strip().lower()

    def json_schema(self) -> dict[str, Any]:
        return {"enum": list(self.words)}


class OneOf(Shape):
    """The first of several shapes that fits."""

    def __init__(self, *options: Shape) -> None:
        self.options = options

    @property
    def wanted(self) -> str:
        return ", or ".join(option.wanted for option in self.options)

    def fits(self, value: Any) -> bool:
        if isinstance(value, str) and not value and self.fits(1.0):
            return False  # a forgotten number, not an empty block
        return any(option.fits(value) for option in self.options)

    def convert(self, value: Any, place: Place) -> Any:
        return next(option for option in self.options if option.fits(value)).convert(value, place)

    def json_schema(self) -> dict[str, Any]:
        return {"anyOf": [option.json_schema() for option in self.options]}


@struct
class Items(Shape):
    """A list. Its items are shown by their `name` where they have one."""

    item: Shape
    noun: str
    most: int
    may_be_empty: bool = True

    @property
    def wanted(self) -> str:
        return f"a list of {self.noun}"

    def fits(self, value: Any) -> bool:
        return is_list(value)

    def convert(self, value: Any, place: Place) -> list[Any]:
        _check_count(len(value), self.most, self.noun, place)
        if not (len(value) or self.may_be_empty):
            raise place.error(f"this list is empty. Give one or more {self.noun}.")
        return [self.item.check(item, place.at(index, item_name(item))) for index, item in enumerate(value)]

    def json_schema(self) -> dict[str, Any]:
        return {"type": "array", "items": self.item.json_schema(), "maxItems": self.most}


def item_name(item: Any) -> str | None:
    name = item.get("name") if isinstance(item, Mapping) else None
    return as_name(name) if Text().fits(name) else None


@struct
class Row(Shape):
    """A list of so many numbers, each with its own meaning."""

    fields: dict[str, Shape]

    @property
    def wanted(self) -> str:
        return f"[{', '.join(self.fields)}]"

    def fits(self, value: Any) -> bool:
        return is_list(value) and len(value) == len(self.fields)

    def convert(self, value: Any, place: Place) -> list[Any]:
        pairs = zip(self.fields.items(), value, strict=True)
        return [shape.check(item, place.at(name)) for (name, shape), item in pairs]

    def json_schema(self) -> dict[str, Any]:
        count = len(self.fields)
        return {"type": "array", "items": {"type": ["number", "string"]}, "minItems": count, "maxItems": count}


@struct
class Matrix(Shape):
    """A square list of lists of numbers that are not negative."""

    noun: str = "region"  # what a row stands for
    wanted = "a matrix as a list of rows"

    def fits(self, value: Any) -> bool:
        return is_list(value) or hasattr(value, "toarray")  # SciPy's sparse matrices have it

    def convert(self, value: Any, place: Place) -> np.ndarray:
        _check_count(len(value) if is_list(value) else max(value.shape), MAX_REGIONS, "rows", place)
        rows = np.asarray(value) if isinstance(value, np.ndarray) else value if is_list(value) else value.toarray()
        matrix = np.empty((len(rows), len(rows)))
        for index, row in enumerate(rows):
            matrix[index] = self._row(row, len(rows), place.at(index))
        return matrix

    def _row(self, row: Any, size: int, place: Place) -> Any:
        if not is_list(row) or len(row) != size:
            found = f"has length {len(row)}" if is_list(row) else f"is {shown(row)}"
            raise place.error(f"this row {found}, in a matrix of {size} rows. Give it one number for each {self.noun}.")
        numeric = row.dtype.kind in "iuf" if isinstance(row, np.ndarray) else set(map(type, row)) == {float}
        if numeric and (array := np.asarray(row)).ndim == 1 and array.min() >= 0 and array.max() <= MAX_NUMBER:
            return array
        entries = [_as_float(entry) for entry in row]
        for column, entry in enumerate(entries):
            if entry is None or not 0 <= entry <= MAX_NUMBER:
                Number().check(row[column], place.at(column))
        return entries

    def json_schema(self) -> dict[str, Any]:
        return {"type": "array", "items": {"type": "array", "items": Number().json_schema()}}


@struct
class Key:
    shape: Shape
    doc: str
    required: bool = False


class _Mapping(Shape):
    def fits(self, value: Any) -> bool:
        # A block whose lines are all commented out reads as empty text.
        return isinstance(value, Mapping) or (isinstance(value, str) and not value)


@struct
class Keys(_Mapping):
    """A mapping with known keys. A key set to null counts as absent. The result follows the order of `keys`."""

    keys: dict[str, Key]
    cures: Mapping[str, str] = field(default_factory=dict)  # for unknown keys that are no misspelling

    @property
    def wanted(self) -> str:
        return f"a mapping with keys such as {', '.join(list(self.keys)[:4])}"

    def convert(self, value: Any, place: Place) -> dict[str, Any]:
        given = value or {}
        for name in given:
            if name not in self.keys:
                raise place.at(str(name)).error(f"unknown key. {self._key_cure(str(name))}")
        checked = {}
        for name, key in self.keys.items():
            if given.get(name) is not None:
                checked[name] = key.shape.check(given[name], place.at(name))
            elif key.required:
                raise place.error(f'the key "{name}" is missing. Add it, as {key.shape.wanted}.')
        return checked

    def _key_cure(self, name: str) -> str:
        if name in self.cures:
            return self.cures[name]
        if name.count(")") > name.count("("):  # what is left of force(beta, I) inside { }
            return "Put quotes around an expression that holds a comma."
        if name.isdigit():  # what is left of 1,000 or 0,5 inside { }
            return "A comma ends a value here: write numbers with a decimal point and no thousands separator."
        if ":" in name:
            return "Put a space after the colon."
        return suggestion(name, self.keys)

    def json_schema(self) -> dict[str, Any]:
        properties = {name: {"description": key.doc, **key.shape.json_schema()} for name, key in self.keys.items()}
        schema = {"type": "object", "properties": properties, "additionalProperties": False}
        required = [name for name, key in self.keys.items() if key.required]
        return {**schema, "required": required} if required else schema


@struct
class Named(_Mapping):
    """A mapping whose keys are the user's own names."""

    entry: Shape
    noun: str
    most: int
    null_is_absent: bool = False  # otherwise a null entry is an empty one

    @property
    def wanted(self) -> str:
        return f"a mapping of {self.noun} by name"

    def convert(self, value: Any, place: Place) -> dict[str, Any]:
        _check_count(len(value), self.most, self.noun, place)
        checked = {}
        for key, entry in (value or {}).items():
            if entry is None and self.null_is_absent:
                continue
            name = Text().check(key, place)
            if name.count(")") > name.count("(") and not entry:  # what is left of max(a, b) inside { }
                raise place.at(name).error("this is no name. Put quotes around an expression that holds a comma.")
            if name in checked:
                raise place.at(name).error("this name is given twice. Keep one of them.")
            checked[name] = self.entry.check("" if entry is None else entry, place.at(name))
        return checked

    def json_schema(self) -> dict[str, Any]:
        return {"type": "object", "additionalProperties": self.entry.json_schema()}
