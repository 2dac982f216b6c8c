"""The `report` section of a config."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hospido_mc.options import Option
from hospido_mc.study.entries import Entry
from hospido_mc.study.method_config import matches, read_where

OPTIONS = {
    "title": Option("text"),
    "layout": Option("choice", "auto", ("auto", "hospido")),
    "figures": Option("flag", True),
}
TABLE_OPTIONS = {"title": Option("text"), "note": Option("text", "")}


def read_report(
    section: Entry | None, designs: Sequence[Mapping[str, Any]], folder: Path
) -> dict[str, Any]:
    """Plain values, which the manifest keeps so that a report needs no other file."""
    given = section.mapping([*OPTIONS, "tables"]) if section else {}
    report = {key: given[key].read(o) if key in given else o.default for key, o in OPTIONS.items()}
    tables = given["tables"].items() if "tables" in given else []
    report["tables"] = [_read_table(entry, designs) for entry in tables]
    return report


def _read_table(entry: Entry, designs: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    given = entry.mapping([*TABLE_OPTIONS, "where"], required=("title",))
    table = {
        key: given[key].read(o) if key in given else o.default for key, o in TABLE_OPTIONS.items()
    }
    where = read_where(given.get("where"))
    table["designs"] = [n for n, settings in enumerate(designs, 1) if matches(where, settings)]
    if not table["designs"]:
        raise entry.error("the 'where' of this table matches no design.")
    return table
