"""Epidemic scenarios: their keys, mistakes in them, overrides and export."""

import copy
import dataclasses
import pickle
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import ocp
from ocp import ScenarioError
from ocp.model.network import Limit, RegionControl
from ocp.scenario import parse_value
from ocp.settings import Settings

SCENARIOS = Path(__file__).resolve().parents[2] / "scenarios"

FILE = """\
model: sir
horizon: 600
regions:
  - name: home
    population: 1e7
    beta: 0.145
    gamma: 0.1
    testing: optimize
  - {name: abroad, population: 2e7, beta: 0.2, gamma: 0.1, initial: {I: 1000}}
travel:
  weights:
    - [0.98, 0.02]
    - [0.01, 0.99]
cost: {test: 5, positive: 100, death: 1e6, fatality_removed: 1e-3, fatality_infectious: 1e-3}
"""
FULL = {
    "format": 1,
    "model": "seir_vaccination",
    "horizon": 365,
    "incidence": "density",
    "compatriot_contacts": False,
    "defaults": {"sigma": 0.25, "gamma": {"unvaccinated": 0.16, "vaccinated": 0.2}, "beta": 0.3},
    "regions": [
        {
            "name": "St. Louis",
            "population": 5000,
            "beta": {"uu": 0.32, "uv": 0.19, "vu": 0.1, "vv": 0.06},
            "vaccination": "optimize",
            "max_vaccination": 0.01,
            "initial": {"I": 20, "S_v": 1000, "E_v": 3, "I_v": 5},
            "testing": [[50, 400, 0.5], [10, 20, 1]],
            "cost": {"test": 35, "fatality_removed": {"vaccinated": 0}},
            "limits": {"infectious": 25, "doses_total": 0},
        },
        {"name": "St", "population": 2000, "testing": "optimize", "max_testing": 0, "test_sensitivity": 0.9},
        {"name": "01089", "population": 1000, "vaccination": 0.003, "gamma": {"vaccinated": 0.4}},
    ],
    "travel": {
        "flows": [[7, 50, 0], [0, 0, 100], [10, 20, 0]],
        "susceptible": 1,
        "infectious": {"unvaccinated": 0.5, "vaccinated": [[1, 0, 0], [0, 1, 0], [0, 0, 1]]},
    },
    "cost": {"test": 20, "dose": 3, "death": 5e6, "fatality_removed": 0.005, "fatality_infectious": 0.004},
    "limits": {"tests_per_day": 100},
    "solver": {"method": "condensed", "intervals": 50, "tolerance": 1e-7, "max_iterations": 0, "time_limit": 9},
}


