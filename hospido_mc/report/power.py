"""Power curves: how often a test rejects, against the truth's gap from its null, or n or T."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from hospido_mc.inference.reference import Z95
from hospido_mc.report import canvas
from hospido_mc.report.canvas import FACETS_PER_PAGE, MAX_PAGES, Plot, Styles, symbol
from hospido_mc.report.inference import tests_in
from hospido_mc.report.rows import design_keys, group_by, ordered, phrase, varying
from hospido_mc.study.figure_names import FigureName
from hospido_mc.study.inference import WALD
from hospido_mc.study.records import Manifest, Row
from hospido_mc.study.statistics import ADJUSTED_POWER, name_of_test, percent, rejection_column
from hospido_mc.study.summary import level_of

PAIRED_PER_PAGE = 8  # facets, in two columns, since more would make the page too tall


@dataclass(frozen=True)
class Curves:
    """One facet: a test of one parameter, in designs that differ only along the horizontal axis."""

    title: str
    column: str
    rows: Sequence[Row]


def power_curves(manifest: Manifest, rows: Sequence[Row], styles: Styles) -> Iterator[Plot]:
    """Draw the curves of the parameters whose gap from their own null varies over the grid."""
    facets = list(_facets(manifest, rows))
    return _pages(manifest, FigureName.POWER, facets, styles, "Truth less the null", _gap)


def power_by_size(
    manifest: Manifest, rows: Sequence[Row], styles: Styles, name: FigureName, key: str
) -> Iterator[Plot]:
    """Draw power against `key`, which is n or T, wherever the grid varies it under a false null."""
    facets = list(_facets_by_size(manifest, rows, key))
    label = "Number of units, n" if key == "n" else "Number of periods, T"
    return _pages(manifest, name, facets, styles, label, itemgetter(key))


def _pages(
    manifest: Manifest,
    name: FigureName,
    facets: Sequence[Curves],
    styles: Styles,
    x_label: str,
    x_of: Callable[[Row], float],
) -> Iterator[Plot]:
    size = 1 - level_of(manifest)
    columns, per_page = (2, PAIRED_PER_PAGE) if _are_pairs(facets) else (None, FACETS_PER_PAGE)
    for number, page, text in canvas.pages(facets, _caption(manifest, facets), per_page):
        shown = {row["estimator"] for facet in page for row in facet.rows}
        legend = {label: style for label, style in styles.items() if label in shown}
        figure, axes = canvas.grid(len(page), x_label, "Rejection rate", legend, columns=columns)
        for ax, facet in zip(axes, page, strict=True):
            rate = facet.column
            for (label,), series in group_by(facet.rows, ["estimator"]).items():
                points = [(x_of(r), r[rate], Z95 * r[f"{rate}_mcse"]) for r in series]
                canvas.line_with_bars(ax, points, **styles[label])
            ax.axhline(size, **canvas.REFERENCE)
            if "power" in manifest:
                ax.axhline(manifest["power"]["target"], **canvas.REFERENCE | {"linestyle": ":"})
            ax.set_ylim(-0.02, 1.02)
            canvas.round_ticks(ax.xaxis)
            ax.locator_params(axis="x", integer=name is not FigureName.POWER)
            canvas.title(ax, facet.title)
        yield Plot(name.page(number), text, figure)


def _caption(manifest: Manifest, facets: Sequence[Curves]) -> str:
    target = " The dotted line is the power that was sought." if "power" in manifest else ""
    adjustment = "No test is adjusted for its size."
    if any(facet.column == ADJUSTED_POWER.name for facet in facets):
        adjustment = (
            "The size-adjusted panels take the t ratio's critical values from the same "
            "replications, so that every estimator has the right size."
        )
    return (
        f"Share of replications in which a {percent(1 - level_of(manifest))} test rejects; the "
        f"dashed line is that level.{target} {canvas.BARS} {adjustment}"
    )


def _are_pairs(facets: Sequence[Curves]) -> bool:
    """Return whether two kinds of test take turns, and all fit if each kind has its own column."""
    kinds = [facet.column for facet in facets]
    take_turns = len(set(kinds)) == 2 and kinds == kinds[:2] * (len(kinds) // 2)
    return take_turns and len(kinds) <= MAX_PAGES * PAIRED_PER_PAGE


def _gap(row: Row) -> float:
    return float(row["truth"] - row["null"])


def _with_null(manifest: Manifest, rows: Sequence[Row]) -> list[Row]:
    """Return the rows of the parameters for which their design gives a null."""
    designs = enumerate(manifest["designs"], 1)
    tested = {(n, t["term"]) for n, design in designs for t in design["targets"] if "null" in t}
    return [row for row in rows if (row["design"], row["term"]) in tested]


def _facets(manifest: Manifest, rows: Sequence[Row]) -> Iterator[Curves]:
    """Yield the facets whose curves run along the gap between the truth and the null."""
    for group in group_by(_with_null(manifest, rows), ["parameter"]).values():
        outer = _other_keys(group, design_keys(manifest))
        for curves in group_by(ordered(group, outer), outer).values():
            if _widest_gap(curves, []):
                yield from _each_test(manifest, curves, phrase(curves[0], outer))


def _facets_by_size(manifest: Manifest, rows: Sequence[Row], key: str) -> Iterator[Curves]:
    """Yield the facets whose curves run along n or T, under one false null each."""
    powers = [row for row in _with_null(manifest, rows) if not _is_null_true(row)]
    for group in group_by(powers, ["parameter"]).values():
        outer = varying(group, [other for other in design_keys(manifest) if other != key])
        is_tied = not _varies_within(group, outer, key)
        if key == "n" and is_tied:  # T grows with n, as under `T: n / 2`
            outer = [other for other in outer if other != "T"]
        for curves in group_by(ordered(group, outer), outer).values():
            if _varies_within(curves, [], key):
                yield from _each_test(manifest, curves, phrase(curves[0], outer))


def _is_null_true(row: Row) -> bool:
    noise = Z95 * row.get("truth_mcse", 0.0)
    return math.isclose(row["null"], row["truth"], abs_tol=noise + 1e-12)


def _varies_within(rows: Sequence[Row], keys: Sequence[str], key: str) -> bool:
    """Return whether `key` takes several values among rows that share the other `keys`."""
    return len(group_by(rows, [*keys, key])) > len(group_by(rows, keys))


def _each_test(manifest: Manifest, rows: Sequence[Row], design: str) -> Iterator[Curves]:
    """Yield a facet for each test that these rows have, and then one of size-adjusted power."""
    methods = [method for each in manifest["designs"] for method in each["methods"]]
    own_tests = {method["label"] for method in methods if method.get("uses_null")}
    with_own_tests = [row for row in rows if row["estimator"] in own_tests]
    kinds = [
        (name_of_test(test), rejection_column(test), rows if test == WALD else with_own_tests)
        for test in tests_in(rows)
    ]
    for name, column, candidates in [*kinds, ("size-adjusted", ADJUSTED_POWER.name, rows)]:
        if shown := [row for row in candidates if math.isfinite(row.get(column, math.nan))]:
            title = [f"{symbol(rows[0]['parameter'])}, {name}", design]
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
