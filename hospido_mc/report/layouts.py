"""Dividing a study's summary into tables, and the general layout that suits any grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from hospido_mc import papers
from hospido_mc.inference.reference import USUAL_LEVEL
from hospido_mc.report.as_run import as_run, in_brief
from hospido_mc.report.inference import asks_for_inference, inference_table
from hospido_mc.report.notes import caveats, count_phrase
from hospido_mc.report.rows import (
    SIZES,
    design_keys,
    distinct,
    group_by,
    ordered,
    phrase,
    short_key,
    show,
    supplementary,
    varying,
)
from hospido_mc.report.statistic_cells import cell, heading
from hospido_mc.report.table import Table, TimeUnit, blank_repeats
from hospido_mc.study.config.report import GENERAL_LAYOUT
from hospido_mc.study.records import Manifest, SummaryRow
from hospido_mc.study.statistics import STATISTICS, percent
from hospido_mc.study.table_names import name_from, unused_name

KEYS_IN_A_TABLE = 2  # the last design keys that vary; the earlier ones each start a new table
MAX_TITLE_VALUE = 25  # characters; a value this long is in a title only if it tells tables apart
SHOWN = ("bias", "std", "mae", "rmse", "coverage", "se_ratio")  # in the general layout
WITH_MCSE = ("bias", "rmse")
INFERENCE = "-inference"  # ends the name of a table of intervals and tests
FAILURES = "failures"  # the name of the table of failures
MAX_TRUTHS = 8  # listed in a table's notes


@dataclass(frozen=True)
class Contents:
    """The rows, title and notes that go into one table, whatever its layout."""

    rows: Sequence[SummaryRow]
    keys: Sequence[str]  # the study's design columns
    title: str
    as_run: str  # the sentences that state the designs, which every layout must show
    note: str = ""
    name: str = ""  # of the table's own file


def study_tables(manifest: Manifest, summary: Sequence[SummaryRow], layout: str) -> list[Table]:
    """Arrange a study's summary as tables in the layout of this name."""
    if layout == GENERAL_LAYOUT:
        return [general(contents) for contents in _divide(manifest, summary)]
    left_out = supplementary(manifest)
    rows = [row for row in summary if row["estimator"] not in left_out] or summary
    arrange = papers.layout(layout).arrange
    return [replace(arrange(each), name=each.name) for each in _divide(manifest, rows)]


def planned_names(manifest: Manifest) -> list[str]:
    """Return the names that the tables of a study's designs will have, before it is run."""
    rows = [
        {"design": number, **design["columns"], "estimator": method["label"]}
        for number, design in enumerate(manifest["designs"], 1)
        for method in design["methods"]
    ]
    names = [contents.name for contents in _divide(manifest, rows)]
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


def _divide(manifest: Manifest, summary: Sequence[SummaryRow]) -> list[Contents]:
    """Divide the rows among the tables that the config lists, and further tables for the rest."""
    keys, report = design_keys(manifest), manifest["report"]
    rows = ordered(summary, keys)
    tables = []
    taken = {table["name"] for table in report["tables"] if "name" in table}
    for table in report["tables"]:
        chosen = [row for row in rows if row["design"] in table["designs"]]
        if chosen:
            # A table that has lost the paper's title loses the paper's label with it.
            title = table["title"] or _title(manifest, chosen, [k for k in keys if k != "label"])
            name = table.get("name") or unused_name(name_from(title), taken)
            taken.add(name)
            stated = as_run(manifest, chosen)
            tables.append(Contents(chosen, keys, title, stated, table["note"], name))
    listed = {number for table in report["tables"] for number in table["designs"]}
    rest = [row for row in rows if row["design"] not in listed]
    outer = varying(rest, keys)[:-KEYS_IN_A_TABLE]
    for group in group_by(rest, outer).values():
        telling = _telling_keys(group[0], rest, outer)
        title = _title(manifest, group, keys, telling)
        name = unused_name(name_from(f"results {phrase(group[0], telling)}"), taken)
        taken.add(name)
        tables.append(Contents(group, keys, title, as_run(manifest, group), name=name))
    return tables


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
    """Return a title with the short settings that the rows share, and always those in `outer`."""
    first = rows[0]
    constant = [key for key in keys if len(distinct(rows, key)) == 1 and key != "redraw"]
    shown = [k for k in constant if k in outer or len(str(first[k])) < MAX_TITLE_VALUE]
    return f"{manifest['report']['title'] or manifest['name']}: {phrase(first, shown)}".rstrip(": ")


