import json

import pytest
from cases import shipped, solved
from commandline import TWO_COUNTRY, invoke

import ocp


def policy_file(path, start, end):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"control,start,end,value\ntesting[home],{start},{end},1\n")
    return path


def simulated(tmp_path, *files, changes=()):
    options = [word for file in files for word in ("--policy", file)]
    done = invoke("simulate", TWO_COUNTRY, *options, *changes, "--json", "--no-report", "--out", tmp_path / "out")
    return json.loads(done.stdout) if done.exit_code == 0 else done.stderr


def test_policies_are_set_beside_each_other_and_the_baselines(tmp_path):
    files = policy_file(tmp_path / "early.csv", 0, 30), policy_file(tmp_path / "peak.csv", 77, 121)
    summary, alone = simulated(tmp_path, *files), [simulated(tmp_path, file) for file in files]
    for one, own in zip(summary["policies"].values(), alone, strict=True):
        assert one == {key: own[key] for key in ("cost", "feasible", "arcs", "limits", "outcome", "warnings")}
    assert (list(summary["policies"]), summary["cost"]) == (["early", "peak"], alone[1]["cost"])
    assert summary["baselines"] == pytest.approx(solved("two_country").baselines, rel=1e-9)
    limited = simulated(tmp_path, *files, changes=["--set", "limits.tests_total=7e6"])
    assert limited["cost"] == pytest.approx(alone[0]["cost"])
    assert limited["warnings"][0].startswith("peak: This policy exceeds")


def test_files_of_one_name_are_named_by_their_folders(tmp_path):
    files = [policy_file(tmp_path / name / "policy.csv", 0, 30) for name in "ab"]
    assert list(simulated(tmp_path, *files)["policies"]) == ["a", "b"]
    assert "given twice" in simulated(tmp_path, files[0], files[0])


def test_a_bad_policy_is_named():
    with pytest.raises(ocp.ScenarioError, match=r"^empty: testing\[home\] is missing"):
        ocp.simulate(shipped("two_country"), {"best": solved("two_country").policy, "empty": ocp.Policy({})})
