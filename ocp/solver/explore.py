"""Step 1: look for every local optimum, with the states eliminated and the controls on a grid."""

from __future__ import annotations

import numpy as np

from ocp.policy import Array
from ocp.solver.descent import FEW_CONTROLS, Descent, descend, distinct, gradient_scale
from ocp.solver.effort import Effort
from ocp.solver.flow import multipliers_at_end
from ocp.solver.plan import Candidate, Plan, plan_from_values
from ocp.solver.polish import Polisher
from ocp.solver.shooting import costs, shoot
from ocp.solver.switches import Switches, rounded
from ocp.solver.system import System, locate, subdivide, widening
from ocp.solver.timing import Timed, Timing

GRID_GAP = 1e-7  # enough to show the structure; the switch times are found off the grid
ITERATIONS = 40
SHARES = np.array([0.02, 0.05, 0.1, 0.17, 0.25, 0.35, 0.5, 0.65, 0.8])  # of the horizon, for the trial windows
SWITCH_TOLERANCE = 2e-6  # of the horizon; well within what verification asks
MOST_CANDIDATES = 6
OPENING = 8  # the time, in full steps, over which a graded grid widens to them


def grid_steps(system: System) -> int:
    """One step for each time constant: Runge-Kutta is then stable, and right to about 1e-3."""
    return max(int(np.ceil(system.horizon[1] * system.rate)), 50)


def explore(system: System, effort: Effort, warm_start: Plan | None) -> tuple[list[Candidate], Array]:
    """The local optima found, best first, and the scale of each control's switching function.

    Limits that are not `rations` are ignored. An optimum that is not bang-bang is left on its grid.
    """
    mesh = system.grid(system.horizon[1], max(grid_steps(system), effort.settings.intervals or 0))
    levels = [
        np.tile(level, (len(mesh) - 1, 1)) for level in (system.lower, system.upper, (system.lower + system.upper) / 2)
    ]
    few = len(system.controls) <= FEW_CONTROLS and system.small
    budgeted = system.rations is not None and bool(system.rations.total.any())
    unlimited = system.rations is None or not len(system.rations.usage)
    shot = shoot(system, mesh, np.array(levels if few or unlimited else levels[2 - budgeted :]), system.initial)
    scale = gradient_scale(system, shot.means[-1])
    starts = levels + ([] if warm_start is None else [warm_start.on(mesh)])
    if few:
        starts += _window_starts(system, mesh, shot.means / scale, shot.cost)
    if budgeted:
        # Scaled down to a budget, always testing lets cases through on every day. So spend it on the best days too.
        starts += [_by_rank(system, phi / scale) for phi in (shot.means if few else shot.means[:1])]
    effort.report(f"exploring from {len(starts)} starts")
    found = descend(
        system,
        mesh,
        scale,
        starts,
        effort,
        GRID_GAP,
        ITERATIONS if few else ITERATIONS // 2,
        shot if unlimited else None,
    )
    for _ in range(4 if few and len(system.controls) > 1 and found else 0):
        best = found[0]
        found = distinct(
            found + descend(system, mesh, scale, _single_changes(system, best), effort, GRID_GAP, ITERATIONS)
        )
        if found[0].cost > best.cost - 10 * GRID_GAP * abs(best.cost):
            break
    effort.report("placing the switches")
    candidates = [_off_grid(system, mesh, descent, effort) for descent in found[: MOST_CANDIDATES if few else 3]]
    return ranked(system, candidates), scale


def _window_starts(system: System, mesh: Array, switching: Array, level_costs: Array) -> list[Array]:
    """Policies that are on where a first look says it pays most, wherever their cost has a dip along that family.

    A long window can pay where every short one loses, and no descent from never or always need find it.
    """
    switching = np.nan_to_num(switching)
    thresholds = np.sort(switching, axis=1)[:, (SHARES * switching.shape[1]).astype(int)]
    families = np.where(switching[:, None] <= thresholds[:, :, None], system.upper, system.lower)
    # The three looks mostly rank the days alike.
    members = {member.tobytes(): member for family in families for member in family}
    cost = dict(zip(members, costs(system, mesh, np.array(list(members.values()))), strict=True))
    dips: dict[bytes, Array] = {}
    for family in families:
        along = np.array([level_costs[0], *(cost[member.tobytes()] for member in family), level_costs[1]])
        dips |= {dip.tobytes(): dip for dip in family[(along[1:-1] < along[:-2]) & (along[1:-1] <= along[2:])]}
    return list(dips.values())


