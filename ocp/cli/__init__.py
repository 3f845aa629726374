"""The `ocp` command. Importing this loads nothing heavy, so that help and usage errors come at once."""

import gc
import io
import os
import sys
from collections.abc import Sequence

from ocp.cli.arguments import build_parser
from ocp.cli.interrupt import exit_on_interrupt
from ocp.cli.status import NOT_VERIFIED

_THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")


def main() -> None:
    """Run the command line and exit."""
    with exit_on_interrupt():
        # Starting a pool of BLAS threads takes longer than it saves on matrices of this size.
        if not any(name in os.environ for name in _THREAD_SETTINGS):
            os.environ["OPENBLAS_NUM_THREADS"] = "1"
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")  # a region's name need not fit the terminal's encoding

        try:
            status = dispatch(sys.argv[1:] or ["--help"])
        except BrokenPipeError:
            # The reader has left, as `head` does. Python would complain again when it flushes on exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            status = NOT_VERIFIED
    gc.freeze()  # spares the interpreter a last search through every module's objects
    sys.exit(status)


def dispatch(arguments: Sequence[str]) -> int:
    """Run one command, loading only what it needs, and return its exit status."""
    options = vars(build_parser().parse_args(arguments))
    if (command := options.pop("command")) == "init":
        from ocp.cli.example import init

        return init(**options)
    from ocp.cli.commands import execute

    return execute(command, **options)