@pytest.fixture
def load_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load_text(content, overrides=None):
        Path("s.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return ocp.load("s.yaml", overrides)

    return load_text


def assert_same(first, second):
    np.testing.assert_equal(dataclasses.asdict(first.model), dataclasses.asdict(second.model))
    assert (first.name, first.settings) == (second.name, second.settings)


def exported(scenario, folder):
    for name, content in scenario.export().items():
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_bytes(content)
    return ocp.load(folder / "scenario.yaml")


def test_every_key_reaches_the_network():
    scenario = ocp.load(FULL)
    net = scenario.model
    assert (net.names, net.incidence, net.compatriot_contacts) == (("St. Louis", "St", "01089"), "density", False)
    assert net.initial[..., 0].tolist() == [[3972, 1000], [0, 3], [20, 5], [0, 0]]
    assert net.beta[..., 0].tolist() == [[0.32, 0.19], [0.1, 0.06]] and (net.beta[..., 1:] == 0.3).all()
    assert net.gamma.tolist() == [[0.16] * 3, [0.2, 0.2, 0.4]] and (net.sigma == 0.25).all()
    assert net.testing == (
        RegionControl(schedule=((10, 20, 1), (50, 365, 0.5))),
        RegionControl(True, 0),
        RegionControl(),
    )
    assert net.vaccination == (RegionControl(True, 0.01), RegionControl(), RegionControl(schedule=((0, 365, 0.003),)))
    assert net.test_sensitivity.tolist() == [1, 0.9, 1]
    assert (net.test.tolist(), net.positive.tolist(), net.dose.tolist()) == ([35, 20, 20], [0] * 3, [3] * 3)
    assert net.fatality_removed.tolist() == [[0.005] * 3, [0, 0.005, 0.005]]
    assert (net.fatality_infectious == 0.004).all() and (net.death == 5e6).all()
    assert net.paying.tolist() == [True, True, False]
    assert net.limits == (Limit("tests_per_day", 100), Limit("doses_total", 0, 0), Limit("infectious", 25, 0))
    assert scenario.settings == Settings("condensed", 50, 1e-7, 0, 9)
    assert (scenario.name, scenario.notices) == ("scenario", ())


def test_travel_by_stage_and_status():
    net = ocp.load(FULL).model
    np.testing.assert_allclose(net.weights, [[0.99, 0.01, 0], [0, 0.95, 0.05], [0.01, 0.02, 0.97]])
    np.testing.assert_allclose(net.infectious_weights[0], (net.weights + np.eye(3)) / 2)
    assert np.array_equal(net.infectious_weights[1], np.eye(3))
    assert all(weights is net.weights for weights in net.susceptible_weights)
    still = ocp.load(FULL, {"travel.susceptible": 0}).model
    assert still.susceptible_weights[0] is still.susceptible_weights[1] is still.infectious_weights[1]


def test_who_pays(load_text):
    assert load_text(FILE).model.paying.tolist() == [True, False]
    assert load_text(FILE, {"regions.home.testing": 0.5}).model.paying.tolist() == [True, True]
    assert load_text(FILE, {"cost.regions": ["abroad"]}).model.paying.tolist() == [False, True]


@pytest.mark.parametrize(
    "name", ["NO", "01000", "1e5", "1.10", "true", "12:30", "2020-01-01", "=1+1", "<b>x</b>", "Åre"]
)
def test_names_stay_as_written(load_text, tmp_path, name):
    scenario = load_text(FILE.replace("name: home", f"name: {name}"))
    assert scenario.model.names == (name, "abroad")
    assert_same(exported(scenario, tmp_path / "out"), scenario)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends(load_text, encoding, end):
    text = FILE.replace("home", "Åre")
    assert_same(load_text(text.replace("\n", end).encode(encoding)), load_text(text))


def test_anchors_and_merges(load_text):
    text = FILE.replace("- name: home", "- &first\n    name: home").replace("gamma: 0.1, ", "<<: *first, testing: 0, ")
    assert_same(load_text(text), load_text(FILE))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gamma: 0.1\n", "gama: 0.1\n", 's.yaml:7: regions.home.gama: unknown key. Did you mean "gamma"?'),
        (
            "beta: 0.145",
            "beta: -0.145",
            "s.yaml:6: regions.home.beta: -0.145 is negative. Give a number of at least 0.",
        ),
        ("beta: 0.145", "beta: 0,145", 's.yaml:6: regions.home.beta: "0,145" is not a plain number.'),
        ("beta: 0.145", "beta:", "s.yaml:6: regions.home.beta: the value is missing."),
        ("beta: 0.145", "beta: .nan", 's.yaml:6: regions.home.beta: ".nan" does not fit here.'),
        ("beta: 0.145", "beta: {uu: 1}", "s.yaml:6: regions.home.beta: only the model seir_vaccination"),
        ("    beta: 0.145\n", "", 's.yaml:4: regions.home: the key "beta" is missing.'),
        ("beta: 0.145", "gamma: 0.145", "s.yaml:7: gamma: this key is repeated from line 6."),
        ("2e7", "20,000", "s.yaml:9: regions.abroad.000: unknown key. A comma ends a value here"),
        ("1e7", "0", "s.yaml:5: regions.home.population: 0 is too small."),
        ("I: 1000", "I: 3e7", "s.yaml:9: regions.abroad.initial.I: 30,000,000 people in the initial compartments"),
        ("I: 1000", "E: 5", "s.yaml:9: regions.abroad.initial.E: the model sir has no such compartment."),
        ("name: abroad", "name: home", 's.yaml:9: regions.home: two regions are named "home".'),
        ("0.01, 0.99", "0.01, 0.9", 's.yaml:13: travel.weights[2]: the weights of "abroad" sum to 0.91, not 1.'),
        ("0.01, 0.99", "-0.01, 1.01", "s.yaml:13: travel.weights[2][1]: -0.01 is negative."),
        ("0.01, 0.99", "1", "s.yaml:13: travel.weights[2]: this row has length 1"),
        ("  weights:", "  susceptible: [[1]]\n  weights:", "s.yaml:11: travel.susceptible: the matrix is 1 x 1"),
        ("  weights:", "  infectious: 60\n  weights:", "s.yaml:11: travel.infectious: the factor 60 sends 120.0%"),
        ("  weights:", "  flows: f.csv\n  weights:", "s.yaml:11: travel.flows: weights are given as well."),
        ("  weights:", "  susceptible: w.csv\n  weights:", 's.yaml:11: travel.susceptible: "w.csv" does not exist.'),
        ("optimize", "1.5", "s.yaml:8: regions.home.testing: 1.5 is too large."),
        ("optimize", "optimise", '"optimize"'),
        ("optimize", "[[0, 9, 1], [5, 20, 1]]", "s.yaml:8: regions.home.testing: a piece starts on day 5"),
        ("optimize", "[[9, 5, 1]]", "s.yaml:8: regions.home.testing[1]: it ends on day 5"),
        ("optimize", "[0, 5, 1]", "Give [start, end, level]."),
        ("optimize", "0.8\n    max_testing: 0.5", "s.yaml:8: regions.home.testing: the level 0.8 is above max_testing"),
        ("testing: optimize", "vaccination: 0.1", "s.yaml:8: regions.home.vaccination: the model sir has no"),
        ("I: 1000}", "I: 1000}, limits: {infectious: 999}", "s.yaml:9: regions.abroad.limits.infectious: the cap"),
        ("test: 5", "regions: [hom]", 's.yaml:14: cost.regions[1]: there is no region "hom". Did you mean "home"?'),
        ("test: 5", "test:5", "Put a space after the colon."),
        ("model: sir", "model: seir", 's.yaml:4: regions.home: the key "sigma" is missing.'),
        ("model: sir", "model: sirr", 's.yaml:1: model: "sirr" is not a model. Did you mean "sir"?'),
        ("model: sir", "modle: sir", 's.yaml:1: modle: unknown key. Did you mean "model"?'),
        ("model: sir", "format: 2\nmodel: new", "s.yaml:1: format: this ocp reads format 1, not 2. Upgrade"),
        ("600", "1e6", "s.yaml:2: horizon: 1000000 is too large."),
        ("600", "600\nsolver: {intervals: 2.5}", "s.yaml:3: solver.intervals: 2.5 is not whole."),
        ("600", "!!python/name:math.pi ''", "s.yaml:2: the tag"),
        ("600", "600\n---\nmodel: sir", "s.yaml:3: a second document"),
        ("600", "&a [*a]", "s.yaml:2: *a refers to nothing complete."),
        ("600", "\x07", "s.yaml:2: there is a control character here."),
        ("  weights:", "\tweights:", "Indent with spaces, not tabs."),
        ("0.98, 0.02]", "0.98, 0.02", "s.yaml:13: not valid YAML"),
        pytest.param("600", "[" * 99 + "]" * 99, "s.yaml:2: nested more than 20 deep.", id="nesting"),
        pytest.param(FILE, "# nothing\n", "s.yaml: this file is empty", id="empty"),
        pytest.param(FILE, "name,population\n", "s.yaml: this file holds no keys", id="table"),
    ],
)
def test_a_mistake_is_one_line_with_its_place(load_text, old, new, message):
    assert old in FILE
    with pytest.raises(ScenarioError) as caught:
        load_text(FILE.replace(old, new))
    assert message in str(caught.value) and "\n" not in str(caught.value)


