"""What the verdict and the report say is spent and averted, and the curves behind it."""

import html
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import shipped, sir
from cases import solved as solved_example
from commandline import TWO_COUNTRY, solved, whole_country
from matplotlib import pyplot
from scipy.integrate import simpson, solve_ivp

import ocp
from ocp.report import evaluation, text
from ocp.report.evaluation import evaluate_others, evaluation_of
from ocp.report.figures import canvas
from ocp.report.page import render, report_html
from ocp.report.statements.answer import advice, key_figures
from ocp.report.verdict import simulation_screen, solution_screen
from ocp.results.outputs import outputs_of

NEVER = ocp.Policy({"testing[home]": [(0, 600, "min", 0)]})


def page_text(result):
    page = report_html(result, evaluate_others(result), {}, {}, "").decode()
    return " ".join(html.unescape(re.sub(r"(?s)<(script|style).*?</\1>|<.*?>", " ", page)).split())


def verdict(result):
    screen = solution_screen(result) if isinstance(result, ocp.Solution) else simulation_screen(result)
    return " ".join(screen.as_text(200).split())


def figures(result):
    return {one.label: one.value for one in key_figures(result)}


@pytest.mark.parametrize(
    ("value", "words", "short"),
    [
        (4_798_800, "4.8 million", "4.8M"),
        (999_960, "1 million", "1M"),
        (59_649, "59,600", "59,600"),
        (-1.234e12, "-1.23 trillion", "-1.23T"),
        (0.012345, "0.0123", "0.0123"),
        (-0.0, "0", "0"),
        (np.nan, "unknown", "unknown"),
    ],
)
def test_an_amount_has_three_digits(value, words, short):
    assert (text.rounded(value), text.compact(value)) == (words, short)


def test_a_share_has_two_digits_and_only_the_whole_is_100():
    shares = [text.share(part, -200) for part in (15.02, 2, 19.95, 199.5, 200, 0, 1e-9, 5000)]
    assert shares == ["7.5%", "1.0%", "10%", "over 99%", "100%", "0%", "under 0.0001%", "2,500%"]


def test_the_key_figures_are_differences_from_never_testing():
    solution = solved("two_country")
    never = ocp.simulate(solution.scenario, NEVER)
    deaths = never.outcome.deaths[0] - solution.outcome.deaths[0]
    spending = solution.cost - 1e6 * solution.outcome.deaths[0]
    assert (round(deaths), round(spending, -6), round(spending / deaths, -3)) == (164, 149e6, 910e3)
    peak = solution.trajectory.states(np.linspace(0, 600, 6001))["I[home]"].max()
    assert evaluation_of(solution).peak.persons == pytest.approx(peak, rel=2e-4)
    assert figures(solution) == {
        "money spent": "149 million",
        "deaths averted": "164",
        "infections averted": "164,000",
        "cost of a death averted": "910,000",
        "infectious at the peak": "661,000",
    }


def test_the_verdict_and_the_page_give_the_same_figures_on_the_same_base():
    solution = solved("two_country")
    shown = verdict(solution).lower().replace("(", "").replace(")", ""), page_text(solution).lower()
    for one in key_figures(solution):
        assert all(f"{one.label} {one.value} {one.note}".strip() in each for each in shown)
    always = solution.baselines["always"]
    assert f"{1 - solution.cost / always:.1%}" == "8.3%" != f"{always / solution.cost - 1:.1%}"
    assert all("this policy saves 519 million (8.3%)" in each for each in (verdict(solution), page_text(solution)))


def test_the_advice_is_on_dates_where_there_is_a_start():
    dated = replace(solved("two_country"), scenario=ocp.load(TWO_COUNTRY, {"start": "2021-01-01"}))
    assert advice(dated) == ["In home, test all visitors from 18 March until 2 May 2021."]
    assert "on 11 May 2021" in key_figures(dated)[-1].note


def test_a_peak_between_skipped_days_is_found(monkeypatch):
    monkeypatch.setattr(evaluation, "MOST_VALUES", 100)
    simulation, times = ocp.simulate(ocp.load(TWO_COUNTRY), NEVER), np.linspace(0, 600, 6001)
    own, exact = evaluation_of(simulation), simulation.trajectory.states(times)["I[home]"]
    assert own.curves.times[1] == 5
    assert own.peak.persons == pytest.approx(exact.max(), rel=2e-4)
    assert own.peak.time == pytest.approx(times[exact.argmax()], abs=0.3)


def test_vaccination_without_a_limit_is_set_against_doing_nothing():
    changes = {"model": "seir_vaccination", "defaults.sigma": 0.3, "regions.home.testing": 0, "cost.dose": 10}
    changes |= {"regions.home.vaccination": "optimize", "regions.home.max_vaccination": 0.01}
    changes |= {"regions.home.beta": {"uu": 0.145, "uv": 0.145, "vu": 0.1, "vv": 0.1}}
    scenario = ocp.load(TWO_COUNTRY, changes)
    policy = ocp.Policy({"vaccination[home]": [(0, 50, "max", 0.01), (50, 600, "min", 0)]})
    own, nothing = (
        ocp.simulate(scenario, one)
        for one in (policy, ocp.Policy({"vaccination[home]": NEVER.pieces["testing[home]"]}))
    )
    taken = {name: getattr(own, name) for name in ("scenario", "policy", "cost", "trajectory", "outcome")}
    solution = replace(solved("two_country"), **taken, analytic=None, baseline_policies={"never": policy})
    assert "against doing nothing" in verdict(solution)
    assert figures(solution)["deaths averted"] == text.rounded(nothing.outcome.deaths[0] - own.outcome.deaths[0])
    assert advice(solution)[0].endswith("That is 3.93 million doses.")  # 1e7 (1 - exp(-0.5)), but for a few cases


