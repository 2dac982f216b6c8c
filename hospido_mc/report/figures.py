"""Choosing a study's figures, and drawing each facet, which is one pair of axes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hospido_mc import papers
from hospido_mc.core.arrays import Floats
from hospido_mc.inference.reference import Z95
from hospido_mc.report import canvas, facets, outliers
from hospido_mc.report.canvas import Plot, Styles
from hospido_mc.report.comparison import ComparedRow
from hospido_mc.report.nested_loop import nested_loops
from hospido_mc.report.notes import about_mixed_targets
from hospido_mc.report.outliers import Point, Span
from hospido_mc.report.power import power_by_size, power_curves
from hospido_mc.report.published_plot import against_published
from hospido_mc.report.rows import (
    design_keys,
    distinct,
    group_by,
    main_solver,
    short_key,
    show,
    varying,
)
from hospido_mc.report.zip_plot import zip_plots
from hospido_mc.study.figure_names import POWER_BY_SIZE, USUAL, FigureName
from hospido_mc.study.records import Manifest, Row
from hospido_mc.study.statistics import percent
from hospido_mc.study.storage.results import Results, fits_behind, stored_draws
from hospido_mc.study.summary import level_of

MOST_SHARED_VALUES = 6  # along an axis that all facets share; more would crowd each one's own


@dataclass(frozen=True)
class Axis:
    """The design key along the horizontal axis, with its values evenly spaced."""

    key: str
    values: list[Any]
    labels: list[str]  # the estimators, which sit side by side at each value

    def place(self, row: Row, width: float) -> float:
        """Return the horizontal position of a row's point, when all estimators share this width."""
        offset = (self.labels.index(row["estimator"]) + 0.5) / len(self.labels) - 0.5
        return self.values.index(row[self.key]) + width * offset


@dataclass(frozen=True)
class Chart:
    """A figure that shows one thing for every design and parameter."""

    name: FigureName
    y_label: str
    caption: str
    draw: Callable[[Any, Sequence[Row], Axis, Styles], None]  # one facet


def _chosen(manifest: Manifest) -> Sequence[str]:
    return manifest["report"].get("chosen_figures", USUAL)


def possible_names(manifest: Manifest) -> list[str]:
    """Return the names of the figures that a study may get, as far as its manifest tells."""
    designs = manifest["designs"]
    pages = facets.most_pages(sum(len(design["targets"]) for design in designs))
    paged = [chart.name for chart in _statistic_charts(level_of(manifest))] + [
        FigureName.DISTRIBUTIONS
    ]
    chosen = _chosen(manifest)
    names = [name.page(n) for name in paged if name in chosen for n in range(1, pages + 1)]
    others = [FigureName.ZIP, FigureName.NESTED_LOOP]
    if any("null" in target for design in designs for target in design["targets"]):
        others += [FigureName.POWER, *POWER_BY_SIZE.values()]
    names += [
        name.page(n) for name in others if name in chosen for n in range(1, facets.MOST_PAGES + 1)
    ]
    if manifest["report"]["published"] and FigureName.PUBLISHED in chosen:
        names.append(FigureName.PUBLISHED)
    sizes = {design["columns"]["n"] for design in designs}
    solvers = {method["solver"] for design in designs for method in design["methods"]}
    if len(sizes) > 1 and len(solvers) > 1 and FigureName.TIME in chosen:
        names.append(FigureName.TIME)
    if exhibits := manifest["report"]["exhibits"]:
        names += papers.EXHIBIT_FIGURES[exhibits]
    return names


