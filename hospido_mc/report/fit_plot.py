"""Plots of estimates with their intervals. Each term has a facet and a scale of its own."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from hospido_mc.errors import InputError
from hospido_mc.report import canvas
from hospido_mc.report.formats import one_line

MAX_FACETS = 60
COLUMNS = 4
WIDTH, FACET_HEIGHT = 7.0, 1.7  # inches
MANY_POINTS = 12  # a facet with more takes two columns, and with three times as many, all
LETTERS_TO_AN_INCH, LONGEST = 15, 18  # of a level's label
Rows = Sequence[Mapping[str, Any]]  # one estimator's, each with a term, estimate and interval


class NotebookFigure(Figure):
    """A figure that a notebook displays even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return canvas.render(self, "png", dpi=110)


def draw(estimates: Mapping[str, Rows], facets: Mapping[str, str], label: str) -> Figure:
    """Plot each estimator's estimates. Terms with the same entry in `facets` share a facet."""
    terms: dict[str, list[str]] = {}
    for term in dict.fromkeys(row["term"] for rows in estimates.values() for row in rows):
        terms.setdefault(facets.get(term, term), []).append(term)
    if not terms:
        raise InputError("there is nothing to plot: no estimator has such estimates.")
    if len(terms) > MAX_FACETS:
        raise InputError(f"a plot may have at most {MAX_FACETS} terms, not {len(terms)}.")
    styles = canvas.styles(list(estimates))
    places = _places([_span(len(own) * len(styles)) for own in terms.values()])
    lines, columns = places[-1][0] + 1, max(span.stop for _, span in places)
    with canvas.house_style():
        size = (max(WIDTH * columns / COLUMNS, 3.2), FACET_HEIGHT * lines + 0.7)
        figure = NotebookFigure(figsize=size, layout="constrained")
        grid = figure.add_gridspec(lines, columns)
        for place, (name, own) in zip(places, terms.items(), strict=True):
            _facet(figure.add_subplot(grid[place]), name, own, estimates, styles)
        canvas.legend(figure, styles, joined=False, place="outside upper center")
        figure.supxlabel(label)
    return figure


def _span(points: int) -> int:
    if points > 3 * MANY_POINTS:
        return COLUMNS
    return 2 if points > MANY_POINTS else 1


def _places(spans: Sequence[int]) -> list[tuple[int, slice]]:
    """Return the line and the columns of each facet, given how many columns each spans."""
    places, line, column = [], 0, 0
    for span in spans:
        if column + span > COLUMNS:
            line, column = line + 1, 0
        places.append((line, slice(column, column + span)))
        column += span
    return places


def _facet(
    ax: Any, name: str, terms: list[str], estimates: Mapping[str, Rows], styles: canvas.Styles
) -> None:
    ax.axhline(0, **canvas.REFERENCE)
    for number, (estimator, rows) in enumerate(estimates.items()):
        shift = 0.6 * ((number + 0.5) / len(estimates) - 0.5)
        own = [row for row in rows if row["term"] in terms]
        at = [terms.index(row["term"]) + shift for row in own]
        ends = ([row[end] for row in own] for end in ("conf_low", "conf_high"))
        ax.vlines(at, *ends, color=styles[estimator]["color"])
        ax.plot(at, [row["estimate"] for row in own], linestyle="", **styles[estimator])
    canvas.round_ticks(ax.yaxis, fewest=3)
    ax.yaxis.set_major_formatter("{x:zg}")  # a common factor above the axis is easily missed
    canvas.title(ax, terms[0] if len(terms) == 1 else name)
    if len(terms) == 1:
        ax.set(xticks=[], xlim=(-0.5, 0.5))
    else:
        _label_levels(ax, _what_differs(terms))


def _label_levels(ax: Any, labels: list[str]) -> None:
    """Label a category's levels. Numbers may be thinned out, and words are slanted to fit."""
    room = ax.get_position().width * ax.figure.get_figwidth() * LETTERS_TO_AN_INCH
    if all(map(str.isdigit, labels)) or (max(map(len, labels)) + 1) * len(labels) <= room:
        canvas.categories(ax, labels)
        return
    short = [text if len(text) <= LONGEST else f"{text[: LONGEST - 3]}..." for text in labels]
    angle = 40 if 3 * len(labels) < room else 90
    ax.set_xticks(range(len(labels)), short, rotation=angle, ha="right", rotation_mode="anchor")
    ax.set_xlim(-0.5, len(labels) - 0.5)


def _what_differs(terms: Sequence[str]) -> list[str]:
    """Short labels: each without the words at either end that all of them have."""
    words = [re.findall(r"[^\[\]()]+|.", one_line(term)) for term in terms]
    while min(map(len, words)) > 1 and len({each[0] for each in words}) == 1:
        words = [each[1:] for each in words]
    while min(map(len, words)) > 1 and len({each[-1] for each in words}) == 1:
        words = [each[:-1] for each in words]
    return ["".join(each) for each in words]
