"""Sentences for the notes under a study's tables, in any layout."""

from collections.abc import Sequence

from hospido_mc.report.rows import distinct, group_by, phrase, varying
from hospido_mc.study.records import Row, SummaryRow
from hospido_mc.study.summary import Correction, Target


def count_phrase(rows: Sequence[SummaryRow]) -> str:
    """State the number of replications behind these rows, as in '1,000 replications'."""
    counts = [row["replications"] for row in rows]
    low, high = min(counts), max(counts)
    return f"{low:,} replications" if low == high else f"{low:,} to {high:,} replications"


def caveats(rows: Sequence[SummaryRow], keys: Sequence[str]) -> str:
    """Return the sentences that a reader needs to compare the estimators. Each ends in a space."""
    return _estimands(rows) + _how_computed(rows, keys) + _about_margins(rows)


def about_plug_ins(rows: Sequence[SummaryRow]) -> str:
    """Warn of margins that are computed at corrected coefficients but not corrected themselves."""
    plug_ins = [row for row in rows if Correction.PLUG_IN in row.get("correction", "")]
    if not plug_ins:
        return ""
    return (
        f"{', '.join(distinct(plug_ins, 'estimator'))} cannot correct "
        f"{', '.join(distinct(plug_ins, 'parameter'))}: it is a plug-in at corrected coefficients, "
        "which is often more biased than the uncorrected estimator's own. "
    )


def _about_margins(rows: Sequence[SummaryRow]) -> str:
    """Say how each estimator corrects its margins, and against which truth they are judged."""
    margins = [row for row in rows if row.get("target")]
    if not margins:
        return ""
    corrected = [row for row in margins if row["correction"]]
    text = "".join(
        f"{words} {_estimators_by(group, key)}. "
        for words, group, key in [
            ("Correction of margins:", corrected, "correction"),
            ("Margins are judged against the truth in the", margins, "target"),
        ]
        if group
    )
    of_population = [row for row in margins if row["target"] == Target.POPULATION]
    if (error := max((row["truth_mcse"] for row in of_population), default=0)) > 1e-12:
        text += f"The population's is simulated, with an error of at most {error:.1e}. "
    if (error := max(row.get("sample_truth_mcse", 0) for row in margins)) > 1e-12:
        text += (
            f"Each sample's is simulated, with an error of up to {error:.1e} that the SD and the "
            "RMSE include. "
        )
    if any(row["redraw"] == "errors" for row in of_population):
        text += (
            "Where the units are not redrawn, the population is those units, and intervals that "
            "allow for drawing others are too wide; 'redraw: all' judges them fairly. "
        )
    return text + about_mixed_targets(rows) + about_plug_ins(rows)


def about_mixed_targets(rows: Sequence[Row]) -> str:
    """Warn if some margins are judged against the sample and others against the population."""
    if not {Target.SAMPLE, Target.POPULATION} <= {row.get("target") for row in rows}:
        return ""
    return (
        "A margin's spread about the population's truth includes that of the sample's, so compare "
        "SD and RMSE only among estimators with the same target. "
    )


def _estimators_by(rows: Sequence[SummaryRow], key: str) -> str:
    """List a column's values with their estimators, as in 'none (MLE), jackknife (DJ)'."""
    return ", ".join(
        f"{value.replace('; ', ' or ')} ({', '.join(distinct(group, 'estimator'))})"
        for (value,), group in group_by(rows, [key]).items()
    )


def _estimands(rows: Sequence[SummaryRow]) -> str:
    averaged = [row for row in rows if row["estimand"] == "population-averaged"]
    if not averaged:
        return ""
    return (
        f"{', '.join(distinct(averaged, 'estimator'))}: population-averaged coefficients. In a "
        "nonlinear model they are on another scale than the conditional truth, so their gap from "
        "it is not all bias. "
    )


def _how_computed(rows: Sequence[SummaryRow], keys: Sequence[str]) -> str:
    """Say how estimators were computed, as in 'PS1, PS2: exact (T = 4), simulated (T = 12). '"""
    with_choice = [row for row in rows if row["computed"]]
    estimators: dict[str, list[str]] = {}  # by what is said of them
    for (label,), own in group_by(with_choice, ["estimator"]).items():
        estimators.setdefault(_ways(own, keys), []).append(label)
    return "".join(f"{', '.join(labels)}: {ways}. " for ways, labels in estimators.items())


def _ways(rows: Sequence[SummaryRow], keys: Sequence[str]) -> str:
    """Say in which ways one estimator was computed, and in which designs."""
    ways = group_by(rows, ["computed"])
    shown = varying(rows, keys) if len(ways) > 1 else []
    settled_by_periods = len(group_by(rows, ["computed", "T"])) == len(distinct(rows, "T"))
    if shown and settled_by_periods:
        shown = ["T"]
    if not shown:
        return ", ".join(distinct(rows, "computed"))
    parts = []
    for (way,), group in ways.items():
        designs = dict.fromkeys(phrase(row, shown) for row in group)
        parts.append(f"{way} ({'; '.join(designs)})")
    return ", ".join(parts)
