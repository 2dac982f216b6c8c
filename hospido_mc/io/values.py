"""Converting a column to numbers in any national spelling, to 0 and 1, categories or unit ids."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from hospido_mc.core.arrays import AnyArray, Floats, Integers, Mask, Objects
from hospido_mc.errors import InputError
from hospido_mc.formula.columns import Column, Labels
from hospido_mc.io.raw_table import RawTable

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
    for mark, group in ((".", ","), (",", "."))  # the decimal mark, and the one between thousands
}
_DECORATED_NUMBER = re.compile(
    r"[-+($€£¥<>~'= ]*\d[\d.,' ]*[)%$€£¥*\- ]*|#.*[!?]|[-+]?inf(inity)?", re.I
)


def distinct_text(series: Any) -> tuple[Integers, list[str]]:
    """Return each row's position among the distinct values, and those values as trimmed text.

    The last text is empty, and stands for a missing value.
    """
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes, values = series.cat.codes.to_numpy(), series.cat.categories
    else:
        try:
            codes, values = pd.factorize(series)
        except TypeError:  # lists, dicts and arrays cannot be hashed
            raise InputError(
                f"the column '{series.name}' holds lists or the like. Give each cell one value."
            ) from None
    return np.where(codes < 0, len(values), codes), [*map(cell_text, list(values)), ""]


def cell_text(value: Any) -> str:
    """Return a cell as trimmed text in Unicode's NFKC form. A whole number gets no decimals."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u200b", "")
    return text.strip()


def is_numeric(series: Any) -> bool:
    """Return whether the column is stored as numbers or booleans."""
    return series.dtype.kind in "biuf"


def as_floats(series: Any) -> Floats:
    """Return a numeric column as an array of floats, with NaN where it is missing."""
    if series.dtype == float:
        return series.to_numpy()
    return series.to_numpy(dtype=float, na_value=np.nan)


def cell_error(table: RawTable, name: str, rows: Mask, problem: str) -> InputError:
    """Return an error that quotes column `name` in the first of `rows`, followed by `problem`."""
    row = int(np.argmax(rows))
    value = str(table.columns[name].iloc[row])[:60]
    return InputError(f"{table.name}, {table.place(row)}, column '{name}': '{value}' {problem}")


def read_column(table: RawTable, name: str, categorical: bool = False) -> Column:
    """Return the column `name` as numbers if every value is one, and otherwise as categories.

    Pairs of words such as no and yes become 0 and 1, and a mixture of numbers and text is refused.
    Neither happens if the column is `categorical`.
    """
    series = table.columns[name]
    if is_numeric(series):
        return as_floats(series)
    codes, texts = distinct_text(series)
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    known = {j: text for j, text in enumerate(texts) if text.lower() not in MISSING}
    values = np.full(len(texts), np.nan)
    lowered = {text.lower() for text in known.values()}
    true_word = None if categorical else _word_for_true(lowered)
    if true_word:
        values[list(known)] = [text.lower() in (true_word, "1") for text in known.values()]
        return values[codes]
    if not declared or lowered <= {"0", "1"}:
        # A workbook's own numbers are not text in any national spelling.
        native = series.dtype == object and any(isinstance(v, Real) for v in series.iloc[:200])
        decimal = "." if native else table.decimal
        numbers = _numbers(
            table, name, codes=codes, known=known, decimal=decimal, categorical=categorical
        )
        # As categories, 1.1 and 1.10 are two levels, which as numbers would merge.
        if numbers is not None and not (categorical and len(set(numbers)) < len(numbers)):
            values[list(known)] = numbers
            return values[codes]
    column = labels(codes, texts, keep_order=declared)
    return replace(column, ordered=declared and series.cat.ordered)


def _word_for_true(lowered: set[str]) -> str | None:
    """Return the word for true, such as "yes", if the values are words for false and true."""
    words = lowered - {"0", "1"}
    for false, true in _FALSE_TRUE:
        if words and words <= {false, true}:
            return true
    return None


def read_like(table: RawTable, name: str, fitted: Column, categorical: bool) -> Column:
    """Return a column of new data as numbers or as categories, whichever the `fitted` column is.

    Levels that the fitted data lack are placed after the fitted ones.
    """
    codes, texts = distinct_text(table.columns[name])
    if isinstance(fitted, Labels):
        new = [text for text in texts if text.lower() not in MISSING]
        both = _as_labels(codes, texts, list(dict.fromkeys([*fitted.levels, *new])))
        return replace(both, ordered=fitted.ordered and both.levels == fitted.levels)
    as_text = replace(table, columns={name: pd.Series(np.array(texts, dtype=object)[codes])})
    column = read_column(table if is_numeric(table.columns[name]) else as_text, name, categorical)
    if isinstance(column, Labels):
        problem = "is not a number, but the fitted data have numbers in this column. Correct it."
        raise cell_error(table, name, ~np.isnan(column.codes), problem)
    return column


