"""The `report` section of a config."""

from collections.abc import Sequence
from pathlib import Path

from hospido_mc import papers
from hospido_mc.options import Option
from hospido_mc.study.config.entries import Entry, read_keys
from hospido_mc.study.config.methods import Case, matches, read_where
from hospido_mc.study.config.published import read_published
from hospido_mc.study.records import ReportSettings, TableSettings

GENERAL_LAYOUT = "auto"  # suits any grid; the other layouts are papers'
PUBLISHED_LAYOUT = "published"  # but for this one, which follows the file of published figures
OPTIONS = {
    "title": Option("text"),
    "layout": Option("choice", GENERAL_LAYOUT, (GENERAL_LAYOUT, PUBLISHED_LAYOUT, *papers.LAYOUTS)),
    "exhibits": Option("choice", choices=tuple(papers.EXHIBITS)),
    "figures": Option("flag", True),
}
TABLE_OPTIONS = {"title": Option("text"), "note": Option("text", "")}


def read_report(section: Entry | None, cases: Sequence[Case], folder: Path) -> ReportSettings:
    """Plain values, which the manifest keeps so that a report needs no other file."""
    given = section.mapping([*OPTIONS, "tables", "published"]) if section else {}
    tables = given["tables"].items() if "tables" in given else []
    published = given.get("published")
    values = read_keys(given, OPTIONS)
    if values["layout"] == PUBLISHED_LAYOUT and not published:
        raise given["layout"].error("this layout needs a file of figures, under 'published'.")
    return {
        "title": values["title"],
        "layout": values["layout"],
        "exhibits": values["exhibits"],
        "figures": values["figures"],
        "tables": [_read_table(entry, cases) for entry in tables],
        "published": read_published(published, cases, folder) if published else None,
    }


def _read_table(entry: Entry, cases: Sequence[Case]) -> TableSettings:
    given = entry.mapping([*TABLE_OPTIONS, "where"], required=("title",))
    where = read_where(given.get("where"))
    designs = [n for n, case in enumerate(cases, 1) if matches(where, case.design.settings)]
    if not designs:
        raise entry.error("the 'where' of this table matches no design.")
    values = read_keys(given, TABLE_OPTIONS)
    return {"title": values["title"], "note": values["note"], "designs": designs}
