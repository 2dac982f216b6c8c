"""The look of every figure: a journal's page width, and series that survive greyscale print."""

import io
import itertools
import math
import re
import textwrap
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from hospido_mc.io.writers import replacing
from hospido_mc.report.formats import one_line
from hospido_mc.report.plot_files import plot_format

Styles = dict[str, dict[str, Any]]
REFERENCE: dict[str, Any] = {"color": "0.35", "linewidth": 0.7, "linestyle": "--", "zorder": 0}
BARS = "Bars span 1.96 Monte Carlo standard errors either way."
MAX_COLUMNS = 3
FACETS_PER_PAGE = 18
MAX_PAGES = 4
Facet = TypeVar("Facet")
# Okabe and Ito's palette, which readers with colour blindness can tell apart.
_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_SETTINGS: Any = {
    "font.size": 8, "axes.titlesize": 8, "figure.labelsize": 9, "legend.frameon": False,
    "axes.spines.top": False, "axes.spines.right": False, "axes.linewidth": 0.6,
    "lines.linewidth": 1.0, "lines.markersize": 3.2, "lines.markeredgewidth": 0.7,
    "text.parse_math": False, "text.usetex": False, "pdf.fonttype": 42,
}  # fmt: skip


@dataclass(frozen=True)
class Plot:
    """A drawn figure, with its caption and the name of its files."""

    name: str
    caption: str
    figure: Figure


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and render figures inside this context."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def styles(labels: Sequence[str]) -> Styles:
    """Give each series a colour and a marker, by its label."""
    looks = zip(labels, itertools.cycle(_COLOURS), itertools.cycle("os^DvPX<>"), strict=False)
    return {label: {"color": colour, "marker": marker} for label, colour, marker in looks}


def pages(
    facets: Sequence[Facet], caption: str, size: int = FACETS_PER_PAGE
) -> Iterator[tuple[int, Sequence[Facet], str]]:
    """Yield each page's number, facets and caption. The caption says if facets are left out."""
    most = MAX_PAGES * size
    if len(facets) > most:
        caption += f" Only the first {most} of {len(facets)} panels are drawn."
    for number, start in enumerate(range(0, min(len(facets), most), size), 1):
        yield number, facets[start : start + size], caption


def grid(
    count: int,
    x_label: str,
    y_label: str,
    series: Styles,
    *,
    height: float = 1.75,
    joined: bool = True,
    columns: int | None = None,
    places: Sequence[tuple[int, int]] = (),
) -> tuple[Figure, list[Any]]:
    """Return a figure with `count` facets under one legend, and their axes.

    `places` has each facet's row and column; without it they fill the rows in turn. Margins are
    fixed in inches, which is far quicker than letting matplotlib measure every label.
    """
    columns = min(count, columns or (2 if count == 4 else MAX_COLUMNS))
    places = places or [divmod(at, columns) for at in range(count)]
    rows, columns = (max(each) + 1 for each in zip(*places, strict=True))
    width = 4.0 if rows == columns == 1 else 7.0
    # Wide facets are made taller, and many rows are made to fit a page.
    if columns < MAX_COLUMNS and rows <= 3:
        height = max(height, 2.4)
    height = min(height, 9.3 / rows)
    top = 0.5 + legend_height(series, width)
    total = rows * height + top - 0.05
    figure = Figure(figsize=(width, total))
    layout = figure.add_gridspec(
        rows, columns, left=0.72 / width, right=1 - 0.12 / width, bottom=0.5 / total,
        top=1 - top / total, wspace=0.1 * columns, hspace=0.62 / (height - 0.62),
    )  # fmt: skip
    axes = [figure.add_subplot(layout[place]) for place in places]
    for ax in axes:
        round_ticks(ax.yaxis, fewest=3)
    legend(figure, series, joined=joined)
    figure.supxlabel(x_label, x=0.5 + 0.3 / width, y=0.06 / total)
    figure.supylabel(y_label, x=0.05 / width)
    return figure, axes


def legend(figure: Figure, series: Styles, *, joined: bool, place: Any = "upper center") -> None:
    """Put the series' labels above a figure, each with a line if its points are `joined`."""
    handles = [Line2D([], [], linestyle="-" if joined else "", **each) for each in series.values()]
    across = _legend_columns(series, figure.get_figwidth())
    figure.legend(handles, [one_line(label) for label in series], loc=place, ncols=across)


