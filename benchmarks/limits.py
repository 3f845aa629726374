"""Limits and decision periods at the size of a country.

commands  `ocp run FILE --no-report` with default settings, in a new process: first with an empty cache of kernels,
          then with the cache that it left. Memory is the peak of the warm run. The best known costs are those of
          models/expected.json in the reference data.
lemaitre  The doses that Lemaitre et al. (2022) published beside ocp's, both simulated as a flow on the full network.
bubar     ocp's optimum beside the five fixed priorities of Bubar et al. (2021), as simulated for expected.json.
scaling   Weekly doses for 30 and for 300 regions with six links each, from a daily supply for 0.3% of the population.
          The time is that of `ocp.solve` alone, with its kernels compiled.

What needs the reference data is skipped without them. --quick runs one small file, and 2 and 4 regions for two weeks.
"""

from __future__ import annotations

import json
import tempfile
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ocp
from support import harness
from support.measure import Measured, measure, ocp_run
from support.scenarios import SHIPPED, attempt

PARTS = ("commands", "lemaitre", "bubar", "scaling")
FILES = (
    "models/lemaitre_italy.yaml",
    "models/bubar_usa.yaml",
    "models/sweden_ages.yaml",
    "scenarios/sweden_cap.yaml",
    "scenarios/italy_doses.yaml",
)
LINKS = (-7, -2, -1, 1, 2, 7)  # to the regions so many places along a ring
SUPPLY = 0.003  # doses a day for each person


class Run(NamedTuple):
    cold: Measured
    warm: Measured
    summary: dict[str, Any]


@cache
def run(scenario: Path) -> Run:
    harness.note(f"Running {scenario.name} twice")
    with tempfile.TemporaryDirectory() as work:
        command = ["env", f"OCP_CACHE={work}/cache", *ocp_run(scenario, Path(work) / "result")]
        cold, warm = measure(*command), measure(*command)
    return Run(cold, warm, json.loads(warm.output))


def commands(files: list[Path], expected: dict[str, Any]) -> None:
    rows = []
    for file in files:
        cold, warm, summary = run(file)
        cost, best = summary["cost"], expected.get(file.stem, {}).get("best_known")
        gap = summary["checks"].get("optimality_gap")
        costs = [cost and f"{cost:,.0f}", best and f"{best:,.0f}", cost and best and f"{cost / best - 1:+.1e}"]
        rows.append([file.stem, warm.seconds, cold.seconds, warm.megabytes, summary["status"], gap, *costs])
    header = ["scenario", "warm s", "cold s", "peak MB", "status", "gap", "cost", "best known", "above it"]
    harness.print_table(header, rows)


def lemaitre(models: Path, expected: dict[str, Any]) -> None:
    file = models / "lemaitre_italy.yaml"
    ours = run(file).summary
    with tempfile.TemporaryDirectory() as work:
        program, policy = ocp_run(file, Path(work))[0], models / expected["simulated"]["policy"]
        options = ["--policy", policy, "--no-report", "--json", "--out", work]
        theirs = json.loads(measure(program, "simulate", file, *options).output)
    costs = {
        "no doses": expected["nothing"],
        "Lemaitre et al.": theirs["cost"],
        f"ocp ({ours['status']})": ours["cost"],
    }
    rows = [[name, f"{cost:,.0f}", f"{expected['nothing'] - cost:,.0f}"] for name, cost in costs.items()]
    harness.print_table(["policy", "infections", "averted"], rows)


def bubar(models: Path, expected: dict[str, Any]) -> None:
    ours = run(models / "bubar_usa.yaml").summary
    shares = {f"priority: {name}": share for name, share in expected["deaths_averted_by_priority"].items()}
    shares[f"ocp ({ours['status']})"] = 1 - ours["cost"] / expected["nothing"]
    harness.print_table(["policy", "deaths averted"], [[name, f"{share:.1%}"] for name, share in shares.items()])


def ring(count: int, horizon: int) -> ocp.Scenario:
    """SEIR with vaccination, and one outbreak for each ten regions, so that the wave reaches as large a share."""
    rng = np.random.default_rng(count)
    population = np.round(np.exp(rng.uniform(np.log(2e5), np.log(4e6), count)))
    linked = sum(np.roll(np.eye(count), shift, axis=1) for shift in LINKS) * (1 - np.eye(count))
    weights = 0.004 * linked * np.minimum.outer(population, population) / population[:, None]
    regions: list[dict[str, Any]] = [
        {"name": f"r{n}", "population": people, "beta": {"uu": b, "uv": 0.6 * b, "vu": 0.3 * b, "vv": 0.18 * b}}
        for n, (people, b) in enumerate(zip(population.tolist(), rng.uniform(0.26, 0.36, count).tolist(), strict=True))
    ]
    for region in regions[::10]:
        region["initial"] = {"E": 1500, "I": 1000}
    fatality = {"unvaccinated": 0.005, "vaccinated": 0.001}
    disease = {"sigma": 0.25, "gamma": {"unvaccinated": 0.16, "vaccinated": 0.2}}
    return ocp.load({
        "name": f"ring_{count}",
        "model": "seir_vaccination",
        "horizon": horizon,
        "decide_every": 7,
        "defaults": disease | {"vaccination": "optimize", "max_vaccination": 0.02, "testing": 0},
        "regions": regions,
        "travel": {"weights": (weights + np.diag(1 - weights.sum(axis=1))).tolist()},
        "cost": {"dose": 30, "death": 5e6, "fatality_removed": fatality, "fatality_infectious": fatality},
        "limits": {"doses_per_day": SUPPLY * float(population.sum())},
    })  # fmt: skip


def scaling(counts: list[int], horizon: int) -> None:
    rows: list[list[Any]] = []
    for count in counts:
        harness.note(f"Solving {count} regions twice")
        scenario = ring(count, horizon)
        solution, seconds = harness.timed(lambda scenario=scenario: attempt(scenario), repeats=2)
        gap = solution.checks.get("optimality_gap")
        ratio = seconds / rows[0][1] if rows else 1.0
        rows.append([count, seconds, ratio, solution.status, gap and gap.value, solution.limits[0].active])
    harness.print_table(["regions", "seconds", "times as long", "status", "gap", "the supply binds"], rows)


def main() -> None:
    parser = harness.options(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, help="default: all, or with --quick the first and last")
    parser.add_argument("--regions", type=int, nargs="+", help="the sizes for scaling (default: 30 300)")
    shared = harness.FOLDER.parents[1] / "shared"
    parser.add_argument("--shared", type=Path, default=shared, metavar="FOLDER", help="the reference data")
    arguments = harness.begin(parser)
    parts = arguments.parts or (("commands", "scaling") if arguments.quick else PARTS)
    models = arguments.shared / "models"
    expected = json.loads((models / "expected.json").read_text()) if (models / "expected.json").exists() else {}
    if not expected:
        harness.note(f"{arguments.shared} holds no reference data, so what needs them is skipped.")
    if "commands" in parts:
        files = [*(arguments.shared / name for name in FILES if expected), SHIPPED / "scarce_doses.yaml"]
        commands([SHIPPED / "two_country.yaml"] if arguments.quick else files, expected)
    if "lemaitre" in parts and expected:
        lemaitre(models, expected["lemaitre_italy"])
    if "bubar" in parts and expected:
        bubar(models, expected["bubar_usa"])
    if "scaling" in parts:
        scaling(arguments.regions or ([2, 4] if arguments.quick else [30, 300]), 14 if arguments.quick else 364)


if __name__ == "__main__":
    main()
