"""MAPTOR: Legendre-Gauss-Radau collocation on a fixed mesh, through CasADi and IPOPT."""

import casadi as ca
import maptor
import numpy as np

from peer_tools.problems import IPOPT_OPTIONS, Answer, Guess, Problem, radau_edges

INTERVALS, DEGREE = 50, 4


def solve(problem: Problem, guess: Guess) -> Answer:
    model = maptor.Problem("benchmark")
    phase = model.set_phase(1)
    least, greatest = problem.horizon
    phase.time(initial=0.0, final=float(least) if least == greatest else (least, greatest))
    states = [
        phase.state(f"x{k}", initial=float(value), final=problem.final.get(k), boundary=_bounds(problem, k))
        for k, value in enumerate(problem.initial)
    ]
    controls = [phase.control(f"u{k}", boundary=(0.0, 1.0)) for k in range(problem.controls)]
    rates = problem.function()(ca.vertcat(*(1 * state for state in states)), ca.vertcat(*controls))
    phase.dynamics(dict(zip(states, ca.vertsplit(rates), strict=True)))
    model.minimize(sum(weight * state.final for weight, state in zip(problem.weights.tolist(), states, strict=True)))
    phase.mesh([DEGREE] * INTERVALS, np.linspace(-1, 1, INTERVALS + 1))
    nodes = (np.append(np.polynomial.legendre.legroots([0] * (DEGREE - 1) + [1, 1]), 1) + 1) / 2
    phase.guess(
        states=[guess.at((k + nodes) * problem.guessed_horizon / INTERVALS) for k in range(INTERVALS)],
        controls=[np.full((problem.controls, DEGREE), guess.control)] * INTERVALS,
        terminal_time=problem.guessed_horizon,
    )
    options = {f"ipopt.{name}": value for name, value in IPOPT_OPTIONS.items()}
    options |= {"expand": True, "detect_simple_bounds": True, "print_time": False}
    solution = maptor.solve_fixed_mesh(model, nlp_options=options, show_summary=False)
    if not solution.status["success"]:
        return Answer(False, np.empty(0), np.empty((problem.controls, 0)))
    levels = np.array([solution[f"u{k}"] for k in range(problem.controls)])
    return Answer(True, radau_edges(solution.status["total_mission_time"], INTERVALS, DEGREE), levels)


def _bounds(problem: Problem, index: int) -> tuple[float | None, ...] | None:
    bounds = tuple(float(side[index]) if np.isfinite(side[index]) else None for side in (problem.lower, problem.upper))
    return None if bounds == (None, None) else bounds
