"""Writing to standard output and standard error, either of which may be closed or on a full disk."""

import io
import os
import sys
from contextlib import suppress
from typing import TextIO


class OutputError(Exception):
    """Standard output cannot be written. The message is one line for the user."""


def prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # closed by the caller
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a region's name need not fit the terminal's encoding


def write_output(text: str) -> None:
    """Raises BrokenPipeError if the reader has left, as `head` does, and OutputError on any other failure."""
    try:
        print(text, end="", flush=True)
    except OSError as error:
        _discard(sys.stdout)
        if isinstance(error, BrokenPipeError):
            raise
        raise OutputError(
            f"standard output: cannot write there ({error.strerror or error}). Send it somewhere else."
        ) from error


def write_message(text: str) -> None:
    """Write to standard error. A message that cannot be written does not stop the work."""
    try:
        print(text, end="", file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)


def _discard(stream: TextIO) -> None:
    """Redirect a failed stream to the null device, or Python would report the failure again when it flushes on exit."""
    with suppress(OSError), open(os.devnull, "wb") as null:
        os.dup2(null.fileno(), stream.fileno())
