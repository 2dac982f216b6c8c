"""Published figures beside ours, with a verdict for each."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from enum import StrEnum
from typing import TypedDict, cast

from hospido_mc.report.rows import (
    STATISTIC_NAMES,
    column,
    design_keys,
    distinct,
    group_by,
    ordered,
    short_key,
    show,
    varying,
    with_solver,
)
from hospido_mc.report.table import Table, WideCell, blank_repeats, fixed
from hospido_mc.study.records import Manifest, Published, PublishedCell, Row, SummaryRow
from hospido_mc.study.statistics import Z95

CLOSE = 0.15
FIGURE_HEADER = ["Published", "Ours", "Gap (SE)", "Verdict"]
STATISTICS_ACROSS = 2
RULE = (
    "A figure agrees if the gap, less the published rounding, is within 1.96 standard errors of "
    "the difference between two simulations. It is close if it does not agree but the gap is "
    f"within {CLOSE:.0%} of the published figure; otherwise it differs. By chance about 1 in 20 "
    "figures does not agree. Known misprints are not judged."
)


class Verdict(StrEnum):
    """How our figure stands to a published one; see `RULE`."""

    AGREES = "agrees"
    CLOSE = "close"
    DIFFERS = "differs"
    MISPRINT = "misprint"


class ComparedRow(TypedDict):
    """A row of comparison.csv. The design's columns follow `design`."""

    table: str
    design: int
    parameter: str
    estimator: str
    published_as: str  # differs from `estimator` if ours is only set beside the published one
    solver: str
    statistic: str
    published: float
    ours: float
    ours_mcse: float
    gap: float
    gap_se: float
    verdict: Verdict
    note: str


def compare(manifest: Manifest, summary: Sequence[SummaryRow]) -> list[ComparedRow]:
    """A row for each published figure and each estimator of ours that is set against it."""
    published = manifest["report"]["published"]
    if not published:
        return []
    ours = group_by(summary, ("design", "parameter", "estimator"))
    rows = []
    for cell in published["cells"]:
        others = [label for label, to in published["beside"].items() if to == cell["estimator"]]
        for label in (cell["estimator"], *others):
            candidates = ours.get((cell["design"], cell["parameter"], label))
            if candidates:
                row = with_solver(candidates, cell["solver"])
                rows.append(_compared_row(manifest, published, cell, row))
    return rows


def _compared_row(
    manifest: Manifest, published: Published, cell: PublishedCell, row: SummaryRow
) -> ComparedRow:
    name = cell["statistic"]
    gap = column(row, name) - cell["published"]
    gap_se = _gap_error(
        row,
        name,
        their_replications=published["replications"] or row["replications"],
        design_draws=manifest["design_draws"],
    )
    keys = ("design", *design_keys(manifest), "parameter", "estimator")
    compared = {
        "table": cell["table"],
        **{key: column(row, key) for key in keys},
        "published_as": cell["estimator"],
        "solver": cell["solver"],
        "statistic": name,
        "published": cell["published"],
        "ours": column(row, name),
        "ours_mcse": column(row, f"{name}_mcse"),
        "gap": gap,
        "gap_se": gap_se,
        "verdict": _judge(cell, gap, gap_se),
        "note": cell["misprint"],
    }
    return cast(ComparedRow, compared)


def _gap_error(row: Row, name: str, *, their_replications: int, design_draws: int) -> float:
    """The standard error of the difference between our statistic and the published one."""
    # The published figure has our spread, scaled to its own number of replications. With
    # several draws of the variables, it also rests on one draw while ours averages them.
    variance = row[f"{name}_mcse"] ** 2 * (1 + row["replications"] / their_replications)
    if row.get(f"{name}_draw_sd", 0) > 0 and row["redraw"] != "all":
        variance += row[f"{name}_draw_sd"] ** 2 * (1 + 1 / design_draws)
    return math.sqrt(variance)


def _judge(cell: PublishedCell, gap: float, gap_se: float) -> Verdict:
    if cell["misprint"]:
        return Verdict.MISPRINT
    if abs(gap) - cell["rounding"] <= Z95 * gap_se:
        return Verdict.AGREES
    if abs(gap) <= CLOSE * abs(cell["published"]):
        return Verdict.CLOSE
    return Verdict.DIFFERS


def headline(published: Published, rows: Sequence[ComparedRow]) -> Table:
    """The count of each verdict, by estimator and in all."""
    keys = ["estimator", *varying(rows, ["effects"]), *varying(rows, ["solver"])]
    groups = group_by(ordered(rows, keys), keys)
    lines = [[*labels, *_tally(group)] for labels, group in groups.items()]
    own = [row for row in rows if row["estimator"] == row["published_as"]]
    total = ["Total", *[""] * (len(keys) - 1), *_tally(own)]
    counts = Counter(row["verdict"] for row in own)
    notes = [RULE]
    for ours, theirs in published["beside"].items():
        notes.append(f"{ours} is set against the published {theirs} and is not in the total.")
    if published["unmatched"]:
        notes.append(
            f"{published['unmatched']} published figures have no counterpart in this study."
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
    )


def _tally(rows: Sequence[ComparedRow]) -> list[str]:
    """How many figures, how many with each verdict, and the median relative gap."""
    counts = Counter(row["verdict"] for row in rows)
    judged = [row for row in rows if row["published"] != 0 and not row["note"]]
    gaps = [abs(row["gap"] / row["published"]) for row in judged]
    median = fixed(100 * statistics.median(gaps), 1) if gaps else ""
    return [str(len(rows)), *(str(counts[verdict]) for verdict in Verdict), median]


def side_by_side(manifest: Manifest, rows: Sequence[ComparedRow]) -> list[Table]:
    """One table for each published table and pair of statistics."""
    tables = []
    for (name,), group in group_by(rows, ["table"]).items():
        title = f"Table {name}: published and ours" if name else "Published and ours"
        names = distinct(group, "statistic")
        for at in range(0, len(names), STATISTICS_ACROSS):
            pair = names[at : at + STATISTICS_ACROSS]
            chosen = [row for row in group if row["statistic"] in pair]
            tables.append(_side_table(manifest, title, chosen))
    return tables


def _side_table(manifest: Manifest, title: str, rows: Sequence[ComparedRow]) -> Table:
    keys = [*varying(rows, design_keys(manifest)), "parameter", "estimator"]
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
    groups = [WideCell(STATISTIC_NAMES[name], len(FIGURE_HEADER)) for name in names]
    misprints = [f"Misprint: {note}" for note in distinct(rows, "note") if note]
    return Table(
        title,
        header,
        sections,
        stub=len(keys),
        groups=[WideCell("", len(keys)), *groups],
        notes=" ".join(["Gap = ours less published, with its standard error.", *misprints]),
        text_columns=[at for at, heading in enumerate(header) if heading == "Verdict"],
    )


def _figures(row: ComparedRow | None) -> list[str]:
    if row is None:
        return [""] * len(FIGURE_HEADER)
    gap = f"{fixed(row['gap'])} ({fixed(row['gap_se'])})"
    return [fixed(row["published"]), fixed(row["ours"]), gap, row["verdict"]]
