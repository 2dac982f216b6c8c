"""Nested-loop plots (Rücker and Schwarzer 2014): a whole grid of designs along one axis.

The designs are in the order of nested loops over their keys, and steps below show each key's value.
"""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hospido_mc.core.arrays import Floats
from hospido_mc.report import canvas, outliers
from hospido_mc.report.canvas import Plot, Styles, symbol
from hospido_mc.report.formats import one_line
from hospido_mc.report.notes import about_mixed_targets
from hospido_mc.report.rows import (
    distinct,
    group_by,
    ordered,
    short_key,
    show,
    varying,
)
from hospido_mc.study.figure_names import FigureName
from hospido_mc.study.records import Row
from hospido_mc.study.statistics import STATISTICS

WIDTH, PANEL, RUNG, GAP = 7.0, 1.6, 0.36, 0.14  # inches
MOST_MARKED = 60  # designs; beyond that, markers would hide the lines


def nested_loops(
    rows: Sequence[Row], keys: Sequence[str], styles: Styles, level: float
) -> Iterator[Plot]:
    """Draw a figure for each parameter, with a panel each for bias, RMSE and coverage."""
    by_parameter = list(group_by(rows, ["parameter"]).values())
    caption = "in every design. The steps below give each design's settings, in the order listed."
    for number, (own,), text in canvas.pages(by_parameter, caption, size=1):
        figure = _figure(own, varying(own, keys), styles, level)
        start = f"Bias, RMSE and coverage for {own[0]['parameter']}"
        yield Plot(
            FigureName.NESTED_LOOP.page(number),
            f"{start} {text} {about_mixed_targets(own)}".strip(),
            figure,
        )


def _figure(rows: Sequence[Row], keys: Sequence[str], styles: Styles, level: float) -> Figure:
    designs = [group[0] for group in group_by(ordered(rows, keys), ["design"]).values()]
    place = {row["design"]: at for at, row in enumerate(designs)}
    styles = {label: styles[label] for label in distinct(rows, "estimator")}
    references = {"bias": 0.0, "rmse": None, "coverage": level}
    figure, (*panels, ladder) = _layout(styles, [PANEL] * 3 + [RUNG * max(len(keys), 1)])
    for ax, (name, reference) in zip(panels, references.items(), strict=True):
        for (label,), series in group_by(rows, ["estimator"]).items():
            values = np.full(len(designs), np.nan)  # a gap where the estimator does not apply
            values[[place[row["design"]] for row in series]] = [row[name] for row in series]
            _steps(ax, values, color=styles[label]["color"], linewidth=0.9)
            if len(designs) <= MOST_MARKED:
                ax.plot(np.arange(len(designs)) + 0.5, values, linestyle="", **styles[label])
        canvas.reference_line(ax, reference)
        ax.set_ylabel(STATISTICS[name].label)
        canvas.round_ticks(ax.yaxis)
        if name in outliers.UNBOUNDED:
            points = [outliers.Point(row, place[row["design"]] + 0.5, row[name]) for row in rows]
            outliers.limit_to_ordinary(ax, points, styles)
        for at in range(1, len(designs)):  # where the outermost loop moves on
            if len(keys) > 1 and designs[at][keys[0]] != designs[at - 1][keys[0]]:
                ax.axvline(at, color="0.8", linewidth=0.6, zorder=0)
    _ladder(ladder, designs, keys)
    for ax in (*panels, ladder):
        ax.set(xlim=(0, len(designs)), xticks=[])
    canvas.title(panels[0], f"{symbol(rows[0]['parameter'])} in {len(designs):,} designs")
    return figure


def _layout(styles: Styles, heights: Sequence[float]) -> tuple[Figure, list[Any]]:
    """Make a figure with a legend, and below it axes of these heights in inches."""
    top = 0.35 + canvas.legend_height(styles, WIDTH)
    total = top + sum(heights) + GAP * len(heights)
    figure, axes = Figure(figsize=(WIDTH, total)), []
    for number, height in enumerate(heights):
        bottom = total - top - sum(heights[: number + 1]) - GAP * number
        axes.append(figure.add_axes((0.1, bottom / total, 0.88, height / total)))
    canvas.legend(figure, styles, joined=True)
    return figure, axes


def _steps(ax: Any, values: Floats, **style: Any) -> None:
    """Draw each value as a level step that is one unit wide."""
    edges = np.repeat(np.arange(len(values) + 1), 2)[1:-1]
    ax.plot(edges, np.repeat(values, 2), **style)


def _ladder(ax: Any, designs: Sequence[Row], keys: Sequence[str]) -> None:
    """Draw a stepped line for each design key, outermost first, that rises through its values."""
    for depth, key in enumerate(keys):
        values = distinct(ordered(designs, [key]), key)
        rise = [0.42 * values.index(row[key]) / (len(values) - 1) for row in designs]
        _steps(ax, np.array(rise) - depth - 1, color="0.35", linewidth=0.8)
        listed = ", ".join(show(value) or "not set" for value in values)
        text = textwrap.shorten(one_line(f"{short_key(key)}: {listed}"), 115, placeholder="...")
        ax.text(0, -depth - 0.5, text, fontsize=7, va="bottom")
    ax.set_ylim(-max(len(keys), 1) - 0.05, 0)
    ax.set_axis_off()
