"""Tables of the coverage of intervals and the rejection rates of tests, with their warnings."""

import math
from collections.abc import Sequence

from hospido_mc.errors import as_list
from hospido_mc.estimators.base import LR
from hospido_mc.report.notes import about_plug_ins, count_phrase
from hospido_mc.report.rows import distinct, group_by
from hospido_mc.report.statistic_cells import cell, heading
from hospido_mc.report.table import Table, WideCell, blank_repeats
from hospido_mc.study.inference import WALD
from hospido_mc.study.records import Manifest, Row, SummaryRow
from hospido_mc.study.statistics import (
    ADJUSTED_POWER,
    STATISTICS,
    name_of_test,
    percent,
    read_rejection_column,
    rejection_column,
    rejection_rate,
)
from hospido_mc.study.successes import summarised_fits


def asks_for_inference(manifest: Manifest) -> bool:
    """Say whether the config has any key about intervals or tests, beyond plain coverage."""
    config = manifest["config"]
    sections = [config, *as_list(config["design"]), *as_list(config["estimators"])]
    keys = {key.lower() for each in sections if isinstance(each, dict) for key in each}
    return bool(keys & {"level", "test_levels", "tests", "bootstrap", "null", "margins"})


def tests_in(rows: Sequence[Row]) -> list[str]:
    """Return the tests for which some of these rows have a rejection rate."""
    columns = filter(None, map(read_rejection_column, rows[0]))
    tests = dict.fromkeys(test for test, _ in columns)
    return [t for t in tests if any(not math.isnan(row[rejection_column(t)]) for row in rows)]


def inference_table(
    title: str, rows: Sequence[SummaryRow], stub: Sequence[str], labels: Sequence[Sequence[str]]
) -> Table:
    """Lay out intervals and tests. `labels` has each row's entries under the headings `stub`."""
    level, tests = rows[0]["level"], tests_in(rows)
    sizes = _sizes(rows[0])
    rates = [rejection_rate(test, size) for test in tests for size in sizes]
    of_intervals = [STATISTICS[name] for name in ("mean_se", "interval_length", "coverage")]
    adjusted = [ADJUSTED_POWER] if _has_adjusted_power(rows) else []

    def line(row: SummaryRow, label: Sequence[str]) -> list[str]:
        return [
            *label,
            *(cell(row, each) for each in of_intervals),
            f"{row['null']:.4g}",
            *(cell(row, each) for each in rates),
            *(cell(row, each, with_mcse=True) if _tests_power(row) else "" for each in adjusted),
        ]

    lines: dict[int, list[list[str]]] = {}
    for row, label in zip(rows, labels, strict=True):
        lines.setdefault(row["design"], []).append(line(row, label))
    shares = [each for each in of_intervals + rates if each.is_proportion]
    errors = [row[f"{each.name}_mcse"] for row in rows for each in shares]
    largest = max((error for error in errors if not math.isnan(error)), default=0)
    return Table(
        f"{title}. Intervals and tests",
        header=[*stub, *map(heading, of_intervals), "Null"]
        + [percent(size or 1 - level) for _ in tests for size in sizes]
        + [percent(1 - level) for _ in adjusted],
        sections=[blank_repeats(design, len(stub)) for design in lines.values()],
        stub=len(stub),
        groups=[
            WideCell("", len(stub) + 1),
            WideCell(f"{percent(level)} interval", 2),
            "",
            *(WideCell(name_of_test(test), len(sizes)) for test in tests),
            *(WideCell("Adj. power", 1) for _ in adjusted),
        ],
        notes=(
            f"Notes: {count_phrase(rows)}. Under each test and level is the percentage of fits in "
            f"which it rejects. No coverage or rate of rejection has a Monte Carlo error above "
            f"{100 * largest:.1f}. {_about_tests(rows, tests)}"
            + "".join(f"{each.note} Its Monte Carlo error is in brackets." for each in adjusted)
        ).strip(),
    )


