"""Options, clocks, tables and figures."""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Result = TypeVar("Result")

FOLDER = Path(__file__).resolve().parents[1]
COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)  # Okabe and Ito's, safe for colour blindness


def options(method: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=method, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that the benchmark works")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"), help="the folder for figures and data")
    return parser


def begin(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Read the options, make the output folder and state the method."""
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    print(parser.description)
    return arguments


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def timed(
    work: Callable[[], Result], repeats: int = 1, clock: Callable[[], float] = time.perf_counter
) -> tuple[Result, float]:
    """The result, and the seconds of the fastest repeat."""
    seconds = []
    for _ in range(repeats):
        start = clock()
        result = work()
        seconds.append(clock() - start)
    return result, min(seconds)


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """As Markdown. A float gets three digits, and None a dash."""

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.0f}" if 1e3 <= round(value) < 1e6 else f"{value:.3g}"
        return "-" if value is None else str(value)

    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(cell, row)) + " |")
    print(flush=True)


def figure(columns: int = 1, rows: int = 1) -> tuple[Figure, list[Any]]:
    from matplotlib.figure import Figure

    canvas = Figure(figsize=(5.5 * columns, 3.8 * rows), layout="constrained")
    axes = list(canvas.subplots(rows, columns, squeeze=False).ravel())
    for axis in axes:
        axis.set_prop_cycle(color=COLOURS)
    return canvas, axes


def save(canvas: Figure, folder: Path, name: str) -> None:
    for suffix in ("png", "svg"):
        canvas.savefig(folder / f"{name}.{suffix}", dpi=130)
    note(f"Saved {folder / name}.png and .svg")
