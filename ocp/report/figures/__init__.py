"""The pictures. Importing this package imports Matplotlib, so import it before any of Matplotlib's modules."""

import os
import sys
from contextlib import suppress


def _import_matplotlib() -> None:
    """Matplotlib's import fails if MPLBACKEND names a backend that it lacks, although files need no backend.

    Jupyter sets that variable for every program that it starts, including those of other environments.
    """
    if "matplotlib" in sys.modules or not (backend := os.environ.get("MPLBACKEND")):
        return
    del os.environ["MPLBACKEND"]
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend


_import_matplotlib()
