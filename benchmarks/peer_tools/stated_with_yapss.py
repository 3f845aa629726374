"""Solve stated problems with YAPSS: python -m peer_tools.stated_with_yapss JOBS.json ANSWERS.json"""

import json
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yapss

from peer_tools.problems import Array
from peer_tools.stated import Guess, Stated
from support.harness import timed
from support.isolation import isolated

OPTIONS = {"tol": 1e-8, "max_iter": 1000, "print_level": 0, "sb": "yes", "mu_strategy": "adaptive"}
WARM_UP = {"horizon": 1, "states": {"x": {"initial": 1}}, "controls": {"u": {}}, "dynamics": {"x": "u"}}


def solve(problem: Stated, guess: Guess, intervals: int, degree: int) -> float | None:
    """The cost that YAPSS reports, or None if it reports a failure."""
    horizon = problem.horizon[0] if problem.horizon[0] == problem.horizon[1] else np.nan

    def at_end(arg: Any) -> dict[str, Any]:
        phase = arg.phase[0]
        names = problem.names(*[phase.final_time] * 2, phase.final_state, guess.controls[:, -1], arg.parameter)
        starts = {f"start_{name}": value for name, value in zip(problem.states, phase.initial_state, strict=True)}
        return names | starts | {"integrals": phase.integral}

    def objective(arg: Any) -> None:
        terminal = problem.value(problem.keys.get("terminal_cost", 0), at_end(arg))
        arg.objective = problem.sign * (arg.phase[0].integral[0] + terminal)

    def discrete(arg: Any) -> None:
        names = at_end(arg)
        arg.discrete = [problem.value(row.text, names) for row in problem.ends]

    def continuous(arg: Any) -> None:
        phase = arg.phase[0]
        names = problem.names(phase.time, horizon, phase.state, phase.control, arg.parameter)
        integrands, path = problem.integrands, [row.text for row in problem.path]
        for k, rate in enumerate(problem.rates(names)):
            phase.dynamics[k] = rate
        for outputs, texts in ((phase.integrand, integrands), (phase.path, path)):
            for k, text in enumerate(texts):
                outputs[k] = problem.value(text, names)

    model = yapss.Problem(
        name="benchmark",
        nx=[len(problem.states)],
        nu=[len(problem.controls)],
        nq=[len(problem.integrands)],
        nh=[len(problem.path)],
        ns=len(problem.chosen),
        nd=len(problem.ends),
    )
    model.functions.objective, model.functions.continuous = objective, continuous
    if problem.ends:
        model.functions.discrete = discrete
    _set_bounds(model.bounds, problem)
    _set_guess_and_scales(model, problem, guess)
    model.spectral_method = "lgr"
    model.mesh.phase[0].collocation_points = intervals * (degree,)
    model.mesh.phase[0].fraction = intervals * (1 / intervals,)
    model.derivatives.method, model.derivatives.order = "auto", "second"
    for name, value in OPTIONS.items():
        setattr(model.ipopt_options, name, value)
    solution = model.solve()
    return problem.sign * float(solution.objective) if solution.nlp_info.ipopt_status in (0, 1) else None


def _set_bounds(bounds: Any, problem: Stated) -> None:
    phase = bounds.phase[0]
    phase.initial_time.lower = phase.initial_time.upper = 0
    phase.final_time.lower, phase.final_time.upper = problem.horizon
    for own, spans in (
        (phase.state, problem.spans(problem.states)),
        (phase.initial_state, problem.spans(problem.states, "initial")),
        (phase.final_state, problem.spans(problem.states, "final")),
        (phase.control, problem.spans(problem.controls)),
        (bounds.parameter, problem.spans(problem.chosen)),
        (phase.path, np.reshape([row[:2] for row in problem.path], (-1, 2)).T),
        (bounds.discrete, np.reshape([row[:2] for row in problem.ends], (-1, 2)).T),
    ):
        own.lower[:], own.upper[:] = spans


def _set_guess_and_scales(model: Any, problem: Stated, guess: Guess) -> None:
    """Each scale is the size of the guess, or 1 where that is nearly 0."""

    def sizes(values: Array) -> Array:
        largest = np.nan_to_num(np.abs(values), posinf=0).max(axis=-1)
        return np.where(largest > 1e-8, largest, 1.0)

    times, horizon = guess.times, float(guess.times[-1])
    with np.errstate(all="ignore"):
        names = problem.names(times, horizon, guess.states, guess.controls, guess.chosen)
        integrands = np.array([problem.value(text, names) + 0 * times for text in problem.integrands])
        integrals = np.nan_to_num(np.trapezoid(integrands, times), posinf=0, neginf=0)
        terminal = np.ravel(problem.value(problem.keys.get("terminal_cost", 0), names))[-1]
    phase, scale = model.guess.phase[0], model.scale.phase[0]
    phase.time, phase.state, phase.control, phase.integral = times, guess.states, guess.controls, integrals
    model.guess.parameter = guess.chosen
    scale.time, scale.state, scale.dynamics = horizon, sizes(guess.states), sizes(guess.states)
    scale.control, scale.integral = sizes(guess.controls), sizes(integrals[:, None])
    model.scale.objective = float(sizes(np.array([integrals[0], terminal])))


def run(job: Mapping[str, Any]) -> dict[str, Any]:
    problem = Stated(job["keys"])
    if (guess := problem.guess(job["hints"], job["simulated"])) is None:
        return {"cost": None, "seconds": None}
    try:
        cost, seconds = isolated(
            lambda: timed(lambda: solve(problem, guess, *job["mesh"]), 1, time.process_time), job["limit"]
        )
    except TimeoutError:
        return {"cost": None, "seconds": float(job["limit"])}
    return {"cost": cost, "seconds": seconds}


def main(jobs: Path, answers: Path) -> None:
    first = Stated(WARM_UP | {"running_cost": "x**2 + u**2"})
    guess = first.guess({}, simulated=False)
    assert guess is not None
    solve(first, guess, 2, 4)  # loads the solver's libraries, which is not timed
    answers.write_text(json.dumps([run(job) for job in json.loads(jobs.read_text())]))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
