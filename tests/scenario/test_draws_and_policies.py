"""Tables of draws and of policies, as people write them."""

from pathlib import Path

import pytest

import ocp
from ocp.results.folder.policy_table import read_given_policy, read_pieces
from ocp.scenario.samples import sample_points

TWO_COUNTRY = ocp.load(Path(__file__).resolve().parents[2] / "scenarios/two_country.yaml")
CUSTOM = {
    "model": "custom",
    "horizon": {"min": 1, "max": 5},
    "states": {"x": {"initial": 0}},
    "controls": {"u": {"min": -1, "max": 1}, "U": {"min": 1, "max": 2}},
    "parameters": {"k": 1, "K": 2, "rate": 3},
    "dynamics": {"x": "k*u + K*U*rate"},
    "running_cost": "x",
}


@pytest.fixture
def file(tmp_path):
    def file(content):
        (tmp_path / "t.csv").write_text(content)
        return tmp_path / "t.csv"

    return file


def test_draws_in_any_letter_case_with_other_columns(file):
    notices = []
    content = "Draw;Cost.Test;REGIONS.HOME.INITIAL.i;log.lik;regions.home.testing;note\n"
    content += "1;4,5;2;-3;0,5;\n2;5;3;NA;optimize;x\n"
    assert sample_points(file(content), notices, TWO_COUNTRY) == [
        {"cost.test": 4.5, "regions.home.initial.I": 2, "regions.home.testing": 0.5},
        {"cost.test": 5, "regions.home.initial.I": 3, "regions.home.testing": "optimize"},
    ]
    assert 'ignored: "log.lik", "note"' in notices[0]


def test_totals_and_results_are_not_draws(file):
    notices = []
    points = sample_points(file("draw,cost.test,cost\n1,4,70\n2,5,80\nTotal,9,150\n"), notices, TWO_COUNTRY)
    assert points == [{"cost.test": 4}, {"cost.test": 5}]
    assert "t.csv:4: this row is taken for a total" in notices[1]


def test_letter_case_still_tells_two_parameters_apart(file):
    points = sample_points(file("parameters.K,parameters.k,Parameters.RATE\n1,2,3\n"), [], ocp.load(CUSTOM))
    assert points == [{"parameters.K": 1, "parameters.k": 2, "parameters.rate": 3}]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("cost.tset\n5\n", 't.csv:1: cost.tset: unknown key. Did you mean "test"'),
        ("cots.test,horizon\n5,9\n", 't.csv:1: cots.test: .* Did you mean "cost.test"'),
        ("cost_test,horizon\n5,9\n", 't.csv:1: cost_test: .* Did you mean "cost.test"'),
        ("gamma,horizon\n5,9\n", 't.csv:1: gamma: .* Did you mean "defaults.gamma"'),
        ("regions.hom.beta\n0.2\n", 't.csv:1: .* no region "hom". Did you mean "home"'),
        ("cost.test,Cost.Test\n5,6\n", "t.csv:1: two columns"),
        ("a,b\n5,6\n", 't.csv:1: this is not a row of keys: "a", "b"'),
        ("cost.test\n-5\n", "t.csv:2: .* -5 is negative"),
        ("cost.test\n5\n6\nNA\n", 't.csv:4: cost.test: "NA" is not a number'),
        ("cost.test\n5\n#N/A\n6\n", 't.csv:3: cost.test: "#N/A" is a spreadsheet'),
        ('regions.home.testing\n"[[1,2"\n', "t.csv:2: regions.home.testing: .* not a YAML value"),
    ],
)
def test_refused_draws(file, content, message):
    with pytest.raises(ocp.ScenarioError, match=message):
        sample_points(file(content), [], TWO_COUNTRY)


def test_a_policy_may_list_only_its_windows(file):
    notices = []
    content = "Control,Start,End,Value,Why\nTesting [Home],200,300,0.5,\ntesting[home],77,119,1,wave\n"
    policy = read_given_policy(file(content), TWO_COUNTRY, notices)
    assert policy.pieces == {
        "testing[home]": (
            (0, 77, "min", 0),
            (77, 119, "max", 1),
            (119, 200, "min", 0),
            (200, 300, "interior", 0.5),
            (300, 600, "min", 0),
        )
    }
    assert 'the column "Why"' in notices[0] and "0 is taken wherever no row gives testing[home]" in notices[1]


def test_a_free_horizon_ends_with_the_last_row(file):
    policy = read_given_policy(file("control,start,end,value\nU,0,3,2\n"), ocp.load(CUSTOM), [])
    assert policy.pieces == {"u": ((0, 3, "interior", 0),), "U": ((0, 3, "max", 2),)}


def test_a_gap_is_refused_where_zero_is_out_of_bounds_or_the_policy_was_saved(file):
    path = file("control,start,end,value\nU,1,3,2\n")
    with pytest.raises(ocp.ScenarioError, match=r"t.csv: no row gives U from 0 to 1, and 0 is out of its bounds"):
        read_given_policy(path, ocp.load(CUSTOM), [])
    with pytest.raises(ocp.ScenarioError, match=r"t.csv:2: .* leaves a gap"):
        read_pieces(path, [])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("testing[hom],0,600,1", r't.csv:2: "testing\[hom\]" is not a control .* Did you mean "testing\[home\]"'),
        ("testing[home],0,600,2", "t.csv:2: 2.0 is out of bounds"),
        ("testing[home],0,700,1", "t.csv:2: .* past the horizon"),
        ("testing[home],-5,600,1", "t.csv:2: .* before time 0"),
        ("testing[home],0,50,1\nTESTING[HOME],40,60,1", "t.csv:3: .* overlaps"),
        ("#REF!,0,600,1", "t.csv:2: control: .* spreadsheet"),
    ],
)
def test_refused_policies(file, row, message):
    with pytest.raises(ocp.ScenarioError, match=message):
        read_given_policy(file(f"control,start,end,value\n{row}\n"), TWO_COUNTRY, [])
