"""The grids on which the switches of a bang-bang policy are placed, from the first to the finest."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ocp.policy import Array
from ocp.solver.descent import few_and_small
from ocp.solver.effort import Effort
from ocp.solver.flow import multipliers_at_end
from ocp.solver.plan import Candidate
from ocp.solver.polish import Polisher
from ocp.solver.switches import Switches, switches_of
from ocp.solver.system import System, locate, subdivide, widening
from ocp.solver.timing import Timed, Timing

SWITCH_TOLERANCE = 2e-6  # of the horizon; well within what verification asks
ROUGH = 30  # times that tolerance, where a finer grid or collocation is to follow
OPENING = 8  # the time, in full steps, over which a graded grid widens to them
LEVELS, MOST_LEVELS = 3, 6
STEADY = 5e-6  # the relative change of cost from level to level; the error left is a fifteenth of it


def grid_steps(system: System) -> int:
    """One step for each time constant: Runge-Kutta is then stable, and right to about 1e-3."""
    return max(int(np.ceil(system.horizon[1] * system.rate)), 50)


def drafted(system: System, switches: Switches, effort: Effort) -> Candidate | None:
    """A small problem's optimum, placed about as closely as a collocation mesh can tell, if that is easily done."""
    if not few_and_small(system):
        return None
    polisher, horizon = Polisher(system, effort, switches), switches.horizon
    timing = Timing(system, system.grid(horizon, 2 * grid_steps(system)))
    point = polisher.polish(timing, switches, ROUGH * SWITCH_TOLERANCE * horizon)
    return _settled(polisher, point, draft=True) if not polisher.secants.stiff(point) else None


def polish(system: System, switches: Switches, effort: Effort, level: int = 0) -> Candidate | None:
    """The bang-bang optimum near `switches`, if there is one. Each `level` halves the steps."""
    horizon, steps = switches.horizon, grid_steps(system) * 2**level
    polisher = Polisher(system, effort, switches)
    tolerance = SWITCH_TOLERANCE * horizon / 4**level
    if few_and_small(system):
        point = polisher.polish(Timing(system, system.grid(horizon, 4 * steps)), switches, tolerance / 10)
    else:
        rough = Timing(system, _graded(system, horizon, steps), exact=False, rough=True)
        if level:
            point = rough(switches)
            polisher.secants.probe(rough, point)
        else:
            point = polisher.polish(rough, switches, ROUGH * tolerance)
        if level or polisher.settled:
            # A stiff switch has a flat switching function, whose zero moves far for a small error.
            fine = _finer(rough, point, tolerance, 8 if polisher.secants.stiff(point) else 2)
            point = polisher.polish(fine, polisher.correct(rough, fine, point, 2 * tolerance), 2 * tolerance)
    return _settled(polisher, point)


def _settled(polisher: Polisher, point: Timed, draft: bool = False) -> Candidate | None:
    system, switches = polisher.system, point.switches
    multipliers = multipliers_at_end(system, switches.horizon, polisher.final_prices)
    return Candidate(switches.plan(system), point.cost, multipliers, draft) if polisher.settled else None


def ever_closer(system: System, candidate: Candidate, effort: Effort) -> Iterator[Candidate]:
    """A bang-bang candidate, unless it is a draft, and then its optimum on ever finer grids.

    A wave that grows up to the horizon takes more levels than any other, for the steps' errors grow with it.
    """
    if not candidate.draft:
        yield candidate
    for level in range(0 if candidate.draft else 1, MOST_LEVELS):
        effort.report("refining the switch times")
        finer = polish(system, switches_of(candidate.plan), effort, level)
        if finer is None:
            return
        yield finer
        if level + 1 >= LEVELS and abs(finer.cost - candidate.cost) <= STEADY * abs(finer.cost):
            return
        candidate = finer


def _graded(system: System, horizon: float, steps: int) -> Array:
    """A grid that opens with short steps. Many regions begin to test at once, as the first cases arrive."""
    opening = widening(OPENING * horizon / steps, OPENING)
    return subdivide(np.union1d(np.append(opening, horizon), system.breaks), horizon / steps)


def _finer(rough: Timing, point: Timed, tolerance: float, parts: int) -> Timing:
    """Each step in so many parts, with a node at each switch unless it takes fewer steps to interpolate closely."""
    system, grid = rough.system, rough.grid
    plain, k = subdivide(grid, np.diff(grid) / parts), locate(grid, point.switches.times)
    # Nodes at so many switches would shorten the steps too. Interpolation errs by the square of the step, beside the
    # kinks that other switches make.
    splits = np.full(len(grid) - 1, parts + 1.0)
    np.maximum.at(splits, k, np.minimum(np.sqrt(np.nan_to_num(point.blur) / tolerance), len(k)))
    if system.straddles and np.ceil(splits).sum() < len(plain) + len(k):
        return Timing(system, subdivide(grid, np.diff(grid) / splits), exact=False)
    return Timing(system, plain)