def general(contents: Contents) -> Table:
    """Lay out a table with a section for each design, and a line for each parameter and method."""
    rows = contents.rows
    label_keys, statistics = _label_keys(contents), [STATISTICS[name] for name in SHOWN]
    with_estimand = distinct(rows, "estimand") != ["conditional"]
    unit = TimeUnit.suiting(row["seconds"] for row in rows)
    decimals = {name: _decimals(group) for (name,), group in group_by(rows, ["parameter"]).items()}

    def line(row: SummaryRow) -> list[str]:
        labels = [show(row[key]) for key in label_keys]
        if with_estimand:
            labels.append(row["estimand"])
        places = decimals[row["parameter"]]
        return [
            *labels,
            *(cell(row, each, places, with_mcse=each.name in WITH_MCSE) for each in statistics),
            str(row["failures"]),
            unit.show(row["seconds"]),
        ]

    stub = [_key_heading(key) for key in label_keys]
    if with_estimand:
        stub.append("Estimates")
    figures = [*map(heading, statistics), "Failed", f"Time ({unit.symbol})"]
    level = percent(rows[0].get("level", USUAL_LEVEL))
    meanings = " ".join(each.note.format(level=level) for each in statistics if each.note)
    return Table(
        contents.title,
        header=stub + figures,
        sections=[
            blank_repeats(map(line, design), len(label_keys))
            for design in group_by(rows, ["design"]).values()
        ],
        stub=len(stub),
        name=contents.name,
        notes=(
            f"Notes: {count_phrase(rows)}; Monte Carlo standard errors in brackets. {_truths(rows)}"
            f"{meanings} Failed fits are left out. "
            f"{caveats(rows, contents.keys)}{contents.as_run}{contents.note}"
        ).strip(),
    )


def _label_keys(contents: Contents) -> list[str]:
    """Return the names of the columns that tell a table's lines apart."""
    rows = contents.rows
    keys = [*varying(rows, contents.keys), "parameter", "estimator"]
    has_solvers = len(group_by(rows, ["estimator", "solver"])) > len(distinct(rows, "estimator"))
    return [*keys, "solver"] if has_solvers else keys


def inference_tables(manifest: Manifest, summary: Sequence[SummaryRow]) -> list[Table]:
    """Return the tables of intervals and tests, if the study's config asks about them."""
    tables, is_wanted = [], asks_for_inference(manifest) and "level" in summary[0]
    for contents in _divide(manifest, summary) if is_wanted else ():
        keys = _label_keys(contents)
        labels = [[show(row[key]) for key in keys] for row in contents.rows]
        stub = [_key_heading(key) for key in keys]
        table = inference_table(contents.title, contents.rows, stub, labels)
        notes = f"{table.notes} {contents.as_run}".strip()
        tables.append(replace(table, notes=notes, name=contents.name + INFERENCE))
    return tables


def _key_heading(key: str) -> str:
    """Return a column's heading. Symbols, such as n or a parameter's name, keep their case."""
    is_symbol = key in SIZES or "." in key
    return short_key(key) if is_symbol else key.capitalize()


def _decimals(rows: Sequence[SummaryRow]) -> int:
    """Return three decimals, or as many more as a parameter with a small spread needs."""
    smallest = min((row["rmse"] for row in rows if row["rmse"] > 0), default=1)
    for decimals in range(3, 12):
        if smallest >= 10 ** (1 - decimals):
            return decimals
    return 12


def _truths(rows: Sequence[SummaryRow]) -> str:
    """Return a sentence with the true values, if they are few and the same in all the designs."""
    rows = [row for row in rows if not row.get("target")]  # a margin's differs by target
    truths = group_by(rows, ["parameter", "truth"])
    if not truths or len(truths) > min(len(distinct(rows, "parameter")), MAX_TRUTHS):
        return ""
    return f"Truth: {', '.join(f'{name} = {value:g}' for name, value in truths)}. "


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
