"""A forward Dormand-Prince sweep that takes no step twice.

Policies that are compared often agree for a long while, as the optimum and never testing do up to the first switch. So
a small system remembers its last few sweeps, and a new one goes on from where it parts from them. The numbers are
exactly those of a sweep from the start.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from ocp.policy import Array
from ocp.solver.march import Inputs, dp_forward, march
from ocp.solver.system import System

REMEMBERED = 3
MOST_VALUES = 500_000  # steps times states, of a sweep that is remembered


class _Sweep(NamedTuple):
    steps: Array  # a row for each: its length, then its inputs
    states: Array
    errors: Array

    def shared(self, start: Array, steps: Array) -> int:
        """How many steps another sweep has in common with this one."""
        if not np.array_equal(start, self.states[0]):
            return 0
        differs = np.append(self.steps[: len(steps)] != steps[: len(self.steps)], True)
        return int(differs.argmax()) // steps.shape[1]


def sweep(system: System, start: Array, mesh: Array, inputs: Inputs, lent: bool) -> list[Array]:
    """The states at the nodes, and each step's error. See `march` for how long they last."""
    lengths = np.diff(mesh)
    if not system.small or len(inputs) > 1 or len(mesh) * len(start) > MOST_VALUES:
        return march(system, dp_forward, start, lengths, inputs, lent=lent)
    recent = system.kernels.setdefault("sweeps", deque(maxlen=REMEMBERED))
    steps = np.column_stack([lengths, inputs[0]])
    states, errors = np.empty((len(mesh), len(start))), np.empty((len(lengths), len(start)))
    states[0] = start
    done, like = max(((one.shared(start, steps), one) for one in recent), key=lambda pair: pair[0], default=(0, None))
    if like and done:
        states[: done + 1], errors[:done] = like.states[: done + 1], like.errors[:done]
    if done < len(lengths):
        states[done:], errors[done:] = march(
            system, dp_forward, states[done], lengths[done:], (inputs[0][done:],), lent=True
        )
    recent.append(_Sweep(steps, states, errors))
    return [states, errors]
