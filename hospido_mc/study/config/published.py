"""Published figures that a config points to, matched to the study's designs."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hospido_mc.errors import InputError, suggest
from hospido_mc.options import Option
from hospido_mc.study.config.entries import Entry
from hospido_mc.study.config.methods import Case, matches, read_where, same_value
from hospido_mc.study.config.published_file import Figure, about_location, locate, read_figures
from hospido_mc.study.config.published_names import Names, is_proportion, read_names
from hospido_mc.study.records import LeftOut, Published, PublishedCell

KEYS = (
    "file", "tables", "replications", "estimators", "parameters", "statistics",
    "beside", "left_out", "misprints",
)  # fmt: skip
EXACT = "exact"  # in place of a count of replications, for figures that were not simulated
_COUNT = Option("integer", low=1)


@dataclass(frozen=True)
class _Remark:
    """What the config says of some published figures."""

    where: dict[str, list[str]]
    note: str


class _UnmatchedError(Exception):
    """A figure has no counterpart in the study. The message says why."""


def read_published(section: Entry, cases: Sequence[Case], folder: Path) -> Published:
    """The figures of the file that this section names, matched to the study's designs."""
    given = {"file": section}
    if isinstance(section.value, dict):
        given = section.mapping(KEYS, required=("file",))
    names = read_names(given, cases)
    with given["file"].blame():
        figures = read_figures(locate(given["file"].text(), folder), names.is_statistic)
    names.check_used(figures)
    designs = _designs_by_table(given.get("tables"), figures, cases)
    counts = _counts_by_table(given.get("replications"), figures)
    excused = _read_remarks(given.get("left_out"), figures)
    misprints = _read_remarks(given.get("misprints"), figures)

    cells, left_out, unmatched = [], [], []
    for figure in (each for each in figures if each.table in designs):
        if note := _note(excused, figure):
            left_out.append((figure, note))
            continue
        try:
            with given["file"].blame():
                cell = _cell(figure, names, designs[figure.table], _note(misprints, figure))
                cells.append(_with_count(cell, figure, counts))
        except _UnmatchedError as reason:
            unmatched.append((figure, str(reason)))
    _tell_of_unmatched(section, unmatched, nothing_else=not cells)
    return {
        "replications": None,
        "beside": names.beside,
        "cells": cells,
        "unmatched": len(unmatched),
        "left_out": _tally(left_out + unmatched),
    }


def _designs_by_table(
    entry: Entry | None, figures: Sequence[Figure], cases: Sequence[Case]
) -> dict[str, dict[int, Case]]:
    """The published tables that the study takes, each with the designs it may be about."""
    numbered = dict(enumerate(cases, 1))
    if entry is None:
        return {figure.table: numbered for figure in figures}
    if not isinstance(entry.value, dict):
        return {_table(item, item.text(), figures): numbered for item in entry.items()}
    found = {}
    for name, member in entry.mapping().items():
        where = read_where(member)
        designs = {n: case for n, case in numbered.items() if matches(where, case.design.settings)}
        if not designs:
            raise member.error(f"what is given for table {name} matches no design.")
        found[_table(member, name, figures)] = designs
    return found


def _table(entry: Entry, name: str, figures: Sequence[Figure]) -> str:
    """A table's name as the file spells it."""
    tables = {figure.table.lower(): figure.table for figure in figures if figure.table}
    if name.lower() not in tables:
        raise entry.error(f"the file has no table '{name}'. {suggest(name, tables.values())}")
    return tables[name.lower()]


def _counts_by_table(entry: Entry | None, figures: Sequence[Figure]) -> dict[str, int | None]:
    """The replications behind each table, as far as the config gives them."""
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
    """The cell with its count of replications: the config's, or else the file's, if any."""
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
        where = {
            key if key in columns else spelled.get(key.lower(), key): [
                item.text() for item in values.items()
            ]
            for key, values in given["where"].mapping().items()
        }
        if not any(matches(where, figure.labels) for figure in figures):
            logging.getLogger(__name__).warning(
                "%s: this 'where' matches no published figure. It takes the file's own names.",
                entry.place,
            )
        remarks.append(_Remark(where, given["note"].text()))
    return remarks


