"""Grouping, sorting and labelling the rows of a study's summary, for tables and figures."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

from hospido_mc.study.records import Manifest, Row, SummaryRow

AnyRow = TypeVar("AnyRow", bound=Row)
SIZES = ("n", "T")
ABSENT = "none"  # stands for the value of a key that a design lacks
MAIN_SOLVER = "ENR"  # shown where a table or figure has room for one
# Keys whose values say what they are, as 'static' does and '6' does not.
_PLAIN = {"label": "{}", "family": "{}", "dynamics": "{}", "effects": "{} effects"}
_PLAIN |= {"heterogeneity": "{} scenario", "fit_family": "fitted as {}"}


def design_keys(manifest: Manifest) -> list[str]:
    """Return the names of the columns that describe the designs, with n and T last."""
    keys = list(manifest["designs"][0]["columns"])
    return [key for key in keys if key not in SIZES] + list(SIZES)


def distinct(rows: Iterable[Row], key: str) -> list[Any]:
    """Return a column's values, each once, in the order in which they first come."""
    return list(dict.fromkeys(row[key] for row in rows))


def group_by(rows: Iterable[AnyRow], keys: Sequence[str]) -> dict[tuple[Any, ...], list[AnyRow]]:
    """Group the rows by their values of these keys."""
    groups: dict[tuple[Any, ...], list[AnyRow]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return groups


def ordered(rows: Sequence[AnyRow], keys: Sequence[str]) -> list[AnyRow]:
    """Sort the rows by these keys. Sizes ascend, and other values keep their first order."""
    rank = {key: {value: n for n, value in enumerate(distinct(rows, key))} for key in keys}
    for key in rank.keys() & set(SIZES):
        rank[key] = {value: value for value in rank[key]}
    return sorted(rows, key=lambda row: [rank[key][row[key]] for key in keys])


def varying(rows: Sequence[Row], keys: Sequence[str]) -> list[str]:
    """Return the keys that tell the rows' designs apart, but for those that earlier keys fix."""
    found: list[str] = []
    for key in keys:
        finer = len(group_by(rows, [*found, key])) > len(group_by(rows, found))
        if finer or (key in SIZES and len(distinct(rows, key)) > 1):
            found.append(key)
    return found


def short_key(key: str) -> str:
    """Return a design key without its section, such as 'rho' for 'parameters.rho'."""
    if key.startswith("null."):
        return key.replace(".", " ", 1)
    return key.rpartition(".")[2]


def show(value: Any) -> str:
    """Format the value of a design key as a label."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def line_label(value: Any) -> str:
    """Format a line's label. It is never blank, since a blank repeats the label above it."""
    return show(value) or ABSENT


def phrase(row: Row, keys: Iterable[str]) -> str:
    """Describe a row's design by these keys, as in 'probit, static, scalar effects, T = 6'."""
    parts = [
        _PLAIN[key].format(row[key]) if key in _PLAIN else f"{short_key(key)} = {show(row[key])}"
        for key in keys
        if row[key] != ""
    ]
    return ", ".join(parts)


def supplementary(manifest: Manifest) -> set[str]:
    """Return the labels of the estimators that a paper's layout leaves out."""
    return {m["label"] for d in manifest["designs"] for m in d["methods"] if m["supplementary"]}


def main_solver(rows: Sequence[SummaryRow]) -> list[SummaryRow]:
    """Keep one row for each design, parameter and estimator, preferring the main solver's."""
    groups = group_by(rows, ("design", "parameter", "estimator")).values()
    return [with_solver(group, MAIN_SOLVER) for group in groups]


def with_solver(rows: Sequence[SummaryRow], solver: str) -> SummaryRow:
    """Return the row of this solver, or the first row if it has none."""
    return next((row for row in rows if row["solver"] == solver), rows[0])
