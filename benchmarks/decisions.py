"""One policy for many draws, and an equilibrium, as whole commands with `--no-report` and a warm cache of kernels.

draws        `ocp run --samples` on Italy's 107 provinces. Each draw multiplies every beta by one lognormal factor with
             a spread of 10%, and the price of a death by another of 30%. The command also solves each draw alone, for
             the value of knowing it. "kernels" counts the files in the cache, which all runs share.
equilibrium  `ocp equilibrium` on 35 European countries, beside `ocp run` for their joint optimum.

Both need the reference data. --quick takes the shipped two_country for both, with 1 and 2 draws.
"""

from __future__ import annotations

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from support import harness
from support.measure import Measured, measure, ocp_run
from support.scenarios import SHIPPED


def command(verb: str, scenario: Path, work: Path, *options: str | Path) -> Measured:
    program, _, *arguments = ocp_run(scenario, work / verb)
    return measure("env", f"OCP_CACHE={work}/cache", program, verb, *arguments, *options)


def write_draws(scenario: Path, count: int, file: Path) -> None:
    """The first draws are the same for every count."""
    document = yaml.safe_load(scenario.read_text())
    keys = {f"defaults.beta.{pair}": (0, beta) for pair, beta in document.get("defaults", {}).get("beta", {}).items()}
    keys["cost.death"] = (1, float(document["cost"]["death"]))
    factors = np.random.default_rng(0).lognormal(0, (0.1, 0.3), (count, 2)).tolist()
    rows = [[repr(usual * own[k]) for k, usual in keys.values()] for own in factors]
    file.write_text("".join(",".join(row) + "\n" for row in [list(keys), *rows]))


def draws(scenario: Path, counts: list[int], work: Path) -> None:
    rows: list[list[Any]] = []
    for count in [counts[0], *counts]:  # the first run fills the cache
        harness.note(f"{count} draws")
        write_draws(scenario, count, work / "draws.csv")
        run = command("run", scenario, work, "--samples", work / "draws.csv")
        summary, kernels = json.loads(run.output), sum(path.is_file() for path in (work / "cache").rglob("*"))
        rows.append([count, run.seconds, run.seconds / count, run.megabytes, kernels, summary["status"]])
    harness.print_table(["draws", "seconds", "for each draw", "peak MB", "kernels", "status"], rows[1:])


def equilibrium(scenario: Path, work: Path) -> None:
    rows = []
    for verb in ("equilibrium", "run"):
        harness.note(f"ocp {verb}, twice")
        cold, warm = command(verb, scenario, work), command(verb, scenario, work)
        summary = json.loads(warm.output)
        rows.append([verb, warm.seconds, cold.seconds, warm.megabytes, summary["status"], f"{summary['cost']:,.0f}"])
    harness.print_table(["command", "seconds", "first run", "peak MB", "status", "cost"], rows)


def main() -> None:
    parser = harness.options(__doc__)
    parser.add_argument("--parts", nargs="+", choices=("draws", "equilibrium"), default=("draws", "equilibrium"))
    parser.add_argument("--draws", type=int, nargs="+", help="default: 3 10 30 100")
    shared = harness.FOLDER.parents[1] / "shared"
    parser.add_argument("--shared", type=Path, default=shared, metavar="FOLDER", help="the reference data")
    arguments = harness.begin(parser)
    italy, europe = (arguments.shared / "scenarios" / f"{name}.yaml" for name in ("italy_107", "europe_air"))
    if arguments.quick:
        italy = europe = SHIPPED / "two_country.yaml"
    elif not italy.exists():
        parser.error(f"{arguments.shared} holds no reference data. Use --quick, or name them with --shared")
    with tempfile.TemporaryDirectory() as work:
        if "draws" in arguments.parts:
            draws(italy, arguments.draws or ([1, 2] if arguments.quick else [3, 10, 30, 100]), Path(work))
        if "equilibrium" in arguments.parts:
            equilibrium(europe, Path(work))


if __name__ == "__main__":
    main()
