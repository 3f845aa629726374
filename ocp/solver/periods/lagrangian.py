"""The augmented Lagrangian method, with Levenberg-Marquardt steps (Nocedal and Wright, 2006, sections 17.4 and 10.3)."""

from __future__ import annotations

import os

import numpy as np

from ocp.arrays import Array, Index
from ocp.solver.budget import Budget
from ocp.solver.periods.subproblem import Subproblem
from ocp.solver.shooting.descent import first_order_gain
from ocp.solver.shooting.program import PeriodProgram, Point

P = dict(
    MEM=40,
    AGE=3,
    RHO=10.0,
    FROZEN=0.5,
    SIG=1.0,
    V=0,
    UP=1.0,
    GROW=5.0,
    SHRINK=3.0,
    DECAY=0.5,
    REG=0.3,
    SR=2.0,
    SOC=2,
    FADE=1.0,
    TIME=0.0, LUP=1.0, LDN=1.0, LS=0, GG=1e9, NEAR=0.0, LMAX=100.0,
) | eval("dict(" + os.environ.get("P", "") + ")")


class Minimizer:
    def __init__(self, program: PeriodProgram, shares: Array, budget: Budget, weight: float) -> None:
        self.program, self.budget, self.weight = program, budget, weight
        self.point = program.evaluate(shares)
        self.multipliers = np.zeros(len(self.point.rows))
        self.estimate = self.multipliers
        self.penalty, self.damping = P["RHO"], P["SIG"]
        self.factor = np.zeros((0, shares.size))
        self.known, self.jacobian, self.age = np.zeros(0, dtype=np.intp), np.zeros((0, shares.size)), 0
        self.metric = 0.0
        self.local = np.ones(shares.size)
        self.gap = np.inf
        self.stats = dict(it=0, rows=0, qp=0.0, rej=0)

    def rows(self, rows):
        return np.where(rows > 0, np.arcsinh(rows), np.maximum(rows, -1e3))

    def active(self, rows: Array) -> Array:
        return np.maximum(self.multipliers + self.penalty * self.rows(rows), 0)

    def merit(self, cost, rows) -> float:
        active = self.active(rows)
        return self.weight * cost + active @ active / (2 * self.penalty)

    def gradient(self, point: Point, multipliers: Array) -> Array:
        return self.program.gradient(point, self.weight, multipliers / np.hypot(1, np.maximum(point.rows, 0))).ravel()

    def learn_rows(self, rows: Index) -> bool:
        new = np.setdiff1d(rows, self.known)
        new = new[np.isfinite(self.point.rows[new])]
        if len(new):
            self.stats["rows"] += len(new)
            self.known = np.append(self.known, new)
            rows = self.program.jacobian(self.point, new).reshape(len(new), -1) / np.hypot(
                1, np.maximum(self.point.rows[new, None], 0)
            )
            self.jacobian = np.vstack([self.jacobian, rows])
        return bool(len(new))

    def learn(self, s, y, diagonal):
        U = self.factor * P["FADE"]
        p = U @ s
        model, seen, base = p @ p, s @ y, s @ (diagonal * s)
        if seen > P["SR"] * model:
            r = y - p @ U
            U = np.vstack([U, r / np.sqrt(seen - model + P["REG"] * base)])
            if len(U) > P["MEM"]:
                _, vectors = np.linalg.eigh((U / diagonal) @ U.T)
                U = vectors[:, 1:].T @ U
        elif model > 0:
            bs = p @ U
            theta = 1.0 if seen >= 0.2 * model else 0.8 * model / (model - seen)
            y = theta * y + (1 - theta) * bs
            U = U + np.outer(p / np.sqrt(model), y / np.sqrt(s @ y + P["REG"] * base) - bs / np.sqrt(model))
        self.factor = U

    def run(self, tolerance: float, feasibility: float, iterations: int) -> bool:
        import time

        program = self.program
        lengths = np.diff(program.edges)[:, None]
        gradient = self.gradient(self.point, self.active(self.point.rows))
        used = np.zeros(0, dtype=np.intp)
        last_excess = np.inf
        for it in self.budget.iterations(iterations):
            point, x, active = self.point, self.point.shares.ravel(), self.active(self.point.rows)
            self.stats["it"] += 1
            if self.age >= P["AGE"]:
                self.known, self.jacobian, self.age = self.known[:0], self.jacobian[:0], 0
            path = point.rows[: program.path_count].reshape(program.shape).max(axis=0)
            padded = np.pad(path, ((1, 1), (0, 0)), constant_values=-np.inf)
            tops = (path >= padded[:-2]) & (path > padded[2:]) & (path > -P["NEAR"])
            near = np.flatnonzero((point.rows[: program.path_count].reshape(program.shape) == path) & tops)
            self.learn_rows(np.union1d(np.flatnonzero(active), np.union1d(used, near)))
            plain = gradient - active[self.known] @ self.jacobian
            size = (np.abs(plain) + np.abs(self.estimate[self.known] @ self.jacobian)).reshape(point.shares.shape)
            stake = size.sum(axis=0) / lengths.sum()
            self.metric = np.maximum(stake + P["TIME"] * size / lengths, P["DECAY"] * self.metric)
            self.metric = np.maximum(self.metric, 1e-8 * self.metric.max() + 1e-300)
            diagonal = self.damping * (lengths * self.metric).ravel() * self.local
            margin = P["FROZEN"] * (np.abs(plain) + np.abs(gradient - plain))
            work = np.flatnonzero(~(((x <= 0) & (gradient >= margin)) | ((x >= 1) & (gradient <= -margin))))
            factor = self.factor[:, work]
            rows, guess, corrections, best = self.rows(point.rows), self.estimate, 0, None
            merit = self.merit(point.cost, point.rows)
            for attempt in range(6):
                t0 = time.perf_counter()
                model = Subproblem(
                    plain[work],
                    diagonal[work],
                    -x[work],
                    1 - x[work],
                    np.ascontiguousarray(np.vstack([self.jacobian[:, work], factor]).T),
                    (self.multipliers + self.penalty * rows)[self.known],
                    self.penalty,
                )
                step = model.solve(guess[self.known])
                self.stats["qp"] += time.perf_counter() - t0
                guess = np.zeros(len(rows))
                guess[self.known] = step.multipliers
                if not corrections:
                    predicted, estimate = step.decrease, guess
                    reduced = plain + estimate[self.known] @ self.jacobian
                    self.gap = first_order_gain(reduced, x, 0.0, 1.0).sum() + estimate @ np.maximum(-rows, 0)
                    if self.gap <= tolerance and point.excess <= feasibility:
                        if self.age == 0:
                            return True
                        self.age = 99
                moved = x.copy()
                moved[work] += step.change
                moved[work[step.change >= 1 - x[work]]] = 1.0
                trial = program.evaluate(np.clip(moved, 0, 1).reshape(point.shares.shape))
                reached = trial.rows_at(point.places)
                fall = merit - self.merit(trial.cost, reached)
                if not np.isfinite(fall):
                    break
                if best is None or fall > best[0]:
                    best = fall, trial, moved - x
                error = self.active(reached) - guess
                if fall > 0.5 * predicted or error @ error / self.penalty < 0.2 * predicted:
                    break
                if self.learn_rows(np.flatnonzero(self.active(reached))) and not corrections:
                    continue
                if corrections == P["SOC"] or fall < best[0]:
                    break
                corrections += 1
                rows = rows.copy()
                rows[self.known] = self.rows(reached[self.known]) - self.jacobian @ (moved - x)
            ratio = best[0] / max(predicted, 1e-300) if best else -np.inf
            full = ratio
            alpha = 1.0
            if P["LS"] and best and ratio < 0.1:
                s = best[2]
                slope = gradient @ s
                fall = best[0]
                for _ in range(4 if slope < 0 else 0):
                    alpha *= np.clip(-slope * alpha / (2 * (-fall - slope * alpha)), 0.15, 0.6)
                    trial = program.evaluate(np.clip(x + alpha * s, 0, 1).reshape(point.shares.shape))
                    fall = merit - self.merit(trial.cost, trial.rows_at(point.places))
                    if fall > 0.05 * alpha * predicted:
                        best, ratio = (fall, trial, alpha * s), 0.1
                        break
            self.estimate, used = estimate, np.flatnonzero(guess + estimate)
            if P["V"]:
                print(
                    f"{it:3} cost {point.cost:.9g} exc {point.excess:.1e} gap {self.gap:.1e} pred {predicted:.1e} ratio {ratio:6.2f} att {attempt} sig {self.damping:.1e} rho {self.penalty:.1e} rows {len(self.known)} work {len(work)} free {((x > 0) & (x < 1)).sum()} rank {len(factor)}"
                )
            share = 0.0
            if best and best[2].any():
                _, trial, s = best
                share = s @ (diagonal * s) / max(predicted, 1e-300)
                if ratio > -10:
                    mu = self.active(trial.rows) if ratio > 0.01 else active
                    ahead = self.gradient(trial, mu)
                    y = ahead - (self.gradient(point, mu) if np.any(mu != active) else gradient)
                    self.learn(s, y, diagonal)
                    over = (reduced + y / alpha) * s
                    self.local = np.clip(self.local * np.where(over > 0, P["LUP"], np.where((over < 0) & (over < 0.5 * reduced * s), 1 / P["LDN"], 1)), 1 / P["LMAX"], P["LMAX"])
            if ratio > 0.01:
                self.point, gradient, self.age = trial, ahead, self.age + 1
                self.damping *= (1 / P["SHRINK"] if share > 0.05 else 1) if ratio > 0.7 else 1 if ratio > 0.3 else 2 / alpha**0.5
            else:
                self.stats["rej"] += 1
                self.damping *= np.clip(np.sqrt(1 - ratio), 3 if self.age == 0 else 1.5, 30)
                self.age = 99 if self.age else 0
            self.damping = float(np.clip(self.damping, 1e-6, 1e8))
            dual = (estimate - self.multipliers) @ (estimate - self.multipliers) / (2 * self.penalty)
            if predicted < P["UP"] * dual:
                excess = np.abs(estimate - self.multipliers).max() / self.penalty
                self.multipliers = estimate
                if self.gap < P["GG"] * self.point.excess and excess > 0.25 * last_excess and self.point.excess > feasibility:
                    self.penalty *= P["GROW"]
                last_excess = excess
                gradient = self.gradient(self.point, self.active(self.point.rows))
        return False
