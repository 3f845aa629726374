"""What a command says: its result on standard output, and everything else on standard error."""

from __future__ import annotations

import math
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ocp.cli.streams import OutputError, write_message, write_output
from ocp.report.screen import Screen
from ocp.report.text import printable, shortened
from ocp.results.folder.summary import to_json

PATIENCE = 0.5  # seconds of work before progress is shown in a file or a pipe
LOG_PAUSE = 2.0  # seconds between lines about one step, in a file or a pipe
WIDEST = 110

Summary = Callable[[], Mapping[str, Any]]  # called only for --json


class Terminal:
    def __init__(self, *, as_json: bool, quiet: bool) -> None:
        self._as_json, self._quiet = as_json, quiet
        self._live = sys.stderr.isatty()
        self._start = time.monotonic()
        self._logged: dict[str, float] = {}  # when a line about each step was last written
        self._shown = 0  # the length of the progress line on the screen

    def progress(self, message: str) -> None:
        now = time.monotonic()
        if self._quiet or (not self._live and now < self._start + PATIENCE):
            return
        line = f"[{now - self._start:.0f} s] {message}"
        if self._live:
            line = shortened(line, shutil.get_terminal_size().columns - 1)
            write_message(f"\r{line:<{self._shown}}")
            self._shown = len(line)
            return
        step = next((word for word in message.split() if word.isalpha()), "")
        if now >= self._logged.get(step, -math.inf) + LOG_PAUSE:
            write_message(f"{printable(line)}\n")
            self._logged[step] = now

    def notices(self, messages: Iterable[str], kind: str = "notice") -> None:
        for message in () if self._quiet else messages:
            self._say(f"{kind}: {message}")

    def error(self, message: str) -> None:
        self._say(message)

    def result(self, screen: Screen, summary: Summary, folder: Path | None = None) -> None:
        self._clear()
        try:
            if self._as_json:
                write_output(to_json(summary()))
            elif not self._quiet:
                saved = [] if folder is None else [("Saved in", [str(folder)])]
                width = min(shutil.get_terminal_size((WIDEST, 24)).columns, WIDEST)
                write_output(Screen(screen.headline, [*screen.sections, *saved]).as_text(width) + "\n")
        except OutputError as error:
            if folder is None:
                raise
            raise OutputError(f"{error} The result is saved in {printable(str(folder))}.") from error

    def _say(self, message: str) -> None:
        self._clear()
        write_message(f"{printable(message)}\n")

    def _clear(self) -> None:
        if self._shown:
            write_message(f"\r{'':<{self._shown}}\r")
            self._shown = 0
