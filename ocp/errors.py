"""The error for bad input, and the wording that all messages about input share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any


class ScenarioError(ValueError):
    """Bad input. The message is one line that names the place, the value and the cure."""


class KeyedError(ScenarioError):
    """Bad input to a model. `path` holds the keys at which a scenario file would state it."""

    def __init__(self, path: tuple[str, ...], reason: str) -> None:
        super().__init__(path, reason)
        self.path, self.reason = path, reason

    def __str__(self) -> str:
        return one_line(f"{'.'.join(self.path)}: {self.reason}")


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
