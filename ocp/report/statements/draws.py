"""One policy for many draws, in words."""

from __future__ import annotations

import math

from ocp.report import text
from ocp.results.records import SolutionRecord, Uncertainty


def measure(uncertainty: Uncertainty) -> str:
    """How totals are taken over the draws."""
    draws = text.counted(len(uncertainty.samples), "draw")
    return (
        f"a mean of the dearest {text.percent(uncertainty.worst)} of {draws}"
        if uncertainty.worst
        else f"a mean of {draws}"
    )


def draw_lines(solution: SolutionRecord) -> list[str]:
    if (uncertainty := solution.uncertainty) is None or not math.isfinite(solution.cost):
        return []
    least, most = (text.rounded(end(solution.draws)) for end in (min, max))
    lines = [f"the cost is {measure(uncertainty)}" + f"; a single draw costs from {least} to {most}" * (least != most)]
    if (nominal := uncertainty.nominal_cost) is not None:
        pairs = list(zip(solution.draws, uncertainty.nominal_costs, strict=True))
        better = sum(own < theirs and not text.is_same(own, theirs) for own, theirs in pairs)
        which = ", which breaks a limit in some draw" * (not uncertainty.nominal_feasible)
        words = f"against the nominal policy{which}, this one {text.saving(solution.cost, nominal)}"
        lines.append(words + f"; it is the cheaper in {better} of the {len(pairs)} draws" * (len(pairs) > 1))
    if (informed := uncertainty.informed_cost) is not None:
        if text.is_same(informed, solution.cost):
            lines.append("knowing the true draw in advance would save nothing more")
        else:
            relative = f" ({text.share(solution.cost - informed, solution.cost)})" if solution.cost else ""
            saved = text.rounded(solution.cost - informed)
            lines.append(f"knowing the true draw in advance would save a further {saved}{relative}")
    return lines
