"""Progress messages during a wait of unknown length."""

from __future__ import annotations

import time
from collections.abc import Callable

POLL_SECONDS = 0.1
LONGEST_INTERVAL = 60.0


class WaitMessage:
    """A message that is repeated at doubling intervals, because a log leaves out progress that comes very early."""

    def __init__(self, text: str, progress: Callable[[str], None]) -> None:
        self._text, self._progress = text, progress
        self.reset()

    def reset(self) -> None:
        self._due, self._interval = time.monotonic(), 1.0

    def show_if_due(self) -> None:
        if (now := time.monotonic()) >= self._due:
            self._due, self._interval = now + self._interval, min(2 * self._interval, LONGEST_INTERVAL)
            self._progress(self._text)
