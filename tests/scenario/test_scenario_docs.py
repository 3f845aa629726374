"""The reference page, the JSON Schema and the examples agree with the code."""

import json
import re
import shutil
from pathlib import Path

import pytest

import ocp
from ocp.scenario.custom.expressions import FUNCTIONS
from ocp.scenario.examples import example_files, example_names
from ocp.scenario.formats import json_schema
from ocp.scenario.parsing import sizes
from ocp.scenario.schema import CUSTOM, EPIDEMIC

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs/scenario.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)


def test_the_schema_is_current():
    saved = json.loads((ROOT / "docs/scenario.schema.json").read_text(encoding="utf-8"))
    assert saved == json_schema(), "run: python -m ocp.scenario > docs/scenario.schema.json"


@pytest.mark.parametrize("block", BLOCKS, ids=lambda block: block.split()[1])
def test_scenarios_on_the_page_load_without_a_notice(tmp_path, block):
    shutil.copytree(ROOT / "scenarios/own_tables", tmp_path / "own_tables")
    (tmp_path / "page.yaml").write_text(block, encoding="utf-8")
    assert ocp.load(tmp_path / "page.yaml").notices == ()


def test_the_page_names_every_key_function_and_limit():
    def keys(node):
        if isinstance(node, dict):
            yield from node.get("properties", ())
        for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
            yield from keys(child)

    words = {word for own in (EPIDEMIC, CUSTOM) for key in keys(own.json_schema()) for word in key.split(".")} | set(
        FUNCTIONS
    )
    assert {word for word in words if f"`{word}`" not in PAGE} == set()
    limits = {name: limit for name, limit in vars(sizes).items() if isinstance(limit, int)}
    written = {f"{limit // 10**6} MB" if name.endswith("BYTES") else f"{limit:,}" for name, limit in limits.items()}
    assert {text for text in written if text not in PAGE.partition("## Limits on size")[2]} == set()


@pytest.mark.parametrize("name", example_names())
def test_an_example_loads_from_its_own_files(tmp_path, name):
    for path, content in example_files(name).items():
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_bytes(content)
    scenario = ocp.load(tmp_path / f"{name}.yaml")
    assert (scenario.name, scenario.notices) == (name, ())


def test_an_unknown_example():
    with pytest.raises(ocp.ScenarioError, match='Did you mean "two_country"'):
        example_files("two_countries")


@pytest.mark.skipif(not (ROOT.parent / "shared").is_dir(), reason="the reference scenarios in ../shared are absent")
@pytest.mark.parametrize("name", ["two_country", "critical_home", "sealed_border", "five_regions", "hospital_cap"])
def test_examples_have_the_numbers_of_the_references(name):
    ours, reference = (ocp.load(folder / f"scenarios/{name}.yaml") for folder in (ROOT, ROOT.parent / "shared"))
    assert ours.export() == reference.export()
