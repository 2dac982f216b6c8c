"""Categorical columns, and comparing them with numbers and dates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hospido_mc.core.arrays import Floats, Integers, Mask

RowChoice = Integers | slice  # a selection of rows; a slice takes them without a copy
_NUMERAL = re.compile(r"-?\d{1,15}(\.\d+)?")


@dataclass(frozen=True)
class Labels:
    """A categorical column, whose `codes` are positions in `levels`, or NaN where missing."""

    codes: Floats
    levels: tuple[str, ...]
    ordered: bool = False  # whether the data declare the levels to be in increasing order

    def take(self, rows: RowChoice) -> "Labels":
        """Return the column on the given `rows`."""
        return Labels(self.codes[rows], self.levels, self.ordered)

    def present(self, rows: RowChoice | Mask) -> list[str]:
        """Return the levels that occur in `rows`, in order. None of the rows may be missing."""
        return [self.levels[code] for code in np.unique(self.codes[rows]).astype(int)]

    def recoded(self, values: Sequence[float]) -> Floats:
        """Return each row's value, from `values`, which has one for each level."""
        places = np.where(np.isfinite(self.codes), self.codes, len(values)).astype(int)
        return np.append(values, np.nan)[places]

    def with_first(self, level: str) -> "Labels":
        """Return the same column with `level` moved to the front of its levels."""
        at = self.levels.index(level)
        codes = np.where(self.codes < at, self.codes + 1, self.codes)
        codes[self.codes == at] = 0
        return Labels(codes, (level, *self.levels[:at], *self.levels[at + 1 :]))


Column = Floats | Labels


def as_numbers(column: Column) -> Floats:
    """Return a column's numbers, or the codes of its categories."""
    return column.codes if isinstance(column, Labels) else column


def numerals(column: Column) -> Column:
    """Return categories that all spell numbers as those numbers, and other columns unchanged."""
    if isinstance(column, Labels) and all(map(_NUMERAL.fullmatch, column.levels)):
        return column.recoded([float(level) for level in column.levels])
    return column


def as_dates(column: Labels, dates: Sequence[str]) -> Labels | None:
    """Return the column with its levels in order of time, and with `dates` added to them.

    The result is None unless the levels and `dates` are all written alike with the year first,
    since only then does their text sort as time does.
    """
    own = [level.removesuffix(" 00:00:00") for level in column.levels]
    shapes = {re.sub(r"\d", "0", text) for text in (*own, *dates)}
    if len(shapes) != 1 or not re.fullmatch(r"0000(-00(-00)?|-?[QqHh]0)", shapes.pop()):
        return None
    position = {text: float(j) for j, text in enumerate(sorted({*own, *dates}))}
    return Labels(column.recoded([position[text] for text in own]), tuple(position), True)
