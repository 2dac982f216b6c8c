"""Sentences on which replications a table's lines rest on."""

from collections.abc import Sequence

from hospido_mc.core.wording import in_words
from hospido_mc.report.rows import distinct, group_by
from hospido_mc.study.records import Row
from hospido_mc.study.successes import COMMON_SUCCESSES, summarised_fits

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
        by_method = group_by(lines, ["estimator", "solver"]).values()
        with_fits = [first for first, *_ in by_method if first["successes"]]
        if len(with_fits) < 2 or COMMON_SUCCESSES in lines[0]:
            continue
        most = max(row["successes"] for row in with_fits)
        if _shared_successes(with_fits) < (1 - MOST_UNSHARED) * most:
            numbers.append(number)
    return numbers


def _shared_successes(rows: Sequence[Row]) -> int:
    """Return about how many successes some methods of one design share, given a row for each.

    Methods may fail equally often, but in different replications. `any_failures` shows that, but it
    also counts the failures of estimators that are not among these.
    """
    any_failures = max(row["any_failures"] for row in rows)
    failed = min(any_failures, sum(row["failures"] for row in rows))
    replications = max(row["replications"] for row in rows)
    return min(replications - failed, *(row["successes"] for row in rows))


def about_different_samples(rows: Sequence[Row]) -> str:
    """Say that these lines rest on very different samples, and name the smallest."""
    fewest = min((row for row in rows if row["successes"]), key=summarised_fits)
    return (
        "the estimators' figures rest on very different samples, since each has only its own "
        f"successful fits, of which {fewest['estimator']} has as few as {fewest['successes']:,}. "
        "'successes: common' takes them all over the same replications."
    )


def about_missing_intervals(rows: Sequence[Row]) -> str:
    """Name the estimators whose coverage rests on far fewer fits than their bias, if any do."""
    lacking = [
        row
        for row in rows
        if 0 < row.get("intervals", 0) < (1 - MOST_UNSHARED) * summarised_fits(row)
    ]
    if not lacking:
        return ""
    most = max(1 - row["intervals"] / summarised_fits(row) for row in lacking)
    return (
        f"Up to {most:.0%} of the fits of {in_words(distinct(lacking, 'estimator'))} have no "
        "interval, so coverage rests on a smaller sample than the bias does."
    )
