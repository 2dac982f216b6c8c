"""Sentences on which replications a table's lines rest on."""

from collections.abc import Sequence

from hospido_mc.core.wording import in_words
from hospido_mc.report.rows import distinct, group_by
from hospido_mc.study.records import Row
from hospido_mc.study.successes import COMMON_SUCCESSES, fits_counted

MOST_UNSHARED = 0.1  # of a line's fits; with more, its sample is very different from another's


def about_common_successes(rows: Sequence[Row]) -> str:
    """Say that the lines rest on common successes, and on how many, or return '' if they do not."""
    if COMMON_SUCCESSES not in rows[0]:
        return ""
    counts = distinct(rows, COMMON_SUCCESSES)
    number = f"{min(counts):,}" + (f" to {max(counts):,}" if len(counts) > 1 else "")
    return (
        f"All statistics but failures and times are over the {number} replications in which all "
        "of a design's estimators succeed."
    )


def designs_with_different_samples(rows: Sequence[Row]) -> list[int]:
    """Return the designs in which some line rests on many fits that another line lacks."""
    numbers = []
    for (number,), lines in group_by(rows, ["design"]).items():
        counts = [count for count in map(fits_counted, lines) if count]
        if len(group_by(lines, ["estimator", "solver"])) < 2 or not counts:
            continue
        shared = min(counts)
        if len(counts) == len(lines) and COMMON_SUCCESSES not in lines[0]:
            # Estimators may fail equally often, but in different replications.
            shared = min(shared, *(row["replications"] - row["any_failures"] for row in lines))
        if shared < (1 - MOST_UNSHARED) * max(counts):
            numbers.append(number)
    return numbers


def about_different_samples(rows: Sequence[Row]) -> str:
    """Say that these lines rest on very different samples, and name the smallest."""
    fewest = min((row for row in rows if row["successes"]), key=fits_counted)
    return (
        "the estimators' figures rest on very different samples, since each has only its own "
        f"successful fits, of which {fewest['estimator']} has as few as {fewest['successes']:,}. "
        "'successes: common' takes them all over the same replications."
    )


def about_missing_intervals(rows: Sequence[Row]) -> str:
    """Name the estimators whose coverage rests on far fewer fits than their bias, if any do."""
    lacking = [
        row for row in rows if 0 < row.get("intervals", 0) < (1 - MOST_UNSHARED) * fits_counted(row)
    ]
    if not lacking:
        return ""
    most = max(1 - row["intervals"] / fits_counted(row) for row in lacking)
    return (
        f"Up to {most:.0%} of the fits of {in_words(distinct(lacking, 'estimator'))} have no "
        "interval, so coverage rests on a smaller sample than the bias does."
    )
