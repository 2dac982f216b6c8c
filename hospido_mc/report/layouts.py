"""Dividing a study's summary into tables, and the general layout that suits any grid."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from hospido_mc import papers
from hospido_mc.core.table_names import name_from, unused_name
from hospido_mc.report.as_run import as_run, in_brief
from hospido_mc.report.inference import asks_for_inference, inference_table
from hospido_mc.report.rows import (
    SIZES,
    design_keys,
    distinct,
    group_by,
    line_label,
    ordered,
    phrase,
    supplementary,
    varying,
)
from hospido_mc.report.shaped import has_several_solvers, key_heading, shaped_table
from hospido_mc.report.table import Table, blank_repeats
from hospido_mc.study.config.report import GENERAL_LAYOUT
from hospido_mc.study.quantities import AGAINST_BASELINE
from hospido_mc.study.records import Manifest, SummaryRow, TableSettings, TableShape

KEYS_IN_A_TABLE = 2  # the last design keys that vary; the earlier ones each start a new table
IN_A_TITLE = ("family", "dynamics", "effects", "heterogeneity")  # unless the design has a label
INFERENCE = "-inference"  # ends the name of a table of intervals and tests
FAILURES = "failures"  # the name of the table of failures
RESULTS = "results"  # starts the name of a table that has no title in the config


@dataclass(frozen=True)
class Contents:
    """The rows, title and notes that go into one table, whatever its layout."""

    rows: Sequence[SummaryRow]
    keys: Sequence[str]  # the study's design columns
    title: str
    as_run: str  # the sentences that state the designs, which every layout must show
    note: str = ""
    name: str = ""  # of the table's own file
    shape: TableShape = field(default_factory=TableShape)


def study_tables(manifest: Manifest, summary: Sequence[SummaryRow], layout: str) -> list[Table]:
    """Arrange a study's summary as tables in the layout of this name."""
    if layout == GENERAL_LAYOUT:
        return [general(contents) for contents in _divide(manifest, summary)]
    arrange = papers.layout(layout).arrange
    return [
        general(each) if each.shape else replace(arrange(each), name=each.name)
        for each in _divide(manifest, summary, supplementary(manifest))
    ]


def tables_beside_published(
    manifest: Manifest, summary: Sequence[SummaryRow], rest: Sequence[SummaryRow]
) -> list[Table]:
    """Return the tables that have a shape, and those for the `rest`, which no paper printed."""
    shaped = [each for each in _divide(manifest, summary) if each.shape]
    others = [each for each in _divide(manifest, rest) if not each.shape]
    return [general(contents) for contents in shaped + others]


def main_names(manifest: Manifest) -> list[str]:
    """Return the names that the tables of a study's designs will have, before it is run."""
    rows = [
        {
            "design": number,
            **design["columns"],
            "parameter": target["name"],
            "estimator": method["label"],
            "solver": method["solver"],
        }
        for number, design in enumerate(manifest["designs"], 1)
        for target in design["targets"]
        for method in design["methods"]
    ]
    return [contents.name for contents in _divide(manifest, rows)]


def planned_names(manifest: Manifest) -> list[str]:
    """Return the names of the main tables, and of those of inference and failures beside them."""
    names = main_names(manifest)
    if asks_for_inference(manifest):
        names += [name + INFERENCE for name in names]
    return [*names, FAILURES]


def with_unique_names(manifest: Manifest, tables: Sequence[Table]) -> list[Table]:
    """Give each table a name of its own. Those that the config gives are kept for their tables."""
    chosen = {table["name"] for table in manifest["report"]["tables"] if "name" in table}
    taken, named = set(chosen), []
    for table in tables:
        if table.name in chosen:
            chosen.remove(table.name)
            name = table.name
        else:
            name = unused_name(table.name or name_from(table.title), taken)
        taken.add(name)
        named.append(replace(table, name=name))
    return named


def _divide(
    manifest: Manifest, summary: Sequence[SummaryRow], left_out: Collection[str] = ()
) -> list[Contents]:
    """Divide the rows among the tables that the config lists, and further tables for the rest.

    The estimators that are `left_out` are only in the tables that have a shape of their own.
    """
    keys, report = design_keys(manifest), manifest["report"]
    every_row = ordered(summary, keys)
    rows = [row for row in every_row if row["estimator"] not in left_out] or every_row
    tables = []
    taken = {table["name"] for table in report["tables"] if "name" in table}
    for table in report["tables"]:
        shape = table.get("shape", {})
        chosen = [row for row in (every_row if shape else rows) if _belongs(row, table)]
        if not chosen:
            continue
        # A table that has lost the paper's title loses the paper's label with it.
        title = table["title"] or _title(manifest, chosen, [k for k in keys if k != "label"])
        name = table.get("name") or unused_name(name_from(table["title"] or RESULTS), taken)
        taken.add(name)
        placed = [*shape.get("rows", ()), *shape.get("columns", ())]
        shown = [key for key in keys if key in placed] if "rows" in shape else None
        stated = _about_baseline(manifest, shape) + as_run(manifest, chosen, shown)
        tables.append(Contents(chosen, keys, title, stated, table["note"], name, shape))
    listed = {number for table in report["tables"] for number in table["designs"]}
    rest = [row for row in rows if row["design"] not in listed]
    outer = varying(rest, keys)[:-KEYS_IN_A_TABLE]
    for group in group_by(rest, outer).values():
        telling = _telling_keys(group[0], rest, outer)
        title = _title(manifest, group, keys, telling)
        name = unused_name(name_from(f"{RESULTS} {phrase(group[0], telling)}"), taken)
        taken.add(name)
        tables.append(Contents(group, keys, title, as_run(manifest, group), name=name))
    return tables


