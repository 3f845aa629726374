"""The record of finished points, from which a sweep resumes.

The first line identifies the scenario. Each later line is one point, appended as it ends, so a kill can cut short
only the last. Each point also names its scenario and the version of ocp that solved it, so that two sweeps cannot mix
their points even on a disk with no locks. The first release wrote neither on its points, and no version at all.
"""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, version
from io import FileIO
from pathlib import Path
from typing import Any

from ocp.errors import ScenarioError
from ocp.interrupts import uninterrupted
from ocp.report import text
from ocp.results.folder.files import unwritable
from ocp.results.folder.restore import arcs_from, record
from ocp.results.folder.summary import FORMAT, to_json
from ocp.scenario import Scenario
from ocp.scenario.samples import Values
from ocp.sweeps.lock import locked_file
from ocp.sweeps.point import Point
from ocp.sweeps.waiting import WaitMessage

NAME = "sweep_journal.jsonl"


@contextmanager
def open_journal(
    folder: Path, scenario: Scenario, progress: Callable[[str], None], *, sampled: bool, restart: bool
) -> Iterator[Journal]:
    """The folder's journal, once no other sweep is using it."""
    path, fingerprint = folder / NAME, _fingerprint(scenario)
    message = WaitMessage(f"waiting for another sweep in {folder} to end; or choose another folder", progress)
    _read(path, fingerprint, restart)  # a refusal need not wait
    with locked_file(path, message.show_if_due) as file:
        yield Journal(path, file, fingerprint, sampled=sampled, restart=restart)


class Journal:
    """Points are known by their values, so a grid that is widened or reordered keeps those that it had."""

    def __init__(self, path: Path, file: FileIO, fingerprint: str, *, sampled: bool, restart: bool) -> None:
        self._path, self._file, self._sampled = path, file, sampled
        self._origin = {"scenario": fingerprint, "version": _version()}
        self._points: dict[str, Point] = {}
        self._versions: dict[str, str | None] = {}
        header, lines = _read(path, fingerprint, restart)
        self._overwrite = not lines  # what the file holds is kept until there is a point to replace it
        self._prefix = "" if lines.endswith(b"\n") else "\n"  # what must precede the next point
        if self._overwrite:
            self._prefix = to_json({"format": FORMAT, **self._origin}, indent=None)
        implied = None if "version" in header else fingerprint
        for line in lines.splitlines():
            # A line that was cut short is skipped, and its point is solved again.
            with suppress(ValueError, KeyError, TypeError, AttributeError):
                entry = json.loads(line)
                if entry.get("scenario", implied) == fingerprint:
                    point = replace(record(Point, entry["point"]), arcs=arcs_from(entry["point"]["arcs"]))
                    self._points[entry["key"]], self._versions[entry["key"]] = point, entry.get("version")

    def find(self, values: Values) -> Point | None:
        point = self._points.get(self._key(values))
        return point and replace(point, values=values)

    def version_notices(self, planned: Iterable[Values]) -> list[str]:
        """A notice for each other version of ocp that solved some of these points."""
        counts = Counter(self._versions[key] for key in map(self._key, planned) if key in self._versions)
        return [
            f"{self._path}: {'an earlier release of ocp' if solver is None else f'ocp {solver}'} solved "
            f"{text.counted(count, 'point')} of this sweep, and this version may give other results. "
            "Use --restart to solve every point again."
            for solver, count in counts.items()
            if solver != self._origin["version"]
        ]

    def missing_totals_notices(self, planned: Iterable[Values]) -> list[str]:
        count = sum(point.cost is not None and point.totals is None for point in filter(None, map(self.find, planned)))
        notice = (
            f"{self._path}: infections, deaths and the other totals were not recorded for "
            f"{text.counted(count, 'point')}, so those cells are empty. Use --restart to fill them."
        )
        return [notice] * bool(count)

    def add(self, point: Point) -> None:
        line = to_json({"key": self._key(dict(point.values)), **self._origin, "point": point}, indent=None)
        content = (self._prefix + line).encode()
        try:
            with uninterrupted():
                if self._overwrite:
                    self._file.truncate(0)
                while content:
                    content = content[self._file.write(content) :]
        except OSError as error:
            raise unwritable(self._path, error) from error
        self._prefix, self._overwrite = "", False

    def _key(self, values: Values) -> str:
        return json.dumps([values, self._sampled], sort_keys=True)


def _read(path: Path, fingerprint: str, restart: bool) -> tuple[dict[str, Any], bytes]:
    """The header and the lines to resume from. Raises ScenarioError if this sweep may not use the file."""
    try:
        content = path.read_bytes()
    except OSError as error:
        if isinstance(error, FileNotFoundError) and not path.is_symlink():
            return {}, b""
        raise unwritable(path, error) from error
    first, _, lines = content.partition(b"\n")
    if content and not first.startswith(b'{"format":'):
        raise ScenarioError(f"{path}: ocp did not write this. Move it, or choose another folder.")
    if restart or not lines:
        return {}, b""
    try:
        header = json.loads(first)
    except ValueError:
        raise ScenarioError(f"{path}:1: this line is damaged. Discard the sweep's points with --restart.") from None
    if header["format"] != FORMAT:
        raise ScenarioError(
            f"{path}: the format is {header['format']!r:.20}, and this version reads {FORMAT}. "
            "Upgrade ocp, or discard the sweep's points with --restart."
        )
    if header.get("scenario") != fingerprint:
        raise ScenarioError(
            f"{path.parent}: the sweep here is of another scenario, or the scenario has changed since. "
            "Choose another folder, or discard its points with --restart."
        )
    return header, lines


def _version() -> str:
    try:
        return version("epi-ocp")
    except PackageNotFoundError:  # a source tree that is not installed
        return "of unknown version"


def _fingerprint(scenario: Scenario) -> str:
    """A digest of the scenario as solved, with its tables."""
    digest = hashlib.sha256()
    for name, content in sorted(scenario.export().items()):
        digest.update(name.encode() + hashlib.sha256(content).digest())
    return digest.hexdigest()
