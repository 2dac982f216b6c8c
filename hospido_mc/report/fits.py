"""Tables of fits side by side, made from the dict that describes them."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from hospido_mc.errors import canonical
from hospido_mc.inference.covariance import Covariance
from hospido_mc.io.writers import csv_chunks
from hospido_mc.report.fit_tables import (
    Plain,
    margin_table,
    partial_effect_table,
    table_of_tests,
    term_table,
)
from hospido_mc.report.formats import as_markdown, as_text
from hospido_mc.report.latex import as_latex
from hospido_mc.report.table import Table, fixed, significant

_RENDERERS = {"text": as_text, "md": as_markdown, "tex": as_latex}
_FIGURES = ("estimate", "std_error", "conf_low", "conf_high", "p_value")
_ABOUT = ("vcov_type", "rows_used", "units_used", "loglik", "iterations", "failure")


def render(result: Plain, format: str) -> str:
    """Write fits as text, Markdown, LaTeX, CSV or JSON, from the dict that `Fits.to_dict` gives."""
    format = canonical(format, ("json", "csv", *_RENDERERS), "format")
    if format == "json":
        return json.dumps(result, indent=1, ensure_ascii=False) + "\n"
    if format == "csv":
        return _as_csv(result)
    return "\n".join(map(_RENDERERS[format], _tables(result)))


def as_html(result: Plain) -> str:
    """Write the tables of these fits as HTML, for a notebook."""
    from hospido_mc.report.page import notebook_html

    return "".join(map(notebook_html, _tables(result)))


def _tables(result: Plain) -> list[Table]:
    further = (partial_effect_table(result), margin_table(result), table_of_tests(result))
    return [_coefficient_table(result), *filter(None, further)]


def _as_csv(result: Plain) -> str:
    """Write fits as CSV. Columns for corrections, tests and Student's t come last, if needed."""
    fits, further = result["fits"], []
    if any("margins" in fit for fit in fits):
        further.append("correction")
    if result["tests"] or any(fit["tests"] for fit in fits):
        further += ["statistic", "df"]
    tests = [*result["tests"], *(test for fit in fits for test in fit["tests"])]
    if any("f_statistic" in test for test in tests):
        further += ["f_statistic", "denominator_df"]
    if any(fit["t_df"] for fit in fits):
        further.append("t_df")

    def line(fit: Plain, quantity: str, row: Plain) -> list[Any]:
        heading = [fit.get("estimator"), quantity, row.get("term", row.get("name"))]
        values = {**fit, **row}
        values["vcov_type"] = fit.get(f"{quantity}s_vcov_type", fit.get("vcov_type"))
        if quantity == "test":
            values["t_df"] = None
            if row["name"] in result["hypotheses"]:  # an estimator's own test has its own variance
                values["vcov_type"] = None
        return [*heading, *map(values.get, (*_FIGURES, *_ABOUT, *further))]

    rows = []
    for fit in fits:
        # A fit without coefficients still gets a row, which says why it failed.
        rows += [line(fit, "coefficient", row) for row in fit["coefficients"] or [{}]]
        for quantity in ("partial_effect", "margin", "test"):
            rows += [line(fit, quantity, row) for row in fit.get(f"{quantity}s", ())]
    rows += [line({}, "test", row) for row in result["tests"]]
    return "".join(
        csv_chunks(["estimator", "quantity", "term", *_FIGURES, *_ABOUT, *further], rows)
    )


def _coefficient_table(result: Plain) -> Table:
    title, fits = f"{result['family'].capitalize()}: {result['formula']}", result["fits"]
    return term_table(title, fits, "coefficients", _about_fits(fits), " ".join(_notes(result)))


def _about_fits(fits: Sequence[Plain]) -> list[list[str]]:
    """Return the lines under the coefficients. A failed fit's column stays empty."""

    def line(label: str, show: Callable[[Plain], str]) -> list[str]:
        return [label, *("" if fit["failure"] else show(fit) for fit in fits)]

    lines = [
        line("Log likelihood", _loglik),
        line("Iterations", lambda fit: str(fit["iterations"] or "")),
        line("Standard errors", lambda fit: fit["vcov_type"]),
    ]
    if any(fit["clusters_used"] for fit in fits):
        lines.append(line("Clusters used", _clusters))
    if any(fit["estimand"] != "conditional" for fit in fits):
        lines.append(line("Estimates", lambda fit: fit["estimand"]))
    for key in dict.fromkeys(key for fit in fits for key in fit["details"]):
        label = key[0].upper() + key[1:].replace("_", " ")
        lines.append(line(label, partial(_detail, key)))
    lines.append(line("Rows / units used", _used))
    reasons = _reasons_for_drops(fits)
    if reasons:
        lines.append(line("Rows / units dropped", lambda fit: ""))
    lines += [line(f"  {reason}", partial(_dropped, reason)) for reason in reasons]
    return lines


