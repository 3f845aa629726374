"""Transcription (ocp.solve) against the paper's switching-time search (ocp search, Case 3).

Both policies are judged by a SciPy simulation that shares no code with ocp. The cost error is the excess over the
cheaper of the two. The switch error is the largest Newton step that central differences of that simulation ask of any
switch, so it measures the distance to the nearest minimum with the same windows. In two_waves, two waves abroad come
months apart, and no single window is optimal. Each time is that of one run, with the libraries already loaded.
"""

from __future__ import annotations

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import ocp
from ocp.paper.search import search
from ocp.paper.windows import policy_from_windows
from support import harness
from support.equations import EXACT, Equations
from support.scenarios import attempt, network_of, numbers, shipped, synthetic, tabulate, testing_windows

DIFFERENCE = 0.05  # days
FINEST: dict[str, Any] = EXACT | {"rtol": 1e-12}  # second differences magnify the integrator's error
TWO_WAVES = {
    "name": "two_waves",
    "model": "sir",
    "horizon": 600,
    "defaults": {"population": 1e7, "gamma": 0.1},
    "regions": [
        {"name": "home", "beta": 0.08, "testing": "optimize"},
        {"name": "early", "beta": 0.35, "initial": {"I": 1000}},
        {"name": "late", "beta": 0.15, "initial": {"I": 1}},
    ],
    "travel": {"weights": [[1, 0, 0], [0.01, 0.99, 0], [0.01, 0, 0.99]], "susceptible": 0},
    "cost": {"test": 5, "positive": 100, "death": 1e6, "fatality_removed": 1e-3, "fatality_infectious": 1e-3},
}


def judge(scenario: ocp.Scenario, policy: ocp.Policy) -> tuple[float, float]:
    """The cost, and the largest Newton step of a switch in days."""
    network, model, windows = network_of(scenario), Equations(numbers(scenario)), testing_windows(policy)

    def cost(changed: dict[str, Any]) -> float:
        return model.cost(*tabulate(policy_from_windows(network, windows | changed)), **FINEST)

    centre, steps = model.cost(*tabulate(policy), **FINEST), [0.0]
    for name, own in windows.items():
        for k, end in product(range(len(own)), range(2)):
            if DIFFERENCE < own[k][end] < network.horizon - DIFFERENCE:
                shift = np.zeros((len(own), 2))
                shift[k, end] = DIFFERENCE
                later, earlier = cost({name: (own + shift).tolist()}), cost({name: (own - shift).tolist()})
                steps.append(abs(DIFFERENCE / 2 * (later - earlier) / (later - 2 * centre + earlier)))
    return centre, max(steps)


def compare(scenario: ocp.Scenario) -> tuple[list[list[Any]], dict[str, ocp.Policy]]:
    harness.note(scenario.name)
    network = network_of(scenario)
    solution, solve_time = harness.timed(lambda: attempt(scenario))
    found, search_time = harness.timed(lambda: search(network, [3]))
    policies = {f"{solution.method}, {solution.status}": solution.policy, "search": found.cases[3].policy}
    verdicts = [judge(scenario, policy) for policy in policies.values()]
    least = min(cost for cost, _ in verdicts)
    rows = []
    for (method, policy), (cost, error), seconds in zip(
        policies.items(), verdicts, (solve_time, search_time), strict=True
    ):
        windows = sum(map(len, testing_windows(policy).values()))
        rows.append(
            [scenario.name, len(network.names), method, windows, seconds, f"{cost:.9e}", cost / least - 1, error]
        )
    return rows, policies


def plot(rows: list[list[Any]], two_wave_policies: dict[str, ocp.Policy], folder: Path) -> None:
    canvas, (times, waves) = harness.figure(columns=2)
    for first, label in enumerate(("transcription", "search")):
        times.semilogy([row[0] for row in rows[first::2]], [row[4] for row in rows[first::2]], "o", label=label)
    times.set(ylabel="time (s)")
    for (label, policy), style in zip(two_wave_policies.items(), ("-", "--"), strict=True):
        edges, levels = tabulate(policy)
        waves.stairs(levels[0], edges, label=label, linestyle=style, linewidth=2, baseline=None)
    waves.set(title="two_waves", xlabel="day", ylabel="share of visitors tested")
    times.legend()
    waves.legend()
    harness.save(canvas, folder, "transcription_vs_search")


def main() -> None:
    arguments = harness.begin(harness.options(__doc__))
    attempt(shipped("two_country"))
    larger = [] if arguments.quick else [synthetic(3), shipped("five_regions"), synthetic(10)]
    results = [compare(scenario) for scenario in (shipped("two_country"), *larger, ocp.load(TWO_WAVES))]
    rows = [row for pair, _ in results for row in pair]
    header = ["scenario", "regions", "method", "windows", "seconds", "cost", "cost error", "switch error (days)"]
    harness.print_table(header, rows)
    plot(rows, results[-1][1], arguments.out)


if __name__ == "__main__":
    main()
