"""Lining up a figure's facets, so that each row and each column shows one thing.

The columns follow the values of one key, such as the parameter, and the rows follow the other
keys. A design that lacks a facet leaves a gap.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from hospido_mc.report import canvas
from hospido_mc.report.canvas import Styles, symbol
from hospido_mc.report.outliers import Span
from hospido_mc.report.rows import distinct, group_by, ordered, phrase
from hospido_mc.study.records import Row

MOST_COLUMNS = 4
ROWS_PER_PAGE = 6
MOST_FACETS = 72  # in all of a figure's pages, which bounds the time that drawing takes
MOST_PAGES = 9
LONGEST_TITLE = 30  # letters that fit above a facet, under the heading of its row
_SUBJECTS = ("parameter", "estimator")  # the keys that are not a design's
LEAST_SHARE = 0.25  # of a shared axis, which each facet's own values must span


@dataclass(frozen=True)
class Facet:
    """The summary's rows that one pair of axes shows, and its place in a row of facets."""

    rows: Sequence[Row]
    column: int
    title: str


@dataclass(frozen=True)
class FacetRow:
    """A row of facets, under a heading that says what they have in common."""

    heading: str
    facets: Sequence[Facet]


@dataclass(frozen=True)
class Page:
    """One page of a figure."""

    number: int
    facet_rows: Sequence[FacetRow]
    note: str  # for the caption, if facets are left out

    @property
    def facets(self) -> list[Facet]:
        """Return the facets in reading order."""
        return [facet for row in self.facet_rows for facet in row.facets]

    def grid(
        self, x_label: str, y_label: str, series: Styles, height: float = 1.75
    ) -> tuple[Figure, list[Any]]:
        """Return an empty figure with the page's headings, and the axes of each facet."""
        places = [
            (n, facet.column) for n, row in enumerate(self.facet_rows) for facet in row.facets
        ]
        figure, axes = canvas.grid(
            len(places), x_label, y_label, series, height=height, places=places
        )
        headed = set()
        for ax, facet, (n, _) in zip(axes, self.facets, places, strict=True):
            heading = self.facet_rows[n].heading
            canvas.title(ax, facet.title, lines=1 if heading else 2)
            if heading and n not in headed:
                canvas.row_heading(ax, heading)
                headed.add(n)
        return figure, axes


def arrange(
    rows: Sequence[Row],
    keys: Sequence[str],
    across: str | None = None,
    rows_per_page: int = ROWS_PER_PAGE,
) -> Iterator[Page]:
    """Yield the pages of a figure with a facet for each combination of the keys.

    The columns follow the key `across`. By default that is the key which needs the fewest rows,
    and the last of several that do. If half of the places would be gaps, the facets just fill the
    rows in turn.
    """
    choices = [across] if across else [key for key in keys[::-1] if _suits_columns(rows, keys, key)]
    facet_rows = min((_facet_rows(rows, keys, key) for key in choices), key=len)
    total = sum(len(row.facets) for row in facet_rows)
    columns = 1 + max((facet.column for row in facet_rows for facet in row.facets), default=0)
    if 2 * total <= columns * len(facet_rows):  # the designs have too little in common to line up
        facet_rows = _in_reading_order(rows, keys)
    drawn: list[FacetRow] = []
    count = 0
    for row in facet_rows[: MOST_PAGES * rows_per_page]:
        if count + len(row.facets) > MOST_FACETS:
            break
        drawn.append(row)
        count += len(row.facets)
    note = f"Only the first {count} of {total} panels are drawn." if count < total else ""
    for number, on_page in enumerate(_in_even_parts(drawn, rows_per_page), 1):
        yield Page(number, on_page, note)


def most_pages(facets: int, rows_per_page: int = ROWS_PER_PAGE) -> int:
    """Return the most pages that so many facets can take, which they do with one in each row."""
    return min(math.ceil(facets / rows_per_page), MOST_PAGES)


