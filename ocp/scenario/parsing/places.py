"""Where a value came from, and the wording that all messages about input share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ocp.errors import ScenarioError

KeyPath = tuple[str | int, ...]
OVERRIDDEN = 0  # stands for the line of a value that an override set


@dataclass(frozen=True)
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

    def says(self, message: str) -> str:
        return one_line(": ".join(part for part in (self.position, self.label, message) if part))

    def error(self, message: str) -> ScenarioError:
        return ScenarioError(self.says(message))


def one_line(text: str) -> str:
    """The text with line breaks and terminal controls spelled out."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def shown(value: Any) -> str:
    """A value as a message quotes it, cut short if it is long."""
    if isinstance(value, str):
        return f'"{value[:57]}..."' if len(value) > 60 else f'"{value}"' if value else "an empty value"
    if isinstance(value, bool) or value is None:
        return {True: "true", False: "false", None: "null"}[value]
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < 1e300):
        return f"{value:.10g}"
    if isinstance(value, Mapping):
        return "a mapping"
    return "a list" if isinstance(value, list | tuple) else f"a value of type {type(value).__name__}"


def listed(words: Iterable[str], most: int = 8) -> str:
    names = list(words)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    from difflib import get_close_matches

    # Leading zeros aside, since spreadsheets drop them from ids.
    by_form = {name.casefold().lstrip("0"): name for name in known}
    matches = get_close_matches(word[:200].casefold().lstrip("0"), by_form, n=1, cutoff=cutoff)
    return by_form[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The cure for a word that is not among the known ones."""
    names = list(known)
    match = nearest(word, names)
    if match is not None:
        return f'Did you mean "{match}"?'
    return f"Use one of: {listed(names, 14)}." if names else "Remove it."
