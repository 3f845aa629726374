"""Verified optimal control by direct transcription."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ocp.api import equilibrium, load_solution, simulate, solve
    from ocp.errors import ScenarioError
    from ocp.model.builder import Compartments
    from ocp.model.problem import Problem
    from ocp.policy import Arc, Policy
    from ocp.scenario import Scenario, load
    from ocp.solution import Simulation, Solution, SolveError
    from ocp.sweeps import sweep

__all__ = [
    "Arc",
    "Compartments",
    "Policy",
    "Problem",
    "Scenario",
    "ScenarioError",
    "Simulation",
    "Solution",
    "SolveError",
    "equilibrium",
    "load",
    "load_solution",
    "simulate",
    "solve",
    "sweep",
]

# Names load on first use, so that `ocp --help` imports no numerical library.
_HOMES = {
    "api": ("equilibrium", "load_solution", "simulate", "solve"),
    "errors": ("ScenarioError",),
    "model.builder": ("Compartments",),
    "policy": ("Arc", "Policy"),
    "model.problem": ("Problem",),
    "scenario": ("Scenario", "load"),
    "solution": ("Simulation", "Solution", "SolveError"),
    "sweeps": ("sweep",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"ocp.{home}"), name)
    raise AttributeError(f"module 'ocp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
