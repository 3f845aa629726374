"""The experiments of Chiri, Denaro, Gong and Piccoli, redone on scenarios/two_country.yaml.

Cases 1 (off, on), 2 (on, off) and 3 (off, on, off) are found by `ocp search`, and set beside the paper's analytic
switching equation and its published table. The paper does not give the parameters of that table, so only its order and
size can be compared. The map solves the whole problem, with no structure assumed, over home's R0 and the price of a
test, and measures how far the equation is from each verified optimum.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import ocp
from ocp.paper.search import SearchResult, search
from ocp.paper.windows import policy_cost, policy_from_windows
from support import harness
from support.scenarios import attempt, network_of, shipped, tabulate, testing_windows

CONTROL = "testing[home]"
PUBLISHED = {1: ((87.7,), 6092476832), 2: ((148.2,), 5729567942), 3: ((80.7, 133.0), 5653997519)}
FATALITIES = {"1/2000": 5e-4, "1/1000": 1e-3, "1/500": 2e-3}  # the second is the scenario's own
REPRODUCTION_NUMBERS = (0.5, 0.8, 0.9, 1.0, 1.1, 1.2, 1.45, 1.8)
PRICES = (0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0)
BILLION = 1e9

Grid = Mapping[tuple[float, float], ocp.Solution]  # by R0 and price


def days(times: Iterable[float | None] | None) -> str:
    return ", ".join("no root" if time is None else f"{time:.2f}" for time in times or ()) or "-"


def with_fatality(share: float) -> ocp.Scenario:
    return shipped("two_country", {"cost.fatality_removed": share, "cost.fatality_infectious": share})


def window_cost(scenario: ocp.Scenario, start: float, end: float) -> float:
    network = network_of(scenario)
    return policy_cost(network, policy_from_windows(network, {CONTROL: [(start, end)]}))


def print_cases(found: SearchResult) -> None:
    rows: list[list[Any]] = []
    for number, case in found.cases.items():
        times, cost = PUBLISHED[number]
        published = [", ".join(map(str, times)), cost]
        rows.append(
            [f"Case {number}", days(case.switch_times), round(case.cost), days(case.analytic_times), *published]
        )
    rows += [[f"{name} testing", None, round(cost), None, None, None] for name, cost in found.baselines.items()]
    header = ["policy", "switch days", "cost", "analytic days", "published days", "published cost"]
    harness.print_table(header, rows)


def print_fatalities(searches: Mapping[str, SearchResult]) -> None:
    rows = []
    for (label, found), number in product(searches.items(), (1, 2, 3)):
        case = found.cases[number]
        excess = round(case.cost - found.baselines["never"])
        rows.append(
            [label, number, days(case.switch_times), "yes" if case.interior else "no", round(case.cost), excess]
        )
    harness.print_table(["fatality", "case", "switch days", "interior minimum", "cost", "less never testing"], rows)


def print_optima(names: Iterable[str]) -> None:
    """The equation's one assumption beside the truth, and how far the wave abroad has fallen when testing ends."""
    rows = []
    for name in names:
        solution = ocp.solve(shipped(name))
        analytic, (window,) = solution.analytic, testing_windows(solution.policy)[CONTROL]
        assert analytic is not None
        abroad = solution.trajectory.states(np.append(np.linspace(0, solution.horizon, 2001), window[1]))["I[abroad]"]
        values = (analytic.assumed_infection_value[CONTROL], analytic.true_infection_value[CONTROL])
        row = [name, days(window), days(analytic.switch_times), analytic.cost_difference / solution.cost]
        rows.append(
            [*row, *(", ".join(f"{v:.0f}" for v in pair) for pair in values), f"{abroad[-1] / abroad.max():.0%}"]
        )
    header = ["scenario", "optimal days", "analytic days", "extra cost", "assumed value of an infection", "true value"]
    harness.print_table([*header, "infectious abroad at the end, of their peak"], rows)


def plot_cases(scenario: ocp.Scenario, found: SearchResult, folder: Path) -> None:
    canvas, axes = harness.figure(columns=3)
    for axis, (number, case) in zip(axes, found.cases.items(), strict=True):
        simulation = ocp.simulate(scenario, case.policy)
        times = np.linspace(0, simulation.horizon, 601)
        states = simulation.trajectory.states(times)
        for (region, style), (stage, colour) in product(
            (("home", "-"), ("abroad", "--")), zip("SIR", harness.COLOURS, strict=False)
        ):
            axis.plot(times, states[f"{stage}[{region}]"] / 1e6, style, color=colour, label=f"{stage} {region}")
        axis.set(title=f"Case {number}", xlabel="day", ylabel="people (millions)")
        right, (edges, levels) = axis.twinx(), tabulate(case.policy)
        right.stairs(levels[0], edges, color="black", baseline=None, label="testing")
        roots = [time for time in case.analytic_times or () if time is not None]
        right.vlines(roots, 0, 1, color="black", linestyle=":", label="analytic time")
        right.set(ylabel="share of visitors tested")
    canvas.legend(handles=axis.lines + right.get_legend_handles_labels()[0], loc="outside lower center", ncols=8)
    harness.save(canvas, folder, "paper_cases")


