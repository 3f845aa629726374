"""What a solve or a simulation returns."""

from __future__ import annotations

import os
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ocp.results.records import SimulationRecord, SolutionRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class _Result:
    """The methods that a solution and a simulation share. Each loads its libraries when it is first used."""

    def summary(self: Any) -> dict[str, Any]:
        """The content of summary.json, as plain data."""
        from ocp.results.folder.summary import result_summary

        return result_summary(self)

    def save(self: Any, folder: str | PathLike[str], *, report: bool = True) -> Path:
        """Write the result folder, with its pictures unless `report` is false, and return its path.

        A simulation goes into the subfolder `simulate` if the folder holds a solve. Raises ScenarioError if the folder
        cannot be written, or if a file that ocp did not write is in the way. If the figures or the report cannot be
        made, the rest is saved, with a RuntimeWarning.
        """
        from ocp.report.save import save

        return save(self, Path(os.path.expanduser(folder)), report=report)

    def plot(self: Any) -> list[Figure]:
        """The figures of the result folder, open in pyplot. Each has the stem of its files as its label."""
        from ocp.report.pictures import plot

        return plot(self)

    def to_dataframe(self: Any, times: ArrayLike | None = None) -> DataFrame:
        """The table of trajectory.csv, at its own times or at the given ones. Needs pandas."""
        from ocp.results.folder.trajectory_table import trajectory_frame

        return trajectory_frame(self, times)

    def _repr_html_(self: Any) -> str:
        from ocp.report.verdict import notebook_html

        return notebook_html(self)


class Simulation(SimulationRecord, _Result):
    """The cost and trajectory of a given policy."""


class Solution(SolutionRecord, _Result):
    """The result of a solve. Only a policy that passed every check that applies has the status `optimal`."""


class SolveError(RuntimeError):
    """No verified answer. `solution` is the best attempt, and its `status` says how far it got."""

    def __init__(self, solution: Solution) -> None:
        super().__init__(solution)
        self.solution = solution

    def __str__(self) -> str:
        return f"{self.solution.status}: {self.solution.message}"
