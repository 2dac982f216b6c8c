"""Power curves: how often a test rejects, against the gap between the truth and its null."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hospido_mc.inference.reference import Z95
from hospido_mc.report import canvas
from hospido_mc.report.canvas import Plot, Styles, symbol
from hospido_mc.report.inference import tests_in
from hospido_mc.report.rows import design_keys, group_by, ordered, phrase, varying
from hospido_mc.study.figure_names import FigureName
from hospido_mc.study.inference import WALD
from hospido_mc.study.records import Manifest, Row
from hospido_mc.study.statistics import name_of_test, percent, rejection_column
from hospido_mc.study.summary import level_of


@dataclass(frozen=True)
class Curves:
    """One facet: a test of one parameter, in designs that differ only in the gap."""

    title: str
    column: str
    rows: Sequence[Row]


def power_curves(manifest: Manifest, rows: Sequence[Row], styles: Styles) -> Iterator[Plot]:
    """Draw the curves of the parameters whose gap from their own null varies over the grid."""
    size = 1 - level_of(manifest)
    caption = (
        f"Share of replications in which a {percent(size)} test rejects; the line is that level. "
        f"{canvas.BARS} No test is adjusted for its size."
    )
    for number, page, text in canvas.pages(list(_facets(manifest, rows)), caption):
        shown = {row["estimator"] for facet in page for row in facet.rows}
        legend = {label: style for label, style in styles.items() if label in shown}
        figure, axes = canvas.grid(len(page), "Truth less the null", "Rejection rate", legend)
        for ax, facet in zip(axes, page, strict=True):
            rate = facet.column
            for (label,), series in group_by(facet.rows, ["estimator"]).items():
                points = [(_gap(r), r[rate], Z95 * r[f"{rate}_mcse"]) for r in series]
                canvas.line_with_bars(ax, points, **styles[label])
            ax.axhline(size, **canvas.REFERENCE)
            ax.set_ylim(-0.02, 1.02)
            canvas.round_ticks(ax.xaxis)
            canvas.title(ax, facet.title)
        yield Plot(FigureName.POWER.page(number), text, figure)


def _gap(row: Row) -> float:
    return float(row["truth"] - row["null"])


def _facets(manifest: Manifest, rows: Sequence[Row]) -> Iterator[Curves]:
    designs, keys = manifest["designs"], design_keys(manifest)
    tested = {(n, t["term"]) for n, d in enumerate(designs, 1) for t in d["targets"] if "null" in t}
    own_tests = {m["label"] for d in designs for m in d["methods"] if m.get("uses_null")}
    rows = [row for row in rows if (row["design"], row["term"]) in tested]
    for (parameter,), group in group_by(rows, ["parameter"]).items():
        outer = _other_keys(group, keys)
        for curves in group_by(ordered(group, outer), outer).values():
            if not _widest_gap(curves, []):
                continue
            for test in tests_in(curves):
                column = rejection_column(test)
                shown = [row for row in curves if test == WALD or row["estimator"] in own_tests]
                shown = [row for row in shown if np.isfinite(row[column])]
                title = [f"{symbol(parameter)}, {name_of_test(test)}", phrase(curves[0], outer)]
                if shown:
                    yield Curves(": ".join(filter(None, title)), column, shown)


def _other_keys(rows: Sequence[Row], keys: Sequence[str]) -> list[str]:
    """Return the design keys that tell one power curve from another.

    A curve runs along the null if that varies by itself, and otherwise along the parameter that
    moves the gap most.
    """
    keys = [key for key in keys if key != f"null.{rows[0]['parameter']}"]
    if _widest_gap(rows, keys):
        return varying(rows, keys)
    without_each = [[k for k in keys if k != key] for key in keys if key.startswith("parameters.")]
    return varying(rows, max(without_each, key=lambda rest: _widest_gap(rows, rest), default=keys))


def _widest_gap(rows: Sequence[Row], keys: Sequence[str]) -> float:
    """Return the widest range of the gap among one estimator's rows that share these keys."""
    groups = group_by(rows, [*keys, "estimator"]).values()
    return max(float(np.ptp([_gap(row) for row in group])) for group in groups)
