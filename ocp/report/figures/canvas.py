"""The style of all figures, and their output to files or to pyplot."""

from __future__ import annotations

import io
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from itertools import cycle
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ocp.report.text import shortened

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, VERMILLION, PURPLE, SKY, YELLOW = PALETTE = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
)
INK, GREY, PALE = "#1A1A1A", "#6B6B6B", "#E4E4E4"
KIND_COLOURS = {"min": PALE, "max": BLUE, "singular": ORANGE, "boundary": GREEN, "interior": SKY, "chattering": PURPLE}
BASELINE_LINES = {
    "never": (VERMILLION, "--"),
    "always": (GREEN, ":"),
    "nothing": (GREY, "--"),
    "by_population": (ORANGE, "-."),
    "cooperation": (PURPLE, "-."),
    "nominal": (PURPLE, "-."),
}
COST = "cost (scenario currency)"
WIDTH = 6.2  # inches: narrow enough that the type can still be read on a phone
DOTS_PER_INCH = 150
VISIBLE = 0.002  # of an axis: a curve that crosses 0 by less cannot be seen to
TICK_ROOM = 0.14  # of an axis: the least distance at which two labels do not overlap on a short panel

_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # a fixed place spares a costly search for one
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0,
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.7,
    "text.usetex": False,
    "text.parse_math": True,
    "svg.fonttype": "none",
    "svg.hashsalt": "ocp",
}
# Matplotlib's settings and Python's warning filters belong to the process, so one thread at a time may change them.
_DRAWING = threading.RLock()


class Picture(NamedTuple):
    """A figure that is yet to be drawn. `name` is the stem of its files."""

    name: str
    caption: str
    draw: Callable[[Figure], None]


def figure_files(pictures: Iterable[Picture]) -> dict[str, bytes]:
    """Each picture as PNG and as SVG, by path in the result folder."""
    files = {}
    with _style(), warnings.catch_warnings():
        # A script that the bundled font lacks shows as boxes in the PNG; the SVG leaves it to the viewer's fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for picture in pictures:
            figure = Figure(dpi=DOTS_PER_INCH, layout="constrained")
            picture.draw(figure)
            _mark_both_signs(figure)
            _settle(figure)
            files[f"figures/{picture.name}.png"] = _encoded(figure, "png", pil_kwargs={"compress_level": 3})
            files[f"figures/{picture.name}.svg"] = _encoded(figure, "svg", metadata={"Date": None})
    return files


def pyplot_figures(pictures: Iterable[Picture]) -> list[Figure]:
    """The pictures as figures that pyplot knows, so that notebooks and `plt.show()` display them."""
    from matplotlib import pyplot

    figures = []
    for picture in pictures:
        with _DRAWING:
            # The first figure loads the backend, whose own settings would be undone on leaving our style.
            figures.append(figure := pyplot.figure(layout="constrained", facecolor="white"))
        figure.set_label(picture.name)
        with _style():
            picture.draw(figure)
            _mark_both_signs(figure)
            figure.draw_without_rendering()  # ticks take their style when they are first drawn
    return figures


def line_styles(names: Iterable[str]) -> list[tuple[str, str]]:
    """A colour and dashes for each policy: a baseline's own, or the next of those for the user's policies."""
    spare = cycle(zip(cycle((PURPLE, SKY, INK, YELLOW, ORANGE)), ("-", "-", "-", "-", "-", ":", ":", ":")))
    return [BASELINE_LINES.get(name) or next(spare) for name in names]


def group_colours(count: int) -> Sequence[Any]:
    """Groups are mostly ages, so many of them take a scale of colours that keeps their order."""
    return PALETTE[:count] if count <= 5 else list(matplotlib.colormaps["viridis"](np.linspace(0, 0.92, count)))


def panels(figure: Figure, heights: Sequence[float], *, shared: bool = True) -> list[Axes]:
    """Axes one above another, with their heights in inches."""
    figure.set_size_inches(WIDTH, sum(heights) + 0.8)
    return list(figure.subplots(len(heights), sharex=shared, height_ratios=heights, squeeze=False)[:, 0])


