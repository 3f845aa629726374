"""policy.csv, written so that it reads back to the last bit."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Collection
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, cast, get_args

import ocp.scenario
from ocp.model.dates import day_of, is_date, shows_day_first
from ocp.policy import Kind, Piece, Policy
from ocp.results.names import csv_cell, iso_date
from ocp.results.outputs import outputs_of
from ocp.scenario import Scenario
from ocp.scenario.parsing.places import Place, listed, shown, suggestion
from ocp.scenario.parsing.shapes import as_name

if TYPE_CHECKING:  # the table readers load on first use, so that a run that only writes a policy starts sooner
    from ocp.scenario import Table

COLUMNS = ("control", "start", "end", "kind", "value")
DATE_COLUMNS = ("start_date", "end_date")
HEADER = ",".join(COLUMNS)
KINDS = get_args(Kind)
ROUNDING = 1e-9  # relative: a spreadsheet may round one row's end and the next row's start differently


def policy_csv(policy: Policy, day_zero: date | None = None) -> bytes:
    rows = [",".join(COLUMNS + DATE_COLUMNS * bool(day_zero and policy.pieces))]
    for control, pieces in policy.pieces.items():
        name = csv_cell(control)
        for start, end, kind, value in pieces:
            dates = f",{iso_date(day_zero, start)},{iso_date(day_zero, end)}" if day_zero else ""
            rows.append(f"{name},{_exact(start)},{_exact(end)},{kind},{_exact(value)}{dates}")
    return "\n".join([*rows, ""]).encode()


def _exact(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def read_given_policy(path: Path, scenario: Scenario, notices: list[str]) -> Policy:
    """A policy that a person may have written or edited. A control is 0 wherever no row gives it."""
    outputs = outputs_of(scenario)
    bounds = {name: (control.lower, control.upper) for name, control in outputs.controls.items()}
    shortest, longest = outputs.horizon
    given: dict[str, list[Piece]] = {control: [] for control in bounds}
    if not _is_header_alone(path):
        table = ocp.scenario.read_table(path, COLUMNS)
        controls = _scenario_controls(table, bounds)
        for row, piece in _sorted_pieces(table, outputs.start):
            _check_piece(piece, controls[row], bounds[controls[row]], longest, table.place(row))
            _append(given[controls[row]], piece, controls[row], table.place(row))
        _notice_ignored(table)
        notices += table.notices
    horizon = max([shortest, *(own[-1].end for own in given.values() if own)])
    pieces = {control: _with_zeros(own, horizon) for control, own in given.items()}
    filled = [control for control in bounds if len(pieces[control]) > len(given[control])]
    for control in filled:
        lower, upper = bounds[control]
        if not lower <= 0 <= upper:
            gap = next(piece for piece in pieces[control] if piece not in given[control])
            raise Place(str(path)).error(
                f"no row gives {control} from {gap.start:.12g} to {gap.end:.12g}, and 0 is out of its bounds. "
                f"Add a row with a value from {lower:g} to {upper:g}."
            )
    if filled:
        notices.append(Place(str(path)).says(f"0 is taken wherever no row gives {listed(filled)}."))
    typed = {name: tuple(_with_true_kind(piece, *bounds[name]) for piece in own) for name, own in pieces.items()}
    return Policy(typed, {} if outputs.regions else _saved_initial_states(path.parent))


def read_pieces(path: Path, notices: list[str]) -> dict[str, tuple[Piece, ...]]:
    """The pieces in a saved policy.csv, which leave no gap."""
    if _is_header_alone(path):
        return {}
    table = ocp.scenario.read_table(path, COLUMNS)
    notices += table.notices
    controls = _written_controls(table)
    pieces: dict[str, list[Piece]] = {control: [] for control in controls}
    for row, piece in _sorted_pieces(table):
        earlier = pieces[controls[row]]
        reached = earlier[-1].end if earlier else 0.0
        if piece.start > reached and not math.isclose(piece.start, reached, rel_tol=ROUNDING):
            raise table.place(row).error(
                f"this piece of {controls[row]} starts at {piece.start:.12g} and leaves a gap. "
                f"Start it at {reached:.12g}."
            )
        _append(earlier, piece, controls[row], table.place(row))
    return {control: tuple(own) for control, own in pieces.items() if own}


def _is_header_alone(path: Path) -> bool:
    """A scenario that optimises nothing has such a policy."""
    return path.is_file() and path.stat().st_size <= len(HEADER) + 2 and path.read_bytes().strip() == HEADER.encode()


def _written_controls(table: Table) -> list[str]:
    from ocp.scenario.tables.selection import checked_texts

    controls = checked_texts(table, table.column("control"))
    if "" in controls:
        raise table.place(controls.index("")).error("this row names no control. Fill in one such as testing[home].")
    return controls


def _scenario_controls(table: Table, known: Collection[str]) -> list[str]:
    """Each row's control as the scenario spells it. Letter case and spaces matter only to tell two controls apart."""

    def form(name: str) -> str:
        return "".join(as_name(name).casefold().split())

    by_form: dict[str, list[str]] = {}
    for name in known:
        by_form.setdefault(form(name), []).append(name)
    controls = _written_controls(table)
    for row, written in enumerate(controls):
        matches = [written] if written in known else by_form.get(form(written), [])
        if len(matches) != 1:
            raise table.place(row).error(
                f"{shown(written)} is not a control that this scenario optimises. {suggestion(written, known)}"
            )
        controls[row] = matches[0]
    return controls


