"""The `ocp` command. Importing this loads nothing heavy, so that help and usage errors come at once."""

import gc
import io
import os
import sys

from ocp.cli.interrupt import exit_on_interrupt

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

        from ocp.cli.arguments import app

        try:
            app(prog_name="ocp")
        finally:
            gc.freeze()  # spares the interpreter a last search through every module's objects
