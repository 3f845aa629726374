"""The optimality checks: Pontryagin's minimum principle, feasibility, and second-order conditions.

To add a check, write a function of the `Evidence` under `_check`. It may read the verdicts of earlier checks.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.integrate.states import SMALLEST
from ocp.solver.shooting.descent import first_order_gain
from ocp.solver.switching.objective import SWITCH_SHIFT
from ocp.solver.verify.evidence import Evidence
from ocp.solver.verify.findings import Check, Verdict
from ocp.solver.verify.gap import finite_bounds
from ocp.solver.verify.limits import END_ERROR
from ocp.solver.verify.margins import AT_BOUND, end_errors, start_error, start_sizes, starts_at_bounds

COST_AGREEMENT = 1e-6  # relative; docs/method.md tabulates all these thresholds
# The gap is of second order in the error of a switch time, but of first order in the error of a control between its
# bounds, whose true effect on the cost is of second order. Hence two thresholds, here and for the Hamiltonian.
BANG_GAP, FREE_GAP = 1e-7, 1e-5
LIMITED_GAP = 1e-4  # for a policy on periods whose limits bind, where the error of the multipliers adds to it
BANG_HAMILTONIAN, FREE_HAMILTONIAN = 1e-4, 1e-3
TRANSVERSALITY = 1e-4
LEAST_EIGENVALUE = 1e-6  # above the noise of the finite differences

Measure = tuple[Verdict, float | None, float]  # with its value and threshold. A check that does not apply gives None
Earlier = Mapping[str, Check]
CheckFunction = Callable[[Evidence, Earlier], Measure | None]
CHECKS: dict[str, tuple[CheckFunction, str]] = {}


def _check(meaning: str) -> Callable[[CheckFunction], object]:
    """Add a function to `CHECKS` under its own name. They run in the order of this file."""
    return lambda function: CHECKS.setdefault(function.__name__.lstrip("_"), (function, meaning))


def _at_most(value: float, threshold: float) -> Measure:
    """NaN fails, as it does in `_above`."""
    return "passed" if value <= threshold else "failed", value, threshold


def _above(value: float, threshold: float) -> Measure:
    return "passed" if value > threshold else "failed", value, threshold


@_check("The solver's cost and that of an independent simulation of the policy differ by this share.")
def _cost_agreement(evidence: Evidence, earlier: Earlier) -> Measure:
    trajectory = evidence.extremal.trajectory
    difference = abs(evidence.candidate.cost - trajectory.cost) if trajectory.accurate else np.nan
    return _at_most(difference / evidence.scale, COST_AGREEMENT)


@_check("No change of the policy lowers the cost, to first order, by more than this share.")
def _optimality_gap(evidence: Evidence, earlier: Earlier) -> Measure:
    limited = evidence.on_periods and any(limit.shadow_price for limit in evidence.limits)
    threshold = BANG_GAP if evidence.bang_bang else LIMITED_GAP if limited else FREE_GAP
    return _at_most(evidence.gain / evidence.scale, evidence.tolerance or threshold)


@_check("The Hamiltonian, which is constant at an optimum, varies by this share of its terms.")
def _hamiltonian(evidence: Evidence, earlier: Earlier) -> Measure | None:
    extremal, trajectory = evidence.extremal, evidence.extremal.trajectory
    problem = trajectory.problem
    if len(problem.breaks) or evidence.on_periods:
        return None
    k = np.arange(0, len(trajectory.inputs), 1 + trajectory.states.size // 200_000)
    terms = extremal.costates[k] * problem.rates(trajectory.states[k], trajectory.inputs[k])
    size = max(np.abs(terms).sum(axis=1).max(), 0.01 * evidence.scale / trajectory.policy.horizon) + SMALLEST
    values = terms.sum(axis=1) + np.vecdot(extremal.path_multipliers[k] * problem.mixed, evidence.margins.ends[0, k])
    return _at_most(np.ptp(values) / size, BANG_HAMILTONIAN if evidence.bang_bang else FREE_HAMILTONIAN)


@_check("No limit is exceeded by more than this share, at the nodes or between them.")
def _limits(evidence: Evidence, earlier: Earlier) -> Measure | None:
    if not evidence.limits:
        return None
    worst = max(evidence.limits, key=lambda one: np.nan_to_num(one.excess / one.scale / one.allowed, nan=np.inf))
    return _at_most(np.maximum(worst.excess / worst.scale, 0.0), worst.allowed)


@_check("The states miss their conditions at the ends, and totals exceed their limits, by at most this share.")
def _end_conditions(evidence: Evidence, earlier: Earlier) -> Measure | None:
    trajectory = evidence.extremal.trajectory
    outside = start_error(trajectory) if np.isnan(trajectory.problem.initial).any() else 0.0
    if not trajectory.problem.has_end_conditions and outside <= 0:
        return None
    return _at_most(np.max([*end_errors(trajectory), outside, 0.0]), END_ERROR)


@_check("Moving the free horizon or a free initial state changes the cost at this relative rate.")
def _transversality(evidence: Evidence, earlier: Earlier) -> Measure | None:
    extremal, trajectory = evidence.extremal, evidence.extremal.trajectory
    problem, horizon = trajectory.problem, trajectory.policy.horizon
    free, slopes = problem.start_lower < problem.start_upper, []
    if problem.horizon_state is not None:
        free[problem.horizon_state] = False
    if free.any():
        at_lower, at_upper = starts_at_bounds(trajectory)
        rates = extremal.start_gradient * start_sizes(trajectory)
        slopes += list(np.maximum(rates * ~at_lower, -rates * ~at_upper)[free])
    if problem.free_horizon:
        slope = _horizon_slope(extremal)
        least, greatest = problem.horizon
        may_shrink, may_grow = horizon > least * (1 + AT_BOUND), horizon < greatest * (1 - AT_BOUND)
        slopes.append(max(slope * may_shrink, (_new_period_gain(extremal) - slope) * may_grow))
    return _at_most(np.max(slopes) / evidence.scale, TRANSVERSALITY) if slopes else None


def _horizon_slope(extremal: Extremal) -> float:
    """The cost's derivative in the horizon, times the horizon. The mean of H estimates its constant value best."""
    trajectory, problem = extremal.trajectory, extremal.trajectory.problem
    horizon = trajectory.policy.horizon
    since = problem.periods_until(horizon)[-2] if problem.system.period else 0.0  # H jumps between periods
    hamiltonian = np.vecdot(extremal.costates[:-1], problem.rates(trajectory.states[:-1], trajectory.inputs))
    slope = float(np.average(hamiltonian, weights=np.diff(np.maximum(trajectory.mesh, since))))
    return horizon * (slope + (0.0 if problem.horizon_state is None else extremal.costates[0, problem.horizon_state]))


