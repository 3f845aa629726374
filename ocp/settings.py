"""The `solver` block of a scenario."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, get_args

from ocp.errors import ScenarioError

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
    optimizer: Optimizer = "ipopt"  # "fatrop" is accepted, and IPOPT serves in its place

    @property
    def notices(self) -> tuple[str, ...]:
        removed = (
            "solver.optimizer: Fatrop is no longer offered, so IPOPT is used. It is faster, and gives the same answer."
        )
        return (removed,) if self.optimizer == "fatrop" else ()


def checked_settings(settings: Settings) -> Settings:
    rules = {
        "method": (settings.method in get_args(Method), "auto, collocation or condensed"),
        "optimizer": (settings.optimizer in get_args(Optimizer), "ipopt or fatrop"),
        "intervals": (
            isinstance(settings.intervals, Integral) and 2 <= settings.intervals <= 100_000,
            "a whole number from 2 to 100000",
        ),
        "tolerance": (isinstance(settings.tolerance, Real) and 0 < settings.tolerance < 1, "a number between 0 and 1"),
        "max_iterations": (
            isinstance(settings.max_iterations, Integral) and settings.max_iterations >= 0,
            "a whole number, 0 or more",
        ),
        "time_limit": (
            isinstance(settings.time_limit, Real) and settings.time_limit > 0,
            "a number of seconds above 0",
        ),
    }
    for key, (valid, cure) in rules.items():
        if not valid and getattr(settings, key) is not None:
            raise ScenarioError(f"solver.{key}: {getattr(settings, key)!r} is not allowed. Give {cure}.")
    return settings
