"""YAPSS: Legendre-Gauss-Radau collocation, automatic second derivatives, IPOPT."""

from typing import Any

import numpy as np
import yapss

from peer_tools.problems import IPOPT_OPTIONS, Answer, Guess, Problem, radau_edges

INTERVALS, DEGREE = 50, 4


def solve(problem: Problem, guess: Guess) -> Answer:
    def objective(arg: Any) -> None:
        arg.objective = sum(weight * arg.phase[0].final_state[k] for k, weight in enumerate(problem.weights.tolist()))

    def continuous(arg: Any) -> None:
        phase = arg.phase[0]
        for k, rate in enumerate(problem.rates(list(phase.state), list(phase.control))):
            phase.dynamics[k] = rate

    model = yapss.Problem(name="benchmark", nx=[len(problem.initial)], nu=[problem.controls])
    model.functions.objective, model.functions.continuous = objective, continuous
    _set_bounds(model.bounds.phase[0], problem)
    model.guess.phase[0].time = guess.times
    model.guess.phase[0].state = guess.states
    model.guess.phase[0].control = np.full((problem.controls, len(guess.times)), guess.control)
    model.scale.phase[0].time = float(problem.guessed_horizon)
    model.spectral_method = "lgr"
    model.mesh.phase[0].collocation_points = INTERVALS * (DEGREE,)
    model.mesh.phase[0].fraction = INTERVALS * (1 / INTERVALS,)
    model.derivatives.method, model.derivatives.order = "auto", "second"
    for name, value in IPOPT_OPTIONS.items():
        setattr(model.ipopt_options, name, value)
    solution = model.solve()
    phase = solution.phase[0]
    converged = solution.nlp_info.ipopt_status in (0, 1)
    return Answer(converged, radau_edges(phase.final_time, INTERVALS, DEGREE), np.array(phase.control))


def _set_bounds(bounds: Any, problem: Problem) -> None:
    bounds.initial_time.lower = bounds.initial_time.upper = 0
    bounds.final_time.lower, bounds.final_time.upper = problem.horizon
    bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = problem.initial
    bounds.state.lower[:], bounds.state.upper[:] = problem.lower, problem.upper
    bounds.control.lower[:], bounds.control.upper[:] = 0, 1
    for index, value in problem.final.items():
        bounds.final_state.lower[index] = bounds.final_state.upper[index] = value
