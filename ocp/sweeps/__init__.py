"""Many solves of one scenario: a grid of values or a table of draws, on this machine or on a Dask cluster."""

from ocp.sweeps.driver import sweep
from ocp.sweeps.point import Point
from ocp.sweeps.result import Sweep

__all__ = ["Point", "Sweep", "sweep"]
