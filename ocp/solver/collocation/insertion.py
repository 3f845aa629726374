"""Bang arcs that the mesh was too coarse to show, from the switching functions that verification integrated."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp.solver.collocation.arcs import Segment, Structure, drop_short_arcs
from ocp.solver.controls import MAX, MIN, runs
from ocp.solver.mesh import locate
from ocp.solver.verify.evidence import Evidence

EXPLAINED = 0.2  # the least share of the gap that one stretch must account for
LENGTH = 0.2  # of that stretch: the new arc's first length


def with_missing_arcs(structure: Structure, evidence: Evidence) -> Structure | None:
    """With an arc at the other bound wherever phi has the wrong sign within a bang arc. None if it nowhere has."""
    extremal, trajectory = evidence.extremal, evidence.extremal.trajectory
    problem, mesh, all_arcs = trajectory.problem, trajectory.mesh, []
    for j, own in enumerate(structure.arcs):
        arcs, width = list(own), problem.upper[j] - problem.lower[j]
        ends = np.array([0.0, *(arc.end for arc in own)])
        index = locate(ends, (mesh[:-1] + mesh[1:]) / 2)
        kinds, phi = np.array([arc.kind for arc in own])[index], (extremal.phi_start + extremal.phi_end)[:, j] / 2
        gains = np.diff(mesh) * np.select([kinds == MIN, kinds == MAX], [-phi, phi])
        for first, past in reversed(runs(np.where(gains > 0, index, -1))):
            n, start, end = index[first], mesh[first], mesh[past]
            if EXPLAINED * evidence.gain < width * gains[first:past].sum() < np.inf:
                centre = start if first == 0 else end if past == len(index) else (start + end) / 2
                before, after = centre - LENGTH * (centre - start), centre + LENGTH * (end - centre)
                arcs[n:n] = [Segment(float(before), own[n].kind), Segment(float(after), MAX - own[n].kind)]
        all_arcs.append(drop_short_arcs(arcs, structure.horizon))
    return replace(structure, arcs=tuple(all_arcs)) if tuple(all_arcs) != structure.arcs else None
