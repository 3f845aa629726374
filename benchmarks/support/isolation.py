"""Work in a forked process: imports are paid once, and a solve that runs away in compiled code can be stopped."""

import resource
import signal
from collections.abc import Callable
from multiprocessing import get_context
from typing import TypeVar

Result = TypeVar("Result")


def isolated(work: Callable[[], Result], limit: int) -> Result:
    """Raises TimeoutError after `limit` processor seconds, and ChildProcessError if the work ends in any other way."""
    context = get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def serve() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))
        sender.send(work())

    child = context.Process(target=serve)
    child.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        child.join()
        if child.exitcode in (-signal.SIGKILL, -signal.SIGXCPU):
            raise TimeoutError(f"stopped after {limit} s") from None
        raise ChildProcessError(f"exit status {child.exitcode}") from None
    finally:
        child.join()
