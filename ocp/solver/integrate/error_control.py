"""Step-size control from embedded error estimates (Hairer, Norsett and Wanner, 1993, II.4), for a whole mesh at once.

An `excess` (steps,) is each step's error divided by the tolerance.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ocp.arrays import Array, Index, batches, union
from ocp.compile.kernels import Step
from ocp.solver.integrate.moments import Jumps
from ocp.solver.integrate.scan import WorkMemory, scan
from ocp.solver.mesh import subdivide
from ocp.solver.problem import MayerProblem

ORDER = 5  # of the error estimate, in the length of the step
STRETCH_VALUES = 2_000_000  # steps times variables in one scan, so that no table of errors spans a large problem's mesh
LEAST_STRETCH = 64  # steps. Sizes look ahead only within a scan, and a graded start has dozens of steps a time constant


def scan_with_errors(
    problem: MayerProblem,
    step: Step,
    start: Array,
    mesh: Array,
    tables: Callable[[slice], tuple[Any, ...]],
    floor: Callable[[Array], Array | float],
    jumps: Jumps | None,
    columns: Sequence[Index] = (),
    backward: bool = False,
    keep: bool = True,
) -> tuple[Array, ...]:
    """Scan a step whose first output is its error. `tables` gives its inputs and other arguments on a range of steps.

    Returns the values (steps + 1, y), or without `keep` only the last (1, y); each step's largest relative error; and
    the given `columns` of each further output. A variable's size is its largest magnitude at the step's ends and a time
    constant further on, plus `floor(values)`. This handles a variable that starts from 0 without an absolute tolerance,
    which could exceed its whole value.
    """
    problem.cached(WorkMemory).clear()  # the stages that a gradient stored take as much memory as these values
    lengths, direction = np.diff(mesh), -1 if backward else 1
    values, excess, sums = np.empty((len(mesh) * keep, len(start))), np.empty(len(lengths)), np.zeros(len(start))
    outputs = [np.empty((len(lengths), len(own))) for own in columns]
    widths = [len(start), *[problem.system.schedule.values.shape[1]] * len(columns)]
    for steps in batches(len(lengths), len(start), max(STRETCH_VALUES, LEAST_STRETCH * len(start)))[::direction]:
        nodes = slice(steps.start, steps.stop + 1)
        found, errors, *rest = scan(
            problem, step, start, lengths[steps], *tables(steps), widths=widths, backward=backward, scratch=True
        )
        start, least = found[0 if backward else -1].copy(), floor(found)
        if keep:
            values[nodes] = found
        for output, table, own in zip(outputs, rest, columns, strict=True):
            output[steps] = table[:, own]
        ahead = np.searchsorted(mesh[nodes][:-1], mesh[nodes][:-1] + direction / problem.rate)
        for part in batches(*errors.shape):
            size = np.maximum(np.abs(found[ahead[part]]), np.maximum(np.abs(found[:-1][part]), np.abs(found[1:][part])))
            relative = np.abs(errors[part]) / (size + least)
            excess[steps][part] = relative.max(axis=1)
            if jumps is not None:
                sums += relative.sum(axis=0)
    if 0 < sums.max() < np.inf:
        # Jumps perturb different variables, so the per-step maxima do not accumulate. Rescale to the largest sum.
        excess *= sums.max() / excess.sum()
    return values if keep else start[None], np.where(np.isfinite(excess), excess, 1e-4), *outputs


def meets_tolerance(excess: Array, jumps: Jumps | None) -> bool:
    """Whether the mesh is accurate enough: in the mean, as errors accumulate, and in each step unless it has jumps."""
    return bool(excess.mean() <= 1 and (excess.max() <= 5 or jumps is not None))


def refinement(excess: Array) -> Array:
    """The factor by which to shorten each step, with a safety factor. It is below 1 where a step could be longer."""
    return np.minimum(1.35 * excess ** (1 / ORDER), 16.0)


def splits_for(excess: Array) -> Array:
    return np.maximum(refinement(excess), 1.0)


def redistributed(mesh: Array, fixed: Array, splits: Array) -> Array:
    """A new mesh with about `splits` (steps,) steps in place of each old one, which keeps the `fixed` nodes."""
    count = np.append(0, np.cumsum(splits))
    marks = count[np.searchsorted(mesh, fixed)]
    return union(np.interp(subdivide(marks, 1.0), count, mesh))
