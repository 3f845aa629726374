"""Problems from other solvers' test suites and from mathematical biology, with no guess and default settings."""

import json

import pytest
from cases import SHARED, needs_shared

import ocp

FIELD = SHARED / "problems" / "field"
NAMES = [
    "algal_bacterial", "bioreactor_periodic", "bioreactor_periodic_stated", "bryson_max_range", "cart_pendulum",
    "chosen_constant", "dengue", "ducted_fan", "dynamic_soaring", "least_fuel", "orbit_raising", "orbit_raising_stated",
    "robbins", "seir_capacity", "space_shuttle",
]  # fmt: skip


@needs_shared
@pytest.mark.parametrize("name", NAMES)
def test_field_problems(name):
    expected = json.loads((FIELD / "expected.json").read_text())[name]
    solution = ocp.solve(ocp.load(FIELD / f"{name}.yaml"))
    assert solution.status == "optimal"
    assert solution.cost == pytest.approx(expected["cost"], rel=expected["tolerance"])
