"""Where each member of an ensemble stands in the ensemble's vectors."""

from __future__ import annotations

from ocp.arrays import Index
from ocp.compile.system import System
from ocp.structs import struct


@struct
class Member:
    system: System
    weight: float  # of its cost in the ensemble's
    states: slice  # in x: all of its y in the Mayer form, so with its own clock and running cost
    columns: Index  # the place of each of its inputs in u
    parameters: slice  # in p
    rows: Index  # those of its path constraints that the ensemble imposes
    places: slice  # and their rows there
