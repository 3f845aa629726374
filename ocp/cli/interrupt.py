"""Ctrl-C ends the command at once, wherever it is.

Python raises KeyboardInterrupt only between bytecodes, one step of IPOPT can take minutes, and CasADi catches the
exception. But CasADi releases the interpreter's lock while it works, so a thread of ours can wake on the signal and
end the process itself.
"""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ocp.cli.status import INTERRUPTED
from ocp.interrupts import WRITING


@contextmanager
def exit_on_interrupt() -> Iterator[None]:
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    watcher = threading.Thread(target=_watch, args=(reader,), daemon=True)
    watcher.start()
    previous_wakeup = signal.set_wakeup_fd(writer.fileno())
    previous_handler = signal.signal(signal.SIGINT, lambda *_: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous_handler)
        signal.set_wakeup_fd(previous_wakeup)
        writer.send(b"\0")
        watcher.join()
        reader.close()
        writer.close()


def _watch(reader: socket.socket) -> None:
    """Python writes the number of each signal to the socket. A zero ends the watch."""
    while number := reader.recv(1)[0]:
        if number == signal.SIGINT:
            WRITING.acquire()  # files that are being put in place are finished first
            with suppress(OSError):
                os.write(2, b"\nInterrupted.\n" if os.isatty(2) else b"Interrupted.\n")
            os._exit(INTERRUPTED)
