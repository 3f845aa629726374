"""Labelled sections of a few lines, laid out for a terminal or a notebook."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from functools import cached_property

from ocp.report import text

LABEL_WIDTH = 12
MOST_ITEMS = 3  # of rivals, limits and failures

Section = tuple[str, list[str]]


class Screen:
    """A headline over labelled sections. Empty sections are left out, and a generator runs only if they are shown."""

    def __init__(self, headline: str, sections: Iterable[Section]) -> None:
        self.headline, self._sections = headline, sections

    @cached_property
    def sections(self) -> list[Section]:
        return list(self._sections)

    def as_text(self, width: int = 100) -> str:
        lines = [text.printable(self.headline), ""]
        for label, entries in self.sections:
            room = max(width - LABEL_WIDTH, 30)
            wrapped = [
                line
                for entry in entries
                for line in textwrap.wrap(
                    text.printable(entry),
                    room,
                    subsequent_indent="  ",
                    break_long_words=False,
                    break_on_hyphens=not text.DATE.search(entry),
                )
            ]
            lines += [f"{'' if index else label:<{LABEL_WIDTH}}{line}" for index, line in enumerate(wrapped)]
        return "\n".join(lines)

    def as_html(self) -> str:
        import html

        def escape(line: str) -> str:
            return html.escape(text.printable(line))

        # The class keeps a notebook from reading `$a_b$` as mathematics.
        style = 'style="text-align:left;vertical-align:top;white-space:pre-wrap;font-family:monospace"'
        rows = "".join(
            f"<tr><th {style}>{escape(label)}</th><td {style}>{'<br>'.join(map(escape, entries))}</td></tr>"
            for label, entries in self.sections
            if entries
        )
        body = f"<strong>{escape(self.headline)}</strong><table>{rows}</table>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def columns(rows: Iterable[Sequence[str]]) -> list[str]:
    """Rows of cells, padded to line up."""
    rows = [[text.printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def first_lines(lines: Sequence[str], most: int = MOST_ITEMS) -> list[str]:
    return (
        list(lines) if len(lines) <= most else [*lines[: most - 1], f"and {len(lines) - most + 1} more in the summary"]
    )
