"""A sweep's files and its verdict. No file has a name that a solve uses, so the two can share a folder."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from ocp.report import text
from ocp.report.save import optional_part
from ocp.report.screen import Screen, columns, first_lines
from ocp.results.folder.files import Folder, kept_notice
from ocp.results.folder.summary import to_json
from ocp.results.names import csv_cell
from ocp.sweeps.point import Point, as_text
from ocp.sweeps.result import Sweep

FIGURES = ("sweep", "sweep_regret", "sweep_trade_off")
MOST_REMARKS = 6
MOST_TRADE_OFF_POINTS = 8


def checked_folder(path: Path, *, report: bool) -> Folder:
    folder = Folder(path, key_file="sweep.json")
    figures = [f"figures/{name}.{kind}" for name in FIGURES for kind in ("png", "svg") if report]
    folder.check(["sweep.json", "sweep.csv", *figures])
    return folder


def save_sweep(sweep: Sweep, folder: Folder, *, report: bool) -> Sweep:
    """Returns the sweep with a notice for each edited file that was in the way, and for a failure to draw."""
    files = {"sweep.csv": _table(sweep)}
    omissions: list[str] = []
    if report:
        with optional_part("the figures", omissions):
            from ocp.report.figures.canvas import figure_files

            files |= figure_files(sweep._pictures())
    sweep = replace(sweep, notices=(*sweep.notices, *omissions))
    files["sweep.json"] = to_json(sweep.summary()).encode()
    return replace(sweep, notices=(*sweep.notices, *map(kept_notice, folder.replace(files, "sweep"))))


def sweep_screen(sweep: Sweep) -> Screen:
    summary = sweep.summary()
    verified = [point for point in sweep.points if point.status == "optimal"]
    statuses = [text.listed([f"{count} {status}" for status, count in summary["statuses"].items()])]
    statuses += [f"{sweep.resumed} were taken from an earlier run"] * bool(sweep.resumed)
    ranked = sorted(verified, key=lambda point: point.cost or 0.0)
    ends = zip(("least", "most"), (*ranked[:1], *ranked[1:][-1:]), strict=False)
    structures = Counter(point.structure or "no control" for point in verified).most_common()
    failures = [f"{_where(point)}: {point.reason}" for point in sweep.points if point.status != "optimal"]
    warned = sum(bool(point.warnings) for point in sweep.points)
    sections = [
        ("Points", statuses),
        (
            "Value" if any(point.maximize for point in verified) else "Cost",
            [f"{end} {text.cost(point.cost)} at {_where(point)}" for end, point in ends],
        ),
        (
            "Arcs",
            first_lines(
                [f"{text.shortened(kinds, 200)} at {text.counted(count, 'point')}" for kinds, count in structures], 4
            ),
        ),
        ("Trade-off", _trade_off_lines(sweep)),
        ("Nominal", _regret_lines(sweep, summary["regret_share"])),
        ("Unverified", first_lines(failures)),
        ("Warnings", [f"at {text.counted(warned, 'point')}; see sweep.csv"] * bool(warned)),
    ]
    return Screen(f"{sweep.name}: sweep of {text.listed(sweep.keys, 4)}", sections)


def point_remarks(sweep: Sweep, field: Literal["notices", "warnings"]) -> list[str]:
    """The commonest notices or warnings of the points, each once, with where it applies."""
    where: dict[str, list[Point]] = {}
    for point in sweep.points:
        for remark in dict.fromkeys(getattr(point, field)):
            where.setdefault(remark, []).append(point)
    lines = [
        f"at {_where(points[0]) if len(points) == 1 else f'{len(points)} of {len(sweep.points)} points'}: {remark}"
        for remark, points in sorted(where.items(), key=lambda pair: -len(pair[1]))
    ]
    if len(lines) <= MOST_REMARKS:
        return lines
    return [*lines[: MOST_REMARKS - 1], f"{len(lines) - MOST_REMARKS + 1} more are in the column {field} of sweep.csv."]


def _trade_off_lines(sweep: Sweep) -> list[str]:
    """Deaths against spending, where they form one curve."""
    if len(curves := sweep._trade_offs()) != 1:
        return []
    curve = curves[0].thinned(MOST_TRADE_OFF_POINTS)
    ratios = curve.costs_of_a_death_averted()
    rows = [[curve.key, "spending", "deaths", "each further death averted costs" * any(ratios)]]
    for value, spending, deaths, ratio in zip(curve.values, curve.spending, curve.deaths, ratios, strict=True):
        shown = text.rounded(round(deaths) if max(curve.deaths) >= 10 else deaths)
        rows.append([text.shortened(value, 20), text.rounded(spending), shown, text.rounded(ratio) if ratio else ""])
    return columns(rows)


def _regret_lines(sweep: Sweep, shares: dict[str, float] | None) -> list[str]:
    if shares is None:
        return []
    mean, median, most = (text.share(max(shares[name], 0.0), 1) for name in ("mean", "median", "max"))
    broken = sum(point.nominal_keeps_limits is False for point in sweep.points)
    worse = f"gives {mean} less" if any(point.maximize for point in sweep.points) else f"costs {mean} more"
    lines = [
        f"the nominal policy {worse} than a draw's own optimum, on average",
        f"median {median}, at most {most}",
    ]
    return lines + [f"it breaks a limit or an end condition in {text.counted(broken, 'draw')}"] * bool(broken)


def _where(point: Point) -> str:
    values = [
        f"{key}={f'{value:.6g}' if isinstance(value, float) else as_text(value)}" for key, value in point.values.items()
    ]
    return text.shortened(" ".join(values), 70)


def _table(sweep: Sweep) -> bytes:
    def cell(value: Any) -> str:
        if value is None:
            return ""
        return as_text(value) if isinstance(value, int | float) else csv_cell(as_text(value))

    rows = sweep.rows
    return "".join(",".join(map(cell, cells)) + "\n" for cells in (rows[0], *(row.values() for row in rows))).encode()
