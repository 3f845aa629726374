"""The presets against the paper's equations, on random networks that use every key."""

import pickle
from dataclasses import replace

import numpy as np
import paper_equations as paper
import pytest
from cases import shipped
from model_numbers import costs, rates, values
from numpy.testing import assert_allclose
from paper_networks import READINGS, inputs_at, load, random_paper

from ocp.model.graph import walk
from ocp.model.presets import preset

LIMITS = {"limits": {"tests_per_day": 5e3, "doses_total": 1e5}, "regions.r1.limits": {"infectious": 1e6}}


def products(model):
    roots = [*(each.flow for each in model.transitions), *model.running_cost.values()]
    changing = [node for node in walk(roots) if any(leaf.op in ("state", "control") for leaf in walk([node]))]
    return sum(node.op in ("arriving", "visiting") for node in changing)


@pytest.mark.parametrize("travel", ["by stage", "plain", "rounded"])
@pytest.mark.parametrize(("name", "incidence", "compatriots"), READINGS)
def test_rates_and_costs_are_the_papers(name, incidence, compatriots, travel):
    p = random_paper(name, incidence, compatriots, count=4)
    if travel != "by stage":
        w = p.w.round(7) if travel == "rounded" else p.w
        p = replace(p, w=w, wS=np.array([w] * len(p.wS)), wI=np.array([w] * len(p.wI)))
    network = load(p).model
    model = preset(network)
    assert tuple(leaf.key for leaf in model.compartments) == network.compartments
    assert_allclose(model.initial.ravel(), p.initial.ravel(), rtol=1e-14)
    for time in (0.0, 15.0, 45.0):
        u, theta = inputs_at(p, time)
        chosen = {"testing": u[0], "vaccination": theta[0]}
        assert_allclose(
            rates(model, time, model.initial, chosen).ravel(), paper.rates(p, p.initial, u, theta).ravel(), 1e-11
        )
        bills = paper.bills(p, paper.services(p, p.initial, u, theta)).sum(axis=1)
        expected = dict(zip(("tests", "positives", "doses"), bills, strict=True))
        assert costs(model, model.running_cost, time, model.initial, chosen) == pytest.approx(expected, rel=1e-12)
    deaths = (p.paying * p.death) @ paper.deaths(p, p.initial)
    assert costs(model, model.terminal_cost, 60, model.initial) == pytest.approx({"deaths": deaths}, rel=1e-12)


def test_limits_keep_their_order_names_and_regions():
    p = random_paper("seir_vaccination", "frequency", True)
    network = load(p, LIMITS).model
    model = preset(network)
    assert [each.label for each in model.constraints] == ["tests_per_day", "doses_total", "infectious[r1]"]
    tests, doses, infectious = model.constraints
    assert doses.lesser.op == "cumulative"
    u, theta = inputs_at(p, 15.0)
    served = paper.services(p, p.initial, u, theta) @ p.paying
    roots = [tests.lesser, doses.lesser.args[0], infectious.lesser, *(each.greater for each in model.constraints)]
    found = values(model, roots, 15.0, model.initial, {"testing": u[0], "vaccination": theta[0]})
    assert_allclose(np.ravel(found), [served[0], served[2], p.initial[2, :, 1].sum(), 5e3, 1e5, 1e6], rtol=1e-12)


def test_the_deaths_are_the_rate_of_the_dead():
    model = preset(load(random_paper("seir_vaccination", "frequency", True)).model)
    (flow,) = values(model, [model.outcomes["deaths"]], 0, model.initial)
    (change,) = values(model, [model.definitions["dead"]], 0, rates(model, 0, model.initial))
    assert_allclose(flow, change, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "overrides", "count"),
    [
        ("sir", {"travel.susceptible": 1, "travel.infectious": 1}, 2),
        ("sir", {}, 3),
        ("seir_vaccination", {"travel.susceptible": 1, "travel.infectious": 1}, 4),
        ("seir_vaccination", {"compatriot_contacts": False}, 9),
    ],
)
def test_no_travel_product_is_repeated(name, overrides, count):
    assert products(preset(load(random_paper(name, "frequency", True), overrides).model)) == count


def test_other_rates_and_prices_change_only_the_data():
    network = load(random_paper("seir_vaccination", "frequency", False)).model
    model = preset(network)
    zeros = {field: 0 * getattr(network, field) for field in ("beta", "test", "positive", "dose", "death")}
    other = preset(replace(network, **zeros), like=model)
    assert [each.flow for each in other.transitions] == [each.flow for each in model.transitions]
    assert (other.running_cost, other.terminal_cost) == (model.running_cost, model.terminal_cost)
    assert all(other.data.travel[name] is matrix for name, matrix in model.data.travel.items())
    assert not other.data.parameters["test"].any()


def test_a_pickled_model_has_the_same_graph():
    model = preset(shipped("two_country").model)
    assert pickle.loads(pickle.dumps(model)).running_cost == model.running_cost
