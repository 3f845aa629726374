"""Step 5: judge a policy afresh, by an integrator that shares no mesh with the solver. Only this may say `optimal`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ocp.policy import Array
from ocp.solution import Check, SingularArc
from ocp.solver.crossings import crossings
from ocp.solver.curvature import Curvature, free_starts
from ocp.solver.flow import SMALLEST, Extremal, cost_scale, end_errors, trace
from ocp.solver.gap import Margins, gain_left, margins
from ocp.solver.plan import SINGULAR, Candidate, runs
from ocp.solver.singular import examine
from ocp.solver.stakes import SWITCH_SHIFT
from ocp.solver.system import Mask, System

COST_AGREEMENT = 1e-6
# The gap is of second order in the error of a switch time, but of first order in the error of a control between its
# bounds, whose true effect on the cost is of second order. Hence two thresholds, here and for the Hamiltonian.
BANG_GAP, FREE_GAP = 1e-7, 1e-5
BANG_HAMILTONIAN, FREE_HAMILTONIAN = 1e-4, 1e-3
STATE_EXCESS = 1e-5
# A constant piece can meet a limit on a control only on average, while the state in that limit moves.
CONTROL_EXCESS = 1e-4
END_ERROR = 1e-6
TRANSVERSALITY = 1e-4
LEAST_EIGENVALUE = 1e-6  # above the noise of the differences

MEANINGS = {
    "cost_agreement": "The solver's cost and that of an independent simulation of the policy differ by this share.",
    "optimality_gap": "No change of the policy lowers the cost, to first order, by more than this share.",
    "hamiltonian": "The Hamiltonian, which is constant at an optimum, varies by this share of its terms.",
    "limits": "No limit is passed by more than this share, at the nodes or between them.",
    "end_conditions": "The final states miss their conditions, and totals pass their limits, by at most this share.",
    "transversality": "Moving the free horizon or a free initial state changes the cost at this relative rate.",
    "switch_residual": "Each switch lies within this share of the horizon of a zero of its switching function.",
    "switching_slope": "At each switch the switching function crosses zero the right way, at least this steeply.",
    "second_order": "The cost curves upward in the switch times: this is the scaled Hessian's least eigenvalue.",
    "legendre_clebsch": "So many singular arcs break the generalised Legendre-Clebsch condition.",
}


@dataclass(frozen=True, eq=False)
class Verification:
    candidate: Candidate
    extremal: Extremal
    checks: dict[str, Check]
    shadow_prices: Array  # of the rows of c
    singular_arcs: tuple[SingularArc, ...]
    shifts: dict[tuple[int, float], float]  # from each switch, by (control, time), to the zero of its phi
    decisive: Mask  # for each switch of a bang-bang policy: whether its switching function places it
    flat: bool  # whether some switch matters to the cost, and yet is not placed
    notes: tuple[str, ...]

    @property
    def cost(self) -> float:
        return self.extremal.flow.cost

    @property
    def failed(self) -> list[str]:
        return [name for name, check in self.checks.items() if check.verdict == "failed"]

    @property
    def feasible(self) -> bool:
        return bool(np.isfinite(self.cost)) and not {"limits", "end_conditions"} & set(self.failed)


def _check(name: str, value: float | None, threshold: float, at_least: bool = False) -> dict[str, Check]:
    if value is None:
        return {name: Check("not_applicable", None, None, MEANINGS[name])}
    passed = value > threshold if at_least else value <= threshold  # either is false of NaN
    return {
        name: Check(
            "passed" if passed else "failed", float(value) if np.isfinite(value) else None, threshold, MEANINGS[name]
        )
    }


def verify(system: System, candidate: Candidate, tolerance: float | None = None) -> Verification:
    """`tolerance` replaces the threshold on the optimality gap."""
    verification = _judge(candidate, trace(system, candidate.plan, candidate.multipliers), tolerance)
    failed, priced = set(verification.failed), candidate.multipliers.final.any()
    if "switch_residual" in failed and failed <= {"switch_residual", *("optimality_gap", "hamiltonian") * int(priced)}:
        # Where phi is a small difference of large costates, the error of the integrator or of the solver's multipliers
        # may be all that failed. Any multipliers that fit prove the conditions.
        final = Curvature(verification.extremal, verification.decisive).fitted_prices(verification.shifts)
        candidate = replace(candidate, multipliers=replace(candidate.multipliers, final=final))
        verification = _judge(candidate, trace(system, candidate.plan, candidate.multipliers, closely=True), tolerance)
    return verification


def _judge(candidate: Candidate, extremal: Extremal, tolerance: float | None) -> Verification:
    plan, system = candidate.plan, extremal.flow.system
    flow, notes = extremal.flow, []
    scale, limits = cost_scale(flow) + SMALLEST, margins(flow)
    zeros = crossings(extremal) if plan.bang_bang else None
    gain, shadow_prices = gain_left(extremal, limits, zeros)
    priced = bool(np.any(shadow_prices * limits.scale > 1e-8 * scale))
    bang = plan.bang_bang and not priced
    checks = _check(
        "cost_agreement", abs(candidate.cost - flow.cost) / scale if flow.accurate else np.nan, COST_AGREEMENT
    )
    checks |= _check(
        "optimality_gap", (gain + _unused_totals(extremal)) / scale, tolerance or (BANG_GAP if bang else FREE_GAP)
    )
    checks |= _check(
        "hamiltonian", _hamiltonian_spread(extremal, limits), BANG_HAMILTONIAN if bang else FREE_HAMILTONIAN
    )
    thresholds = np.where(system.mixed, CONTROL_EXCESS, STATE_EXCESS)
    worst = int(np.argmax(limits.relative / thresholds)) if system.limit_count else None
    checks |= (
        _check("limits", None, 0)
        if worst is None
        else _check("limits", max(limits.relative[worst], 0.0), float(thresholds[worst]))
    )
    misses = end_errors(flow)
    checks |= _check("end_conditions", max(misses.max(), 0.0) if np.any(misses != -np.inf) else None, END_ERROR)
    checks |= _check("transversality", _transversality(extremal, scale), TRANSVERSALITY)
    decisive, slopes = (zeros.decisive, zeros.slopes) if zeros else (np.zeros(0, dtype=bool), np.zeros(0))
    applies = bang and bool(decisive.any())
    checks |= _check("switch_residual", zeros.residual if zeros and applies else None, SWITCH_SHIFT)
    checks |= _check(
        "switching_slope", slopes[decisive].min() * plan.horizon**2 / scale if applies else None, 0.0, at_least=True
    )
    if bang and all(check.verdict != "failed" for check in checks.values()):
        least = Curvature(extremal, decisive).least_eigenvalue(slopes[decisive])
        # With no direction left to move in, the slopes alone make the policy a strict minimum.
        checks |= _check("second_order", least, LEAST_EIGENVALUE, at_least=True)
        if least is None and applies:
            checks["second_order"] = Check("passed", None, LEAST_EIGENVALUE, MEANINGS["second_order"])
        notes += zeros.notes() if zeros else []
    elif bang and applies:
        wrong_way = checks["switching_slope"].verdict == "failed"
        checks["second_order"] = Check(
            "failed" if wrong_way else "skipped", None, LEAST_EIGENVALUE, MEANINGS["second_order"]
        )
        notes += ["The Hessian in the switch times was not formed, because an earlier check failed."]
    else:
        checks |= _check("second_order", None, 0)
    arcs = tuple(
        examine(extremal, j, float(plan.times[first]), float(plan.times[past]))
        for j in np.flatnonzero((plan.kinds == SINGULAR).any(axis=0)).tolist()
        for first, past in runs(plan.kinds[:, j])
        if plan.kinds[first, j] == SINGULAR
    )
    verdicts = [arc.legendre_clebsch for arc in arcs]
    checks |= _check("legendre_clebsch", verdicts.count("failed") if set(verdicts) - {"skipped"} else None, 0)
    if "skipped" in verdicts:
        notes.append(
            f"The order of {verdicts.count('skipped')} singular arcs could not be found, so they remain candidates."
        )
    finite = zeros.finite_shifts() if zeros else {}
    flat = bool(zeros and zeros.flat.any())
    return Verification(candidate, extremal, checks, shadow_prices, arcs, finite, decisive, flat, tuple(notes))


def _unused_totals(extremal: Extremal) -> float:
    """The worth, at its shadow price, of what is left of each limit on a total."""
    system, prices = extremal.flow.system, extremal.multipliers.final
    total = np.isfinite(system.final_upper) & (system.final_lower < system.final_upper)
    if np.any(prices[total] < 0):
        return np.inf
    return float(prices[total] @ np.maximum(system.final_upper - extremal.flow.states[-1], 0)[total])


def _hamiltonian_spread(extremal: Extremal, limits: Margins) -> float | None:
    flow, system = extremal.flow, extremal.flow.system
    if len(system.breaks):
        return None
    k = np.arange(0, len(flow.inputs), 1 + flow.states.size // 200_000)
    terms = extremal.costates[k] * system.linearize(flow.states[k], flow.inputs[k])[0]
    size = max(np.abs(terms).sum(axis=1).max(), 0.01 * cost_scale(flow) / flow.plan.horizon) + SMALLEST
    mixed = system.mixed
    return float(np.ptp(terms.sum(axis=1) + np.vecdot(extremal.prices[k] * mixed, limits.ends[0, k])) / size)


def _transversality(extremal: Extremal, scale: float) -> float | None:
    flow, system = extremal.flow, extremal.flow.system
    free, horizon = free_starts(system, flow.plan.start), flow.plan.horizon
    rates = list(np.abs(extremal.costates[0] * np.abs(flow.states).max(axis=0))[free])
    if system.free_horizon:
        # The mean of H is a better estimate of its constant value than its value on the last piece.
        hamiltonian = np.vecdot(extremal.costates[:-1], system.linearize(flow.states[:-1], flow.inputs)[0])
        slope = float(np.diff(flow.mesh) @ hamiltonian)
        slope += 0.0 if system.horizon_state is None else horizon * extremal.costates[0, system.horizon_state]
        may_shrink, may_grow = horizon > system.horizon[0] * (1 + 1e-7), horizon < system.horizon[1] * (1 - 1e-7)
        rates.append(max(slope * may_shrink, -slope * may_grow))
    return float(np.max(rates)) / scale if rates else None
