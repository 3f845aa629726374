"""Verified optimal control by direct transcription."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ocp.api import simulate, solve
    from ocp.errors import ScenarioError, SolveError
    from ocp.model.builder import Compartments
    from ocp.policy import Arc, Policy
    from ocp.problem import Problem
    from ocp.report import load_solution
    from ocp.scenario import Scenario, load
    from ocp.solution import Simulation, Solution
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
    "load",
    "load_solution",
    "simulate",
    "solve",
    "sweep",
]

# Names load on first use, so that `ocp --help` imports no numerical library.
_HOMES = {
    "api": ("simulate", "solve"),
    "errors": ("ScenarioError", "SolveError"),
    "model.builder": ("Compartments",),
    "policy": ("Arc", "Policy"),
    "problem": ("Problem",),
    "report": ("load_solution",),
    "scenario": ("Scenario", "load"),
    "solution": ("Simulation", "Solution"),
    "sweeps": ("sweep",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"ocp.{home}"), name)
    raise AttributeError(f"module 'ocp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
