"""Step 1: look for every local optimum, with the states eliminated and the controls on a grid."""

from __future__ import annotations

import numpy as np

from ocp.policy import Array
from ocp.solver.descent import Descent, descend, distinct, few_and_small, gradient_scale
from ocp.solver.effort import Effort
from ocp.solver.flow import multipliers_at_end
from ocp.solver.placement import drafted, ever_closer, grid_steps, polish
from ocp.solver.plan import Candidate, Plan, plan_from_values
from ocp.solver.shooting import costs, shoot
from ocp.solver.switches import rounded
from ocp.solver.system import System

GRID_GAP = 1e-7  # enough to show the structure; the switch times are found off the grid
ITERATIONS = 40
SHARES = np.array([0.02, 0.05, 0.1, 0.17, 0.25, 0.35, 0.5, 0.65, 0.8])  # of the horizon, for the trial windows
MOST_CANDIDATES = 6


def explore(system: System, effort: Effort, warm_start: Plan | None, draft: bool) -> tuple[list[Candidate], Array]:
    """The local optima found, best first, and the scale of each control's switching function.

    Limits that are not `rations` are ignored. An optimum that is not bang-bang is left on its grid.
    With `draft`, the caller will place the switches itself, so an optimum that has no rival may be left a draft.
    """
    mesh = system.grid(system.horizon[1], max(grid_steps(system), effort.settings.intervals or 0))
    levels = [
        np.tile(level, (len(mesh) - 1, 1)) for level in (system.lower, system.upper, (system.lower + system.upper) / 2)
    ]
    few = few_and_small(system)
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
    ends = found[: MOST_CANDIDATES if few else 3]
    candidates = ranked(system, [_off_grid(system, mesh, descent, effort, draft) for descent in ends])
    if len(candidates) > 1:
        candidates = ranked(system, [next(ever_closer(system, one, effort), one) for one in candidates])
    return candidates, scale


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


def _off_grid(system: System, mesh: Array, descent: Descent, effort: Effort, draft: bool) -> Candidate:
    horizon = float(mesh[-1])
    crowded = descent.multipliers[:, ~descent.project.total].any()
    if not crowded:
        switches = rounded(system, mesh, descent.controls, system.initial)
        if placed := (draft and drafted(system, switches, effort)) or polish(system, switches, effort):
            return placed
    # Costs on the first grid are too rough to be ranked beside those of polished policies.
    plan = plan_from_values(system, mesh, descent.controls, system.initial)
    fine = np.union1d(mesh, system.grid(horizon, 4 * grid_steps(system)))
    cost = float(costs(system, fine, plan.on(fine)[None])[0])
    return Candidate(plan, cost, multipliers_at_end(system, horizon))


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