def label(name: str, width: int = 28) -> str:
    """A user's name for something, which Matplotlib must not read as mathematics."""
    return shortened(name, width).replace("$", r"\$")


def large_numbers(axis: Any) -> None:
    """Write 2M for 2,000,000, in place of an exponent in the corner."""

    def formatted(value: float, _: int) -> str:
        if 1e3 <= abs(value) < 1e6 and any(round(tick) % 1000 for tick in axis.get_majorticklocs()):
            return f"{value:,.10g}"
        for size, suffix in ((1e15, None), (1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
            if abs(value) >= size:
                return f"{value / size:.6g}{suffix}" if suffix else f"{value:.4g}"
        return f"{value:.6g}"

    axis.set_major_formatter(FuncFormatter(formatted))


def time_axis(axes: Axes, start: date | None, horizon: float, most: int = 7) -> str:
    """Put at most so many dates on an axis of days, if day 0 has one. Returns the label for the axis."""
    if start is None:
        return "time (days)"
    days = range(min(int(horizon), (date.max - start).days) + 1)
    dates = [date.fromordinal(start.toordinal() + day) for day in days]
    firsts = [one for one in dates if one.day == 1]
    choices = [(dates[::step], "{0.day} {0:%b}") for step in (1, 2, 7, 14)]
    choices += [([one for one in firsts if (one.month - 1) % step == 0], "{0:%b}") for step in (1, 2, 3, 4, 6)]
    choices += [([one for one in firsts if one.month == 1 and one.year % step == 0], "") for step in (1, 2, 5, 20, 100)]
    ticks, form = next((choice for choice in choices if len(choice[0]) <= most), choices[-1])
    labels = [
        f"{form.format(one)}\n{one.year if index == 0 or ticks[index - 1].year != one.year else ''}".strip()
        for index, one in enumerate(ticks)
    ]
    axes.set_xticks([(one - start).days for one in ticks], labels)
    return f"date (day 0 is {start})"


def finite(values: Any) -> Any:
    """The values with gaps in place of infinities, which a failed attempt may hold."""
    return np.where(np.isfinite(values), values, np.nan)


@contextmanager
def _style() -> Iterator[None]:
    """Our settings on top of Matplotlib's defaults, whatever the user's matplotlibrc or program has set."""
    with _DRAWING, matplotlib.rc_context(), np.errstate(all="ignore"):
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield


def _mark_both_signs(figure: Figure) -> None:
    """Give an axis a tick on each side of 0 on which it has data, however short that side is."""
    for axes in figure.axes:
        for axis, view, data in (
            (axes.xaxis, axes.viewLim.intervalx, axes.dataLim.intervalx),
            (axes.yaxis, axes.viewLim.intervaly, axes.dataLim.intervaly),
        ):
            if not isinstance(axis.get_major_locator(), MaxNLocator) or not (
                view[0] < 0 < view[1] and data[0] < 0 < data[1]
            ):
                continue
            side, span = (-1 if -data[0] < data[1] else 1), data[1] - data[0]
            ticks = [tick for tick in axis.get_majorticklocs() if view[0] <= tick <= view[1]]
            if min(abs(data)) < VISIBLE * span or any(side * tick > 1e-9 * span for tick in ticks):
                continue
            least = max(0.9 * min(abs(data)), TICK_ROOM * span)
            power = 10 ** np.floor(np.log10(least))
            tick = side * next(step * power for step in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if step * power >= least)
            axis.set_ticks(sorted([*ticks, tick]))  # this widens the view to hold them


def _settle(figure: Figure) -> None:
    """Lay the figure out once for both formats. Left to `savefig`, each would draw it twice."""
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
    figure.set_layout_engine(None)


def _encoded(figure: Figure, kind: str, **options: Any) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=DOTS_PER_INCH, **options)
    return buffer.getvalue()