def _suits_columns(rows: Sequence[Row], keys: Sequence[str], key: str) -> bool:
    """Say whether a key's values are in every design, recur among the facets and fit in a title."""
    if key in _SUBJECTS:
        return True
    if "" in distinct(rows, key):
        return False
    if all(other in (key, *_SUBJECTS) for other in keys):
        return True
    recurs = len(group_by(rows, keys)) >= 2 * len(distinct(rows, key))
    return recurs and all(len(phrase(row, [key])) <= LONGEST_TITLE for row in rows)


def _facet_rows(rows: Sequence[Row], keys: Sequence[str], across: str) -> list[FacetRow]:
    """Return the rows of facets. Columns that do not fit side by side come in further bands."""
    down = [key for key in keys if key != across]
    values = distinct(ordered(rows, [across]), across)
    columns = MOST_COLUMNS if len(values) <= MOST_COLUMNS else canvas.MAX_COLUMNS
    # A parameter's symbol needs no heading. It joins the titles, which may then take two lines.
    in_title, in_heading = (keys, []) if set(down) <= set(_SUBJECTS) else ([across], down)
    facet_rows = []
    for band in _in_even_parts(values, columns):
        in_band = ordered([row for row in rows if row[across] in band], down)
        for group in group_by(in_band, down).values():
            by_value = group_by(group, [across])
            facets = [
                Facet(own, column, _label(own[0], in_title))
                for column, value in enumerate(band)
                if (own := by_value.get((value,)))
            ]
            facet_rows.append(FacetRow(_label(group[0], in_heading), facets))
    return facet_rows


def _in_reading_order(rows: Sequence[Row], keys: Sequence[str]) -> list[FacetRow]:
    """Return rows without gaps or headings, in which each facet has its whole title."""
    groups = list(group_by(ordered(rows, keys), keys).values())
    return [
        FacetRow("", [Facet(own, column, _label(own[0], keys)) for column, own in enumerate(part)])
        for part in _in_even_parts(groups, canvas.MAX_COLUMNS)
    ]


def _in_even_parts(items: Sequence[Any], most: int) -> list[Sequence[Any]]:
    """Divide the items into as few parts of at most so many as will do, of about one size."""
    if not items:
        return []
    size = math.ceil(len(items) / math.ceil(len(items) / most))
    return [items[start : start + size] for start in range(0, len(items), size)]


def _label(row: Row, keys: Sequence[str]) -> str:
    """Name what a row has under these keys, as in 'θ₁: probit, static'."""
    subjects = [symbol(row[key]) for key in keys if key == "parameter"]
    subjects += [row[key] for key in keys if key == "estimator"]
    design = phrase(row, [key for key in keys if key not in _SUBJECTS])
    return ": ".join(filter(None, [", ".join(subjects), design]))


def share_vertical_axes(page: Page, axes: Sequence[Any], *, is_unitless: bool = False) -> None:
    """Give facets the same vertical axis wherever that squeezes none of them.

    All facets of a parameter share one if they can, and otherwise those in each row. A statistic
    that `is_unitless` can be compared across parameters too. An axis that was cut keeps its ends.
    """
    row_numbers = [n for n, row in enumerate(page.facet_rows) for _ in row.facets]
    members = [
        {"ax": ax, "row": n, "parameter": "" if is_unitless else facet.rows[0]["parameter"]}
        for ax, facet, n in zip(axes, page.facets, row_numbers, strict=True)
        if not ax.texts  # which say what lies off an axis
    ]
    for group in group_by(members, ["parameter"]).values():
        if not _share([member["ax"] for member in group]):
            for in_row in group_by(group, ["row"]).values():
                _share([member["ax"] for member in in_row])


def _share(axes: Sequence[Any]) -> bool:
    """Give the axes the same limits unless that would squeeze one, and say whether it was done."""
    limits = [ax.get_ylim() for ax in axes]
    whole = Span.of(end for ends in limits for end in ends)
    if min(high - low for low, high in limits) < LEAST_SHARE * (whole.high - whole.low):
        return False
    for ax in axes:
        ax.set_ylim(whole.ends)
    return True
