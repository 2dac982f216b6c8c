"""The tables of a comparison with published figures."""

import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from hospido_mc.core.table_names import name_from
from hospido_mc.core.wording import in_words
from hospido_mc.report.as_run import as_run, in_brief
from hospido_mc.report.comparison import RULE, ComparedRow, Verdict, left_out, statistic_title
from hospido_mc.report.notes import count_phrase
from hospido_mc.report.rows import (
    SIZES,
    design_keys,
    distinct,
    group_by,
    ordered,
    phrase,
    short_key,
    show,
    varying,
)
from hospido_mc.report.table import Table, WideCell, blank_repeats, fixed
from hospido_mc.study.records import DesignsLeftOut, LeftOut, Manifest, Published, Row, SummaryRow

FIGURE_HEADER = ["Published", "Ours", "Gap (SE)", "Verdict"]
STATISTICS_ACROSS = 2
FEWEST_DECIMALS = 3  # of our figures, which have more if the published ones do
FIGURES_ACROSS = 11  # in the published layout, unless one statistic alone has more
MARKS = {Verdict.CLOSE: "~", Verdict.DIFFERS: "!", Verdict.MISPRINT: "?"}


def verdict_tables(
    manifest: Manifest, summary: Sequence[SummaryRow], rows: Sequence[ComparedRow]
) -> list[Table]:
    """Return the table that counts the verdicts, and those of what is not compared."""
    published = manifest["report"]["published"]
    if not published:
        return []
    tables = [_headline(manifest, published, rows)] if rows else []
    if groups := published.get("designs_left_out"):
        tables.append(_designs_left_out_table(manifest, groups))
    if missing := left_out(published, summary):
        tables.append(_left_out_table(missing))
    return tables


def _designs_left_out_table(manifest: Manifest, groups: Sequence[DesignsLeftOut]) -> Table:
    """Return a line for each reason, with the settings that its designs share."""
    columns = [design["columns"] for design in manifest["designs"]]
    keys = [key for key in design_keys(manifest) if key == "family" or key in SIZES]
    keys = list(dict.fromkeys([*varying(columns, design_keys(manifest)), *keys]))
    lines, notes = [], []
    for number, group in enumerate(groups, 1):
        own = [columns[design - 1] for design in group["designs"]]
        shared = [key for key in keys if len(distinct(own, key)) == 1]
        lines.append([_ranges(group["designs"]), phrase(own[0], shared), f"({number})"])
        notes.append(f"({number}) {group['note']}")
    omitted = [{"design": design} for group in groups for design in group["designs"]]
    notes += [in_brief(manifest, omitted), "'mcsim check' lists the designs by number."]
    count = len(omitted)
    title = f"Designs that are not compared with published figures: {count} of {len(columns)}"
    header = ["Designs", "Settings", "Why"]
    return Table(title, header, [lines], stub=3, notes=" ".join(notes), name="designs-left-out")


