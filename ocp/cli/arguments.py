"""The commands and their options, as `--help` shows them. The work is in `commands`, which loads when one runs."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
    epilog="Exit status: 0 verified, 1 no verified answer, 2 bad input, 130 interrupted.",
)


class Method(StrEnum):
    auto = "auto"
    collocation = "collocation"
    condensed = "condensed"


ScenarioFile = Annotated[Path, Argument(metavar="SCENARIO", help="A scenario file. `ocp init` writes an example.")]
Overrides = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a key, as in cost.test=10. Repeatable.")
]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="The result folder. Default: results/<name>.")]
AsJson = Annotated[bool, Option("--json", help="Print the summary as JSON, and nothing else.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print no verdict, progress or warnings.")]
NoReport = Annotated[bool, Option("--no-report", help="Skip the pictures.")]


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"ocp {version('epi-ocp')}")
        raise typer.Exit


@app.callback()
def ocp(
    version: Annotated[bool, Option("--version", help="Print the version.", callback=_print_version)] = False,
) -> None:
    """Find, and verify, when to test travelers in a network of regions, or solve any optimal control problem."""


@app.command()
def run(
    scenario: ScenarioFile,
    method: Annotated[Method | None, Option(help="Default: the scenario's, which defaults to auto.")] = None,
    sensitivity: Annotated[bool, Option("--sensitivity", help="Add the optimum's derivatives in each number.")] = False,
    no_report: NoReport = False,
    overrides: Overrides = None,
    out: Out = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Solve a scenario, verify the policy and save the result."""
    changes = [*(overrides or []), *([f"solver.method={method}"] if method else [])]
    _execute("run", scenario, changes, out, as_json, quiet, sensitivity=sensitivity, report=not no_report)


@app.command()
def check(
    scenario: ScenarioFile, overrides: Overrides = None, out: Out = None, as_json: AsJson = False, quiet: Quiet = False
) -> None:
    """Read a scenario and say what was understood. Writes nothing."""
    _execute("check", scenario, overrides, out, as_json, quiet)


@app.command()
def simulate(
    scenario: ScenarioFile,
    policy: Annotated[Path | None, Option(metavar="FILE", help="A table like a result's policy.csv.")] = None,
    no_report: NoReport = False,
    overrides: Overrides = None,
    out: Out = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Compute the cost and course of a given policy."""
    _execute("simulate", scenario, overrides, out, as_json, quiet, policy_file=policy, report=not no_report)


@app.command()
def search(
    scenario: ScenarioFile,
    case: Annotated[
        list[int] | None,
        Option(metavar="1|2|3", help="1 is off, on; 2 is on, off; 3 is off, on, off. Default: all three."),
    ] = None,
    no_report: NoReport = False,
    overrides: Overrides = None,
    out: Out = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Search the switch times of an on-off policy, as the paper does."""
    _execute("search", scenario, overrides, out, as_json, quiet, cases=case or [1, 2, 3], report=not no_report)


@app.command()
def sweep(
    scenario: ScenarioFile,
    vary: Annotated[
        list[str] | None, Option(metavar="KEY=V1,V2,...", help="A key and its values. Repeat it for a grid.")
    ] = None,
    samples: Annotated[Path | None, Option(metavar="FILE", help="A table of draws, a column for each key.")] = None,
    jobs: Annotated[int | None, Option(metavar="N", help="Local processes. Default: one for each core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    restart: Annotated[bool, Option("--restart", help="Discard the points of an earlier run.")] = False,
    no_report: NoReport = False,
    overrides: Overrides = None,
    out: Out = None,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Solve a scenario over a grid of values or a table of draws."""
    options = {"samples": samples, "jobs": jobs, "scheduler": scheduler, "restart": restart, "report": not no_report}
    _execute("sweep", scenario, overrides, out, as_json, quiet, vary=vary or [], **options)


@app.command()
def init(
    example: Annotated[str, Argument(metavar="[EXAMPLE]", help="Which example.")] = "two_country",
    out: Annotated[Path, Option("--out", metavar="DIR", help="Where to write it.")] = Path(),
    list_examples: Annotated[bool, Option("--list", help="Name the examples, and write nothing.")] = False,
) -> None:
    """Write a commented example scenario."""
    from ocp.cli.example import name_examples, write_example

    raise typer.Exit(name_examples() if list_examples else write_example(example, out))


def _execute(command: str, *common: Any, **options: Any) -> None:
    from ocp.cli.commands import execute

    raise typer.Exit(execute(command, *common, **options))