def _by_rank(system: System, switching: Array) -> Array:
    """Controls so far above their bounds, in order of merit, that projection onto a budget keeps just the best."""
    ranks = np.argsort(np.argsort(-switching, axis=None, kind="stable")).reshape(switching.shape)
    return system.upper + (system.upper - system.lower) * ranks / switching.shape[1]


def _single_changes(system: System, best: Descent) -> list[Array]:
    starts = []
    for control in range(len(system.controls)):
        for bound in (system.lower, system.upper):
            starts.append(best.controls.copy())
            starts[-1][:, control] = bound[control]
    return starts


def _off_grid(system: System, mesh: Array, descent: Descent, effort: Effort) -> Candidate:
    horizon = float(mesh[-1])
    crowded = descent.multipliers[:, ~descent.project.total].any()
    polished = None if crowded else polish(system, rounded(system, mesh, descent.controls, system.initial), effort)
    if polished:
        return polished
    # Costs on the first grid are too rough to be ranked beside those of polished policies.
    plan = plan_from_values(system, mesh, descent.controls, system.initial)
    fine = np.union1d(mesh, system.grid(horizon, 4 * grid_steps(system)))
    cost = float(costs(system, fine, plan.on(fine)[None])[0])
    return Candidate(plan, cost, multipliers_at_end(system, horizon))


def polish(system: System, switches: Switches, effort: Effort, level: int = 0) -> Candidate | None:
    """The bang-bang optimum near `switches`, if there is one. Each `level` halves the steps."""
    horizon, steps = switches.horizon, grid_steps(system) * 2**level
    polisher = Polisher(system, effort, switches)
    tolerance = SWITCH_TOLERANCE * horizon / 4**level
    if system.small and len(system.controls) <= FEW_CONTROLS:
        point = polisher.polish(Timing(system, system.grid(horizon, 4 * steps)), switches, tolerance / 10)
    else:
        rough = Timing(system, _graded(system, horizon, steps), exact=False, rough=True)
        if level:
            point = rough(switches)
            polisher.secants.probe(rough, point)
        else:
            point = polisher.polish(rough, switches, 30 * tolerance)
        if level or polisher.settled:
            # A stiff switch has a flat switching function, whose zero moves far for a small error.
            fine = _finer(rough, point, tolerance, 8 if polisher.secants.stiff(point) else 2)
            point = polisher.polish(fine, polisher.correct(rough, fine, point, 2 * tolerance), 2 * tolerance)
    if not polisher.settled:
        return None
    return Candidate(
        point.switches.plan(system), point.cost, multipliers_at_end(system, horizon, polisher.final_prices)
    )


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


def ranked(system: System, candidates: list[Candidate]) -> list[Candidate]:
    """Best first, without repeats. Of policies that cost the same, the one with the fewest pieces stands."""
    kept: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda candidate: candidate.cost):
        twin = next((i for i, other in enumerate(kept) if _same(system, candidate, other)), None)
        if twin is None:
            kept.append(candidate)
        elif len(candidate.plan.times) < len(kept[twin].plan.times) and _tie(candidate, kept[twin]):
            kept[twin] = candidate
    return kept


def _tie(one: Candidate, other: Candidate) -> bool:
    exact = one.plan.bang_bang and other.plan.bang_bang
    return abs(one.cost - other.cost) <= (1e-9 if exact else 1e-6) * abs(other.cost)


def _same(system: System, one: Candidate, other: Candidate) -> bool:
    if _tie(one, other) and len(system.controls) == 1:
        return True
    stretch = one.plan.horizon / other.plan.horizon
    mesh = np.linspace(0, other.plan.horizon, 101)
    values = one.plan.on(mesh * stretch), other.plan.on(mesh)
    span = np.maximum(np.ptp(np.vstack(values), axis=0), np.nan_to_num(system.upper - system.lower, posinf=0.0))
    apart = np.abs(values[0] - values[1]).mean(axis=0) / np.maximum(span, 1e-300)
    exact = one.plan.bang_bang and other.plan.bang_bang
    return bool(
        apart.max(initial=0) < (1e-3 if exact else 0.03)
        and abs(one.cost - other.cost) <= 1e-3 * abs(other.cost) + 1e-9 * (not exact)
    )
