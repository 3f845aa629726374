"""Equilibria, held to closed forms and to best responses through `ocp.solve`."""

import json
import pickle
from functools import cache

import numpy as np
import pytest
from cases import junctions, network, shipped, sir
from commandline import SCENARIOS, invoke

import ocp


@cache
def five_regions():
    return ocp.equilibrium(shipped("five_regions"))


def responding(scenario, solution, player):
    """The player's own problem, as a user would state it: it alone pays, and the others follow their schedules."""
    changes = {"cost.regions": [player]}
    for other in solution.players.keys() - {player}:
        pieces = solution.policy.pieces[f"testing[{other}]"]
        changes[f"regions.{other}.testing"] = [[one.start, one.end, one.value] for one in pieces if one.value] or 0
    return scenario.with_overrides(changes)


def game(cost, decide_every=5, per="region", **parameters):
    """Two regions whose costs depend on the controls alone. `2*visiting(u)` is the other's control."""
    model = sir(10, [1e4, 1e4], distancing={"max": 1, "per": per}, regions=["a", "b"], decide_every=decide_every)
    model.travel([[0.5, 0.5], [0.5, 0.5]])
    for name, values in parameters.items():
        model.parameter(name, values)
    model.minimize(cost)
    return model


def failure(*arguments, **options):
    with pytest.raises(ocp.SolveError) as caught:
        ocp.equilibrium(*arguments, **options)
    return caught.value.solution


def test_five_regions():
    solution = five_regions()
    assert solution.status == "equilibrium"
    assert junctions(solution, "testing[capital]") == pytest.approx([81.30, 160.13], abs=0.005)
    assert solution.cost == pytest.approx(170_104_053_167, rel=1e-7)
    assert sum(one.cost for one in solution.players.values()) == pytest.approx(solution.cost, rel=1e-9)
    cooperation = ocp.simulate(shipped("five_regions"), solution.baseline_policies["cooperation"])
    assert [one.cooperative_cost for one in solution.players.values()] == pytest.approx(
        sum(cooperation.outcome.cost_parts.values()), rel=1e-9
    )
    assert solution.cooperative_cost == pytest.approx(cooperation.cost, rel=1e-9)
    assert solution.cooperative_cost < solution.cost


def test_a_players_cost_and_costates_are_those_of_its_own_problem():
    solution, days = five_regions(), np.linspace(0, 300, 7)
    own = ocp.solve(responding(shipped("five_regions"), solution, "coast"), method="condensed")
    assert solution.players["coast"].cost == pytest.approx(own.cost, rel=1e-9)
    for read, name in [("costates", "I[coast]"), ("switching_functions", "testing[coast]")]:
        assert getattr(solution.trajectory, read)(days)[name] == pytest.approx(
            getattr(own.trajectory, read)(days)[name], rel=1e-4
        )


def test_a_cost_with_no_region_is_shared_equally():
    """Each minimises price u**2 + (1 - U)**2 / 2, where U is their sum. So u = (1 - U) / (2 price)."""
    price = np.array([1.0, 2.0])
    solution = ocp.equilibrium(game({"effort": "price*u**2", "harm": "(1 - sum(u))**2"}, price=price))
    levels, together = (share / price / (1 + (share / price).sum()) for share in (0.5, 1))
    assert [solution.policy.value(f"u[{name}]", 1) for name in "ab"] == pytest.approx(levels, abs=1e-4)
    costs = [10 * (price * u**2 + (1 - u.sum()) ** 2 / 2) for u in (levels, together)]
    assert [one.cost for one in solution.players.values()] == pytest.approx(costs[0], rel=1e-4)
    assert [one.cooperative_cost for one in solution.players.values()] == pytest.approx(costs[1], rel=1e-4)


def test_responses_that_cycle_are_reported(tmp_path):
    """Matching pennies: one gains by doing as the other does, and the other by not."""
    model = game({"match": "3 + side*(u - 0.5)*(2*visiting(u) - 0.5)"}, None, side=[1, -2])
    for name, content in ocp.Scenario.from_compartments(model).export().items():
        (tmp_path / name).write_bytes(content)
    done = invoke("equilibrium", tmp_path / "scenario.yaml", "--json", "--no-report", "--out", tmp_path / "r")
    summary = json.loads(done.stdout)
    assert (done.exit_code, summary["status"]) == (1, "unverified")
    assert summary["checks"]["details"]["best_response"]["verdict"] == "failed"
    assert "cycle, and repeat every 2 rounds" in done.stderr


def test_a_regions_own_limits_are_kept_and_priced(tmp_path):
    document = network(2)
    document["regions"][1]["limits"] = {"tests_total": 2e5}
    document["regions"][0]["limits"] = {"tests_total": 1e9}
    scenario = ocp.load(document)
    solution = ocp.equilibrium(scenario)
    own = ocp.solve(responding(scenario, solution, "r1"))
    assert solution.outcome.tests[1] == pytest.approx(2e5, rel=1e-6)
    prices = [{one.name: one.shadow_price for one in result.limits} for result in (solution, own)]
    assert prices[0] == pytest.approx(prices[1], rel=1e-3)
    assert prices[0]["tests_total[r1]"] > 0
    restored = pickle.loads(pickle.dumps(ocp.load_solution(solution.save(tmp_path, report=False))))
    assert restored.summary() == solution.summary()
    phi = [one.trajectory.switching_functions([5, 90])["testing[r1]"] for one in (restored, own)]
    assert phi[0] == pytest.approx(phi[1], rel=1e-3)


def test_a_time_limit_gives_no_equilibrium():
    attempt = failure(shipped("five_regions"), time_limit=1e-3)
    assert "time_limit" in attempt.message
    assert (attempt.checks["best_response"].verdict, attempt.checks["best_response"].value) == ("skipped", None)


def test_an_infeasible_result_is_replaced_by_the_next(tmp_path):
    for level, status in [(0.5, "infeasible"), (0, "equilibrium")]:
        model = game({"effort": "1 + u"})
        model.subject_to(f"u <= {0.25 - level}", "most")
        attempt = failure(model) if level else ocp.equilibrium(model)
        assert ocp.load_solution(attempt.save(tmp_path, report=False)).status == status
        assert json.loads((tmp_path / "summary.json").read_text())["status"] == status


def test_what_players_share_is_refused():
    limited = game({"effort": "u"})
    limited.subject_to("sum(I) <= 1e9", "beds")
    for given, words in [
        (shipped("five_regions", {"limits.tests_per_day": 1e5}), "tests_per_day is shared by capital, coast"),
        (limited, "beds is shared by a, b"),
        (game({"effort": "u"}, per=()), "control u is one for all regions"),
        (shipped("five_regions", {"cost.regions": ["coast"]}), "capital chooses .* but pays no cost"),
        (shipped("two_country", {"regions.home.testing": 0}), "no region has a control"),
        (shipped("catalyst_mixing"), "custom problem"),
    ]:
        with pytest.raises(ocp.ScenarioError, match=words):
            ocp.equilibrium(given)


def test_a_single_player_finds_the_optimum(tmp_path):
    done = invoke("equilibrium", SCENARIOS / "two_country.yaml", "--json", "--no-report", "--out", tmp_path)
    summary = json.loads(done.stdout)
    assert (done.exit_code, summary["command"], summary["status"]) == (0, "equilibrium", "equilibrium")
    assert summary["cost"] == summary["cooperative_cost"] == pytest.approx(summary["players"]["home"]["cost"])
    assert (tmp_path / "policy.csv").exists()