def _ranges(numbers: Sequence[int]) -> str:
    """Return ascending numbers with their runs shortened, such as '1-3, 7 and 9'."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][-1] == number - 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return in_words([f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs])


def _left_out_table(missing: Sequence[LeftOut]) -> Table:
    """Tabulate the figures that are left out, a line for each reason. Notes give the reasons."""
    lines, notes = [], []
    for number, ((note,), group) in enumerate(group_by(missing, ["note"]).items(), 1):
        tables, estimators, names = (
            ", ".join(distinct(group, key)) for key in ("table", "estimator", "statistic")
        )
        count = sum(each["figures"] for each in group)
        lines.append([tables, estimators, str(count), f"({number})"])
        notes.append(f"({number}) {note} Statistics: {names}.")
    header = ["Tables", "Estimators", "Figures", "Why"]
    title = "Published figures that are left out"
    return Table(title, header, [lines], stub=2, notes=" ".join(notes), name="figures-left-out")


def _headline(manifest: Manifest, published: Published, rows: Sequence[ComparedRow]) -> Table:
    """Tabulate the count of each verdict, by estimator and in all."""
    keys = ["estimator", *varying(rows, ["effects"]), *varying(rows, ["solver"])]
    groups = group_by(ordered(rows, keys), keys)
    lines = [[*labels, *_tally(group)] for labels, group in groups.items()]
    own = [row for row in rows if row["in_total"]]
    total = ["Total", *[""] * (len(keys) - 1), *_tally(own)]
    counts = Counter(row["verdict"] for row in own)
    notes = [RULE, *_stand_ins(rows), in_brief(manifest, rows)]
    if unmatched := published["unmatched"]:
        notes.append(f"{unmatched} published figures have no counterpart in this study.")
    if "unchecked" in published:
        notes.append(published["unchecked"])
    if "designs_left_out" not in published:
        notes.append(
            "The release that stored these results did not check that the designs are the "
            "paper's. Run the config again to have them checked."
        )
    tallies = ["Figures", "Agree", "Close", "Differ", "Misprint", "Median gap %"]
    return Table(
        f"Of {len(own) - counts[Verdict.MISPRINT]} published figures, "
        f"{counts[Verdict.AGREES]} agree, {counts[Verdict.CLOSE]} are close and "
        f"{counts[Verdict.DIFFERS]} differ",
        header=[key.capitalize() for key in keys] + tallies,
        sections=[blank_repeats(lines, len(keys)), [total]],
        stub=len(keys),
        notes=" ".join(notes),
        name="verdict",
    )


def _stand_ins(rows: Sequence[ComparedRow]) -> list[str]:
    """Return a sentence for each estimator of ours that has another label in print."""
    return [
        f"{ours} is set against the published {theirs}"
        + ("." if in_total else " and is not in the total.")
        for ours, theirs, in_total in group_by(rows, ["estimator", "published_as", "in_total"])
        if ours != theirs
    ]


def _tally(rows: Sequence[ComparedRow]) -> list[str]:
    """Count the figures and each verdict among them, and add their median relative gap."""
    counts = Counter(row["verdict"] for row in rows)
    judged = [row for row in rows if row["published"] != 0 and not row["note"]]
    gaps = [abs(row["gap"] / row["published"]) for row in judged]
    median = fixed(100 * statistics.median(gaps), 1) if gaps else ""
    return [str(len(rows)), *(str(counts[verdict]) for verdict in Verdict), median]


def side_by_side(
    manifest: Manifest, summary: Sequence[SummaryRow], rows: Sequence[ComparedRow]
) -> list[Table]:
    """Set our figures beside the published ones, in a table for each pair of statistics."""
    tables = []
    for (name,), group in group_by(rows, ["table"]).items():
        title = f"Table {name}: published and ours" if name else "Published and ours"
        names = distinct(group, "statistic")
        designs = as_run(manifest, _behind(group, summary))
        for at in range(0, len(names), STATISTICS_ACROSS):
            pair = names[at : at + STATISTICS_ACROSS]
            chosen = [row for row in group if row["statistic"] in pair]
            tables.append(_side_table(manifest, title, chosen, designs))
    return tables


def _side_table(manifest: Manifest, title: str, rows: Sequence[ComparedRow], designs: str) -> Table:
    keys = [*varying(rows, design_keys(manifest)), "parameter", "estimator"]
    if len(group_by(rows, ["estimator", "published_as"])) > len(distinct(rows, "estimator")):
        keys.append("published_as")
    if any(row["solver"] for row in rows):
        keys.append("solver")
    names = distinct(rows, "statistic")
    sections = []
    for design in group_by(ordered(rows, design_keys(manifest)), ["design"]).values():
        lines = []
        for fits in group_by(design, ["parameter", "estimator"]).values():
            for labels, figures in group_by(fits, keys).items():
                by_name = {row["statistic"]: row for row in figures}
                line = [show(label) for label in labels]
                for name in names:
                    line += _figures(by_name.get(name))
                lines.append(line)
        sections.append(blank_repeats(lines, len(keys)))
    header = [*map(short_key, keys), *FIGURE_HEADER * len(names)]
    groups = [WideCell(statistic_title(name), len(FIGURE_HEADER)) for name in names]
    misprints = [f"Misprint: {note}" for note in distinct(rows, "note") if note]
    notes = ["Gap = ours less published, with its standard error.", *misprints]
    return Table(
        title,
        header,
        sections,
        stub=len(keys),
        groups=[WideCell("", len(keys)), *groups],
        notes=" ".join([*notes, designs]).strip(),
        text_columns=[at for at, heading in enumerate(header) if heading == "Verdict"],
    )


def _figures(row: ComparedRow | None) -> list[str]:
    if row is None:
        return [""] * len(FIGURE_HEADER)
    decimals = _our_decimals(row)
    gap = f"{fixed(row['gap'], decimals)} ({fixed(row['gap_se'], decimals)})"
    return [_printed(row), fixed(row["ours"], decimals), gap, row["verdict"]]


def _printed(row: ComparedRow) -> str:
    """Return the published figure with its printed digits, and its sign even if it is -0.000."""
    return f"{row['published']:.{row['decimals']}f}"


def _our_decimals(row: ComparedRow) -> int:
    return max(row["decimals"], FEWEST_DECIMALS)


def as_published(
    manifest: Manifest, summary: Sequence[SummaryRow], rows: Sequence[ComparedRow]
) -> list[Table]:
    """Lay out the tables as `published`: estimators under each statistic, ours below theirs."""
    tables = []
    own = [row for row in rows if row["in_total"]]
    for (name, parameter), group in group_by(own, ["table", "parameter"]).items():
        designs = set(distinct(group, "design"))
        listed = [each for each in manifest["report"]["tables"] if designs <= set(each["designs"])]
        listed = [each for each in listed if "shape" not in each]  # which are drawn besides
        title = listed[0]["title"] if listed else ""
        title = title or (f"Table {name}" if name else manifest["name"])
        notes = [
            f"Notes: {count_phrase([row for row in summary if row['design'] in designs])}.",
            "Ours agrees with the printed figure unless it is marked ~ (close), ! (differs) or ? "
            "(a misprint).",
            *_stand_ins(group),
            as_run(manifest, _behind(group, summary)),
            *(each["note"] for each in listed[:1]),
        ]
        file_name = (listed[0].get("name") if listed else "") or name_from(title)
        if len(distinct([row for row in own if row["table"] == name], "parameter")) > 1:
            file_name += f"-{name_from(parameter)}"
        *parts, last = _parts_across(group)
        for part in (*parts, last):
            continued = f"{in_brief(manifest, part)} The notes follow the table's last part."
            note = " ".join(notes).strip() if part is last else continued
            table = _across(manifest, f"{title}: {parameter}", part, note)
            tables.append(replace(table, name=file_name))
    return tables


def _behind(rows: Sequence[ComparedRow], summary: Sequence[SummaryRow]) -> list[SummaryRow]:
    """Return the summary's rows for the designs and estimators of these compared figures."""
    shown = group_by(rows, ["design", "estimator"])
    return [row for row in summary if (row["design"], row["estimator"]) in shown]


