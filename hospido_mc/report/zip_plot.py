"""Zip plots (Morris, White and Crowther 2019): intervals, stacked by how badly they miss.

Intervals that are right close like a zip about the truth, and open at the nominal level. Bias
leans the stack to one side, and standard errors that are too small open it early on both.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from hospido_mc.report import canvas
from hospido_mc.report.canvas import Plot, symbol
from hospido_mc.report.rows import distinct, ordered, percent, phrase, varying
from hospido_mc.study.figure_names import FigureName
from hospido_mc.study.inference import Inference
from hospido_mc.study.records import Row
from hospido_mc.study.statistics import Z95
from hospido_mc.study.storage.results import Results, stored_draws
from hospido_mc.study.summary import level_of

MOST_INTERVALS = 200  # in a facet, at evenly spaced ranks; print could not tell more apart
ROWS_PER_PAGE = 4
COVERS, MISSES = "#9CC9E8", "#A34400"  # light and dark, for greyscale
_LEGEND = {"Covers the truth": {"color": COVERS}, "Misses it": {"color": MISSES}}


def zip_plots(results: Results, rows: Sequence[Row], keys: Sequence[str]) -> Iterator[Plot]:
    """A facet for each design, parameter and estimator that has intervals."""
    level, keys = level_of(results.manifest), varying(rows, keys)
    rows = ordered([row for row in rows if row["intervals"]], [*keys, "parameter"])
    caption = (
        f"Zip plots of {percent(level)} intervals, ranked by the truth's distance from their "
        "middle in half-lengths. The dashed line is the nominal level, and the dotted ones span "
        "1.96 Monte Carlo standard errors about the coverage."
    )
    count = len(distinct(rows, "estimator"))
    columns = count if count in (2, 4) else canvas.MAX_COLUMNS  # so that each keeps to its own
    for number, page, text in canvas.pages(rows, caption, size=ROWS_PER_PAGE * columns):
        x_label, y_label = "Interval less the truth", "Rank, as a percentage"
        figure, axes = canvas.grid(
            len(page), x_label, y_label, _LEGEND, height=2.0, columns=columns
        )
        spans: dict[tuple[int, str], list[float]] = {}  # the estimators of a target share one
        for ax, row in zip(axes, page, strict=True):
            span = _draw(ax, row, _fits(results, row))
            spans.setdefault((row["design"], row["term"]), []).extend(span)
            title = [f"{row['estimator']}, {symbol(row['parameter'])}", phrase(row, keys)]
            canvas.title(ax, ": ".join(filter(None, title)))
        for ax, row in zip(axes, page, strict=True):
            span = spans[row["design"], row["term"]]
            margin = 0.04 * float(np.ptp(span)) or 1.0
            ax.set(xlim=(min(span) - margin, max(span) + margin), ylim=(0, 101))
            ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        yield Plot(FigureName.ZIP.page(number), text, figure)


def _fits(results: Results, row: Row) -> Inference:
    targets = results.manifest["designs"][row["design"] - 1]["targets"]
    target = next(each for each in targets if each["term"] == row["term"])
    draws = next(
        draws
        for method, draws in stored_draws(results, row["design"])
        if (method["label"], method["solver"]) == (row["estimator"], row["solver"])
    )
    return Inference(draws, target, row["level"])


def _draw(ax: Any, row: Row, fits: Inference) -> list[float]:
    """Returns the span that the facet needs, which leaves out the wildest ends."""
    low, high = ((end - fits.truth)[fits.has_interval] for end in fits.ends)
    misses = ~fits.contains(fits.truth)
    with np.errstate(all="ignore"):
        distance = np.nan_to_num(np.abs(low + high) / (high - low))  # an unbounded one has none
    count = min(len(low), MOST_INTERVALS)
    centiles = (np.arange(count) + 0.5) / count
    shown = np.lexsort((distance, misses))[(centiles * len(low)).astype(int)]
    ends = np.r_[low[shown], high[shown]]
    bounded = np.r_[0, ends[np.isfinite(ends)]]
    span = [min(np.quantile(bounded, 0.005), 0), max(np.quantile(bounded, 0.995), 0)]
    beyond = 100 * (np.abs(span).max() or 1)  # stands for any end that is far out of sight
    left, right = np.clip(ends, -beyond, beyond).reshape(2, count)
    points_high = 72 * ax.get_position().height * ax.figure.get_figheight()
    colours = np.where(misses[shown], MISSES, COVERS)
    width = min(1.3 * points_high / count, 1.5)  # they overlap, so that no stripes show
    ax.hlines(100 * centiles, left, right, colors=colours, linewidth=width, snap=False)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.axhline(100 * row["level"], **canvas.REFERENCE | {"zorder": 3})
    for side in (-Z95, Z95):
        edge = 100 * (row["coverage"] + side * row["coverage_mcse"])
        ax.axhline(edge, color="black", linewidth=0.5, linestyle=":")
    return span
