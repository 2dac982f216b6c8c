"""Keeping a paper's titles and notes off designs that are not the paper's.

An edited copy of a paper's config still has the titles that were written for the original. A title
or note that the user has rewritten is the user's own, and stays.
"""

from collections.abc import Sequence

from hospido_mc.study.config.case import Case
from hospido_mc.study.config.definition import define
from hospido_mc.study.config.publication import departures
from hospido_mc.study.config.publication.paper import Original, Paper
from hospido_mc.study.records import TableSettings


def true_title(title: str | None, cases: Sequence[Case], paper: Paper) -> str | None:
    """Return the report's title, which says so if it names a paper whose designs were changed."""
    originals = paper.described_by(title) if title else []
    if title and originals and not all(_is_among(case, originals) for case in cases):
        # In 'Authors (2015), probit', what follows the year describes the paper's designs.
        authors_and_year, bracket, _ = title.partition(")")
        return f"Adapted from {authors_and_year}{bracket}"
    return title


def true_tables(table: TableSettings, cases: Sequence[Case], paper: Paper) -> list[TableSettings]:
    """Return the table, split in two if the paper's title is untrue of some of its designs.

    The second part has no title, so the report makes one from the designs.
    """
    originals = paper.described_by(table["title"])
    kept = [n for n in table["designs"] if not originals or _is_among(cases[n - 1], originals)]
    moved = [number for number in table["designs"] if number not in kept]
    return [
        {
            "title": title,
            "note": _true_note(table["note"], numbers, cases, paper),
            "designs": numbers,
        }
        for title, numbers in ((table["title"], kept), ("", moved))
        if numbers
    ]


def _true_note(note: str, numbers: Sequence[int], cases: Sequence[Case], paper: Paper) -> str:
    """Return the note, unless it is the paper's and a design or an estimator is not."""
    originals = paper.described_by(note) if note else []
    for case in (cases[number - 1] for number in numbers if originals):
        if not _is_among(case, originals):
            return ""
        for label in (method.label for method in case.methods):
            if all(departures.of_estimator(case, label, o, label, None) for o in originals):
                return ""
    return note


def _is_among(case: Case, originals: Sequence[Original]) -> bool:
    """Return whether the design is one of these at some T. A further T is only a further line."""
    return all(each.key == "T" for each in departures.of_design(define(case.design), originals))
