"""Zip plots (Morris, White and Crowther 2019): intervals, stacked by how badly they miss.

Intervals that are right close like a zip about the truth, and open at the nominal level. Bias
leans the stack to one side, and standard errors that are too small open it early on both.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.inference.reference import Z95
from hospido_mc.report import canvas, facets, outliers
from hospido_mc.report.canvas import Plot
from hospido_mc.report.outliers import Span
from hospido_mc.report.rows import distinct, group_by, varying
from hospido_mc.study.figure_names import FigureName
from hospido_mc.study.inference import Inference
from hospido_mc.study.records import Row
from hospido_mc.study.statistics import percent
from hospido_mc.study.storage.results import Results, fits_behind
from hospido_mc.study.summary import level_of

MOST_INTERVALS = 200  # in a facet, at evenly spaced ranks; print could not tell more apart
SHORTEST = 0.004  # share of the axis that an interval is drawn across, so that none vanishes
ROWS_PER_PAGE = 4
COVERS, MISSES = "#9CC9E8", "#A34400"  # light and dark, for greyscale
_LEGEND = {"Covers the truth": {"color": COVERS}, "Misses it": {"color": MISSES}}


def zip_plots(results: Results, rows: Sequence[Row], keys: Sequence[str]) -> Iterator[Plot]:
    """Draw a zip plot for each design, parameter and estimator that has intervals."""
    level, keys = level_of(results.manifest), varying(rows, keys)
    rows = [row for row in rows if row["intervals"]]
    caption = (
        f"Zip plots of {percent(level)} intervals, ranked by the truth's distance from their "
        "middle in half-lengths. The dashed line is the nominal level, and the dotted ones span "
        "1.96 Monte Carlo standard errors about the coverage."
    )
    by_target = group_by(rows, ["design", "term"])
    views: dict[tuple[int, str], tuple[Span, float]] = {}
    # With one estimator, the columns are free to follow the parameter or a design key.
    across = "estimator" if len(distinct(rows, "estimator")) > 1 else None
    for page in facets.arrange(rows, [*keys, "parameter", "estimator"], across, ROWS_PER_PAGE):
        x_label, y_label = "Interval less the truth", "Rank, as a percentage"
        figure, axes = page.grid(x_label, y_label, _LEGEND, height=2.0)
        for ax, facet in zip(axes, page.facets, strict=True):
            row = facet.rows[0]
            if (target := (row["design"], row["term"])) not in views:
                views[target] = _shared_view(results, by_target[target])
            _draw(ax, row, fits_behind(results, row), *views[target])
        yield Plot(FigureName.ZIP.page(page.number), f"{caption} {page.note}".strip(), figure)


def _ends(fits: Inference) -> Floats:
    """Return the intervals' lower ends and their upper ends, less the truth, as two rows."""
    return np.array([(end - fits.truth)[fits.has_interval] for end in fits.ends])


def _size(ends: Floats) -> float:
    """Return the typical distance from the truth to a bounded end."""
    bounded = ends[np.isfinite(ends)]
    return float(np.median(np.abs(bounded))) if len(bounded) else 0.0


def _view(samples: Sequence[Floats]) -> Span:
    """Return the span that shows the truth and the bulk of these estimators' intervals."""
    sides = [side for ends in samples for side in ends]
    ordinary = [0.0, *(end for side in sides for end in outliers.bulk(side).ends)]
    extremes = [end for side in sides for end in Span.of(side).ends]
    return outliers.view_of_samples(ordinary, extremes).widened(outliers.MARGIN)


def _shared_view(results: Results, rows: Sequence[Row]) -> tuple[Span, float]:
    """Return the axis that a target's estimators share, and the largest size that may share it."""
    samples = {row["estimator"]: _ends(fits_behind(results, row)) for row in rows}
    limit = outliers.largest_ordinary_size((label, _size(ends)) for label, ends in samples.items())
    return _view([ends for ends in samples.values() if _size(ends) <= limit]), limit


def _draw(ax: Any, row: Row, fits: Inference, shared: Span, largest_size: float) -> None:
    """Draw one estimator's intervals, on an axis of their own if they are on another scale."""
    low, high = ends = _ends(fits)
    is_apart = _size(ends) > largest_size
    span = _view([ends]) if is_apart else shared
    misses = fits.covers(fits.truth)[fits.has_interval] == 0
    with np.errstate(all="ignore"):
        distance = np.nan_to_num(np.abs(low + high) / (high - low))  # an unbounded one has none
    count = min(len(low), MOST_INTERVALS)
    centiles = (np.arange(count) + 0.5) / count
    shown = np.lexsort((distance, misses))[(centiles * len(low)).astype(int)]
    left, right = np.clip(ends[:, shown], *span.ends)
    right = np.maximum(right, left + SHORTEST * (span.high - span.low))
    points_high = 72 * ax.get_position().height * ax.figure.get_figheight()
    colours = np.where(misses[shown], MISSES, COVERS)
    width = min(1.3 * points_high / count, 1.5)  # they overlap, so that no stripes show
    ax.hlines(100 * centiles, left, right, colors=colours, linewidth=width, snap=False)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.axhline(100 * row["level"], **canvas.REFERENCE | {"zorder": 3})
    # An interval that lies wholly off the axis has no line, so a mark points to it.
    for is_off, end, marker in (
        (high < span.low, span.low, "<"),
        (low > span.high, span.high, ">"),
    ):
        ranks = 100 * centiles[is_off[shown]]
        marks = {"marker": marker, "markersize": 2, "color": MISSES, "clip_on": False}
        ax.plot(np.full(len(ranks), end), ranks, linestyle="", **marks)
    for side in (-Z95, Z95):
        edge = 100 * (row["coverage"] + side * row["coverage_mcse"])
        ax.axhline(edge, color="black", linewidth=0.5, linestyle=":")
    ax.set(xlim=span.ends, ylim=(0, 101))
    canvas.round_ticks(ax.xaxis, intervals=4)
    notes = ["This axis has another scale."] if is_apart else []
    if share := span.excludes(ends).any(axis=0).mean():
        notes.append(f"{outliers.share_text(share)} of intervals run off the axis.")
    if notes:
        outliers.write_note(ax, " ".join(notes))
