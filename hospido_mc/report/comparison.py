"""Published figures beside ours, with a verdict for each."""

import math
from collections import Counter
from collections.abc import Sequence

from hospido_mc.report.grid import (
    STATISTIC_NAMES,
    design_keys,
    distinct,
    group_by,
    ordered,
    short_key,
    show,
    varying,
)
from hospido_mc.report.table import Span, Table, blank_repeats, fixed
from hospido_mc.study.statistics import Z95
from hospido_mc.study.storage.manifest import Manifest
from hospido_mc.study.storage.results import Row

CLOSE = 0.15
VERDICTS = ("agrees", "close", "differs", "misprint")
RULE = (
    "A figure agrees if the gap, less the published rounding, is within 1.96 standard errors of "
    "the difference between two simulations. It is close if it does not agree but the gap is "
    f"within {CLOSE:.0%} of the published figure; otherwise it differs. By chance about 1 in 20 "
    "figures does not agree. Known misprints are not judged."
)


def compare(manifest: Manifest, summary: Sequence[Row]) -> list[Row]:
    published = manifest["report"]["published"]
    if not published:
        return []
    ours, rows = group_by(summary, ("design", "parameter", "estimator")), []
    for cell in published["cells"]:
        others = [label for label, to in published["beside"].items() if to == cell["estimator"]]
        for label in (cell["estimator"], *others):
            if candidates := ours.get((cell["design"], cell["parameter"], label)):
                row = min(candidates, key=lambda row: row["solver"] != cell["solver"])
                rows.append(_judge(manifest, cell, row))
    return rows


def _judge(manifest: Manifest, cell: Row, row: Row) -> Row:
    name, theirs = cell["statistic"], manifest["report"]["published"]["replications"]
    gap, mcse = row[name] - cell["published"], row[f"{name}_mcse"]
    # The published figure has our spread, scaled to its own number of replications. With
    # several draws of the variables, it also rests on one draw while ours averages them.
    variance = mcse**2 * (1 + row["replications"] / (theirs or row["replications"]))
    if row.get(f"{name}_draw_sd", 0) > 0 and row["redraw"] != "all":
        variance += row[f"{name}_draw_sd"] ** 2 * (1 + 1 / manifest["design_draws"])
    verdict = "differs"
    if cell["misprint"]:
        verdict = "misprint"
    elif abs(gap) - cell["rounding"] <= Z95 * math.sqrt(variance):
        verdict = "agrees"
    elif abs(gap) <= CLOSE * abs(cell["published"]):
        verdict = "close"
    return {
        "table": cell["table"],
        **{key: row[key] for key in ("design", *design_keys(manifest), "parameter", "estimator")},
        "published_as": cell["estimator"],
        "solver": cell["solver"],
        "statistic": name,
        "published": cell["published"],
        "ours": row[name],
        "ours_mcse": mcse,
        "gap": gap,
        "gap_se": math.sqrt(variance),
        "verdict": verdict,
        "note": cell["misprint"],
    }


def headline(manifest: Manifest, rows: Sequence[Row]) -> Table:
    own = [row for row in rows if row["estimator"] == row["published_as"]]
    keys = ["estimator", *varying(rows, ["effects"]), *varying(rows, ["solver"])]

    def line(labels: Sequence[str], group: Sequence[Row]) -> list[str]:
        counts = Counter(row["verdict"] for row in group)
        gaps = sorted(
            abs(r["gap"] / r["published"]) for r in group if r["published"] and not r["note"]
        )
        median = (
            fixed(100 * (gaps[len(gaps) // 2] + gaps[~(len(gaps) // 2)]) / 2, 1) if gaps else ""
        )
        return [*labels, str(len(group)), *(str(counts[v]) for v in VERDICTS), median]

    groups = group_by(ordered(rows, keys), keys).items()
    lines = blank_repeats([line(labels, group) for labels, group in groups], len(keys))
    counts, published = Counter(row["verdict"] for row in own), manifest["report"]["published"]
    notes = [RULE]
    notes += [
        f"{a} is set against the published {b} and is not in the total."
        for a, b in published["beside"].items()
    ]
    if published["unmatched"]:
        notes.append(
            f"{published['unmatched']} published figures have no counterpart in this study."
        )
    return Table(
        f"Of {len(own) - counts['misprint']} published figures, {counts['agrees']} agree, "
        f"{counts['close']} are close and {counts['differs']} differ",
        header=[
            *(key.capitalize() for key in keys),
            "Figures",
            "Agree",
            "Close",
            "Differ",
            "Misprint",
            "Median gap %",
        ],
        sections=[lines, [line(["Total", *[""] * (len(keys) - 1)], own)]],
        stub=len(keys),
        notes=" ".join(notes),
    )


def side_by_side(manifest: Manifest, rows: Sequence[Row]) -> list[Table]:
    """One table for each published table and pair of statistics."""
    tables = []
    for (name,), group in group_by(rows, ["table"]).items():
        statistics = distinct(group, "statistic")
        for pair in (statistics[at : at + 2] for at in range(0, len(statistics), 2)):
            title = f"Table {name}: published and ours" if name else "Published and ours"
            tables.append(
                _side_table(manifest, title, [r for r in group if r["statistic"] in pair])
            )
    return tables


def _side_table(manifest: Manifest, title: str, rows: Sequence[Row]) -> Table:
    keys = [*varying(rows, design_keys(manifest)), "parameter", "estimator"]
    keys += ["solver"] * any(row["solver"] for row in rows)
    statistics, sections = distinct(rows, "statistic"), []
    for design in group_by(ordered(rows, design_keys(manifest)), ["design"]).values():
        lines = []
        for cell in group_by(design, ["parameter", "estimator"]).values():
            for labels, figures in group_by(cell, keys).items():
                line, by_name = [*map(show, labels)], {row["statistic"]: row for row in figures}
                for row in map(by_name.get, statistics):
                    line += _figures(row) if row else [""] * 4
                lines.append(line)
        sections.append(blank_repeats(lines, len(keys)))
    misprints = [f"Misprint: {note}" for note in distinct(rows, "note") if note]
    return Table(
        title,
        header=[
            *map(short_key, keys),
            *["Published", "Ours", "Gap (SE)", "Verdict"] * len(statistics),
        ],
        groups=[Span("", len(keys)), *(Span(STATISTIC_NAMES[name], 4) for name in statistics)],
        sections=sections,
        stub=len(keys),
        notes=" ".join(["Gap = ours less published, with its standard error.", *misprints]),
        text_columns=[len(keys) + 3, len(keys) + 7],
    )


def _figures(row: Row) -> list[str]:
    gap = f"{fixed(row['gap'])} ({fixed(row['gap_se'])})"
    return [fixed(row["published"]), fixed(row["ours"]), gap, row["verdict"]]