def test_aliases_cannot_multiply_without_end(load_text):
    levels = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12)]
    with pytest.raises(ScenarioError, match="more than 2,000,000 values, aliases included"):
        load_text("\n".join(["a0: &a0 [1]", *levels]))


def test_a_missing_file_or_a_folder(load_text):
    load_text(FILE)
    with pytest.raises(ScenarioError, match=r'^s\.yml: this file does not exist\. Did you mean "s\.yaml"'):
        ocp.load("s.yml")
    with pytest.raises(ScenarioError, match="is a folder"):
        ocp.load(".")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"limits.infectious": 24}, "below the 25 people infectious in the paying regions"),
        ({"regions.St. Louis.max_vaccination": None}, "Add max_vaccination"),
        ({"cost.fatality_infectious": {"vaccinated": 0.1}}, "the other status has no value"),
        ({"defaults.sigma": {"vaccinated": 1}}, 'the key "sigma.unvaccinated" is missing'),
        ({"regions": [{"name": "r", "population": 1}] * 4001}, "over the limit of 4,000"),
        ({"cost.tset": 1}, '^override: cost.tset: unknown key. Did you mean "test"'),
        ({"cots.test": 1}, '^override: cots: unknown key. Did you mean "cost"'),
        ({"regions.St. Luis.beta": 1}, 'no region "St. Luis". Did you mean "St. Louis"'),
        ({"regions.St.bta": 1}, 'regions.St.bta: unknown key. Did you mean "beta"'),
        ({"regions.St.beta.ux": 1}, "regions.St.beta.ux: unknown key"),
        ({"cost.test.x": 1}, 'test is 20, which has no key "x"'),
        ({"cost.": 1}, "this is not a key"),
        ({"cost.test": True}, "true does not fit here"),
        ({"cost.test": np.nan}, "nan is not a number"),
    ],
)
def test_refused_values(overrides, message):
    with pytest.raises(ScenarioError, match=message):
        ocp.load(FULL, overrides)


