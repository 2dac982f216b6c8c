"""The user's own codes for a missing value, such as -9 or "don't know"."""

import re
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np

from hospido_mc.errors import as_list
from hospido_mc.io.raw_table import RawTable, clean

_LARGEST_EXACT_FLOAT = 2**53


@dataclass(frozen=True)
class MissingCodes:
    """The codes for a missing value. Text matches in any letter case, and numbers by value."""

    words: frozenset[str]
    numbers: frozenset[Decimal]

    def match(self, cell: Any, decimal: str | None = ".") -> bool:
        """Return whether `cell` is one of the codes, in a table whose decimal mark is `decimal`."""
        word = _word(cell)
        if word in self.words:
            return True
        return _number(word, decimal if isinstance(cell, str) else ".") in self.numbers


def missing_codes(given: Any) -> MissingCodes:
    """Return the MissingCodes for `given`, which is a list of codes, a single code or None."""
    words = frozenset(map(_word, as_list(given)))
    numbers = (_number(word, ".") for word in words)
    return MissingCodes(words, frozenset(number for number in numbers if number is not None))


def blank_missing(table: RawTable, codes: MissingCodes) -> RawTable:
    """Return the table with every cell that holds one of the `codes` made empty."""
    if not codes.words:
        return table
    columns = {name: _blank(cells, codes, table.decimal) for name, cells in table.columns.items()}
    return replace(table, columns=columns)


def _blank(series: Any, codes: MissingCodes, decimal: str | None) -> Any:
    if series.dtype.name == "category":
        coded = [level for level in series.cat.categories if codes.match(level, decimal)]
        return series.cat.remove_categories(coded)
    if series.dtype.kind == "f":
        # Compare in the column's own precision, since -9.9 as a float32 is not -9.9 as a float64.
        precision = getattr(series.dtype, "numpy_dtype", series.dtype)
        with np.errstate(over="ignore"):
            coded = list(np.array([float(number) for number in codes.numbers]).astype(precision))
    else:
        coded = [value for value in series.dropna().unique() if codes.match(value, decimal)]
    is_coded = series.isin(coded).to_numpy(dtype=bool)
    if not is_coded.any():
        return series
    if series.dtype.kind in "iu" and series.abs().max() > _LARGEST_EXACT_FLOAT:
        series = series.astype(object)  # as floats, long ids would merge
    # NaN among text would pass for a workbook's own number, whose decimal mark is a point.
    return series.mask(is_coded, "") if series.dtype == object else series.mask(is_coded)


def _word(cell: Any) -> str:
    return clean(cell).casefold().replace("\u2019", "'").removesuffix(" 00:00:00")


def _number(word: str, decimal: str | None) -> Decimal | None:
    """Return the number that `word` spells, or None if it spells none or is ambiguous."""
    word = word.replace("\u2212", "-")
    readings = {}
    for mark, thousands in ((".", ","), (",", ".")):
        whole = rf"(\d*|[1-9]\d{{0,2}}([{thousands} ']\d{{3}})+)"
        if re.fullmatch(rf"[-+]?(?=[{mark}]?\d){whole}([{mark}]\d*)?(e[-+]?\d{{1,3}})?", word):
            readings[mark] = Decimal(re.sub(f"[{thousands} ']", "", word).replace(mark, "."))
    if decimal in readings:
        return readings[decimal]
    values = set(readings.values())
    return values.pop() if len(values) == 1 else None
