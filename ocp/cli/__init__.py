"""The `ocp` command. Importing this loads nothing heavy, so that help and usage errors come at once."""

import gc
import os
import sys
from collections.abc import Sequence

from ocp.cli.arguments import build_parser
from ocp.cli.interrupt import exit_on_interrupt
from ocp.cli.status import BAD_INPUT, NOT_VERIFIED
from ocp.cli.streams import OutputError, prepare_streams, write_message

_THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")


def main() -> None:
    """Run the command line and exit."""
    with exit_on_interrupt():
        # Starting a pool of BLAS threads takes longer than it saves on matrices of this size.
        if not any(name in os.environ for name in _THREAD_SETTINGS):
            os.environ["OPENBLAS_NUM_THREADS"] = "1"
        prepare_streams()
        gc.disable()  # until the imports are done: they make no garbage, and the search is a twentieth of a small run
        status = dispatch(sys.argv[1:] or ["--help"])
    gc.freeze()  # spares the interpreter a last search through every module's objects
    sys.exit(status)


def dispatch(arguments: Sequence[str]) -> int:
    """Run one command, loading only what it needs, and return its exit status."""
    try:
        return _dispatch(arguments)
    except BrokenPipeError:  # the reader has left, as `head` does
        return NOT_VERIFIED
    except OutputError as error:
        write_message(f"{error}\n")
        return BAD_INPUT


def _dispatch(arguments: Sequence[str]) -> int:
    options = vars(build_parser().parse_args(arguments))
    if (command := options.pop("command")) == "init":
        from ocp.cli.example import init

        return init(**options)
    if command == "convert":
        from ocp.cli.convert import write_out

        return write_out(**options)
    from ocp.cli.commands import execute

    if not gc.isenabled():
        gc.freeze()
        gc.enable()
    return execute(command, **options)
