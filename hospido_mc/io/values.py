"""Typing one column: numbers in any national spelling, yes and no, categories, or unit ids."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from hospido_mc.errors import InputError
from hospido_mc.formula.columns import Column, Labels
from hospido_mc.io.sheet import Sheet
from hospido_mc.panel import Array

MISSING = {"", ".", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "#n/a", ".."}
MISSING |= {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}  # Stata's
_WORDS = {"na", "nan", "null", "none"}  # in a column of text these may well be values
_FALSE_TRUE = (
    ("false", "true"), ("no", "yes"), ("n", "y"), ("f", "t"), ("falsch", "wahr"),
    ("faux", "vrai"), ("falso", "verdadero"), ("nein", "ja"), ("non", "oui"),
)  # fmt: skip
_NUMBER = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{group} '\u2019]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_DRESSED_NUMBER = re.compile(
    r"[-+($€£¥<>~'= ]*\d[\d.,' ]*[)%$€£¥*\- ]*|#.*[!?]|[-+]?inf(inity)?", re.I
)


def distinct_text(series: Any) -> tuple[Array, list[str]]:
    """Each row's position among the distinct values, and those as trimmed text ('' if missing)."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes, values = series.cat.codes.to_numpy(), series.cat.categories
    else:
        codes, values = pd.factorize(series)
    return np.where(codes < 0, len(values), codes), [*map(cell_text, list(values)), ""]


def cell_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    text = str(value)
    return (
        text if text.isascii() else unicodedata.normalize("NFKC", text).replace("\u200b", "")
    ).strip()


def is_numeric(series: Any) -> bool:
    return series.dtype.kind in "biuf"


def as_floats(series: Any) -> Array:
    return (
        series.to_numpy(dtype=float, na_value=np.nan)
        if series.dtype != float
        else series.to_numpy()
    )


def cell_error(sheet: Sheet, name: str, rows: Array, problem: str) -> InputError:
    """About the first of these rows."""
    row = int(np.argmax(rows))
    value = str(sheet.columns[name].iloc[row])[:60]
    return InputError(f"{sheet.name}, {sheet.place(row)}, column '{name}': '{value}' {problem}")


def read_column(sheet: Sheet, name: str, categorical: bool = False) -> Column:
    """Numbers if every value is one, else categories. A mixture is refused unless `categorical`."""
    series = sheet.columns[name]
    if is_numeric(series):
        return as_floats(series)
    codes, texts = distinct_text(series)
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    known = {j: text for j, text in enumerate(texts) if text.lower() not in MISSING}
    values = np.full(len(texts), np.nan)
    lowered = {text.lower() for text in known.values()}
    for false, true in _FALSE_TRUE if not categorical else ():
        if lowered <= {false, true, "0", "1"} and not lowered <= {"0", "1"}:
            values[list(known)] = [text.lower() in (true, "1") for text in known.values()]
            return values[codes]
    if not declared or lowered <= {"0", "1"}:
        # A workbook's own numbers are not text in any national spelling.
        native = series.dtype == object and any(isinstance(v, Real) for v in series.iloc[:200])
        numbers = _numbers(sheet, name, codes, known, "." if native else sheet.decimal, categorical)
        if numbers is not None and not (categorical and len(set(numbers)) < len(numbers)):
            values[list(known)] = numbers
            return values[codes]
    column = labels(codes, texts, keep_order=declared)
    return replace(column, ordered=declared and series.cat.ordered)


def read_like(sheet: Sheet, name: str, fitted: Column, categorical: bool) -> Column:
    """A column of new data, typed as the fitted one was. New levels follow the fitted ones."""
    codes, texts = distinct_text(sheet.columns[name])
    if isinstance(fitted, Labels):
        new = [text for text in texts if text.lower() not in MISSING]
        return _as_labels(codes, texts, list(dict.fromkeys([*fitted.levels, *new])))
    as_text = replace(sheet, columns={name: pd.Series(np.array(texts, dtype=object)[codes])})
    column = read_column(sheet if is_numeric(sheet.columns[name]) else as_text, name, categorical)
    if isinstance(column, Labels):
        problem = "is not a number, as the fitted data's values are."
        raise cell_error(sheet, name, ~np.isnan(column.codes), problem)
    return column


