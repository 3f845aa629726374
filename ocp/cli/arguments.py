"""The commands and their options, as `--help` shows them.

This is argparse and not Typer, whose imports alone take about a sixth of the time of a small `ocp run`.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any, NoReturn

from ocp.cli.status import BAD_INPUT
from ocp.cli.streams import write_message, write_output

ABOUT = "Find, and verify, when to test travelers in a network of regions, or solve your own optimal control problem."
STATUSES = "Exit status: 0 verified, 1 no verified answer, 2 bad input, 130 interrupted."


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        write_message(f"{self.prog}: {message}. See `{self.prog} --help`.\n")
        self.exit(BAD_INPUT)

    def print_help(self, file: Any = None) -> None:
        write_output(self.format_help())


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version

        write_output(f"ocp {version('epi-ocp')}\n")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="ocp", description=ABOUT, epilog=STATUSES)
    parser.add_argument("--version", action=_Version, nargs=0, default=argparse.SUPPRESS, help="print the version")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for name, purpose, add_options in (
        ("run", "solve a scenario, verify the policy and save the result", _run),
        ("equilibrium", "find the policies that regions choose when each pays only its own costs", _solving),
        ("check", "read a scenario and say what was understood; writes nothing", _common),
        ("simulate", "compute the cost and trajectory of a given policy, or compare several", _simulate),
        ("search", "search the switch times of an on-off policy, as the paper does", _search),
        ("sweep", "solve a scenario over a grid of values or a table of draws", _sweep),
        ("init", "write a commented example scenario", _init),
        ("convert", "write a built-in model out as compartments to edit", _convert),
    ):
        add_options(commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}."))
    return parser


def _run(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--sensitivity", action="store_true", help="add the derivatives of the optimum in each rate and price")
    add("--samples", type=Path, metavar="FILE", help="a table of draws: find one policy for them all")
    add("--worst", type=float, metavar="SHARE", help="minimise the mean cost of this share of the draws, the dearest")
    _solving(parser)


def _solving(parser: argparse.ArgumentParser) -> None:
    methods = ("auto", "collocation", "condensed")
    parser.add_argument("--method", choices=methods, help="default: the scenario's, or else auto")
    _writing(parser)


def _simulate(parser: argparse.ArgumentParser) -> None:
    meaning = "a table like policy.csv; repeat to compare policies"
    parser.add_argument("--policy", dest="files", type=Path, action="append", default=[], metavar="FILE", help=meaning)
    _writing(parser)


def _search(parser: argparse.ArgumentParser) -> None:
    meanings = "1 is off, on; 2 is on, off; 3 is off, on, off. Default: all three"
    parser.add_argument("--case", dest="cases", type=int, action="append", metavar="{1,2,3}", help=meanings)
    _writing(parser)


def _sweep(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--vary", action="append", default=[], metavar="KEY=V1,V2,...", help="a key and its values; repeat for a grid")
    add("--samples", type=Path, metavar="FILE", help="a table of draws, with a column for each key")
    add("--jobs", type=int, metavar="N", help="local processes; default: one for each core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--restart", action="store_true", help="discard the points of an earlier run")
    _writing(parser)


def _init(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("example", nargs="?", default="two_country", metavar="EXAMPLE", help="default: two_country")
    add("--out", type=Path, default=Path(), metavar="DIR", help="where to write it; default: here")
    add("--list", dest="list_only", action="store_true", help="name the examples, and write nothing")


def _convert(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="SCENARIO", help="a scenario of the model sir, seir or seir_vaccination")
    add("--out", type=Path, metavar="DIR", help="where to write it; default: <SCENARIO>_compartments")


def _writing(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-report", dest="report", action="store_false", help="skip the pictures")
    _common(parser)


def _common(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="SCENARIO", help="a scenario file; `ocp init` writes an example")
    add("--set", dest="changes", action="append", default=[], metavar="KEY=VALUE", help="change a key: cost.test=10")
    add("--out", type=Path, metavar="DIR", help="the result folder; default: results/<name>")
    add("--json", dest="as_json", action="store_true", help="print the summary as JSON, and nothing else")
    add("--quiet", action="store_true", help="print no verdict, progress or warnings")
