"""The baseline for speed: solve_ivp under Nelder-Mead, over one testing window a region. It imports nothing of ocp.

As a command, from the benchmarks folder: python -m support.plain_search NUMBERS.json
"""

from __future__ import annotations

import json
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from support.equations import Array, Equations

FIRST_WINDOW = (60.0, 140.0)  # days; a guess that lies on the wave of each scenario timed
ACCURACY = 0.01  # days


def plain_search(model: Equations) -> tuple[float, Array, int]:
    """The cost, the windows (controls, 2) and the number of simulations."""

    def cost(times: Array) -> float:
        return model.window_cost(times.reshape(-1, 2), rtol=1e-9, atol=1e-6)

    start = np.tile(FIRST_WINDOW, model.controls)
    options = {"xatol": ACCURACY, "fatol": np.inf, "adaptive": model.controls > 1}
    found = minimize(cost, start, method="Nelder-Mead", options=options)
    return float(found.fun), np.clip(found.x, 0, model.horizon).reshape(-1, 2), int(found.nfev)


if __name__ == "__main__":
    print(*plain_search(Equations(json.loads(Path(sys.argv[1]).read_text()))), sep="\n")
