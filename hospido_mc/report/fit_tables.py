"""The tables that follow a fit's coefficients: partial effects, margins and tests."""

from collections.abc import Mapping, Sequence
from typing import Any

from hospido_mc.report.table import Table, fixed, significant

Plain = Mapping[str, Any]
SMALLEST_P = 0.0001  # that a table shows


def term_table(
    title: str, fits: Sequence[Plain], kind: str, about: Sequence[Sequence[str]], notes: str
) -> Table:
    """Return a table of fits side by side, with three lines for each term and `about` below."""
    by_term = [{row["term"]: row for row in fit.get(kind, ())} for fit in fits]
    sections = []
    for term in dict.fromkeys(term for rows in by_term for term in rows):
        columns = [(term, "", "")]
        for fit, rows in zip(fits, by_term, strict=True):
            columns.append(_term_cells(fit, kind, term, rows.get(term)))
        sections.append([list(line) for line in zip(*columns, strict=True)])
    header = ["", *(fit["estimator"] for fit in fits)]
    return Table(title, header, [*sections, about], stub=1, notes=notes)


def _term_cells(fit: Plain, kind: str, term: str, row: Plain | None) -> tuple[str, str, str]:
    """Format one fit's estimate of a term, its standard error and its interval."""
    if row is None and kind == "margins":
        return ("not identified" if term in fit["unidentified_margins"] else "", "", "")
    if row is None:
        return ("dropped" if term in fit["dropped_terms"] else "", "", "")
    estimate = _number(row["estimate"], 4)
    if _is_passed_over(fit, row) if kind == "margins" else term in fit["uncorrected_terms"]:
        estimate += " (u)"
    interval = f"[{_number(row['conf_low'], 3)}, {_number(row['conf_high'], 3)}]"
    return estimate, f"({_number(row['std_error'], 3)})", interval


def _number(value: float | None, digits: int) -> str:
    return significant(float("nan") if value is None else value, digits)


def _correction(rows: Sequence[Plain]) -> str:
    return next((row["correction"] for row in rows if row["correction"] != "none"), "none")


def _is_passed_over(fit: Plain, margin: Plain) -> bool:
    return margin["correction"] != _correction(fit["margins"])


def partial_effect_table(result: Plain) -> Table | None:
    """Return the table of partial effects, or None if no fit has any."""
    if not any("partial_effects" in fit for fit in result["fits"]):
        return None
    fits = [fit for fit in result["fits"] if fit.get("partial_effects")]
    kinds = [_correction(fit["partial_effects"]) for fit in fits]
    about = [["Correction", *kinds], *_other_standard_errors(fits, "partial_effects_vcov_type")]
    notes = (
        "Notes: each column of the model moves on its own, a 0/1 column from 0 to 1. "
        "The average is over all rows; those with infinite effects count as zero. "
        + about_targets(fits, "partial_effects_target")
    )
    return term_table("Average partial effects", fits, "partial_effects", about, notes)


def margin_table(result: Plain) -> Table | None:
    """Return the table of margins, or None if no fit has any."""
    fits = [fit for fit in result["fits"] if "margins" in fit]
    if not fits:
        return None
    about = [["Correction", *(_correction(fit["margins"]) for fit in fits)]]
    about += _other_standard_errors(fits, "margins_vcov_type")
    if any(fit["margins_target"] != "sample" for fit in fits):
        about.append(["Interval is for the", *(fit["margins_target"] for fit in fits)])
    notes = " ".join(_about_margins(result, fits))
    return term_table("Average marginal effects", fits, "margins", about, notes)


def _other_standard_errors(fits: Sequence[Plain], key: str) -> list[list[str]]:
    """Return a line that names the kinds of standard errors, unless they are the coefficients'."""
    if all(fit[key] == fit["vcov_type"] for fit in fits):
        return []
    return [["Standard errors", *(fit[key] for fit in fits)]]


def about_targets(fits: Sequence[Plain], key: str) -> str:
    """Whose average effect each estimator's intervals are for."""
    phrases = {
        "sample": "these rows' average effect",
        "population": "the population's average effect",
    }
    parts = [
        f"{phrase} ({', '.join(names)})"
        for target, phrase in phrases.items()
        if (names := [fit["estimator"] for fit in fits if fit[key] == target])
    ]
    return f"Intervals are for {' or '.join(parts)}."


def _about_margins(result: Plain, fits: Sequence[Plain]) -> list[str]:
    average = "weighted average" if result["weights"] else "average"
    notes = [
        "Notes: each variable moves through all its terms, a 0/1 variable from 0 to 1. "
        f"The {average} is over all rows."
    ]
    if any(each["reason"] == "uninformative" for fit in fits for each in fit["dropped"]):
        notes.append("Those with infinite effects count as zero.")
    if result["margin_bases"]:
        bases = (f"{base['variable']} = {base['level']}" for base in result["margin_bases"])
        notes.append(f"Levels are compared with {', '.join(bases)}.")
    if any(_is_passed_over(fit, row) for fit in fits for row in fit["margins"]):
        notes.append("(u): left uncorrected, since a half-panel does not identify it.")
    return notes + list(dict.fromkeys(text for fit in fits for text in fit["margin_warnings"]))


def _statistic(test: Plain, *, with_distribution: bool) -> list[str]:
    """Return a test's statistic, and its degrees of freedom or its whole distribution."""
    if "f_statistic" in test:
        return [fixed(test["f_statistic"], 2), f"F({test['df']}, {test['denominator_df']})"]
    freedom = f"chi-squared({test['df']})" if with_distribution else str(test["df"])
    return [fixed(test["statistic"], 2), freedom]


def table_of_tests(result: Plain) -> Table | None:
    """Tabulate each hypothesis with all its estimators, and then the tests of the model."""
    by_name: dict[str, list[list[str]]] = {}
    owners = [*result["fits"], {"estimator": "", "tests": result["tests"]}]
    has_f = any("f_statistic" in test for fit in owners for test in fit["tests"])
    for fit in owners:
        for test in fit["tests"]:
            lines, p = by_name.setdefault(test["name"], []), test["p_value"]
            shown = fixed(p, 4) if p >= SMALLEST_P else f"<{SMALLEST_P}"
            figures = [*_statistic(test, with_distribution=has_f), shown]
            lines.append(["" if lines else test["name"], fit["estimator"], *figures])
    if not by_name:
        return None
    notes = ["Notes:"]
    names = {test["name"] for fit in result["fits"] for test in fit["tests"]}
    if names - result["hypotheses"].keys():
        notes.append(
            "Each estimator's tests use its own covariance. A term alone is tested against 0."
        )
    notes += [f"The hypothesis of {name} is {text}." for name, text in result["hypotheses"].items()]
    if result["tests"]:
        notes.append(
            "Hausman's hypothesis is that the unit effects are unrelated to the regressors."
        )
    headings = ["Statistic", "Distribution"] if has_f else ["Chi-squared", "df"]
    return Table(
        "Tests",
        ["", "Estimator", *headings, "p-value"],
        [[line for lines in by_name.values() for line in lines]],
        stub=2,
        notes=" ".join(notes),
    )