def _note(remarks: Sequence[_Remark], figure: Figure) -> str:
    return next((each.note for each in remarks if matches(each.where, figure.labels)), "")


def _cell(figure: Figure, names: Names, designs: dict[int, Case], misprint: str) -> PublishedCell:
    value, rounding = figure.read()
    number, parameter = _find_design(figure, names, designs)
    label, printed_name = figure.labels["estimator"], figure.labels["statistic"]
    statistic = names.statistic(printed_name)
    if statistic is None:
        raise _UnmatchedError(
            about_location(printed_name)
            or f"We have no statistic '{printed_name}'. Give our name for it under 'statistics'."
        )
    if is_proportion(statistic.name) and not 0 <= value <= 1:
        raise InputError(f"{figure.place}: {printed_name} is a proportion. Write 95% as 0.95.")
    estimator = names.estimator(label)
    ours = {method.label for method in designs[number].methods}
    if not ours & {estimator, *names.set_beside(estimator)}:
        raise _UnmatchedError(
            "The study does not apply this estimator here. "
            "If it has another name, give it under 'estimators'."
        )
    cell: PublishedCell = {
        "design": number,
        "parameter": parameter,
        "estimator": estimator,
        "table": figure.table,
        "solver": figure.labels.get("solver", "").upper(),
        "statistic": statistic.name,
        "published": value,
        "rounding": rounding,
        "misprint": misprint,
    }
    if not same_value(label, estimator):
        cell["published_as"] = label
    if statistic.is_complement:
        cell["complement"] = True
    return cell


def _find_design(figure: Figure, names: Names, designs: dict[int, Case]) -> tuple[int, str]:
    """The number of the one design that the figure is about, and our name of its parameter."""
    where = {names.design_key(key, figure.place): [text] for key, text in figure.design.items()}
    fitting = {n: case for n, case in designs.items() if matches(where, case.design.settings)}
    if not fitting:
        raise _UnmatchedError("The study does not have this design.")
    wanted = names.parameter(figure.labels.get("parameter", ""))
    found = [
        (number, target.name)
        for number, case in fitting.items()
        for target in case.design.targets
        if not wanted or same_value(wanted, target.name)
    ]
    if not found:
        raise _UnmatchedError(
            f"The study does not follow '{wanted}'. "
            "If it has another name, give it under 'parameters'."
        )
    estimator = names.estimator(figure.labels["estimator"])
    labels = {estimator, *names.set_beside(estimator)}
    applied = [each for each in found if labels & {m.label for m in designs[each[0]].methods}]
    if len(applied) > 1:
        raise InputError(
            f"{figure.place} fits several of the study's designs or parameters. Add the columns "
            "that tell them apart, or say under 'tables' which designs each table is about."
        )
    return (applied or found)[0]


def _tell_of_unmatched(
    section: Entry, unmatched: Sequence[tuple[Figure, str]], *, nothing_else: bool
) -> None:
    first = "".join(f" The first is at {figure.place}. {why}" for figure, why in unmatched[:1])
    if nothing_else:
        raise section.error(
            f"no published figure matches a design and estimator of this study.{first}"
        )
    if unmatched:
        logging.getLogger(__name__).warning(
            "%d published figure(s) match nothing in this study.%s", len(unmatched), first
        )


def _tally(left_out: Sequence[tuple[Figure, str]]) -> list[LeftOut]:
    """A record for each published column and reason."""
    counts = Counter(
        (figure.table, figure.labels["estimator"], figure.labels["statistic"], note)
        for figure, note in left_out
    )
    return [
        {"table": table, "estimator": label, "statistic": name, "note": note, "figures": count}
        for (table, label, name, note), count in counts.items()
    ]
