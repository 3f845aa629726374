"""policy.csv, written so that it reads back to the last bit."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import cast, get_args

from ocp.epidemic.network import Network
from ocp.policy import Kind, Piece, Policy
from ocp.report.text import csv_cell
from ocp.scenario import Scenario, Table, read_table

COLUMNS = ("control", "start", "end", "kind", "value")
HEADER = ",".join(COLUMNS)
KINDS = get_args(Kind)
ROUNDING = 1e-9  # relative: a spreadsheet may round one row's end and the next row's start differently


def policy_csv(policy: Policy) -> bytes:
    rows = [
        f"{csv_cell(control)},{_exact(start)},{_exact(end)},{kind},{_exact(value)}\n"
        for control, pieces in policy.pieces.items()
        for start, end, kind, value in pieces
    ]
    return "".join([HEADER + "\n", *rows]).encode()


def _exact(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def read_given_policy(path: Path, scenario: Scenario, notices: list[str]) -> Policy:
    """A policy that a person may have written or edited."""
    bounds = control_bounds(scenario)
    pieces = {
        control: tuple(_with_true_kind(piece, *bounds[control]) for piece in own) if control in bounds else own
        for control, own in read_pieces(path, notices).items()
    }
    return Policy(pieces, {} if isinstance(scenario.model, Network) else _saved_initial_states(path.parent))


def read_pieces(path: Path, notices: list[str]) -> dict[str, tuple[Piece, ...]]:
    """The pieces in a table. Rows may come in any order, and a missing kind is read as `interior`."""
    if path.is_file() and path.stat().st_size <= len(HEADER) + 2 and path.read_bytes().strip() == HEADER.encode():
        return {}  # of a scenario that optimises nothing
    table = read_table(path, COLUMNS)
    notices += table.notices
    controls = table.texts(table.column("control"))
    numbers = table.numbers([table.column(name) for name in ("start", "end", "value")]).tolist()
    kinds = _kinds(table)
    pieces: dict[str, list[Piece]] = {control: [] for control in controls}
    for row in sorted(range(len(controls)), key=lambda row: numbers[row][:2]):
        start, end, value = numbers[row]
        earlier = pieces[controls[row]]
        reached = earlier[-1].end if earlier else 0.0
        if not controls[row]:
            raise table.place(row).error("this row names no control. Fill in one such as testing[home].")
        if end < start:
            raise table.place(row).error(f"this piece ends at {end:g}, before it starts at {start:g}. Swap the two.")
        if not math.isclose(start, reached, rel_tol=ROUNDING):
            flaw = "leaves a gap" if start > reached else "overlaps another"
            raise table.place(row).error(
                f"this piece of {controls[row]} starts at {start:.12g} and {flaw}. Start it at {reached:.12g}."
            )
        if end > reached:
            earlier.append(Piece(reached, end, kinds[row], value))
    return {control: tuple(own) for control, own in pieces.items() if own}


def _kinds(table: Table) -> list[Kind]:
    column = table.find("kind")
    words = [""] * len(table.rows) if column is None else [word.lower() for word in table.texts(column)]
    for row, word in enumerate(words):
        if word and word not in KINDS:
            raise table.place(row, column).error(f'"{word}" is not a kind. Leave it empty, or use {", ".join(KINDS)}.')
    return [cast(Kind, word or "interior") for word in words]


def _with_true_kind(piece: Piece, lower: float, upper: float) -> Piece:
    """Whoever edits a value may leave its kind as it was."""
    between: Kind = "interior" if piece.kind in ("min", "max") else piece.kind
    return piece._replace(kind="min" if piece.value == lower else "max" if piece.value == upper else between)


def _saved_initial_states(folder: Path) -> dict[str, float]:
    """The initial values that a solve chose, if the policy lies in its result folder."""
    try:
        saved = json.loads((folder / "summary.json").read_bytes())["initial"]
        return {name: float(value) for name, value in saved.items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def control_bounds(scenario: Scenario) -> dict[str, tuple[float, float]]:
    """The least and greatest value of each optimised control."""
    model = scenario.model
    if not isinstance(model, Network):
        return {control.name: (control.min, control.max) for control in model.statement().controls}
    return {
        f"{name}[{region}]": (0.0, lever.maximum)
        for name, levers in (("testing", model.testing), ("vaccination", model.vaccination))
        for region, lever in zip(model.names, levers, strict=True)
        if lever.optimize
    }
