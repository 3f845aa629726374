"""Epidemic solves against reference answers, and the invariances that any right answer has."""

import json
from dataclasses import replace

import numpy as np
import pytest
from cases import SHARED, all_junctions, integrated, junctions, kinds, needs_shared, network, shipped, solved
from scipy.integrate import solve_ivp

import ocp
from ocp.settings import Settings
from ocp.solver.budget import Budget
from ocp.solver.collocation.candidates import from_bang_bang
from ocp.solver.controls import Candidate, minimum_controls

# From SciPy's DOP853 at a tolerance of 1e-11, with the switch times optimised directly.
REFERENCES = {
    "two_country": (5718385118.74, {"home": [76.5, 121.267]}, 0.01),
    "critical_home": (340617021.475, {"home": [54.046, 134.049]}, 0.02),
    "sealed_border": (65253108.715, {"home": [223.592]}, 0.01),
    "five_regions": (
        170103482664.04,
        {
            "capital": [76.952, 162.401],
            "coast": [152.823],
            "valley": [171.157],
            "uplands": [169.392],
            "island": [185.808],
        },
        0.02,
    ),
}
FLEET = SHARED / "scenarios" / "fleet.jsonl"


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_answers_by_collocation(name):
    cost, switches, days = REFERENCES[name]
    solution = solved(name)
    assert (solution.status, solution.method) == ("optimal", "collocation")
    assert solution.cost == pytest.approx(cost, rel=1e-8)
    assert solution.checks["second_order"].verdict == "passed"
    for region, times in switches.items():
        assert junctions(solution, f"testing[{region}]") == pytest.approx(times, abs=days)


def test_every_field_of_the_papers_problem():
    solution, control = solved("two_country"), "testing[home]"
    assert kinds(solution, control) == ["min", "max", "min"]
    assert [piece.value for piece in solution.policy.pieces[control]] == [0, 1, 0]
    assert solution.baselines == pytest.approx({"never": 5733080823.15, "always": 6236890271.84}, rel=1e-9)
    assert (solution.horizon, solution.rivals, solution.limits, solution.singular_arcs, solution.warnings) == (
        600,
        (),
        (),
        (),
        (),
    )
    start, end = junctions(solution, control)
    assert solution.outcome.tests == pytest.approx([2e5 * (end - start), 0])
    assert sum(part.sum() for part in solution.outcome.cost_parts.values()) == pytest.approx(solution.cost, rel=1e-8)
    analytic = solution.analytic
    assert analytic.case == 3
    assert analytic.switch_times == pytest.approx([19.465, 198.793], abs=0.002)
    assert analytic.cost == pytest.approx(5816931594.02, rel=1e-8)
    assert analytic.cost_difference == analytic.cost - solution.cost
    assert analytic.time_differences[control] == pytest.approx([19.465 - 76.5, 198.793 - 121.267], abs=0.01)
    assert analytic.assumed_infection_value[control] == pytest.approx([1e3 + 100 * (600 - t) for t in (start, end)])
    assert analytic.exact_equation_shifts[control] == pytest.approx([0, 0], abs=0.003)
    # At a switch, the true value of an infection is the one that makes the paper's phi vanish.
    states = solution.trajectory.states([start, end])
    imported = 0.98 * 0.145e-7 * 0.02 * states["S[home]"] * states["I[abroad]"]
    bill = 0.02 * (5e7 + 100 * states["I[abroad]"])
    assert analytic.true_infection_value[control] == pytest.approx(bill / imported, rel=1e-3)


def test_the_extended_equation_has_windows_and_no_case():
    solution = solved("five_regions")
    assert solution.analytic.case is None
    assert set(solution.analytic.windows) == set(solution.arcs)
    assert solution.analytic.cost > solution.cost


def test_a_sealed_border_names_its_rival_and_its_fragility():
    solution = solved("sealed_border")
    (rival,) = solution.rivals
    assert rival.cost == pytest.approx(8437229390.19, rel=1e-8)
    assert [arc.kind for arc in rival.arcs["testing[home]"]] == ["min"]
    leaky = ocp.simulate(shipped("sealed_border", {"regions.home.test_sensitivity": 0.99}), solution.policy).cost
    assert f"0.99 the same policy would cost {leaky:.4g}" in solution.warnings[0]
    assert "still running" in solution.warnings[1]