def distinct_contents(manifest: Manifest, summary: Sequence[SummaryRow]) -> list[Contents]:
    """Return the main tables' contents, for the tables that go beside them.

    Several tables may show the same rows in other shapes, and only the first of those counts.
    """
    by_rows: dict[tuple[int, ...], Contents] = {}
    for contents in _divide(manifest, summary):
        by_rows.setdefault(tuple(map(id, contents.rows)), contents)
    return list(by_rows.values())


def _about_baseline(manifest: Manifest, shape: TableShape) -> str:
    """Name the baseline, if the table shows a comparison with it."""
    is_shown = any(each.name in shape.get("statistics", ()) for each in AGAINST_BASELINE)
    return f"The baseline is {manifest['baseline']}. " if is_shown else ""


def _belongs(row: SummaryRow, table: TableSettings) -> bool:
    """Say whether a table's `where` takes this row of the summary."""
    only = table.get("shape", {}).get("only", {})
    return row["design"] in table["designs"] and all(row[key] in only[key] for key in only)


def _telling_keys(row: SummaryRow, rows: Sequence[SummaryRow], keys: Sequence[str]) -> list[str]:
    """Return those of the keys that are needed to tell this row's design from the others."""
    telling = []
    for key in keys:
        alike = [other for other in rows if other[key] == row[key]]
        if len(alike) < len(rows):
            telling.append(key)
        rows = alike
    return telling


def _title(
    manifest: Manifest, rows: Sequence[SummaryRow], keys: Sequence[str], outer: Sequence[str] = ()
) -> str:
    """Return a title with the main settings that the rows share, and always those in `outer`."""
    first = rows[0]
    constant = [key for key in keys if len(distinct(rows, key)) == 1]
    has_label = "label" in constant and first["label"] != ""
    wanted = {*(["label"] if has_label else IN_A_TITLE), *SIZES, *outer}
    settings = phrase(first, [key for key in constant if key in wanted])
    return f"{manifest['report']['title'] or manifest['name']}: {settings}".rstrip(": ")


def general(contents: Contents) -> Table:
    """Lay out a table in its own shape, which by default has a section for each design."""
    table = shaped_table(contents.rows, contents.keys, contents.shape)
    notes = f"{table.notes}{contents.as_run}{contents.note}".strip()
    return replace(table, title=contents.title, notes=notes, name=contents.name)


def label_keys(contents: Contents) -> list[str]:
    """Return the names of the columns that tell a table's lines apart."""
    rows = contents.rows
    keys = [*varying(rows, contents.keys), "parameter", "estimator"]
    return [*keys, "solver"] if has_several_solvers(rows) else keys


def inference_tables(manifest: Manifest, summary: Sequence[SummaryRow]) -> list[Table]:
    """Return the tables of intervals and tests, if the study's config asks about them."""
    tables, is_wanted = [], asks_for_inference(manifest) and "level" in summary[0]
    for contents in distinct_contents(manifest, summary) if is_wanted else ():
        keys = label_keys(contents)
        labels = [[line_label(row[key]) for key in keys] for row in contents.rows]
        stub = [key_heading(key) for key in keys]
        table = inference_table(contents.title, contents.rows, stub, labels)
        notes = f"{table.notes} {contents.as_run}".strip()
        tables.append(replace(table, notes=notes, name=contents.name + INFERENCE))
    return tables


def failure_tables(manifest: Manifest, summary: Sequence[SummaryRow]) -> list[Table]:
    """Return a table of the reasons why fits failed, or no table if all succeeded."""
    failed = [row for row in summary if row["failures"]]
    if not failed:
        return []
    keys = varying(summary, design_keys(manifest))
    lines = [
        [phrase(row, keys) or "all", row["estimator"], row["solver"], row["failure_reasons"]]
        for row, *_ in group_by(failed, ["design", "estimator", "solver"]).values()
    ]
    header = ["Design", "Estimator", "Solver", "Reason (replications)"]
    sections, notes = [blank_repeats(lines, 2)], in_brief(manifest, failed)
    title = "Failures by reason"
    return [Table(title, header, sections, stub=len(header), notes=notes, name=FAILURES)]