def _numbers(
    table: RawTable,
    name: str,
    *,
    codes: Integers,
    known: dict[int, str],
    decimal: str | None,
    categorical: bool,
) -> list[float] | None:
    """Return the `known` texts as numbers, or None if they are categories.

    A number whose decimal mark is ambiguous is refused. So is a mixture of numbers and text, unless
    the column is `categorical`.
    """
    texts = [text.replace("\u2212", "-") for text in known.values()]
    readings = {}
    marks = (",", ".") if decimal == "," else (".", ",")  # the table's own mark is tried first
    for mark in marks:
        if all(map(_NUMBER[mark].fullmatch, texts)):
            to_plain = str.maketrans({**dict.fromkeys(".,' \u2019"), mark: "."})
            readings[mark] = [float(text.translate(to_plain)) for text in texts]
            if mark == decimal:
                return readings[mark]
    if len(readings) == 2 and readings["."] != readings[","]:
        first = next(j for j, a, b in zip(known, *readings.values(), strict=True) if a != b)
        raise cell_error(
            table, name, codes == first,
            "has a decimal mark or a thousands separator, and nothing tells which. "
            "Add --decimal . or --decimal , to say what the decimal mark is.",
        )  # fmt: skip
    if readings:
        return next(iter(readings.values()))
    if not categorical and any(_DECORATED_NUMBER.fullmatch(text) for text in texts):
        mark = max(".,", key=lambda mark: _count_numbers(texts, mark))
        first = next(
            j for j, text in zip(known, texts, strict=True) if not _NUMBER[mark].fullmatch(text)
        )
        raise cell_error(
            table, name, codes == first,
            "is not a plain number. Correct it, or leave the cell empty if it is missing. "
            f"If the column holds categories, write C({name}).",
        )  # fmt: skip
    return None


def _count_numbers(texts: list[str], mark: str) -> int:
    return len([text for text in texts if _NUMBER[mark].fullmatch(text)])


def _level_order(text: str) -> tuple[float, str]:
    """Return a sort key that puts whole numbers first, 9 before 10, and then other text."""
    length = len(text) if text.isdigit() else np.inf
    return length, text


def labels(codes: Integers, texts: list[str], keep_order: bool = False) -> Labels:
    """Return the text as categories, whose levels are sorted unless `keep_order` is set.

    Sorting makes the levels independent of the order of the rows.
    """
    levels = [text for text in dict.fromkeys(texts) if text.lower() not in MISSING]
    if not all(map(_NUMBER["."].fullmatch, levels)):
        levels = [text for text in dict.fromkeys(texts) if text.lower() not in MISSING - _WORDS]
    if not keep_order:
        levels.sort(key=_level_order)
    return _as_labels(codes, texts, levels)


def _as_labels(codes: Integers, texts: list[str], levels: list[str]) -> Labels:
    position = {level: float(j) for j, level in enumerate(levels)}
    return Labels(np.array([position.get(text, np.nan) for text in texts])[codes], tuple(levels))


def level_warnings(name: str, levels: Iterable[str], noun: str) -> list[str]:
    """Return warnings about `levels` that may mean missing, or differ only in case or spacing.

    `name` is the column, and `noun` is what the warnings call its levels, such as "units".
    """
    alike = defaultdict(list)
    for level in levels:
        alike["".join(level.casefold().split())].append(level)
    found = []
    words = [group[0] for key, group in alike.items() if key in _WORDS]
    if words:
        found.append(
            f"'{words[0]}' in column '{name}' is taken as a value like the other text there. "
            f"If it means missing, add --missing {words[0]}."
        )
    groups = [group for group in alike.values() if len(group) > 1]
    if groups:
        one, other, *_ = groups[0]
        more = f", as do {len(groups) - 1:,} more group(s) of values" if len(groups) > 1 else ""
        found.append(
            f"'{one}' and '{other}' in column '{name}' differ only in letter case "
            f"or spacing{more}. They are taken as different {noun}; if that is wrong, respell one."
        )
    return found


def read_units(table: RawTable, name: str) -> tuple[AnyArray, Objects | None]:
    """Return numbers that order the rows' units, and the id that each number stands for.

    A missing unit is NaN. Numeric ids are their own numbers, and the second result is then None.
    Ids that are text stay text, so 007 is not 7.
    """
    series = table.columns[name]
    if isinstance(series.dtype, np.dtype) and is_numeric(series):
        ids = series.to_numpy()
        if ids.dtype.kind == "f":
            inexact = np.abs(ids) >= 2 / np.finfo(ids.dtype).eps
            if inexact.any():
                problem = "is too long an id for a decimal number, so units may have merged."
                raise cell_error(table, name, inexact, f"{problem} Keep ids as text or integers.")
        return ids, None
    units = labels(*distinct_text(series))
    return units.codes, np.array(units.levels, dtype=object)
