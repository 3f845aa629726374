"""A file that one sweep at a time holds open."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path

from ocp.results.folder.files import unwritable
from ocp.sweeps.waiting import POLL_SECONDS

if sys.platform != "win32":
    import fcntl


@contextmanager
def locked_file(path: Path, while_waiting: Callable[[], None]) -> Iterator[FileIO]:
    """Open a file for appending once nobody else holds it. If it stays empty, remove it and the folders made for it.

    The system releases the lock when its holder is killed. Where there are no locks, this does not wait.
    """
    made = [folder for folder in path.parents if not os.path.lexists(folder)]
    while (file := _open_if_free(path)) is None:
        while_waiting()
        time.sleep(POLL_SECONDS)
    with file:
        try:
            yield file
        finally:
            with suppress(OSError):
                if path.stat().st_size == 0:
                    path.unlink()
                    for folder in made:
                        folder.rmdir()
            if sys.platform != "win32":
                with suppress(OSError):  # closing is not enough while a forked process has a copy of the descriptor
                    fcntl.flock(file, fcntl.LOCK_UN)


def _open_if_free(path: Path) -> FileIO | None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = FileIO(path, "a")
    except OSError as error:
        raise unwritable(path, error) from error
    # The last holder may have removed the file between the opening and the locking.
    if _try_lock(file) and os.fstat(file.fileno()).st_nlink:
        return file
    file.close()
    return None


def _try_lock(file: FileIO) -> bool:
    if sys.platform != "win32":
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError:  # some network disks have no locks
            pass
    return True
