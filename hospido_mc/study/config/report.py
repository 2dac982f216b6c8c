"""The `report` section of a config."""

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hospido_mc import papers
from hospido_mc.core.table_names import LONGEST, is_safe_name, name_from
from hospido_mc.errors import InputError
from hospido_mc.options import Option
from hospido_mc.plugins.loading import Plugin
from hospido_mc.study.config.case import Case
from hospido_mc.study.config.entries import Entry, Keys, read_keys
from hospido_mc.study.config.filters import tell_of_idle_filter
from hospido_mc.study.config.publication.captions import true_tables, true_title
from hospido_mc.study.config.publication.paper import Paper, find_paper
from hospido_mc.study.config.published import published_path, read_published
from hospido_mc.study.config.table_shape import SHAPE_KEYS, read_shape, split_where
from hospido_mc.study.config.where import matches, read_where
from hospido_mc.study.figure_names import POWER_BY_SIZE, FigureName
from hospido_mc.study.records import ReportSettings, TableSettings

GENERAL_LAYOUT = "auto"  # suits any grid; the other layouts are papers'
PUBLISHED_LAYOUT = "published"  # but for this one, which follows the file of published figures
OPTIONS = {
    "title": Option("text"),
    "layout": Option("choice", GENERAL_LAYOUT, (GENERAL_LAYOUT, PUBLISHED_LAYOUT, *papers.LAYOUTS)),
    "exhibits": Option("choice", choices=tuple(papers.EXHIBITS)),
    "figures": Option("flag", True),
}
FIGURES = Option("choice", choices=tuple(name.value for name in FigureName), many=True)
TABLE_OPTIONS = {"title": Option("text", ""), "note": Option("text", "")}
KEYS = (*OPTIONS, "tables", "published")
TABLE_KEYS = (*TABLE_OPTIONS, "where", "name", *SHAPE_KEYS)


def paper_of(section: Entry | None, folder: Path, plugins: Mapping[str, Plugin]) -> Paper:
    """Return the paper whose figures, or else whose titles and notes, this section has."""
    given = section.mapping(KEYS) if section else {}
    texts = [given["title"].text()] if "title" in given else []
    for table in given["tables"].items() if "tables" in given else []:
        texts += read_keys(table.mapping(TABLE_KEYS), TABLE_OPTIONS).values()
    file = published_path(given["published"], folder) if "published" in given else None
    return find_paper(file, texts, plugins)


def read_report(
    section: Entry | None,
    cases: Sequence[Case],
    folder: Path,
    paper: Paper,
    inference: Mapping[str, Any],
) -> ReportSettings:
    """Return the section as plain values, which the manifest keeps for later reports."""
    given = section.mapping(KEYS) if section else {}
    tables = given["tables"].items() if "tables" in given else []
    _check_names(tables)
    published = given.get("published")
    chosen = _chosen_figures(given)
    values = read_keys({k: v for k, v in given.items() if not (chosen and k == "figures")}, OPTIONS)
    if values["layout"] == PUBLISHED_LAYOUT and not published:
        raise given["layout"].error("this layout needs a file of figures, under 'published'.")
    settings: ReportSettings = {
        "title": true_title(values["title"], cases, paper),
        "layout": values["layout"],
        "exhibits": values["exhibits"],
        "figures": values["figures"],
        "tables": [
            part for entry in tables for part in _read_table(entry, cases, paper, inference)
        ],
        "published": read_published(published, cases, folder, paper) if published else None,
    }
    if chosen:
        settings["chosen_figures"] = chosen
    if FigureName.POWER in chosen and not _has_gaps(cases):
        raise given["figures"].error(
            "a power curve needs a 'null' in the design, and a grid over it or over a parameter."
        )
    has_null = any(target.null is not None for case in cases for target in case.design.targets)
    if set(POWER_BY_SIZE.values()) & set(chosen) and not has_null:
        raise given["figures"].error(
            "a figure of power against n or T needs a 'null' in the design."
        )
    return settings


def _chosen_figures(given: Keys) -> list[str]:
    """Return the figures that the key `figures` names, which are none if it is true or false."""
    if "figures" not in given:
        return []
    entry = given["figures"]
    if not isinstance(entry.value, list):
        with contextlib.suppress(InputError):
            entry.read(OPTIONS["figures"])
            return []
    try:
        return [name for item in entry.items() for name in item.read(FIGURES)]
    except InputError as error:
        raise InputError(f"{error} 'figures' is true, false or a list of figures.") from None


def _has_gaps(cases: Sequence[Case]) -> bool:
    """Say whether some target is tested in two designs that differ in its null or a parameter."""
    points: dict[str, set[object]] = {}
    for design in (case.design for case in cases):
        for target in design.targets:
            if target.null is not None:
                points.setdefault(target.name, set()).add((target.null, *design.parameters.items()))
    return any(len(each) > 1 for each in points.values())


def _read_table(
    entry: Entry, cases: Sequence[Case], paper: Paper, inference: Mapping[str, Any]
) -> list[TableSettings]:
    """Return the table: in two parts if a paper's title fits only some designs, or not at all."""
    given = entry.mapping(TABLE_KEYS)
    where = read_where(split_where(given.get("where"))[0])
    designs = [n for n, case in enumerate(cases, 1) if matches(where, case.design.settings)]
    if not designs:
        tell_of_idle_filter(entry, "this table", where, cases, paper)
    values = read_keys(given, TABLE_OPTIONS)
    table: TableSettings = {"title": values["title"], "note": values["note"], "designs": designs}
    parts = true_tables(table, cases, paper)
    if "name" in given and parts:
        parts[0]["name"] = given["name"].text()
    for part in parts:
        own = [cases[number - 1] for number in part["designs"]]
        if shape := read_shape(entry, given, own, inference):
            part["shape"] = shape
    return parts


def _check_names(tables: Sequence[Entry]) -> None:
    """Refuse a table's name that could not be a file's, or that another table has."""
    taken: dict[str, Entry] = {}
    for given in (table.mapping(TABLE_KEYS) for table in tables):
        if "name" not in given:
            continue
        entry, name = given["name"], given["name"].text()
        if not is_safe_name(name) or len(name) > LONGEST:
            raise entry.error(
                f"a table's name becomes a file's name and a LaTeX label, which '{name}' cannot. "
                f"Use up to {LONGEST} small letters, digits, - and _, as in '{name_from(name)}'."
            )
        if name in taken:
            raise entry.error(
                f"the name '{name}' is already that of the table on {taken[name].place.short}. "
                "Give each table its own."
            )
        taken[name] = entry
