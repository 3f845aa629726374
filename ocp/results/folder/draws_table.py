"""draws.csv: each draw's values and costs. `--samples` reads it again."""

from __future__ import annotations

import json
import math

from ocp.results.names import csv_cell
from ocp.results.records import Uncertainty


def draws_csv(draws: tuple[float, ...], uncertainty: Uncertainty) -> bytes:
    costs = {"cost": draws, "nominal_cost": uncertainty.nominal_costs, "informed_cost": uncertainty.informed_costs}
    keys = list(uncertainty.samples[0])
    rows = [["draw", *map(csv_cell, keys), *costs]]
    for k, values in enumerate(uncertainty.samples):
        given = [_cell(values[key]) for key in keys]
        found = [repr(own[k]) if own and math.isfinite(own[k]) else "" for own in costs.values()]
        rows.append([str(k + 1), *given, *found])
    return "".join(",".join(row) + "\n" for row in rows).encode()


def _cell(value: object) -> str:
    text = value if isinstance(value, str) else json.dumps(value)
    return text if isinstance(value, int | float) else csv_cell(text)
