"""The `report` section of a config."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hospido_mc.options import Option
from hospido_mc.study.config.entries import Entry, read_keys
from hospido_mc.study.config.methods import Case, matches, read_where
from hospido_mc.study.config.published import read_published

OPTIONS = {
    "title": Option("text"),
    "layout": Option("choice", "auto", ("auto", "hospido", "dhaene-jochmans")),
    "exhibits": Option("choice", choices=("dhaene-jochmans",)),
    "figures": Option("flag", True),
}
TABLE_OPTIONS = {"title": Option("text"), "note": Option("text", "")}


def read_report(section: Entry | None, cases: Sequence[Case], folder: Path) -> dict[str, Any]:
    """Plain values, which the manifest keeps so that a report needs no other file."""
    given = section.mapping([*OPTIONS, "tables", "published"]) if section else {}
    tables = given["tables"].items() if "tables" in given else []
    published = given.get("published")
    return read_keys(given, OPTIONS) | {
        "tables": [_read_table(entry, cases) for entry in tables],
        "published": read_published(published, cases, folder) if published else None,
    }


def _read_table(entry: Entry, cases: Sequence[Case]) -> dict[str, Any]:
    given = entry.mapping([*TABLE_OPTIONS, "where"], required=("title",))
    where = read_where(given.get("where"))
    designs = [n for n, case in enumerate(cases, 1) if matches(where, case.design.settings)]
    if not designs:
        raise entry.error("the 'where' of this table matches no design.")
    return read_keys(given, TABLE_OPTIONS) | {"designs": designs}
