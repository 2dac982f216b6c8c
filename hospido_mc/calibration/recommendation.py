"""What a calibrated study says about its own truth, and about which estimator to use."""

import math
from collections.abc import Collection, Mapping, Sequence

from hospido_mc.inference.reference import LARGE_BIAS
from hospido_mc.study.records import SummaryRow

FEWEST_REPLICATIONS = 20  # for any verdict
CLEAR_BIAS = 3  # Monte Carlo errors
LEAST_COVERAGE = 0.9
MOST_FAILURES = 10  # percent


def is_biased(row: SummaryRow) -> bool:
    """Say whether the bias is large enough to matter, and too large to be simulation noise."""
    return abs(row["bias"]) > max(LARGE_BIAS * row["std"], CLEAR_BIAS * row["bias_mcse"])


def is_good(row: SummaryRow) -> bool:
    """Say whether an estimator can be relied on for a term."""
    covers = row["coverage"] >= LEAST_COVERAGE
    return covers and row["failure_pct"] <= MOST_FAILURES and not is_biased(row)


def about_truth(summary: Sequence[SummaryRow], truth: str) -> list[str]:
    """Warn if the truth's estimator does badly on panels that were drawn from its own fit."""
    own = [row for row in summary if row["estimator"] == truth]
    if not own:
        return [f"{truth} is not studied, so nothing checks the truth. Add it to --estimator."]
    if own[0]["replications"] < FEWEST_REPLICATIONS:
        return []
    found = []
    biases = [
        f"{row['term']} is {row['bias']:+.3g} ({abs(row['bias']) / row['std']:.1f} standard "
        f"deviations; Monte Carlo error {row['bias_mcse']:.2g})"
        for row in own
        if is_biased(row)
    ]
    if biases:
        found.append(
            f"{truth} fails its own calibration: its bias in {', and in '.join(biases)}. So the "
            "truth of this study is probably off in the same direction, and every figure is only "
            "a rough guide."
        )
    if own[0]["failure_pct"] > MOST_FAILURES:
        found.append(
            f"{truth} fails in {own[0]['failure_pct']:.0f}% of the panels drawn from its own fit. "
            "Its figures describe the others only."
        )
    return found


def recommend(summary: Sequence[SummaryRow], eligible: Collection[str]) -> list[str]:
    """Return lines that say which of the eligible estimators to use for which terms."""
    replications = summary[0]["replications"]
    if replications < FEWEST_REPLICATIONS:
        return [f"A recommendation needs at least {FEWEST_REPLICATIONS} replications."]
    by_term: dict[str, dict[str, SummaryRow]] = {}
    for row in summary:
        if row["estimator"] in eligible and math.isfinite(row["rmse"]):
            by_term.setdefault(row["term"], {})[row["estimator"]] = row
    if not by_term:
        return ["None of the estimators studied can be recommended for this panel."]

    lines = ["Recommendation for this panel (Monte Carlo errors in brackets):"]
    while name := _most_useful(by_term):
        served = [term for term, rows in by_term.items() if name in rows and is_good(rows[name])]
        lines.append(f"  Use {name} for")
        lines += [f"    {term}: {_figures(by_term.pop(term)[name])}" for term in served]
    if by_term:
        lines.append("  None of those studied is good enough for")
    for term, rows in by_term.items():
        best = min(rows.values(), key=lambda row: row["rmse"])
        lines.append(f"    {term}: the least RMSE is {best['estimator']}'s, {_figures(best)}")
    lines.append(
        f"Good enough: coverage of {LEAST_COVERAGE:.0%} or more, no clear bias above "
        f"{LARGE_BIAS} SD, and at most {MOST_FAILURES}% failed fits."
    )
    return lines


def _most_useful(by_term: Mapping[str, Mapping[str, SummaryRow]]) -> str | None:
    """Return the estimator that is good for most terms, and among equals the most precise."""
    relative_rmse: dict[str, list[float]] = {}
    for rows in by_term.values():
        least = min(row["rmse"] for row in rows.values())
        for name, row in rows.items():
            if is_good(row):
                relative_rmse.setdefault(name, []).append(row["rmse"] / least)
    merit = {name: (len(ratios), -sum(ratios)) for name, ratios in relative_rmse.items()}
    return max(merit, key=merit.__getitem__, default=None)


def _figures(row: SummaryRow) -> str:
    text = f"bias {row['bias']:+.3g} ({row['bias_mcse']:.2g}) at a truth of {row['truth']:.3g}"
    if math.isfinite(row["coverage"]):
        text += f", coverage {row['coverage']:.0%} ({100 * row['coverage_mcse']:.0f})"
    if row["failure_pct"] > MOST_FAILURES:
        text += f", but {row['failure_pct']:.0f}% of its fits fail"
    return text
