"""Random model files against a plain NumPy reading of docs/compartments.md, in arrays of shape (regions, groups)."""

import numpy as np
import pytest
import yaml
from model_numbers import costs, rates
from numpy.testing import assert_allclose

import ocp

# Each keeps positive values positive.
FORMS = (
    *("({} + {})", "({}*{})", "({}/(1 + {}))", "exp(-tanh({}))", "sqrt({})", "min({}, {})", "({})**1.5", "mix({})"),
    *("arriving({})", "visiting({})", "arriving({}, other)", "force({}, {})", "force({}, {}, tanh({}))"),
    *("sum({})", "sum_groups({})", "sum_regions({})"),
)


def expression(rng, names, depth=3):
    if depth == 0 or rng.random() < 0.2:
        return str(rng.choice([*names, f"{rng.uniform(0.1, 2):.3f}"]))
    form = str(rng.choice(FORMS))
    return form.format(*(expression(rng, names, depth - 1) for _ in range(form.count("{}"))))


def random_document(rng):
    regions, groups = [f"r{i}" for i in range(rng.integers(1, 5))], [f"g{i}" for i in range(rng.integers(1, 4))]

    def by_group():
        return {group: float(rng.uniform(1, 2)) for group in groups}

    def weights():
        return rng.dirichlet(np.ones(len(regions)), len(regions)).tolist()

    def some():
        return [name for name in regions if rng.random() < 0.5] or regions[:1]

    names = ["A", "B", "C", "population", "away", "t", "p", "q", "s", "u", "v"]
    own = [{}, {"p": 0.7}, {"p": by_group()}, {"q": 0.4}]
    axes = [[], ["region"], ["group"], ["region", "group"]]
    document = {
        "model": "compartments",
        "horizon": 20,
        "compartments": names[:3],
        "groups": groups,
        "contacts": rng.uniform(0, 2, (len(groups),) * 2).tolist(),
        "regions": [{"name": name, "population": by_group(), "parameters": rng.choice(own)} for name in regions],
        "travel": {"weights": weights(), "matrices": {"other": weights()}},
        "parameters": {"p": 1.3, "q": by_group(), "s": {"steps": {0: 0.5, 4: 1.5, 12: 0.8}}},
        "controls": {name: {"max": 1, "per": axes[rng.integers(4)], "regions": some()} for name in "uv"},
        "definitions": {"d": expression(rng, names)},
        "transitions": {},
        "paying": some(),
    }
    names.append("d")
    for name in ("f", "g", "h"):
        source, target = rng.permutation(["A", "B", "C", None])[:2]
        key = "rate" if source and rng.random() < 0.7 else "flow"
        document["transitions"][name] = {"from": source, "to": target, key: expression(rng, names, 2)}
        names.append(name)
    return document | {"running_cost": {label: expression(rng, names) for label in "ab"}}


def plain_reading(document, time, states, controls):
    """The rates by compartment and the costs by label. An axis that a value lacks has length 1."""
    regions, contacts = document["regions"], np.array(document["contacts"])
    ones = np.ones((len(regions), len(contacts)))
    weights, other = (
        np.array(matrix) * (1 - np.eye(len(regions)))
        for matrix in (document["travel"]["weights"], document["travel"]["matrices"]["other"])
    )

    def row(value):
        return np.array([list(value.values()) if isinstance(value, dict) else [value]])

    def among(names):
        return np.array([[region["name"] in names] for region in regions])

    def arriving(x, matrix=weights):
        return matrix.T @ (x * ones[:, :1])

    def visiting(x):
        return weights @ (x * ones[:, :1])

    def mix(x):
        return (x * ones[:1]) @ contacts.T

    def force(beta, infectious, caught=0):
        risk = beta * mix(((1 - away) * infectious + (1 - caught) * arriving(infectious)) / population)
        return (1 - away) * risk + visiting(risk)

    away, population = weights.sum(axis=1)[:, None], np.vstack([row(region["population"]) for region in regions])
    names = {"t": time, "away": away, "population": population, "other": other, **states}
    names |= {"arriving": arriving, "visiting": visiting, "mix": mix, "force": force, "sum": np.sum, "min": np.minimum}
    names |= {"exp": np.exp, "tanh": np.tanh, "sqrt": np.sqrt}
    names["sum_regions"] = lambda x: np.atleast_2d(x).sum(axis=0, keepdims=True)
    names["sum_groups"] = lambda x: np.atleast_2d(x).sum(axis=1, keepdims=True)
    names["s"] = [value for day, value in document["parameters"]["s"]["steps"].items() if day <= time][-1]
    for name in "pq":
        rows = [row(region["parameters"].get(name, document["parameters"][name])) for region in regions]
        replaced = any(name in region["parameters"] for region in regions)
        names[name] = (
            np.vstack(np.broadcast_arrays(row(document["parameters"][name]), *rows)[1:]) if replaced else rows[0]
        )
    for name, keys in document["controls"].items():
        names[name] = controls[name] * among(keys["regions"])
    names["d"] = eval(document["definitions"]["d"], names)
    change = {name: 0 * ones for name in (*states, None)}
    for name, keys in document["transitions"].items():
        names[name] = ones * (
            eval(keys["rate"], names) * states[keys["from"]] if "rate" in keys else eval(keys["flow"], names)
        )
        change[keys["from"]] -= names[name]
        change[keys["to"]] += names[name]
    parts = {label: np.atleast_2d(eval(text, names)) for label, text in document["running_cost"].items()}
    paying = among(document["paying"])
    return [change[name] for name in states], {
        label: (x * paying if len(x) > 1 else x).sum() for label, x in parts.items()
    }


@pytest.mark.parametrize("seed", range(60))
def test_rates_and_costs_follow_the_reference(seed, tmp_path):
    rng = np.random.default_rng(seed)
    document = random_document(rng)
    (tmp_path / "random.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    model = ocp.load(tmp_path / "random.yaml").model
    time, x = rng.uniform(0, 20), rng.uniform(0.1, 1, model.initial.shape)
    chosen = {each.leaf.key: rng.uniform(size=each.upper.shape) for each in model.controls}
    states = {name: persons.T for name, persons in zip("ABC", x, strict=True)}
    change, parts = plain_reading(document, time, states, {name: level.T for name, level in chosen.items()})
    assert_allclose(rates(model, time, x, chosen).swapaxes(1, 2), change, rtol=1e-10, atol=1e-13)
    assert costs(model, model.running_cost, time, x, chosen) == pytest.approx(parts, rel=1e-10)