def _tests_power(row: SummaryRow) -> bool:
    """Return whether the row's null is false, so that its rates of rejection are powers."""
    return not math.isclose(row["null"], row["truth"])


def _has_adjusted_power(rows: Sequence[SummaryRow]) -> bool:
    """Return whether any row has an adjusted power against a false null."""
    name = ADJUSTED_POWER.name
    return any(_tests_power(row) and math.isfinite(row.get(name, math.nan)) for row in rows)


def _sizes(row: SummaryRow) -> list[float | None]:
    """Return the tests' significance levels in order. None stands for the study's own level."""
    own = 1 - row["level"]
    listed = {size for _, size in filter(None, map(read_rejection_column, row))}
    others = [size for size in listed if size and not math.isclose(size, own)]
    return sorted([None, *others], key=lambda size: size or own)


def _about_tests(rows: Sequence[SummaryRow], tests: Sequence[str]) -> str:
    text = "Wald: the null lies outside the interval. " if WALD in tests else ""
    if set(tests) - {WALD, LR}:
        text += "An estimator's other tests may be of other hypotheses than the null. "
    for (label,), own in group_by(rows, ["estimator"]).items():
        if most := max(row["unbounded_intervals"] / max(row["intervals"], 1) for row in own):
            text += f"{label}: up to {most:.1%} of intervals are unbounded, and have no length. "
        if len(_sizes(rows[0])) > 1 and any(map(_has_one_wald_level, own)):
            text += f"{label} has intervals of its own, which give a Wald test at one level only. "
        counts = {"an interval": "intervals"}
        counts |= {f"the {name_of_test(test)} test": f"p_values_{test}" for test in tests if test}
        for what, key in counts.items():
            lacking = [summarised_fits(row) - row[key] for row in own if row[key]]
            if any(lacking):
                text += f"{label}: up to {max(lacking):,} fits lack {what}, and are left out. "
    return text


def _has_one_wald_level(row: SummaryRow) -> bool:
    rates = [row[rejection_column(WALD, size)] for size in _sizes(row)]
    return not math.isnan(row["rejection"]) and any(map(math.isnan, rates))


def inference_warnings(manifest: Manifest, summary: Sequence[SummaryRow]) -> list[str]:
    """Warn of uncorrected margins, and of margins or tests that an estimator did not give."""
    plug_ins = about_plug_ins(summary).strip()
    absent = _absent_targets(manifest, summary) + _absent_tests(manifest, summary)
    return [plug_ins, *absent] if plug_ins else absent


def _absent_tests(manifest: Manifest, summary: Sequence[Row]) -> list[str]:
    asked = {
        (number, method["label"])
        for number, design in enumerate(manifest["designs"], 1)
        for method in design["methods"]
        if method.get("likelihood_ratio")
    }
    lacking = [
        key[1]
        for key, rows in group_by(summary, ["design", "estimator"]).items()
        if key in asked
        and summarised_fits(rows[0])
        and not any(r.get(f"p_values_{LR}") for r in rows)
    ]
    return [
        f"{label} gave no likelihood-ratio test in some designs: it has none with these options."
        for label in dict.fromkeys(lacking)
    ]


def _absent_targets(manifest: Manifest, summary: Sequence[SummaryRow]) -> list[str]:
    """Return a warning for each estimator that lacks a margin or a function of the parameters."""
    lacking: dict[str, dict[str, None]] = {}
    for (number, label), rows in group_by(summary, ["design", "estimator"]).items():
        targets = manifest["designs"][number - 1]["targets"]
        for term in (t["term"] for t in targets if "truth_mcse" in t or "function" in t):
            if term not in distinct(rows, "term"):
                lacking.setdefault(label, {})[term] = None
    return [
        f"{label} has no {', '.join(terms)}, so the tables leave that out."
        for label, terms in lacking.items()
    ]