def _sorted_pieces(table: Table, day_zero: date | None = None) -> list[tuple[int, Piece]]:
    """Each row with its piece, in order of time. A missing kind is read as `interior`."""
    numbers = _numbers(table, day_zero)
    pieces = [Piece(start, end, kind, value) for (start, end, value), kind in zip(numbers, _kinds(table), strict=True)]
    for row, (start, end, _, _) in enumerate(pieces):
        if end < start:
            raise table.place(row).error(f"this piece ends at {end:g}, before it starts at {start:g}. Swap the two.")
        if start < 0:
            raise table.place(row).error(f"this piece starts at {start:g}, before time 0. Start it at 0 or later.")
    return sorted(enumerate(pieces), key=lambda numbered: numbered[1][:2])


def _numbers(table: Table, day_zero: date | None) -> list[list[float]]:
    """Each row's start, end and value. A time may be a date, which stands for the midnight that begins it."""
    times, beside = [], []
    for name in ("start", "end"):
        dated = table.find(f"{name}_date")
        times.append(dated if dated is not None and table.find(name) is None else table.column(name))
        beside.append(dated)
    columns, rows = [*times, table.column("value")], range(len(table.rows))
    written = {(row, column): table.rows[row].cells[column] for row in rows for column in times}
    dates = set(filter(is_date, set(written.values())))
    cells = [(row, column) for row in rows for column in columns if written.get((row, column)) not in dates]
    numbers = dict(zip(cells, table.numbers_at(cells).tolist(), strict=True))
    day_first = shows_day_first(dates)
    days: dict[str, float] = {}
    for cell, when in written.items():
        if when in dates:
            if when not in days:
                days[when] = day_of(when, day_zero, table.place(*cell).error, day_first)
            numbers[cell] = days[when]
    for column, dated in zip(times, beside, strict=True):
        if day_zero is not None and dated is not None and dated != column:
            _notice_other_dates(table, dated, column, [iso_date(day_zero, numbers[row, column]) for row in rows])
    return [[numbers[row, column] for column in columns] for row in rows]


def _notice_other_dates(table: Table, dated: int, column: int, expected: list[str | None]) -> None:
    """Someone may edit a date and leave the day beside it. A spreadsheet may only respell it, which is not noticed."""
    for row, (when, own) in enumerate(zip(table.texts(dated), expected, strict=True)):
        if re.fullmatch(r"\d{4}-\d\d-\d\d", when) and when != own:
            cure = f"To use the dates, remove {table.column_label(column)}."
            table.notices.append(table.place(row, dated).says(f"{when} is ignored: the day beside it is {own}. {cure}"))
            return


def _check_piece(piece: Piece, control: str, bounds: tuple[float, float], horizon: float, place: Place) -> None:
    lower, upper = bounds
    if piece.end > piece.start and not lower <= piece.value <= upper:
        raise place.error(f"{piece.value!r} is out of bounds for {control}. Use {lower:g} to {upper:g}.")
    if piece.end > horizon * (1 + ROUNDING):
        raise place.error(f"this piece of {control} ends at {piece.end:g}, past the horizon. End it by {horizon:g}.")


def _append(earlier: list[Piece], piece: Piece, control: str, place: Place) -> None:
    reached = earlier[-1].end if earlier else 0.0
    if math.isclose(piece.start, reached, rel_tol=ROUNDING):
        piece = piece._replace(start=reached)
    if piece.start < reached:
        raise place.error(
            f"this piece of {control} starts at {piece.start:.12g} and overlaps another. Start it at {reached:.12g}."
        )
    if piece.end > piece.start:
        earlier.append(piece)


def _with_zeros(pieces: list[Piece], horizon: float) -> list[Piece]:
    """The pieces, with one at 0 in each gap."""
    whole: list[Piece] = []
    reached = 0.0
    for piece in pieces:
        whole += [Piece(reached, piece.start, "interior", 0.0), piece] if piece.start > reached else [piece]
        reached = piece.end
    if reached < horizon * (1 - ROUNDING):
        whole.append(Piece(reached, horizon, "interior", 0.0))
    return whole


def _notice_ignored(table: Table) -> None:
    used = {table.find(name) for name in COLUMNS + DATE_COLUMNS}
    if ignored := [table.column_label(column) for column in table.filled_columns() if column not in used]:
        table.notice(f"a policy has no use for {listed(ignored)}.")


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
    """The initial values and parameters that a solve chose, if the policy lies in its result folder."""
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        saved = summary["initial"] | summary.get("parameters", {})
        return {name: float(value) for name, value in saved.items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}