def _new_period_gain(extremal: Extremal) -> float:
    """A horizon at the end of a period grows with new levels. This is their first-order gain in `_horizon_slope`."""
    trajectory, problem = extremal.trajectory, extremal.trajectory.problem
    horizon, period = trajectory.policy.horizon, problem.system.period
    if not period or len(problem.periods_until(horizon * (1 + AT_BOUND))) == len(problem.periods_until(horizon)):
        return 0.0
    lower, upper = finite_bounds(problem, trajectory.controls)
    return horizon * float(first_order_gain(extremal.phi_end, trajectory.controls, lower, upper)[-1].sum())


@_check("Each switch lies within this share of the horizon of a zero of its switching function.")
def _switch_residual(evidence: Evidence, earlier: Earlier) -> Measure | None:
    zeros = evidence.crossings
    return _at_most(zeros.residual, SWITCH_SHIFT) if zeros and evidence.has_switches else None


@_check("At each switch the switching function crosses zero the right way, at least this steeply.")
def _switching_slope(evidence: Evidence, earlier: Earlier) -> Measure | None:
    zeros = evidence.crossings
    if not (zeros and evidence.has_switches):
        return None
    return _above(zeros.slopes[zeros.determined].min() * zeros.switches.horizon**2 / evidence.scale, 0.0)


@_check("The cost curves upward in the switch times: this is the scaled Hessian's least eigenvalue.")
def _second_order(evidence: Evidence, earlier: Earlier) -> Measure | None:
    """The sufficient condition of Agrachev, Stefani and Zezza (2002), as Maurer and others (2005) compute it."""
    zeros = evidence.crossings
    if not (zeros and evidence.bang_bang):
        return None
    if any(check.verdict == "failed" for check in earlier.values()):
        verdict: Verdict = "failed" if earlier["switching_slope"].verdict == "failed" else "skipped"
        return (verdict, None, LEAST_EIGENVALUE) if evidence.has_switches else None
    least = evidence.curvature.least_eigenvalue(zeros.slopes[zeros.determined])
    if least is not None:
        return _above(least, LEAST_EIGENVALUE)
    # If the end conditions leave no feasible direction, the slopes alone make the policy a strict minimum.
    return ("passed", None, LEAST_EIGENVALUE) if evidence.has_switches else None


@_check("This many singular arcs violate the generalised Legendre-Clebsch condition.")
def _legendre_clebsch(evidence: Evidence, earlier: Earlier) -> Measure | None:
    verdicts = [arc.legendre_clebsch for arc in evidence.singular_arcs]
    return _at_most(verdicts.count("failed"), 0) if set(verdicts) - {"skipped"} else None


def run_checks(evidence: Evidence) -> dict[str, Check]:
    checks: dict[str, Check] = {}
    for name, (function, meaning) in CHECKS.items():
        verdict, value, threshold = function(evidence, checks) or ("not_applicable", None, None)
        value = float(value) if value is not None and np.isfinite(value) else None
        checks[name] = Check(verdict, value, threshold, meaning)
    return checks
