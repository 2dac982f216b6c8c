"""Axes that one estimator's outliers cannot stretch, and the marks for what lies off them.

An axis always shows the ordinary values. It also shows an outlying value if that is no further
from them than they are wide, so that the ordinary values keep at least a third of the axis.
"""

import math
import statistics
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.report.canvas import Styles
from hospido_mc.report.formats import one_line
from hospido_mc.report.table import significant
from hospido_mc.study.records import Row

UNBOUNDED = ("bias", "rmse")  # the plotted statistics that an outlier can move without limit
FENCE = 3  # interquartile ranges beyond a quartile, which is Tukey's rule for "far out"
HEAVY_TAILS = 3  # times the RMSE that the quartiles suggest; a larger one is due to outliers
OTHER_SCALE = 30  # times the size of the middle estimator's errors
MARGIN = 0.05  # of an axis, at each end
NOTE_SIZE = 6  # points
NORMAL_IQR = 1.349  # in standard deviations


@dataclass(frozen=True)
class Span:
    """A stretch of an axis."""

    low: float
    high: float

    @classmethod
    def of(cls, values: Iterable[float]) -> "Span":
        """Return the shortest span that holds the finite values."""
        finite = [float(value) for value in values if math.isfinite(value)]
        return cls(min(finite, default=0), max(finite, default=0))

    @property
    def ends(self) -> tuple[float, float]:
        """Return the low end and the high end."""
        return self.low, self.high

    def excludes(self, values: Any) -> Any:
        """Return whether each value lies outside the span. A missing value does not."""
        return (values < self.low) | (values > self.high)

    def widened(self, share: float) -> "Span":
        """Return the span with this share of its width added at each end."""
        extra = share * (self.high - self.low or abs(self.high) or 1)
        return Span(self.low - extra, self.high + extra)


def view(ordinary: Sequence[float], outlying: Iterable[float]) -> Span:
    """Return what an axis shows: the ordinary values, and the outlying ones that are near."""
    reach = Span.of(ordinary).widened(1)
    return Span.of([*ordinary, *(value for value in outlying if not reach.excludes(value))])


def view_of_samples(bulks: Sequence[float], tails: Sequence[float]) -> Span:
    """Return the span of the samples' tails if all are near, and otherwise that of their bulks."""
    whole = view(bulks, tails)
    return Span.of(bulks) if whole.excludes(np.array(tails)).any() else whole


def bulk(values: Floats) -> Span:
    """Return the span of a sample without the values that are far out."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return Span(0, 0)
    lower, upper = np.quantile(finite, [0.25, 0.75])
    reach = FENCE * (upper - lower)
    return Span.of(finite[(finite >= lower - reach) & (finite <= upper + reach)])


def largest_ordinary_size(sizes: Iterable[tuple[str, float]]) -> float:
    """Return the size of error beyond which an estimator is on another scale than the rest.

    `sizes` has an estimator's label and a typical size of its errors, for each design in a facet.
    """
    largest: dict[str, float] = {}
    for label, size in sizes:
        if size > 0:
            largest[label] = max(size, largest.get(label, 0))
    return OTHER_SCALE * statistics.median_low(largest.values()) if largest else math.inf


def ordinary_rows(rows: Sequence[Row]) -> list[Row]:
    """Return the summary's rows whose bias and RMSE are not due to outliers: at least one."""
    sizes = [math.hypot(row["median_bias"], row["iqr"] / NORMAL_IQR) for row in rows]
    limit = largest_ordinary_size(zip((row["estimator"] for row in rows), sizes, strict=True))
    ordinary = [
        row
        for row, size in zip(rows, sizes, strict=True)
        if size <= limit and row["rmse"] <= HEAVY_TAILS * size
    ]
    fitted = [row for row in rows if math.isfinite(row["rmse"])]
    return ordinary or sorted(fitted, key=lambda row: row["rmse"])[:1]


@dataclass(frozen=True)
class Point:
    """A statistic of one row of the summary, as it is drawn."""

    row: Row
    x: float
    y: float
    bar: float = 0.0  # the half-length of its error bar


def limit_to_ordinary(ax: Any, points: Sequence[Point], styles: Styles) -> None:
    """Cut the vertical axis of bias or RMSE if outliers would stretch it, and mark what is off."""
    ordinary = {id(row) for row in ordinary_rows([point.row for point in points])}
    needed = [0.0]
    outlying: list[float] = []
    for point in points:
        values = [point.y - point.bar, point.y, point.y + point.bar]
        (needed if id(point.row) in ordinary else outlying).extend(values)
    shown = view(needed, outlying)
    if not shown.excludes(np.array(outlying)).any():
        return
    # The axis is cut anyway, so only a point stretches it, and no error bar does.
    shown = view(needed, [point.y for point in points]).widened(MARGIN)
    bottom, top = shown.ends
    off = [point for point in points if shown.excludes(point.y)]
    ax.set_ylim(max(bottom, ax.get_ylim()[0]), top)  # an axis that starts at zero still does
    said = {}
    for point in sorted(off, key=lambda point: abs(point.y)):
        said[point.row["estimator"]] = f"as far as {significant(point.y)}"
    for point in points:
        if shown.excludes(np.array([point.y - point.bar, point.y + point.bar])).any():
            said.setdefault(point.row["estimator"], "error bars")
    for point in off:
        arrow(ax, point.x, point.y, styles[point.row["estimator"]]["color"])
    say_off_axis(ax, said)


def arrow(ax: Any, x: float, y: float, colour: str) -> None:
    """Draw an arrow at the edge of the axes that points to a place beyond it."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    tip = min(max(x, left), right), min(max(y, bottom), top)
    tail = -9 * np.sign([x - tip[0], y - tip[1]])  # in points
    style = {"arrowstyle": "->", "color": colour, "linewidth": 0.9, "shrinkA": 0, "shrinkB": 0}
    ax.annotate(
        "", tip, tuple(tail), textcoords="offset points", arrowprops=style, annotation_clip=False
    )


def say_off_axis(ax: Any, by_estimator: Mapping[str, str]) -> None:
    """Write in a facet what lies off its axis, for each estimator's label."""
    if by_estimator:
        parts = [f"{label} ({text})" for label, text in by_estimator.items()]
        write_note(ax, f"Off the axis: {', '.join(parts)}")


def write_note(ax: Any, text: str) -> None:
    """Write a note in a strip that is added at the top of a facet, so that it hides nothing."""
    width, height = 72 * ax.figure.get_size_inches() * ax.get_position().size  # in points
    lines = textwrap.wrap(one_line(text), int(width / (0.55 * NOTE_SIZE)), max_lines=3)
    strip = (1.25 * NOTE_SIZE * len(lines) + 3) / height
    bottom, top = ax.get_ylim()
    ticks = [tick for tick in ax.get_yticks() if bottom <= tick <= top]
    higher = ax.transData.inverted().transform(ax.transAxes.transform((0, 1 / (1 - strip))))[1]
    ax.set(yticks=ticks, ylim=(bottom, higher))
    ax.axhspan(top, higher, color="0.94", linewidth=0, zorder=4)
    place = {"transform": ax.transAxes, "va": "center", "zorder": 5}
    ax.text(0.015, 1 - strip / 2, "\n".join(lines), fontsize=NOTE_SIZE, **place)


def share_text(share: float) -> str:
    """Return a share as a percentage with two significant digits, such as '0.33%'."""
    return "100%" if share >= 0.995 else f"{100 * share:.2g}%"
