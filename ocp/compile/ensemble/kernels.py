"""An ensemble's kernels, as those of its members on parts of the same arrays. Members of one structure share code."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from ocp.arrays import Array, Index
from ocp.compile.ensemble.members import Member
from ocp.compile.ensemble.signature import Kind, signature
from ocp.compile.kernels import Inputs, Step
from ocp.compile.native.threads import in_parallel
from ocp.compile.system import SystemKernels

PARALLEL_VALUES = 20_000  # steps times states of one member, from which its scan takes longer than a change of thread


class EnsembleKernels:
    """Implements `SystemKernels`.

    The last state, the ensemble's running cost, is the weighted sum of the members'. So its costate adds to theirs.
    """

    def __init__(self, members: Sequence[Member], kernels: Sequence[SystemKernels]) -> None:
        self._pairs = list(zip(members, kernels, strict=True))
        self._costs = np.array([one.states.stop - 1 for one in members])
        self._weights = np.array([one.weight for one in members])
        ends = list(accumulate((one.products for one in kernels), initial=0))
        self.products = ends[-1]
        self._products = {one: slice(*pair) for one, pair in zip(members, pairwise(ends), strict=True)}

    def rates(self, y: Array, v: Array) -> Array:
        rates = np.empty((*np.broadcast_shapes(y.shape[:-1], v.shape[:-1]), y.shape[-1]))
        for one, own in self._pairs:
            rates[..., one.states] = own.rates(*_point(one, y, v))
        rates[..., -1] = rates[..., self._costs] @ self._weights
        return rates

    def constraints(self, y: Array, v: Array) -> Array:
        parts = [own.constraints(*_point(one, y, v))[..., one.rows] for one, own in self._pairs if len(one.rows)]
        return np.concatenate(parts, axis=-1)

    def sides(self, y: Array, v: Array) -> tuple[Array, Array]:
        parts = [np.array(own.sides(*_point(one, y, v)))[..., one.rows] for one, own in self._pairs]
        lesser, greater = np.concatenate(parts, axis=-1)
        return lesser, greater

    def vjp(self, y: Array, v: Array, costate: Array, multipliers: Array) -> tuple[Array, Array]:
        batch = np.broadcast_shapes(*(part.shape[:-1] for part in (y, v, costate, multipliers)))
        by_state, by_input = np.zeros((*batch, y.shape[-1])), np.zeros((*batch, v.shape[-1]))
        for one, own in self._pairs:
            duals = costate[..., one.states].copy(), self._part(one, "multipliers", multipliers)
            duals[0][..., -1] += one.weight * costate[..., -1]
            by_state[..., one.states], gradient = own.vjp(*_point(one, y, v), *duals)
            by_input[..., one.columns] += gradient
        return by_state, by_input

    def terminal(self, y: Array) -> tuple[Array, Array]:
        cost, gradient = y[..., -1].copy(), np.ones(y.shape)
        for one, own in self._pairs:
            final = y[..., one.states].copy()
            final[..., -1] = 0.0
            value, slopes = own.terminal(final)
            cost += one.weight * value
            gradient[..., one.states] = one.weight * slopes
        gradient[..., self._costs] = 0.0
        return cost, gradient

    def scan(
        self,
        step: Step,
        lengths: Array,
        inputs: Inputs,
        others: Sequence[Array],
        carries: Array,
        outputs: Sequence[Array],
    ) -> None:
        kinds = signature(step, len(inputs), len(others))
        summed = [output for kind, output in zip(kinds.outputs, outputs, strict=True) if kind == "inputs"]

        def scan_member(one: Member, own: SystemKernels) -> list[Array]:
            written = [
                np.empty((*output.shape[:-1], len(one.columns))) if kind == "inputs" else self._part(one, kind, output)
                for kind, output in zip(kinds.outputs, outputs, strict=True)
            ]
            read = [self._part(one, kind, other) for kind, other in zip(kinds.others, others, strict=True)]
            own.scan(step, lengths, tuple(_inputs(one, v) for v in inputs), read, carries[..., one.states], written)
            return [output for kind, output in zip(kinds.outputs, written, strict=True) if kind == "inputs"]

        last, costs = carries[:, :1, -1].copy(), carries[:, :1, self._costs].copy()
        if kinds.carry == "costate":
            carries[:, :1, self._costs] += last[..., None] * self._weights
        for output in summed:
            output[...] = 0.0
        jobs = [partial(scan_member, *pair) for pair in self._pairs]
        large = len(carries) * lengths.shape[-1] * carries.shape[-1] > PARALLEL_VALUES * len(jobs)
        for (one, _), parts in zip(self._pairs, in_parallel(jobs) if large else (job() for job in jobs), strict=True):
            for output, part in zip(summed, parts, strict=True):
                output[..., _place(one)] += part
        if kinds.carry == "costate":
            carries[..., -1] = last
            carries[..., self._costs] -= last[..., None] * self._weights
        else:
            carries[..., -1] = last + (carries[..., self._costs] - costs) @ self._weights
        for kind, output in zip(kinds.outputs, outputs, strict=True):
            if kind in ("state", "costate"):  # an estimate of the error
                output[..., -1] = output[..., self._costs] @ self._weights if kind == "state" else 0.0

    def _part(self, member: Member, kind: Kind, array: Array) -> Array:
        if kind != "multipliers":
            return array[..., self._products[member] if kind == "products" else member.states]
        own = np.zeros((*array.shape[:-1], len(member.system.path.involves)))
        own[..., member.rows] = array[..., member.places]
        return own


def _place(member: Member) -> slice | Index:
    """A member's columns of the inputs, as a slice if they are the first ones, so that nothing is copied."""
    count = len(member.columns)
    return slice(count) if np.array_equal(member.columns, np.arange(count)) else member.columns


def _inputs(member: Member, v: Array) -> Array:
    return v[..., _place(member)]


def _point(member: Member, y: Array, v: Array) -> tuple[Array, Array]:
    return y[..., member.states], _inputs(member, v)
