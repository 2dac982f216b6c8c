"""The plot of published figures against ours."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hospido_mc.core.arrays import Floats
from hospido_mc.report import canvas, outliers
from hospido_mc.report.canvas import Plot, Styles
from hospido_mc.report.comparison import ComparedRow, statistic_title
from hospido_mc.report.outliers import Span
from hospido_mc.report.rows import MAIN_SOLVER, distinct, group_by
from hospido_mc.report.table import significant
from hospido_mc.study.figure_names import FigureName

LOG_RATIO = 20  # positive figures that span more than this factor get logarithmic axes


def against_published(compared: Sequence[ComparedRow], styles: Styles) -> Plot:
    """Draw a facet for each statistic, with a point for each figure that is not a misprint."""
    # Of a paper's several solvers, one is shown: they estimate the same thing.
    solvers = distinct(compared, "solver")
    solver = MAIN_SOLVER if MAIN_SOLVER in solvers else solvers[0]
    rows = [row for row in compared if row["solver"] == solver]
    groups = group_by(rows, ["statistic"])
    shown = {label: styles[label] for label in distinct(rows, "estimator")}
    figure, axes = canvas.grid(len(groups), "Published", "Ours", shown, height=3.0, joined=False)
    for ax, ((name,), group) in zip(axes, groups.items(), strict=True):
        if judged := [row for row in group if not row["note"] and not np.isnan(row["ours"])]:
            _draw(ax, judged, styles)
        canvas.title(ax, statistic_title(name))
    which = f"Published {solver} figures" if solver else "Published figures"
    caption = f"{which} against ours, misprints aside; the line is equality."
    return Plot(FigureName.PUBLISHED, caption, figure)


def _draw(ax: Any, rows: Sequence[ComparedRow], styles: Styles) -> None:
    labels = np.array([row["estimator"] for row in rows])
    points = np.array([(row["published"], row["ours"]) for row in rows])
    is_off = _view(*points.T).excludes(points).any(axis=1)
    for label in distinct(rows, "estimator"):
        series = points[(labels == label) & ~is_off]
        ax.plot(*series.T, linestyle="", markerfacecolor="none", **styles[label])
    # The line spans the points that are drawn, and the published figures of those that are not.
    ordinary = _ordinary(points[:, 0])
    drawn = Span.of([*points[~is_off].ravel(), *ordinary])
    if drawn.low > 0 and drawn.high > LOG_RATIO * drawn.low:
        canvas.log_axes(ax)
    ends = [drawn.low, max([*points[~is_off, 1], *points[is_off, 0].clip(max=drawn.high)])]
    ax.plot(ends, ends, **canvas.REFERENCE)
    for label, (published, ours) in zip(labels[is_off], points[is_off], strict=True):
        outliers.arrow(ax, published, ours, styles[label]["color"])
    said = {}
    for label in dict.fromkeys(labels[is_off]):
        off = points[is_off & (labels == label)]
        count = "1 point" if len(off) == 1 else f"{len(off)} points"
        said[label] = f"{count}, as far as {significant(max(off.flat, key=abs))}"
    outliers.say_off_axis(ax, said)


def _ordinary(published: Floats) -> Floats:
    """Return the published figures that the axes must show.

    Positive figures are all kept, since logarithmic axes have room for them.
    """
    if published.min() > 0:
        return published
    usual = np.quantile(np.abs(published), 0.75, method="lower")
    return published[np.abs(published) <= outliers.OTHER_SCALE * (usual or np.inf)]


def _view(published: Floats, ours: Floats) -> Span:
    """Return the span of both axes. Ours are left off only if they dwarf most of the others."""
    usual = np.quantile(np.abs(ours), 0.5, method="lower")
    ordinary = [0.0, *_ordinary(published), *ours[np.abs(ours) <= usual]]
    return outliers.view(ordinary, [*published, *ours])