def legend_height(series: Styles, width: float) -> float:
    """Return the inches that a legend's lines take in a figure that is `width` inches wide."""
    return 0.17 * math.ceil(len(series) / _legend_columns(series, width))


def _legend_columns(series: Styles, width: float) -> int:
    """Return how many columns a legend can have in a figure that is `width` inches wide."""
    if sum(len(label) + 8 for label in series) < width * 15:
        return len(series)
    longest = max(len(label) for label in series)
    return max(1, min(len(series), int(width * 12 / (longest + 7))))


def title(ax: Any, subject: str, design: str = "", *, lines: int = 2) -> None:
    """Give a facet its title, in at most so many lines: what it shows, and in which design."""
    text = f"{subject}: {design}" if design else subject
    letters = int(ax.get_position().width * ax.figure.get_figwidth() * 19)  # 19 to an inch
    wrapped = textwrap.wrap(one_line(text), letters, max_lines=lines, placeholder="...")
    ax.set_title("\n".join(wrapped), y=1.0, pad=4)


def row_heading(ax: Any, text: str) -> None:
    """Write a heading across the figure, above the titles in the row of this facet."""
    width, height = ax.figure.get_size_inches()
    shortened = textwrap.shorten(text, int((width - 0.6) * 15), placeholder="...")  # 15 to an inch
    above = ax.get_position().y1 + 0.23 / height
    ax.figure.text(0.4 / width, above, one_line(shortened), fontweight="bold")


def categories(ax: Any, labels: Sequence[str]) -> None:
    """Evenly spaced labels on the horizontal axis, thinned out where they would collide."""
    room = ax.get_position().width * ax.figure.get_figwidth() * 15  # in letters
    needed_by_each = min(max(map(len, labels)) + 1, 6)  # a longer label wraps
    every = 1 + int(len(labels) * needed_by_each / room)
    width = max(int(room * every / len(labels)), 5)
    shown = [
        textwrap.fill(one_line(text), width, max_lines=2, placeholder="...") for text in labels
    ]
    ax.set_xticks(range(0, len(labels), every), shown[::every])
    ax.set_xlim(-0.5, len(labels) - 0.5)


def round_ticks(axis: Any, intervals: int = 5, fewest: int = 2) -> None:
    """Put an axis's ticks at round numbers, with at most so many intervals between them."""
    axis.set_major_locator(MaxNLocator(intervals, steps=[1, 2, 5, 10], min_n_ticks=fewest))


def line_with_bars(ax: Any, points: Iterable[tuple[float, float, float]], **style: Any) -> None:
    """Draw one series from left to right. A point has x, y and its error bar's half-length."""
    x, y, bar = np.array(sorted(points)).T
    ax.plot(x, y, **style)
    ax.vlines(x, y - bar, y + bar, color=style["color"], linewidth=0.8)


def reference_line(ax: Any, level: float | None) -> None:
    """Mark the level that a statistic should have. Without one, the axis starts at zero."""
    if level is None:
        ax.set_ylim(bottom=0)
    else:
        ax.axhline(level, **REFERENCE)


def log_axes(ax: Any) -> None:
    """Make both axes logarithmic, with few and plain ticks."""
    ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 3) if high < 100 * low else (1,), numticks=12))
        axis.set_major_formatter(FuncFormatter(lambda value, _: _power(value)))
        axis.set_minor_locator(NullLocator())


def _power(value: float) -> str:
    if 1e-3 <= value < 1e4:
        return f"{value:g}"
    exponent = math.floor(math.log10(value) + 1e-9)  # a tick may fall just short of its power
    mantissa = round(value / 10.0**exponent)
    raised = str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"10{raised}" if mantissa == 1 else f"{mantissa}×10{raised}"


def symbol(name: str) -> str:
    """Return a parameter's name as figures show it, such as θ₁ for theta1."""
    match = re.fullmatch("(alpha|beta|gamma|delta|theta|kappa|rho|sigma)([0-9]?)", name)
    if not match:
        return name
    letter = unicodedata.lookup(f"greek small letter {match[1]}")
    if name == "sigma2":
        return f"{letter}²"
    return letter + match[2].translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉"))


def render(figure: Figure, kind: str, dpi: int = 170) -> bytes:
    """Return a figure as the bytes of a "pdf", "png" or "svg" file."""
    buffer = io.BytesIO()
    undated = {"CreationDate": None} if kind == "pdf" else None
    with house_style():
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=undated)
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    """Write a figure in the format that the file's name ends with."""
    image = render(figure, plot_format(path))
    with replacing(path) as file:
        file.write(image)
