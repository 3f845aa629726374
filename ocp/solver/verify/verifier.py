"""Verify a candidate by integrating it again, on a mesh independent of the method that found it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp.solver.controls import Candidate
from ocp.solver.integrate.adjoint import Extremal
from ocp.solver.problem import MayerProblem
from ocp.solver.verify.checks import run_checks
from ocp.solver.verify.evidence import Evidence
from ocp.solver.verify.findings import Check
from ocp.solver.verify.multipliers.refit import refitted
from ocp.structs import struct

NEAR_GAP = 0.03


@struct
class Verification:
    evidence: Evidence
    checks: dict[str, Check]

    @property
    def candidate(self) -> Candidate:
        return self.evidence.candidate

    @property
    def extremal(self) -> Extremal:
        return self.evidence.extremal

    @property
    def cost(self) -> float:
        return self.extremal.trajectory.cost

    @property
    def failed(self) -> list[str]:
        return [name for name, check in self.checks.items() if check.verdict == "failed"]

    @property
    def gap(self) -> float:
        return self.evidence.gain / self.evidence.scale

    @property
    def nearly_passed(self) -> bool:
        """Whether errors in the costates alone could explain why it failed."""
        failed = set(self.failed)
        return bool(failed) and failed <= {"optimality_gap", "hamiltonian", "transversality"} and self.gap < NEAR_GAP

    @property
    def feasible(self) -> bool:
        return bool(np.isfinite(self.cost)) and not {"limits", "end_conditions"} & set(self.failed)

    @property
    def shifts(self) -> dict[tuple[int, float], float]:
        """From each switch, by (control, time), to the zero of its switching function."""
        return self.evidence.crossings.finite_shifts() if self.evidence.crossings else {}

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings about checks that could not be completed."""
        evidence, second_order, notes = self.evidence, self.checks["second_order"], []
        if set(self.failed) - {"second_order", "legendre_clebsch"}:
            if evidence.has_switches:
                notes.append("The Hessian in the switch times was not formed, because an earlier check failed.")
        elif evidence.crossings and evidence.bang_bang:
            notes += evidence.crossings.notes()
            if second_order.verdict == "passed" and evidence.curvature.symmetric:
                notes.append("The optimum is not unique: a shift in time, or of a free initial state, is as good.")
            if second_order.verdict == "failed" and second_order.value is None:
                notes.append("The iteration for the Hessian's least eigenvalue did not converge.")
        if unknown := sum(arc.order is None for arc in evidence.singular_arcs):
            notes.append(f"The order of {unknown} singular arcs could not be found, so they remain candidates.")
        return tuple(notes)


def verify(problem: MayerProblem, candidate: Candidate, tolerance: float | None = None) -> Verification:
    """`tolerance` replaces the threshold on the optimality gap."""

    def run(tried: Candidate, closely: bool) -> Verification:
        evidence = Evidence(problem, tried, tolerance, closely)
        return Verification(evidence, run_checks(evidence))

    verification = run(candidate, closely=False)
    retryable = {"switch_residual", *("optimality_gap", "hamiltonian") * int(candidate.multipliers.final.any())}
    if "switch_residual" in verification.failed and set(verification.failed) <= retryable:
        # Where phi is a small difference of large costates, the failure may be due to integration error or inaccurate
        # multipliers. Any multipliers that satisfy the conditions prove them, so fit new ones and integrate more
        # finely.
        final = verification.evidence.curvature.fitted_multipliers(verification.shifts)
        return run(replace(candidate, multipliers=replace(candidate.multipliers, final=final)), closely=True)
    if verification.evidence.on_periods:
        # The mean of phi over a period can be a small difference of large values.
        coarse = not problem.scales.rate_known and verification.nearly_passed
        return run(candidate, closely=True) if coarse else verification
    for others in (lambda _: candidate.other_multipliers and candidate.other_multipliers(), refitted):
        if verification.nearly_passed and (multipliers := others(verification.extremal)):
            retried = run(replace(candidate, multipliers=multipliers), closely=False)
            verification = retried if not retried.failed or retried.gap < verification.gap else verification
    return verification
