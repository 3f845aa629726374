"""The record of finished points, from which a sweep resumes.

The first line identifies the scenario. Each later line is one point, appended as it ends, so a kill can cut short
only the last.
"""

from __future__ import annotations

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ocp.errors import ScenarioError
from ocp.interrupts import uninterrupted
from ocp.report.folder import unwritable
from ocp.report.restore import arcs_from, record
from ocp.report.summary import FORMAT, to_json
from ocp.scenario import Scenario
from ocp.sweeps.design import Values
from ocp.sweeps.result import Point

NAME = "sweep_journal.jsonl"


class Journal:
    """Points are known by their values, so a grid that is widened or reordered keeps those that it had."""

    def __init__(self, folder: Path, scenario: Scenario, *, sampled: bool, restart: bool) -> None:
        self._path, self._sampled = folder / NAME, sampled
        self._header = {"format": FORMAT, "scenario": _fingerprint(scenario)}
        self._known: dict[str, Point] = {}
        self._opening = to_json(self._header, indent=None)  # what must precede the next point
        self._mode = "w"
        if os.path.lexists(self._path):
            self._read(restart)

    def find(self, values: Values) -> Point | None:
        point = self._known.get(self._key(values))
        return point and replace(point, values=values)

    def add(self, point: Point) -> None:
        line = to_json({"key": self._key(dict(point.values)), "point": point}, indent=None)
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with uninterrupted(), self._path.open(self._mode, encoding="utf-8") as file:
                file.write(self._opening + line)
        except OSError as error:
            raise unwritable(self._path, error) from error
        self._opening, self._mode = "", "a"

    def _key(self, values: Values) -> str:
        return json.dumps([values, self._sampled], sort_keys=True)

    def _read(self, restart: bool) -> None:
        try:
            content = self._path.read_bytes()
        except OSError as error:
            raise unwritable(self._path, error) from error
        first, _, rest = content.partition(b"\n")
        if content and not first.startswith(b'{"format":'):
            raise ScenarioError(f"{self._path}: ocp did not write this. Move it, or choose another folder.")
        if restart or not rest:
            return
        if first.strip() != self._opening.strip().encode():
            raise ScenarioError(
                f"{self._path.parent}: the sweep here is of another scenario, or the scenario has changed since. "
                "Choose another folder, or discard its points with --restart."
            )
        for line in rest.splitlines():
            with suppress(ValueError, KeyError, TypeError):  # a line that was cut short; its point is solved again
                entry = json.loads(line)
                self._known[entry["key"]] = replace(
                    record(Point, entry["point"]), arcs=arcs_from(entry["point"]["arcs"])
                )
        self._opening, self._mode = "" if content.endswith(b"\n") else "\n", "a"


def _fingerprint(scenario: Scenario) -> str:
    """A digest of the scenario as solved, with its tables."""
    digest = hashlib.sha256()
    for name, content in sorted(scenario.export().items()):
        digest.update(name.encode() + hashlib.sha256(content).digest())
    return digest.hexdigest()
