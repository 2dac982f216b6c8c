"""Ways to slice the summary's rows, shared by tables and figures."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

from hospido_mc.study.inference import WALD, read_rejection_column
from hospido_mc.study.records import Manifest, Row, SummaryRow

AnyRow = TypeVar("AnyRow", bound=Row)
SIZES = ("n", "T")
MAIN_SOLVER = "ENR"  # shown where a table or figure has room for one
# Keys whose values say what they are, as 'static' does and '6' does not.
_PLAIN = {"label": "{}", "family": "{}", "dynamics": "{}", "effects": "{} effects"}
_PLAIN |= {"heterogeneity": "{} scenario", "fit_family": "fitted as {}"}
STATISTIC_NAMES = {
    "bias": "Mean bias", "median_bias": "Median bias", "std": "STD", "iqr": "IQR",
    "mae": "MAE", "rmse": "RMSE", "coverage": "Coverage", "se_ratio": "SE/SD",
    "mean_se": "Mean SE", "interval_length": "Interval length", "rejection": "Rejection",
}  # fmt: skip


def statistic_name(name: str) -> str:
    """How a heading calls any of the summary's statistics."""
    if name in STATISTIC_NAMES or not (rejection := read_rejection_column(name)):
        return STATISTIC_NAMES[name]
    test, size = rejection
    return f"Rejection, {name_of_test(test)}" + (f" at {percent(size)}" if size else "")


def name_of_test(test: str) -> str:
    """Such as 'Wald', 'LR' or 'validity'."""
    words = [word.upper() if len(word) <= 2 else word for word in test.split("_")]
    return "Wald" if test == WALD else " ".join(words)


def percent(share: float) -> str:
    """Such as '2.5%'."""
    return f"{100 * share:.6g}%"


def design_keys(manifest: Manifest) -> list[str]:
    """The design columns, with the sizes last."""
    keys = list(manifest["designs"][0]["columns"])
    return [key for key in keys if key not in SIZES] + list(SIZES)


def column(row: Row, key: str) -> Any:
    """The value in a column that is chosen at run time: a design key or a statistic."""
    return row[key]


def distinct(rows: Iterable[Row], key: str) -> list[Any]:
    """A column's values, each once, in the order in which they first come."""
    return list(dict.fromkeys(row[key] for row in rows))


def group_by(rows: Iterable[AnyRow], keys: Sequence[str]) -> dict[tuple[Any, ...], list[AnyRow]]:
    """The rows that share each combination of values of these keys."""
    groups: dict[tuple[Any, ...], list[AnyRow]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return groups


def ordered(rows: Sequence[AnyRow], keys: Sequence[str]) -> list[AnyRow]:
    """Nested by these keys, with each key's values in the order in which they first come."""
    rank = {key: {value: n for n, value in enumerate(distinct(rows, key))} for key in keys}
    for key in rank.keys() & set(SIZES):
        rank[key] = {value: value for value in rank[key]}
    return sorted(rows, key=lambda row: [rank[key][row[key]] for key in keys])


def varying(rows: Sequence[Row], keys: Sequence[str]) -> list[str]:
    """The keys that tell the rows' designs apart, less those that earlier keys determine."""
    found: list[str] = []
    for key in keys:
        finer = len(group_by(rows, [*found, key])) > len(group_by(rows, found))
        if finer or (key in SIZES and len(distinct(rows, key)) > 1):
            found.append(key)
    return found


def short_key(key: str) -> str:
    """A design key without its section: 'rho' for 'parameters.rho'."""
    if key.startswith("null."):
        return key.replace(".", " ", 1)
    return key.rpartition(".")[2]


def show(value: Any) -> str:
    """A design's value as a label."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def phrase(row: Row, keys: Iterable[str]) -> str:
    """Such as 'probit, static, scalar effects, T = 6'."""
    parts = [
        _PLAIN[key].format(row[key]) if key in _PLAIN else f"{short_key(key)} = {show(row[key])}"
        for key in keys
        if row[key] != ""
    ]
    return ", ".join(parts)


def supplementary(manifest: Manifest) -> set[str]:
    """The estimators that a paper's layout leaves out."""
    return {m["label"] for d in manifest["designs"] for m in d["methods"] if m["supplementary"]}


def main_solver(rows: Sequence[SummaryRow]) -> list[SummaryRow]:
    """One row per design, parameter and estimator: the main solver's where there are several."""
    groups = group_by(rows, ("design", "parameter", "estimator")).values()
    return [with_solver(group, MAIN_SOLVER) for group in groups]


def with_solver(rows: Sequence[SummaryRow], solver: str) -> SummaryRow:
    """The row of this solver, or else the first."""
    return next((row for row in rows if row["solver"] == solver), rows[0])
