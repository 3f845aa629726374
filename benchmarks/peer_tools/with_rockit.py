"""rockit: Radau collocation with one control value an interval, through CasADi and IPOPT."""

import casadi as ca
import numpy as np
import rockit

from peer_tools.problems import IPOPT_OPTIONS, Answer, Guess, Problem

INTERVALS, DEGREE = 100, 3


def solve(problem: Problem, guess: Guess) -> Answer:
    least, greatest = problem.horizon
    model = rockit.Ocp(T=least if least == greatest else rockit.FreeTime(problem.guessed_horizon))
    state, control = model.state(len(problem.initial)), model.control(problem.controls)
    model.set_der(state, problem.function()(state, control))
    model.add_objective(model.at_tf(ca.dot(ca.DM(problem.weights), state)))
    model.subject_to(model.at_t0(state) == problem.initial)
    model.subject_to(0 <= (control <= 1))  # noqa: SIM300 (rockit reads this form as a two-sided bound)
    bounded = np.flatnonzero(np.isfinite(problem.lower)).tolist()
    if bounded:
        within = ca.DM(problem.lower[bounded]) <= (state[bounded] <= ca.DM(problem.upper[bounded]))
        model.subject_to(within, include_first=False)
    for index, value in problem.final.items():
        model.subject_to(model.at_tf(state[index]) == value)
    if least < greatest:
        model.subject_to(least <= (model.T <= greatest))  # noqa: SIM300
    course = ca.interpolant("course", "linear", [guess.times], guess.states.ravel(order="F"))
    model.set_initial(state, course(model.t))
    model.set_initial(control, guess.control)
    model.method(rockit.DirectCollocation(N=INTERVALS, degree=DEGREE))
    model.solver("ipopt", {"expand": True, "detect_simple_bounds": True, "print_time": False, "ipopt": IPOPT_OPTIONS})
    try:
        edges, levels = model.solve().sample(control, grid="control")
    except RuntimeError as error:
        if "return_status" not in str(error):
            raise
        return Answer(False, np.empty(0), np.empty((problem.controls, 0)))
    return Answer(True, edges, levels.reshape(INTERVALS + 1, -1)[:-1].T)