def test_a_trillionth_of_a_case_is_not_lost():
    """Abroad has 1e-13 cases left when the border opens. An absolute tolerance of 1e-12 errs here by 2e-5."""
    changes = {
        "horizon": 600,
        "regions.home.beta": 0.27,
        "regions.abroad.beta": 0.34,
        "regions.abroad.population": 1.1e6,
    }
    solution = ocp.solve(shipped("sealed_border", changes))
    (end,) = junctions(solution, "testing[home]")

    def rates(_, y, u):
        home = y[0] * 0.27 / 1e7 * (0.9964 * y[1] + (1 - u) * 0.0036 * y[3])
        abroad = y[2] * 0.34 / 1.1e6 * (0.9964 * y[3] + 0.0036 * y[1])
        return [
            -home,
            home - 0.1 * y[1],
            -abroad,
            abroad - 0.1 * y[3],
            u * 0.0036 * (4.5 * 1.1e6 + 100 * y[3]) + 1e3 * home,
        ]

    y = [1e7, 0, 1.1e6 - 47000, 47000, 0]
    for span, u in (((0, end), 1), ((end, 600), 0)):
        y = solve_ivp(rates, span, y, "DOP853", args=(u,), rtol=1e-12, atol=1e-60).y[:, -1]
    assert solution.cost == pytest.approx(y[4], rel=1e-8)


@needs_shared
@pytest.mark.parametrize("line", range(48))
def test_the_fleet(line):
    case = json.loads(FLEET.read_text().splitlines()[line])
    scenario = ocp.load(case["scenario"])
    solution = ocp.solve(scenario)
    # Two of the listed costs are below that of their own listed policy, so each policy is simulated anew.
    pieces = {}
    for region, windows in case["policy"].items():
        edges = [0, *(time for window in windows for time in window[:2]), solution.horizon]
        pieces[f"testing[{region}]"] = [
            (edges[k], edges[k + 1], ("min", "max")[k % 2], k % 2) for k in range(len(edges) - 1)
        ]
    listed = ocp.simulate(scenario, ocp.Policy(pieces)).cost
    assert solution.cost <= listed * (1 + 1e-8)
    if case["scenario"]["name"] not in ("case_20", "case_34"):
        assert solution.cost <= case["best_known_cost"] * (1 + 1e-6)


@needs_shared
@pytest.mark.parametrize("name", ["sweden_21", "us_states_51", "italy_107"])
def test_real_networks(name):
    expected = json.loads((SHARED / "scenarios" / "expected.json").read_text())[name]
    solution = ocp.solve(ocp.load(SHARED / "scenarios" / f"{name}.yaml"))
    assert solution.method == "condensed"
    assert solution.cost <= expected["cost_at_most"]
    assert solution.checks["optimality_gap"].value < 1e-7
    assert solution.checks["second_order"].verdict == "passed"
    assert solution.baselines == pytest.approx({key: expected[key] for key in ("never", "always")}, rel=1e-8)


@pytest.mark.parametrize("factor", [1e3, 1e-3])
@pytest.mark.parametrize(
    "numbers",
    [
        {"regions.home.population": 1e7, "regions.abroad.population": 1e7, "regions.abroad.initial.I": 1000},
        {"cost.test": 5, "cost.positive": 100, "cost.death": 1e6},
    ],
)
def test_units_move_no_switch(numbers, factor):
    scaled = ocp.solve(shipped("two_country", {key: value * factor for key, value in numbers.items()}))
    assert all_junctions(scaled) == pytest.approx(all_junctions(solved("two_country")), abs=1e-4)
    assert scaled.cost == pytest.approx(factor * solved("two_country").cost, rel=1e-9)


def test_names_and_order_change_nothing():
    document, order = network(4), [2, 0, 3, 1]
    regions = [document["regions"][i] | {"name": f"other {i}"} for i in order]
    weights = np.array(document["travel"]["weights"])[np.ix_(order, order)]
    plain, mixed = (
        ocp.solve(ocp.load(one)) for one in (document, document | {"regions": regions, "travel": {"weights": weights}})
    )
    assert all_junctions(plain)
    assert all_junctions(mixed) == pytest.approx(all_junctions(plain), abs=1e-4)
    assert mixed.cost == pytest.approx(plain.cost, rel=1e-10)


def test_the_same_input_gives_the_same_answer():
    assert ocp.solve(shipped("sealed_border")).policy == solved("sealed_border").policy


@pytest.mark.parametrize(
    "changes",
    [
        {"regions.abroad.initial.I": 0},
        {"regions.abroad.initial.I": 0, "cost.test": 0},
        {"regions.abroad.initial.I": 0, "regions.home.beta": 0.8, "horizon": 2000},
        {"cost.death": 0},
        {"cost.death": 0, "cost.test": 0, "cost.positive": 0},
        {"travel.weights": [[1, 0], [0, 1]]},
        {"regions.home.max_testing": 0},
    ],
)
def test_where_testing_gains_nothing_the_answer_is_never(changes):
    assert ocp.solve(shipped("two_country", changes)).policy.pieces["testing[home]"][0][2:] == ("min", 0)
    assert len(ocp.solve(shipped("two_country", changes)).policy.pieces["testing[home]"]) == 1