def plots(results: Results, compared: Sequence[ComparedRow]) -> Iterator[Plot]:
    """Draw the study's figures, one at a time, starting with those among a paper's exhibits."""
    if exhibits := results.manifest["report"]["exhibits"]:
        yield from papers.exhibits(exhibits).plots()
    rows, keys = _one_null_each(main_solver(results.summary), design_keys(results.manifest))
    styles = canvas.styles(distinct(rows, "estimator"))
    charts = _statistic_charts(level_of(results.manifest))
    chosen, has_draws = _chosen(results.manifest), stored_draws(results, rows[0]["design"])
    if has_draws:
        caption = "Sampling distributions (central 99%) with their medians; the line is the truth."
        violins = partial(_violins, results)
        charts.append(Chart(FigureName.DISTRIBUTIONS, "Estimate", caption, violins))
    for chart in charts:
        if chart.name in chosen:
            yield from _pages(chart, rows, keys, styles)
    if FigureName.NESTED_LOOP in chosen:
        yield from nested_loops(rows, keys, styles, level_of(results.manifest))
    if FigureName.POWER in chosen:
        yield from power_curves(results.manifest, main_solver(results.summary), styles)
    for key, name in POWER_BY_SIZE.items():
        if name in chosen:
            yield from power_by_size(
                results.manifest, main_solver(results.summary), styles, name, key
            )
    if FigureName.ZIP in chosen and has_draws:
        yield from zip_plots(results, rows, keys)
    if compared and FigureName.PUBLISHED in chosen:
        yield against_published(compared, styles)
    timed = [row for row in results.summary if not np.isnan(row["seconds"])]  # not the imported
    has_times = len(distinct(timed, "n")) > 1 and len(distinct(timed, "solver")) > 1
    if has_times and FigureName.TIME in chosen:
        yield _time_against_n(timed, keys)


def _one_null_each(rows: Sequence[Row], keys: Sequence[str]) -> tuple[Sequence[Row], list[str]]:
    """Keep one of any designs that differ only in the null, since their estimates are the same."""
    others = [key for key in keys if not key.startswith("null.")]
    if len(others) < len(keys):
        groups = group_by(rows, [*others, "parameter", "estimator"]).values()
        rows = [group[0] for group in groups]
    return rows, others


def _statistic_charts(level: float) -> list[Chart]:
    bias = partial(_lines, "bias", 0.0)
    rmse = partial(_lines, "rmse", None)
    coverage = partial(_lines, "coverage", level)
    of_intervals = f"Coverage of {percent(level)} intervals. {canvas.BARS}"
    return [
        Chart(FigureName.BIAS, "Bias", f"Mean bias. {canvas.BARS}", bias),
        Chart(FigureName.RMSE, "RMSE", f"Root mean squared error. {canvas.BARS}", rmse),
        Chart(FigureName.COVERAGE, "Coverage", of_intervals, coverage),
    ]


def _pages(
    chart: Chart, rows: Sequence[Row], keys: Sequence[str], styles: Styles
) -> Iterator[Plot]:
    """Draw a chart's pages. The last design key that varies runs along the horizontal axis."""
    *outer, along = varying(rows, keys) or ["T"]
    caveat = about_mixed_targets(rows) if chart.name is FigureName.RMSE else ""
    for page in facets.arrange(rows, [*outer, "parameter"]):
        figure, axes = page.grid(short_key(along), chart.y_label, styles)
        on_page = [row for facet in page.facets for row in facet.rows]
        for ax, facet in zip(axes, page.facets, strict=True):
            values = _axis_values(facet.rows, on_page, along)
            canvas.categories(ax, [show(value) for value in values])
            axis = Axis(along, values, distinct(facet.rows, "estimator"))
            chart.draw(ax, facet.rows, axis, styles)
        facets.share_vertical_axes(page, axes, is_unitless=chart.name is FigureName.COVERAGE)
        caption = " ".join(filter(None, [chart.caption, caveat, page.note]))
        yield Plot(chart.name.page(page.number), caption, figure)


def _axis_values(own: Sequence[Row], on_page: Sequence[Row], along: str) -> list[Any]:
    """Return the values along a facet's axis: the page's if it has half of them, or its own."""
    values, shared = distinct(own, along), distinct(on_page, along)
    if len(shared) <= min(2 * len(values), MOST_SHARED_VALUES) and "" not in shared:
        values = shared
    return values if any(isinstance(value, str) for value in values) else sorted(values)


def _lines(
    name: str, reference: float | None, ax: Any, rows: Sequence[Row], axis: Axis, styles: Styles
) -> None:
    """Draw a statistic along the axis with error bars, as one line for each estimator."""
    joined = "" if isinstance(axis.values[0], str) else "-"
    points = [Point(r, axis.place(r, 0.25), r[name], Z95 * r[f"{name}_mcse"]) for r in rows]
    for label in axis.labels:
        series = [(p.x, p.y, p.bar) for p in points if p.row["estimator"] == label]
        canvas.line_with_bars(ax, series, linestyle=joined, **styles[label])
    canvas.reference_line(ax, reference)
    if name in outliers.UNBOUNDED:
        outliers.limit_to_ordinary(ax, points, styles)


