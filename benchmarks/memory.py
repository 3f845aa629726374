"""Memory over many solves in one process: does it level off?

Three scenarios take turns, each with a price that changes from solve to solve. Resident memory is read after each
quarter of the run, and given as a ratio to the first reading.
"""

from __future__ import annotations

import gc

import psutil

import ocp
from support import harness
from support.scenarios import shipped


def main() -> None:
    arguments = harness.begin(harness.options(__doc__))
    solves = 8 if arguments.quick else 200
    scenarios = [shipped(name) for name in ("two_country", "sealed_border", "own_tables")]
    readings = []
    for count in range(1, solves + 1):
        ocp.solve(scenarios[count % len(scenarios)].with_overrides({"cost.test": 4 + count / solves}))
        if count % (solves // 4) == 0:
            gc.collect()
            readings.append((count, psutil.Process().memory_info().rss / 1e6))
    rows = [(count, size, size / readings[0][1]) for count, size in readings]
    harness.print_table(["solves", "resident MB", "ratio to the first"], rows)


if __name__ == "__main__":
    main()
