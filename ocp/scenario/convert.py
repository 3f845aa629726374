"""A scenario of a built-in model as a `model: compartments` file to edit."""

from __future__ import annotations

from ocp.errors import ScenarioError
from ocp.model.network import Network
from ocp.model.presets import editable_preset
from ocp.scenario.compartments.writing import describe
from ocp.scenario.export import export_files
from ocp.scenario.loading import Scenario

_HEAD = """\
# The built-in model {model}, written out as compartments. docs/compartments.md explains each key.
# A region's own parameters win over those under `parameters`.
"""
_COMPATRIOTS = "# The terms with a matrix named compatriots hold for one group only. Remove them if you add groups.\n"


def convert(scenario: Scenario) -> dict[str, bytes]:
    """The files of a folder with the same model: scenario.yaml, and tables under inputs/."""
    network, source = scenario.model, scenario._source.data
    if not isinstance(network, Network):
        raise ScenarioError(
            f"{scenario.name}: the model {source['model']} is not a built-in one, so it is written out already. "
            "Edit its file."
        )
    document, tables = describe(editable_preset(network))
    document["name"] = f"{scenario.name}_compartments"
    if "solver" in source:
        document["solver"] = source["solver"]
    if "map" in source:
        document["map"], file = source["map"], source["map"]["file"]
        tables = {**tables, file: scenario._source.tables[file]}
    files = export_files(document, tables)
    head = _HEAD.format(model=network.model) + ("" if network.compatriot_contacts else _COMPATRIOTS)
    return files | {"scenario.yaml": head.encode() + files["scenario.yaml"]}
