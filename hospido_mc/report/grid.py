"""Ways to slice the summary's rows, shared by tables and figures."""

from collections.abc import Iterable, Sequence
from typing import Any

from hospido_mc.study.storage.manifest import Manifest
from hospido_mc.study.storage.results import Row

# Keys whose values say what they are, as 'static' does and '6' does not.
_PLAIN = {"label": "{}", "family": "{}", "dynamics": "{}", "effects": "{} effects"}
_PLAIN |= {"heterogeneity": "{} scenario", "fit_family": "fitted as {}"}
STATISTIC_NAMES = {
    "bias": "Mean bias", "median_bias": "Median bias", "std": "STD", "iqr": "IQR",
    "mae": "MAE", "rmse": "RMSE", "coverage": "Coverage", "se_ratio": "SE/SD",
}  # fmt: skip


def design_keys(manifest: Manifest) -> list[str]:
    """The design columns, with the sizes last."""
    keys = list(manifest["designs"][0]["columns"])
    return [key for key in keys if key not in ("n", "T")] + ["n", "T"]


def distinct(rows: Iterable[Row], key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def group_by(rows: Iterable[Row], keys: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return groups


def ordered(rows: Sequence[Row], keys: Sequence[str]) -> list[Row]:
    """Nested by these keys, with each key's values in the order in which they first come."""
    rank = {key: {value: n for n, value in enumerate(distinct(rows, key))} for key in keys}
    for key in rank.keys() & {"n", "T"}:
        rank[key] = {value: value for value in rank[key]}
    return sorted(rows, key=lambda row: [rank[key][row[key]] for key in keys])


def varying(rows: Sequence[Row], keys: Sequence[str]) -> list[str]:
    """The keys that tell the rows' designs apart, less those that earlier keys determine."""
    found: list[str] = []
    for key in keys:
        finer = len(group_by(rows, [*found, key])) > len(group_by(rows, found))
        if finer or (key in ("n", "T") and len(distinct(rows, key)) > 1):
            found.append(key)
    return found


def short_key(key: str) -> str:
    return key.rpartition(".")[2]


def show(value: Any) -> str:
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
    return {m["label"] for d in manifest["designs"] for m in d["methods"] if m["supplementary"]}


def count_phrase(rows: Sequence[Row]) -> str:
    low, high = (pick(row["replications"] for row in rows) for pick in (min, max))
    return f"{low:,} replications" if low == high else f"{low:,} to {high:,} replications"


def main_solver(rows: Sequence[Row]) -> list[Row]:
    """One row per design, parameter and estimator: ENR's where there are several."""
    cells = group_by(rows, ("design", "parameter", "estimator")).values()
    return [min(cell, key=lambda row: row["solver"] != "ENR") for cell in cells]