def _numbers(
    sheet: Sheet,
    name: str,
    codes: Array,
    known: dict[int, str],
    decimal: str | None,
    categorical: bool,
) -> list[float] | None:
    texts = [text.replace("\u2212", "-") for text in known.values()]
    readings = {}
    for mark in sorted(".,", key=lambda mark: mark != decimal):
        if all(map(_NUMBER[mark].fullmatch, texts)):
            table = str.maketrans({**dict.fromkeys(".,' \u2019"), mark: "."})
            readings[mark] = [float(text.translate(table)) for text in texts]
            if mark == decimal:
                return readings[mark]
    if len(readings) == 2 and readings["."] != readings[","]:
        first = next(j for j, a, b in zip(known, *readings.values(), strict=True) if a != b)
        raise cell_error(
            sheet, name, codes == first,
            "has a decimal mark or a thousands separator, and nothing tells which. "
            "Add --decimal . or --decimal , to say what the decimal mark is.",
        )  # fmt: skip
    if readings:
        return next(iter(readings.values()))
    if not categorical and any(_DRESSED_NUMBER.fullmatch(text) for text in texts):
        mark = max(".,", key=lambda m: sum(bool(_NUMBER[m].fullmatch(text)) for text in texts))
        first = next(
            j for j, text in zip(known, texts, strict=True) if not _NUMBER[mark].fullmatch(text)
        )
        raise cell_error(
            sheet, name, codes == first,
            "is not a plain number. Correct it, or leave the cell empty if it is missing. "
            f"If the column holds categories, write C({name}).",
        )  # fmt: skip
    return None


def labels(codes: Array, texts: list[str], keep_order: bool = False) -> Labels:
    """Text as categories, sorted so that the order of the rows does not matter."""
    levels = [text for text in dict.fromkeys(texts) if text.lower() not in MISSING]
    if not all(map(_NUMBER["."].fullmatch, levels)):
        levels = [text for text in dict.fromkeys(texts) if text.lower() not in MISSING - _WORDS]
    if not keep_order:
        levels.sort(key=lambda text: (len(text) if text.isdigit() else 10**6, text))
    return _as_labels(codes, texts, levels)


def _as_labels(codes: Array, texts: list[str], levels: list[str]) -> Labels:
    position = {level: float(j) for j, level in enumerate(levels)}
    return Labels(np.array([position.get(text, np.nan) for text in texts])[codes], tuple(levels))


def doubts(name: str, levels: Iterable[str], noun: str) -> list[str]:
    """Warnings about text that may not mean what it is taken for. The levels are `noun`."""
    alike = defaultdict(list)
    for level in levels:
        alike["".join(level.casefold().split())].append(level)
    found = []
    if words := [group[0] for key, group in alike.items() if key in _WORDS]:
        found.append(
            f"'{words[0]}' in column '{name}' is taken as a value like the other text there. "
            f"If it means missing, add --missing {words[0]}."
        )
    if groups := [group for group in alike.values() if len(group) > 1]:
        more = f", as do {len(groups) - 1:,} more set(s)" if len(groups) > 1 else ""
        found.append(
            f"'{groups[0][0]}' and '{groups[0][1]}' in column '{name}' differ only in letter case "
            f"or spacing{more}. They are taken as different {noun}; if that is wrong, respell one."
        )
    return found


def read_units(sheet: Sheet, name: str) -> tuple[Array, Array | None]:
    """Numbers that order the units, NaN where missing, and for text ids what each stands for.

    Ids in text stay text, so 007 is not 7.
    """
    series = sheet.columns[name]
    if isinstance(series.dtype, np.dtype) and is_numeric(series):
        ids = series.to_numpy()
        if ids.dtype.kind == "f" and (inexact := np.abs(ids) >= 2 / np.finfo(ids.dtype).eps).any():
            problem = "is too long an id for a decimal number, so units may have merged."
            raise cell_error(sheet, name, inexact, f"{problem} Keep ids as text or integers.")
        return ids, None
    units = labels(*distinct_text(series))
    return units.codes, np.array(units.levels, dtype=object)
