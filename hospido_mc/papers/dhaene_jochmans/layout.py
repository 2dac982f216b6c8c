"""The layout of Dhaene and Jochmans (2011): two statistics across and two down."""

from collections.abc import Sequence

from hospido_mc.report.layouts import Contents
from hospido_mc.report.notes import caveats, count_phrase
from hospido_mc.report.rows import (
    distinct,
    group_by,
    main_solver,
    short_key,
    show,
    varying,
)
from hospido_mc.report.table import Cells, Table, WideCell, fixed
from hospido_mc.study.records import SummaryRow
from hospido_mc.study.statistics import STATISTICS

UPPER = ("bias", "median_bias")
LOWER = ("std", "iqr")


def arrange(contents: Contents) -> Table:
    """Location above and spread below, with the estimators side by side under each statistic."""
    rows = contents.rows
    label_keys = varying(rows, [*contents.keys, "parameter"]) or ["T"]
    estimators = distinct(rows, "estimator")
    by_labels = group_by(main_solver(rows), label_keys)

    def heading(statistics: Sequence[str]) -> Cells:
        names = [WideCell(STATISTICS[name].label, len(estimators)) for name in statistics]
        return [WideCell("", len(label_keys)), *names]

    def lines(statistics: Sequence[str]) -> list[Cells]:
        return [
            [*map(show, labels), *_figures(group, statistics, estimators)]
            for labels, group in by_labels.items()
        ]

    header = [*map(short_key, label_keys), *estimators * len(UPPER)]
    failed = sum(row["failures"] for row in rows)
    return Table(
        contents.title,
        header,
        sections=[lines(UPPER), [heading(LOWER), header, *lines(LOWER)]],
        stub=len(label_keys),
        groups=heading(UPPER),
        notes=f"Notes: {count_phrase(rows)}; {failed} failed fit(s) left out. "
        f"{caveats(rows, contents.keys)}{contents.as_run}{contents.note}".strip(),
    )


def _figures(
    rows: Sequence[SummaryRow], statistics: Sequence[str], estimators: Sequence[str]
) -> list[str]:
    by_estimator = group_by(rows, ["estimator"])
    first = {label: group[0] for (label,), group in by_estimator.items()}
    return [
        fixed(first[estimator][name], 4) if estimator in first else ""
        for name in statistics
        for estimator in estimators
    ]