def plot_profiles(searches: Mapping[str, SearchResult], folder: Path) -> None:
    canvas, axes = harness.figure(columns=2, rows=len(searches))
    for axis, ((label, found), number) in zip(axes, product(searches.items(), (1, 2)), strict=True):
        case = found.cases[number]
        axis.plot(case.profile.times, case.profile.costs / BILLION, label="cost")
        if case.interior:
            axis.plot(case.switch_times, case.cost / BILLION, "o", label="local minimum")
        for time in filter(None, case.analytic_times or ()):
            axis.axvline(time, color="black", linestyle=":", label="analytic time")
        axis.set(title=f"Case {number}, fatality {label}", xlabel="day of the switch", ylabel="cost (billions)")
        axis.legend()
    harness.save(canvas, folder, "paper_profiles")


def plot_surface(scenario: ocp.Scenario, found: SearchResult, points: int, folder: Path) -> None:
    case = found.cases[3]
    roots = [time for time in case.analytic_times or () if time is not None]
    times = np.linspace(0, 1.15 * max(*roots, *case.switch_times), points)
    costs = np.array(
        [[window_cost(scenario, start, end) if start <= end else np.nan for start in times] for end in times]
    )
    canvas, (axis,) = harness.figure()
    filled = axis.contourf(times, times, (costs - found.baselines["never"]) / 1e6, levels=24)
    canvas.colorbar(filled, label="cost less never testing (millions)")
    axis.plot(*case.switch_times, "o", color=harness.COLOURS[1], label="minimum")
    axis.plot(*roots, "x", color="black", label="analytic times")
    axis.set(title="Case 3", xlabel="day testing starts", ylabel="day testing ends")
    axis.legend(loc="lower right")
    harness.save(canvas, folder, "paper_surface")


def solve_grid(reproduction_numbers: Iterable[float], prices: Iterable[float]) -> Grid:
    gamma = network_of(shipped("two_country")).gamma[0, 0]
    return {
        (number, price): attempt(
            shipped("two_country", {"regions.home.beta": float(number * gamma), "cost.test": price})
        )
        for number, price in product(reproduction_numbers, prices)
    }


def errors(solution: ocp.Solution) -> tuple[float, float]:
    """The equation's error in days and in percent of the cost. NaN where no switches match, or nothing is verified."""
    if solution.status != "optimal" or solution.analytic is None:
        return np.nan, np.nan
    gaps = [abs(gap) for gap in solution.analytic.time_differences[CONTROL] if gap is not None]
    return max(gaps, default=np.nan), 100 * solution.analytic.cost_difference / solution.cost


def print_map(grid: Grid) -> None:
    def cell(solution: ocp.Solution) -> str:
        error, extra = errors(solution)
        if solution.status != "optimal":
            return solution.status
        missing = "no match" if testing_windows(solution.policy)[CONTROL] else "never test"
        return f"{missing if np.isnan(error) else f'{error:.1f} d'}, {max(extra, 0):.2f}%"

    numbers, prices = (sorted(set(axis)) for axis in zip(*grid, strict=True))
    rows = [[number, *(cell(grid[number, price]) for price in prices)] for number in numbers]
    harness.print_table(["home's R0", *(f"test at {price:g}" for price in prices)], rows)
    shapes = [", ".join(arc.kind for arc in solution.arcs[CONTROL]) for solution in grid.values()]
    harness.print_table(
        ["arcs of the optimum", "points"], [[shape, shapes.count(shape)] for shape in sorted(set(shapes))]
    )


def plot_map(grid: Grid, folder: Path) -> None:
    numbers, prices = (sorted(set(axis)) for axis in zip(*grid, strict=True))
    values = np.array([[errors(grid[number, price]) for number in numbers] for price in prices])
    canvas, axes = harness.figure(columns=2)
    panels = (("error of the switch times (days)", "linear"), ("cost above the optimum (%)", "log"))
    for axis, layer, (label, scale) in zip(axes, np.moveaxis(values, 2, 0), panels, strict=True):
        image = axis.imshow(layer, origin="lower", aspect="auto", norm=scale)
        canvas.colorbar(image, label=label)
        axis.set_xticks(range(len(numbers)), [f"{number:g}" for number in numbers])
        axis.set_yticks(range(len(prices)), [f"{price:g}" for price in prices])
        axis.set(xlabel="home's R0", ylabel="price of a test")
    canvas.suptitle("The analytic equation against the optimum (blank: no switches to compare)")
    harness.save(canvas, folder, "paper_map")


def main() -> None:
    arguments = harness.begin(harness.options(__doc__))
    scenario, quick = shipped("two_country"), arguments.quick
    searches = {label: search(network_of(with_fatality(share))) for label, share in FATALITIES.items()}
    found = searches["1/1000"]
    print_cases(found)
    print_fatalities(searches)
    print_optima(["two_country", "critical_home"])
    grid = solve_grid(REPRODUCTION_NUMBERS[::3], PRICES[::3]) if quick else solve_grid(REPRODUCTION_NUMBERS, PRICES)
    print_map(grid)
    plot_cases(scenario, found, arguments.out)
    plot_profiles(searches, arguments.out)
    plot_surface(scenario, found, 9 if quick else 47, arguments.out)
    plot_map(grid, arguments.out)


if __name__ == "__main__":
    main()