@pytest.mark.parametrize(
    ("overrides", "notice"),
    [
        ({"defaults.gamma": 1}, "s.yaml (override): defaults.gamma: this has no effect"),
        ({"defaults.sigma": 1}, "the model sir has no exposed stage"),
        ({"limits.doses_total": 1}, "the model sir has no vaccination"),
        ({"cost.death": None}, "infections cost nothing"),
        ({"cost.regions": ["abroad"]}, "nobody pays for the optimised controls of home"),
        ({"travel": None}, "nobody travels"),
        ({"travel": {"flows": [[0.9, 0.1], [0.1, 0.9]]}}, "If they are shares, use weights"),
    ],
)
def test_what_has_no_effect_is_said(load_text, overrides, notice):
    (only,) = load_text(FILE, overrides).notices
    assert notice in only


def test_overrides_leave_the_original_alone():
    source = copy.deepcopy(FULL)
    overrides = {
        "cost.test": np.float32(2),
        "regions.St. Louis.beta.uu": 0.5,
        "regions.St.beta.vv": 0.1,
        "regions.01089.initial.I": np.int64(4),
        "defaults.sigma.vaccinated": 0.5,
        "limits.tests_per_day": None,
        "solver.time_limit": 3,
    }
    original = ocp.load(source)
    changed = original.with_overrides(overrides)
    assert_same(changed, ocp.load(source, overrides))
    assert source == FULL
    assert_same(original.with_overrides({}), ocp.load(FULL))
    net = changed.model
    assert net.test.tolist() == [35, 2, 2] and net.initial[2, 0, 2] == 4 and net.sigma[:, 0].tolist() == [0.25, 0.5]
    assert net.beta[..., 0].tolist() == [[0.5, 0.19], [0.1, 0.06]]
    assert net.beta[..., 1].tolist() == [[0.3, 0.3], [0.3, 0.1]]
    assert len(net.limits) == 2 and changed.settings.time_limit == 3


def test_an_override_does_not_reach_through_an_alias(load_text):
    text = FILE.replace("testing: optimize", "initial: &seed {I: 5}").replace("{I: 1000}", "*seed")
    assert load_text(text, {"regions.home.initial.I": 9}).model.initial[1, 0].tolist() == [9, 5]


