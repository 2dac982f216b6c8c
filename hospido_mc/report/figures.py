"""Which figures a study gets, and what is drawn in each panel."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hospido_mc.report import canvas
from hospido_mc.report.canvas import Plot, Styles, symbol
from hospido_mc.report.grid import (
    STATISTIC_NAMES,
    design_keys,
    distinct,
    group_by,
    main_solver,
    ordered,
    phrase,
    short_key,
    show,
    varying,
)
from hospido_mc.study.statistics import Z95
from hospido_mc.study.storage.results import Results, Row, stored_draws

PANELS_PER_PAGE = 18
MAX_PAGES = 4
_BARS = "Bars span 1.96 Monte Carlo standard errors either way."


@dataclass(frozen=True)
class Axis:
    """The design key along the horizontal axis, with its values evenly spaced."""

    key: str
    values: list[Any]
    labels: list[str]  # the estimators, which sit side by side at each value

    def place(self, row: Row, width: float) -> float:
        offset = (self.labels.index(row["estimator"]) + 0.5) / len(self.labels) - 0.5
        return self.values.index(row[self.key]) + width * offset


def plots(results: Results, compared: Sequence[Row]) -> Iterator[Plot]:
    rows, keys = main_solver(results.summary), design_keys(results.manifest)
    styles, differing = canvas.styles(distinct(rows, "estimator")), varying(rows, keys)
    along = differing[-1] if differing else "T"
    facets = [*differing[:-1], "parameter"]
    if len(facets) > 1 and len(distinct(rows, facets[-2])) == 3:
        facets[-2:] = facets[:-3:-1]  # its three values then fill the three columns
    groups = list(group_by(ordered(rows, facets), facets).values())
    kinds: dict[str, tuple[str, str, Callable[..., None]]] = {
        "bias": ("Bias", f"Mean bias. {_BARS}", partial(_lines, "bias", 0.0)),
        "rmse": ("RMSE", f"Root mean squared error. {_BARS}", partial(_lines, "rmse", None)),
        "coverage": (
            "Coverage",
            f"Coverage of 95% intervals. {_BARS}",
            partial(_lines, "coverage", 0.95),
        ),
    }
    if stored_draws(results, rows[0]["design"]):
        caption = "Sampling distributions (central 99%) with their medians; the line is the truth."
        kinds["distributions"] = ("Estimate", caption, partial(_violins, results))
    pages = [groups[at : at + PANELS_PER_PAGE] for at in range(0, len(groups), PANELS_PER_PAGE)]
    for name, (label, caption, draw) in kinds.items():
        if len(pages) > MAX_PAGES:
            caption += (
                f" Only the first {MAX_PAGES * PANELS_PER_PAGE} of {len(groups)} panels are drawn."
            )
        for number, page in enumerate(pages[:MAX_PAGES], 1):
            figure, axes = canvas.grid(len(page), short_key(along), label, styles)
            for ax, group in zip(axes, page, strict=True):
                values = distinct(group, along)
                values = values if any(isinstance(v, str) for v in values) else sorted(values)
                draw(ax, group, Axis(along, values, distinct(group, "estimator")), styles)
                canvas.categories(ax, [show(value) for value in values])
                parts = [symbol(group[0]["parameter"]), phrase(group[0], differing[:-1])]
                canvas.title(ax, ": ".join(filter(None, parts)))
            yield Plot(name if number == 1 else f"{name}-{number}", caption, figure)
    if compared:
        yield _against_published(compared, styles)
    if len(distinct(rows, "n")) > 1 and len(distinct(results.summary, "solver")) > 1:
        yield _time_against_n(results.summary, keys)


def _lines(
    name: str, reference: float | None, ax: Any, rows: Sequence[Row], axis: Axis, styles: Styles
) -> None:
    joined = "" if isinstance(axis.values[0], str) else "-"
    for (label,), series in group_by(rows, ["estimator"]).items():
        points = sorted((axis.place(r, 0.25), r[name], Z95 * r[f"{name}_mcse"]) for r in series)
        x, y, bar = np.array(points).T
        ax.plot(x, y, linestyle=joined, **styles[label])
        ax.vlines(x, y - bar, y + bar, color=styles[label]["color"], linewidth=0.8)
    if reference is None:
        ax.set_ylim(bottom=0)
    else:
        ax.axhline(reference, **canvas.REFERENCE)


def _violins(results: Results, ax: Any, rows: Sequence[Row], axis: Axis, styles: Styles) -> None:
    for row in rows:
        draws = next(
            draws
            for method, draws in stored_draws(results, row["design"])
            if (method["label"], method["solver"]) == (row["estimator"], row["solver"])
        )
        values = draws.estimate[draws.failure == "", draws.terms.index(row["term"])]
        x, style = axis.place(row, 0.84), styles[row["estimator"]]
        ax.hlines(
            row["truth"],
            *(axis.values.index(row[axis.key]) + np.array([-0.5, 0.5])),
            **canvas.REFERENCE,
        )
        if not len(values):
            continue
        low, median, high = np.quantile(values, [0.005, 0.5, 0.995])
        if high - low > 1e-9 * abs(median):
            points = np.linspace(low, high, 40)
            sample = np.quantile(values, np.linspace(0, 1, min(len(values), 500)))
            bandwidth = (high - low) / 5 * len(values) ** -0.2
            density = np.exp(-0.5 * ((points[:, None] - sample) / bandwidth) ** 2).sum(axis=1)
            half = 0.4 / len(axis.labels) * density / density.max()
            ax.fill_betweenx(
                points, x - half, x + half, color=style["color"], alpha=0.4, linewidth=0
            )
        ax.plot(x, median, linestyle="", **style)


def _against_published(compared: Sequence[Row], styles: Styles) -> Plot:
    # Of a paper's several solvers, one is shown: they estimate the same thing.
    solver = "ENR" if "ENR" in distinct(compared, "solver") else compared[0]["solver"]
    rows = [row for row in compared if row["solver"] == solver and not row["note"]]
    groups = group_by(rows, ["statistic"])
    shown = {label: styles[label] for label in distinct(rows, "estimator")}
    figure, axes = canvas.grid(len(groups), "Published", "Ours", shown, height=3.0, joined=False)
    for ax, ((name,), group) in zip(axes, groups.items(), strict=True):
        for (label,), series in group_by(group, ["estimator"]).items():
            points = np.array([(row["published"], row["ours"]) for row in series]).T
            ax.plot(*points, linestyle="", markerfacecolor="none", **styles[label])
        values = [v for row in group for v in (row["published"], row["ours"]) if math.isfinite(v)]
        if min(values) > 0 and max(values) > 20 * min(values):
            canvas.log_axes(ax)
        ends = [min(values), np.nanmax([row["ours"] for row in group])]
        ax.plot(ends, ends, **canvas.REFERENCE)
        canvas.title(ax, STATISTIC_NAMES[name])
    which = f"Published {solver} figures" if solver else "Published figures"
    return Plot(
        "published", f"{which} against ours, misprints aside; the line is equality.", figure
    )


def _time_against_n(summary: Sequence[Row], keys: Sequence[str]) -> Plot:
    others = varying(summary, [key for key in keys if key != "n"])
    groups = list(group_by(summary, [*others, "estimator"]).values())[:PANELS_PER_PAGE]
    styles = canvas.styles(distinct(summary, "solver"))
    figure, axes = canvas.grid(len(groups), "Units, n", "Seconds per fit", styles)
    for ax, group in zip(axes, groups, strict=True):
        for (solver,), series in group_by(group, ["solver"]).items():
            ax.plot(*np.array(sorted({(r["n"], r["seconds"]) for r in series})).T, **styles[solver])
        canvas.log_axes(ax)
        canvas.title(ax, ": ".join(filter(None, [group[0]["estimator"], phrase(group[0], others)])))
    return Plot("time", "Time per replication as the number of units grows.", figure)
