"""The kinds of value that hold a time: a date, a day that a date may stand for, and a series."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from typing import Any

from ocp.model.dates import day_of, is_date, read_date
from ocp.scenario.parsing.places import Place, shown
from ocp.scenario.parsing.shapes import Keys, Number, Shape, Text
from ocp.scenario.parsing.sizes import MAX_KEYS
from ocp.structs import struct


def start_of(data: Mapping[str, Any]) -> date | None:
    """The date of day 0 in a checked scenario."""
    return date.fromisoformat(data["start"]) if "start" in data else None


def horizon_of(data: Mapping[str, Any], root: Place, most: float) -> float:
    place = root.at("horizon")
    days = day_of(data["horizon"], start_of(data), place.error)
    if not 0 < days <= most:
        raise place.error(f"{shown(data['horizon'])} is day {days:g}. Give a date within {most:,} days after start.")
    return days


class Date(Shape):
    wanted = "a date, such as 2021-03-01"

    def fits(self, value: Any) -> bool:
        return is_date(value)

    def convert(self, value: Any, place: Place) -> str:
        return read_date(value, place.error).isoformat()

    def json_schema(self) -> dict[str, Any]:
        return {"type": "string"}


@struct
class Day(Shape):
    """A number of days, or a date, which is kept as text until `start` is known."""

    number: Number

    @property
    def wanted(self) -> str:
        return self.number.wanted

    def fits(self, value: Any) -> bool:
        return self.number.fits(value) or is_date(value)

    def convert(self, value: Any, place: Place) -> float | str:
        return str(value).strip() if is_date(value) else self.number.convert(value, place)

    def json_schema(self) -> dict[str, Any]:
        return {"anyOf": [self.number.json_schema(), {"type": "string"}]}


@struct
class Steps(Shape):
    """Numbers by day or date."""

    value: Number
    wanted = "a mapping of numbers by day or date"

    def fits(self, value: Any) -> bool:
        return isinstance(value, Mapping)

    def convert(self, value: Any, place: Place) -> dict[str, float]:
        if len(value) > MAX_KEYS:
            raise place.error(f"{len(value):,} steps are over the limit of {MAX_KEYS:,}. Give fewer.")
        steps = {str(day) if is_date(day) else Text("a day").check(day, place): each for day, each in value.items()}
        return {day: self.value.check(each, place.at(day)) for day, each in steps.items() if each is not None}

    def json_schema(self) -> dict[str, Any]:
        return {"type": "object", "additionalProperties": self.value.json_schema()}


def is_series(value: Any) -> bool:
    return isinstance(value, Mapping) and any(key in value for key in ("steps", "file", "column"))


@struct
class Series(Shape):
    keys: Keys
    wanted = "a series with steps or a file"

    def fits(self, value: Any) -> bool:
        return is_series(value)

    def convert(self, value: Any, place: Place) -> dict[str, Any]:
        series = self.keys.convert(value, place)
        if ("steps" in series) == ("file" in series):
            raise place.error("a series has steps or a file. Give one of the two.")
        if "steps" in series and (others := [key for key in series if key != "steps"]):
            raise place.at(others[0]).error("this is for a series in a file. Remove it.")
        return series

    def json_schema(self) -> dict[str, Any]:
        return self.keys.json_schema()