def test_a_scenario_with_tables_needs_no_disk_once_loaded(tmp_path):
    shutil.copytree(SCENARIOS, tmp_path / "copy")
    scenario = pickle.loads(pickle.dumps(ocp.load(tmp_path / "copy/own_tables.yaml")))
    shutil.rmtree(tmp_path / "copy")
    changed = scenario.with_overrides({"regions.West Lakes.beta": 0.4, "regions.overrides.Eastport.initial.I": 7})
    assert changed.model.beta.ravel().tolist() == [0.32, 0.135, 0.12, 0.4]
    assert changed.model.initial[1:3, 0, 0].tolist() == [300, 7]
    assert list(changed.export()) == ["scenario.yaml", "inputs/regions.csv", "inputs/flows.csv"]
    assert_same(exported(changed, tmp_path / "out"), changed)
    with pytest.raises(ScenarioError, match=r'no region "West. Lakes". Did you mean "West Lakes"'):
        scenario.with_overrides({"regions.West. Lakes.beta.uu": 0.4})
    with pytest.raises(ScenarioError, match="was not read with this scenario"):
        scenario.with_overrides({"travel.flows": "other.csv"})


def test_export_is_exact_and_stable(tmp_path):
    scenario = ocp.load(FULL, {"cost.test": 0.1 + 0.2, "limits.tests_total": np.inf})
    again = exported(scenario, tmp_path)
    assert_same(again, scenario)
    assert again.export() == scenario.export()
    assert ocp.load(dict(reversed(FULL.items()))).export() == ocp.load(FULL).export()


def test_tables_of_one_name_stay_apart_in_an_export(tmp_path):
    for folder, content in (("a", "1,0,0\n0,1,0\n0,0,1"), ("b", "0,1,0\n0,1,0\n0,0,1")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "w.csv").write_text(content)
    scenario = ocp.load(FULL, {"travel.susceptible": tmp_path / "a/w.csv", "travel.infectious": tmp_path / "b/w.csv"})
    assert_same(exported(scenario, tmp_path / "out"), scenario)


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.csr_array])
def test_a_large_matrix_from_python_is_exported_as_a_table(tmp_path, form):
    flows = np.random.default_rng(0).choice([0, 1.234, 1e-7, 5], (60, 60))
    regions = [{"name": number, "population": np.float64(1e4)} for number in range(60)]
    scenario = ocp.load(FULL, {"regions": regions, "travel": {"flows": form(flows)}})
    assert scenario.model.weights[3, 4] == flows[3, 4] / 1e4
    assert list(scenario.export()) == ["scenario.yaml", "inputs/flows.txt"]
    assert_same(exported(scenario, tmp_path), scenario)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e7", 1e7),
        ("10", 10),
        ("-0.5", -0.5),
        ("NO", "NO"),
        ("01000", "01000"),
        ("'5'", "5"),
        ("false", False),
        ("null", None),
        ("[[0, 1e2, 1]]", [[0, 100.0, 1]]),
        ("{I: 5}", {"I": 5}),
        ("x**2 + u", "x**2 + u"),
    ],
)
def test_parse_value(text, value):
    assert repr(parse_value(text)) == repr(value)


def test_parse_value_refuses_broken_yaml():
    with pytest.raises(ScenarioError, match="Check its brackets"):
        parse_value("[1, 2")


def test_values_of_any_kind_never_crash():
    def paths(node, prefix=()):
        for key, item in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
            yield (*prefix, key)
            yield from paths(item, (*prefix, key))

    rng, everywhere = random.Random(3), list(paths(FULL))
    junk = [
        None,
        "",
        "x",
        -1,
        0,
        1e308,
        10**400,
        np.inf,
        True,
        [],
        [[]],
        [None],
        {},
        {1: 2},
        np.ones((3, 3, 3)),
        b"x",
        1j,
    ]
    refused = 0
    for _ in range(1000):
        node = source = copy.deepcopy(FULL)
        *parents, last = rng.choice(everywhere)
        for key in parents:
            node = node[key]
        node[last] = rng.choice(junk)
        try:
            ocp.load(source, {"regions.St.beta.uu": 1, "cost.test": 2} if rng.random() < 0.3 else None).export()
        except ScenarioError as error:
            assert str(error).isprintable()
            refused += 1
    assert 500 < refused < 1000
