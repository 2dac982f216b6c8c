"""The table and the warnings of a study that was run until its Monte Carlo errors were small."""

import math
from collections.abc import Sequence

from hospido_mc.core.wording import in_words
from hospido_mc.report.rows import design_keys, group_by, phrase, varying
from hospido_mc.report.table import Table, significant
from hospido_mc.study.precision import FEWEST_SUCCESSES, Precision, is_share, least_precise
from hospido_mc.study.records import Manifest, SummaryRow
from hospido_mc.study.summary import unclustered_column

PRECISION_TABLE = "precision"


def precision_tables(manifest: Manifest, summary: Sequence[SummaryRow]) -> list[Table]:
    """Return the table of each design's replications and largest errors, if the study has goals."""
    by_design = _by_design(manifest, summary)
    if not by_design:
        return []
    keys = varying(summary, design_keys(manifest))
    lines = []
    for number, precisions in by_design.items():
        first = precisions[0].row
        name = ": ".join(filter(None, [str(number), phrase(first, keys)]))
        lines.append([name, f"{first['replications']:,}", *_cells(precisions[0])])
        lines += [["", "", *_cells(each)] for each in precisions[1:]]
    notes = (
        "Notes: each design stops once every estimator and parameter meets the goals, and at "
        f"{manifest['replications']:,} replications at the latest. The Monte Carlo error shown is "
        "that of the estimator and parameter that need the most replications."
    )
    if any(is_share(name) for name in manifest["until"]):
        notes += " A share's error is at least what it would be with two more hits and misses."
    header = ["Design", "Replications", "Statistic", "Least precise", "Error", "Goal", "Reached"]
    title = "Replications and precision"
    return [
        Table(
            title,
            header,
            [lines],
            stub=1,
            notes=notes,
            text_columns=(2, 3, 6),
            name=PRECISION_TABLE,
        )
    ]


def precision_warnings(manifest: Manifest, summary: Sequence[SummaryRow]) -> list[str]:
    """Return a warning for each goal that some design missed, or that no design could judge."""
    everything = [each for group in _by_design(manifest, summary).values() for each in group]
    warnings = []
    for statistic, goal in manifest.get("until", {}).items():
        own = [each for each in everything if each.statistic == statistic]
        if not own:
            warnings.append(
                f"no estimator has {statistic} in this study, so its goal played no part. "
                "The columns of summary.csv show which statistics there are."
            )
        by_remedy: dict[str, list[Precision]] = {}
        for each in own:
            if not each.is_reached:
                by_remedy.setdefault(_obstacle(each), []).append(each)
        for obstacle, missed in by_remedy.items():
            numbers = [str(each.row["design"]) for each in missed]
            designs = f"design{'s' if len(numbers) > 1 else ''} {in_words(numbers)}"
            warnings.append(
                f"the Monte Carlo error of {statistic} did not get down to {goal:g} in {designs}. "
                f"{obstacle or _how_many_more(manifest, missed)}"
            )
    return warnings


def _by_design(manifest: Manifest, summary: Sequence[SummaryRow]) -> dict[int, list[Precision]]:
    goals = manifest.get("until", {})
    return {
        number: precisions
        for (number,), rows in group_by(summary, ["design"]).items()
        if (precisions := least_precise(rows, goals))
    }


def _cells(precision: Precision) -> list[str]:
    if precision.is_reached:
        verdict = "yes"
    elif math.isfinite(precision.needed):
        verdict = f"no, needs about {_round_up(precision.needed):,}"
    else:
        verdict = "no, too few fits" if math.isnan(precision.error) else "no, and more will not do"
    return [
        precision.statistic,
        f"{precision.row['estimator']}, {precision.row['parameter']}",
        significant(precision.error),
        f"{precision.goal:g}",
        verdict,
    ]


def _obstacle(precision: Precision) -> str:
    """Say why more replications would not reach the goal, or return '' if they would."""
    if math.isfinite(precision.needed):
        return ""
    if math.isnan(precision.error):
        return (
            f"That error is unknown for {precision.row['estimator']}, since it needs at least "
            f"{FEWEST_SUCCESSES} successful fits with finite estimates."
        )
    if unclustered_column(precision.statistic) not in precision.row:  # a study of a single draw
        return (
            "More replications will not do, since a margin's simulated truth has a larger error "
            "than that. Loosen the goal, or give the margin's value under 'truth'."
        )
    return (
        "More replications will not do, since the error between the draws of the variables is "
        "larger than that. Raise 'design_draws', or use 'redraw: all'."
    )


def _how_many_more(manifest: Manifest, missed: Sequence[Precision]) -> str:
    needed = _round_up(max(each.needed for each in missed))
    text = f"That takes {'up to ' if len(missed) > 1 else ''}about {needed:,} replications. "
    if any(each.row["replications"] < manifest["replications"] for each in missed):
        return text + "The run was not finished, and the same command carries on."
    return text + (
        f"The most allowed was {manifest['replications']:,}: raise it with --reps, and those that "
        "are stored will be reused."
    )


def _round_up(count: float) -> int:
    """Round a number of replications up to two significant digits."""
    step = 10 ** max(len(str(int(count))) - 2, 0)
    return int(math.ceil(count / step) * step)