def _loglik(fit: Plain) -> str:
    return "" if fit["loglik"] is None else fixed(fit["loglik"], 2)


def _detail(key: str, fit: Plain) -> str:
    value = fit["details"].get(key)
    if value is None:
        return ""
    return significant(value, 4) if isinstance(value, float) else str(value)


def _clusters(fit: Plain) -> str:
    return " and ".join(f"{way['count']:,}" for way in fit["clusters_used"])


def _used(fit: Plain) -> str:
    return f"{fit['rows_used']:,} / {fit['units_used']:,}"


def _dropped(reason: str, fit: Plain) -> str:
    for each in fit["dropped"]:
        if each["reason"] == reason:
            return f"{each['rows']:,} / {each['units']:,}"
    return "0 / 0"


def _reasons_for_drops(fits: Sequence[Plain]) -> list[str]:
    return list(dict.fromkeys(each["reason"] for fit in fits for each in fit["dropped"]))


def _notes(result: Plain) -> list[str]:
    fits = result["fits"]
    notes = [
        f"Notes: (standard error), [{100 * result['level']:g}% interval]. "
        f"The data have {result['rows']:,} rows and {result['units']:,} units."
    ]
    sampling = [key for key in ("subset", "weights", "offset") if result[key]]
    notes += [f"{key.capitalize()}: {result[key]}." for key in sampling]
    notes += _about_standard_errors(result) + _about_terms(result)
    if "uninformative" in _reasons_for_drops(fits):
        notes.append(
            "Uninformative rows are those that the unit's effects fit whatever the coefficients."
        )
    if result["period_step"]:
        notes.append(f"Adjacent periods are {result['period_step']} apart.")
    if any(fit["uncorrected_terms"] for fit in fits):
        notes.append("(u): left uncorrected, since a half-panel does not identify it.")
    notes += [f"{fit['estimator']} failed: {fit['failure']}." for fit in fits if fit["failure"]]
    dropped = dict.fromkeys(term for fit in fits for term in fit["dropped_terms"])
    if dropped:
        notes.append(
            f"Dropped as collinear with the effects or earlier terms: {', '.join(dropped)}."
        )
    return notes


def _about_standard_errors(result: Plain) -> list[str]:
    """Say how the standard errors are clustered, and which count the degrees of freedom."""
    notes, fits = [], result["fits"]
    if result["clusters"]:
        ways = (f"{way['name']} ({way['count']:,} clusters)" for way in result["clusters"])
        notes.append(f"Standard errors are clustered by {' and '.join(ways)}.")
    elif any(fit["vcov_type"] == Covariance.HETERO for fit in fits):
        notes.append(
            "Standard errors are robust to heteroskedasticity, and take the rows to be independent."
        )
    elif jackknifed := [fit for fit in fits if fit["t_df"]]:
        notes.append(
            f"The jackknife leaves out one {jackknifed[0]['clusters_used'][0]['name']} at a time."
        )
    if freedom := {fit["t_df"] for fit in fits if fit["t_df"]}:
        degrees = "one degree of freedom fewer than the clusters used"
        if not any(fit["clusters_used"] for fit in fits):
            degrees = "one degree of freedom fewer than the rows used"
        if len(freedom) == 1:
            count = freedom.pop()
            degrees = f"{count:,} degree{'' if count == 1 else 's'} of freedom"
        notes.append(f"Intervals use Student's t with {degrees}.")
    if rescaled := [fit["estimator"] for fit in fits if fit["residual_df"] is not None]:
        notes.append(
            f"The standard errors of {', '.join(rescaled)} count the degrees of freedom that the "
            "effects take."
        )
    return notes + [note for fit in fits for note in fit["notes"]]


def _about_terms(result: Plain) -> list[str]:
    """Return the notes that a reader needs to interpret the coefficients."""
    notes = []
    if result["outcome_levels"]:
        notes.append(f"The outcome rises as {' < '.join(result['outcome_levels'])}.")
    if result["base_levels"]:
        bases = (f"{base['variable']} = {base['level']}" for base in result["base_levels"])
        notes.append(f"Base levels: {', '.join(bases)}.")
    others = "Regressors"
    if result["lagged_outcomes"]:
        notes.append(f"Treated as lagged outcomes: {', '.join(result['lagged_outcomes'])}.")
        others = "Other regressors"
    if any(fit["estimand"] != "population-averaged" for fit in result["fits"]):
        notes.append(
            f"{others} must be strictly exogenous, with no feedback from the outcome, unless an "
            "estimator's option allows it."
        )
    return notes
