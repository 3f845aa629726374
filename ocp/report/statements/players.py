"""Who gains and who loses in an equilibrium, against cooperation."""

from __future__ import annotations

from ocp.report import text
from ocp.results.records import Player, SolutionRecord


def ranked(solution: SolutionRecord) -> list[tuple[str, Player]]:
    """The region that loses most comes first, and the one that gains most last."""
    return sorted(solution.players.items(), key=lambda item: item[1].cooperative_cost - item[1].cost)


def tally(solution: SolutionRecord) -> str:
    """`3 regions pay more and 2 pay less`."""
    changed = [one for one in solution.players.values() if not text.is_same(one.cost, one.cooperative_cost)]
    more = sum(one.cost > one.cooperative_cost for one in changed)
    counts = {"more": more, "less": len(changed) - more, "the same": len(solution.players) - len(changed)}
    (first, count), *rest = ((words, count) for words, count in counts.items() if count)
    opening = f"{text.counted(count, 'region')} pay{'s' * (count == 1)} {first}"
    return text.listed([opening, *(f"{count:,} pay{'s' * (count == 1)} {words}" for words, count in rest)])


def sentences(solution: SolutionRecord) -> list[str]:
    assert solution.cooperative_cost is not None
    together, order = text.more_or_less(solution.cost, solution.cooperative_cost), ranked(solution)
    found = [
        "Cooperation is the policy with the least cost for all regions together.",
        f"Against it they pay {together} in all: {tally(solution)}.",
    ]
    for (name, one), sign, verb in ((order[0], 1, "loses"), (order[-1], -1, "gains")):
        if sign * (one.cost - one.cooperative_cost) > 0 and not text.is_same(one.cost, one.cooperative_cost):
            change = text.more_or_less(one.cost, one.cooperative_cost)
            found.append(f"The region that {verb} most is {name}, which pays {change}.")
    return found