def _violins(results: Results, ax: Any, rows: Sequence[Row], axis: Axis, styles: Styles) -> None:
    """Draw the density and the median of each estimator's estimates."""
    for row in rows:
        middle = axis.values.index(row[axis.key])
        ax.hlines(row["truth"], middle - 0.5, middle + 0.5, **canvas.REFERENCE)
    samples = [(row, values) for row in rows if len(values := fits_behind(results, row).estimate)]
    shown = _view_of_estimates(samples)
    off: dict[str, float] = {}  # the largest share of each estimator's estimates that is cut off
    for row, values in samples:
        x, style = axis.place(row, 0.84), styles[row["estimator"]]
        low, high = _central(values)
        if shown.excludes(low) or shown.excludes(high):
            share = float(shown.excludes(values).mean())
            off[row["estimator"]] = max(share, off.get(row["estimator"], 0))
        low, median, high = max(low, shown.low), np.median(values), min(high, shown.high)
        if high - low > 1e-9 * abs(median):
            points, density = _density(values, low, high)
            half = 0.4 / len(axis.labels) * density / (density.max() or 1)
            ax.fill_betweenx(
                points, x - half, x + half, color=style["color"], alpha=0.4, linewidth=0
            )
        ax.plot(x, median, linestyle="", **style)
    if off:
        ax.set_ylim(shown.ends)
        for row, values in samples:
            for end in filter(shown.excludes, _central(values)):
                outliers.arrow(ax, axis.place(row, 0.84), end, styles[row["estimator"]]["color"])
        most = "up to " if len(distinct(rows, axis.key)) > 1 else ""
        outliers.say_off_axis(ax, {k: most + outliers.share_text(v) for k, v in off.items()})


def _central(values: Floats) -> Floats:
    """Return the ends of the central 99% of a sample."""
    return np.quantile(values, [0.005, 0.995])


def _view_of_estimates(samples: Sequence[tuple[Row, Floats]]) -> Span:
    """Return the span that shows the truths and the bulk of the ordinary estimators' estimates."""
    sizes = [(row["estimator"], row["mae"]) for row, _ in samples]
    limit = outliers.largest_ordinary_size(sizes)
    ordinary = [row["truth"] for row, _ in samples]
    for row, values in samples:
        if row["mae"] <= limit:
            ordinary += outliers.bulk(values).ends
    tails = [end for _, values in samples for end in _central(values)]
    return outliers.view_of_samples(ordinary, tails).widened(outliers.MARGIN)


def _density(values: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """Return points from `low` to `high`, and a kernel density at each, up to a constant."""
    points = np.linspace(low, high, 40)
    sample = np.quantile(values, np.linspace(0, 1, min(len(values), 500)))  # to bound the time
    spread = (high - low) / 5  # the central 99% of a normal span about five standard deviations
    quartile_range = float(np.ptp(np.quantile(values, [0.25, 0.75])))  # outliers cannot inflate it
    spread = max(min(spread, quartile_range / outliers.NORMAL_IQR), spread / 4)
    bandwidth = spread * len(values) ** -0.2
    distance = np.clip((points[:, None] - sample) / bandwidth, -30, 30)  # so no square overflows
    return points, np.exp(-0.5 * distance**2).sum(axis=1)


def _time_against_n(summary: Sequence[Row], keys: Sequence[str]) -> Plot:
    others = varying(summary, [key for key in keys if key != "n"])
    page = next(facets.arrange(summary, [*others, "estimator"]))
    styles = canvas.styles(distinct(summary, "solver"))
    figure, axes = page.grid("Units, n", "Seconds per fit", styles)
    for ax, facet in zip(axes, page.facets, strict=True):
        for (solver,), series in group_by(facet.rows, ["solver"]).items():
            units, seconds = np.array(sorted({(row["n"], row["seconds"]) for row in series})).T
            ax.plot(units, seconds, **styles[solver])
        canvas.log_axes(ax)
    return Plot(FigureName.TIME, "Time per replication as the number of units grows.", figure)
