"""A scenario: loaded from a file or a dict, changed by overrides, and written out again."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocp.errors import ScenarioError
from ocp.model.builder import Compartments
from ocp.model.compartments import CompartmentModel
from ocp.model.network import Network
from ocp.scenario.builtin.epidemic import build_network
from ocp.scenario.export import export_files
from ocp.scenario.formats import validate
from ocp.scenario.headers import key_of_header
from ocp.scenario.overrides import apply_overrides
from ocp.scenario.parsing.document import parse_document
from ocp.scenario.parsing.files import Inputs, decode, read_bytes, unpack
from ocp.scenario.parsing.places import Place, shown
from ocp.scenario.parsing.sizes import MAX_SCENARIO_BYTES
from ocp.settings import Settings
from ocp.structs import struct

if TYPE_CHECKING:
    from ocp.model.problem import Problem
    from ocp.scenario.outlines import Outlines


@struct
class _Source:
    """All that is needed to build a scenario again without a disk."""

    data: dict[str, Any]  # checked, and never changed in place
    root: Place
    tables: dict[str, bytes]
    problem: Problem | None = None  # of a problem from Python, whose expressions `data` leaves out


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked problem with its solver settings. `notices` tell what was assumed or left out in reading it."""

    name: str
    model: Network | CompartmentModel | Problem = field(repr=False)
    settings: Settings
    notices: tuple[str, ...]
    _source: _Source = field(repr=False)
    outlines: Outlines | None = field(default=None, repr=False)  # from the key `map`, by region

    @classmethod
    def from_problem(cls, problem: Problem) -> Scenario:
        """The problem as it stands now; later changes to it do not reach the scenario."""
        statement = problem.statement()
        # Enough of a custom scenario to check overrides of the name, the parameters and the solver.
        outline = {"name": problem.name, "model": "custom", "horizon": 1, "states": {}, "controls": {}, "dynamics": {}}
        return _build({**outline, "parameters": statement.parameters}, Place(""), Inputs(None), [], problem)

    @classmethod
    def from_compartments(cls, builder: Compartments) -> Scenario:
        """The model as it stands now, as the `model: compartments` scenario that `export` writes."""
        from ocp.scenario.compartments.writing import describe

        document, tables = describe(builder)
        return _build(document, Place(""), Inputs(None, tables), [])

    def with_overrides(self, overrides: Mapping[str, Any]) -> Scenario:
        """A scenario with dotted keys changed, such as {"cost.test": 10}. It reads no file."""
        source = self._source
        data, problem = source.data, source.problem
        chosen = [f"parameters.{one.name}." for one in problem.statement().chosen] if problem else []
        keys = [f"{key}." if "." in str(key) else str(key) for key in overrides]
        if not all(k.startswith(("name", "parameters.", "solver")) and not k.startswith(tuple(chosen)) for k in keys):
            data, problem = self._document(), None
        data, root = apply_overrides(data, source.root, overrides)
        return _build(data, root, Inputs(None, source.tables), [], problem, self.name)

    def key_of_header(self, header: str, place: Place) -> str | None:
        """The dotted key that a table's header names in any letter case, or None if it is about something else."""
        return key_of_header(header, self._source.data, _regions(self.model), place)

    def export(self) -> dict[str, bytes]:
        """The files of a folder that loads anywhere to the same numbers: scenario.yaml, and tables under inputs/."""
        return export_files(self._document(), self._source.tables)

    def _document(self) -> dict[str, Any]:
        if self._source.problem is None:
            return self._source.data
        from ocp.scenario.custom.writing import describe

        return validate({**self._source.data, **describe(self._source.problem.statement())}, Place(""))


def load(source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario from a YAML or JSON file, or from a dict with the same keys.

    `overrides` maps dotted keys, such as "regions.home.beta", to values. Tables are found from the file's folder,
    or for a dict from the working directory. Raises ScenarioError, whose one line names the place and the cure.
    """
    notices: list[str] = []
    if isinstance(source, Mapping):
        data, root, folder, name = source, Place(""), Path(), "scenario"
    elif isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        data, root = _read(path, notices)
        folder, name = path.parent, Path(path.name.removesuffix(".gz")).stem
    else:
        raise ScenarioError(f"{shown(source)} is not a scenario. Give the path of a file, or a dict.")
    data, root = apply_overrides(data, root, overrides or {})
    return _build(data, root, Inputs(folder), notices, default_name=name)


def _read(path: Path, notices: list[str]) -> tuple[Mapping[str, Any], Place]:
    file = str(path)
    if "\n" in file or "\0" in file:
        raise Place("").error(f"{shown(file)} is not a path. Give the path of a file, or a dict.")
    content = unpack(read_bytes(path, Place(file), MAX_SCENARIO_BYTES), file, MAX_SCENARIO_BYTES)
    text = decode(content, file, notices)
    data, lines = parse_document(text, file)
    if not isinstance(data, dict):
        found = "holds no keys" if data else "is empty"
        raise Place(file).error(f"this file {found}, so it is not a scenario. Start from the one `ocp init` writes.")
    return data, Place(file, lines)


def _build(
    raw: Mapping[str, Any],
    root: Place,
    inputs: Inputs,
    notices: list[str],
    problem: Problem | None = None,
    default_name: str = "scenario",
) -> Scenario:
    data = validate(raw if raw.get("name") is not None else {**raw, "name": default_name}, root)
    model: Network | CompartmentModel | Problem
    if problem is not None:
        problem = problem.copy(data["parameters"])
        model = problem.copy()
    elif data["model"] == "custom":
        from ocp.scenario.custom.reading import build_problem

        model = build_problem(data, root)
    elif data["model"] == "compartments":
        from ocp.scenario.compartments.reading import build_compartments

        model = build_compartments(data, root, inputs, notices)
    else:
        model = build_network(data, root, inputs, notices)
    outlines = None
    if "map" in data:
        from ocp.scenario.outlines import read_outlines

        outlines = read_outlines(data["map"], root.at("map"), _regions(model), inputs, notices)
    source, settings = _Source(data, root, inputs.used, problem), Settings(**data.get("solver", {}))
    return Scenario(data["name"], model, settings, tuple(dict.fromkeys(notices)), source, outlines)


def _regions(model: Network | CompartmentModel | Problem) -> tuple[str, ...]:
    return model.names if isinstance(model, Network) else model.regions if isinstance(model, CompartmentModel) else ()
