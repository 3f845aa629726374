"""Nodes that resolve the terms that depend on the time alone.

Error control sees only the times at which it evaluates the equations. It can step over a narrow pulse, and it does not
see one at all that multiplies a control at 0, although the switching function has that pulse.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from ocp.arrays import Array, union
from ocp.compile.mapped import MappedFunction
from ocp.compile.mayer import MayerForm

SPANS, HALVINGS = 64, 8  # the horizon is sampled at SPANS x 2^HALVINGS steps; what is narrower than one may be missed
DEPARTURE = 0.03  # from its chord over a span, as a share of its range, beyond which a term is not resolved


def _terms(form: MayerForm) -> MappedFunction:
    clock = form.y[-2]
    _, _, terms = ca.extract_parametric(ca.vertcat(form.rates, form.constraints), clock)
    return MappedFunction(ca.Function("terms", [clock], [ca.densify(ca.vertcat(clock, *terms))]))


def resolving_nodes(form: MayerForm, horizon: float) -> Array:
    """The ends and middles of the spans that had to be halved, for a form that has a clock."""
    times = np.linspace(0, horizon, SPANS * 2**HALVINGS + 1)
    values = np.nan_to_num(_terms(form)(times[:, None])[0].T, posinf=0.0, neginf=0.0)
    allowed, nodes = DEPARTURE * np.ptp(values, axis=1)[:, None, None], [np.zeros(0)]
    for width in 2 ** np.arange(HALVINGS, 0, -1):
        spans = values[:, :-1].reshape(len(values), (len(times) - 1) // width, width)
        chords = spans[..., :1] + (values[:, width::width, None] - spans[..., :1]) * np.arange(width) / width
        firsts = width * np.flatnonzero((np.abs(spans - chords) > allowed).any(axis=(0, 2)))
        if not len(firsts):
            break
        nodes += [times[firsts + offset] for offset in (0, width // 2, width)]
    return union(*nodes)
