"""The `solver` block of a scenario."""

from dataclasses import dataclass
from typing import Literal

Method = Literal["auto", "collocation", "condensed"]
Optimizer = Literal["ipopt", "fatrop"]


@dataclass(frozen=True)
class Settings:
    """What a user may set. `None` leaves the choice to the solver."""

    method: Method = "auto"
    intervals: int | None = None  # of the first mesh, 2 to 100,000
    tolerance: float | None = None  # the largest optimality gap that may be called optimal, above 0 and below 1
    max_iterations: int | None = None  # of any one optimisation within the solve, 0 or more
    time_limit: float | None = None  # seconds, above 0
    optimizer: Optimizer = "ipopt"  # of the collocation problem that assumes no arcs