def test_always_testing_is_one_piece():
    solution = ocp.solve(shipped("two_country", {"cost.test": 0, "cost.positive": 0, "regions.home.beta": 0.08}))
    assert solution.policy.pieces["testing[home]"] == ((0, 600, "max", 1),)


def test_with_nothing_to_choose_the_fixed_policy_is_the_answer():
    changes = {"regions.home.testing": [[76.5, 121.267, 1]], "cost.regions": ["home"]}
    solution = ocp.solve(shipped("two_country", changes))
    assert solution.arcs == {}
    assert solution.cost == pytest.approx(5718385118.74, rel=1e-9)


def test_both_methods_agree_on_ten_regions_beside_a_schedule():
    document = network(10)
    document["regions"][3]["testing"] = [[20, 61.5, 0.7]]
    collocated, condensed = (ocp.solve(ocp.load(document), method=method) for method in ("collocation", "condensed"))
    assert (collocated.method, condensed.method) == ("collocation", "condensed")
    assert len(all_junctions(condensed)) >= 9
    assert all_junctions(collocated) == pytest.approx(all_junctions(condensed), abs=0.02)
    # IPOPT's own junction times, whether or not they were the ones that verification kept.
    problem = integrated(condensed).problem
    explored = Candidate(integrated(condensed).policy, condensed.cost, condensed.multipliers)
    with np.errstate(all="ignore"):
        refined = next(from_bang_bang(problem, explored, Budget(Settings(method="collocation"))))
    assert refined is not explored
    assert refined.policy.times == pytest.approx(explored.policy.times, abs=0.02)
    assert collocated.checks["hamiltonian"].verdict == "not_applicable"


def collocated_from(solution, policy):
    explored = Candidate(policy, solution.cost, solution.multipliers)
    with np.errstate(all="ignore"):
        found = list(from_bang_bang(integrated(solution).problem, explored, Budget(Settings())))
    return [candidate for candidate in found if candidate is not explored]


def test_one_collocation_problem_moves_the_junctions_to_the_optimum(monkeypatch):
    solution = solved("two_country")
    policy = integrated(solution).policy
    monkeypatch.setattr("ocp.solver.collocation.candidates.Refinement", None)
    monkeypatch.setattr("ocp.solver.collocation.candidates.successive_refinements", lambda *_: ())
    displaced = replace(policy, times=policy.times + np.array([0, 0.05, -0.05, 0]))
    by_newton, by_collocation = collocated_from(solution, displaced)
    for found in (by_newton, by_collocation):
        assert found.policy.times[1:-1] == pytest.approx(REFERENCES["two_country"][1]["home"], abs=0.002)


def test_collocation_does_not_confirm_a_policy_that_lacks_an_arc():
    solution = solved("two_country")
    never = minimum_controls(integrated(solution).problem)
    assert all(len(found.policy.times) == 4 for found in collocated_from(solution, never))
    with np.errstate(all="ignore"):
        explored = Candidate(never, solution.baselines["never"], solution.multipliers)
        assert explored not in list(from_bang_bang(integrated(solution).problem, explored, Budget(Settings())))


@pytest.mark.parametrize("name", ["two_country", "hospital_cap"])
def test_fatrop_is_accepted_with_a_notice_and_gives_the_same_answer(name, capfd):
    solution, expected = ocp.solve(shipped(name, {"solver.optimizer": "fatrop"})), solved(name)
    assert (solution.method, solution.policy, solution.cost) == ("collocation", expected.policy, expected.cost)
    notice, *others = solution.warnings
    assert "Fatrop" in notice and "IPOPT is used" in notice
    assert tuple(others) == expected.warnings
    assert capfd.readouterr() == ("", "")


def test_interpreted_and_native_kernels_give_one_answer(monkeypatch):
    scenario = ocp.load(network(14, horizon=120))
    monkeypatch.setattr("ocp.solver.problem.SMALL_SIZE", 0)
    with monkeypatch.context() as patch:
        patch.setattr("ocp.compile.compartments.stated.CompartmentEquations.native", lambda *_: None)
        interpreted = ocp.solve(scenario, method="condensed")
    monkeypatch.setattr("ocp.solver.integrate.gradient.STORED_VALUES", 1)  # and with checkpoints
    native = ocp.solve(scenario, method="condensed")
    assert all_junctions(native) == pytest.approx(all_junctions(interpreted), abs=1e-5)
    assert native.cost == pytest.approx(interpreted.cost, rel=1e-11)