def test_the_curve_of_doses_adds_up_to_each_groups_total():
    solution = solved_example("age_groups")
    curves, doses = evaluation_of(solution).curves, solution.outcome.transitions["doses"]
    assert simpson(curves.doses_by_group, x=curves.times) == pytest.approx(doses.sum(axis=1), rel=0.01)
    assert simpson(curves.doses_by_region, x=curves.times) == pytest.approx(doses.sum(axis=0), rel=0.01)
    assert [sentence.split("That is ")[1] for sentence in advice(solution)] == [
        f"{text.rounded(own)} doses." for own in doses.sum(axis=1)
    ]
    parts = solution.outcome.cost_parts
    assert figures(solution)["money spent"] == text.rounded((parts["doses"] + parts["outreach"]).sum())


def test_the_infectious_compartments_are_found_from_the_equations():
    assert outputs_of(shipped("age_groups")).infectious() == ("I",)
    m = ocp.Compartments(100, 1e6)
    for name in ("S", "E", "A", "I", "R"):
        m.compartment(name, initial=10 * (name == "E"))
    m.transition("infections", "S", "E", rate="0.3*(I + 0.5*A)/(S + E + A + I + R)")
    for source, target in ("EA", "EI", "AR", "IR", "RS"):
        m.transition(f"{source}_to_{target}", source, target, rate=0.1)
    assert outputs_of(ocp.Scenario.from_compartments(m)).infectious() == ("A", "I")


@pytest.mark.parametrize("waning", [0, 0.02])
def test_totals_agree_with_another_integrator_whether_or_not_they_follow_from_a_balance(waning):
    m = sir(distancing={"max": 0.5})
    if waning:
        m.transition("waning", "R", "S", rate=waning)
    m.minimize(running={"illness": "7*infections", "closure": "u*I"})

    def rates(_, y):
        new = 0.3 * y[0] * y[1] / 1e6
        return [waning * y[2] - new, new - 0.1 * y[1], 0.1 * y[1] - waning * y[2], new]

    expected = solve_ivp(rates, (0, 100), [999e3, 1e3, 0, 0], rtol=1e-11, atol=1e-6).y[3, -1]
    outcome = ocp.simulate(m, ocp.Policy({"u": [(0, 100, "min", 0)]})).outcome
    assert outcome.infections == pytest.approx([expected], rel=1e-8)
    assert {name: own.item() for name, own in outcome.cost_parts.items()} == pytest.approx(
        {"illness": 7 * expected, "closure": 0}, rel=1e-8
    )


def test_a_model_that_names_no_spending_says_how_to():
    m = sir(distancing={"max": 0.5})
    m.minimize(running={"illness": "7*infections"})
    policies = {name: ocp.Policy({"u": [(0, 100, "interior", level)]}) for name, level in (("a", 0.1), ("b", 0.4))}
    result = ocp.simulate(m, policies)
    assert list(figures(result)) == ["infections averted", "infectious at the peak"]
    assert "outcomes.spending" in page_text(result)


@cache
def drawn():
    found = {figure.get_label(): figure for figure in solved("two_country").plot()}
    pyplot.close("all")
    return found


def test_legends_say_what_is_done_and_the_wave_abroad_is_drawn():
    assert [one.get_text() for one in drawn()["policy"].legends[0].get_texts()] == ["no testing", "test all"]
    (abroad,) = (line for line in drawn()["waves"].axes[0].lines if line.get_label() == "abroad")
    times, shares = abroad.get_data()
    assert shares == pytest.approx(solved("two_country").trajectory.states(times)["I[abroad]"] / 1e5)


@pytest.mark.parametrize("values", [(-3e4, 1e6), (-1e6, 8e3), (-0.02, 0.9)])
def test_an_axis_has_a_tick_on_each_side_of_0(values):
    (figure,) = canvas.pyplot_figures(
        [canvas.Picture("", "", lambda figure: canvas.panels(figure, [1])[0].plot(values))]
    )
    pyplot.close(figure)
    low, high = figure.axes[0].get_ylim()
    ticks = [tick for tick in figure.axes[0].get_yticks() if low <= tick <= high]
    assert min(ticks) < 0 < max(ticks)


def test_a_page_that_is_too_large_is_cut_and_says_so(monkeypatch):
    country = replace(whole_country(), analytic=None)
    whole = report_html(country, {}, {}, {}, "")
    monkeypatch.setattr(render, "MOST_BYTES", 150_000)
    cut = report_html(country, {}, {}, {}, "")
    assert len(cut) <= 150_000 < len(whole)
    assert re.search(rb"the first \d+ of 401 rows", cut)
