"""Stretches of work that Ctrl-C must not cut in two."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# The command line ends the process from another thread, and takes this lock first.
WRITING = threading.RLock()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C until the block ends."""
    # Python delivers signals to the main thread alone, and cannot restore a handler that it did not install.
    exposed = threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT) is not None
    received: list[int] = []
    with WRITING:
        previous = signal.signal(signal.SIGINT, lambda number, _: received.append(number)) if exposed else None
        try:
            yield
        finally:
            if exposed:
                signal.signal(signal.SIGINT, previous)
            if received:
                signal.raise_signal(signal.SIGINT)
