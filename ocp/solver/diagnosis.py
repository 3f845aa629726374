"""Why a solve has no verified answer, in words. Costs are not quoted, since their sign may be reversed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping

import casadi as ca
import numpy as np

from ocp.arrays import Array
from ocp.solver.collocation.radau import CollocationSolution, InitialGuess
from ocp.solver.collocation.starts.guesses import simulated_states
from ocp.solver.integrate.states import StateTrajectory
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.margins import end_errors
from ocp.solver.verify.verifier import Verification

RAN_AWAY = 1e6  # times its size at the start
UNSTABLE = 1e7  # the growth of an error over the horizon, beyond which no policy can be followed accurately enough
SAMPLES = 50  # times at which that growth is measured
ENDINGS = {
    "Maximum_Iterations_Exceeded": "did not converge",
    "Infeasible_Problem_Detected": "could not meet the equations and the limits together",
    "Restoration_Failed": "could not meet the equations and the limits together",
    "Invalid_Number_Detected": "met a value that is not a number",
    "Diverging_Iterates": "diverged",
    "Not_Enough_Degrees_Of_Freedom": "had more conditions than unknowns",
}


def why_no_optimum(failures: Mapping[InitialGuess, CollocationSolution]) -> str:
    """For a search in which no start converged."""
    endings = {guess.name: ENDINGS.get(solved.status, "stalled") for guess, solved in failures.items()}
    counted = [
        f"{count} {ending}, such as that from {next(name for name in endings if endings[name] == ending)}"
        if count > 1
        else f"that from {next(name for name in endings if endings[name] == ending)} {ending}"
        for ending, count in Counter(endings.values()).most_common()
    ]
    faults, runaways = ([find(*pair) for pair in failures.items()] for find in (_fault_of_guess, _runaway))
    # A fault under every guess lies in the equations, and explains whatever the optimiser did.
    causes = filter(None, faults if all(faults) else runaways + faults)
    cure = (
        "If the equations have a kink, as from abs, min or max, smooth it. Otherwise give a `guess`, or nearer bounds."
    )
    return f"no start led to an optimum: {'; '.join(counted)}. {next(causes, cure)}"


def why_unbounded(point: CollocationSolution) -> str:
    system = point.problem.system
    names = [*system.controls.names, "the horizon", *system.states.names]
    sizes = np.r_[np.abs(point.controls).max(axis=(0, 1)), point.nodes[-1], np.abs(point.states).max(axis=(0, 1))]
    largest = int(sizes[: len(names)].argmax())
    return (
        "the policy found is stationary, but it is not the optimum. From another start the objective kept improving "
        f"within the limits, while {names[largest]} ran away to a size of {sizes[largest]:.1e}. "
        "Check the sign of the objective, and bound the controls and the free initial states."
    )


def why_unverified(verification: Verification) -> str:
    trajectory = verification.extremal.trajectory
    if not np.isfinite(verification.cost):
        fault = _fault(trajectory.problem, trajectory.mesh, trajectory.states, trajectory.inputs)
        cause = f"Under the best policy found, {fault}" if fault else "Check the terminal cost for division by zero."
        return f"the equations gave no finite cost. {cause}"
    if not verification.failed:
        return "a policy that costs less was seen, but could not be verified. The problem may have several optima."
    return " ".join(
        [f"the best policy found fails these checks: {', '.join(verification.failed)}.", *_details(verification)]
    )


def instability(verification: Verification) -> str:
    """A sentence if the policy could not be followed because the equations amplify errors, else nothing."""
    strayed = {"cost_agreement", "end_conditions", "limits"} & set(verification.failed)
    if not (strayed and (growth := _growth(verification.extremal.trajectory)) > UNSTABLE):
        return ""
    return (
        f"The equations are unstable: an error grows about {growth:.0e} times over the horizon, so no policy can be "
        "followed without feedback. Shorten the horizon, or write a stabilising feedback into the equations."
    )


def _details(verification: Verification) -> Iterator[str]:
    failed, trajectory = verification.failed, verification.extremal.trajectory
    problem = trajectory.problem
    if cause := instability(verification):
        yield cause
        return
    if exceeded := [one for one in verification.evidence.limits if one.exceeded]:
        worst = max(exceeded, key=lambda one: np.nan_to_num(one.excess / one.scale, nan=np.inf))
        when = "" if worst.time is None else f" at t = {worst.time:.4g}"
        yield f"It exceeds the limit {worst.name} by {worst.excess:.3g}{when}."
    errors = end_errors(trajectory)[: len(problem.system.states.names)]
    if "end_conditions" in failed and errors.max() >= (verification.checks["end_conditions"].value or np.inf):
        i, final = int(errors.argmax()), trajectory.states[-1]
        miss = abs(final[i] - np.clip(final[i], problem.final_lower[i], problem.final_upper[i]))
        yield f"The final {_state_name(problem, i)} misses its condition by {miss:.3g}."
    if "cost_agreement" in failed and not trajectory.accurate:
        yield "The integrator did not reach its tolerance: check the equations for stiffness and for jumps."
    elif {"second_order", "legendre_clebsch", "switching_slope"} & set(failed):
        yield "It is stationary but may be no minimum, as where a symmetric problem has an asymmetric optimum."
    elif "optimality_gap" in failed and verification.feasible and len(problem.controls):
        yield _largest_gain(verification)
    elif "transversality" in failed and problem.free_horizon:
        yield (
            f"Another horizon than T = {trajectory.policy.horizon:.4g}, or another free start, does better. There may "
            "be no best T, if the cost keeps improving toward 0 or without end. Then give it a `min` and a `max`."
        )


def _largest_gain(verification: Verification) -> str:
    extremal, trajectory = verification.extremal, verification.extremal.trajectory
    problem, phi, controls = trajectory.problem, extremal.phi_start, trajectory.controls
    room = np.minimum(
        np.where(phi > 0, controls - problem.lower, problem.upper - controls), problem.control_span(controls)
    )
    rates = np.nan_to_num(np.abs(phi) * room)
    j = int((np.diff(trajectory.mesh) @ rates).argmax())
    name, size = problem.system.controls.names[j], np.abs(controls[:, j]).max()
    if size > RAN_AWAY and np.isinf(problem.upper[j] - problem.lower[j]):
        return f"The control {_ran_away(name, size)}"
    gains = np.cumsum(np.diff(trajectory.mesh) * rates[:, j])
    first, last = np.searchsorted(gains, gains[-1] * np.array([0.1, 0.9]))
    return (
        f"A change of {name} between t = {trajectory.mesh[first]:.4g} and "
        f"{trajectory.mesh[last + 1]:.4g} may gain the most. If the equations have a kink or a jump there, smooth it; "
        "if the control chatters, hold it with `decide_every`."
    )


def _growth(trajectory: StateTrajectory) -> float:
    """Roughly the factor by which a small error grows, from the eigenvalues of the Jacobian of the rates."""
    problem, count = trajectory.problem, trajectory.states.shape[1]
    if problem.scales.relative or not problem.small:
        return 1.0
    times = (np.arange(SAMPLES) + 0.5) * trajectory.policy.horizon / SAMPLES
    k = np.searchsorted(trajectory.mesh, times) - 1
    points = np.repeat(trajectory.states[k, None], count, axis=1), trajectory.inputs[k, None]
    jacobians = np.nan_to_num(problem.vjp(*points, np.eye(count))[0], posinf=0.0, neginf=0.0)
    return float(np.exp(min(np.linalg.eigvals(jacobians).real.max(axis=1).mean() * trajectory.policy.horizon, 700)))


def _runaway(guess: InitialGuess, solved: CollocationSolution) -> str:
    """A control, a state or the horizon that the optimiser made far larger than the guess had it."""
    problem = solved.problem
    names = [*problem.system.controls.names, "the horizon", *problem.system.states.names]
    before, after = (
        np.r_[np.abs(controls).max(axis=0), horizon, np.abs(states).max(axis=0)][: len(names)]
        for controls, horizon, states in (
            (guess.controls, guess.times[-1], guess.states),
            (solved.controls[:, 0], solved.nodes[-1], solved.states[:, -1]),
        )
    )
    if not len(far := np.flatnonzero(after > RAN_AWAY * np.maximum(before, 1.0))):
        return ""
    return f"From {guess.name}, {_ran_away(names[far[0]], after[far[0]])}"


def _ran_away(name: str, size: float) -> str:
    return f"{name} ran away to a size of {size:.1e}. The cost may have no optimum unless that has a bound."


def _fault_of_guess(guess: InitialGuess, solved: CollocationSolution) -> str:
    problem = solved.problem
    states = simulated_states(problem, guess.times, guess.controls, guess.states[0])
    fault = _fault(problem, guess.times, states, problem.inputs(guess.times, guess.controls))
    return fault and f"Under {guess.name}, {fault}"


def _fault(problem: MayerProblem, times: Array, states: Array, inputs: Array) -> str:
    """Why a simulation stops being finite: a state that grows without bound, or a rate that has no value."""
    finite = np.isfinite(states).all(axis=1)
    if finite.all():
        return ""
    k = max(int(finite.argmin()) - 1, 0)
    y, v = states[k], inputs[k]
    growth = (np.abs(y) / np.maximum(np.abs(states[0]), 1.0))[: len(problem.system.states.names)]
    if growth.max() > RAN_AWAY:
        name = _state_name(problem, int(growth.argmax()))
        return f"{name} grows without bound near t = {times[k]:.4g}. Check its equation, or shorten the horizon."
    # The step failed at one of its stages, which lie about along the tangent.
    points = y + np.linspace(0, 2, 9)[:, None] * (times[k + 1] - times[k]) * np.nan_to_num(problem.rates(y, v))
    points[0], undefined = y, ~np.isfinite(states[k + 1])
    if (at_points := ~np.isfinite(problem.rates(points, v))).any():
        y, undefined = points[at_points.any(axis=1).argmax()], at_points[at_points.any(axis=1).argmax()]
    i = int(undefined.argmax())
    equation = "the running cost" if i == len(y) - 1 else f"the rate of {_state_name(problem, i)}"
    where = f", where {values}" if (values := _arguments(problem, i, y, v)) else ""
    return (
        f"{equation} is not a number at t = {times[k]:.4g}{where}. "
        "Bound the states and controls so that no root or logarithm meets a negative number, and no divisor is 0."
    )


def _arguments(problem: MayerProblem, i: int, y: Array, v: Array) -> str:
    """The values of the named states and the controls that rate i reads, if they are few."""
    if not problem.small:
        return ""
    form, system = problem.symbolic, problem.system
    named = [(name, form.y[n], y[n]) for n, name in enumerate(system.states.names)]
    named += [(name, form.v[n], v[n]) for n, name in zip(problem.controls.tolist(), system.controls.names, strict=True)]
    read = [f"{name} = {value:.4g}" for name, symbol, value in named if ca.depends_on(form.rates[i], symbol)]
    return ", ".join(read) if len(read) <= 6 else ""


def _state_name(problem: MayerProblem, i: int) -> str:
    names = problem.system.states.names
    return names[i] if i < len(names) else "a running total"
