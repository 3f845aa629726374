"""Dymos: Radau collocation in OpenMDAO, with exact partial derivatives and coloured totals."""

from typing import Any

import casadi as ca
import dymos
import numpy as np
import openmdao.api as om

from peer_tools.ipopt_driver import IpoptDriver
from peer_tools.problems import Answer, Guess, Problem, radau_edges

INTERVALS, DEGREE = 50, 3


class Dynamics(om.ExplicitComponent):
    """The rates and the cost at every node."""

    def initialize(self) -> None:
        self.options.declare("num_nodes", types=int)
        self.options.declare("problem", types=Problem, recordable=False)

    def setup(self) -> None:
        nodes, problem = self.options["num_nodes"], self.options["problem"]
        self.names = _names(problem)
        states = len(problem.initial)
        point = ca.SX.sym("point", len(self.names))
        results = ca.vertcat(
            problem.function()(point[:states], point[states:]), ca.dot(problem.weights, point[:states])
        )
        jacobian = ca.jacobian(results, point)
        self.results = ca.Function("results", [point], [ca.densify(results)]).map(nodes)
        self.slopes = ca.Function("slopes", [point], [jacobian.nz[:]]).map(nodes)
        self.outputs = [f"{name}_rate" for name in self.names[:states]] + ["cost"]
        self.pairs = [(self.outputs[r], self.names[c]) for r, c in zip(*jacobian.sparsity().get_triplet(), strict=True)]
        for name in self.names:
            self.add_input(name, shape=nodes)
        for name in self.outputs:
            self.add_output(name, shape=nodes)
        for pair in self.pairs:
            self.declare_partials(*pair, rows=np.arange(nodes), cols=np.arange(nodes))

    def compute(self, inputs: Any, outputs: Any) -> None:
        values = self.results(np.array([inputs[name] for name in self.names])).full()
        for name, row in zip(self.outputs, values, strict=True):
            outputs[name] = row

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        values = self.slopes(np.array([inputs[name] for name in self.names])).full()
        for pair, row in zip(self.pairs, values, strict=True):
            partials[pair] = row


def solve(problem: Problem, guess: Guess) -> Answer:
    names = _names(problem)
    states, controls = names[: len(problem.initial)], names[len(problem.initial) :]
    phase = _phase(problem, states, controls)
    model = om.Problem(driver=IpoptDriver(), reports=False)
    model.model.add_subsystem("phase", phase)
    model.driver.declare_coloring(num_full_jacs=1, show_summary=False)
    model.setup()
    phase.set_time_val(initial=0, duration=problem.guessed_horizon)
    for index, name in enumerate(states):
        phase.set_state_val(name, guess.states[index], guess.times)
    for name in controls:
        phase.set_control_val(name, guess.control)
    converged = model.run_driver().success
    levels = np.array([model.get_val(f"phase.controls:{name}").ravel() for name in controls])
    return Answer(converged, radau_edges(model.get_val("phase.t_duration").item(), INTERVALS, DEGREE), levels)


def _names(problem: Problem) -> list[str]:
    return [f"x{k}" for k in range(len(problem.initial))] + [f"u{k}" for k in range(problem.controls)]


def _phase(problem: Problem, states: list[str], controls: list[str]) -> dymos.Phase:
    mesh = dymos.Radau(num_segments=INTERVALS, order=DEGREE, compressed=True)
    phase = dymos.Phase(ode_class=Dynamics, ode_init_kwargs={"problem": problem}, transcription=mesh)
    if problem.horizon[0] == problem.horizon[1]:
        phase.set_time_options(fix_initial=True, fix_duration=True, units=None)
    else:
        reference = problem.guessed_horizon
        phase.set_time_options(fix_initial=True, duration_bounds=problem.horizon, duration_ref=reference, units=None)
    for name, lower, upper in zip(states, problem.lower, problem.upper, strict=True):
        bounds = {side: bound for side, bound in (("lower", lower), ("upper", upper)) if np.isfinite(bound)}
        phase.add_state(name, rate_source=f"{name}_rate", fix_initial=True, **bounds)
    for name in controls:
        phase.add_control(name, lower=0, upper=1, continuity=False, rate_continuity=False)
    for index, value in problem.final.items():
        phase.add_boundary_constraint(states[index], loc="final", equals=value)
    phase.add_objective("cost", loc="final")
    return phase
