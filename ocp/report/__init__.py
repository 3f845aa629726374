"""Files out: the result folder, the verdict, the figures and the page."""

from ocp.report.restore import load_solution

__all__ = ["load_solution"]
