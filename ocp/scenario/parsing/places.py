"""Where a value came from, and the wording that all messages about input share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import field

from ocp.errors import ScenarioError, listed, nearest, one_line, shown, suggestion
from ocp.structs import struct

__all__ = ["OVERRIDDEN", "KeyPath", "Place", "listed", "nearest", "one_line", "shown", "suggestion"]

KeyPath = tuple[str | int, ...]
OVERRIDDEN = 0  # stands for the line of a value that an override set


@struct
class Place:
    """A key of a scenario or a row of a table. `lines` holds the line of each key path that has one."""

    file: str
    lines: Mapping[KeyPath, int] = field(default_factory=dict)
    path: KeyPath = ()
    label: str = ""

    @classmethod
    def on_line(cls, file: str, line: int) -> Place:
        return cls(file, {(): line})

    def at(self, key: str | int, name: str | None = None) -> Place:
        """The place of a key or an item below this one. An item that has a `name` is shown by it."""
        step = f"[{key + 1}]" if isinstance(key, int) and name is None else f".{name or key}"
        return Place(self.file, self.lines, (*self.path, key), self.label + step if self.label else step.lstrip("."))

    @property
    def position(self) -> str:
        """The file, with the line of the nearest key that has one."""
        prefixes = (self.path[:length] for length in range(len(self.path), -1, -1))
        line = next((self.lines[prefix] for prefix in prefixes if prefix in self.lines), None)
        if line is None:
            return self.file
        if line == OVERRIDDEN:
            return f"{self.file} (override)" if self.file else "override"
        return f"{self.file}:{line}"

    @property
    def overridden(self) -> bool:
        return self.lines.get(self.path) == OVERRIDDEN

    def says(self, message: str) -> str:
        return one_line(": ".join(part for part in (self.position, self.label, message) if part))

    def error(self, message: str) -> ScenarioError:
        return ScenarioError(self.says(message))