def _parts_across(rows: Sequence[ComparedRow]) -> list[list[ComparedRow]]:
    """Divide the rows into runs of whole statistics, each of which fits across a page."""
    parts: list[list[ComparedRow]] = []
    for group in group_by(rows, ["statistic"]).values():
        if parts and len(_columns(parts[-1] + group)) <= FIGURES_ACROSS:
            parts[-1] += group
        else:
            parts.append(group)
    return parts


def _columns(rows: Sequence[ComparedRow]) -> list[tuple[str, ...]]:
    return list(dict.fromkeys(map(_column_of, rows)))


def _column_of(row: ComparedRow) -> tuple[str, ...]:
    return row["statistic"], f"{row['published_as']} {row['solver']}".strip()


def _across(manifest: Manifest, title: str, rows: Sequence[ComparedRow], notes: str) -> Table:
    keys, columns = varying(rows, design_keys(manifest)), _columns(rows)
    lines = []
    for design in group_by(ordered(rows, design_keys(manifest)), ["design"]).values():
        first: Row = design[0]
        labels = [show(first[key]) for key in keys]
        by_column = {_column_of(row): row for row in design}
        cells = [by_column.get(each) for each in columns]
        lines.append([*labels, "Printed", *(_printed(c) if c else "" for c in cells)])
        lines.append([*labels, "Ours", *(_marked(c) if c else "" for c in cells)])
    widths = Counter(name for name, _ in columns)
    groups = [WideCell(statistic_title(name), width) for name, width in widths.items()]
    return Table(
        title,
        [*map(short_key, keys), "", *(label for _, label in columns)],
        [blank_repeats(lines, len(keys))],
        stub=len(keys) + 1,
        groups=[WideCell("", len(keys) + 1), *groups],
        notes=notes,
    )


def _marked(row: ComparedRow) -> str:
    return MARKS.get(row["verdict"], "") + fixed(row["ours"], _our_decimals(row))
