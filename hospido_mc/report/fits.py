"""Fits side by side, from their plain description."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hospido_mc.errors import canonical
from hospido_mc.io.writers import csv_chunks
from hospido_mc.report.formats import as_markdown, as_text
from hospido_mc.report.latex import as_latex
from hospido_mc.report.table import Table, fixed, significant

Plain = Mapping[str, Any]
_RENDERERS = {"text": as_text, "md": as_markdown, "tex": as_latex}
_FIGURES = ("estimate", "std_error", "conf_low", "conf_high", "p_value")
_ABOUT = ("vcov_type", "rows_used", "units_used", "loglik", "iterations", "failure")


def render(result: Plain, format: str) -> str:
    format = canonical(format, ("json", "csv", *_RENDERERS), "format")
    if format == "json":
        return json.dumps(result, indent=1, ensure_ascii=False) + "\n"
    if format == "csv":
        rows = [
            [
                fit["estimator"],
                kind[:-1],
                *(row.get(key) for key in ("term", *_FIGURES)),
                *(fit[key] for key in _ABOUT),
            ]
            for fit in result["fits"]
            for kind in ("coefficients", "partial_effects")
            for row in fit.get(kind, ()) or [{}] * (kind == "coefficients")
        ]
        return "".join(csv_chunks(["estimator", "quantity", "term", *_FIGURES, *_ABOUT], rows))
    tables = [_coefficient_table(result)]
    if any("partial_effects" in fit for fit in result["fits"]):
        tables.append(_partial_effect_table(result))
    return "\n".join(map(_RENDERERS[format], tables))


def _number(value: float | None, digits: int) -> str:
    return significant(float("nan") if value is None else value, digits)


def _term_rows(fits: Sequence[Plain], kind: str) -> list[list[list[str]]]:
    """Three lines for each term: estimates, standard errors and intervals."""
    by_term = [{row["term"]: row for row in fit.get(kind, ())} for fit in fits]
    sections = []
    for term in dict.fromkeys(term for rows in by_term for term in rows):
        columns = [(term, "", "")]
        for fit, rows in zip(fits, by_term, strict=True):
            if (row := rows.get(term)) is None:
                columns.append(("dropped" * (term in fit["dropped_terms"]), "", ""))
                continue
            columns.append(
                (
                    _number(row["estimate"], 4) + " (u)" * (term in fit["uncorrected_terms"]),
                    f"({_number(row['std_error'], 3)})",
                    f"[{_number(row['conf_low'], 3)}, {_number(row['conf_high'], 3)}]",
                )
            )
        sections.append([list(line) for line in zip(*columns, strict=True)])
    return sections


def _coefficient_table(result: Plain) -> Table:
    fits = result["fits"]

    def line(label: str, show: Callable[[Plain], str]) -> list[str]:
        return [label, *("" if fit["failure"] else show(fit) for fit in fits)]

    def lost(reason: str) -> list[str]:
        def show(fit: Plain) -> str:
            found = [each for each in fit["dropped"] if each["reason"] == reason]
            return f"{found[0]['rows']:,} / {found[0]['units']:,}" if found else "0 / 0"

        return line(f"  {reason}", show)

    def detail(key: str) -> list[str]:
        def show(fit: Plain) -> str:
            value = fit["details"].get(key)
            return (
                significant(value, 4)
                if isinstance(value, float)
                else ""
                if value is None
                else str(value)
            )

        return line(key[0].upper() + key[1:].replace("_", " "), show)

    reasons = dict.fromkeys(each["reason"] for fit in fits for each in fit["dropped"])
    about = [
        line("Log likelihood", lambda f: "" if f["loglik"] is None else fixed(f["loglik"], 2)),
        line("Iterations", lambda f: str(f["iterations"] or "")),
        line("Standard errors", lambda f: f["vcov_type"]),
        *(
            [line("Estimates", lambda f: f["estimand"])]
            * any(f["estimand"] != "conditional" for f in fits)
        ),
        *map(detail, dict.fromkeys(key for fit in fits for key in fit["details"])),
        line("Rows / units used", lambda f: f"{f['rows_used']:,} / {f['units_used']:,}"),
        *([line("Rows / units dropped", lambda f: "")] * bool(reasons)),
        *map(lost, reasons),
    ]
    notes = [
        f"Notes: (standard error), [{100 * result['level']:g}% interval]. "
        f"The data have {result['rows']:,} rows and {result['units']:,} units."
    ]
    notes += _about_terms(result)
    if "uninformative" in reasons:
        notes.append(
            "Uninformative rows are those that the unit's effects fit whatever the coefficients."
        )
    if result["period_step"]:
        notes.append(f"Adjacent periods are {result['period_step']} apart.")
    if any(fit["uncorrected_terms"] for fit in fits):
        notes.append("(u): left uncorrected, since a half-panel does not identify it.")
    for fit in fits:
        notes += [f"{fit['estimator']} failed: {fit['failure']}."] * bool(fit["failure"])
    if dropped := dict.fromkeys(term for fit in fits for term in fit["dropped_terms"]):
        notes.append(
            f"Dropped as collinear with the effects or earlier terms: {', '.join(dropped)}."
        )
    return Table(
        f"{result['family'].capitalize()}: {result['formula']}",
        ["", *(fit["estimator"] for fit in fits)],
        [*_term_rows(fits, "coefficients"), about],
        stub=1,
        notes=" ".join(notes),
    )


def _about_terms(result: Plain) -> list[str]:
    """What the reader needs in order to read the coefficients."""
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


def _partial_effect_table(result: Plain) -> Table:
    fits = [fit for fit in result["fits"] if fit.get("partial_effects")]
    kinds = map(_correction, fits)
    return Table(
        "Average partial effects",
        ["", *(fit["estimator"] for fit in fits)],
        [*_term_rows(fits, "partial_effects"), [["Correction", *kinds]]],
        stub=1,
        notes="Notes: each column of the model moves on its own, a 0/1 column from 0 to 1. "
        "The average is over all rows; those with infinite effects count as zero.",
    )


def _correction(fit: Plain) -> str:
    return next(
        (r["correction"] for r in fit["partial_effects"] if r["correction"] != "none"), "none"
    )
