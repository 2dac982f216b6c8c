"""Published figures that a config points to, matched to the study's designs."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

from hospido_mc.errors import suggest
from hospido_mc.options import Option
from hospido_mc.study.config.case import Case
from hospido_mc.study.config.entries import Entry, Keys
from hospido_mc.study.config.filters import tell_of_idle_filter
from hospido_mc.study.config.publication import omissions
from hospido_mc.study.config.publication.cells import (
    DepartureError,
    Designs,
    Matcher,
    UnmatchedError,
)
from hospido_mc.study.config.publication.file import Figure, locate, read_figures
from hospido_mc.study.config.publication.names import read_names
from hospido_mc.study.config.publication.paper import SUFFIX, Paper
from hospido_mc.study.config.where import matches, read_where
from hospido_mc.study.records import Published, PublishedCell

KEYS = (
    "file", "tables", "replications", "estimators", "parameters", "statistics",
    "beside", "left_out", "misprints",
)  # fmt: skip
EXACT = "exact"  # in place of a count of replications, for figures that were not simulated
_COUNT = Option("integer", low=1)
_Remark = tuple[dict[str, list[str]], str]  # a filter on the published figures, and a note on them


def published_path(section: Entry, folder: Path) -> Path:
    """Return the file of figures that this section names."""
    file = _keys(section)["file"]
    with file.blame():
        return locate(file.text(), folder)


def _keys(section: Entry) -> Keys:
    if isinstance(section.value, dict):
        return section.mapping(KEYS, required=("file",))
    return {"file": section}


def read_published(section: Entry, cases: Sequence[Case], folder: Path, paper: Paper) -> Published:
    """Read the figures of the file that this section names, and match them to the designs."""
    given, path = _keys(section), published_path(section, folder)
    names = read_names(given, cases, paper)
    with given["file"].blame():
        figures = read_figures(path, names.holds_figures)
    names.check_used(figures)
    designs = _designs_by_table(given.get("tables"), figures, cases, paper)
    counts = _counts_by_table(given.get("replications"), figures)
    excuses = _read_remarks(given.get("left_out"), figures)
    misprints = _read_remarks(given.get("misprints"), figures)

    taken = [figure for figure in figures if figure.table in designs]
    excused = [(figure, note) for figure in taken if (note := _note(excuses, figure))]
    tried = [figure for figure in taken if not _note(excuses, figure)]
    matcher = Matcher(cases, names, paper)
    with given["file"].blame():
        matched, unmatched = _match(matcher, tried, designs)
    if not matched and not paper.record:  # with a record, the report can say what differs
        raise section.error(
            "no published figure matches a design and estimator of this study."
            + omissions.first(unmatched)
        )
    cells = [
        _with_count(cell | {"misprint": _note(misprints, figure)}, figure, counts)
        for figure, cell in matched
    ]
    designs_left_out = omissions.designs_left_out(matcher, designs, cells)
    omissions.warn_of_omissions(section, matcher, designs_left_out, unmatched)
    published: Published = {
        "replications": None,
        "beside": names.beside,
        "cells": cells,
        "unmatched": len(unmatched),
        "left_out": omissions.figures_left_out(tried, excused, unmatched),
        "designs_left_out": designs_left_out,
    }
    if not paper.record:
        published["unchecked"] = (
            f"Designs are matched by the columns of {path.name} alone. To have their other "
            f"settings checked, give the paper's designs in {path.with_suffix(SUFFIX).name}."
        )
    return published


def _match(
    matcher: Matcher, figures: Sequence[Figure], designs: Mapping[str, Designs]
) -> tuple[list[tuple[Figure, PublishedCell]], list[tuple[Figure, UnmatchedError]]]:
    """Return the figures that are compared, each with its cell, and the rest with the reason."""
    matched, unmatched = [], []
    for figure in figures:
        try:
            matched.append((figure, matcher.cell(figure, designs[figure.table])))
        except UnmatchedError as reason:
            unmatched.append((figure, reason))
            if isinstance(reason, DepartureError) and reason.cell:
                matched.append((figure, reason.cell))
    return matched, unmatched


def _designs_by_table(
    entry: Entry | None, figures: Sequence[Figure], cases: Sequence[Case], paper: Paper
) -> dict[str, Designs]:
    """Return the published tables that the study takes, each with the designs it may be about."""
    numbered = dict(enumerate(cases, 1))
    if entry is None:
        return {figure.table: numbered for figure in figures}
    if not isinstance(entry.value, dict):
        return {_table(item, item.text(), figures): numbered for item in entry.items()}
    found: dict[str, Designs] = {}
    for name, member in entry.mapping().items():
        where = read_where(member)
        designs = {n: case for n, case in numbered.items() if matches(where, case.design.settings)}
        if not designs and not paper.record:  # a record tells each table's designs itself
            tell_of_idle_filter(member, f"the published table {name}", where, cases, paper)
        found[_table(member, name, figures)] = designs
    return found


def _table(entry: Entry, name: str, figures: Sequence[Figure]) -> str:
    """Return a table's name as the file spells it."""
    tables = {figure.table.lower(): figure.table for figure in figures if figure.table}
    if name.lower() not in tables:
        raise entry.error(f"the file has no table '{name}'. {suggest(name, tables.values())}")
    return tables[name.lower()]


def _counts_by_table(entry: Entry | None, figures: Sequence[Figure]) -> dict[str, int | None]:
    """Return the number of replications behind each table, as far as the config gives it."""
    if entry is None:
        return {}
    if isinstance(entry.value, dict):
        members = entry.mapping().items()
        return {_table(member, name, figures): _read_count(member) for name, member in members}
    return dict.fromkeys((figure.table for figure in figures), _read_count(entry))


def _read_count(entry: Entry) -> int | None:
    if entry.text().lower() == EXACT:
        return None
    return Entry(entry.value, entry.place, "replications").read(_COUNT)


def _with_count(
    cell: PublishedCell, figure: Figure, counts: dict[str, int | None]
) -> PublishedCell:
    """Give a figure its number of replications: the config's, or else the file's, if any."""
    if figure.table in counts:
        cell["replications"] = counts[figure.table]
    elif figure.replications:
        cell["replications"] = _read_count(Entry(figure.replications, figure.place))
    return cell


def _read_remarks(section: Entry | None, figures: Sequence[Figure]) -> list[_Remark]:
    columns = {key for figure in figures for key in figure.labels}
    remarks = []
    for entry in section.items() if section else []:
        given = entry.mapping(("where", "note"), required=("where", "note"))
        spelled = {name.lower(): name for name in columns}
        where = {}
        for key, values in given["where"].mapping().items():
            column = key if key in columns else spelled.get(key.lower(), key)
            where[column] = [item.text() for item in values.items()]
        if not any(matches(where, figure.labels) for figure in figures):
            logging.getLogger(__name__).warning(
                "%s: this 'where' matches no published figure. It takes the file's own names.",
                entry.place,
            )
        remarks.append((where, given["note"].text()))
    return remarks


def _note(remarks: Sequence[_Remark], figure: Figure) -> str:
    return next((note for where, note in remarks if matches(where, figure.labels)), "")
